"""An ansatz as plane rotations of the amplitudes in a space of determinants.

A generator pairs determinants. Where both of a pair lie in the space, it rotates them. Where only
one does, that one *leaks*: it keeps cos θ of its amplitude, and sin²θ of its weight is lost.

Leaks outnumber pairs by a hundred to one, and nearly all carry next to no weight. So only a
generator's heaviest leaks are applied. The others keep their amplitudes, and the loss that the
space's own weights predict for them is counted instead.
"""

from typing import NamedTuple

import numpy as np

from qrse.operators.bits import kernel, lowest, popcount, routine, sign, vectorised
from qrse.simulators.arrays import with_room
from qrse.simulators.selected.space import DeterminantSpace, HashTable, mark_pattern, slot_of

STAGE = 64
"""Generators whose tables are built together: a task for a thread, and a short wait for Ctrl-C."""

_LEAST_COSINE = 1e-3
"""A leak keeps at least this share of its amplitude, so that `unwind` can take it back."""


class RotationStage(NamedTuple):
    """The tables of some consecutive generators. Determinants go by their positions."""

    first: np.ndarray
    """(generators + 1, 2): where each generator's pairs and its leaks begin."""
    sources: np.ndarray
    targets: np.ndarray
    """τ takes each source to its target with a plus sign."""
    leaks: np.ndarray
    unlisted: np.ndarray
    """(generators,): the expected weight of the leaks that are left out."""


def stage_of(space: DeterminantSpace, generators: np.ndarray, leaks: np.ndarray) -> RotationStage:
    """For the `Generators.masks` of a stage, each with at most so many `leaks`."""
    arrays = (space.masks, space.weights, space.occupied, space.table)
    return RotationStage(*_tables(*arrays, generators, leaks))


@kernel
def _tables(
    masks: np.ndarray,
    weights: np.ndarray,
    occupied: np.ndarray,
    table: HashTable,
    generators: np.ndarray,
    most: np.ndarray,
) -> tuple[np.ndarray, ...]:
    words, pairs, count = occupied.shape[1], 0, 0
    first, unlisted = np.zeros((len(generators) + 1, 2), np.int64), np.zeros(len(generators))
    sources, targets = np.empty(0, np.uint32), np.empty(0, np.uint32)
    leaks, marks = np.empty(most.sum(), np.uint32), np.empty((2, words), np.int64)
    alone = np.empty(words, np.int64)
    for step in range(len(generators)):
        modes, string = generators[step, 0] | generators[step, 1], generators[step, 2]
        alone[:] = 0
        for part in range(2 if generators[step, 3] else 1):
            source, forwards, backwards = generators[step, 3 * part], 0, 0
            mark_pattern(occupied, source, modes ^ source, marks[0])
            mark_pattern(occupied, modes ^ source, source, marks[1])
            for word in range(words):
                forwards += popcount(marks[0, word])
                backwards += popcount(marks[1, word])
            side, room = int(backwards < forwards), pairs + min(forwards, backwards)
            sources, targets = with_room(sources, room), with_room(targets, room)
            for word in range(words):  # the partners are looked up from the rarer side
                rest = marks[side, word]
                while rest:
                    own, rest = 64 * word + lowest(rest), rest & (rest - 1)
                    slot = slot_of(table, masks[own] ^ modes)
                    if table.masks[slot]:
                        other = np.int64(table.positions[slot])
                        marks[side, word] ^= 1 << (own & 63)
                        marks[1 - side, other >> 6] ^= 1 << (other & 63)
                        if (side + popcount(masks[own] & string)) & 1:
                            own, other = other, own
                        sources[pairs], targets[pairs] = own, other
                        pairs += 1
            for word in range(words):
                alone[word] |= marks[0, word] | marks[1, word]
        stop, left_out = count + most[step], 0.0
        for word in range(words):
            rest = alone[word]
            while rest and count < stop:
                leaks[count], rest = 64 * word + lowest(rest), rest & (rest - 1)
                count += 1
            left_out += popcount(rest) * weights[min(64 * word + 32, len(masks) - 1)]
        first[step + 1, 0], first[step + 1, 1], unlisted[step] = pairs, count, left_out
    return first, sources[:pairs].copy(), targets[:pairs].copy(), leaks[:count].copy(), unlisted


