"""An ansatz as plane rotations of amplitudes: on the determinants it reaches, or on all the block.

Which determinants an ansatz reaches depends on its generators and not on its angles. While they
are few, the state holds only those. Nothing is dropped either way.
"""

from typing import NamedTuple

import numpy as np

from qrse.operators.bits import dot, kernel, sign, vectorised
from qrse.simulators.arrays import with_room
from qrse.simulators.sector.block import SymmetryBlock, locate
from qrse.simulators.sector.strings import string_index


class RotationTable(NamedTuple):
    """Each generator turns some *stretches*, and each stretch a run of pairs of amplitudes.

    τ takes amplitude `source base + pair_source` to `target base + pair_target`, with both signs.
    """

    size: int
    reference: int
    stretch_first: np.ndarray
    stretches: np.ndarray
    """(stretches, 5): source base, target base, first pair, end of the pairs, sign."""
    pair_source: np.ndarray
    pair_target: np.ndarray
    pair_sign: np.ndarray


class ReachedDeterminants(NamedTuple):
    """The determinants of a sparse state, row by row of the block."""

    row_first: np.ndarray
    columns: np.ndarray
    addresses: np.ndarray
    """In a vector of the whole block."""


def sparse_plan(
    block: SymmetryBlock, reference: int, masks: np.ndarray, most: int
) -> tuple[RotationTable, ReachedDeterminants] | None:
    """None if the generators `masks` reach more than `most` determinants from the `reference`."""
    numbers = np.zeros(block.rows[-1], np.uint32)  # NumPy's zeros take no memory until written
    reached, *pairs = _reach(block, reference, masks, most, numbers)
    if len(reached) > most:
        return None
    start, *support = _by_rows(block, reached, pairs[2], pairs[3])
    return RotationTable(len(reached), start, *pairs), ReachedDeterminants(*support)


def dense_plan(block: SymmetryBlock, reference: int, masks: np.ndarray) -> RotationTable:
    row, column = locate(block, reference)
    return RotationTable(
        int(block.rows[-1]), int(block.rows[row] + column), *_products(block, masks)
    )


@kernel
def _reach(
    block: SymmetryBlock, reference: int, masks: np.ndarray, most: int, numbers: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The determinants as they are reached, and a plan's arrays. `numbers` count them from 1."""
    reached, count, pairs = np.empty(2 * most + 1, np.int64), 1, 0
    stretch_first, stretches = np.arange(len(masks) + 1), np.zeros((len(masks), 5), np.int64)
    sources, targets, signs = np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0)
    row, column = locate(block, reference)
    reached[0], numbers[block.rows[row] + column] = reference, 1
    for step in range(len(masks)):
        if count > most:
            break
        sources, targets = with_room(sources, pairs + count), with_room(targets, pairs + count)
        signs, stretches[step, 2] = with_room(signs, pairs + count), pairs
        modes, coupled = masks[step, 0] | masks[step, 1], masks[step, 3] != 0
        one, other = masks[step, 0], masks[step, 3 if coupled else 0]
        for own in range(count):
            pattern = reached[own] & modes
            forward = (pattern == one) | (pattern == other)
            if not forward | (pattern ^ modes == one) | (pattern ^ modes == other):
                continue
            row, column = locate(block, reached[own] ^ modes)
            address = block.rows[row] + column
            if not numbers[address]:
                reached[count], numbers[address] = reached[own] ^ modes, count + 1
                count += 1
            elif not forward:
                continue
            partner = numbers[address] - 1
            sources[pairs], targets[pairs] = (own, partner) if forward else (partner, own)
            signs[pairs] = sign(reached[own] & masks[step, 2])
            pairs += 1
        stretches[step, 3], stretches[step, 4] = pairs, 1
    return (
        reached[:count],
        stretch_first,
        stretches,
        sources[:pairs],
        targets[:pairs],
        signs[:pairs],
    )


@kernel
def _by_rows(
    block: SymmetryBlock, reached: np.ndarray, sources: np.ndarray, targets: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Number the determinants anew, row by row: the first one's number, and a support's arrays."""
    row_first = np.zeros(len(block.rows) + 1, np.int64)
    for determinant in reached:
        row_first[locate(block, determinant)[0] + 2] += 1
    for row in range(1, len(row_first)):
        row_first[row] += row_first[row - 1]
    numbers, columns = np.empty(len(reached), np.uint32), np.empty(len(reached), np.uint32)
    addresses = np.empty(len(reached), np.int64)
    for old in range(len(reached)):
        row, column = locate(block, reached[old])
        new = numbers[old] = row_first[row + 1]
        columns[new], addresses[new], row_first[row + 1] = column, block.rows[row] + column, new + 1
    for pair in range(len(sources)):
        sources[pair], targets[pair] = numbers[sources[pair]], numbers[targets[pair]]
    return int(numbers[0]), row_first[:-1], columns, addresses


@kernel
def _products(block: SymmetryBlock, masks: np.ndarray) -> tuple[np.ndarray, ...]:
    """A plan's arrays. A stretch is a pair of α strings, and its pairs are of β strings."""
    alpha, beta, n = block.alpha, block.beta, block.alpha.orbitals
    low, irreps = (1 << n) - 1, len(beta.first) - 1
    stretch_first, edges = np.zeros(len(masks) + 1, np.int64), np.empty(irreps + 1, np.int64)
    stretches, count, pairs = np.empty(0, np.int64), 0, 0
    sources, targets, signs = np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0)
    for step in range(len(masks)):
        modes, string = masks[step, 0] | masks[step, 1], masks[step, 2]
        for part in range(2 if masks[step, 3] else 1):
            source, room = masks[step, 3 * part], pairs + len(beta.masks)
            sources, targets = with_room(sources, room), with_room(targets, room)
            signs = with_room(signs, room)
            stretches = with_room(stretches, 5 * (count + len(alpha.masks)))
            edges[0] = pairs
            for irrep in range(irreps):
                for own in range(beta.first[irrep], beta.first[irrep + 1]):
                    if beta.masks[own] & (modes >> n) == source >> n:
                        other = string_index(beta.lookup, n, beta.masks[own] ^ (modes >> n))
                        sources[pairs] = own - beta.first[irrep]
                        targets[pairs] = other - beta.first[beta.irreps[other]]
                        signs[pairs] = sign(beta.masks[own] & (string >> n))
                        pairs += 1
                edges[irrep + 1] = pairs
            for row in range(len(alpha.masks)):
                irrep = alpha.irreps[row] ^ block.irrep
                if alpha.masks[row] & modes == source & low and edges[irrep] < edges[irrep + 1]:
                    other = string_index(alpha.lookup, n, alpha.masks[row] ^ (modes & low))
                    at = 5 * count
                    stretches[at], stretches[at + 1] = block.rows[row], block.rows[other]
                    stretches[at + 2], stretches[at + 3] = edges[irrep], edges[irrep + 1]
                    stretches[at + 4] = sign(alpha.masks[row] & string)
                    count += 1
        stretch_first[step + 1] = count
    table = stretches[: 5 * count].reshape(count, 5)
    return stretch_first, table, sources[:pairs], targets[:pairs], signs[:pairs]


