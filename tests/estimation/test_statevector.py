import numpy as np
import pytest
from scipy import sparse

import qrse
from qrse.circuits.ansatz import Ansatz
from qrse.estimation.energy import Accuracy
from qrse.estimation.plan import MeasurementPlan
from qrse.estimation.sampling import ShotRequest
from qrse.estimation.simulated import SimulatedShots
from qrse.estimation.symmetry import Span
from qrse.execution.budget import Budget
from qrse.measurement.probes import Probe, Values
from qrse.measurement.screenings import SCREENINGS
from qrse.operators.excitations import Excitation
from qrse.operators.hamiltonian import Hamiltonian
from qrse.operators.paulis import Paulis
from qrse.simulators.sector.simulator import SectorSimulator
from tests.support.systems import random_ansatz, random_problem


def test_error_bars_cover_the_exact_energy_two_times_in_three(h4_result):
    measurements = [qrse.measure(h4_result, shots=1000, seed=seed) for seed in range(200)]
    covered = [abs(m.energy - h4_result.energy) < m.uncertainty for m in measurements]
    assert 0.60 <= np.mean(covered) <= 0.76


@pytest.mark.parametrize("shots", [7, 400, 10**7])
def test_outcomes_are_binomial_and_covariance_counts(shots):
    """One electron on two qubits: Z0 = −Z1 in every shot, so Z0 + Z1 has no spread at all."""
    ansatz = Ansatz(2, ((0,), ()), (Excitation((0,), (1,)),))
    x, z, angles = np.zeros(2, dtype=np.int64), np.array([1, 2]), np.full((2000, 1), 0.4)
    both, whole = Paulis(4, x, z, np.ones(2)), Span.of(1, [1, 2])
    weights = sparse.csc_array([[1.0, 1.0], [1.0, -1.0]])
    plan = MeasurementPlan(both, np.array([0, 2]), weights, np.zeros(2), np.ones(1))
    request = ShotRequest(Probe(both, angles), whole, plan, np.array([shots]))
    (drawn,) = SimulatedShots(Accuracy(), Budget()).draw(
        ansatz, [request], 0, np.random.default_rng(1)
    )
    still, moving = (Values(drawn.mean[:, k], drawn.covariance[:, k]) for k in (0, 1))
    assert np.abs(still.mean).max() < 1e-12
    assert still.variances().max() < 1e-12
    hits, chance = (moving.mean / 2 + 1) / 2 * shots, np.sin(0.4) ** 2
    assert np.allclose(hits, hits.round(), atol=1e-6, rtol=0)
    variance = shots * chance * (1 - chance)
    assert hits.mean() == pytest.approx(shots * chance, abs=4 * (variance / 2000) ** 0.5)
    assert hits.var() == pytest.approx(variance, rel=0.12)
    assert moving.variances().mean() == pytest.approx(16 * variance / shots**2, rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("rule", SCREENINGS)
def test_screenings_are_unbiased_and_know_their_covariance(rule):
    problem = random_problem(3, (2, 1))
    ansatz, angles, pool = random_ansatz(problem)
    hamiltonian, exact = Hamiltonian(problem.integrals), SectorSimulator(3, problem.reference)
    energy = exact.energy(hamiltonian, ansatz, angles)
    question = SCREENINGS[rule](hamiltonian, ansatz, angles, pool.take([1, 9]), energy)
    sampler = SimulatedShots(Accuracy(200), Budget())
    draws = [sampler.answer(question, 1, serial).values for serial in range(300)]
    errors = np.array([draw.mean for draw in draws]) - exact.answer(question).values.mean
    reported = np.mean([draw.covariance for draw in draws], axis=0)
    white = np.linalg.solve(np.linalg.cholesky(reported), errors[..., None])[..., 0]
    assert np.abs(white.mean(axis=0)).max() < 0.2
    observed = np.einsum("sia,sib->iab", white, white) / len(draws)
    assert np.abs(observed - np.eye(white.shape[-1])).max() < 0.27


def test_the_ledger_adds_bases_and_shots(h2_result):
    cost = qrse.measure(h2_result, shots=100, seed=0).cost
    assert (cost.total, cost.bases.total, cost.shots.total) == (2, 2, 200)


def test_density_matrices_allow_for_outcomes_that_were_not_seen(h2_result):
    runs = [h2_result.density_matrices(1, shots=100, seed=seed) for seed in range(20)]
    exact = h2_result.density_matrices(1).one
    assert all(np.abs(run.one - exact).max() < 3 * run.uncertainty < 0.1 for run in runs)
