"""The energy ⟨Pψ|H|Pψ⟩ of the part of ψ that shows a pattern, for all patterns at once.

Two determinants I and J give ψ_I H_IJ ψ_J to each pattern whose occupied orbitals both fill and
whose empty orbitals both leave empty. So one pass over the connections serves a whole pool.
"""

from typing import NamedTuple

import numpy as np

from qrse.operators.bits import kernel, lowest, routine, vectorised_routine
from qrse.simulators.sector.block import SymmetryBlock
from qrse.simulators.sector.couplings import StringCouplings, diagonal_integrals, merged_links
from qrse.simulators.sector.strings import SpinStrings


class EnergyShares(NamedTuple):
    """Sums of ψ_I H_IJ ψ_J. Those of different rows add up."""

    mixed: np.ndarray
    """(n², n²): by the pattern of each spin, as empty orbital × n + occupied orbital."""
    alpha: np.ndarray
    """(α strings, links + most neighbours + 1): by how J's α string is connected to I's. The last
    column is for J's that have the same one."""
    beta: np.ndarray


@kernel
def shares_of(
    block: SymmetryBlock,
    couplings: StringCouplings,
    state: np.ndarray,
    filled: np.ndarray,
    start: int,
    stop: int,
) -> EnergyShares:
    """For I in rows `start` to `stop`. Of two different rows, the later one counts for both."""
    alpha, beta, rows, n = block.alpha, block.beta, block.rows, block.alpha.orbitals
    alpha_links, links, low = alpha.link_place.shape[1], beta.link_place.shape[1], (1 << n) - 1
    shares = EnergyShares(
        np.zeros((n * n, n * n)),
        np.zeros((len(alpha.masks), alpha_links + alpha.neighbour_place.shape[1] + 1)),
        np.zeros((len(beta.masks), links + beta.neighbour_place.shape[1] + 1)),
    )
    patterns, lost, integrals = np.empty(n * n), np.zeros(n), np.empty(n * n)
    present, ends = np.empty(block.widest, np.uint32), np.empty((n * n, 2), np.uint32)
    for pair in range(n * n):
        ends[pair, 0], ends[pair, 1] = pair // n, pair % n
    link_pair, link_place, by_beta = beta.link_pair, beta.link_place, shares.beta
    for row in range(start, stop):
        own, line, count = alpha.irreps[row], state[rows[row] :], 0
        first = np.uint64(beta.first[own ^ block.irrep])
        for place in range(rows[row + 1] - rows[row] if filled[row] else 0):
            present[count] = place
            count += line[place] != 0.0
        neighbours = alpha.neighbour_count[row]
        for connection in range(alpha_links + neighbours if count else 0):
            # Each α connection in turn: first what it gives to each β pattern, then to its own.
            linked, irrep = connection < alpha_links, 0
            if linked:
                pair = alpha.link_pair[row, connection]
                irrep = alpha.labels[ends[pair, 0]] ^ alpha.labels[ends[pair, 1]]
                other = alpha.first[own ^ irrep] + alpha.link_place[row, connection]
                if connection < merged_links(alpha.link_first, alpha.electrons, row, irrep)[0]:
                    continue
            else:
                other = alpha.first[own] + alpha.neighbour_place[row, connection - alpha_links]
            if other > row or not filled[other]:
                continue
            scale, theirs, total = 1.0 if other == row else 2.0, state[rows[other] :], 0.0
            patterns[:] = 0.0
            factors = integrals
            if linked and other == row:
                diagonal_integrals(couplings.opposite, n, alpha.masks[row], integrals)
            elif linked:
                factors = couplings.opposite[alpha.link_pair[row, connection]]
                scale *= alpha.link_sign[row, connection]
            else:
                scale *= couplings.alpha[row, connection - alpha_links]
            for place in present[:count]:
                string, kept = first + place, 0.0
                if linked:
                    # A pattern gets all but the links that move one of its two orbitals.
                    for k in range(
                        beta.link_first[string, irrep], beta.link_first[string, irrep + 1]
                    ):
                        pair = link_pair[string, k]
                        weight = scale * line[place] * theirs[link_place[string, k]]
                        weight *= beta.link_sign[string, k] * factors[pair]
                        by_beta[string, k] += weight
                        kept += weight
                        if k >= beta.electrons:
                            lost[ends[pair, 0]] += weight
                            lost[ends[pair, 1]] += weight
                            patterns[pair] += weight
                    touched = kept != 0.0 or lost.any()
                    for k in range(np.uint64(beta.electrons), np.uint64(links if touched else 0)):
                        pair = link_pair[string, k]
                        patterns[pair] += kept - lost[ends[pair, 0]] - lost[ends[pair, 1]]
                    lost[:] = 0.0
                elif theirs[place]:
                    kept = scale * line[place] * theirs[place]
                    by_beta[string, by_beta.shape[1] - 1] += kept
                    for k in range(np.uint64(beta.electrons), np.uint64(links)):
                        patterns[link_pair[string, k]] += kept
                for k in range(beta.neighbour_count[string] if other == row and not linked else 0):
                    near = beta.neighbour_place[string, k]
                    if near > place:
                        break
                    weight = line[place] * line[near] * couplings.beta[string, k]
                    weight = weight if near == place else 2 * weight
                    if weight:
                        by_beta[string, links + k] += weight
                        kept += weight
                        mask, second = beta.masks[string], beta.masks[first + near]
                        _spread(patterns, n, mask & second, low & ~(mask | second), weight)
                total += kept
            shares.alpha[row, connection] = total
            occupied = alpha.masks[row] & alpha.masks[other]
            while occupied:
                i, occupied = lowest(occupied), occupied & (occupied - 1)
                empty = low & ~(alpha.masks[row] | alpha.masks[other])
                while empty:
                    at, empty = np.uint64(lowest(empty) * n + i), empty & (empty - 1)
                    for pair in range(n * n):
                        shares.mixed[at, pair] += patterns[pair]
    return shares


@routine
def _spread(patterns: np.ndarray, n: int, occupied: int, empty: int, weight: float) -> None:
    while empty:
        at, rest, empty = lowest(empty) * n, occupied, empty & (empty - 1)
        while rest:
            patterns[np.uint64(at + lowest(rest))] += weight
            rest &= rest - 1


@kernel
def moved_orbitals(strings: SpinStrings) -> np.ndarray:
    """For each entry of one spin's shares, the mask of the orbitals in which its strings differ."""
    n, links = strings.orbitals, strings.link_pair.shape[1]
    moved = np.zeros((len(strings.masks), links + strings.neighbour_place.shape[1] + 1), np.int64)
    for string in range(len(strings.masks)):
        first = strings.first[strings.irreps[string]]
        for k in range(links):
            pair = np.int64(strings.link_pair[string, k])
            moved[string, k] = (1 << pair // n) ^ (1 << pair % n)
        for k in range(strings.neighbour_count[string]):
            other = strings.masks[first + strings.neighbour_place[string, k]]
            moved[string, links + k] = strings.masks[string] ^ other
    return moved


@vectorised_routine
def one_spin_share(
    masks: np.ndarray, weights: np.ndarray, moved: np.ndarray, source: int, target: int
) -> float:
    """⟨u|H|u⟩ for a generator that moves electrons of one spin, whose strings are `masks`."""
    modes, total = source | target, 0.0
    for string in range(len(masks)):
        if (masks[string] & modes == source) | (masks[string] & modes == target):
            for k in range(weights.shape[1]):
                changed = moved[string, k] & modes
                total += weights[string, k] if (changed == 0) | (changed == modes) else 0.0
    return total
