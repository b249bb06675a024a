import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qrse.circuits.ansatz import Ansatz
from qrse.estimation.splitting import Group, best_split
from qrse.operators.hamiltonian import Hamiltonian
from tests.support.hamiltonians import KINDS, random_integrals
from tests.support.shots import converged, exact_moments, plan_for
from tests.support.systems import random_ansatz, random_problem


@pytest.mark.parametrize("noise", [{}, {"qubit_wise": True, "spoilt": 0.1}], ids=str)
@pytest.mark.parametrize(("kind", "pool"), [*zip(KINDS, ("gsd", "qeb", "ceo"), strict=True)])
def test_a_plan_gives_the_energy_of_a_state_that_is_nothing_like_cisds(kind, pool, noise):
    ansatz, angles, _ = random_ansatz(random_problem(3, (2, 1)), pool, length=5)
    hamiltonian, circuit = Hamiltonian(random_integrals(kind, 3)), ansatz.circuit(angles)
    plan = plan_for(hamiltonian, ansatz, searches=2, **noise)
    expected = Statevector(circuit).expectation_value(hamiltonian.paulis.operator())
    assert plan.constant + exact_moments(plan, circuit)[0].sum() == pytest.approx(expected, 1e-12)
    assert (plan.deviations > 0).all()


def test_a_determinant_needs_no_shots():
    problem = random_problem(3, (2, 1))
    plan = plan_for(Hamiltonian(problem.integrals), Ansatz(3, problem.reference))
    assert (len(plan), plan.constant) == (0, pytest.approx(problem.reference_energy))


def test_lih_takes_under_half_the_published_variance_and_the_forecast_knows_it():
    result = converged("Li 0 0 0; H 0 0 1")
    plan = plan_for(result.state.point.hamiltonian, result.state.point.ansatz, searches=12)
    variance = plan.deviations.sum() * np.sum(
        exact_moments(plan, result.circuit())[1] / plan.deviations
    )
    assert variance < 0.232 / 2
    assert plan.variance == pytest.approx(variance, rel=0.1)
    assert plan.strings < result.state.point.hamiltonian.size


def test_a_string_that_cancels_anothers_noise_joins_it():
    """A = −B in every shot, and C is a fair coin: A + B + C should cost no more than C."""
    pair, apart = np.array([[1, -0.9999], [-0.9999, 1]]), np.eye(2)
    groups = [
        Group(np.array(members), matrix, np.linalg.inv(matrix))
        for members, matrix in (([0, 1], pair), ([1, 2], apart))
    ]
    split = best_split(groups, np.ones(3), np.array([0.5, 0.5]), np.zeros(3), 20)
    assert split.coefficients == pytest.approx([1, 1, 0, 1], abs=0.03)
    assert split.deviations.sum() == pytest.approx(1, abs=0.03)
