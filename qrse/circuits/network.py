"""The ansatz on its compact register, as CNOTs along given couplers and rotations of one qubit.

A CNOT only relabels basis states, so it changes which determinants the qubits stand for and nothing
else. The rotation about X^x Z^z is a plain `ry` whenever the labels make x = z = one qubit. The
circuit walks from one such labelling to the next and never goes back: no gate is undone, no qubit
is swapped, and the observable is projected onto the last labelling.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.register import Register
from qrse.circuits.rotations import Rotation, compact_rotations

Edges = tuple[tuple[int, int], ...]

SEARCHED_QUBITS = 10
"""The search keeps a table of 4^qubits distances. Wider circuits ignore the couplers."""
_WINDOW = 16
_DISCOUNT, _LOOKAHEAD, _ROTATION = 0.8, 0.2, 3.0


class Encoding(NamedTuple):
    """A circuit with the free angles theta[k], and what its qubits stand for at its end."""

    circuit: QuantumCircuit
    register: Register


def full_encoding(ansatz: Ansatz) -> Encoding:
    return Encoding(ansatz.circuit(), Register.full(2 * ansatz.orbitals))


def compact_encoding(ansatz: Ansatz, edges: Edges | None = None, beam: int = 256) -> Encoding:
    """`edges` are the pairs of qubits that may share a CNOT, by default all. `beam` is the number
    of partial circuits that the search keeps."""
    register, rotations = compact_rotations(ansatz)
    qubits = register.qubits
    if 1 < qubits <= SEARCHED_QUBITS:
        order, cnots = _searched(
            rotations, qubits, edges or tuple(combinations(range(qubits), 2)), beam
        )
    else:
        order, cnots = list(range(qubits)), _plain(rotations, qubits)
    return _replayed(register, rotations, order, cnots, len(ansatz))


def _codes(rotations: Sequence[Rotation], qubits: int, orders: np.ndarray) -> np.ndarray:
    """x and z of each rotation (orders × 2 × rotations), with qubit k moved to orders[:, k]."""
    masks = np.array([[r.x for r in rotations], [r.z for r in rotations]], dtype=np.int64)
    bits = masks[:, :, None] >> np.arange(qubits) & 1
    return np.einsum("srq,oq->osr", bits, 1 << orders)


def _after_cnot(
    codes: np.ndarray, control: np.ndarray, target: np.ndarray, qubits: int
) -> np.ndarray:
    """Rotations packed as x | z << qubits, relabelled: x_target ^= x_control, z_control ^=
    z_target."""
    x_bit, z_bit = codes >> control & 1, codes >> (qubits + target) & 1
    return codes ^ x_bit << target ^ z_bit << (qubits + control)


@lru_cache(maxsize=8)
def _distances(qubits: int, edges: Edges) -> np.ndarray:
    """For each packed rotation, the fewest CNOTs that make it a rotation of one qubit."""
    table = np.full(4**qubits, -1, dtype=np.int8)
    table[((1 << qubits) + 1) << np.arange(qubits)] = steps = 0
    while len(front := np.flatnonzero(table == steps)):
        steps += 1
        for control, target in np.array([*edges, *(edge[::-1] for edge in edges)]):
            reached = _after_cnot(front, control, target, qubits)
            table[reached[table[reached] < 0]] = steps
    return table


def _searched(
    rotations: list[Rotation], qubits: int, edges: Edges, beam: int
) -> tuple[list[int], list[tuple[int, int]]]:
    """A beam search, one CNOT a step. Returns each qubit's first place, and the CNOTs."""
    rng, table = np.random.default_rng(0), _distances(qubits, edges)
    moves = np.array([*edges, *(edge[::-1] for edge in edges)], dtype=np.int32)
    orders = np.unique(rng.random((4 * beam, qubits)).argsort(axis=1), axis=0)
    x, z = _codes(rotations, qubits, orders).transpose(1, 0, 2)
    codes = (x | z << qubits).astype(np.int32)
    positions = np.array([rotation.position for rotation in rotations])
    waiting = np.ones(codes.shape, dtype=bool)
    salt = rng.integers(2**40, size=2 * _WINDOW + 1)
    trail: list[tuple[np.ndarray, np.ndarray]] = []
    while True:
        ready = table[codes] == 0
        while True:  # a generator's rotations commute, but must all precede the next one's
            current = positions == positions[waiting.argmax(axis=1), None]
            if not (applied := waiting & current & ready).any():
                break
            waiting &= ~applied
        left = waiting.sum(axis=1)
        if not left.all():
            break
        ahead = np.argsort(~waiting, axis=1, kind="stable")[:, :_WINDOW]
        window, live, due = (np.take_along_axis(a, ahead, 1) for a in (codes, waiting, current))
        children = _after_cnot(window[:, None], moves[:, :1], moves[:, 1:], qubits)
        distances = table[children] * live[:, None]
        nearest = np.where((live & due)[:, None], distances, 127).min(axis=2)
        outlook = distances @ _DISCOUNT ** np.arange(ahead.shape[1])
        scores = (_ROTATION * left[:, None] + nearest + _LOOKAHEAD * outlook).ravel()
        scores[np.argmin(128 * left[:, None] + nearest)] = -1  # so that the search must end
        best = np.argsort(scores.round(9), kind="stable")[: 4 * beam]
        parents, chosen = np.divmod(best, len(moves))
        marks = children[parents, chosen] @ salt[: ahead.shape[1]] + left[parents] * salt[-1]
        kept = np.sort(np.unique(marks, return_index=True)[1])[:beam]
        parents, chosen = parents[kept], chosen[kept]
        codes = _after_cnot(codes[parents], moves[chosen, :1], moves[chosen, 1:], qubits)
        waiting = waiting[parents]
        trail.append((parents, chosen))
    state, cnots = int(left.argmin()), []
    for parents, chosen in reversed(trail):
        cnots.append(tuple(moves[chosen[state]].tolist()))
        state = parents[state]
    return orders[state].tolist(), cnots[::-1]


