"""Several states, and starts of several determinants, against dense matrices."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from pyscf import fci
from qiskit.quantum_info import Statevector

import qrse
from qrse.chemistry.determinants import SlaterCondon
from qrse.chemistry.low_states import low_states
from qrse.chemistry.spin import spin_excess
from qrse.inputs import problem as problems
from qrse.measurement import landscapes
from qrse.measurement.ledger import Meter
from qrse.measurement.questions import Energies
from qrse.operators.hamiltonian import Hamiltonian
from qrse.optimizers.point import Point
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.solver.averaging import AveragingMeter
from qrse.solver.eigenstates import eigenstates, spectrum_notes, subspaces_of
from qrse.solver.growth import Growth
from qrse.solver.loop import Run, start
from qrse.solver.selection import screen
from qrse.solver.settings import settings_of
from qrse.solver.warm import carried
from tests.support import hamiltonians
from tests.support.estimators import Counting
from tests.support.states import METHYLENE, SQUARE_H4, hubbard_ring, sector_masks, spin_matrix
from tests.support.systems import H2, H3, H4, molecule, random_ansatz, random_problem

pytestmark = pytest.mark.usefixtures("one_thread")

LEAN = {"model": "lean", "backend": "sector"}
LITHIUM_HYDRIDE = "Li 0 0 0; H 0 0 1.6"


def spectrum(problem):
    """The energies of the problem's spin and irrep."""
    size, electrons = problem.num_orbitals, problem.electrons
    spin = spin_matrix(size, electrons)
    matrix = hamiltonians.sector(problem.integrals, electrons)
    matrix = matrix + 1e3 * (spin - (problem.multiplicity**2 - 1) / 4 * np.eye(len(spin)))
    if problem.irrep is not None:
        group, masks = problem.point_group, sector_masks(size, electrons)
        filled = (masks[:, None] >> np.arange(2 * size)) & 1
        numbers = np.bitwise_xor.reduce(filled * np.tile(group.orbitals, 2), axis=1)
        matrix += 1e3 * np.diag(numbers != group.irreps.index(problem.irrep))
    return np.linalg.eigvalsh(matrix)[: problem.states]


def found(result):
    return [state.energy for state in result.states]


def says(result, text):
    return any(text in note for note in result.notes)


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (H2, {"states": 3}),  # all its singlets
        (H3, {"states": 3}),
        (SQUARE_H4, {"states": 4}),
        (METHYLENE, {"states": 3, "active_space": (4, 4), "multiplicity": 3}),
        (METHYLENE, {"states": 2, "active_space": (4, 4), "irrep": "B1"}),
    ],
)
def test_each_state_has_its_energy_its_spin_and_a_circuit_of_its_own(geometry, options):
    problem = molecule(geometry, **options)
    result, exact = qrse.adapt(problem, **LEAN), spectrum(problem)
    assert problem.exact.energies == pytest.approx(exact, abs=1e-8)
    assert found(result) == pytest.approx(exact, abs=2e-4)
    assert result.converged
    assert {state.multiplicity for state in result.states} == {problem.multiplicity}
    vectors = np.array([Statevector(state.circuit()).data for state in result.states])
    matrix = vectors.conj() @ result.hamiltonian().to_matrix(sparse=True).dot(vectors.T)
    assert matrix == pytest.approx(np.diag(found(result)), abs=1e-5)
    assert matrix.diagonal() == pytest.approx(found(result), abs=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"selection": "gb"},
        {"symmetry": False},
        {"orbital_optimization": True},
        {"model": "short"},
        {"model": "RSe-full", "pool": "gsd"},
    ],
    ids=str,
)
def test_other_parts_plug_in(options):
    problem = molecule(METHYLENE, active_space=(2, 3), states=3)
    result = qrse.adapt(problem, backend="sector", **options)
    assert found(result) == pytest.approx(spectrum(problem), abs=2e-4)


def test_a_lattice_is_solved_in_a_mean_fields_orbitals():
    """Its momentum leaves the second state on a saddle, from which only a kick leads on."""
    result = qrse.adapt(problem := hubbard_ring(4, 4.0, 4, states=2), **LEAN)
    assert found(result) == pytest.approx(spectrum(problem), abs=2e-4)
    assert says(result, "other orbitals")


