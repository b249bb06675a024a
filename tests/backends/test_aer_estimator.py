import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparseObservable, SparsePauliOp, pauli_basis, random_unitary

from qrse import AerEstimator, InputError
from qrse.backends.aer import states


def assert_agrees(pubs):
    ours, theirs = (kind().run(pubs).result() for kind in (AerEstimator, StatevectorEstimator))
    for mine, other in zip(ours, theirs, strict=True):
        assert mine.data.evs.shape == other.data.evs.shape
        assert np.allclose(mine.data.evs, other.data.evs, atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_random_circuits_and_every_pauli(seed):
    basis = pauli_basis(4)
    weights = np.random.default_rng(seed).normal(size=len(basis))
    circuit = random_circuit(4, 8, seed=seed)
    assert_agrees([(circuit, SparsePauliOp(basis, weights)), (circuit, ["XYZI", "YYYZ", "IIII"])])


@pytest.mark.parametrize("gate", ["cry", "crx", "crz", "cp"])
def test_controlled_rotations_are_not_run_at_angle_zero(gate):
    circuit, angle = QuantumCircuit(2), Parameter("t")
    circuit.h([0, 1])
    circuit.t(1)
    getattr(circuit, gate)(2 * angle + 0.1, 0, 1)
    assert_agrees([(circuit, [["XX"], ["YZ"], ["ZI"]], [[0.3], [1.1]])])


def test_gates_that_share_a_name_are_told_apart():
    pubs = []
    for seed in range(3):
        (circuit := QuantumCircuit(2)).unitary(random_unitary(4, seed=seed), [0, 1])
        circuit.barrier()
        pubs.append((circuit, "ZX"))
    assert_agrees(pubs)


@pytest.mark.parametrize("room", [2**26, 2**8])
def test_circuits_that_branch_from_each_other(room, monkeypatch):
    monkeypatch.setattr(states, "_BYTES_AT_ONCE", room)
    angles, circuit = ParameterVector("t", 12), QuantumCircuit(3)
    for k, angle in enumerate(angles):
        circuit.ry(angle, k % 3)
        circuit.cx(k % 3, (k + 1) % 3)
    rows = 0.4 + np.vstack((np.eye(12), -np.eye(12), np.zeros((2, 12))))
    assert_agrees([(circuit, "ZXZ", rows), (QuantumCircuit(3), "ZZI"), (QuantumCircuit(1), "Z")])


def test_projectors():
    (circuit := QuantumCircuit(2)).ry(1.0, 0)
    value = AerEstimator().run([(circuit, SparseObservable("I1"))]).result()[0].data.evs
    assert value == pytest.approx(np.sin(0.5) ** 2)


def test_refusals():
    (circuit := QuantumCircuit(1)).ry(Parameter("t"), 0)
    with pytest.raises(InputError, match="exact"):
        AerEstimator().run([(circuit, "Z", [0.1])], precision=0.1)
    with pytest.raises(InputError, match="NaN"):
        AerEstimator().run([(circuit, "Z", [np.nan])]).result()
    circuit.measure_all()
    with pytest.raises(InputError, match="not unitary"):
        AerEstimator().run([(circuit, "Z", [0.1])]).result()
