"""The exact outcome probabilities of a noisy circuit, from which any number of shots is one draw.

The density matrix is kept as the real values tr(ρP) of its 4^n Pauli strings. A gate with its error
acts on those by its Pauli transfer matrix R[P, Q] = tr(P Λ(Q)) / 2^k, for the channel Λ on k
qubits.
"""

import hashlib
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from cachetools import LRUCache
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction, Parameter, ParameterExpression
from qiskit.quantum_info import PTM, Operator, SuperOp
from qiskit_aer.noise import NoiseModel, QuantumError

Step = tuple[Instruction, tuple[int, ...]]
Columns = dict[Parameter, np.ndarray]

DENSITY_QUBITS = 12
"""The widest circuit that is simulated in this way; its density matrix takes 134 MB."""
_ZERO = np.array([1.0, 0, 0, 1])
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_FROM_PAULIS = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_KEPT: LRUCache[tuple, np.ndarray] = LRUCache(32_000_000, np.size)
"""A forecast, the jobs that follow it and other seeds all ask for the same probabilities."""


def _free(gate: Instruction) -> set[Parameter]:
    return {p for e in gate.params if isinstance(e, ParameterExpression) for p in e.parameters}


def gate_error(noise: NoiseModel, name: str, qubits: Sequence[int]) -> Any:
    """The error that Aer applies after that gate, or None."""
    local = noise._local_quantum_errors.get(name, {}).get(tuple(qubits))
    return noise._default_quantum_errors.get(name) if local is None else local


def readout_error(noise: NoiseModel, qubit: int) -> Any:
    local = noise._local_readout_errors.get((qubit,))
    return noise._default_readout_error if local is None else local


def _error_matrix(error: QuantumError) -> np.ndarray:
    """Aer holds an error as a mixture of many short circuits, which share a few instructions."""
    width, total = error.num_qubits, 0.0
    known: dict[tuple, np.ndarray] = {}
    for circuit, probability in zip(error.circuits, error.probabilities, strict=True):
        matrix = np.eye(4**width)
        for item in circuit:
            places = [circuit.find_bit(qubit).index for qubit in item.qubits]
            key = (item.name, *places, *(np.asarray(each).tobytes() for each in item.params))
            if key not in known:
                whole = SuperOp(np.eye(4**width)).compose(SuperOp(item.operation), places)
                known[key] = PTM(whole).data.real
            matrix = known[key] @ matrix
        total = total + probability * matrix
    return np.asarray(total)


