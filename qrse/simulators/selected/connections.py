"""Which determinants of a space H connects, found through their *remnants*.

A remnant K is what is left of a determinant without two of its electrons: |D⟩ = ± a†_p a†_q |K⟩.
Two determinants are connected exactly if they share a remnant, so with x[K, pq] = ± ψ[D]

    (Hψ)[D] = Σ_K ± Σ_rs V[pq, rs] x[K, rs]        ⟨φ|a†_p a†_q a_s a_r|ψ⟩ = Σ_K y[K, pq] x[K, rs]

This is Harrison and Zarrabian's resolution into states of N − 2 electrons, on any set of
determinants. It stores no matrix element, and serves every Hamiltonian and the density matrices.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from qrse.machine import in_threads, spread
from qrse.operators.bits import between, kernel, lowest, sign, vectorised
from qrse.operators.lanes import LANES
from qrse.simulators.sector.dense import MARGIN, combine_rows
from qrse.simulators.selected.pairs import PairHamiltonian, SpinOrbitalPairs

_LEAST_CHUNK, _CHUNK_A_DETERMINANT = 200_000, 4
"""The members in a task. Each task returns a whole vector, so more tasks cost more sums."""
_WORTH_A_CLUSTER = 50_000_000
"""From so many members on, one H·ψ takes longer than sending its vectors to other machines."""


class Remnants(NamedTuple):
    """Some remnants that determinants share. A *member* is one determinant of one remnant."""

    first: np.ndarray
    """Where each remnant's members begin, and last their number."""
    determinants: np.ndarray
    pairs: np.ndarray
    signs: np.ndarray


class _Holes(NamedTuple):
    """The ways to take a number of electrons out of each distinct string of one spin."""

    removed: np.ndarray
    left: np.ndarray
    """Both (strings, ways): the mask of the electrons, and a number for the string that is left."""

    @staticmethod
    def of(strings: np.ndarray, count: int) -> "_Holes":
        electrons, rest = [], strings
        while rest[0]:
            electrons.append(rest & -rest)
            rest = rest & (rest - 1)
        ways = [sum(chosen, 0 * strings) for chosen in combinations(electrons, count)]
        removed = np.array(ways, np.int64).reshape(-1, len(strings)).T.copy()
        left = np.unique(strings[:, None] ^ removed, return_inverse=True)[1]
        return _Holes(removed, left.reshape(removed.shape).astype(np.uint32))


