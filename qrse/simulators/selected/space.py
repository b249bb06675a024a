"""A set of determinants, each a bit mask over the α and then the β spin orbitals."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qrse.machine import in_threads
from qrse.operators.bits import kernel, lowest, routine, scatter

_MOST_BUCKET_BITS = 4
"""Sums go in buckets, which threads share and caches hold. Each bucket reads all the lists."""


class HashTable(NamedTuple):
    """Each determinant's position, by open addressing. A free slot holds the mask 0."""

    bits: int
    masks: np.ndarray
    positions: np.ndarray


class DeterminantSpace:
    """The determinants `masks` on so many `qubits`, in order of falling `weights`.

    A weight is the squared amplitude that a determinant is expected to have.
    """

    def __init__(self, qubits: int, masks: np.ndarray, weights: np.ndarray) -> None:
        order = np.argsort(-weights, kind="stable")
        self.qubits, self.masks, self.weights = qubits, masks[order], weights[order]

    def __reduce__(self) -> tuple[Any, ...]:
        return DeterminantSpace, (self.qubits, self.masks, self.weights)

    def __len__(self) -> int:
        return len(self.masks)

    @cached_property
    def table(self) -> HashTable:
        bits = (2 * len(self)).bit_length()
        table = HashTable(bits, np.zeros(1 << bits, np.int64), np.empty(1 << bits, np.uint32))
        _enter(table, self.masks)
        return table

    @cached_property
    def occupied(self) -> np.ndarray:
        """(qubits, words): bit b of word w tells whether determinant 64 w + b fills that qubit."""
        return _transposed(self.qubits, self.masks)

    def vector_of(self, determinant: int) -> np.ndarray:
        """The amplitudes of one determinant of the space."""
        return (self.masks == determinant).astype(float)


def heaviest(weights: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` largest weights, ascending. Of equals, the first are taken."""
    if count >= len(weights):
        return np.arange(len(weights))
    least = np.partition(weights, -count)[-count]
    taken = weights > least
    taken[np.flatnonzero(weights == least)[: count - np.count_nonzero(taken)]] = True
    return np.flatnonzero(taken)


def summed(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct determinants among lists of (masks, values), each with its values' sum."""
    bits = min(_MOST_BUCKET_BITS, (sum(len(masks) for masks, _ in parts) >> 18).bit_length())

    def of_bucket(bucket: int) -> tuple[np.ndarray, np.ndarray]:
        own = (_in_bucket(masks, values, bits, bucket) for masks, values in parts)
        masks, values = map(np.concatenate, zip(*own, strict=True))
        return _summed(masks, values, np.zeros(2 << len(masks).bit_length(), np.uint32))

    buckets = in_threads(of_bucket, range(1 << bits))
    masks, values = map(np.concatenate, zip(*buckets, strict=True))
    return masks, values


@kernel
def _in_bucket(
    masks: np.ndarray, values: np.ndarray, bits: int, bucket: int
) -> tuple[np.ndarray, np.ndarray]:
    """By other bits of the hash than those that a table goes by."""
    own, theirs, count = np.empty(len(masks) + 1, np.int64), np.empty(len(masks) + 1), 0
    for k in range(len(masks)):
        own[count], theirs[count] = masks[k], values[k]
        count += scatter(masks[k], 32) & ((1 << bits) - 1) == bucket
    return own[:count].copy(), theirs[:count].copy()


@kernel
def _summed(
    masks: np.ndarray, values: np.ndarray, numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In place. `numbers` is a hash table, of positions counted from 1."""
    count, bits = 0, lowest(len(numbers))
    for k in range(len(masks)):
        mask, slot = masks[k], scatter(masks[k], bits)
        while numbers[slot] and masks[numbers[slot] - 1] != mask:
            slot = (slot + 1) & (len(numbers) - 1)
        if numbers[slot]:
            values[numbers[slot] - 1] += values[k]
        else:
            masks[count], values[count], numbers[slot] = mask, values[k], count + 1
            count += 1
    return masks[:count], values[:count]


@routine
def slot_of(table: HashTable, mask: int) -> int:
    """The slot that holds `mask`, or the free one where it would go."""
    slot = scatter(mask, table.bits)
    while (table.masks[slot] != 0) & (table.masks[slot] != mask):
        slot = (slot + 1) & (len(table.masks) - 1)
    return slot


@kernel
def _enter(table: HashTable, masks: np.ndarray) -> None:
    for position in range(len(masks)):
        slot = slot_of(table, masks[position])
        table.masks[slot], table.positions[slot] = masks[position], position


@kernel
def _transposed(qubits: int, masks: np.ndarray) -> np.ndarray:
    occupied = np.zeros((qubits, (len(masks) + 63) >> 6), np.int64)
    for position in range(len(masks)):
        rest = masks[position]
        while rest:
            occupied[lowest(rest), position >> 6] |= 1 << (position & 63)
            rest &= rest - 1
    return occupied


@routine
def mark_pattern(occupied: np.ndarray, filled: int, empty: int, marks: np.ndarray) -> None:
    """Set the bit of each determinant that has the qubits `filled` filled and `empty` empty."""
    for word in range(len(marks)):
        marks[word] = -1
    rest = filled | empty
    while rest:
        qubit, rest = lowest(rest), rest & (rest - 1)
        flip = -(empty >> qubit & 1)
        for word in range(len(marks)):
            marks[word] &= occupied[qubit, word] ^ flip
