"""`casscf` and `correction`, against PySCF with its own solver."""

import json
import os
import signal
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from pyscf import fci, gto, mcpdft, mcscf, mrpt, scf
from qiskit.quantum_info import Statevector

import qrse
from qrse import InputError, Problem
from qrse.workflows import casscf
from tests.support.estimators import Counting
from tests.support.states import WATER
from tests.support.systems import H2, H4, molecule, random_problem

pytestmark = pytest.mark.usefixtures("one_thread")

LIH = "Li 0 0 0; H 0 0 1.6"
SECTOR = {"backend": "sector", "casscf": True}


def problem_of(atoms, space, basis="6-31g", **options):
    return molecule(atoms, basis=basis, active_space=space, **options)


@cache
def pyscf_casscf(atoms, space, basis="6-31g", **options):
    mole = gto.M(atom=atoms, basis=basis, symmetry=True, verbose=0, **options)
    return mcscf.CASSCF(scf.RHF(mole).run(conv_tol=1e-11), *space[::-1]).run(conv_tol=1e-10)


@cache
def water():
    return qrse.adapt(problem_of(WATER, (4, 4)), correction="nevpt2", **SECTOR)


def interrupt(step):
    raise KeyboardInterrupt


def test_casscf_and_nevpt2_agree_with_pyscf():
    ours, theirs = water(), pyscf_casscf(WATER, (4, 4))
    assert ours.converged
    assert ours.energy == pytest.approx(theirs.e_tot, abs=1e-6)
    assert ours.exact_energy == pytest.approx(theirs.e_tot, abs=1e-6)
    assert ours.correction == pytest.approx(mrpt.NEVPT(theirs).kernel(), abs=2e-5)
    assert ours.total_energy == ours.energy + ours.correction == ours.states[0].total_energy
    dipole = theirs._scf.dip_moment(dm=theirs.make_rdm1(), verbose=0)
    assert ours.dipole() == pytest.approx(dipole, abs=2e-3)
    assert "classical" in next(line for line in str(ours).splitlines() if "NEVPT2" in line)


def test_a_stored_result_is_whole_and_in_the_final_orbitals(tmp_path):
    water().save(path := tmp_path / "water.json")
    result = qrse.load(path)
    assert result.to_json() == water().to_json()
    assert json.loads(path.read_text())["total_energy"] == result.total_energy
    value = Statevector(result.circuit()).expectation_value(result.hamiltonian())
    assert value == pytest.approx(result.energy, abs=1e-8)
    assert qrse.measure(result).energy == pytest.approx(result.energy, abs=1e-8)
    one, two, constant = result.integrals()
    energy = fci.direct_spin1.energy(one, two, result.ci_vector(), 4, (2, 2)) + constant
    assert energy == pytest.approx(result.energy, abs=1e-9)


@pytest.mark.parametrize(
    ("atoms", "space", "options"),
    [(LIH, (2, 2), {}), ("O 0 0 0; H 0 0 0.97", (3, 3), {"spin": 1})],
    ids=["closed shell", "radical"],
)
def test_tpbe_agrees_with_pyscf(atoms, space, options):
    result = qrse.adapt(problem_of(atoms, space, **options), correction="tpbe", **SECTOR)
    orbitals = result.problem.molecular_orbitals
    theirs = mcpdft.CASCI(scf.RHF(orbitals.mole).run(), "tPBE", *space[::-1])
    theirs.fcisolver.wfnsym = result.irrep
    theirs.kernel(orbitals.coefficients)
    assert result.total_energy == pytest.approx(theirs.e_tot, abs=1e-5)
    assert result.ledger[-1].question == "density matrices"


@pytest.mark.parametrize(
    ("atoms", "space", "options"),
    [
        (WATER, (4, 4), {"orbital_optimization": True}),
        (H2, (2, 2), {}),
        (H2, (2, 2), {"spin": 2}),
        (H2, (2, 2), {"spin": -2}),
        (WATER, (4, 4), {"basis": "sto-3g"}),
    ],
    ids=["turned orbitals", "no core", "no beta", "no alpha", "no virtuals"],
)
def test_nevpt2_without_casscf(atoms, space, options):
    basis, spin = options.pop("basis", "6-31g"), options.pop("spin", 0)
    problem = problem_of(atoms, space, basis, spin=spin)
    result = qrse.adapt(problem, correction="nevpt2", backend="sector", **options)
    field = scf.RHF(gto.M(atom=atoms, basis=basis, spin=abs(spin), verbose=0)).run(conv_tol=1e-11)
    theirs = mcscf.CASCI(field, *space[::-1]).run()
    assert result.total_energy == pytest.approx(
        theirs.e_tot + mrpt.NEVPT(theirs).run().e_corr, abs=1e-5
    )


