"""A pool as moves of electrons, and the overlaps that every screening needs.

A generator τ turns one pattern of its own qubits into another, and back with a minus sign. Each
direction is a *move*. With u the part of ψ that shows either pattern and v = τψ, the rotated state
is ψ + (cos θ − 1) u + sin θ v.
"""

from typing import NamedTuple

import numpy as np

from qrse.backends.sector.block import Block
from qrse.backends.sector.strings import Strings, irrep_of, string_index
from qrse.operators.bits import kernel, routine, sign
from qrse.operators.lanes import LANES, add_product, aligned, load, splat, total
from qrse.operators.paulis import distinct

U_H, V_H, U_U, U_V, U_F, V_F, U_K, V_K = range(8)
"""The columns of `overlaps`: ⟨u|Hψ⟩, ⟨v|Hψ⟩, ⟨u|u⟩, ⟨u|v⟩, and u and v with two more operators."""


class Moves(NamedTuple):
    first: np.ndarray
    """The first move of each generator. Even moves leave its source, and odd ones its target."""
    masks: np.ndarray
    """(moves, 5): the pattern, the qubits, the Z string, the irrep, the row of `beta_first`."""
    beta_first: np.ndarray
    """(distinct β halves, irreps + 1): the β strings that show the pattern, by their irrep."""
    beta_place: np.ndarray
    beta_partner: np.ndarray
    """The place of the string that the move makes of it."""
    beta_sign: np.ndarray


def moves_of(block: Block, generators: np.ndarray) -> Moves:
    n = block.alpha.orbitals
    first, masks = _listed(generators, np.concatenate((block.alpha.labels, block.beta.labels)))
    halves = masks[:, :3] >> n
    rows, masks[:, 4] = distinct(halves[:, 0] | halves[:, 1] << n, halves[:, 2].copy())
    return Moves(first, masks, *_beta_halves(block.beta, halves[rows]))


