import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qrse.circuits.ansatz import Ansatz
from qrse.estimation.mitigation import fitted
from qrse.estimation.training import (
    FREE_ANGLES,
    NEAREST,
    few_determinants,
    training_angles,
    training_energy,
)
from qrse.operators.excitations import Excitation
from qrse.operators.hamiltonian import Hamiltonian
from tests.support.systems import random_ansatz, random_problem


@pytest.mark.parametrize("pool", ["gsd", "ceo"])
def test_training_energies_are_exact_and_need_few_determinants(pool):
    problem = random_problem(4, (2, 1))
    ansatz, angles, _ = random_ansatz(problem, pool, 14)
    paulis = Hamiltonian(problem.integrals).paulis
    for row in training_angles(angles)[:5]:
        exact = Statevector(ansatz.circuit(row)).expectation_value(paulis.operator())
        assert training_energy(paulis, ansatz, row) == pytest.approx(exact, abs=1e-10)


def test_training_stays_cheap_on_sixty_qubits():
    doubles = [Excitation((i, 30 + i), (15 + i, 45 + i)) for i in range(15)] * 4
    ansatz = Ansatz(30, (tuple(range(15)),) * 2, tuple(doubles))
    table = training_angles(np.random.default_rng(0).uniform(-3, 3, 60))
    assert len(table) <= 61
    assert 2**6 < max(len(few_determinants(ansatz, row)[0]) for row in table) <= 2**FREE_ANGLES


@pytest.mark.parametrize("size", [1, 2, 5])
def test_no_training_circuit_is_the_ansatz(size):
    for angle in np.linspace(-2, 2, 81):
        angles = np.append(angle, np.zeros(size - 1))
        assert np.abs(training_angles(angles) - angles).max(axis=1).min() >= NEAREST - 1e-12


def trial(rng, signal=0.7, stray=0.05, misfit=0.0, noise=2e-3):
    """The error of a fit to parts that are damped, shifted and scattered, and the fit."""
    true = rng.normal(0, 0.05, (26, 8))
    true[1] = 0.0
    damped = true * signal * (1 + stray * rng.normal(size=8)) + 0.1
    seen = damped + (noise * rng.normal(size=true.shape) + misfit * rng.normal(size=true.shape))
    fit = fitted(
        seen, np.arange(8) < 4, true[1:].sum(1), lambda w, _: np.tile(noise**2 * w, (26, 1))
    )
    return fit.energy - true[0].sum(), fit


@pytest.mark.parametrize("flaws", [{}, {"stray": 0.3}, {"noise": 1e-5}, {"misfit": 4e-3}], ids=str)
def test_the_error_bar_covers_the_truth_without_being_idle(flaws):
    rng = np.random.default_rng(0)
    errors, fits = zip(*(trial(rng, **flaws) for _ in range(60)), strict=True)
    scores = np.abs(errors) / [fit.uncertainty for fit in fits]
    assert all(fit.trusted for fit in fits)
    assert np.mean(scores < 2) >= 0.85
    assert np.mean(scores**2) > 0.1


def test_a_signal_that_has_decayed_is_not_trusted():
    error, fit = trial(np.random.default_rng(0), signal=0.01)
    assert not fit.trusted
    assert abs(error) < 2 * fit.uncertainty
