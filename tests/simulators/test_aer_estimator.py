import copy
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, QFTGate, UnitaryGate
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import (
    Operator,
    SparseObservable,
    SparsePauliOp,
    Statevector,
    pauli_basis,
    random_clifford,
    random_unitary,
)
from qiskit.synthesis import QDrift

from qrse import AerEstimator, InputError
from qrse.backends.aer_backend import AerBackend
from qrse.circuits.gates import ExcitationGate
from qrse.measurement.questions import Energies, Gradient
from qrse.measurement.screenings import SCREENINGS
from qrse.operators.excitations import Excitation
from qrse.operators.hamiltonian import Hamiltonian
from qrse.simulators.aer import states
from qrse.simulators.aer.register import narrowed
from qrse.simulators.sector.simulator import SectorSimulator
from tests.support import matrices
from tests.support.systems import random_ansatz, random_problem


def assert_agrees(pubs):
    ours, theirs = (kind().run(pubs).result() for kind in (AerEstimator, StatevectorEstimator))
    for mine, other in zip(ours, theirs, strict=True):
        assert mine.data.evs.shape == other.data.evs.shape
        assert np.allclose(mine.data.evs, other.data.evs, atol=1e-11, rtol=0)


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


def evolution(time, qubits=3):
    terms = SparsePauliOp.from_sparse_list(
        [("XX", [0, 1], 0.7), ("Z", [1], -1.1), ("YZ", [1, qubits - 1], 0.4)], qubits
    )
    return PauliEvolutionGate(terms, time)


def nested(gate):
    (inner := QuantumCircuit(3)).append(gate, [2, 0, 1])
    return inner.to_gate()


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize(
    "gate",
    [
        evolution(1.3),
        evolution(1.3).inverse(),
        evolution(0.9, 3).control(1),
        evolution(0.9).control(1, annotated=True),
        nested(nested(evolution(1.3))),
        PauliEvolutionGate([SparsePauliOp("XI"), SparsePauliOp("ZZ")], 0.8),
        PauliEvolutionGate(SparseObservable.from_list([("1X", 1.0), ("+Z", 0.5)]), 0.8),
        PauliEvolutionGate(SparsePauliOp(["XX", "ZZ"], [1, 2]), 0.8, synthesis=QDrift(seed=1)),
        HamiltonianGate(SparsePauliOp(["XY", "ZI"]).to_matrix(), 0.6),
        UnitaryGate(PauliEvolutionGate(SparsePauliOp("XY"), 2e-6).to_matrix()),
        QFTGate(3),
        random_clifford(3, seed=1),
    ],
    ids=lambda gate: gate.name,
)
def test_a_gate_is_its_matrix_and_not_an_approximate_decomposition(gate):
    circuit = random_circuit(4, 3, seed=2)
    circuit.append(gate, [3, 1, 0, 2][: gate.num_qubits])
    basis, exact = pauli_basis(4), Statevector.from_int(0, 16).evolve(Operator(circuit))
    values = AerEstimator().run([(circuit, list(basis))]).result()[0].data.evs
    assert np.abs(values - [exact.expectation_value(p).real for p in basis]).max() < 1e-11


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_an_evolution_time_may_be_a_parameter():
    circuit = random_circuit(3, 3, seed=2)
    circuit.append(nested(evolution(2 * Parameter("t"))), [0, 1, 2])
    assert_agrees([(circuit, [["XZI"], ["YYZ"]], [[0.3], [1.1], [0.0]])])


def test_a_wide_evolution_is_exact_or_refused():
    (circuit := QuantumCircuit(12)).append(evolution(1.3, 12), range(12))
    (narrow := QuantumCircuit(3)).append(evolution(1.3), range(3))
    circuit.append(PauliEvolutionGate(SparsePauliOp(["Z" * 12, "I" * 10 + "ZZ"]), 0.4), range(12))
    wide, same = AerEstimator().run([(circuit, "I" * 10 + "ZI"), (narrow, "IZI")]).result()
    assert wide.data.evs == pytest.approx(same.data.evs, abs=1e-12)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["X" * 12, "Z" + "I" * 11]), 0.4), range(12))
    with pytest.raises(InputError, match="non-commuting terms on 12 qubits"):
        AerEstimator().run([(circuit, "Z" * 12)])


def test_it_is_an_estimator_like_qiskits_own():
    estimator, circuit = AerEstimator(default_precision=0), QuantumCircuit(1, metadata={"a": 1})
    estimator.run([(circuit, "Z")])
    for each in (estimator, pickle.loads(pickle.dumps(estimator)), copy.deepcopy(estimator)):
        result = each.run([(circuit, "Z")]).result()[0]
        assert (each.default_precision, result.data.evs) == (0.0, 1.0)
        assert result.metadata == {"target_precision": 0.0, "circuit_metadata": {"a": 1}}
    with pytest.raises(InputError, match="exact"):
        AerEstimator(default_precision=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("pool", ["gsd", "ceo"])
def test_the_pubs_of_the_aer_backend_mean_the_same_to_qiskits_estimator(pool, monkeypatch):
    problem, sent, run = random_problem(3, (2, 1)), [], AerEstimator.run
    ansatz, angles, generators = random_ansatz(problem, pool, length=5)
    about = (Hamiltonian(problem.integrals), ansatz, angles)
    with monkeypatch.context() as patch:
        patch.setattr(AerEstimator, "run", lambda self, pubs: sent.extend(pubs) or run(self, pubs))
        questions = [
            Gradient(*about, np.array([0, 3])),
            Gradient(*about, np.array([2])),
            Energies(*about[:2], np.array([angles, -angles, 2 * angles])),
            *(kind(*about, generators.take([len(generators) - 1])) for kind in SCREENINGS.values()),
        ]
        for question in questions:
            ours = AerBackend().answer(question, 1, 0).values.mean
            theirs = SectorSimulator(3, problem.reference).answer(question).values.mean
            assert question.name in ("rs", "rse") or np.abs(ours - theirs).max() < 1e-10
    strings = sum(
        pub.parameter_values.size * len(observable)
        for pub in sent
        for observable in pub.observables.sparse_observables_array().flat
    )
    assert strings == sum(question.price().strings for question in questions)
    assert_agrees(sent)


def test_an_excitation_on_other_wires():
    circuit, angle = QuantumCircuit(4), Parameter("t")
    circuit.h(range(4))
    circuit.t(2)
    circuit.append(ExcitationGate(Excitation((0,), (2,)), 3, angle), [3, 0, 1])
    assert_agrees([(circuit, "XIYZ", [[0.3], [1.1], [2.0]])])


@pytest.mark.parametrize("pool", ["gsd", "qeb", "ceo"])
@pytest.mark.parametrize("length", [1, 2, 4, 7, 20])
def test_excitations_on_fewer_wires_give_the_whole_state(pool, length):
    problem = random_problem(4, (2, 1))
    ansatz, angles, generators = random_ansatz(problem, pool, length, seed=length)
    branches = generators.items[:: len(generators) // 2] if length > 2 else ()
    circuits = ansatz.extensions([None, *branches], compact=True)
    rows = [angles, *[np.append(angles, 0.7)] * len(branches)]
    wanted = [states.paths(c, row[None])[0] for c, row in zip(circuits, rows, strict=True)]
    assert len(narrowed(8, wanted)[1][0].flips) <= min(6, length + len(branches))
    for k, state in states.simulate(8, dict(enumerate(wanted))):
        expected = matrices.state(ansatz.plus(branches[k - 1]) if k else ansatz, rows[k])
        assert np.abs(state - expected).max() < 1e-13