@kernel
def _listed(generators: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first, masks = (
        np.zeros(len(generators) + 1, np.int64),
        np.zeros((4 * len(generators), 5), np.int64),
    )
    for row in range(len(generators)):
        modes = generators[row, 0] | generators[row, 1]
        first[row + 1] = first[row] + (4 if generators[row, 3] else 2)
        for k in range(first[row + 1] - first[row]):
            move = first[row] + k
            masks[move, 0], masks[move, 1] = generators[row, k + (k >> 1)], modes
            masks[move, 2], masks[move, 3] = generators[row, 2], irrep_of(labels, modes)
    return first, masks[: first[-1]]


@kernel
def _beta_halves(beta: Strings, halves: np.ndarray) -> tuple[np.ndarray, ...]:
    count = 0
    for half in range(len(halves)):
        for string in range(len(beta.masks)):
            count += beta.masks[string] & halves[half, 1] == halves[half, 0]
    first = np.empty((len(halves), len(beta.first)), np.uint64)
    places, partners, signs = (
        np.empty(count, np.uint32),
        np.empty(count, np.uint32),
        np.empty(count),
    )
    count = 0
    for half in range(len(halves)):
        first[half, 0] = count
        for irrep in range(len(beta.first) - 1):
            for own in range(beta.first[irrep], beta.first[irrep + 1]):
                if beta.masks[own] & halves[half, 1] == halves[half, 0]:
                    other = string_index(
                        beta.lookup, beta.orbitals, beta.masks[own] ^ halves[half, 1]
                    )
                    places[count] = own - beta.first[irrep]
                    partners[count] = other - beta.first[beta.irreps[other]]
                    signs[count] = sign(beta.masks[own] & halves[half, 2])
                    count += 1
            first[half, irrep + 1] = count
    return first, places, partners, signs


class Fields(NamedTuple):
    """One-electron operators F and K for each generator, as sums of the symmetric E_pq + E_qp."""

    column: np.ndarray
    """(2, orbitals²): for each spin, the column of a pair whose irrep is the identity."""
    weights: np.ndarray
    """(generators, 2, columns)."""
    wanted: np.ndarray
    """For each generator: 0, 1 for F alone, or 2 for F and K."""


@kernel
def image_overlaps(
    block: Block,
    moves: Moves,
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
    block: Block,
    moves: Moves,
    fields: Fields,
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
    alpha, rows, masks, n = block.alpha, block.rows, moves.masks, block.alpha.orbitals
    places, partners, signs = moves.beta_place, moves.beta_partner, moves.beta_sign
    sums, low, nothing = np.zeros((len(masks), 8)), (1 << n) - 1, np.zeros(block.widest)
    columns, weights = fields.weights.shape[2], fields.weights
    excited = aligned(block.widest * columns).reshape(block.widest, columns)
    found = np.empty(block.widest + 1, np.uint32)
    us, vs = np.empty(block.widest + 1), np.empty(block.widest + 1)
    for row in range(start, stop):
        string, theirs, ready = alpha.masks[row], alpha.irreps[row] ^ block.irrep, False
        own, own_image = state[rows[row] :], image[rows[row] - rows[start] :]
        for generator in range(len(moves.first) - 1):
            for move in range(moves.first[generator], moves.first[generator + 1]):
                if (string & masks[move, 1]) != masks[move, 0] & low:
                    continue
                other = string_index(alpha.lookup, n, string ^ (masks[move, 1] & low))
                paired = filled[other] and not masks[move, 3]  # else v lies outside the block
                if not (paired or filled[row]):
                    continue
                partner = state[rows[other] :] if paired else nothing
                factor = sign(string & masks[move, 2]) * (1.0 if move & 1 else -1.0)
                begin = moves.beta_first[masks[move, 4], theirs]
                end = moves.beta_first[masks[move, 4], theirs + 1]
                count = 0
                for k in range(begin, end):  # without a branch, which a sparse state would mislead
                    u, v = own[places[k]], signs[k] * partner[partners[k]]
                    found[count], us[count], vs[count] = places[k], u, v
                    count += (u != 0.0) | (v != 0.0)
                u_h = v_h = u_u = u_v = 0.0
                for k in range(count):
                    u, v, h = us[k], vs[k], own_image[found[k]]
                    u_h, v_h, u_u, u_v = u_h + u * h, v_h + v * h, u_u + u * u, u_v + u * v
                sums[move, U_H] += u_h
                sums[move, V_H] += factor * v_h
                sums[move, U_U] += u_u
                sums[move, U_V] += factor * u_v
                for operator in range(fields.wanted[generator] if count else 0):
                    if not ready:
                        _excite(block, fields.column, state, filled, row, excited)
                        ready = True
                    with_u, with_v = _applied(
                        weights[generator, operator], excited, found[:count], us, vs
                    )
                    sums[move, U_F + 2 * operator] += with_u
                    sums[move, V_F + 2 * operator] += factor * with_v
    return sums


@routine
def _applied(
    weights: np.ndarray, excited: np.ndarray, places: np.ndarray, us: np.ndarray, vs: np.ndarray
) -> tuple[float, float]:
    """Σ_k us[k] × (weights · excited[places[k]]), and the same for `vs`."""
    with_u = with_v = splat(0.0)
    for column in range(0, len(weights), 4 * LANES):
        a, b = load(weights, column), load(weights, column + LANES)
        c, d = load(weights, column + 2 * LANES), load(weights, column + 3 * LANES)
        for k in range(len(places)):
            at = places[k] * len(weights) + column
            value = add_product(splat(0.0), a, load(excited, at))
            value = add_product(value, b, load(excited, at + LANES))
            value = add_product(value, c, load(excited, at + 2 * LANES))
            value = add_product(value, d, load(excited, at + 3 * LANES))
            with_u = add_product(with_u, splat(us[k]), value)
            with_v = add_product(with_v, splat(vs[k]), value)
    return total(with_u), total(with_v)


@routine
def _excite(
    block: Block,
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
