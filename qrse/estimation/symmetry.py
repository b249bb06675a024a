"""What the state's symmetries say about Pauli strings, before anything is measured.

An ansatz reaches only the determinants `reference XOR (a sum of its generators' flip masks)`, and
its amplitudes are real. A string that leads out of that span, or has an odd number of Ys, averages
to 0. Strings that differ by a product of Zs that is constant on the span act alike on the state.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from qrse.circuits import reachable
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.register import Register, signs
from qrse.operators.paulis import Paulis, distinct, product_signs

_PRICE_A_QUBIT = 0.2
"""What each further Z adds to a string's price. More prefers short strings, which readout errors
damp less, to small coefficients."""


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


def lightest_equivalent(observable: Paulis, ansatz: Ansatz, register: Register) -> Paulis:
    """An observable on that register with the same value on the ansatz at any angles, and with
    fewer and smaller terms off the diagonal, which take fewer shots.

    The strings X^f Z^z of one flip f matter only through Σ_z c_z (−1)^(z·b), for the pairs b and
    b XOR f that the ansatz can reach. A linear program finds the least Σ |c_z| that keeps those.
    """
    determinants = np.array([ansatz.reference_mask])
    for masks in ansatz.generators.masks:
        determinants = reachable.after(determinants, masks)
    if not len(determinants):  # too many to list
        return observable
    states, weights = (
        register.coordinates(determinants ^ register.origin),
        observable.coefficients.copy(),
    )
    for flip in np.unique(observable.x[observable.x != 0]):
        own, paired = np.flatnonzero(observable.x == flip), states[np.isin(states ^ flip, states)]
        x, z = observable.x[own], observable.z[own]
        table = np.unique(signs(paired[:, None] & z) * product_signs(x, z), axis=0)
        values, prices = table @ weights[own], 1 + _PRICE_A_QUBIT * np.bitwise_count(z & ~flip)
        if len(own) > 1 and values.any():
            found = optimize.linprog(
                np.tile(prices, 2), A_eq=np.hstack([table, -table]), b_eq=values
            )
            if not found.success:
                continue
            kept = np.abs(found.x[: len(own)] - found.x[len(own) :]) > 0
            exact = np.linalg.lstsq(table[:, kept], values)[0]  # past the program's tolerance
            if np.abs(table[:, kept] @ exact - values).max() < 1e-12:
                weights[own], weights[own[kept]] = 0.0, exact
        elif not values.any():
            weights[own] = 0.0
    return Paulis(observable.qubits, observable.x, observable.z, weights).take(
        np.abs(weights) > 1e-12
    )
