"""The overlaps of each move's u and v (see `moves`) that a screening needs."""

from typing import NamedTuple

import numpy as np

from qrse.operators.bits import kernel, routine, sign
from qrse.operators.lanes import LANES, add_product, aligned, load, splat, total
from qrse.simulators.sector.block import SymmetryBlock
from qrse.simulators.sector.dense import MARGIN, combine_rows
from qrse.simulators.sector.moves import ElectronMoves
from qrse.simulators.sector.strings import string_index

U_H, V_H, U_U, U_V, U_F, V_F, U_K, V_K = range(8)
"""The columns of `overlaps`: ⟨u|Hψ⟩, ⟨v|Hψ⟩, ⟨u|u⟩, ⟨u|v⟩, and u and v with two more operators."""


class EffectiveOperators(NamedTuple):
    """One-electron operators F and K for each generator, as sums of the symmetric E_pq + E_qp."""

    column: np.ndarray
    """(2, orbitals²): for each spin, the column of a pair whose irrep is the identity."""
    weights: np.ndarray
    """(generators, 2, columns)."""
    wanted: np.ndarray
    """For each generator: 0, 1 for F alone, or 2 for F and K."""


@kernel
def image_overlaps(
    block: SymmetryBlock,
    moves: ElectronMoves,
    generators: np.ndarray,
    state: np.ndarray,
    filled: np.ndarray,
    image: np.ndarray,
    start: int,
    stop: int,
    with_u: bool,
) -> np.ndarray:
    """As `overlaps`, but only ⟨v|Hψ⟩, and if asked ⟨u|Hψ⟩, for the moves of those `generators`."""
    alpha, rows, masks, n = block.alpha, block.rows, moves.masks, block.alpha.orbitals
    places, partners, signs = moves.beta_place, moves.beta_partner, moves.beta_sign
    sums, low, one = np.zeros((len(masks), 8)), (1 << n) - 1, np.uint64(1)
    matching = np.empty(stop - start + 1, np.uint32)
    for generator in generators:
        for move in range(moves.first[generator], moves.first[generator + 1]):
            pattern, modes, count = masks[move, 0] & low, masks[move, 1] & low, 0
            for row in range(start, stop):  # without a branch, which would often be mispredicted
                matching[count] = row
                count += alpha.masks[row] & modes == pattern
            half, u_h, v_h = masks[move, 4], 0.0, 0.0
            for each in range(count):
                row = matching[each]
                string, theirs = alpha.masks[row], alpha.irreps[row] ^ block.irrep
                begin, end = moves.beta_first[half, theirs], moves.beta_first[half, theirs + 1]
                own, at = np.uint64(rows[row]), np.uint64(rows[row] - rows[start])
                for k in range(begin, end if with_u and filled[row] else begin):
                    u_h += state[own + places[k]] * image[at + places[k]]
                other = string_index(alpha.lookup, n, string ^ modes)
                if masks[move, 3] or not filled[other]:  # v lies outside the block, or is 0
                    continue
                partner, even, odd, k = np.uint64(rows[other]), 0.0, 0.0, begin
                while k + one < end:  # two sums, so that neither waits for itself
                    even += signs[k] * state[partner + partners[k]] * image[at + places[k]]
                    k += one
                    odd += signs[k] * state[partner + partners[k]] * image[at + places[k]]
                    k += one
                if k < end:
                    even += signs[k] * state[partner + partners[k]] * image[at + places[k]]
                v_h += sign(string & masks[move, 2]) * (even + odd)
            sums[move, U_H], sums[move, V_H] = u_h, v_h if move & 1 else -v_h
    return sums


@kernel
def overlaps(
    block: SymmetryBlock,
    moves: ElectronMoves,
    fields: EffectiveOperators,
    state: np.ndarray,
    filled: np.ndarray,
    image: np.ndarray,
    start: int,
    stop: int,
) -> np.ndarray:
    """(moves, 8): sums over the determinants of rows `start` to `stop` that show each pattern.

    `state` covers the block, and `filled` tells its rows that are not empty. `image` is Hψ from
    row `start` on. The vectors E_pq ψ are made once for a row and serve every generator's F and K.
    """
    sums, columns = np.zeros((len(moves.masks), 8)), fields.weights.shape[2]
    room = _RowWorkspace(
        aligned(block.widest * columns).reshape(block.widest, columns),
        np.empty(block.widest + 1, np.uint32),
        np.empty(block.widest + 1),
        np.empty((len(moves.beta_first), columns + 2)),
        np.full(len(moves.beta_first), -1),
        np.empty(columns),
    )
    for row in range(start, stop):
        line = image[block.rows[row] - block.rows[start] :]
        if filled[row]:
            _excite(block, fields.column, state, filled, row, room.excited)
        _add_row(block, moves, fields, state, filled, line, row, room, sums)
    return sums


class _RowWorkspace(NamedTuple):
    """What the moves of one row share."""

    excited: np.ndarray
    """(places, columns), from `_excite`."""
    places: np.ndarray
    values: np.ndarray
    """Of the amplitudes of u or v that are not 0."""
    with_u: np.ndarray
    """(β halves, columns + 2): ⟨u|excited⟩, ⟨u|Hψ⟩ and ⟨u|u⟩. The α half does not change them."""
    made_in: np.ndarray
    """The row that each of those is from."""
    with_v: np.ndarray


