"""`--model short`: the front of energy against gates."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Statevector

import qrse
from qrse import InputError
from qrse.measurement.ledger import Meter
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.joint import joint_bfgs
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.solver import short, tiles
from qrse.solver.loop import Run, start
from qrse.solver.settings import settings_of
from tests.support.estimators import Counting
from tests.support.systems import H2, H3, H4, energies, labels, molecule

ACCURATE = {"model": "short", "backend": "sector", "target_error": 1.5936e-3}
LEAN = {"model": "lean", "pool": "qeb"}


def chain(atoms, spacing):
    return "; ".join(f"H 0 0 {spacing * k}" for k in range(atoms))


@pytest.mark.parametrize(
    ("geometry", "gates", "depth"),
    [
        ("Li 0 0 0; H 0 0 3.0", 10, 30),
        (chain(4, 1.5), 60, 60),
        (H3, 30, 30),
        pytest.param("h2o", 120, 120, marks=pytest.mark.slow),
        pytest.param("Be 0 0 0; H 0 0 2; H 0 0 -2", 160, 95, marks=pytest.mark.slow),
        pytest.param(chain(6, 1.5), 180, 282, marks=pytest.mark.slow),
    ],
)
def test_chemical_accuracy_in_few_cnots_as_qiskit_counts_them(geometry, gates, depth):
    result = qrse.adapt(molecule(geometry), **ACCURATE)
    circuit = transpile(result.circuit(), basis_gates=["u", "cx"], optimization_level=0)
    assert result.converged
    assert circuit.count_ops()["cx"] == result.two_qubit_gates <= gates
    assert circuit.depth(lambda item: item.name == "cx") == result.two_qubit_depth <= depth
    value = Statevector(circuit).expectation_value(result.hamiltonian())
    assert value == pytest.approx(result.energy, abs=1e-6)
    assert all(a > b for a, b in pairwise(energies(result)))


def test_the_target_only_says_where_to_stop():
    problem, settings = molecule(H4), settings_of({"model": "short"})
    simulator = SectorSimulator(problem.num_orbitals, problem.reference)
    *_, blind = Run(problem, settings, simulator, start(problem), lambda point: None)
    assert blind.point.energy - problem.exact_energy() < 1e-4
    for target in (1e-2, 1e-3):
        steps = qrse.adapt(problem, **ACCURATE | {"target_error": target}).iterations
        assert [replace(s, error=None) for s in steps] == list(blind.iterations[: len(steps)])
        assert steps[-1].error < target <= steps[-2].error


@pytest.mark.parametrize("options", [{}, {"multiplicity": 1}], ids=str)
def test_stopping_after_every_iteration_changes_nothing(tmp_path, options):
    def interrupt(step):
        raise KeyboardInterrupt

    problem, path = molecule(chain(4, 1.5), **options), tmp_path / "a.json"
    expected = qrse.adapt(problem, **ACCURATE)
    for _ in range(len(expected.iterations)):
        with pytest.raises(KeyboardInterrupt):
            qrse.adapt(problem, **ACCURATE, output=path, resume=True, callback=interrupt)
    result = qrse.adapt(problem, output=path, resume=True)
    assert result.to_json() == expected.to_json()
    assert qrse.load(path).circuit() == expected.circuit()


def test_more_operators_carry_a_saved_run_on(tmp_path):
    path = tmp_path / "a.json"
    first = qrse.adapt(molecule(H4), **ACCURATE, max_operators=3, output=path)
    assert (first.stop_reason, first.converged) == ("max_operators", False)
    assert len(first.operators) <= 3
    resumed = qrse.adapt(molecule(H4), max_operators=300, output=path, resume=True)
    whole = qrse.adapt(molecule(H4), **ACCURATE)
    assert (energies(resumed), resumed.cost) == (energies(whole), whole.cost)


@pytest.mark.slow
def test_every_route_is_on_the_ledger_and_an_estimator_finds_the_same_front():
    options = {"model": "short", "target_error": 1e-2}
    result = qrse.adapt(
        molecule(H3), backend=(counting := Counting(qrse.AerEstimator())), **options
    )
    assert (sum(counting.strings), len(counting.strings)) == (
        result.cost.total,
        result.cost.calls.total,
    )
    simulated = qrse.adapt(molecule(H3), backend="sector", **options)
    assert labels(result) == labels(simulated)
    assert result.energy == pytest.approx(simulated.energy, abs=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"selection": "gb"},
        {"selection": "one-circuit", "shortlist": True},
        {"optimizer": "quasi-newton"},
        {"optimizer": "sweep", "orbital_optimization": False},
        {"pool": "gsd", "prune": False},
    ],
    ids=str,
)
def test_other_parts_plug_in(options):
    result = qrse.adapt(molecule(H4), **ACCURATE, **options)
    value = Statevector(result.circuit()).expectation_value(result.hamiltonian())
    assert result.converged and value == pytest.approx(result.energy, abs=1e-6)
    assert (
        result.two_qubit_gates < 0.6 * qrse.adapt(molecule(H4), **ACCURATE | LEAN).two_qubit_gates
    )


def test_the_state_that_is_sought():
    square = "H 0 0 0; H 1.2 0 0; H 1.2 1.2 0; H 0 1.2 0"
    for multiplicity in (1, 3):
        result = qrse.adapt(molecule(square, multiplicity=multiplicity), **ACCURATE)
        assert result.converged
        assert result.spin_squared == pytest.approx(multiplicity - 1, abs=0.01)


def test_a_stall_is_not_called_convergence():
    result = qrse.adapt(molecule(H4), **ACCURATE, pool=["0a 0b -> 2a 2b"])
    assert (result.stop_reason, result.converged) == ("stalled", False)


def test_under_shots_one_route_grows_in_tailored_gates():
    result = qrse.adapt(molecule(H2), model="short", shots=2000, seed=0)
    assert result.error < 1.6e-3 and result.two_qubit_gates == 3


def test_reoptimize_last_is_refused():
    with pytest.raises(InputError, match="drop --reoptimize last"):
        qrse.adapt(molecule(H2), model="short", reoptimize="last")


def test_tiles_keep_the_spin_and_solve_a_stretched_chain():
    problem, rng = molecule(chain(4, 2.0)), np.random.default_rng(0)
    simulator, integrals = SectorSimulator(4, problem.reference), problem.integrals
    meter, pairs = Meter(simulator), tiles.matched_pairs(integrals, problem.reference)

    def optimized(guess):
        return joint_bfgs(meter, measure_energy(meter, guess), integrals, 1e-9)

    pairing = optimized(tiles.pairing_guess(integrals, start(problem).point, pairs, rng))
    assert pairing.ansatz.two_qubit_gates == 6
    guesses = [tiles.tiling_guess(integrals, pairing, 4, 0.4, rng) for _ in range(3)]
    assert simulator.spin_squared(guesses[0].ansatz, guesses[0].angles) < 1e-12
    assert min(optimized(guess).energy for guess in guesses) - problem.exact_energy() < 1e-5


def test_a_trimmed_ansatz_has_the_energy_that_it_claims(monkeypatch):
    trimmed, removals = short.trimmed, []

    def watched(meter, point, optimized, rate=np.inf):
        if (shorter := trimmed(meter, point, optimized, rate)) is not None:
            removals.append((point, shorter))
        return shorter

    monkeypatch.setattr(short, "trimmed", watched)
    qrse.adapt(molecule(chain(4, 1.5)), **ACCURATE)
    assert removals
    for point, shorter in removals:
        state = Statevector(shorter.ansatz.circuit(shorter.angles))
        value = state.expectation_value(shorter.hamiltonian.paulis.operator())
        assert len(shorter.ansatz) < len(point.ansatz)
        assert value == pytest.approx(shorter.energy, abs=1e-6)
