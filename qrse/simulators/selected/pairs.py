"""A Hamiltonian as one matrix between pairs of spin orbitals.

For N electrons a†_p a_r = Σ_q a†_p a†_q a_q a_r / (N − 1), so the one-electron terms join the rest:

    H = constant + Σ_{p<q} Σ_{r<s} V[pq, rs] a†_p a†_q a_s a_r
"""

from functools import cached_property
from typing import Any

import numpy as np

from qrse.chemistry.integrals import Integrals
from qrse.operators.bits import kernel, lowest
from qrse.operators.lanes import aligned, padded


class SpinOrbitalPairs:
    """The pairs p < q, numbered so that those of like spins and symmetry stand together.

    The orbitals' symmetry `labels` only keep V's non-zero elements close. Any labels are right.
    """

    def __init__(self, labels: np.ndarray) -> None:
        n = self.orbitals = len(labels)
        p, q = np.triu_indices(2 * n, 1)
        order = np.lexsort((labels[p % n] ^ labels[q % n], p // n + q // n))
        self.first, self.second = p[order], q[order]
        self.numbers = np.zeros((2 * n, 2 * n), np.uint16)
        """Of the pair {p, q}, in either order."""
        self.numbers[self.first, self.second] = np.arange(len(p))
        self.numbers += self.numbers.T.copy()

    def __len__(self) -> int:
        return len(self.first)

    def element(self, matrix: np.ndarray, p: Any, q: Any, r: Any, s: Any) -> np.ndarray:
        """A `matrix` over the pairs as the coefficient of a†_p a†_q a_s a_r, for any indices."""
        return np.sign(q - p) * np.sign(s - r) * matrix[self.numbers[p, q], self.numbers[r, s]]

    def with_spectators(self, matrix: np.ndarray) -> np.ndarray:
        """The coefficient of a†_p a†_q a_q a_r at [p, r, q]."""
        p, r, q = np.ix_(*[np.arange(2 * self.orbitals)] * 3)
        return self.element(matrix, p, q, r, q)


class PairHamiltonian:
    """V for so many `electrons`, at least two. Its diagonal is kept apart, as `energies`."""

    def __init__(self, integrals: Integrals, pairs: SpinOrbitalPairs, electrons: int) -> None:
        self.integrals, self.pairs, self.electrons = integrals, pairs, electrons
        count, n, blocks = len(pairs), integrals.size, integrals.spin_blocks
        width = padded(count, 1) + padded(1, 4)
        self.matrix = aligned(count * width).reshape(count, width)
        """(pairs, more than pairs): rows begin on cache lines, and may be read past their ends."""
        spins, unit = pairs.first // n + pairs.second // n, np.eye(n) / (electrons - 1)
        for kind, two in enumerate(blocks[2:]):  # αα, αβ, ββ
            whole = two + np.multiply.outer(blocks[kind >> 1], unit)
            whole += np.multiply.outer(unit, blocks[min(kind, 1)])
            (own,) = np.nonzero(spins == kind)
            r, s = pairs.first[own] % n, pairs.second[own] % n
            p, q = r[:, None], s[:, None]
            exchange = 0.0 if kind == 1 else whole[p, s, q, r]
            self.matrix[np.ix_(own, own)] = whole[p, r, q, s] - exchange
        self.pair_energies = self.matrix.diagonal()[pairs.numbers] * (1 - np.eye(2 * n))
        """(qubits, qubits): V[pq, pq]."""
        self.matrix[np.diag_indices(count)] = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return PairHamiltonian, (self.integrals, self.pairs, self.electrons)

    def energies(self, masks: np.ndarray) -> np.ndarray:
        """⟨D|H|D⟩ for each determinant, without the constant."""
        return _energies(self.pair_energies, masks)

    @cached_property
    def singles(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms [p, r, q] of the move r → p, to be summed over the filled q, and a bound."""
        terms = np.ascontiguousarray(self.pairs.with_spectators(self.matrix))
        return terms, np.abs(terms).sum(axis=2)

    @cached_property
    def doubles(self) -> tuple[np.ndarray, np.ndarray]:
        """For each pair, the masks of the pairs that it can move to and V, by falling |V|."""
        masks = 1 << self.pairs.first | 1 << self.pairs.second
        elements = self.matrix[:, : len(masks)] * (masks[:, None] & masks == 0)
        order = np.argsort(-np.abs(elements), axis=1, kind="stable")
        order = order[:, : np.count_nonzero(elements, axis=1).max()]
        return np.ascontiguousarray(masks[order]), np.ascontiguousarray(
            np.take_along_axis(elements, order, 1)
        )


@kernel
def _energies(pair_energies: np.ndarray, masks: np.ndarray) -> np.ndarray:
    energies, filled = np.empty(len(masks)), np.empty(64, np.uint32)
    for position in range(len(masks)):
        rest, count, total = masks[position], 0, 0.0
        while rest:
            filled[count], rest, own = lowest(rest), rest & (rest - 1), 0.0
            for other in range(count):
                own += pair_energies[filled[count], filled[other]]
            count, total = count + 1, total + own
        energies[position] = total
    return energies
