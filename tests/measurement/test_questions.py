"""Every question, on the Estimator path and on the sector simulator, against plain matrices."""

import numpy as np
import pytest

from qrse import AerEstimator
from qrse.backends.estimators import EstimatorBackend
from qrse.chemistry.integrals import Integrals
from qrse.chemistry.symmetry import orbital_labels
from qrse.measurement import landscapes, screenings
from qrse.measurement.ledger import SELECTION, Meter
from qrse.measurement.questions import Densities, Energies, Gradient
from qrse.measurement.screenings import SCREENINGS
from qrse.operators.hamiltonian import Hamiltonian
from qrse.operators.pools import symmetric
from qrse.simulators.sector.simulator import SectorSimulator
from tests.support import matrices
from tests.support.systems import AWKWARD, H4, molecule, random_ansatz, random_problem


def answers(question, problem):
    """From each backend, once the question's price is known to be that of its probes."""
    sent = [probe for probe in question.probes() if probe.strings]
    assert question.price() == (sum(p.strings for p in sent), sum(len(p.angles) for p in sent))
    shape = (problem.num_orbitals, problem.reference)
    backends = (
        EstimatorBackend(AerEstimator()),
        SectorSimulator(*shape),
        SectorSimulator(*shape, fixed_hamiltonian=question.hamiltonian),
    )
    return [backend.answer(question, 1, 0).values.mean for backend in backends]


@pytest.mark.parametrize("pool", ["gsd", "qeb", "ceo"])
@pytest.mark.parametrize(("orbitals", "electrons"), AWKWARD)
def test_every_landscape_equals_the_energy(orbitals, electrons, pool):
    problem = random_problem(orbitals, electrons)
    ansatz, angles, generators = random_ansatz(problem, pool, length=20)
    matrix, state = matrices.hamiltonian(problem.integrals), matrices.state(ansatz, angles)
    energy, trials = matrices.expectation(matrix, state), np.array([-2.9, -0.4, 0.1, 1.3, 2.2])
    direct, slopes = [], []
    for excitation in generators:
        tau = matrices.generator(excitation, 2 * orbitals)
        once, twice = tau @ state, tau @ (tau @ state)
        turned = (state + np.sin(t) * once + (1 - np.cos(t)) * twice for t in trials)
        direct.append([matrices.expectation(matrix, vector) - energy for vector in turned])
        slopes.append([2 * state @ matrix @ once])
    hamiltonian = Hamiltonian(problem.integrals)
    for rule, kind in SCREENINGS.items():
        for values in answers(kind(hamiltonian, ansatz, angles, generators, energy), problem):
            found = values if rule == "gb" else values @ landscapes.harmonics(trials).T
            assert np.abs(found - (slopes if rule == "gb" else direct)).max() < 1e-10


def test_sector_landscapes_equal_energies_at_a_size_with_many_tiles():
    problem = random_problem(7, (4, 3))
    ansatz, angles, pool = random_ansatz(problem, length=150)
    pool, hamiltonian = pool.take(range(0, len(pool), 9)), Hamiltonian(problem.integrals)
    simulator = SectorSimulator(7, problem.reference)
    values = simulator.answer(SCREENINGS["rse"](hamiltonian, ansatz, angles, pool)).values.mean
    energy = simulator.energy(hamiltonian, ansatz, angles)
    direct = [simulator.energy(hamiltonian, ansatz.plus(e), np.append(angles, 0.9)) for e in pool]
    assert np.allclose(energy + values @ landscapes.harmonics(np.array(0.9)), direct, atol=1e-10)


@pytest.mark.parametrize(("orbitals", "electrons"), AWKWARD)
def test_energies_gradients_and_densities(orbitals, electrons):
    problem = random_problem(orbitals, electrons)
    ansatz, angles, _ = random_ansatz(problem)
    hamiltonian, matrix = Hamiltonian(problem.integrals), matrices.hamiltonian(problem.integrals)

    def energy(at, matrix=matrix):
        return matrices.expectation(matrix, matrices.state(ansatz, at))

    for values in answers(Energies(hamiltonian, ansatz, np.array([angles, -angles])), problem):
        assert values[:, 0] == pytest.approx([energy(angles), energy(-angles)], abs=1e-10)
    positions = np.array([0, 4, 9])
    steps = 1e-5 * np.eye(10)[positions]
    differences = [(energy(angles + step) - energy(angles - step)) / 2e-5 for step in steps]
    for values in answers(Gradient(hamiltonian, ansatz, angles, positions), problem):
        assert values[:, 0] == pytest.approx(differences, abs=1e-7)
    other = random_problem(orbitals, electrons, seed=5).integrals
    expected = energy(angles, matrices.hamiltonian(other))
    for values in answers(Densities(hamiltonian, ansatz, angles, (0,) * orbitals), problem):
        assert other.packed @ values[:, 0] == pytest.approx(expected, abs=1e-10)


def test_symmetry_spares_density_strings_and_changes_no_value():
    problem = molecule(H4)
    labels, hamiltonian = orbital_labels(problem.integrals), Hamiltonian(problem.integrals)
    ansatz, angles, pool = random_ansatz(problem)
    ansatz = type(ansatz)(4, problem.reference, symmetric(pool, labels).items[::4][:10])
    few, every = (Densities(hamiltonian, ansatz, angles, s) for s in (tuple(labels), (0,) * 4))
    assert few.price().strings < 0.6 * every.price().strings
    assert np.allclose(answers(few, problem), answers(every, problem))


def test_a_large_screening_goes_in_several_calls(monkeypatch):
    problem = random_problem(3, (2, 1))
    ansatz, angles, pool = random_ansatz(problem)
    question = SCREENINGS["gb"](Hamiltonian(problem.integrals), ansatz, angles, pool)
    whole = answers(question, problem)[0]
    monkeypatch.setattr(screenings, "_STRINGS_A_CALL", 5000)
    meter = Meter(EstimatorBackend(AerEstimator()))
    assert np.allclose(meter.ask(question, SELECTION).mean, whole)
    entries = meter.take()
    assert sum(entry.calls for entry in entries) > 1
    assert sum(entry.calls * entry.strings for entry in entries) == question.price().strings


def test_empty_operators_are_neither_sent_nor_billed():
    problem = random_problem(2, (1, 1))
    ansatz, angles, pool = random_ansatz(problem)
    constant = Hamiltonian(Integrals(1.5, np.zeros((2, 2)), np.zeros((2,) * 4)))
    for rule in ("gb", "rse", "one-circuit"):
        question = SCREENINGS[rule](constant, ansatz, angles, pool, 1.5)
        assert question.price() == (0, 0)
        assert not np.any(answers(question, problem)[0])
