"""`--model large` and `--backend selected`, as a user meets them."""

import json
from functools import cache

import numpy as np
import pytest
from pyscf import cc, gto, mp, scf
from qiskit.quantum_info import Statevector

import qrse
from qrse import machine
from qrse.chemistry.coupled_cluster import ccsd_energy
from qrse.chemistry.mp2_orbitals import mp2_natural_orbitals
from qrse.errors import InputError
from qrse.measurement import estimated
from qrse.operators.hamiltonian import Hamiltonian
from qrse.results import truncation
from qrse.simulators.selected import connections, heat_bath, simulator
from qrse.solver import batches
from tests.support.systems import energies, labels, molecule

H4, H6 = ("; ".join(f"H 0 0 {1.1 * k:.1f}" for k in range(n)) for n in (4, 6))
SELECTED = {"model": "large", "backend": "selected", "determinants": 70, "max_operators": 60}


@cache
def truncated():
    return qrse.adapt(molecule(H6), **SELECTED)


def test_large_reaches_fci_in_few_iterations():
    result = qrse.adapt(molecule("h2o"), model="large", backend="sector")
    assert result.converged and 0 <= result.error < 1e-5
    assert len(result.iterations) < len(result.operators) / 3
    assert np.all(np.diff(energies(result)) < 0)
    assert (result.truncation_error, result.multiplicity) == (0, 1)
    assert "CCSD" not in str(result) and "estimated" not in str(result)


def test_large_builds_one_ansatz_on_every_noiseless_backend():
    first, *others = (
        qrse.adapt(molecule(H4), model="large", backend=backend, max_operators=9)
        for backend in ("sector", "aer", "selected")
    )
    for other in others:
        assert (labels(other), other.ledger) == (labels(first), first.ledger)
        assert other.energy == pytest.approx(first.energy, abs=1e-9)
    value = Statevector(first.circuit()).expectation_value(first.hamiltonian())
    assert (len(first.operators), value) == (9, pytest.approx(first.energy, abs=1e-9))


@pytest.mark.parametrize(
    "options", [{"orbital_optimization": True}, {"pool": "ceo"}, {"selection": "one-circuit"}]
)
def test_large_takes_other_options(options):
    result = qrse.adapt(molecule(H4), model="large", backend="sector", target_error=1e-4, **options)
    assert result.converged
    assert qrse.measure(result, backend="sector").energy == pytest.approx(result.energy, abs=1e-9)


def test_with_room_for_the_block_selected_equals_sector_under_any_model():
    own, other = (qrse.adapt(molecule(H4), backend=name) for name in ("selected", "sector"))
    assert (own.energy, labels(own), own.ledger) == (other.energy, labels(other), other.ledger)
    known = truncation.truncation_of(own.state)
    assert own.truncation_error == 0
    assert known.selected_ci_energy == pytest.approx(own.exact_energy, abs=1e-6)


@pytest.mark.parametrize("operators", [0, 1])
def test_the_shortest_ansatz_loses_nothing(operators):
    result = qrse.adapt(molecule(H6), **SELECTED | {"max_operators": operators})
    assert result.truncation_error < 1e-12
    assert result.energy == pytest.approx(result.noiseless_energy, abs=1e-10)


def test_a_block_is_counted_without_listing_it():
    problem = molecule("h2o")
    about = (7, problem.reference, Hamiltonian(problem.integrals))
    assert simulator.fits_whole(*about, 133) and not simulator.fits_whole(*about, 132)


def test_the_truncation_error_covers_the_true_gap():
    result = truncated()
    true = qrse.measure(result, backend="sector").energy
    assert result.truncation_error / 5 < abs(true - result.energy) < 2 * result.truncation_error
    assert result.noiseless_energy == pytest.approx(true, abs=1e-10)
    assert result.iterations[-1].error == pytest.approx(true - result.exact_energy, abs=1e-10)
    assert json.loads(result.to_json())["truncation_error"] == result.truncation_error
    for row in ("Truncation error", "In a larger space", "Selected CI", "CCSD"):
        assert row in str(result)
    again = qrse.measure(result, backend="selected", determinants=70)
    assert again.energy == pytest.approx(result.energy)
    assert "truncated to 70 determinants" in str(again)


def test_density_matrices_come_from_the_larger_space(monkeypatch):
    result = truncated()
    exact = result.rdm2()
    monkeypatch.setattr(truncation, "ROUTINE_DETERMINANTS", 0)
    monkeypatch.setattr("qrse.results.densities.SectorSimulator", None)
    assert result.rdm2() == pytest.approx(exact, abs=1e-4)
    assert result.rdm2(backend="selected", determinants=70) == pytest.approx(exact, abs=1e-4)


def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.setattr(simulator, "_LEAST_SIZE", 20)  # so that the space grows on the way
    monkeypatch.setattr(simulator, "_FULL_FROM", 60)
    path, unbroken = tmp_path / "run.json", qrse.adapt(molecule(H6), **SELECTED)

    def interrupt(step):
        if step.number == 7:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        qrse.adapt(molecule(H6), **SELECTED, output=path, callback=interrupt)
    assert qrse.load(path).truncation_error > 0 and "not checked yet" in str(qrse.load(path))
    assert qrse.adapt(molecule(H6), output=path, resume=True).to_json() == unbroken.to_json()
    whole = qrse.adapt(molecule(H6), backend="sector", output=path, resume=True)
    assert whole.truncation_error == 0
    assert whole.energy == pytest.approx(unbroken.noiseless_energy, abs=1e-10)


