import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qrse.circuits.ansatz import Ansatz
from qrse.measurement.planner import GateNoise
from qrse.measurement.splitting import Group, best_split
from qrse.operators.hamiltonian import Hamiltonian
from tests.support.hamiltonians import KINDS, random_integrals
from tests.support.shots import converged, exact_moments, plan_for
from tests.support.systems import H4, random_ansatz, random_problem


@pytest.mark.parametrize("noise", [None, GateNoise(1.0), GateNoise(1e-4, 0.1, 1.0)], ids=str)
@pytest.mark.parametrize(("kind", "pool"), [*zip(KINDS, ("gsd", "qeb", "ceo"), strict=True)])
def test_a_plan_gives_the_energy_of_a_state_that_is_nothing_like_the_stand_in(kind, pool, noise):
    ansatz, angles, _ = random_ansatz(random_problem(3, (2, 1)), pool, length=5)
    hamiltonian, circuit = Hamiltonian(random_integrals(kind, 3)), ansatz.circuit(angles)
    plan = plan_for(hamiltonian, ansatz, noise=noise, searches=2)
    expected = Statevector(circuit).expectation_value(hamiltonian.paulis.operator())
    assert plan.constant + exact_moments(plan, circuit)[0].sum() == pytest.approx(expected, 1e-12)
    assert (plan.deviations > 0).all()


def test_a_determinant_needs_no_shots():
    problem = random_problem(3, (2, 1))
    plan = plan_for(Hamiltonian(problem.integrals), Ansatz(3, problem.reference))
    assert (len(plan), plan.constant) == (0, pytest.approx(problem.reference_energy))


def test_lih_takes_under_half_the_published_variance_and_the_forecast_knows_it():
    result = converged("Li 0 0 0; H 0 0 1")
    plan = plan_for(result.state.point.hamiltonian, result.state.point.ansatz)
    variance = plan.deviations.sum() * np.sum(
        exact_moments(plan, result.circuit())[1] / plan.deviations
    )
    assert variance < 0.232 / 2
    assert plan.variance == pytest.approx(variance, rel=0.1)
    assert plan.strings < result.state.point.hamiltonian.size


def test_cnots_are_spent_only_where_their_error_is_worth_the_shots_saved():
    point = converged(H4).state.point

    def entangles(*noise):
        plan = plan_for(point.hamiltonian, point.ansatz, noise=GateNoise(*noise), searches=1)
        return not all(basis.qubit_wise for basis in plan.bases)

    assert entangles(1e-5)
    assert not entangles(0.01)
    assert entangles(0.01, 0.0, 0.1)  # a coarse precision hides it
    assert not entangles(1.0, 0.0, 0.1)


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
