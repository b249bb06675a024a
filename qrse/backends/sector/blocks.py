"""Landscapes from the determinants that a generator touches.

With u the touched part of ψ and v = τψ, the rotated state is ψ + (cos θ − 1) u + sin θ v. Beside
overlaps with Hψ, its energy needs only ⟨u|H|u⟩, ⟨u|H|v⟩ and ⟨v|H|v⟩, by the Slater–Condon rules
on a block of α strings × β strings.
"""

import numpy as np

from qrse.backends.sector.rotations import Space, link, workspace
from qrse.operators.bits import kernel, popcount, sign, vectorised

_TILE = 64


@kernel
def _lowest(mask: int) -> int:
    return popcount((mask & -mask) - 1)


@kernel
def _between(mask: int) -> int:
    """The bits between the two bits of `mask`."""
    low = mask & -mask
    return (mask ^ low) - 2 * low


@kernel
def _element(first: int, second: int, one: np.ndarray, two: np.ndarray) -> float:
    """The Hamiltonian of one spin between two of its strings, at most two electrons apart."""
    common, moved = first & second, first ^ second
    gone, come = first & moved, second & moved
    value, rest = 0.0, common
    if not moved:
        while rest:
            p = _lowest(rest)
            rest &= rest - 1
            value += one[p, p]
            others = rest
            while others:
                r = _lowest(others)
                others &= others - 1
                value += two[p, p, r, r] - two[p, r, r, p]
        return value
    i, a = _lowest(gone), _lowest(come)
    if popcount(moved) == 2:
        while rest:
            r = _lowest(rest)
            rest &= rest - 1
            value += two[a, i, r, r] - two[a, r, r, i]
        return (value + one[a, i]) * sign(common & _between(moved))
    j, b = _lowest(gone & (gone - 1)), _lowest(come & (come - 1))
    return (two[a, i, b, j] - two[a, j, b, i]) * sign(common & (_between(gone) ^ _between(come)))


