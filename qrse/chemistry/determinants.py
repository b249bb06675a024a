"""Matrix elements between determinants, by the Slater–Condon rules, for every kind of integrals.

A determinant is a bit mask over the spin orbitals: the n α ones, then the n β ones.
"""

from collections.abc import Sequence

import numpy as np

from qrse.chemistry.integrals import Integrals, Occupation

Superposition = tuple[tuple[int, float], ...]
"""Determinants with their coefficients."""


def determinant_mask(occupied: Occupation, orbitals: int) -> int:
    return sum(1 << (p + spin * orbitals) for spin in (0, 1) for p in occupied[spin])


def occupation_of(mask: int, orbitals: int) -> Occupation:
    alpha, beta = (
        tuple(p for p in range(orbitals) if mask >> (p + spin * orbitals) & 1) for spin in (0, 1)
    )
    return alpha, beta


def lowest_mode(masks: np.ndarray) -> np.ndarray:
    """The position of each mask's lowest bit."""
    return np.bitwise_count((masks & -masks) - 1).astype(np.int64)


def _hop_signs(masks: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The sign of a†_target a_source: −1 for each electron that it passes."""
    between = (1 << np.maximum(source, target)) - (2 << np.minimum(source, target))
    return 1.0 - 2.0 * (np.bitwise_count(masks & between) & 1)


class SlaterCondon:
    """⟨bra|H|ket⟩ with its constant, for determinants of equal Nα and Nβ."""

    def __init__(self, integrals: Integrals) -> None:
        self._size, self._constant = integrals.size, integrals.constant
        one_a, one_b, two_aa, two_ab, two_bb = integrals.spin_blocks
        # (pq|rs) as a matrix over the pairs pq. A pair of unlike spins has the last row, of zeros.
        n, spins = self._size, 1 + (integrals.kind == "unrestricted")
        aa, ab, bb = (two.reshape(n * n, n * n) for two in (two_aa, two_ab, two_bb))
        self._two = np.pad(np.block([[aa, ab], [ab.T, bb]]) if spins == 2 else aa, (0, 1))
        self._pairs = np.full((2 * n, 2 * n), -1)
        self._pairs[:n, :n] = np.arange(n * n).reshape(n, n)
        self._pairs[n:, n:] = self._pairs[:n, :n] + (spins - 1) * n * n
        self._one = np.kron(np.diag([1, 0]), one_a) + np.kron(np.diag([0, 1]), one_b)
        self._modes = np.arange(2 * self._size)
        a, i, k = np.ix_(self._modes, self._modes, self._modes)
        self._field = self._repulsion(a, i, k, k) - self._repulsion(a, k, k, i)

    def _repulsion(self, p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> np.ndarray:
        """(pq|rs) over spin orbitals."""
        return self._two[self._pairs[p, q], self._pairs[r, s]]

    def _filled(self, masks: np.ndarray) -> np.ndarray:
        return ((masks[:, None] >> self._modes) & 1).astype(float)

    def energies(self, masks: np.ndarray) -> np.ndarray:
        """⟨mask|H|mask⟩ = constant + Σ_i h_ii + ½ Σ_ik [(ii|kk) − (ik|ki)], over filled i and k."""
        filled, pairs = self._filled(masks), self._field[self._modes, self._modes]
        return self._constant + np.sum(filled * (self._one.diagonal() + filled @ pairs / 2), axis=1)

    def couplings(self, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
        """For pairs that differ by one or two electrons; both arrays have shape (pairs,).

        i → a gives ±(h_ai + Σ_k [(ai|kk) − (ak|ki)]), and ij → ab gives ±[(ai|bj) − (aj|bi)].
        """
        holes, particles = kets & ~bras, bras & ~kets
        i, a = lowest_mode(holes), lowest_mode(particles)
        values, single = _hop_signs(kets, i, a), np.bitwise_count(holes) == 1
        field = np.sum(self._field[a[single], i[single]] * self._filled(kets[single]), axis=1)
        values[single] *= self._one[a[single], i[single]] + field
        i, a, double = i[~single], a[~single], ~single
        j, b = lowest_mode(holes[double] ^ (1 << i)), lowest_mode(particles[double] ^ (1 << a))
        signs = _hop_signs(kets[double] ^ (1 << i) ^ (1 << a), j, b)
        values[double] *= signs * (self._repulsion(a, i, b, j) - self._repulsion(a, j, b, i))
        return values

    def matrix(self, masks: np.ndarray) -> np.ndarray:
        """H among distinct determinants, shape (len(masks), len(masks))."""
        rows, columns = np.nonzero(np.tril(np.bitwise_count(masks[:, None] ^ masks) <= 4, -1))
        matrix = np.diag(self.energies(masks))
        matrix[rows, columns] = matrix[columns, rows] = self.couplings(masks[rows], masks[columns])
        return matrix

    def among(self, states: Sequence[Superposition]) -> np.ndarray:
        """H among orthonormal states, shape (len(states), len(states))."""
        masks = sorted({mask for state in states for mask, _ in state})
        vectors = np.array([[row.get(mask, 0.0) for mask in masks] for row in map(dict, states)])
        return vectors @ self.matrix(np.array(masks)) @ vectors.T


def excited(masks: np.ndarray, orbitals: int) -> np.ndarray:
    """Every determinant one or two electrons away from each of `masks`, a row for each."""
    filled = (masks[:, None] >> np.arange(2 * orbitals)) & 1
    singles, doubles = [], []
    for spin in (0, 1):
        own = filled[:, spin * orbitals : (spin + 1) * orbitals]
        holes, particles = (
            1 << (np.nonzero(own == bit)[1].reshape(len(masks), -1) + spin * orbitals)
            for bit in (1, 0)
        )
        singles.append(_products(holes, particles))
        doubles.append(_products(_pairs(holes), _pairs(particles)))
    return masks[:, None] ^ np.hstack((*singles, *doubles, _products(*singles)))


def _pairs(bits: np.ndarray) -> np.ndarray:
    first, second = np.nonzero(np.arange(bits.shape[1])[:, None] < np.arange(bits.shape[1]))
    return bits[:, first] | bits[:, second]


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first[:, :, None] | second[:, None, :]).reshape(len(first), -1)


def determinant_labels(masks: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The XOR of the orbitals' symmetry `labels` over each determinant's electrons."""
    unpaired = masks ^ (masks >> len(labels))
    total = np.zeros_like(masks)
    for orbital, label in enumerate(labels):
        total ^= label * ((unpaired >> orbital) & 1)
    return total