def test_the_whole_basis_leaves_nothing_to_optimise_or_correct():
    result = qrse.adapt(molecule(H4), correction="nevpt2", **SECTOR)
    assert result.converged and result.correction == 0
    assert result.energy == pytest.approx(molecule(H4).exact_energy(), abs=1e-6)


def test_a_plain_run_has_no_correction(h2_result):
    assert (h2_result.correction, h2_result.total_energy) == (0, h2_result.energy)
    (state,) = h2_result.states
    assert (state.energy, state.excitation_energy, state.irrep) == (h2_result.energy, 0, "Ag")


@pytest.mark.parametrize(
    "model", ["lean", pytest.param("short", marks=pytest.mark.slow), "RSe-full", "oo-GB-full"]
)
def test_other_models(model):
    result = qrse.adapt(problem_of(LIH, (2, 2)), model=model, **SECTOR)
    assert result.converged
    assert result.energy == pytest.approx(pyscf_casscf(LIH, (2, 2)).e_tot, abs=1e-5)


@pytest.mark.slow
def test_a_step_that_gains_nothing_is_followed_by_a_shorter_one():
    problem = problem_of("F 0 0 0; H 0 0 0.9168", "F 2p, H 1s", "cc-pvtz")  # two orbitals stay full
    result = qrse.adapt(problem, **SECTOR)
    assert result.converged and result.energy == pytest.approx(-100.0819526, abs=1e-6)


@pytest.mark.slow
def test_a_metals_flat_directions_do_not_let_the_energy_rise():
    problem = problem_of("Ni 0 0 0; H 0 0 1.475", "auto:11,7", multiplicity=2)
    result = qrse.adapt(problem, **SECTOR)
    assert np.diff([step.energy for step in result.iterations[-40:]]).max() < 1e-6
    assert result.energy == pytest.approx(-1507.131517, abs=1e-4)  # by PySCF's own solver


@pytest.mark.slow
@pytest.mark.parametrize(
    ("length", "correction", "energy", "total"),
    [(1.0977, "nevpt2", -109.119341, -109.35969), (5.0, "tpbe", -108.794720, -109.051825)],
)
def test_nitrogen_gives_pyscfs_energies(length, correction, energy, total):
    problem = problem_of(f"N 0 0 0; N 0 0 {length}", "N 2p", "cc-pvtz")
    result = qrse.adapt(problem, correction=correction, **SECTOR)
    assert (result.energy, result.total_energy) == pytest.approx((energy, total), abs=1e-4)


@pytest.mark.slow
def test_a_killed_command_resumes_to_the_same_result(tmp_path):
    def command(name):
        flags = "--basis 6-31g --active-space 4,4 --casscf --correction nevpt2 --backend sector"
        saving = ["--output", str(tmp_path / name), "--resume"]
        return [sys.executable, "-m", "qrse", "run", WATER, *flags.split(), *saving]

    subprocess.run(command("whole"), check=True, capture_output=True)
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    for _ in range(2):
        with subprocess.Popen(command("killed"), start_new_session=True, **pipes) as run:
            assert any("gradient" in line for line in run.stderr)
            os.killpg(run.pid, signal.SIGKILL)
        assert qrse.load(tmp_path / "killed").converged is False
    subprocess.run(command("killed"), check=True, capture_output=True)
    assert (tmp_path / "killed").read_text() == (tmp_path / "whole").read_text()


def test_the_callers_own_hamiltonian_is_kept(tmp_path):
    field = (
        scf.RHF(gto.M(atom=LIH, basis="6-31g", verbose=0)).x2c().density_fit("def2-svp-jkfit").run()
    )
    problem, path = Problem.from_pyscf(field, active_space=(2, 2)), tmp_path / "out.json"
    with pytest.raises(KeyboardInterrupt):
        qrse.adapt(problem, output=path, callback=interrupt, **SECTOR)
    result = qrse.adapt(problem, output=path, resume=True)
    assert result.energy == pytest.approx(mcscf.CASSCF(field, 2, 2).run().e_tot, abs=1e-6)


def test_one_ledger_covers_every_call():
    counting, steps = Counting(qrse.AerEstimator()), []
    options = {"casscf": True, "correction": "tpbe", "callback": steps.append}
    result = qrse.adapt(problem_of(LIH, (2, 2)), backend=counting, **options)
    assert result.cost.total == sum(counting.strings)
    assert tuple(steps) == result.iterations
    assert [step.number for step in steps] == list(range(1, len(steps) + 1))
    options["callback"] = None
    bill = qrse.adapt(problem_of(LIH, (2, 2)), dry_run=True, **options)
    assert bill.strings == pytest.approx(result.cost.total, rel=0.1)