@routine
def _kept(cosine: float) -> float:
    return cosine if abs(cosine) > _LEAST_COSINE else _LEAST_COSINE


@routine
def _turn(stage: RotationStage, step: int, angle: float, state: np.ndarray) -> None:
    first, cosine, sine = stage.first, np.cos(angle), np.sin(angle)
    for pair in range(np.uint64(first[step, 0]), np.uint64(first[step + 1, 0])):
        i, j = stage.sources[pair], stage.targets[pair]
        before, after = state[i], state[j]
        state[i], state[j] = cosine * before - sine * after, cosine * after + sine * before
    kept = _kept(cosine)
    for leak in range(np.uint64(first[step, 1]), np.uint64(first[step + 1, 1])):
        state[stage.leaks[leak]] *= kept


@kernel
def rotate(stage: RotationStage, angles: np.ndarray, state: np.ndarray) -> None:
    """Apply each exp(θ_k τ_k) of the stage in turn to the amplitudes `state`."""
    for step in range(len(angles)):
        _turn(stage, step, angles[step], state)


@vectorised
def unwind(stage: RotationStage, angles: np.ndarray, both: np.ndarray) -> np.ndarray:
    """2 ⟨λ|dψ/dθ_k⟩ for each angle of the stage, by the adjoint method.

    `both`, shape (determinants, 2), holds ψ and λ after the stage, and is taken back to before it.
    """
    first, gradient = stage.first, np.empty(len(angles))
    for step in range(len(angles) - 1, -1, -1):
        cosine, sine, slope, shrinking = np.cos(angles[step]), np.sin(angles[step]), 0.0, 0.0
        for pair in range(np.uint64(first[step, 0]), np.uint64(first[step + 1, 0])):
            i, j = stage.sources[pair], stage.targets[pair]
            state_i, image_i, state_j, image_j = both[i, 0], both[i, 1], both[j, 0], both[j, 1]
            slope += image_j * state_i - image_i * state_j
            both[i, 0] = cosine * state_i + sine * state_j
            both[i, 1] = cosine * image_i + sine * image_j
            both[j, 0] = cosine * state_j - sine * state_i
            both[j, 1] = cosine * image_j - sine * image_i
        kept = _kept(cosine)
        inverse = 1 / kept
        for leak in range(np.uint64(first[step, 1]), np.uint64(first[step + 1, 1])):
            i = stage.leaks[leak]
            amplitude, image = inverse * both[i, 0], both[i, 1]
            shrinking += amplitude * image
            both[i, 0], both[i, 1] = amplitude, kept * image
        gradient[step] = 2 * (slope - (sine * shrinking if kept == cosine else 0.0))
    return gradient


@kernel
def rotate_and_spill(
    stage: RotationStage,
    generators: np.ndarray,
    angles: np.ndarray,
    quotas: np.ndarray,
    masks: np.ndarray,
    state: np.ndarray,
    peaks: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """As `rotate`, and list the determinants outside the space with the amplitudes that they get.

    Each generator lists at most its quota. `peaks` keeps each determinant's largest weight so far.
    """
    first, count = stage.first, 0
    outside, spilt = np.empty(quotas.sum(), np.int64), np.empty(quotas.sum())
    for step in range(len(angles)):
        modes, stop = generators[step, 0] | generators[step, 1], count + quotas[step]
        sine = np.sin(angles[step])
        for own in stage.leaks[first[step, 1] : first[step + 1, 1]]:
            if count == stop:
                break
            pattern = masks[own] & modes
            forward = (pattern == generators[step, 0]) | (pattern == generators[step, 3])
            outside[count] = masks[own] ^ modes
            spilt[count] = (sine if forward else -sine) * sign(masks[own] & generators[step, 2])
            spilt[count] *= state[own]
            count += spilt[count] != 0.0
        _turn(stage, step, angles[step], state)
        for pair in range(first[step, 0], first[step + 1, 0]):
            i, j = stage.sources[pair], stage.targets[pair]
            peaks[i], peaks[j] = max(peaks[i], state[i] ** 2), max(peaks[j], state[j] ** 2)
    return outside[:count], spilt[:count]
