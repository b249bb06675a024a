"""⟨u|H|u⟩, ⟨u|H|v⟩ and ⟨v|H|v⟩ of any generator, from the determinants that it touches."""

import numpy as np

from qrse.operators.bits import kernel, routine, sign
from qrse.simulators.sector.block import SymmetryBlock, row_starts
from qrse.simulators.sector.couplings import StringCouplings, diagonal_integrals, merged_links
from qrse.simulators.sector.moves import ElectronMoves
from qrse.simulators.sector.strings import SpinStrings, string_index


def scratch_for(block: SymmetryBlock) -> np.ndarray:
    """Room for u and v side by side, in any block on these strings."""
    counts, widths = np.diff(block.alpha.first), np.diff(block.beta.first)
    each = np.arange(len(counts))
    return np.zeros(2 * int((widths[each[:, None] ^ each] @ counts).max()))


@kernel
def direct_forms(
    block: SymmetryBlock,
    couplings: StringCouplings,
    moves: ElectronMoves,
    generators: np.ndarray,
    state: np.ndarray,
    filled: np.ndarray,
    scratch: np.ndarray,
) -> np.ndarray:
    """(generators, 3) for those rows of the pool. `scratch` is all 0 before and afterwards."""
    alpha, beta, forms = block.alpha, block.beta, np.zeros((len(generators), 3))
    touched, row_first = np.empty(len(state) + block.widest, np.uint32), block.rows.copy()
    shown, links, signs = (
        np.empty(len(beta.masks), np.bool_),
        beta.link_place.shape[1],
        beta.link_sign,
    )
    kept = (
        np.empty_like(beta.link_first),
        np.empty((len(signs), links, 2), np.uint32),
        signs.copy(),
    )
    near = (
        np.empty_like(beta.neighbour_count),
        np.empty_like(beta.neighbour_place),
        couplings.beta.copy(),
    )
    for number in range(len(generators)):
        begin, end = moves.first[generators[number]], moves.first[generators[number] + 1]
        _narrow(beta, couplings.beta, moves.masks[begin:end], shown, kept, near)
        change = moves.masks[begin, 3]
        for part in range(2 if change else 1):  # v lies in another block if the irrep changes
            irrep = block.irrep ^ part * change
            rows = row_starts(alpha.irreps, beta.first, irrep) if part else block.rows
            if rows[-1] > len(touched):
                touched = np.empty(rows[-1], np.uint32)
            _spread(
                block, moves, begin, end, state, filled, irrep, rows, scratch, touched, row_first
            )
            _connect(
                block,
                couplings,
                irrep,
                rows,
                scratch,
                touched,
                row_first,
                kept,
                near,
                forms[number],
            )
            for row in range(len(alpha.masks)):
                for entry in range(row_first[row], row_first[row + 1]):
                    at = 2 * (rows[row] + touched[entry])
                    scratch[at] = scratch[at + 1] = 0.0
    return forms


@routine
def _narrow(
    beta: SpinStrings,
    elements: np.ndarray,
    masks: np.ndarray,
    shown: np.ndarray,
    kept: tuple,
    near: tuple,
) -> None:
    """List the links and the earlier neighbours among the β strings that show a move's pattern."""
    (link_first, links, signs), (near_count, near_place, near_element) = kept, near
    n = beta.orbitals
    shown[:] = False
    for move in range(len(masks)):
        for string in range(len(shown)):
            shown[string] |= beta.masks[string] & (masks[move, 1] >> n) == masks[move, 0] >> n
    for string in range(len(shown)):
        if not shown[string]:
            continue
        own, count, link_first[string, 0] = beta.irreps[string], 0, 0
        for irrep in range(len(beta.first) - 1):
            first = np.uint64(beta.first[own ^ irrep])
            for k in range(beta.link_first[string, irrep], beta.link_first[string, irrep + 1]):
                links[string, count, 0] = 2 * beta.link_place[string, k]
                links[string, count, 1] = beta.link_pair[string, k]
                signs[string, count] = beta.link_sign[string, k]
                count += shown[first + beta.link_place[string, k]]
            link_first[string, irrep + 1] = count
        first, count = np.uint64(beta.first[own]), 0
        for k in range(beta.neighbour_count[string]):
            other = first + beta.neighbour_place[string, k]
            near_place[string, count] = 2 * beta.neighbour_place[string, k]
            near_element[string, count] = elements[string, k]
            count += shown[other]
            if other == string:
                near_element[string, count - 1] /= 2
                break
        near_count[string] = count