@pytest.fixture
def many_chunks(monkeypatch):
    monkeypatch.setattr(connections, "_LEAST_CHUNK", 100)
    monkeypatch.setattr(heat_bath, "_LEAST_CHUNK", 10)
    return SELECTED | {"max_operators": 8}


def test_no_value_depends_on_the_threads(many_chunks, monkeypatch):
    alone = qrse.adapt(molecule(H6), **many_chunks).to_json()
    monkeypatch.setattr(machine, "threads", lambda: 3)
    assert qrse.adapt(molecule(H6), **many_chunks).to_json() == alone


@pytest.mark.slow
def test_a_cluster_gives_the_same_run(many_chunks, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(connections, "_WORTH_A_CLUSTER", 0)
    options, sent = many_chunks | {"max_operators": 3}, []
    with distributed.Client(processes=False, dashboard_address=None, n_workers=1) as client:
        submit = client.submit
        monkeypatch.setattr(client, "submit", lambda *a, **k: sent.append(a) or submit(*a, **k))
        there = qrse.adapt(molecule(H6), **options, scheduler=client)
    assert len(sent) > 20
    assert there.to_json() == qrse.adapt(molecule(H6), **options).to_json()


def test_a_spin_penalty_holds_a_singlet_in_a_truncated_space():
    nitrogen = molecule("N 0 0 0; N 0 0 2.2", active_space=(6, 6))
    result = qrse.adapt(nitrogen, **SELECTED | {"determinants": 55, "max_operators": 100})
    assert result.state.penalty and truncation.truncation_of(result.state).determinants == 55
    assert result.multiplicity == 1 and result.error > 0
    assert abs(result.noiseless_energy - result.energy) <= 2 * result.truncation_error + 1e-9


def test_a_small_space_fills_up_beyond_the_doubles():
    oxygen = molecule("O 0 0 0; O 0 0 1.2", active_space=(8, 6), multiplicity=1)
    result = qrse.adapt(oxygen, **SELECTED | {"determinants": 30})
    assert result.multiplicity == 1 and 0 <= result.error < 1.6e-3


def test_a_bill_too_costly_to_count_is_estimated_and_labelled(monkeypatch):
    options = {"model": "large", "backend": "sector", "max_operators": 8}
    counted = qrse.adapt(molecule("h2o"), **options)
    monkeypatch.setattr(batches, "COUNTED_UP_TO", 0)
    monkeypatch.setattr(estimated, "_SAMPLE", 60)
    result = qrse.adapt(molecule("h2o"), **options)
    assert labels(result) == labels(counted)
    assert result.cost.optimization == counted.cost.optimization
    assert result.cost.selection == pytest.approx(counted.cost.selection, rel=0.05)
    assert "rse (estimated)" in {entry.question for entry in result.ledger}
    assert "estimated" in str(result)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"model": "lean"}, "only --model large"),
        ({"orbital_optimization": True}, "--orbital-optimization"),
        ({"pool": "qeb"}, "--pool of qubit"),
        ({"selection": "gb"}, "--selection gb"),
        ({"shortlist": True}, "take --shortlist;"),
        ({"backend": "aer", "determinants": None, "shots": 100}, "needs exact values"),
        ({"backend": "sector"}, "--determinants needs --backend selected"),
        ({"determinants": 0}, "determinants"),
    ],
)
def test_what_cannot_work_is_refused_by_name_before_anything_is_written(options, named, tmp_path):
    with pytest.raises(InputError, match=named):
        qrse.adapt(molecule(H6), **SELECTED | options, output=tmp_path / "run.json")
    assert not (tmp_path / "run.json").exists()


def test_several_states_are_refused():
    with pytest.raises(InputError, match="--states"):
        qrse.adapt(molecule(H4, states=2), model="large")


def test_the_memory_guards_name_their_cures():
    reference = (tuple(range(10)),) * 2
    with pytest.raises(InputError, match="lower --determinants"):
        simulator.SelectedSimulator(30, reference, None, 10**12)
    with pytest.raises(InputError, match="--model large --backend selected"):
        simulator.SectorSimulator(30, reference)


@pytest.mark.parametrize(("atoms", "spin"), [(H4, 0), ("O 0 0 0; H 0 0 1", 1)])
def test_ccsd_is_pyscfs(atoms, spin):
    field = scf.RHF(gto.M(atom=atoms, spin=spin, verbose=0)).run()
    problem = qrse.Problem.from_pyscf(field)
    expected = cc.CCSD(field).run().e_tot
    assert ccsd_energy(problem.integrals, problem.reference) == pytest.approx(expected, abs=1e-6)


def test_natural_orbitals_make_pyscfs_mp2_density_diagonal():
    field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0)).run(conv_tol=1e-12)
    problem = qrse.Problem.from_pyscf(field)
    rotation = mp2_natural_orbitals(problem.integrals, problem.reference)
    assert problem.integrals.rotated(rotation).determinant_energy(
        problem.reference
    ) == pytest.approx(field.e_tot)
    columns = field.mo_coeff.T @ field.get_ovlp() @ problem.coefficients @ rotation
    density = columns.T @ mp.MP2(field).run().make_rdm1() @ columns
    assert density == pytest.approx(np.diag(density.diagonal()), abs=1e-7)
