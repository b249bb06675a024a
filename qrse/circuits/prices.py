"""Quick estimates of tailored gates' CNOTs, for weighing a whole pool or every possible removal.

They follow the counts of `tailored_gate`, and guess what neighbouring frames will cancel. Reported
counts are never estimates.
"""

from typing import NamedTuple

import numpy as np

from qrse.circuits import reachable
from qrse.circuits.ansatz import Ansatz
from qrse.operators.bits import kernel, popcount
from qrse.operators.excitations import Generators

_CANCELLED = 1.5
"""CNOTs saved, on average, for two qubits that were last used together in a double."""


class GateCounts(NamedTuple):
    """One value for each generator of a pool, if it were appended to an ansatz."""

    gates: np.ndarray
    """Infinite for a generator that cannot act on any reachable determinant."""
    layers: np.ndarray
    """How much deeper the circuit would get."""
    gaps: np.ndarray
    """The qubits between its own, on a line of orbitals with α and β side by side."""


@kernel
def _price(determinants: np.ndarray, generator: np.ndarray, last: np.ndarray) -> float:
    """`last[q]` is the mask of the last operator on qubit q, or 0 if it is untouched."""
    flips, controls, string = generator[0] | generator[1], 2 if generator[3] else 3, generator[2]
    if len(determinants):
        active = reachable.active_part(determinants, generator)
        if not len(active):
            return np.inf
        controls = reachable.control_sets(determinants, active, generator).shape[1]
        string = reachable.shortest_string(active, generator)
    fresh, paired, shared = False, 0, 0
    for qubit in range(len(last)):
        if flips >> qubit & 1:
            fresh |= last[qubit] == 0
            for other in range(qubit):
                both = 1 << qubit | 1 << other
                together = last[other] == last[qubit] and popcount(last[qubit]) == 4
                if together and flips & both == both and not paired & both:
                    paired, shared = paired | both, shared + 1
    signs = popcount(string) * (1 if fresh else 2)
    if popcount(flips) == 2:
        return (1.0 if fresh and controls == 0 else 2.0) + signs
    if fresh:
        return 2.0 + (1 << controls) + signs - _CANCELLED * shared / 3
    return (6.0, 6.0, 9.0, 13.0)[controls] + signs - _CANCELLED * shared


@kernel
def _finish(flips: int, price: float, layers: np.ndarray) -> float:
    """The layer in which a gate ends. Two of a double's CNOTs run beside others."""
    start = 0.0
    for qubit in range(len(layers)):
        if flips >> qubit & 1:
            start = max(start, layers[qubit])
    return start + (price - 2 if price > 5 else price)


@kernel
def _walk(
    qubits: int, reference: int, operators: np.ndarray, pool: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The price of `operators`, shape (n, 5), and the gates and layers for `pool`, (m, 5)."""
    determinants, total = np.array([reference]), 0.0
    last, layers = np.zeros(qubits, dtype=np.int64), np.zeros(qubits)
    for generator in operators:
        price, flips = _price(determinants, generator, last), generator[0] | generator[1]
        if price < np.inf:
            total, finish = total + price, _finish(flips, price, layers)
            determinants = reachable.after(determinants, generator)
            for qubit in range(qubits):
                if flips >> qubit & 1:
                    last[qubit], layers[qubit] = flips, finish
    gates, deeper = np.empty(len(pool)), np.empty(len(pool))
    for row in range(len(pool)):
        gates[row] = _price(determinants, pool[row], last)
        finish = _finish(pool[row, 0] | pool[row, 1], gates[row], layers)
        deeper[row] = max(0.0, finish - layers.max())
    return total, gates, deeper


def estimated_gates(ansatz: Ansatz) -> float:
    masks = ansatz.generators.masks
    return _walk(2 * ansatz.orbitals, ansatz.reference_mask, masks, masks[:0])[0]


def idle_operators(ansatz: Ansatz) -> np.ndarray:
    """The positions of the operators that cannot act at any angles."""
    determinants, idle = np.array([ansatz.reference_mask]), []
    for generator in ansatz.generators.masks:
        idle.append(len(determinants) and not len(reachable.active_part(determinants, generator)))
        determinants = reachable.after(determinants, generator)
    return np.flatnonzero(idle)


def prices_of(ansatz: Ansatz, pool: Generators) -> GateCounts:
    size, operators = ansatz.orbitals, ansatz.generators.masks
    _, gates, layers = _walk(2 * size, ansatz.reference_mask, operators, pool.masks)
    flips = pool.masks[:, 0] | pool.masks[:, 1]
    on_line = np.arange(2 * size) // 2 + np.arange(2 * size) % 2 * size
    used = flips[:, None] >> on_line & 1
    span = 2 * size - used.argmax(axis=1) - used[:, ::-1].argmax(axis=1)
    return GateCounts(gates, layers, span - used.sum(axis=1))
