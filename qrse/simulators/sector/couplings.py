"""A Hamiltonian as tables over a block's strings, by the Slater–Condon rules.

    H = H_α + H_β + Σ (pq|rs) E^α_pq E^β_rs + constant

H_α and H_β each hold the terms of one spin. Only (pq|rs) = (qp|sr) is assumed of the integrals.
"""

from typing import NamedTuple

import numpy as np

from qrse.chemistry.integrals import Integrals
from qrse.operators.bits import between, kernel, lowest, popcount, routine, sign
from qrse.simulators.sector.block import SymmetryBlock
from qrse.simulators.sector.strings import SpinStrings


class StringCouplings(NamedTuple):
    alpha: np.ndarray
    """(strings, most neighbours): H_α between each α string and its neighbours."""
    beta: np.ndarray
    opposite: np.ndarray
    """(orbitals², orbitals²): (pq|rs) with pq for α and rs for β."""


class KernelIntegrals(NamedTuple):
    """Copies of the integrals, because Numba would compile anew for read-only or strided arrays."""

    one: np.ndarray
    """(2, n, n): α, β."""
    two: np.ndarray
    """(3, n, n, n, n): αα, αβ, ββ, in chemists' order."""

    @staticmethod
    def of(integrals: Integrals) -> "KernelIntegrals":
        blocks = integrals.spin_blocks
        return KernelIntegrals(np.array(blocks[:2], order="C"), np.array(blocks[2:], order="C"))


def couplings_of(
    block: SymmetryBlock, integrals: KernelIntegrals, restricted: bool
) -> StringCouplings:
    one, two = integrals
    alpha = _one_spin(block.alpha, one[0], two[0])
    alike = restricted and block.alpha is block.beta
    beta = alpha if alike else _one_spin(block.beta, one[1], two[2])
    return StringCouplings(alpha, beta, two[1].reshape(one[0].size, -1))


@kernel
def _one_spin(strings: SpinStrings, one: np.ndarray, two: np.ndarray) -> np.ndarray:
    elements = np.zeros(strings.neighbour_place.shape)
    for string in range(len(strings.masks)):
        own, first = strings.masks[string], strings.first[strings.irreps[string]]
        for k in range(strings.neighbour_count[string]):
            other = strings.masks[first + strings.neighbour_place[string, k]]
            common, gone, come = own & other, own & ~other, other & ~own
            value, rest = 0.0, common
            if popcount(gone) == 2:
                i, a = lowest(gone), lowest(come)
                j, b = lowest(gone & (gone - 1)), lowest(come & (come - 1))
                value = two[a, i, b, j] - two[a, j, b, i]
                value *= sign(common & (between(gone) ^ between(come)))
            elif gone:
                i, a = lowest(gone), lowest(come)
                while rest:
                    r, rest = lowest(rest), rest & (rest - 1)
                    value += two[a, i, r, r] - two[a, r, r, i]
                value = (value + one[a, i]) * sign(common & between(gone | come))
            else:
                while rest:
                    p, rest = lowest(rest), rest & (rest - 1)
                    value, others = value + one[p, p], rest
                    while others:
                        r, others = lowest(others), others & (others - 1)
                        value += two[p, p, r, r] - two[p, r, r, p]
            elements[string, k] = value
    return elements


@kernel
def one_spin_derivative(
    strings: SpinStrings, weights: np.ndarray, one: np.ndarray, two: np.ndarray
) -> None:
    """Add to `one` and `two` the derivative of Σ weights × H_σ by each integral of that spin.

    `weights` is laid out like `StringCouplings.alpha`. This is the transpose of `_one_spin`.
    """
    for string in range(len(strings.masks)):
        own, first = strings.masks[string], strings.first[strings.irreps[string]]
        for k in range(strings.neighbour_count[string]):
            weight = weights[string, k]
            if not weight:
                continue
            other = strings.masks[first + strings.neighbour_place[string, k]]
            common, gone, come = own & other, own & ~other, other & ~own
            rest = common
            if popcount(gone) == 2:
                i, a = lowest(gone), lowest(come)
                j, b = lowest(gone & (gone - 1)), lowest(come & (come - 1))
                weight *= sign(common & (between(gone) ^ between(come)))
                two[a, i, b, j] += weight
                two[a, j, b, i] -= weight
            elif gone:
                i, a = lowest(gone), lowest(come)
                weight *= sign(common & between(gone | come))
                one[a, i] += weight
                while rest:
                    r, rest = lowest(rest), rest & (rest - 1)
                    two[a, i, r, r] += weight
                    two[a, r, r, i] -= weight
            else:
                while rest:
                    p, rest = lowest(rest), rest & (rest - 1)
                    one[p, p], others = one[p, p] + weight, rest
                    while others:
                        r, others = lowest(others), others & (others - 1)
                        two[p, p, r, r] += weight
                        two[p, r, r, p] -= weight


@routine
def diagonal_integrals(opposite: np.ndarray, n: int, string: int, out: np.ndarray) -> None:
    """Write Σ_p (pp|··) over the α `string`'s electrons: its links with p = q, taken together."""
    for k in range(len(out)):
        out[k] = 0.0
    while string:
        pair, string = lowest(string) * (n + 1), string & (string - 1)
        for k in range(len(out)):
            out[k] += opposite[pair, k]


@routine
def merged_links(link_first: np.ndarray, electrons: int, row: int, irrep: int) -> tuple[int, int]:
    """The start and the stop of a string's links of an irrep, with only the last that has p = q."""
    start, stop = np.int64(link_first[row, irrep]), np.int64(link_first[row, irrep + 1])
    return max(start, electrons - 1), stop  # type: ignore[return-value]