@routine
def _spread(
    block: SymmetryBlock,
    moves: ElectronMoves,
    begin: int,
    end: int,
    state: np.ndarray,
    filled: np.ndarray,
    irrep: int,
    rows: np.ndarray,
    scratch: np.ndarray,
    touched: np.ndarray,
    row_first: np.ndarray,
) -> None:
    """Write what u and v have in the block of `irrep`, and list where either is not 0."""
    alpha, masks, n, count = block.alpha, moves.masks, block.alpha.orbitals, 0
    low, has_u, has_v = (1 << n) - 1, irrep == block.irrep, irrep ^ masks[begin, 3] == block.irrep
    for row in range(len(alpha.masks)):
        string, theirs = alpha.masks[row], alpha.irreps[row] ^ irrep
        for move in range(begin, end):
            if (string & masks[move, 1]) != masks[move, 0] & low:
                continue
            other = string_index(alpha.lookup, n, string ^ (masks[move, 1] & low))
            if not ((has_u and filled[row]) or (has_v and filled[other])):
                continue
            own, partner = state[block.rows[row] :], state[block.rows[other] :]
            line, half = scratch[2 * rows[row] :], masks[move, 4]
            factor = sign(string & masks[move, 2]) * (1.0 if move & 1 else -1.0)
            for k in range(moves.beta_first[half, theirs], moves.beta_first[half, theirs + 1]):
                place = moves.beta_place[k]
                u = own[place] if has_u else 0.0
                v = factor * moves.beta_sign[k] * partner[moves.beta_partner[k]] if has_v else 0.0
                if (u != 0.0) | (v != 0.0):
                    line[2 * place], line[2 * place + 1], touched[count] = u, v, place
                    count += 1
        row_first[row + 1] = count


@kernel
def _connect(
    block: SymmetryBlock,
    couplings: StringCouplings,
    irrep: int,
    rows: np.ndarray,
    scratch: np.ndarray,
    touched: np.ndarray,
    row_first: np.ndarray,
    kept: tuple,
    near: tuple,
    forms: np.ndarray,
) -> None:
    """Add the forms, by the Slater–Condon rules. Each pair of determinants is met once."""
    (link_first, links, signs), (near_count, near_place, near_element) = kept, near
    alpha, one = block.alpha, np.uint64(1)
    integrals, images = np.empty(alpha.orbitals**2), np.empty((block.widest, 2))
    for row in range(len(alpha.masks)):
        places, own = touched[row_first[row] : row_first[row + 1]], alpha.irreps[row]
        if not len(places):
            continue
        line, first = scratch[2 * rows[row] :], np.uint64(block.beta.first[own ^ irrep])
        for entry in range(len(places)):
            string, on_u, on_v = first + places[entry], 0.0, 0.0
            for k in range(near_count[string]):
                on_u += near_element[string, k] * line[near_place[string, k]]
                on_v += near_element[string, k] * line[near_place[string, k] + one]
            images[entry, 0], images[entry, 1] = on_u, on_v
        for k in range(alpha.neighbour_count[row]):
            other = alpha.first[own] + alpha.neighbour_place[row, k]
            if other > row:
                break
            element = couplings.alpha[row, k] * (0.5 if other == row else 1.0)
            theirs = scratch[2 * rows[other] :]
            for entry in range(len(places) if row_first[other] < row_first[other + 1] else 0):
                at = np.uint64(2 * places[entry])
                images[entry, 0] += element * theirs[at]
                images[entry, 1] += element * theirs[at + one]
        for change in range(len(alpha.first) - 1):
            start, stop = merged_links(alpha.link_first, alpha.electrons, row, change)
            for link in range(start, stop):
                other = alpha.first[own ^ change] + alpha.link_place[row, link]
                if other > row or row_first[other] == row_first[other + 1]:
                    continue
                if other == row:
                    diagonal_integrals(
                        couplings.opposite, alpha.orbitals, alpha.masks[row], integrals
                    )
                    factors, scale = integrals, 0.5
                else:
                    factors = couplings.opposite[alpha.link_pair[row, link]]
                    scale = alpha.link_sign[row, link]
                theirs = scratch[2 * rows[other] :]
                for entry in range(len(places)):
                    string, on_u, on_v = first + places[entry], 0.0, 0.0
                    for k in range(link_first[string, change], link_first[string, change + 1]):
                        element = signs[string, k] * factors[links[string, k, 1]]
                        on_u += element * theirs[links[string, k, 0]]
                        on_v += element * theirs[links[string, k, 0] + one]
                    images[entry, 0] += scale * on_u
                    images[entry, 1] += scale * on_v
        for entry in range(len(places)):
            u, v = line[2 * places[entry]], line[2 * places[entry] + 1]
            forms[0] += 2 * u * images[entry, 0]
            forms[1] += u * images[entry, 1] + v * images[entry, 0]
            forms[2] += 2 * v * images[entry, 1]