@vectorised
def _same_spin(
    strings: np.ndarray, pair: np.ndarray, one: np.ndarray, two: np.ndarray, forms: np.ndarray
) -> np.ndarray:
    """Add the terms of the spin that numbers the rows of `pair` = (u, v).

    Returns its links at most one electron apart: two rows, the orbital pair (−1: none), the sign.
    """
    size, electrons = len(one), popcount(strings[0])
    links = np.empty((len(strings) * (2 + electrons * (size - electrons)) // 2 + 1, 4), np.int32)
    count = 0
    for i in range(len(strings)):
        for j in range(i + 1):
            moved = strings[i] ^ strings[j]
            if popcount(moved) > 4:
                continue
            if popcount(moved) <= 2:
                p, q = _lowest(moved), _lowest(moved & (moved - 1))
                links[count, 0], links[count, 1] = i, j
                links[count, 2] = q * (q + 1) // 2 + p if moved else -1
                links[count, 3] = sign(strings[i] & _between(moved)) if moved else 1
                count += 1
            element = _element(strings[i], strings[j], one, two) * (1.0 if moved else 0.5)
            if element == 0.0:
                continue
            uu = uv = vv = 0.0
            for k in range(pair.shape[2]):
                uu += pair[0, i, k] * pair[0, j, k]
                uv += pair[0, i, k] * pair[1, j, k] + pair[1, i, k] * pair[0, j, k]
                vv += pair[1, i, k] * pair[1, j, k]
            forms[0] += 2 * element * uu
            forms[1] += element * uv
            forms[2] += 2 * element * vv
    return links[:count]


@kernel
def _by_symmetry(links: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """The links in order of their orbital pair's symmetry, so that a tile meets few integrals."""
    ordered, count, symmetry = np.empty((len(links), 4), np.int32), 0, 0
    while count < len(links):
        for number in range(len(links)):
            if classes[max(links[number, 2], 0)] == symmetry:
                for column in range(4):
                    ordered[count, column] = links[number, column]
                count += 1
        symmetry += 1
    return ordered


@vectorised
def _opposite_spins(
    alpha: np.ndarray,
    beta: np.ndarray,
    alpha_links: np.ndarray,
    beta_links: np.ndarray,
    turned: np.ndarray,
    repulsion: np.ndarray,
    forms: np.ndarray,
) -> None:
    """Add the α–β repulsion; β numbers the rows of `turned` = (u, v).

    Tiles of α links fill the SIMD lanes, and β links run outside.
    """
    pairs, width = len(repulsion), min(_TILE, (len(alpha_links) + 15) // 16 * 16)
    ends = np.empty((len(beta), 4, width))
    coupling = np.empty((pairs + 1, width))  # the last row serves a β string with itself
    sizes, places = np.empty(pairs + 1), np.empty((2, width), dtype=np.uint32)
    for start in range(0, len(alpha_links), width):
        for rs in range(pairs + 1):
            sizes[rs] = 0.0
            for lane in range(width):
                coupling[rs, lane] = 0.0
        for lane in range(width):
            number = min(start + lane, len(alpha_links) - 1)
            i, pq = alpha_links[number, 0], alpha_links[number, 2]
            places[0, lane], places[1, lane] = i, alpha_links[number, 1]
            rest = 0 if number < start + lane else alpha[i] if pq < 0 else 1
            factor = 0.5 if pq < 0 else float(alpha_links[number, 3])
            while rest:
                row = _lowest(rest) * (_lowest(rest) + 3) // 2 if pq < 0 else pq
                rest &= rest - 1
                for rs in range(pairs):
                    coupling[rs, lane] += factor * repulsion[row, rs]
                    sizes[rs] += abs(repulsion[row, rs])
        for k in range(len(beta)):
            for part in range(4):
                for lane in range(width):
                    ends[k, part, lane] = turned[part >> 1, k, places[part & 1, lane]]
        for number in range(len(beta_links)):
            k, m = beta_links[number, 0], beta_links[number, 1]
            used = pairs if k == m else beta_links[number, 2]
            if k != m and sizes[used] == 0.0:
                continue
            rest = beta[k] if k == m else 0
            for lane in range(width if k == m else 0):
                coupling[pairs, lane] = 0.0
            while rest:
                row = _lowest(rest) * (_lowest(rest) + 3) // 2
                rest &= rest - 1
                for lane in range(width):
                    coupling[pairs, lane] += 0.5 * coupling[row, lane]
            uu = uv = vv = 0.0
            for lane in range(width):
                g = coupling[used, lane]
                uik, ujk = g * ends[k, 0, lane], g * ends[k, 1, lane]
                vik, vjk = g * ends[k, 2, lane], g * ends[k, 3, lane]
                uim, ujm = ends[m, 0, lane], ends[m, 1, lane]
                vim, vjm = ends[m, 2, lane], ends[m, 3, lane]
                uu += uik * ujm + ujk * uim
                uv += uik * vjm + ujk * vim + vik * ujm + vjk * uim
                vv += vik * vjm + vjk * vim
            forms[0] += 2 * beta_links[number, 3] * uu
            forms[1] += beta_links[number, 3] * uv
            forms[2] += 2 * beta_links[number, 3] * vv


@kernel
def pool_landscapes(
    space: Space,
    masks: np.ndarray,
    state: np.ndarray,
    image: np.ndarray,
    one: np.ndarray,
    two: np.ndarray,
    repulsion: np.ndarray,
    classes: np.ndarray,
) -> np.ndarray:
    """Each generator's landscape, from ψ and its `image` Hψ.

    `repulsion` is `two` over orbital pairs, and `classes` numbers those pairs' symmetries from 0.
    """
    landscapes = np.zeros((len(masks), 4))
    ends, signs = workspace(space)
    n, low = space.orbitals, (1 << space.orbitals) - 1
    for row in range(len(masks)):
        rows, columns = link(space, masks, row, ends, signs)
        source, target = masks[row, 0], masks[row, 1]
        up, down = (source | target) & low, (source | target) >> n
        # Sources and targets make two blocks if both spins move, and else one, side by side.
        mixed = up != 0 and down != 0
        row_offset, column_offset = 0 if down else rows, 0 if up else columns
        height, width = rows + row_offset, columns + column_offset
        pairs, alpha, beta = (
            np.empty((1 + mixed, 2, height, width)),
            np.empty((1 + mixed, height), dtype=np.int64),
            np.empty((1 + mixed, width), dtype=np.int64),
        )
        between = 0.0  # two blocks are coupled by the generator's own integral alone
        if mixed:
            i, j = _lowest(source), _lowest(source >> n)
            between = two[_lowest(target), i, _lowest(target >> n), j]
        forms, on_u, on_v, weight = np.zeros(3), 0.0, 0.0, 0.0
        for i in range(rows):
            first, second = ends[0, i], ends[1, i]
            alpha[0, i], alpha[-1, row_offset + i] = space.alpha[first], space.alpha[second]
            for k in range(columns):
                left, right, flip = ends[2, k], ends[3, k], signs[0, i] * signs[1, k]
                beta[0, k], beta[-1, column_offset + k] = space.beta[left], space.beta[right]
                p, q = state[first, left], state[second, right]
                pairs[0, 0, i, k], pairs[0, 1, i, k] = p, -flip * q
                pairs[-1, 0, row_offset + i, column_offset + k] = q
                pairs[-1, 1, row_offset + i, column_offset + k] = flip * p
                on_u += image[first, left] * p + image[second, right] * q
                on_v += flip * (image[second, right] * p - image[first, left] * q)
                weight += p * p + q * q
                if mixed:
                    crossed = alpha[0, i] & _between(up) | (beta[0, k] & _between(down)) << n
                    element = between * sign(crossed)
                    forms[0] += 2 * element * p * q
                    forms[1] += element * flip * (p * p - q * q)
                    forms[2] -= 2 * element * p * q
        if weight == 0.0:
            continue
        for block in range(1 + mixed):
            pair, turned = pairs[block], _transposed(pairs[block])
            alpha_links = _by_symmetry(_same_spin(alpha[block], pair, one, two, forms), classes)
            beta_links = _same_spin(beta[block], turned, one, two, forms)
            _opposite_spins(
                alpha[block], beta[block], alpha_links, beta_links, turned, repulsion, forms
            )
        landscapes[row, 0], landscapes[row, 1] = 2 * (on_u - forms[0]), 2 * (on_v - forms[1])
        landscapes[row, 2], landscapes[row, 3] = (forms[0] - forms[2]) / 2, forms[1]
    return landscapes


@kernel
def _transposed(pair: np.ndarray) -> np.ndarray:
    turned = np.empty((2, pair.shape[2], pair.shape[1]))
    for i in range(pair.shape[1]):
        for k in range(pair.shape[2]):
            turned[0, k, i], turned[1, k, i] = pair[0, i, k], pair[1, i, k]
    return turned