@vectorised
def rotate(plan: RotationTable, angles: np.ndarray, state: np.ndarray) -> None:
    """Apply each exp(θ_k τ_k) in turn to the amplitudes `state`."""
    stretches, sources, targets, signs = plan[3:]
    for step in range(len(angles)):
        cosine, sine = np.cos(angles[step]), np.sin(angles[step])
        for k in range(plan.stretch_first[step], plan.stretch_first[step + 1]):
            here, there = np.uint64(stretches[k, 0]), np.uint64(stretches[k, 1])
            factor = sine * stretches[k, 4]
            for pair in range(np.uint64(stretches[k, 2]), np.uint64(stretches[k, 3])):
                i, j, mixing = here + sources[pair], there + targets[pair], factor * signs[pair]
                before, after = state[i], state[j]
                state[i] = cosine * before - mixing * after
                state[j] = cosine * after + mixing * before


@kernel
def between_reached(matrix: np.ndarray, addresses: np.ndarray) -> np.ndarray:
    """The rows and columns of a block's `matrix` that have those `addresses`."""
    part = np.empty((len(addresses), len(addresses)))
    for i in range(len(addresses)):
        for j in range(len(addresses)):
            part[i, j] = matrix[np.uint64(addresses[i]), np.uint64(addresses[j])]
    return part


@vectorised
def rotate_and_multiply(
    plan: RotationTable,
    angles: np.ndarray,
    matrix: np.ndarray,
    state: np.ndarray,
    image: np.ndarray,
) -> float:
    """Write ψ and its image under a `matrix` (size, size), and give their product, in one call."""
    for k in range(len(state)):
        state[k] = k == plan.reference
    rotate(plan, angles, state)
    for k in range(len(state)):
        image[k] = dot(matrix[k], state)
    return dot(state, image)


@vectorised
def unwind(
    plan: RotationTable,
    angles: np.ndarray,
    state: np.ndarray,
    image: np.ndarray,
    positions: np.ndarray,
) -> np.ndarray:
    """dE/dθ_k = 2 ⟨λ|τ_k|ψ⟩ for each k of `positions`, by the adjoint method.

    The rotations are undone one by one on the final ψ and on its `image` λ = Hψ, which are kept
    side by side so that one visit to memory serves both.
    """
    flat, gradient = np.empty(2 * len(state)), np.zeros(len(angles))
    for k in range(len(state)):
        flat[2 * k], flat[2 * k + 1] = state[k], image[k]
    stretches, sources, targets, signs = plan[3:]
    one, two, earliest = np.uint64(1), np.uint64(2), len(angles)
    for position in positions:
        earliest = min(earliest, position)
    for step in range(len(angles) - 1, earliest - 1, -1):
        cosine, sine, slope = np.cos(angles[step]), np.sin(angles[step]), 0.0
        for k in range(plan.stretch_first[step], plan.stretch_first[step + 1]):
            here, there = np.uint64(stretches[k, 0]), np.uint64(stretches[k, 1])
            factor, partial = sine * stretches[k, 4], 0.0
            for pair in range(np.uint64(stretches[k, 2]), np.uint64(stretches[k, 3])):
                i, j = two * (here + sources[pair]), two * (there + targets[pair])
                state_i, image_i, state_j, image_j = flat[i], flat[i + one], flat[j], flat[j + one]
                mixing = factor * signs[pair]
                partial += signs[pair] * (image_j * state_i - image_i * state_j)
                flat[i] = cosine * state_i + mixing * state_j
                flat[i + one] = cosine * image_i + mixing * image_j
                flat[j] = cosine * state_j - mixing * state_i
                flat[j + one] = cosine * image_j - mixing * image_i
            slope += stretches[k, 4] * partial
        gradient[step] = 2 * slope
    asked = np.empty(len(positions))
    for k in range(len(positions)):
        asked[k] = gradient[positions[k]]
    return asked