def _plain(rotations: list[Rotation], qubits: int) -> list[tuple[int, int]]:
    """CNOTs between any qubits: each rotation in turn is gathered onto one of its own."""
    x, z = _codes(rotations, qubits, np.arange(qubits)[None])[0]
    cnots: list[tuple[int, int]] = []
    for number in range(len(rotations)):
        pivot = int(x[number] & z[number]).bit_length() - 1
        for masks in (x, z):
            for qubit in range(qubits):
                if qubit != pivot and masks[number] >> qubit & 1:
                    control, target = (pivot, qubit) if masks is x else (qubit, pivot)
                    x ^= (x >> control & 1) << target
                    z ^= (z >> target & 1) << control
                    cnots.append((control, target))
    return cnots


def _replayed(
    register: Register,
    rotations: list[Rotation],
    order: list[int],
    cnots: list[tuple[int, int]],
    size: int,
) -> Encoding:
    qubits, theta = register.qubits, ParameterVector("theta", size)
    x, z = _codes(rotations, qubits, np.array([order], dtype=np.int64))[0]
    vectors = [register.vectors[order.index(place)] for place in range(qubits)]
    circuit, waiting = QuantumCircuit(qubits, name="ansatz"), list(range(len(rotations)))
    touched: set[int] = set()
    steps = iter(cnots)
    while waiting:
        position = rotations[waiting[0]].position
        due = [k for k in waiting[:8] if rotations[k].position == position]
        ready = [k for k in due if x[k] == z[k] and int(x[k]).bit_count() == 1]
        for k in ready:
            qubit = int(x[k]).bit_length() - 1
            circuit.ry(2 * rotations[k].weight * theta[position], qubit)
            touched.add(qubit)
            waiting.remove(k)
        if not ready:
            control, target = next(steps)
            x ^= (x >> control & 1) << target
            z ^= (z >> target & 1) << control
            vectors[control] ^= vectors[target]
            if control in touched:  # else it is still |0⟩
                circuit.cx(control, target)
                touched.add(target)
    return Encoding(circuit, Register(register.origin, tuple(vectors)))