@pytest.mark.parametrize(
    "options",
    [{"backend": "sector", "correction": "nevpt2"}, {"shots": 20_000, "seed": 0}],
    ids=["noiseless", "shots"],
)
def test_stopping_after_every_iteration_changes_nothing(options, tmp_path):
    problem, path = problem_of(LIH, (2, 2)), tmp_path / "out.json"
    options = options | {"casscf": True}
    expected, stops = qrse.adapt(problem, **options), 0
    while True:
        try:
            result = qrse.adapt(problem, output=path, resume=True, callback=interrupt, **options)
            break
        except KeyboardInterrupt:
            stops += 1
            assert qrse.load(path).converged is False
    assert stops == len(expected.iterations)
    assert result.to_json() == expected.to_json()


def test_orbitals_that_have_not_converged_are_not_called_converged(tmp_path, monkeypatch):
    problem, path = problem_of(LIH, (2, 2)), tmp_path / "out.json"
    monkeypatch.setattr(casscf, "_MOST_STEPS", 1)
    result = qrse.adapt(problem, output=path, target_error=1e-4, **SECTOR)
    assert (result.stop_reason, result.converged) == ("orbital_steps", False)
    assert result.error < 1e-4 and any("--resume" in note for note in result.notes)
    while not result.converged:
        result = qrse.adapt(problem, output=path, resume=True)
    assert result.energy == pytest.approx(pyscf_casscf(LIH, (2, 2)).e_tot, abs=1e-4)


def test_a_finished_run_can_gain_casscf_and_a_correction(tmp_path):
    problem, path = problem_of(LIH, (2, 2)), tmp_path / "out.json"
    first = qrse.adapt(problem, backend="sector", output=path)
    result = qrse.adapt(problem, casscf=True, correction="nevpt2", output=path, resume=True)
    theirs = pyscf_casscf(LIH, (2, 2))
    assert result.total_energy == pytest.approx(
        theirs.e_tot + mrpt.NEVPT(theirs).kernel(), abs=2e-5
    )
    assert result.iterations[: len(first.iterations)] == first.iterations
    with pytest.raises(InputError, match="was run with casscf True"):
        qrse.adapt(problem, casscf=False, output=path, resume=True)


def test_under_shots_the_simulated_parts_are_labelled():
    noisy = {"casscf": True, "shots": 20_000, "seed": 1}
    result = qrse.adapt(problem_of(LIH, (2, 2)), correction="nevpt2", **noisy)
    assert (result.stop_reason, result.converged) == ("noise", False)
    assert result.noiseless_energy == pytest.approx(pyscf_casscf(LIH, (2, 2)).e_tot, abs=2e-3)
    rows = {line.split()[0]: line for line in str(result).splitlines()}
    assert "simulated state, without noise" in rows["NEVPT2"] and "simulated" in rows["⟨S²⟩"]


def test_a_budget_never_leaves_a_total_without_its_correction(tmp_path):
    problem, path = problem_of(LIH, (2, 2)), tmp_path / "out.json"
    noisy = {"casscf": True, "correction": "tpbe", "shots": 20_000, "seed": 1}
    whole = qrse.adapt(problem, **noisy)
    cut = qrse.adapt(problem, budget=whole.cost.shots.total - 1, output=path, **noisy)
    assert cut.total_energy is None and any("no room for tPBE" in note for note in cut.notes)
    resumed = qrse.adapt(problem, budget=10**12, output=path, resume=True)
    assert (resumed.total_energy, resumed.cost) == (whole.total_energy, whole.cost)


def test_turning_only_the_active_orbitals_points_to_casscf():
    def notes(problem):
        return " ".join(qrse.adapt(problem, orbital_optimization=True, backend="sector").notes)

    assert "--casscf mixes in" in notes(problem_of(WATER, (4, 4)))
    assert "--casscf" not in notes(water().problem) + notes(molecule(H4))


@pytest.mark.parametrize("option", [{"casscf": True}, {"correction": "tpbe"}], ids=str)
def test_integrals_without_a_molecule_are_refused(option, tmp_path):
    with pytest.raises(InputError, match=f"--{next(iter(option))} needs the molecule"):
        qrse.adapt(random_problem(2, (1, 1)), output=tmp_path / "out.json", **option)
    assert list(tmp_path.iterdir()) == []
    field = scf.UHF(gto.M(atom="Li", spin=1, verbose=0)).run()
    with pytest.raises(InputError, match="needs restricted orbitals"):
        qrse.adapt(Problem.from_pyscf(field), **option)


def test_the_ci_vector_has_pyscfs_signs():
    result = qrse.adapt(random_problem(4, (2, 1)), backend="sector", tolerance=1e-12)
    one, two, _ = result.integrals()
    vector = fci.direct_spin1.kernel(one, two, 4, (2, 1))[1]
    assert abs(np.vdot(vector, result.ci_vector())) == pytest.approx(1, abs=1e-6)
