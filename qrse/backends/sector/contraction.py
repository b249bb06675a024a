"""Hψ without the constant, a stretch of rows at a time, from a sparse or from a dense state."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qrse.backends.sector.block import Block
from qrse.backends.sector.couplings import Couplings, link_integrals, merged_links
from qrse.backends.sector.rotations import Support
from qrse.backends.sector.strings import strings_of
from qrse.operators.bits import routine, vectorised, vectorised_routine

_TILE = 32


@vectorised
def sparse_image(
    block: Block,
    couplings: Couplings,
    support: Support,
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
            begin, end = merged_links(alpha, row, irrep)
            for link in range(begin, end):
                other = alpha.first[own ^ irrep] + alpha.link_place[row, link]
                if row_first[other] == row_first[other + 1]:
                    continue
                # The α link leads from this row and the β links lead to it: (qp|rs) = (pq|sr).
                if link < alpha.electrons:
                    link_integrals(alpha, couplings.opposite, row, link, 1.0, integrals)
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


class Slots(NamedTuple):
    """The β orbital pairs by irrep, with rs and sr as one where their integrals are equal."""

    pairs: np.ndarray
    first: np.ndarray
    """The first slot of each irrep."""
    addresses: np.ndarray
    """(β strings, links): where `dense_image` finds each link's product."""


@lru_cache(maxsize=4)
def slots_of(labels: tuple[int, ...], electrons: int, irreps: int, folded: bool) -> Slots:
    """For the β strings that `strings_of` makes of the first three arguments."""
    beta, n = strings_of(labels, electrons, irreps), len(labels)
    r, s = np.tril_indices(n) if folded else np.indices((n, n)).reshape(2, -1)
    order = np.argsort(beta.labels[r] ^ beta.labels[s], kind="stable")
    r, s = r[order], s[order]
    own, each = beta.labels[r] ^ beta.labels[s], np.arange(irreps)
    first, slot = np.searchsorted(own, np.arange(len(beta.first))), np.empty((n, n), int)
    slot[s, r] = slot[r, s] = np.arange(len(r))
    widths = np.diff(beta.first)[each[:, None] ^ own]  # (the string's irrep, slot)
    bases = np.cumsum(widths, axis=1) - widths
    addresses = bases[beta.irreps[:, None], slot.ravel()[beta.link_pair]] + beta.link_place
    return Slots(r * n + s, first, addresses.astype(np.uint32))


@vectorised
def dense_image(
    block: Block,
    couplings: Couplings,
    slots: Slots,
    state: np.ndarray,
    start: int,
    stop: int,
    image: np.ndarray,
) -> None:
    """Write rows `start` to `stop` of Hψ from the beginning of `image`.

    For a row I, T[rs, J'] = Σ (pq|rs) ⟨J|E_pq|I⟩ ψ[J, J'] is one matrix product for each irrep.
    Each β string then collects T along its own links.
    """
    alpha, beta, rows = block.alpha, block.beta, block.rows
    links, count = alpha.link_place.shape[1], len(slots.pairs)
    integrals, factors = np.empty(alpha.orbitals**2), np.empty(links * count)
    linked, products = np.empty(links * block.widest), np.empty(count * block.widest)
    addresses, signs = slots.addresses, beta.link_sign
    for row in range(start, stop):
        own, done = alpha.irreps[row], 0
        line = image[rows[row] - rows[start] : rows[row + 1] - rows[start]]
        if not len(line):
            continue
        for irrep in range(len(alpha.first) - 1):
            pairs = slots.pairs[slots.first[irrep] : slots.first[irrep + 1]]
            theirs = own ^ irrep ^ block.irrep
            width = beta.first[theirs + 1] - beta.first[theirs]
            begin, end = merged_links(alpha, row, irrep)
            product = products[done : done + len(pairs) * width]
            done += len(product)
            if end <= begin or not len(product):
                product[:] = 0.0
                continue
            left = factors[: len(pairs) * (end - begin)].reshape(len(pairs), end - begin)
            right = linked[: (end - begin) * width].reshape(end - begin, width)
            for k in range(end - begin):
                link_integrals(alpha, couplings.opposite, row, begin + k, 1.0, integrals)
                for slot in range(len(pairs)):
                    left[slot, k] = integrals[pairs[slot]]
                other = state[rows[alpha.first[own ^ irrep] + alpha.link_place[row, begin + k]] :]
                for column in range(width):
                    right[k, column] = other[column]
            np.dot(left, right, product.reshape(len(pairs), width))
        first = np.uint64(beta.first[own ^ block.irrep])
        for column in range(np.uint64(len(line))):
            line[column] = _collected(products, addresses, signs, first + column)
        alike = state[rows[alpha.first[own]] :]
        _add_rows(
            alike,
            alpha.neighbour_place[row, : alpha.neighbour_count[row]],
            couplings.alpha[row],
            line,
        )
    _add_beta(block, couplings.beta, state, start, stop, image)


@routine
def _collected(
    products: np.ndarray, addresses: np.ndarray, signs: np.ndarray, string: int
) -> float:
    """Two running sums in plain code, which is faster than a processor's gather instructions."""
    even = odd = 0.0
    links = addresses.shape[1]
    for k in range(links >> 1):
        even += signs[string, 2 * k] * products[addresses[string, 2 * k]]
        odd += signs[string, 2 * k + 1] * products[addresses[string, 2 * k + 1]]
    if links & 1:
        even += signs[string, links - 1] * products[addresses[string, links - 1]]
    return even + odd


@vectorised_routine
def _add_rows(
    matrix: np.ndarray, places: np.ndarray, weights: np.ndarray, line: np.ndarray
) -> None:
    """line += Σ_k weights[k] × row places[k] of a flat `matrix` with rows as long as `line`."""
    width = np.uint64(len(line))
    for k in range(0, len(places) - 3, 4):
        a, b = places[k] * width, places[k + 1] * width
        c, d = places[k + 2] * width, places[k + 3] * width
        wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for i in range(width):
            line[i] += (
                wa * matrix[a + i] + wb * matrix[b + i] + wc * matrix[c + i] + wd * matrix[d + i]
            )
    for k in range(len(places) & ~3, len(places)):
        a, wa = places[k] * width, weights[k]
        for i in range(width):
            line[i] += wa * matrix[a + i]


@vectorised
def _add_beta(
    block: Block, elements: np.ndarray, state: np.ndarray, start: int, stop: int, image: np.ndarray
) -> None:
    """Add H_β ψ. Tiles of rows are transposed, so that their α strings fill the SIMD lanes."""
    alpha, beta, rows = block.alpha, block.beta, block.rows
    turned, line, top = np.zeros(block.widest * _TILE), np.empty(_TILE), start
    while top < stop:
        own = alpha.irreps[top]
        height = min(top + _TILE, stop, alpha.first[own + 1]) - top
        first, width = beta.first[own ^ block.irrep], rows[top + 1] - rows[top]
        source, target = state[rows[top] :], image[rows[top] - rows[start] :]
        for column in range(width):
            for lane in range(height):
                turned[np.uint64(column * _TILE + lane)] = source[np.uint64(lane * width + column)]
        for column in range(width):
            string = first + column
            line[:] = 0.0
            places = beta.neighbour_place[string, : beta.neighbour_count[string]]
            _add_rows(turned, places, elements[string], line)
            for lane in range(height):
                target[np.uint64(lane * width + column)] += line[lane]
        top += height