class Connections:
    """The remnants of the determinants `masks`, in chunks that depend on those alone.

    Unless they are `lasting`, a chunk is found anew each time, and takes no memory in between.
    """

    def __init__(self, masks: np.ndarray, pairs: SpinOrbitalPairs, lasting: bool) -> None:
        self.masks, self.pairs, self._lasting, n = masks, pairs, lasting, pairs.orbitals
        alpha, beta = masks & ((1 << n) - 1), masks >> n
        self._order = np.argsort(alpha << n | beta)  # a remnant's members then lie in a few rows
        rows, row_first = np.unique(alpha[self._order], return_index=True)
        strings, columns = np.unique(beta[self._order], return_inverse=True)
        self._rows = masks[self._order], np.append(row_first, len(masks)), columns
        self._spins: list[tuple[np.ndarray, ...]] = []
        self._chunks: list[tuple[int, int, int]] = []
        self._found: dict[tuple[int, int, int], Remnants] = {}
        self._members, size = 0, max(_LEAST_CHUNK, _CHUNK_A_DETERMINANT * len(masks))
        for from_beta in range(3):
            up, down = _Holes.of(rows, 2 - from_beta), _Holes.of(strings, from_beta)
            if not (up.left.size and down.left.size):
                continue
            order = np.argsort(up.left, axis=None, kind="stable")
            row, counts = order // up.left.shape[1], np.bincount(up.left.ravel())
            first = np.append(0, np.cumsum(counts))
            members = np.append(0, np.cumsum(np.diff(self._rows[1])[row]))[first]
            members *= down.left.shape[1]
            cuts = np.linspace(0, members[-1], 2 + members[-1] // size)
            edges = np.unique(np.searchsorted(members, cuts)).tolist()
            self._chunks += [(len(self._spins), *edge) for edge in pairwise(edges)]
            removed = up.removed.ravel()[order]
            self._spins.append((members, first, row, removed, down.left, down.removed << n))
            self._members += int(members[-1])

    def __reduce__(self) -> tuple[Any, ...]:
        return Connections, (self.masks, self.pairs, self._lasting)

    def reorder(self, order: np.ndarray) -> None:
        """From now on, vectors are over the determinants `masks[order]`."""
        self.masks, self._order = self.masks[order], np.argsort(order)[self._order]

    def remnants(self, chunk: tuple[int, int, int]) -> Remnants:
        if (found := self._found.get(chunk)) is None:
            (members, first, *tables), start, stop = self._spins[chunk[0]], *chunk[1:]
            room, first = members[stop] - members[start], first[start : stop + 1]
            found = Remnants(*_shared(*self._rows, first, *tables, self.pairs.numbers, room))
            if self._lasting:
                found = self._found[chunk] = _by_size(found)
        return found

    def image(self, hamiltonian: PairHamiltonian, state: np.ndarray) -> np.ndarray:
        """H·ψ within the space, without H's diagonal."""
        far = self._members >= _WORTH_A_CLUSTER or not self._lasting
        task, image = partial(_image_task, self, hamiltonian), np.empty(len(state))
        image[self._order] = self._total(task, (state,), "energy", spread if far else in_threads)
        return image

    def transition(self, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        """⟨bra|a†_p a†_q a_s a_r|ket⟩ at [pq, rs], with 0 on the diagonal."""
        return self._total(partial(_transition_task, self), (bra, ket), "density matrices", spread)

    def _total(
        self, task: Callable[[Any], Any], vectors: tuple[np.ndarray, ...], activity: str, run: Any
    ) -> np.ndarray:
        by_rows = [vector[self._order] for vector in vectors]
        items = [(chunk, *by_rows) for chunk in self._chunks]
        parts = iter(run(task, items, activity))
        total = np.array(next(parts))
        for part in parts:
            total += part
        return total


def _image_task(connections: Connections, hamiltonian: PairHamiltonian, item: Any) -> np.ndarray:
    chunk, state = item
    return _image(connections.remnants(chunk), hamiltonian.matrix, state)


def _transition_task(connections: Connections, item: Any) -> np.ndarray:
    chunk, bra, ket = item
    matrix = np.zeros((len(connections.pairs),) * 2)
    _add_transition(connections.remnants(chunk), bra, ket, matrix)
    return matrix


@kernel
def _shared(
    masks: np.ndarray,
    row_first: np.ndarray,
    columns: np.ndarray,
    alpha_first: np.ndarray,
    alpha_rows: np.ndarray,
    alpha_removed: np.ndarray,
    beta_left: np.ndarray,
    beta_removed: np.ndarray,
    numbers: np.ndarray,
    room: int,
) -> tuple[np.ndarray, ...]:
    """For each α remnant in turn, a counting sort of its rows' members by their β remnants."""
    first, determinants = np.zeros(room // 2 + 1, np.uint32), np.empty(room + 1, np.uint32)
    pairs, signs = np.empty(room + 1, np.uint16), np.empty(room + 1, np.int8)
    counts = np.zeros(beta_left.max() + 1, np.uint32)
    seen, remnants = np.empty(len(counts) + 1, np.uint32), 0
    for alpha in range(len(alpha_first) - 1):
        distinct = 0
        for way in range(alpha_first[alpha], alpha_first[alpha + 1]):
            for own in range(row_first[alpha_rows[way]], row_first[alpha_rows[way] + 1]):
                for k in range(beta_left.shape[1]):
                    left = seen[distinct] = beta_left[columns[own], k]
                    distinct += counts[left] == 0
                    counts[left] += 1
        for left in seen[:distinct]:  # from here on, `counts` holds the next free places
            if counts[left] == 1:
                counts[left] = room
            else:
                first[remnants + 1], counts[left] = first[remnants] + counts[left], first[remnants]
                remnants += 1
        for way in range(alpha_first[alpha], alpha_first[alpha + 1]):
            for own in range(row_first[alpha_rows[way]], row_first[alpha_rows[way] + 1]):
                for k in range(beta_left.shape[1]):
                    left = beta_left[columns[own], k]
                    removed, at = alpha_removed[way] | beta_removed[columns[own], k], counts[left]
                    determinants[at], counts[left] = own, at + 1
                    pairs[at] = numbers[lowest(removed), lowest(removed & (removed - 1))]
                    signs[at] = sign(masks[own] & between(removed))
        for left in seen[:distinct]:
            counts[left] = 0
    return first[: remnants + 1], determinants, pairs, signs


def _by_size(remnants: Remnants) -> Remnants:
    """The remnants in order of their size, so that the processor foresees their loops' ends."""
    sizes = np.minimum(np.diff(remnants.first), 255).astype(np.uint8)
    return Remnants(*_in_order(remnants, np.argsort(sizes, kind="stable")))


@kernel
def _in_order(remnants: Remnants, order: np.ndarray) -> tuple[np.ndarray, ...]:
    first, members, at = remnants.first.copy(), remnants.first[-1], 0
    determinants, pairs = np.empty(members, np.uint32), np.empty(members, np.uint16)
    signs = np.empty(members, np.int8)
    for new in range(len(order)):
        first[new] = at
        for k in range(remnants.first[order[new]], remnants.first[order[new] + 1]):
            determinants[at], pairs[at] = remnants.determinants[k], remnants.pairs[k]
            signs[at], at = remnants.signs[k], at + 1
    return first, determinants, pairs, signs


@vectorised
def _image(remnants: Remnants, matrix: np.ndarray, state: np.ndarray) -> np.ndarray:
    first, determinants, pairs, signs = remnants
    image, width = np.zeros(len(state)), matrix.shape[1]
    x, y = np.empty(width), np.empty(width)
    for remnant in range(len(first) - 1):
        begin, size = np.uint64(first[remnant]), np.uint64(first[remnant + 1] - first[remnant])
        low, high = width, 0
        for i in range(size):
            x[i] = signs[begin + i] * state[determinants[begin + i]]
            low, high = min(low, pairs[begin + i]), max(high, pairs[begin + i])
        if LANES * np.int64(size) > high - low + MARGIN:  # whole stretches of V's rows are faster
            own = pairs[begin : begin + size]
            for column in range(low & -LANES, high + 1, MARGIN):
                combine_rows(matrix, column, width, own, x, y, column)
            for i in range(size):
                image[determinants[begin + i]] += signs[begin + i] * y[pairs[begin + i]]
            continue
        for i in range(size):
            row, total, own_amplitude = pairs[begin + i], 0.0, x[i]
            for j in range(i):
                element = matrix[row, pairs[begin + j]]
                total += element * x[j]
                y[j] += element * own_amplitude
            y[i] = total
        for i in range(size):
            image[determinants[begin + i]] += signs[begin + i] * y[i]
    return image


@kernel
def _add_transition(
    remnants: Remnants, bra: np.ndarray, ket: np.ndarray, matrix: np.ndarray
) -> None:
    first, determinants, pairs, signs = remnants
    x = np.empty(len(matrix))
    for remnant in range(len(first) - 1):
        begin, size = np.uint64(first[remnant]), np.uint64(first[remnant + 1] - first[remnant])
        for j in range(size):
            x[j] = signs[begin + j] * ket[determinants[begin + j]]
        for i in range(size):
            row, amplitude = pairs[begin + i], signs[begin + i] * bra[determinants[begin + i]]
            for j in range(size):
                matrix[row, pairs[begin + j]] += amplitude * x[j]
    for pair in range(len(matrix)):
        matrix[pair, pair] = 0.0
