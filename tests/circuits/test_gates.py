import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector
from scipy.linalg import expm

from qrse.circuits.gates import ExcitationGate, append_excitation, two_qubit_gates
from qrse.operators.pools import build_pool
from tests.support import matrices
from tests.support.systems import random_ansatz, random_problem


@pytest.mark.parametrize("pool", ["gsd", "qeb", "ceo"])
def test_gates_against_matrix_exponentials(pool):
    rng = np.random.default_rng(0)
    for excitation in build_pool(pool, 3, ((0,), (0,))):
        angle = rng.uniform(-np.pi, np.pi)
        append_excitation(circuit := QuantumCircuit(6), excitation, angle)
        expected = expm(angle * matrices.generator(excitation, 6).toarray())
        assert np.allclose(Operator(circuit).data, expected)
        assert np.allclose(Operator(ExcitationGate(excitation, 6, angle)).data, expected)


@pytest.mark.parametrize("pool", ["gsd", "qeb"])
def test_gate_counts_are_within_their_bounds(pool):
    for excitation in build_pool(pool, 5, ((0,), (0,))):
        append_excitation(circuit := QuantumCircuit(10), excitation, 0.3)
        assert max(len(item.qubits) for item in circuit) == 2
        count, q = circuit.num_nonlocal_gates(), sorted(excitation.source + excitation.target)
        assert count == two_qubit_gates(excitation)
        if pool == "qeb":
            assert count == (2 if len(q) == 2 else 13)
        elif len(q) == 2:
            assert count <= 2 * (q[1] - q[0]) + 1
        else:
            assert count <= 2 * (q[1] + q[3] - q[0] - q[2]) + 9


def test_more_than_ten_parameters_bind_in_order():
    ansatz, angles, _ = random_ansatz(random_problem(4, (2, 2)), length=25)
    for circuit in (ansatz.circuit(angles), ansatz.circuit().assign_parameters(angles)):
        assert np.allclose(Statevector(circuit).data, matrices.state(ansatz, angles))
