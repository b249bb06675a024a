"""Counts drawn from Aer's state vector, as a device with perfect gates would give them."""

from collections.abc import Iterable

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.cliffords import CX, H
from qrse.measurement.probes import Probe, circuits_of
from qrse.operators.bits import kernel
from qrse.simulators.aer import states


class Statevectors:
    """Simulates the probes' states. Rounds of shots on one state simulate it once."""

    _last: tuple[Ansatz, bytes, np.ndarray] | None = None

    def of(
        self, ansatz: Ansatz, probes: list[Probe]
    ) -> Iterable[tuple[tuple[int, int], np.ndarray]]:
        """Each state, under the number of its probe and of its row of angles."""
        alone = len(probes) == len(probes[0].angles) == 1 and probes[0].appended is None
        key = ansatz, probes[0].angles.tobytes()
        if alone and self._last is not None and self._last[:2] == key:
            return [((0, 0), self._last[2])]
        wanted = {
            (number, row): path
            for number, circuit in enumerate(circuits_of(ansatz, probes, compact=True))
            for row, path in enumerate(states.paths(circuit, probes[number].angles))
        }
        simulated = states.simulate(2 * ansatz.orbitals, wanted)
        if not alone:
            return simulated
        self._last = (*key, next(simulated)[1])
        return [((0, 0), self._last[2])]


@kernel
def _turn(state: np.ndarray, gates: np.ndarray) -> None:
    """Apply a basis change in place, but for a constant factor."""
    for gate in range(len(gates)):
        kind, bit, target = gates[gate, 0], 1 << gates[gate, 1], 1 << gates[gate, 2]
        for start in range(bit, len(state), 2 * bit):
            for k in range(start, start + bit):
                if kind == H:
                    state[k - bit], state[k] = state[k - bit] + state[k], state[k - bit] - state[k]
                elif kind != CX:
                    state[k] *= -1j
                elif k & target:
                    state[k], state[k - target] = state[k - target], state[k]


@kernel
def _counts(state: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """One multinomial draw: from the last outcome down, each is binomial in the shots left."""
    shares = state.real**2 + state.imag**2
    counts, below = np.zeros(len(state), dtype=np.int64), np.cumsum(shares)
    for k in range(len(state) - 1, -1, -1):
        if shots and shares[k] > 1e-24 * below[-1]:
            last = shares[k] >= (1 - 1e-15) * below[k]
            counts[k] = shots if last else rng.binomial(shots, shares[k] / below[k])
            shots -= counts[k]
    return counts


@kernel
def counted(
    state: np.ndarray,
    gate_start: np.ndarray,
    gates: np.ndarray,
    shots: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Read the state `shots[b]` times after each basis b's stretch of `gates`.

    Returns each basis's stretch of the outcomes that were seen, those, and their counts.
    """
    start = np.zeros(len(shots) + 1, dtype=np.int64)
    outcomes, counts = np.empty((2, np.minimum(shots, len(state)).sum()), dtype=np.int64)
    for basis in range(len(shots)):
        turned = state.copy()
        _turn(turned, gates[gate_start[basis] : gate_start[basis + 1]])
        drawn = _counts(turned, shots[basis], rng)
        seen = np.flatnonzero(drawn)
        start[basis + 1] = start[basis] + len(seen)
        outcomes[start[basis] : start[basis + 1]] = seen
        counts[start[basis] : start[basis + 1]] = drawn[seen]
    return start, outcomes, counts
