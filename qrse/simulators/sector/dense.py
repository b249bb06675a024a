"""Hψ without the constant, from a state that covers its block."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qrse.operators.bits import kernel, routine
from qrse.operators.lanes import LANES, add_product, aligned, load, padded, splat, store
from qrse.simulators.sector.block import SymmetryBlock
from qrse.simulators.sector.couplings import StringCouplings, merged_links
from qrse.simulators.sector.strings import strings_of

MARGIN = 4 * LANES
"""Rows are read in pieces of this length, so a state's memory must go on this far after its end."""


class OrbitalPairs(NamedTuple):
    """The β orbital pairs by irrep, in fours. rs and sr are one if their integrals are equal."""

    pairs: np.ndarray
    first: np.ndarray
    """The first slot of each irrep."""
    widths: np.ndarray
    """The padded number of β strings of each irrep."""
    addresses: np.ndarray
    """(β strings, links): where `dense_image` finds each link's product."""


@lru_cache(maxsize=4)
def slots_of(labels: tuple[int, ...], electrons: int, irreps: int, folded: bool) -> OrbitalPairs:
    """For the β strings that `strings_of` makes of the first three arguments."""
    beta, n = strings_of(labels, electrons, irreps), len(labels)
    r, s = np.tril_indices(n) if folded else np.indices((n, n)).reshape(2, -1)
    own = beta.labels[r] ^ beta.labels[s]
    counts = (np.bincount(own, minlength=irreps) + 3) // 4 * 4
    first, slot = np.append(0, np.cumsum(counts)), np.empty(len(r), int)
    for irrep in range(irreps):
        slot[own == irrep] = first[irrep] + np.arange(np.count_nonzero(own == irrep))
    pairs, slot_of = np.zeros(first[-1], int), np.empty(n * n, int)
    slot_of[s * n + r] = slot
    pairs[slot], slot_of[r * n + s] = r * n + s, slot
    widths, each = padded(np.diff(beta.first), 2), np.arange(irreps)
    lengths = widths[each[:, None] ^ np.repeat(each, counts)]  # (the string's irrep, slot)
    bases = np.cumsum(lengths, axis=1) - lengths
    addresses = bases[beta.irreps[:, None], slot_of[beta.link_pair]] + beta.link_place
    return OrbitalPairs(pairs, first, widths, addresses.astype(np.uint32))