class DensitySimulator:
    """Follows Aer's reading of `noise`, for circuits that measure only at their end and have
    free angles on single qubits alone.

    Twirled gates and readout have the errors that are left on average over all twirls.
    """

    def __init__(self, noise: NoiseModel, twirl_gates: bool = False, twirl_readout: bool = False):
        self._noise, self._twirl_gates, self._twirl_readout = noise, twirl_gates, twirl_readout
        self._errors: dict[tuple[str, tuple[int, ...]], np.ndarray] = {}
        self._gates: LRUCache[tuple, np.ndarray] = LRUCache(20_000)
        self._recent: deque[tuple[QuantumCircuit, np.ndarray, tuple]] = deque(maxlen=2)

    def probabilities(self, circuit: QuantumCircuit, values: np.ndarray) -> np.ndarray:
        """Rows × 2^clbits, for `values` of rows × `circuit.parameters`."""
        for earlier, rows, key in self._recent:  # the jobs of one call share their circuits
            if earlier is circuit and key in _KEPT and np.array_equal(rows, values):
                return _KEPT[key]
        index = {bit: k for bits in (circuit.qubits, circuit.clbits) for k, bit in enumerate(bits)}
        items = [item for item in circuit if item.name != "barrier"]
        gates = [(item.operation, tuple(index[qubit] for qubit in item.qubits)) for item in items]
        read = {index[i.clbits[0]]: index[i.qubits[0]] for i in items if i.name == "measure"}
        digest = hashlib.sha256(f"{circuit.parameters} {read}".encode() + values.tobytes())
        for gate, qubits in gates:
            digest.update(f"{gate.name} {qubits} {list(map(str, gate.params))}".encode())
            digest.update(self._error(gate.name, qubits).tobytes())
        for qubit in range(circuit.num_qubits):
            digest.update(self._reader(qubit).tobytes())
        if (found := _KEPT.get(key := (len(values), digest.digest()))) is None:
            columns = dict(zip(circuit.parameters, values.T, strict=True))
            order = [read[bit] for bit in sorted(read, reverse=True)]
            found = self._simulated(gates, circuit.num_qubits, order, columns, len(values))
            if found.size <= _KEPT.maxsize:
                _KEPT[key] = found
        self._recent.append((circuit, values, key))
        return found

    def _simulated(
        self, gates: list[Step], size: int, order: list[int], columns: Columns, count: int
    ) -> np.ndarray:
        """Rows that differ only after each qubit's last two-qubit gate share one density matrix."""
        last = {q: k for k, (_, qubits) in enumerate(gates) if len(qubits) > 1 for q in qubits}
        body = [step for k, step in enumerate(gates) if k <= last.get(step[1][0], -1)]
        tail = [step for k, step in enumerate(gates) if k > last.get(step[1][0], -1)]
        early = list({parameter for gate, _ in body for parameter in _free(gate)})
        table = np.column_stack([np.zeros(count), *(columns[parameter] for parameter in early)])
        states, members = np.unique(table, axis=0, return_inverse=True)
        blocks, _ = self._fused(body, size, dict(zip(early, states.T[1:], strict=True)))
        readers = [
            np.broadcast_to(self._reader(qubit) @ matrices, (count, 2, 4))
            for qubit, matrices in enumerate(self._fused(tail, size, columns)[1])
        ]
        found = np.empty((count, 2 ** len(order)))
        for number in range(len(states)):
            state, axes = _evolved(blocks, number)
            rows = np.flatnonzero(members == number)
            outcomes = _read(state.reshape(1, -1), [readers[q][rows] for q in axes], len(rows))
            for qubit in (apart := sorted(set(range(size)) - set(axes))):
                own = readers[qubit][rows] @ _ZERO
                outcomes = (outcomes[:, :, None] * own[:, None]).reshape(len(rows), -1)
            places = [1 + (axes + apart).index(qubit) for qubit in order]
            outcomes = np.moveaxis(
                outcomes.reshape(-1, *[2] * size), places, range(1, len(order) + 1)
            )
            found[rows] = outcomes.reshape(len(rows), found.shape[1], -1).sum(axis=2)
        found = np.maximum(found, 0.0)
        return found / found.sum(axis=1, keepdims=True)

    def _fused(
        self, gates: list[Step], size: int, columns: Columns
    ) -> tuple[list[tuple], list[np.ndarray]]:
        """Each two-qubit gate with its qubits' gates since the last one, and those left over."""
        blocks, waiting = [], [np.eye(4)[None]] * size
        for gate, qubits in gates:
            matrices = self._error(gate.name, qubits)
            if gate.name != "measure":
                matrices = matrices @ self._transfer(gate, columns)
            if len(qubits) == 1:
                waiting[qubits[0]] = matrices @ waiting[qubits[0]]
            else:
                blocks.append((qubits, matrices[0], *(waiting[qubit] for qubit in qubits)))
                waiting[qubits[0]] = waiting[qubits[1]] = np.eye(4)[None]
        return blocks, waiting

    def _error(self, name: str, qubits: tuple[int, ...]) -> np.ndarray:
        if (name, qubits) not in self._errors:
            error = gate_error(self._noise, name, qubits)
            matrix = np.eye(4 ** len(qubits)) if error is None else _error_matrix(error)
            if self._twirl_gates and len(qubits) == 2:
                matrix = np.diag(matrix.diagonal())
            self._errors[name, qubits] = matrix[None]
        return self._errors[name, qubits]

    def _transfer(self, gate: Instruction, columns: Columns) -> np.ndarray:
        """One matrix, or one for each row if the gate has free angles."""
        if not (free := list(_free(gate))):
            return self._bound(gate, tuple(map(float, gate.params)))[None]
        table = np.column_stack([columns[parameter] for parameter in free])
        if len(free) == 1:
            distinct, rows = np.unique(table[:, 0], return_inverse=True)
        else:
            distinct, rows = np.unique(table, axis=0, return_inverse=True)
        matrices = []
        for row in distinct.reshape(len(distinct), -1).tolist():
            given = dict(zip(free, row, strict=True))
            angles = (
                e.bind_all(given) if isinstance(e, ParameterExpression) else e for e in gate.params
            )
            matrices.append(self._bound(gate, tuple(map(float, angles))))
        return np.array(matrices)[rows]

    def _bound(self, gate: Instruction, angles: tuple[float, ...]) -> np.ndarray:
        if (key := (gate.name, angles)) not in self._gates:
            unitary = Operator(gate.base_class(*angles)).data
            if gate.num_qubits == 1:
                turned = unitary @ _PAULIS @ unitary.conj().T
                self._gates[key] = np.einsum("pij,qji->pq", _PAULIS, turned).real / 2
            else:
                self._gates[key] = PTM(Operator(unitary)).data.real
        return self._gates[key]

    def _reader(self, qubit: int) -> np.ndarray:
        """From a qubit's four Pauli values to the probabilities of reading 0 and 1."""
        error = readout_error(self._noise, qubit)
        confusion = np.eye(2) if error is None else error.probabilities.T
        if self._twirl_readout:
            confusion = (confusion + confusion[::-1, ::-1]) / 2
        return confusion @ _FROM_PAULIS


def _evolved(blocks: list[tuple], row: int) -> tuple[np.ndarray, list[int]]:
    """The Pauli values after the blocks, from |0…0⟩, and the qubit of each axis.

    A qubit gets its axis only when a two-qubit gate first reaches it.
    """
    state = np.ones(())
    axes: list[int] = []
    for (first, second), matrix, *before in blocks:
        a, b = (part[row % len(part)] for part in before)
        for qubit in sorted({first, second} - set(axes)):
            state, axes = np.multiply.outer(_ZERO, state), [qubit, *axes]
        order = [second, first, *(qubit for qubit in axes if qubit not in (first, second))]
        moved = state.transpose([axes.index(qubit) for qubit in order]).reshape(16, -1)
        whole = matrix @ (b[:, None, :, None] * a[None, :, None, :]).reshape(16, 16)
        state, axes = (whole @ moved).reshape((4,) * len(order)), order
    return state, axes


def _read(state: np.ndarray, readers: list[np.ndarray], rows: int) -> np.ndarray:
    """Rows × outcomes, from `state` (outcomes so far × the Pauli values of the qubits left) and
    each of those qubits' rows × 2 × 4. Rows that read a qubit alike share that step."""
    if not readers:
        return np.tile(state.ravel(), (rows, 1))
    kinds: dict[bytes, list[int]] = {}
    for row, reader in enumerate(readers[0]):
        kinds.setdefault(reader.tobytes(), []).append(row)
    found = np.empty((rows, len(state) << len(readers)))
    for alike in kinds.values():
        rest = (readers[0][alike[0]] @ state.reshape(len(state), 4, -1)).reshape(2 * len(state), -1)
        found[alike] = _read(rest, [each[alike] for each in readers[1:]], len(alike))
    return found
