"""Real molecular integrals, of three kinds that differ in their symmetry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from qrse.errors import InputError

Occupation = tuple[tuple[int, ...], tuple[int, ...]]
"""The occupied α orbitals and the occupied β orbitals of a determinant, counted from 0."""

Kind = Literal["8-fold", "4-fold", "unrestricted"]

MAX_ORBITALS = 30
"""Spin orbitals are the bits of a signed 64-bit mask."""

ROUNDING = 1e-12
"""Integrals below this are rounding error where a symmetry demands zero."""

SAME = 1e-8
"""Integrals that differ by no more than this count as equal by symmetry."""


class SpinBlocks(NamedTuple):
    """h[p,q] of each spin, and (pq|rs) of each pair of spins; in `two_ab`, p and q are α.

    The methods read a `two_…` block only as `block[p, q, r, s]` with arrays of indices, so it may
    be a table that holds just the entries of a large file.
    """

    one_a: np.ndarray
    one_b: np.ndarray
    two_aa: Any
    two_ab: Any
    two_bb: Any

    def diagonal(self) -> tuple[np.ndarray, np.ndarray]:
        """h, shape (2n,), and V, shape (2n, 2n), over the α and then the β spin orbitals.

        A determinant with the occupations f has the energy h·f + ½ f·V·f, without the constant.
        V[p,q] is (pp|qq), less (pq|qp) if the spins are equal.
        """
        p, q = np.ogrid[: len(self.one_a), : len(self.one_a)]
        alpha, beta = (two[p, p, q, q] - two[p, q, q, p] for two in (self.two_aa, self.two_bb))
        mixed = self.two_ab[p, p, q, q]
        own = np.concatenate((self.one_a.diagonal(), self.one_b.diagonal()))
        return own, np.block([[alpha, mixed], [mixed.T, beta]])

    def determinant_energy(self, occupied: Occupation) -> float:
        """The energy of a determinant, without the constant."""
        own, repulsion = self.diagonal()
        filled = occupations(occupied, len(self.one_a))
        return float(filled @ own + filled @ repulsion @ filled / 2)

    def is_spin_free(self, p: np.ndarray, q: np.ndarray, r: np.ndarray, s: np.ndarray) -> bool:
        """Whether `one_a` and `two_ab` serve for all spins, judged at these indices.

        Between like spins only (pq|rs) − (ps|rq) acts, so only that has to agree.
        """
        mixed = self.two_ab[p, q, r, s]
        like = mixed - self.two_ab[p, s, r, q]
        differences = [self.one_a - self.one_b, mixed - self.two_ab[r, s, p, q]]
        differences += [t[p, q, r, s] - t[p, s, r, q] - like for t in (self.two_aa, self.two_bb)]
        return all(np.abs(difference).max(initial=0) <= SAME for difference in differences)

    def folded(
        self, constant: float, kind: Kind, core: Occupation, active: Occupation
    ) -> "Integrals":
        """The integrals of each spin's `active` orbitals in the field of the filled `core`.

        h'[p,q] = h[p,q] + Σ_c (pq|cc) − Σ_c (pc|cq), the last sum over the core of p's own spin.
        """
        ones = []
        for spin, (one, same) in enumerate(((self.one_a, self.two_aa), (self.one_b, self.two_bb))):
            p, q, own = np.ix_(active[spin], active[spin], core[spin])
            other = np.array(core[1 - spin], dtype=int)
            mixed = self.two_ab[(other, other, p, q) if spin else (p, q, other, other)]
            field = (same[p, q, own, own] - same[p, own, own, q]).sum(axis=2) + mixed.sum(axis=2)
            ones.append(one[np.ix_(active[spin], active[spin])] + field)
        constant += self.determinant_energy(core)
        a, b = active
        if kind != "unrestricted":
            return Integrals(constant, ones[0], self.two_aa[np.ix_(a, a, a, a)], kind)
        twos = (
            self.two_aa[np.ix_(a, a, a, a)],
            self.two_ab[np.ix_(a, a, b, b)],
            self.two_bb[np.ix_(b, b, b, b)],
        )
        return Integrals(constant, np.array(ones), np.array(twos), kind)


@dataclass(frozen=True, eq=False)
class Integrals:
    """H = constant + Σ h[p,q] a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ, in hartree.

    For n orbitals, `one` holds h and `two` holds (pq|rs), in chemists' order:

    - "8-fold": real orbitals. The shapes are (n, n) and (n, n, n, n), and
      (pq|rs) = (rs|pq) = (qp|rs).
    - "4-fold": complex orbitals with real integrals, such as plane waves. The shapes are the same,
      but only (pq|rs) = (rs|pq) = (qp|sr) holds.
    - "unrestricted": other real orbitals for each spin. The shapes are (2, n, n) for α and β, and
      (3, n, n, n, n) for αα, αβ and ββ, as PySCF takes them.
    """

    constant: float
    one: np.ndarray
    two: np.ndarray
    kind: Kind = "8-fold"

    @property
    def size(self) -> int:
        """The number of spatial orbitals."""
        return self.one.shape[-1]

    @property
    def spin_blocks(self) -> SpinBlocks:
        if self.kind == "unrestricted":
            return SpinBlocks(*self.one, *self.two)
        return SpinBlocks(self.one, self.one, self.two, self.two, self.two)

    @cached_property
    def packed(self) -> np.ndarray:
        """The constant, then the distinct one- and two-electron integrals: `packed_positions`."""
        one, two = _representatives(self.size, self.kind)
        return np.concatenate(([self.constant], self.one.take(one), self.two.take(two)))

    @classmethod
    def unpack(cls, size: int, packed: np.ndarray, kind: Kind = "8-fold") -> Self:
        one, two = packed_positions(size, kind)
        if packed.shape != (two.max() + 1,):
            raise ValueError(f"{len(packed)} {kind} integrals do not fit {size} orbitals")
        return cls(float(packed[0]), packed[one], packed[two], kind)

    def __add__(self, other: "Integrals") -> "Integrals":
        """The sum of two operators over the same orbitals, of the more general kind."""
        kinds = {self.kind, other.kind}
        if kinds == {"4-fold", "unrestricted"}:
            raise ValueError("no kind of integrals holds a sum of 4-fold and unrestricted ones")
        kind = other.kind if self.kind == "8-fold" else self.kind
        constant = self.constant + other.constant
        return Integrals(constant, self.one + other.one, self.two + other.two, kind)

    def rotated(self, rotation: np.ndarray) -> "Integrals":
        """The integrals in the orbitals that are the columns of `rotation`, for both spins."""

        def transformed(two: np.ndarray) -> np.ndarray:
            for _ in range(4):
                two = two.reshape(self.size, -1).T @ rotation
            return two.reshape(rotation.shape[1:] * 4)

        one = rotation.T @ self.one @ rotation
        if self.kind == "unrestricted":
            return replace(self, one=one, two=np.array([transformed(two) for two in self.two]))
        return replace(self, one=one, two=transformed(self.two))

    def orbital_gradient(self, densities: "Integrals") -> np.ndarray:
        """dE/dU[p,t] at U = 1, shape (n, n), for E = Σ one·D₁ + Σ two·D₂ over `rotated(U)`.

        `densities` holds D₁ and D₂, with the shapes and the symmetry of these integrals.
        """

        def contracted(two: np.ndarray, density: np.ndarray) -> np.ndarray:
            return two.reshape(self.size, -1) @ density.reshape(self.size, -1).T

        if self.kind != "unrestricted":
            return 2 * self.one @ densities.one + 4 * contracted(self.two, densities.two)
        gradient = 2 * (self.one @ densities.one).sum(axis=0)
        for two, density in zip(self.two, densities.two, strict=True):
            gradient += 2 * (contracted(two, density) + contracted(two.T, density.T))
        return gradient

    def determinant_energy(self, occupied: Occupation) -> float:
        """Seeded runs start from this value, so its rounding must not change."""
        if self.kind == "unrestricted":
            return self.constant + self.spin_blocks.determinant_energy(occupied)
        alpha, beta = occupations(occupied, self.size).reshape(2, -1)
        coulomb, exchange = np.einsum("ppqq->pq", self.two), np.einsum("pqqp->pq", self.two)
        both = alpha + beta
        repulsion = both @ coulomb @ both - alpha @ exchange @ alpha - beta @ exchange @ beta
        return float(self.constant + both @ self.one.diagonal() + repulsion / 2)

    def folded(self, core: Sequence[int], active: Sequence[int]) -> "Integrals":
        """The integrals of the `active` orbitals in the field of the doubly occupied `core`."""
        filled, kept = tuple(core), tuple(active)
        return self.spin_blocks.folded(self.constant, self.kind, (filled, filled), (kept, kept))

    def simplest(self) -> "Integrals":
        """The same operator as 8-fold integrals, if it can be written so."""
        if self.kind == "4-fold":
            real = np.abs(self.two - self.two.transpose(1, 0, 2, 3)).max() <= SAME
            return replace(self, kind="8-fold") if real else self
        every = np.ix_(*[range(self.size)] * 4)
        if self.kind == "unrestricted" and self.spin_blocks.is_spin_free(*every):
            return Integrals(self.constant, self.one[0], self.two[1])
        return self

    def tidied(self) -> "Integrals":
        """An exactly symmetric, read-only copy with rounding error set to zero."""
        packed = np.where(np.abs(self.packed) < ROUNDING, 0.0, self.packed)
        tidy = Integrals.unpack(self.size, packed, self.kind)
        tidy.one.flags.writeable = tidy.two.flags.writeable = False
        return tidy


def occupations(occupied: Occupation, size: int) -> np.ndarray:
    """A determinant as ones and zeros, shape (2 · size,): the α spin orbitals, then the β."""
    filled = np.zeros(2 * size)
    filled[[*occupied[0], *(size + p for p in occupied[1])]] = 1.0
    return filled


def interaction_sign(two: np.ndarray) -> int:
    """1 if (pq|rs), shape (n, n, n, n), is purely repulsive, −1 if purely attractive, else 0.

    The matrix M[pq, sr] = (pq|rs) is the interaction between the densities φ_p* φ_q, so for
    Coulomb's law it has no negative eigenvalue.
    """
    values = np.linalg.eigvalsh(two.transpose(0, 1, 3, 2).reshape(len(two) ** 2, -1))
    slack = 1e-4 * np.abs(values).max()
    return 1 if values[0] >= -slack else -1 if values[-1] <= slack else 0


def pair_index(first: Any, second: Any) -> Any:
    """The position of an unordered pair in a packed triangle, for numbers or arrays."""
    high, low = np.maximum(first, second), np.minimum(first, second)
    return high * (high + 1) // 2 + low


@lru_cache(maxsize=16)
def packed_positions(size: int, kind: Kind = "8-fold") -> tuple[np.ndarray, np.ndarray]:
    """Where each element of `Integrals.one` and `.two` stands in `Integrals.packed`.

    Elements that symmetry makes equal share a position. The order is stored, so it never changes:

    - 8-fold: PySCF's packing of both arrays.
    - 4-fold: h as above; then each set of equal (pq|rs), in order of its first (p, q, r, s).
    - unrestricted: h of α and of β; then αα 8-fold, αβ as a square of pairs, and ββ 8-fold.
    """
    pairs, count = pair_index(*np.indices((size, size), dtype=np.int32)), size * (size + 1) // 2
    eightfold = pair_index(pairs[:, :, None, None], pairs)
    if kind == "8-fold":
        return 1 + pairs, 1 + count + eightfold
    if kind == "4-fold":
        flat = np.arange(size**4, dtype=np.int32).reshape((size,) * 4)
        first = np.minimum(flat, flat.transpose(2, 3, 0, 1))
        first = np.minimum(first, first.transpose(1, 0, 3, 2))
        return 1 + pairs, count + np.cumsum(first == flat, dtype=np.int32)[first]
    if kind != "unrestricted":
        raise ValueError(f"{kind!r} is no kind of integrals")
    same_spin = count * (count + 1) // 2
    mixed = same_spin + count * pairs[:, :, None, None] + pairs
    two = np.array((eightfold, mixed, same_spin + count**2 + eightfold))
    return 1 + np.array((pairs, count + pairs)), 1 + 2 * count + two


@lru_cache(maxsize=16)
def _representatives(size: int, kind: Kind) -> tuple[np.ndarray, ...]:
    """For each packed position, the flat index of the last element of `one` or `two` there."""
    return tuple(
        positions.size - 1 - np.unique(positions.ravel()[::-1], return_index=True)[1]
        for positions in packed_positions(size, kind)
    )


def check_size(orbitals: int) -> None:
    if orbitals > MAX_ORBITALS:
        raise InputError(
            f"{orbitals} orbitals need {2 * orbitals} qubits, more than the limit of "
            f"{2 * MAX_ORBITALS}; choose fewer with --active-space NE,NO"
        )
