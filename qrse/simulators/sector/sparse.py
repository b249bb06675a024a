"""Hψ without the constant, from a sparse state."""

import numpy as np

from qrse.operators.bits import kernel
from qrse.simulators.sector.block import SymmetryBlock
from qrse.simulators.sector.couplings import StringCouplings, diagonal_integrals, merged_links
from qrse.simulators.sector.rotations import ReachedDeterminants


@kernel
def sparse_image(
    block: SymmetryBlock,
    couplings: StringCouplings,
    support: ReachedDeterminants,
    state: np.ndarray,
    start: int,
    stop: int,
    whole: bool,
    image: np.ndarray,
) -> None:
    """Write rows `start` to `stop` of Hψ. The work is one step for each connection of the support.

    `image` is laid out like `state`, or if `whole` like the block, beginning at row `start`.
    """
    alpha, beta, row_first, columns = block.alpha, block.beta, support.row_first, support.columns
    n, line = alpha.orbitals, np.empty(block.widest)
    integrals, turned = np.empty(n * n), np.empty(n * n, np.uint32)
    for pair in range(n * n):
        turned[pair] = pair % n * n + pair // n
    link_first, link_place = beta.link_first, beta.link_place
    link_pair, link_sign = beta.link_pair, beta.link_sign
    for row in range(start, stop):
        if not whole and row_first[row] == row_first[row + 1]:
            continue
        own, width = alpha.irreps[row], block.rows[row + 1] - block.rows[row]
        for column in range(width):
            line[column] = 0.0
        for k in range(alpha.neighbour_count[row]):
            other, element = (
                alpha.first[own] + alpha.neighbour_place[row, k],
                couplings.alpha[row, k],
            )
            for entry in range(np.uint64(row_first[other]), np.uint64(row_first[other + 1])):
                line[columns[entry]] += element * state[entry]
        first = np.uint64(beta.first[own ^ block.irrep])
        for entry in range(row_first[row], row_first[row + 1]):
            string, amplitude = first + columns[entry], state[entry]
            for k in range(beta.neighbour_count[string]):
                line[beta.neighbour_place[string, k]] += amplitude * couplings.beta[string, k]
        for irrep in range(len(alpha.first) - 1):
            first = np.uint64(beta.first[own ^ irrep ^ block.irrep])
            begin, end = merged_links(alpha.link_first, alpha.electrons, row, irrep)
            for link in range(begin, end):
                other = alpha.first[own ^ irrep] + alpha.link_place[row, link]
                if row_first[other] == row_first[other + 1]:
                    continue
                # The α link leads from this row and the β links lead to it: (qp|rs) = (pq|sr).
                if link < alpha.electrons:
                    diagonal_integrals(couplings.opposite, n, alpha.masks[row], integrals)
                    factors, scale = integrals, 1.0
                else:
                    factors = couplings.opposite[turned[alpha.link_pair[row, link]]]
                    scale = alpha.link_sign[row, link]
                for entry in range(np.uint64(row_first[other]), np.uint64(row_first[other + 1])):
                    string, amplitude = first + columns[entry], scale * state[entry]
                    for k in range(link_first[string, irrep], link_first[string, irrep + 1]):
                        weight = amplitude * link_sign[string, k]
                        line[link_place[string, k]] += weight * factors[link_pair[string, k]]
        if whole:
            for column in range(width):
                image[block.rows[row] - block.rows[start] + column] = line[column]
        else:
            for entry in range(row_first[row], row_first[row + 1]):
                image[entry] = line[columns[entry]]