@routine
def _add_row(
    block: SymmetryBlock,
    moves: ElectronMoves,
    fields: EffectiveOperators,
    state: np.ndarray,
    filled: np.ndarray,
    image: np.ndarray,
    row: int,
    room: _RowWorkspace,
    sums: np.ndarray,
) -> None:
    """A move and its reverse give equal ⟨u|v⟩, ⟨v|F|u⟩ and ⟨v|K|u⟩, so the even one adds both."""
    alpha, masks, n, weights = block.alpha, moves.masks, block.alpha.orbitals, fields.weights
    places, partners, signs = moves.beta_place, moves.beta_partner, moves.beta_sign
    excited, found, values, with_u, made_in, with_v = room
    string, theirs, ready = alpha.masks[row], alpha.irreps[row] ^ block.irrep, filled[row]
    own, low = state[block.rows[row] :], (1 << n) - 1
    for group in range(len(moves.alpha_first) - 1):
        move = moves.by_alpha[moves.alpha_first[group], 0]
        if string & masks[move, 1] != masks[move, 0] & low:
            continue
        other = string_index(alpha.lookup, n, string ^ (masks[move, 1] & low))
        if not (filled[row] or filled[other]):
            continue
        partner, factor = state[block.rows[other] :], sign(string & masks[move, 2])
        for member in range(moves.alpha_first[group], moves.alpha_first[group + 1]):
            move, generator = moves.by_alpha[member, 0], moves.by_alpha[member, 1]
            half, wanted = masks[move, 4], fields.wanted[generator]
            begin, end = moves.beta_first[half, theirs], moves.beta_first[half, theirs + 1]
            if filled[row] and made_in[half] != row:
                count, u_h, u_u = 0, 0.0, 0.0
                for k in range(begin, end):  # without a branch, which a sparse state would mislead
                    u = own[places[k]]
                    found[count], values[count] = places[k], u
                    count += u != 0.0
                    u_h, u_u = u_h + u * image[places[k]], u_u + u * u
                with_u[half, -2], with_u[half, -1], made_in[half] = u_h, u_u, row
                if count:
                    _sum_rows(excited, found[:count], values, with_u[half])
            if filled[row] and with_u[half, -1]:
                sums[move, U_H] += with_u[half, -2]
                sums[move, U_U] += with_u[half, -1]
                for k in range(wanted):
                    sums[move, U_F + 2 * k] += _dot(weights[generator, k], with_u[half])
            if masks[move, 3] or not filled[other]:  # v lies outside the block, or is 0
                continue
            count, v_h, u_v = 0, 0.0, 0.0
            if move & 1:
                for k in range(begin, end):
                    v_h += signs[k] * partner[partners[k]] * image[places[k]]
                sums[move, V_H] += factor * v_h
                continue
            for k in range(begin, end):
                v = signs[k] * partner[partners[k]]
                found[count], values[count] = places[k], v
                count += v != 0.0
                v_h, u_v = v_h + v * image[places[k]], u_v + v * own[places[k]]
            sums[move, V_H] -= factor * v_h
            sums[move, U_V] -= 2 * factor * u_v
            if not (count and wanted):
                continue
            if not ready:
                _excite(block, fields.column, state, filled, row, excited)
                ready = True
            _sum_rows(excited, found[:count], values, with_v)
            for k in range(wanted):
                sums[move, V_F + 2 * k] -= 2 * factor * _dot(weights[generator, k], with_v)


@routine
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    a = b = splat(0.0)
    for at in range(0, len(left), 2 * LANES):
        a = add_product(a, load(left, at), load(right, at))
        b = add_product(b, load(left, at + LANES), load(right, at + LANES))
    return total(add_product(a, b, splat(1.0)))


@routine
def _sum_rows(matrix: np.ndarray, places: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """out = Σ_k values[k] × matrix[places[k]]."""
    for column in range(0, matrix.shape[1], MARGIN):
        combine_rows(matrix, column, matrix.shape[1], places, values, out, column)


@routine
def _excite(
    block: SymmetryBlock,
    column: np.ndarray,
    state: np.ndarray,
    filled: np.ndarray,
    row: int,
    out: np.ndarray,
) -> None:
    """out[place, column] = (E_pq + E_qp) ψ in one row, or E_pp ψ."""
    alpha, beta, rows = block.alpha, block.beta, block.rows
    own, width = alpha.irreps[row], rows[row + 1] - rows[row]
    for place in range(width):
        for at in range(out.shape[1]):
            out[place, at] = 0.0
    for link in range(alpha.link_first[row, 1]):
        other = alpha.first[own] + alpha.link_place[row, link]
        line, at = state[rows[other] :], column[0, alpha.link_pair[row, link]]
        for place in range(width if filled[other] else 0):
            out[place, at] += alpha.link_sign[row, link] * line[place]
    line, first = state[rows[row] :], beta.first[own ^ block.irrep]
    for place in range(width if filled[row] else 0):
        string = np.uint64(first + place)
        for link in range(beta.link_first[string, 1] if line[place] else 0):
            at = column[1, beta.link_pair[string, link]]
            out[beta.link_place[string, link], at] += beta.link_sign[string, link] * line[place]