@kernel
def dense_image(
    block: SymmetryBlock,
    couplings: StringCouplings,
    slots: OrbitalPairs,
    state: np.ndarray,
    start: int,
    stop: int,
    image: np.ndarray,
) -> None:
    """Write rows `start` to `stop` of Hψ from the beginning of `image`.

    For a row I, T[rs, J'] = Σ (pq|rs) ⟨J|E_pq|I⟩ ψ[J, J'] is one matrix product for each irrep.
    Each β string then collects T along its own links.
    """
    alpha, beta, rows, opposite = block.alpha, block.beta, block.rows, couplings.opposite
    links, count, room = alpha.link_place.shape[1], len(slots.pairs), block.widest + MARGIN
    factors, products, line = np.empty((links, count)), aligned(count * room), np.empty(room)
    linked, addresses, signs = np.empty(links, np.int64), slots.addresses, beta.link_sign
    for row in range(start, stop):
        own, done, width = alpha.irreps[row], 0, rows[row + 1] - rows[row]
        for irrep in range(len(alpha.first) - 1 if width else 0):
            begin, end = merged_links(alpha.link_first, alpha.electrons, row, irrep)
            pairs = slots.pairs[slots.first[irrep] : slots.first[irrep + 1]]
            for k in range(end - begin):
                link, pair = begin + k, alpha.link_pair[row, begin + k]
                linked[k] = rows[alpha.first[own ^ irrep] + alpha.link_place[row, link]]
                for slot in range(len(pairs)):
                    factors[k, slot] = alpha.link_sign[row, link] * opposite[pair, pairs[slot]]
                for other in range(link if link < alpha.electrons else 0):
                    for slot in range(len(pairs)):
                        factors[k, slot] += opposite[alpha.link_pair[row, other], pairs[slot]]
            stride = slots.widths[own ^ irrep ^ block.irrep]
            _multiply(factors, len(pairs), linked[: end - begin], state, stride, products[done:])
            done += len(pairs) * stride
        places = alpha.neighbour_place[row, : alpha.neighbour_count[row]]
        for column in range(0, width, MARGIN):
            at = rows[alpha.first[own]] + column
            combine_rows(state, at, width, places, couplings.alpha[row], line, column)
        first, at = np.uint64(beta.first[own ^ block.irrep]), np.uint64(rows[row] - rows[start])
        for column in range(np.uint64(width)):
            string, even, odd = first + column, line[column], 0.0
            for k in range(addresses.shape[1] >> 1):  # two sums, so that neither waits for itself
                even += signs[string, 2 * k] * products[addresses[string, 2 * k]]
                odd += signs[string, 2 * k + 1] * products[addresses[string, 2 * k + 1]]
            if addresses.shape[1] & 1:
                even += signs[string, -1] * products[addresses[string, -1]]
            image[at + column] = even + odd
    # H_β acts along the rows. Tiles of rows are transposed, so that α strings fill the lanes.
    turned, top = aligned(block.widest * MARGIN), start
    while top < stop:
        own, width = alpha.irreps[top], rows[top + 1] - rows[top]
        height = min(top + MARGIN, stop, alpha.first[own + 1]) - top
        source, target = state[rows[top] :], image[rows[top] - rows[start] :]
        for column in range(width):
            for lane in range(height):
                turned[np.uint64(column * MARGIN + lane)] = source[np.uint64(lane * width + column)]
        for column in range(width):
            own_string = beta.first[own ^ block.irrep] + column
            places = beta.neighbour_place[own_string, : beta.neighbour_count[own_string]]
            combine_rows(turned, 0, MARGIN, places, couplings.beta[own_string], line, 0)
            for lane in range(height):
                target[np.uint64(lane * width + column)] += line[lane]
        top += height


@routine
def _multiply(
    factors: np.ndarray,
    count: int,
    linked: np.ndarray,
    state: np.ndarray,
    width: int,
    out: np.ndarray,
) -> None:
    """out[slot × width + column] = Σ_k factors[k, slot] × state[linked[k] + column]."""
    for column in range(0, width, 2 * LANES):
        for slot in range(0, count, 4):
            a = b = c = d = e = f = g = h = splat(0.0)
            for k in range(len(linked)):
                left, right = (
                    load(state, linked[k] + column),
                    load(state, linked[k] + column + LANES),
                )
                at = np.uint64(slot)
                w = splat(factors[k, at])
                a, b = add_product(a, w, left), add_product(b, w, right)
                w = splat(factors[k, at + np.uint64(1)])
                c, d = add_product(c, w, left), add_product(d, w, right)
                w = splat(factors[k, at + np.uint64(2)])
                e, f = add_product(e, w, left), add_product(f, w, right)
                w = splat(factors[k, at + np.uint64(3)])
                g, h = add_product(g, w, left), add_product(h, w, right)
            _store_two(out, slot * width + column, a, b)
            _store_two(out, (slot + 1) * width + column, c, d)
            _store_two(out, (slot + 2) * width + column, e, f)
            _store_two(out, (slot + 3) * width + column, g, h)


@routine
def _store_two(out: np.ndarray, at: int, first: object, second: object) -> None:
    store(out, at, first)
    store(out, at + LANES, second)


@routine
def combine_rows(
    matrix: np.ndarray,
    start: int,
    stride: int,
    places: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    at: int,
) -> None:
    """out[at + i] = Σ_k weights[k] × matrix[start + places[k] × stride + i], for i below MARGIN."""
    a = b = c = d = splat(0.0)
    for k in range(len(places)):
        weight, first = splat(weights[k]), start + places[k] * stride
        a = add_product(a, weight, load(matrix, first))
        b = add_product(b, weight, load(matrix, first + LANES))
        c = add_product(c, weight, load(matrix, first + 2 * LANES))
        d = add_product(d, weight, load(matrix, first + 3 * LANES))
    _store_two(out, at, a, b)
    _store_two(out, at + 2 * LANES, c, d)