def test_a_state_above_its_classical_bound_is_a_stall_even_without_the_exact_energies():
    problem, settings = molecule(H4, states=2), settings_of({"pool": ["1a 1b -> 2a 2b"]})
    simulator = SectorSimulator(4, problem.reference)
    *_, state = Run(problem, settings, simulator, start(problem), lambda point: None)
    assert state.stop_reason == "stalled"
    assert "above its bound" in spectrum_notes(problem, state)[-1]


def test_the_mean_landscape_is_that_of_the_mean_energy():
    problem = random_problem(4, (2, 2))
    (states,) = low_states(problem.integrals, problem.reference, None, 3)
    ansatz, angles, pool = random_ansatz(problem, length=4)
    meter = AveragingMeter(Meter(SectorSimulator(4, problem.reference)), states.starts)
    point = Point(ansatz, angles, Hamiltonian(problem.integrals), 0.0)
    landscape = screen(meter, "rse", point, pool.take([20])).mean
    rows = np.array([[*angles, 0.0], [*angles, 0.7]])
    question = Energies(point.hamiltonian, ansatz.plus(pool.items[20]), rows)
    before, after = meter.ask(question, "selection").mean[:, 0]
    assert landscapes.changes(landscape, np.array([[0.7]])).item() == pytest.approx(after - before)


@pytest.mark.parametrize("seed", range(3))
def test_starts_are_orthonormal_and_pure_and_the_ceilings_hold(seed):
    problem = replace(random_problem(4, (2, 2), seed), multiplicity=1, states=4)
    (states,) = low_states(problem.integrals, problem.reference, None, 4)
    shifted = replace(spin_excess(4, (2, 2)), constant=1.0)  # S² + 1, as this constant is 0
    assert SlaterCondon(shifted).among(states.starts) == pytest.approx(np.eye(len(states.starts)))
    assert np.all(np.array(states.ceilings)[:4, 0] > spectrum(problem) - 1e-9)


def test_the_exact_energies_of_a_large_space():
    problem = molecule(
        "N 0 0 0; N 0 0 1.3", basis="6-31g", active_space=(6, 8), irrep="Ag", states=3
    )
    solver = fci.direct_spin1_symm.FCI()
    fci.addons.fix_spin_(solver, shift=1.0, ss=0)
    one, two, group = problem.integrals.one, problem.integrals.two, problem.point_group
    options = {"orbsym": np.array(group.orbitals), "wfnsym": 0, "nroots": 6}
    expected = solver.kernel(one, two, 8, (3, 3), ecore=problem.integrals.constant, **options)[0]
    assert problem.exact.energies == pytest.approx(expected[:3], abs=1e-7)


def test_a_cut_through_a_degenerate_level_is_noted():
    cut, whole = (
        qrse.adapt(molecule(LITHIUM_HYDRIDE, active_space=(2, 4), states=count), **LEAN)
        for count in (3, 4)
    )
    assert says(cut, "--states 3 cuts a degenerate level") and says(cut, "--states 4 takes it")
    assert not says(whole, "degenerate")


def test_an_estimator_finds_the_same_states_and_the_couplings_are_on_the_bill():
    problem = molecule(H2, basis="6-31g", active_space=(2, 3), states=3)
    result = qrse.adapt(problem, backend=(counting := Counting(qrse.AerEstimator())))
    simulated = qrse.adapt(problem, backend="sector")
    assert max(len(each.readings) for each in subspaces_of(result.state)) >= 3
    assert result.cost.total == sum(counting.strings) == simulated.cost.total
    assert found(result) == pytest.approx(found(simulated), abs=1e-8)


def test_under_shots_the_error_bars_cover():
    result = qrse.adapt(molecule(H2, states=3), shots=4000, seed=1)
    for state, exact in zip(result.states, spectrum(result.problem), strict=True):
        value = Statevector(state.circuit()).expectation_value(result.hamiltonian()).real
        assert value == pytest.approx(exact, abs=2e-3)
        assert state.energy == pytest.approx(value, abs=4 * state.uncertainty + 1e-9)


def test_the_target_holds_for_every_state_and_the_exact_energies_never_steer(monkeypatch):
    problem = molecule(H4, states=3)
    result = qrse.adapt(problem, target_error=1e-3, **LEAN)
    errors = np.abs(found(result) - spectrum(problem))
    assert result.iterations[-1].error == pytest.approx(errors.max(), abs=1e-8)
    assert errors.max() < 1e-3 < abs(result.iterations[-2].error)
    false = replace(problem.exact, energy=-9.0, energies=(-9.0,) * 3)
    honest = qrse.adapt(problem, max_operators=3, **LEAN)
    monkeypatch.setattr(problems, "solve", lambda *_: false)
    misled = qrse.adapt(replace(problem), max_operators=3, **LEAN)
    assert (found(misled), misled.ledger) == (found(honest), honest.ledger)


