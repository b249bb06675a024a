"""The strings of one spin: every way to put its electrons into the orbitals, as bit masks."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pyscf.fci import cistring

from qrse.chemistry.symmetry import mask_labels
from qrse.operators.bits import between, kernel, lowest, popcount, routine, sign


class SpinStrings(NamedTuple):
    """The strings in order of their irrep, then of their value, and how they are connected.

    A string's *place* counts from the first string of its irrep. A *link* is E_pq|I⟩ = ±|J⟩, and a
    *neighbour* is a string of the same irrep that is at most two electrons away.
    """

    orbitals: int
    electrons: int
    labels: np.ndarray
    """Each orbital's irrep."""
    masks: np.ndarray
    irreps: np.ndarray
    first: np.ndarray
    """The first string of each irrep, and last the number of strings."""
    lookup: np.ndarray
    """For `string_index`."""
    link_first: np.ndarray
    """(strings, irreps + 1): a string's links by the irrep of E_pq. Those with p = q lead."""
    link_place: np.ndarray
    """(strings, links): the place of J."""
    link_pair: np.ndarray
    """(strings, links): p × orbitals + q."""
    link_sign: np.ndarray
    neighbour_count: np.ndarray
    neighbour_place: np.ndarray
    """(strings, most neighbours), ascending. A string is one of its own neighbours."""


@lru_cache(maxsize=8)
def strings_of(labels: tuple[int, ...], electrons: int, irreps: int) -> SpinStrings:
    orbitals, label_array = len(labels), np.array(labels, dtype=np.int64)
    ascending = np.array(cistring.make_strings(range(orbitals), electrons), dtype=np.int64)
    own = mask_labels(ascending, label_array)
    order = np.argsort(own, kind="stable")
    masks, own = ascending[order], own[order]
    first = np.searchsorted(own, np.arange(irreps + 1))
    lookup = _lookup(orbitals, ascending, order)
    links = _links(electrons, label_array, masks, own, first, lookup)
    return SpinStrings(
        orbitals,
        electrons,
        label_array,
        masks,
        own,
        first,
        lookup,
        *links,
        *_neighbours(masks, first),
    )


def _lookup(orbitals: int, ascending: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Lin's two tables, which add up to a string's rank by value, then each rank's index."""
    half = (orbitals + 1) // 2
    high, low = np.searchsorted(ascending, np.arange(1 << half) << half), np.zeros(1 << half, int)
    low[ascending & ((1 << half) - 1)] = np.arange(len(ascending)) - high[ascending >> half]
    return np.concatenate((low, high + (2 << half), np.argsort(order))).astype(np.uint32)


@routine
def string_index(lookup: np.ndarray, orbitals: int, mask: int) -> int:
    half = (orbitals + 1) >> 1
    low, high = np.uint64(mask & ((1 << half) - 1)), np.uint64((1 << half) + (mask >> half))
    return np.int64(lookup[lookup[low] + lookup[high]])  # type: ignore[return-value]


@kernel
def irrep_of(labels: np.ndarray, mask: int) -> int:
    irrep = 0
    while mask:
        irrep ^= labels[lowest(mask)]
        mask &= mask - 1
    return irrep


@kernel
def _links(
    electrons: int,
    labels: np.ndarray,
    masks: np.ndarray,
    irreps: np.ndarray,
    first: np.ndarray,
    lookup: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    n = len(labels)
    shape = (len(masks), electrons * (n - electrons + 1))
    link_first = np.zeros((len(masks), len(first)), np.uint32)
    places, pairs, signs = np.empty(shape, np.uint32), np.empty(shape, np.uint32), np.empty(shape)
    for string in range(len(masks)):
        mask, link = masks[string], 0
        for irrep in range(-1, len(first) - 1):  # −1 stands for the links with p = q
            for q in range(n):
                for p in range(n if mask >> q & 1 else 0):
                    free = not (mask ^ (1 << q)) >> p & 1
                    if free and irrep == (-1 if p == q else labels[p] ^ labels[q]):
                        moved = (1 << p) ^ (1 << q)
                        other = string_index(lookup, n, mask ^ moved)
                        places[string, link] = other - first[irreps[other]]
                        pairs[string, link] = p * n + q
                        signs[string, link] = sign(mask & between(moved))
                        link += 1
            if irrep >= 0:
                link_first[string, irrep + 1] = link
    return link_first, places, pairs, signs


@kernel
def _neighbours(masks: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    counts, most = np.zeros(len(masks), np.uint32), 0
    for irrep in range(len(first) - 1):
        alike = masks[first[irrep] : first[irrep + 1]]
        for place in range(len(alike)):
            count = 0
            for other in range(len(alike)):
                count += popcount(alike[place] ^ alike[other]) <= 4
            counts[first[irrep] + place], most = count, max(most, count)
    places = np.zeros((len(masks), most), np.uint32)
    for irrep in range(len(first) - 1):
        alike = masks[first[irrep] : first[irrep + 1]]
        for place in range(len(alike)):
            count = 0
            for other in range(len(alike)):
                if popcount(alike[place] ^ alike[other]) <= 4:
                    places[first[irrep] + place, count] = other
                    count += 1
    return counts, places
