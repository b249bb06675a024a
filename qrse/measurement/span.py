"""What the state's symmetries say about Pauli strings, before anything is measured.

An ansatz reaches only the determinants `reference XOR (a sum of its generators' flip masks)`, and
its amplitudes are real. A string that leads out of that span, or has an odd number of Ys, averages
to 0. Strings that differ by a product of Zs that is constant on the span act alike on the state.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qrse.operators.paulis import Paulis, distinct, product_signs


@dataclass(frozen=True)
class Span:
    """`masks` are in reduced echelon form: each one's lowest bit, its pivot, is in no other."""

    reference: int
    masks: tuple[int, ...]

    @staticmethod
    def of(reference: int, flips: Iterable[int]) -> "Span":
        masks: list[int] = []
        for flip in map(int, flips):
            for mask in masks:
                flip ^= mask if flip & mask & -mask else 0
            if flip:
                masks = [mask ^ flip if mask & flip & -flip else mask for mask in masks] + [flip]
        return Span(reference, tuple(sorted(masks, key=lambda mask: mask & -mask)))

    def determinants(self) -> np.ndarray:
        """The whole span, so that bit k of a determinant's position is its k-th pivot qubit."""
        states = np.array([self.reference ^ int(self._completed(np.array(self.reference)))])
        for mask in self.masks:
            states = np.concatenate((states, states ^ mask))
        return states

    def on_pivots(self, masks: np.ndarray) -> np.ndarray:
        """The masks with all qubits left out but the pivots."""
        packed = np.zeros_like(masks)
        for position, mask in enumerate(self.masks):
            packed |= (masks & mask & -mask != 0).astype(np.int64) << position
        return packed

    def contains(self, flips: np.ndarray) -> np.ndarray:
        return self._completed(flips) == flips

    def _completed(self, x: np.ndarray) -> np.ndarray:
        """The member of the span that agrees with each of `x` on the pivots."""
        whole = np.zeros_like(x)
        for mask in self.masks:
            whole ^= np.where(x & mask & -mask, mask, 0)
        return whole

    def reduced(
        self, paulis: Paulis, weights: sparse.csr_array, merge: bool = True
    ) -> tuple[Paulis, sparse.csr_array, np.ndarray]:
        """The strings that need measuring, their weights, and what each row is besides.

        Each row of `weights` (rows × strings) is an observable. Merged strings keep their Zs on the
        pivots alone. A noisy device is better off without `merge`, as those strings are longer.
        """
        even = np.bitwise_count(paulis.x & paulis.z) % 2 == 0
        kept = np.flatnonzero(even & self.contains(paulis.x))
        x, z = paulis.x[kept], paulis.z[kept]
        short = np.zeros_like(z)
        for mask in self.masks:
            short |= np.where(np.bitwise_count(z & mask) % 2, mask & -mask, 0)
        short = short if merge else np.where(x | short, z, 0)
        signs = 1.0 - 2.0 * (np.bitwise_count((z ^ short) & self.reference) % 2)
        signs *= product_signs(x, z) * product_signs(x, short)
        first, ranks = distinct(x, short)
        merging = sparse.csr_array((signs, (kept, ranks)), shape=(len(paulis), len(first)))
        merged = sparse.csc_array(weights @ merging)
        merged.data[np.abs(merged.data) < 1e-12] = 0.0  # what is left where terms cancel
        merged.eliminate_zeros()
        x, z = x[first], short[first]
        constants = merged @ (x | z == 0).astype(float)
        used = np.flatnonzero((x | z != 0) & (np.diff(merged.indptr) > 0))
        strings = Paulis(paulis.qubits, x[used], z[used], np.ones(len(used)))
        return strings, sparse.csr_array(merged[:, used]), constants