@pytest.mark.parametrize("options", [LEAN, {"shots": 500, "seed": 0, "max_operators": 2}], ids=str)
def test_a_run_resumes_from_any_iteration(options, tmp_path):
    def interrupt(step):
        raise KeyboardInterrupt

    problem, result = molecule(H2, basis="6-31g", active_space=(2, 3), states=3), None
    while result is None:
        with suppress(KeyboardInterrupt):
            saving = {"output": tmp_path / "run.json", "resume": True}
            result = qrse.adapt(problem, callback=interrupt, **saving, **options)
    assert result.to_json() == qrse.adapt(problem, **options).to_json()


def test_more_operators_carry_every_route_on(tmp_path):
    problem, saving = molecule(H4, states=2), {"output": tmp_path / "run.json", "resume": True}
    first = qrse.adapt(problem, max_operators=2, **saving, **LEAN)
    assert (first.stop_reason, first.converged) == ("max_operators", False)
    result = qrse.adapt(problem, max_operators=300, **saving)
    assert found(result) == pytest.approx(spectrum(problem), abs=2e-4)


def test_ansaetze_are_carried_to_other_integrals_but_not_to_another_number_of_states():
    def moved(geometry, states):
        problem, settings = molecule(geometry, states=states), settings_of({})
        simulator = SectorSimulator(4, problem.reference)
        growth = Growth(problem, settings, simulator, start(problem), lambda point: None)
        return problem, carried(growth, before)

    before = qrse.adapt(molecule(H4, states=2), **LEAN).state
    problem, state = moved("H 0 0 0; H 0 0 1.0; H 0 0 2.11; H 0 0 3.11", 2)
    energies = [each.point.energy for each in eigenstates(problem, state)]
    assert energies == pytest.approx(spectrum(problem), abs=1e-4)
    assert moved(H4, 1)[1] is None and moved(H4, 9)[1] is None
    assert moved(H4.replace("3.1", "3.11"), 2)[1] is None  # no symmetry keeps the states apart


def test_a_callers_start_has_the_signs_of_pyscf_and_its_gates_are_counted():
    given = {"0,1/0,1": 0.9, "0,2/0,2": -0.4, "0,2/1,3": 0.2, "0,1/0,3": -0.3}
    problem = qrse.Problem.from_geometry(H4, initial_state=given)
    expected = np.zeros((6, 6))
    for text, value in given.items():
        alpha, beta = (sum(1 << int(p) for p in side.split(",")) for side in text.split("/"))
        expected[fci.cistring.str2addr(4, 2, alpha), fci.cistring.str2addr(4, 2, beta)] = value
    bare = qrse.adapt(problem, max_operators=0, backend="sector")
    assert abs(np.vdot(bare.ci_vector(), expected)) == pytest.approx(np.linalg.norm(expected))
    assert bare.energy == pytest.approx(problem.reference_energy, abs=1e-12)
    assert (bare.cost.total, bare.two_qubit_gates > 0) == (0, True)
    result = qrse.adapt(problem, **LEAN)
    value = Statevector(result.circuit()).expectation_value(result.hamiltonian())
    assert result.converged and value == pytest.approx(result.energy, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        ("N 0 0 0; N 0 0 2.2", {"active_space": (6, 6), "multiplicity": 3}),
        ("O 0 0 0; O 0 0 2.2", {"active_space": (8, 6)}),
        ("N 0 0 0; N 0 0 3.0", {"active_space": (6, 6), "states": 3}),
        ("N 0 0 0; N 0 0 1.8", {"active_space": (6, 6), "states": 2}),
        ("C 0 0 0; C 0 0 1.15", {"active_space": (8, 6), "states": 5}),
    ],
)
def test_localised_orbitals_keep_the_states_of_broken_bonds_from_being_skipped(geometry, options):
    problem = molecule(geometry, **{"states": 4} | options)
    assert found(qrse.adapt(problem, **LEAN)) == pytest.approx(spectrum(problem), abs=1e-3)
