"""Real, spin-free molecular integrals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from qrse.errors import InputError

Occupation = tuple[tuple[int, ...], tuple[int, ...]]
"""The occupied α orbitals and the occupied β orbitals of a determinant, counted from 0."""

MAX_ORBITALS = 30
"""Spin orbitals are the bits of a signed 64-bit mask."""

ROUNDING = 1e-12
"""Integrals below this are rounding error where a symmetry demands zero."""


@dataclass(frozen=True, eq=False)
class Integrals:
    """H = constant + Σ one[p,q] E_pq + ½ Σ two[p,q,r,s] e_pqrs, in hartree and chemists' order."""

    constant: float
    one: np.ndarray
    two: np.ndarray

    @property
    def size(self) -> int:
        """The number of spatial orbitals."""
        return len(self.one)

    @cached_property
    def packed(self) -> np.ndarray:
        """The constant, then the distinct one- and two-electron integrals in PySCF's order."""
        one, two = _representatives(self.size)
        return np.concatenate(([self.constant], self.one.take(one), self.two.take(two)))

    @classmethod
    def unpack(cls, size: int, packed: np.ndarray) -> Self:
        one, two = packed_positions(size)
        if packed.shape != (two.max() + 1,):
            raise ValueError(f"{len(packed)} integrals do not fit {size} orbitals")
        return cls(float(packed[0]), packed[one], packed[two])

    def rotated(self, rotation: np.ndarray) -> "Integrals":
        """The integrals in the orbitals that are the columns of `rotation`."""
        two = self.two
        for _ in range(4):
            two = two.reshape(self.size, -1).T @ rotation
        one = rotation.T @ self.one @ rotation
        return Integrals(self.constant, one, two.reshape(self.two.shape))

    def coulomb_and_exchange(self) -> tuple[np.ndarray, np.ndarray]:
        return np.einsum("ppqq->pq", self.two), np.einsum("pqqp->pq", self.two)

    def determinant_energy(self, occupied: Occupation) -> float:
        alpha, beta = (np.isin(np.arange(self.size), spin).astype(float) for spin in occupied)
        coulomb, exchange = self.coulomb_and_exchange()
        both = alpha + beta
        repulsion = both @ coulomb @ both - alpha @ exchange @ alpha - beta @ exchange @ beta
        return float(self.constant + both @ self.one.diagonal() + repulsion / 2)

    def restricted(self, core: Sequence[int], active: Sequence[int]) -> "Integrals":
        """The integrals of the `active` orbitals in the field of the doubly occupied `core`."""
        one = self.one.copy()
        for orbital in core:
            one += 2 * self.two[:, :, orbital, orbital] - self.two[:, orbital, orbital, :]
        return Integrals(
            self.determinant_energy((tuple(core), tuple(core))),
            one[np.ix_(active, active)],
            self.two[np.ix_(active, active, active, active)],
        )

    def tidied(self) -> "Integrals":
        """An exactly symmetric, read-only copy with rounding error set to zero."""
        packed = np.where(np.abs(self.packed) < ROUNDING, 0.0, self.packed)
        tidy = Integrals.unpack(self.size, packed)
        tidy.one.flags.writeable = tidy.two.flags.writeable = False
        return tidy


def pair_index(first: Any, second: Any) -> Any:
    """The position of an unordered pair in a packed triangle, for numbers or arrays."""
    high, low = np.maximum(first, second), np.minimum(first, second)
    return high * (high + 1) // 2 + low


@cache
def packed_positions(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each one- and two-electron integral stands in `Integrals.packed`."""
    pairs = pair_index(*np.indices((size, size), dtype=np.int32))
    return 1 + pairs, 1 + size * (size + 1) // 2 + pair_index(pairs[:, :, None, None], pairs)


@cache
def _representatives(size: int) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = np.tril_indices(size)
    pairs = rows * size + columns
    left, right = np.tril_indices(len(pairs))
    return pairs, pairs[left] * size**2 + pairs[right]


def check_size(orbitals: int) -> None:
    if orbitals > MAX_ORBITALS:
        raise InputError(
            f"{orbitals} orbitals need {2 * orbitals} qubits, more than the limit of "
            f"{2 * MAX_ORBITALS}; choose fewer with --active-space NE,NO"
        )


def checked_integrals(constant: Any, one: Any, two: Any) -> Integrals:
    """Integrals from a caller's arrays; `two` may be packed as PySCF packs it."""
    from pyscf import ao2mo

    constant, one, two = (
        _real(name, values)
        for name, values in (("constant", constant), ("one_body", one), ("two_body", two))
    )
    if constant.ndim or one.ndim != 2 or one.shape[0] != one.shape[1] or not one.size:
        raise InputError(
            f"one_body must be one square matrix and constant one number, not shapes {one.shape} "
            f"and {constant.shape}; unrestricted integrals are not supported"
        )
    size = len(one)
    pairs = size * (size + 1) // 2
    if two.shape in ((pairs, pairs), (pairs * (pairs + 1) // 2,)):
        two = ao2mo.restore(1, np.ascontiguousarray(two), size)
    if two.shape != (size,) * 4:
        raise InputError(f"two_body has shape {two.shape}; {size} orbitals need {(size,) * 4}")
    if np.abs(one - one.T).max() > 1e-8:
        raise InputError("one_body is not symmetric; non-Hermitian integrals are not supported")
    if max(np.abs(two - two.transpose(axes)).max() for axes in ((1, 0, 2, 3), (2, 3, 0, 1))) > 1e-8:
        raise InputError(
            "two_body lacks the symmetry (pq|rs) = (qp|rs) = (rs|pq) of real orbitals; "
            "pass it in chemists' order"
        )
    return Integrals(float(constant), one, two)


def _real(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values)
        finite = np.isfinite(array).all()
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only") from None
    if not finite:
        raise InputError(f"{name} holds NaN or infinity; check how it was computed")
    if np.iscomplexobj(array) and np.abs(array.imag).max(initial=0) > ROUNDING:
        raise InputError(f"{name} is complex; use real orbitals")
    return np.array(array.real, dtype=float)
