"""The compact register: only as many qubits as the ansatz has independent ways to flip them.

An ansatz reaches only the determinants `reference XOR (a sum of its generators' flip masks)`. One
qubit for each vector in a basis of those sums holds its state exactly, at any angles. This contains
the tapering of every Z2 symmetry that the generators keep.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qrse.operators.paulis import CUTOFF, Paulis, distinct, product_signs


def parities(masks: np.ndarray | int) -> np.ndarray:
    """1 where a mask has an odd number of set bits, else 0."""
    return (np.bitwise_count(masks) & 1).astype(np.int64)


def signs(masks: np.ndarray | int) -> np.ndarray:
    """−1 where a mask has an odd number of set bits, else +1."""
    return 1.0 - 2.0 * parities(masks)


def echelon(
    flips: Iterable[int], pivot_of: Callable[[int], int] = lambda flip: flip & -flip
) -> dict[int, int]:
    """A basis of the masks' sums mod 2, by Gauss–Jordan elimination. Each vector is listed under
    its pivot, a bit that no other has."""
    rows: dict[int, int] = {}
    for flip in map(int, flips):
        for pivot, row in rows.items():
            flip ^= row if flip & pivot else 0
        if flip:
            new = pivot_of(flip)
            rows = {p: row ^ flip if row & new else row for p, row in rows.items()} | {new: flip}
    return rows


@dataclass(frozen=True)
class Register:
    """The basis state |b⟩ stands for the determinant `origin XOR (the vectors[q] with b_q = 1)`."""

    origin: int
    vectors: tuple[int, ...]

    @staticmethod
    def full(qubits: int) -> "Register":
        """One qubit for each spin orbital."""
        return Register(0, tuple(1 << qubit for qubit in range(qubits)))

    @staticmethod
    def spanning(origin: int, flips: Iterable[int]) -> "Register":
        """One qubit for each flip mask that is no sum of those before it."""
        register = Register(origin, ())
        for flip in flips:
            if register.coordinates(np.array([flip]))[0] < 0:
                register = Register(origin, (*register.vectors, int(flip)))
        return register

    @staticmethod
    def on_pivots(determinant: int, flips: Iterable[int]) -> "Register":
        """Each qubit is the occupation of one spin orbital: the lowest that its vector flips."""
        rows = sorted(echelon(flips).items())
        for pivot, row in rows:
            determinant ^= row if determinant & pivot else 0
        return Register(determinant, tuple(row for _, row in rows))

    @property
    def qubits(self) -> int:
        return len(self.vectors)

    @cached_property
    def _echelon(self) -> list[tuple[int, int]]:
        """Sums of vectors in reduced echelon form, each with the qubits that it sums."""
        rows = echelon(vector | 1 << 64 + qubit for qubit, vector in enumerate(self.vectors))
        return [(row % 2**64, row >> 64) for row in rows.values()]

    def coordinates(self, flips: np.ndarray) -> np.ndarray:
        """The qubits that each full-register flip mask flips here; −1 if it leaves the register."""
        rest, found = flips.astype(np.int64), np.zeros(len(flips), dtype=np.int64)
        for vector, qubits in self._echelon:
            has = (rest & vector & -vector) != 0
            rest, found = rest ^ has * vector, found ^ has * qubits
        return np.where(rest == 0, found, -1)

    def parity_masks(self, masks: np.ndarray) -> np.ndarray:
        """Z^mask on the full register is ± Z^(this) here, with the sign that it has on `origin`."""
        found = np.zeros(len(masks), dtype=np.int64)
        for qubit, vector in enumerate(self.vectors):
            found |= parities(masks & vector) << qubit
        return found

    def determinants(self, states: np.ndarray) -> np.ndarray:
        found = np.full(len(states), self.origin, dtype=np.int64)
        for qubit, vector in enumerate(self.vectors):
            found ^= (states >> qubit & 1) * vector
        return found

    def projection(self, paulis: Paulis) -> tuple[Paulis, sparse.csr_array]:
        """The distinct strings here, each with coefficient 1, and the matrix (given × distinct)
        that turns their values into those of the given terms.

        A string that leaves the register has the value 0, and a row of zeros.
        """
        x = self.coordinates(paulis.x)
        rows = np.flatnonzero(x >= 0)
        kept, x = paulis.take(rows), x[rows]
        z = self.parity_masks(kept.z)
        weights = kept.coefficients * signs(kept.z & self.origin)
        weights *= product_signs(kept.x, kept.z) * product_signs(x, z)
        first, columns = distinct(x, z)
        matrix = sparse.csr_array((weights, (rows, columns)), shape=(len(paulis), len(first)))
        return Paulis(self.qubits, x[first], z[first], np.ones(len(first))), matrix

    def projected(self, paulis: Paulis) -> Paulis:
        """The observable that has the same value as `paulis` on every state of this register."""
        strings, matrix = self.projection(paulis)
        coefficients = matrix.sum(axis=0)
        merged = Paulis(self.qubits, strings.x, strings.z, coefficients)
        return merged.take(np.flatnonzero(np.abs(coefficients) > CUTOFF * 1e-4))
