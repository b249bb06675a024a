import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from scipy import sparse

from qrse.circuits.register import Register
from qrse.estimation.symmetry import lightest_equivalent, span_of
from qrse.operators.hamiltonian import Hamiltonian
from qrse.operators.paulis import Paulis
from tests.support.systems import random_ansatz, random_problem


def values(state, paulis):
    return np.array([state.expectation_value(p).real for p in paulis.operator().paulis])


@pytest.mark.parametrize("merge", [True, False])
@pytest.mark.parametrize("length", [1, 2, 6])
def test_reduced_strings_give_every_observable_its_value(length, merge):
    ansatz, angles, _ = random_ansatz(random_problem(3, (2, 1)), length=length, seed=length)
    state, rng = Statevector(ansatz.circuit(angles)), np.random.default_rng(0)
    x, z = rng.integers(64, size=(2, 600))
    paulis, weights = Paulis(6, x, z, np.ones(600)), sparse.csr_array(rng.normal(size=(3, 600)))
    strings, reduced, constants = span_of(ansatz).reduced(paulis, weights, merge)
    assert constants + reduced @ values(state, strings) == pytest.approx(
        weights @ values(state, paulis)
    )
    assert 0 < len(strings) < 100


def test_the_span_holds_the_whole_state_in_the_order_of_its_pivots():
    ansatz, angles, _ = random_ansatz(random_problem(4, (2, 1)), length=3)
    register, amplitudes = span_of(ansatz).register, Statevector(ansatz.circuit(angles)).data
    determinants = register.determinants(states := np.arange(2**register.qubits))
    assert np.linalg.norm(amplitudes[determinants]) == pytest.approx(1)
    for qubit, vector in enumerate(register.vectors):
        assert np.array_equal(determinants & vector & -vector != 0, states >> qubit & 1)


@pytest.mark.parametrize(("pool", "length"), [("gsd", 3), ("qeb", 8), ("ceo", 6)])
def test_the_lightest_equivalent_has_the_same_value_at_any_angles(pool, length):
    problem = random_problem(4, (2, 1))
    (ansatz, angles, _), paulis = (
        random_ansatz(problem, pool, length),
        Hamiltonian(problem.integrals).paulis,
    )
    light = lightest_equivalent(paulis, ansatz, Register.full(8))
    for state in (Statevector(ansatz.circuit(k * angles)) for k in (1, 0.37)):
        expected = state.expectation_value(paulis.operator())
        assert state.expectation_value(light.operator()) == pytest.approx(expected, abs=1e-10)
    assert len(light) < len(paulis) / 2
