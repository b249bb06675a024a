"""What the state's symmetries say about Pauli strings, before anything is measured.

An ansatz reaches only the determinants `reference XOR (a sum of its generators' flip masks)`, and
its amplitudes are real. A string that leads out of that span, or has an odd number of Ys, averages
to 0. Strings that differ by a product of Zs that is constant on the span act alike on the state.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.register import Register, signs
from qrse.operators.paulis import Paulis, distinct, product_signs


class Span(NamedTuple):
    """The basis states that an ansatz can reach, as a register, and the one that it starts from."""

    reference: int
    register: Register

    @staticmethod
    def of(reference: int, flips: Iterable[int]) -> "Span":
        return Span(reference, Register.on_pivots(reference, flips))

    def within(self, paulis: Paulis) -> Paulis:
        """The strings that stay in the span."""
        return paulis.take(self.register.coordinates(paulis.x) >= 0)

    def reduced(
        self, paulis: Paulis, weights: sparse.csr_array, merge: bool = True
    ) -> tuple[Paulis, sparse.csr_array, np.ndarray]:
        """The strings that need measuring, their weights, and what each row is besides.

        Each row of `weights` (rows × strings) is an observable. Merged strings keep their Zs on the
        pivots alone. A noisy device is better off without `merge`, as those strings are longer.
        """
        even = np.bitwise_count(paulis.x & paulis.z) % 2 == 0
        kept = np.flatnonzero(even & (self.register.coordinates(paulis.x) >= 0))
        x, z = paulis.x[kept], paulis.z[kept]
        short = np.zeros_like(z)
        for mask in self.register.vectors:
            short |= np.where(np.bitwise_count(z & mask) % 2, mask & -mask, 0)
        short = short if merge else np.where(x | short, z, 0)
        sign = signs((z ^ short) & self.reference) * product_signs(x, z) * product_signs(x, short)
        first, ranks = distinct(x, short)
        merging = sparse.csr_array((sign, (kept, ranks)), shape=(len(paulis), len(first)))
        merged = sparse.csc_array(weights @ merging)
        merged.data[np.abs(merged.data) < 1e-12] = 0.0  # what is left where terms cancel
        merged.eliminate_zeros()
        x, z = x[first], short[first]
        constants = merged @ (x | z == 0).astype(float)
        used = np.flatnonzero((x | z != 0) & (np.diff(merged.indptr) > 0))
        strings = Paulis(paulis.qubits, x[used], z[used], np.ones(len(used)))
        return strings, sparse.csr_array(merged[:, used]), constants


def span_of(ansatz: Ansatz, register: Register | None = None) -> Span:
    """In the qubits of that register, by default the full one."""
    masks = ansatz.generators.masks
    flips = np.append(ansatz.reference_mask, masks[:, 0] | masks[:, 1])
    if register is not None:
        flips[0] ^= register.origin
        flips = register.coordinates(flips)
    return Span.of(int(flips[0]), flips[1:][flips[1:] > 0].tolist())
