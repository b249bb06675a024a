"""Density matrices and total spin, from the connections between a state's determinants."""

import numpy as np

from qrse.chemistry.integrals import packed_positions
from qrse.operators.bits import between, kernel, popcount, sign, vectorised
from qrse.simulators.sector.block import SymmetryBlock, locate
from qrse.simulators.sector.couplings import merged_links, one_spin_derivative
from qrse.simulators.sector.strings import irrep_of


@vectorised
def pair_sums(
    block: SymmetryBlock, state: np.ndarray, filled: np.ndarray, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The derivative of ⟨ψ|H|ψ⟩ by each entry of `StringCouplings`, from rows `start` to `stop`.

    Of two determinants the later counts for both, so only sums over Hermitian partners are right.
    """
    alpha, beta, rows, n = block.alpha, block.beta, block.rows, block.alpha.orbitals
    by_alpha, by_beta = np.zeros(alpha.neighbour_place.shape), np.zeros(beta.neighbour_place.shape)
    opposite, sums = np.zeros((n * n, n * n)), np.empty(n * n)
    present = np.empty(block.widest + 1, np.uint32)
    for row in range(start, stop):
        own, line, count = alpha.irreps[row], state[rows[row] : rows[row + 1]], 0
        first = np.uint64(beta.first[own ^ block.irrep])
        for place in range(len(line) if filled[row] else 0):
            present[count] = place
            count += line[place] != 0.0
        if not count:
            continue
        for k in range(alpha.neighbour_count[row]):
            other = alpha.first[own] + alpha.neighbour_place[row, k]
            if other > row:
                break
            theirs, total = state[rows[other] :], 0.0
            for place in range(len(line) if filled[other] else 0):
                total += line[place] * theirs[place]
            by_alpha[row, k] = total if other == row else 2 * total
        for place in present[:count]:
            string = first + place
            for k in range(beta.neighbour_count[string]):
                by_beta[string, k] += line[place] * line[beta.neighbour_place[string, k]]
        for irrep in range(len(alpha.first) - 1):
            begin, end = merged_links(alpha.link_first, alpha.electrons, row, irrep)
            for link in range(begin, end):
                other = alpha.first[own ^ irrep] + alpha.link_place[row, link]
                if other > row or not filled[other]:
                    continue
                theirs, scale = state[rows[other] :], 2 * alpha.link_sign[row, link]
                into = opposite[alpha.link_pair[row, link]]
                if other == row:
                    into, scale, sums[:] = sums, 1.0, 0.0
                for place in present[:count]:
                    string, amplitude = first + place, scale * line[place]
                    for k in range(
                        beta.link_first[string, irrep], beta.link_first[string, irrep + 1]
                    ):
                        product = amplitude * theirs[beta.link_place[string, k]]
                        into[beta.link_pair[string, k]] += beta.link_sign[string, k] * product
                for each in range(alpha.electrons if other == row else 0):
                    for pair in range(n * n):
                        opposite[alpha.link_pair[row, each], pair] += sums[pair]
    return by_alpha, by_beta, opposite


def packed_densities(block: SymmetryBlock, sums: tuple[np.ndarray, ...], kind: str) -> np.ndarray:
    """dE/d(each packed integral of that `kind`), from the `pair_sums` of all rows."""
    n = block.alpha.orbitals
    one, two = np.zeros((2, n, n)), np.zeros((3, n, n, n, n))
    one_spin_derivative(block.alpha, sums[0], one[0], two[0])
    one_spin_derivative(block.beta, sums[1], one[1], two[2])
    two[1] = sums[2].reshape(n, n, n, n)
    if kind != "unrestricted":
        one, two = one.sum(axis=0), two.sum(axis=0)
    of_one, of_two = packed_positions(n, kind)
    packed = np.bincount(of_two.ravel(), two.ravel())
    packed += np.bincount(of_one.ravel(), one.ravel(), len(packed))
    packed[0] = 1.0
    return packed


@kernel
def spin_exchange(block: SymmetryBlock, state: np.ndarray, filled: np.ndarray) -> float:
    """Σ_pq ⟨E^α_pq E^β_qp⟩, which ⟨S²⟩ = S_z (S_z + 1) + Nβ − that sum needs."""
    alpha, beta, rows, n, total = block.alpha, block.beta, block.rows, block.alpha.orbitals, 0.0
    for row in range(len(alpha.masks)):
        up, first = alpha.masks[row], beta.first[alpha.irreps[row] ^ block.irrep]
        for place in range(rows[row + 1] - rows[row] if filled[row] else 0):
            amplitude, down = state[rows[row] + place], beta.masks[first + place]
            leaving = up & ~down if amplitude else 0
            partial = amplitude * popcount(up & down)
            while leaving:
                q, leaving, coming = leaving & -leaving, leaving & (leaving - 1), down & ~up
                while coming:
                    moved, coming = q | (coming & -coming), coming & (coming - 1)
                    if irrep_of(alpha.labels, moved) == irrep_of(beta.labels, moved):
                        other, column = locate(block, up ^ moved | (down ^ moved) << n)
                        partial += sign((up ^ down) & between(moved)) * state[rows[other] + column]
            total += amplitude * partial
    return total
