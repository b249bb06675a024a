"""Selected CI: the determinants that matter most to a Hamiltonian's lowest state.

Candidates come from the heat-bath rule of Holmes, Tubman and Umrigar, which follows only the
couplings with |H_ai c_i| over a threshold. They are ranked by their second-order energies.
"""

from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from pyscf import lib

from qrse.machine import spread
from qrse.operators.bits import between, kernel, lowest, sign
from qrse.simulators.arrays import with_room
from qrse.simulators.selected.connections import Connections
from qrse.simulators.selected.pairs import PairHamiltonian
from qrse.simulators.selected.space import DeterminantSpace, HashTable, heaviest, slot_of, summed

_CANDIDATES = 2.0
"""For each free place. More give a better choice, for a longer search."""
_FINER = 2.5
"""By this the threshold falls, until there are that many."""
_COUPLINGS = 20
"""For each free place. Where the block is nearly used up, more would only repeat the candidates."""
_LEAST_THRESHOLD = 1e-13
_CHUNKS, _LEAST_CHUNK = 16, 2000


class SelectedState:
    """The lowest state among the determinants `masks`, found from the `guess` for its amplitudes.

    The next search starts below `threshold`.
    """

    def __init__(
        self, hamiltonian: PairHamiltonian, masks: np.ndarray, guess: np.ndarray, threshold: float
    ) -> None:
        self.hamiltonian, self._threshold = hamiltonian, threshold
        connections, diagonal = (
            Connections(masks, hamiltonian.pairs, True),
            hamiltonian.energies(masks),
        )
        _, (energy,), (vector,) = lib.davidson1(
            lambda vectors: [connections.image(hamiltonian, v) + diagonal * v for v in vectors],
            [guess / np.linalg.norm(guess)],
            lambda residual, energy, _: residual / np.maximum(diagonal - energy, 1e-3),
            tol=1e-6,
            max_memory=np.inf,
            verbose=0,
        )
        self.energy = float(energy)
        """Without the Hamiltonian's constant."""
        order = np.argsort(-(vector**2), kind="stable")
        self.amplitudes, self.diagonal = vector[order], diagonal[order]
        self.space = DeterminantSpace(
            2 * hamiltonian.pairs.orbitals, masks[order], self.amplitudes**2
        )
        self.connections = connections
        connections.reorder(order)

    @staticmethod
    def of_determinant(hamiltonian: PairHamiltonian, determinant: int) -> "SelectedState":
        largest = float(np.abs(hamiltonian.matrix).max())
        return SelectedState(hamiltonian, np.array([determinant]), np.ones(1), largest)

    def image(self, state: np.ndarray) -> np.ndarray:
        """H·ψ within the space, without the constant."""
        return self.connections.image(self.hamiltonian, state) + self.diagonal * state

    @cached_property
    def excitation_energy(self) -> float:
        """How far the lighter half of the determinants lies above the state, on average."""
        return max(0.0, float(self.diagonal[len(self.diagonal) // 2 :].mean()) - self.energy)

    def grown(self, size: int) -> "SelectedState":
        """With the most promising determinants added, up to that `size`."""
        space, threshold = self.space, self._threshold
        room, chunks = size - len(space), min(_CHUNKS, 1 + len(space) // _LEAST_CHUNK)
        # The heaviest determinants have the most candidates, so their chunks are the shortest.
        edges = np.unique((len(space) * np.linspace(0, 1, chunks + 1) ** 2).astype(int)).tolist()
        search = _CandidateSearch(self.hamiltonian, space, self.amplitudes)
        while True:
            threshold /= _FINER
            found = list(spread(partial(search, threshold), list(pairwise(edges)), "selecting"))
            followed, (masks, couplings) = sum(len(part[0]) for part in found), summed(found)
            enough = len(masks) >= _CANDIDATES * room or followed > _COUPLINGS * (room + 10_000)
            if enough or threshold < _LEAST_THRESHOLD:
                break
        if not len(masks):
            return self
        half_gaps = np.abs(self.hamiltonian.energies(masks) - self.energy) / 2
        reach = half_gaps + np.hypot(half_gaps, couplings) + _LEAST_THRESHOLD
        amplitudes = -couplings / reach  # of a two-level problem, which stay finite
        taken = heaviest(-amplitudes * couplings, room)
        masks, guess = (
            np.append(space.masks, masks[taken]),
            np.append(self.amplitudes, amplitudes[taken]),
        )
        grown = SelectedState(
            self.hamiltonian, masks, guess, float(np.median(np.abs(couplings[taken])))
        )
        # Each round reaches only two electrons further, so a small problem may need several.
        return grown.grown(size) if 1.1 * len(space) < len(masks) < size else grown


class _CandidateSearch:
    """Call it with a threshold and a stretch of the space, for their couplings to the outside."""

    def __init__(
        self, hamiltonian: PairHamiltonian, space: DeterminantSpace, amplitudes: np.ndarray
    ) -> None:
        self._hamiltonian, self._space, self._amplitudes = hamiltonian, space, amplitudes

    def __call__(self, threshold: float, stretch: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        hamiltonian, own = self._hamiltonian, slice(*stretch)
        state = (self._space.masks[own], self._amplitudes[own], self._space.table)
        doubles = (hamiltonian.pairs.numbers, *hamiltonian.doubles)
        return _candidates(*state, *doubles, *hamiltonian.singles, threshold)


@kernel
def _candidates(
    masks: np.ndarray,
    amplitudes: np.ndarray,
    table: HashTable,
    numbers: np.ndarray,
    targets: np.ndarray,
    elements: np.ndarray,
    singles: np.ndarray,
    bounds: np.ndarray,
    threshold: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Each determinant a outside the `table` with each H_ai c_i over the `threshold`."""
    outside, couplings, count = np.empty(0, np.int64), np.empty(0), 0
    qubits, filled, electrons = len(numbers), np.empty(64, np.int64), 0
    for position in range(len(masks)):
        mask, amplitude = masks[position], amplitudes[position]
        rest, electrons = mask, 0
        while rest:
            filled[electrons], rest = lowest(rest), rest & (rest - 1)
            electrons += 1
        room = count + electrons * (qubits + electrons * targets.shape[1])
        outside, couplings = with_room(outside, room), with_room(couplings, room)
        least = threshold / abs(amplitude)
        for k in range(electrons):
            i = filled[k]
            for a in range(qubits):
                if bounds[a, i] > least and not mask >> a & 1:
                    element, moved = 0.0, 1 << i | 1 << a
                    for spectator in range(electrons):
                        element += singles[a, i, filled[spectator]]
                    if abs(element) > least and not table.masks[slot_of(table, mask ^ moved)]:
                        outside[count] = mask ^ moved
                        couplings[count] = amplitude * element * sign(mask & between(moved))
                        count += 1
            for other in range(k):
                pair, source = numbers[filled[other], i], 1 << i | 1 << filled[other]
                left, factor = mask ^ source, amplitude * sign(mask & between(source))
                for rank in range(targets.shape[1]):
                    element, target = elements[pair, rank], targets[pair, rank]
                    if abs(element) <= least:
                        break
                    if not (target & mask or table.masks[slot_of(table, left | target)]):
                        outside[count] = left | target
                        couplings[count] = factor * element * sign(left & between(target))
                        count += 1
    return outside[:count], couplings[:count]
