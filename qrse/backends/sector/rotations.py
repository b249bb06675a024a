"""Generators acting on real amplitudes ψ[α string, β string].

A generator's determinants are the product of a list of α strings and a list of β strings. Both
lists come from one pass over the strings, so no table is kept for any generator.
"""

from typing import NamedTuple

import numpy as np

from qrse.operators.bits import kernel, sign


class Space(NamedTuple):
    """The α and the β strings as bit masks, in ascending order, which is PySCF's."""

    orbitals: int
    alpha: np.ndarray
    beta: np.ndarray


@kernel
def workspace(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """For `link`: rows of α sources, α targets, β sources and β targets, and each spin's signs."""
    longest = max(len(space.alpha), len(space.beta)) + 1
    return np.empty((4, longest), dtype=np.uint32), np.empty((2, longest))


@kernel
def _link_spin(
    strings: np.ndarray,
    source: int,
    target: int,
    string: int,
    spin: int,
    ends: np.ndarray,
    signs: np.ndarray,
) -> int:
    # Sources and targets come in the same order, since they agree outside the generator's modes.
    sources = targets = 0
    for k in range(len(strings)):
        pattern = strings[k] & (source | target)
        ends[2 * spin, sources] = ends[2 * spin + 1, targets] = k
        sources += pattern == source
        targets += pattern == target
    for k in range(sources):
        signs[spin, k] = sign(strings[ends[2 * spin, k]] & string)
    return sources


@kernel
def link(
    space: Space, masks: np.ndarray, row: int, ends: np.ndarray, signs: np.ndarray
) -> tuple[int, int]:
    """List the strings that generator `row` connects, and return their number for each spin."""
    n, low = space.orbitals, (1 << space.orbitals) - 1
    source, target, string = masks[row, 0], masks[row, 1], masks[row, 2]
    return (
        _link_spin(space.alpha, source & low, target & low, string & low, np.int64(0), ends, signs),
        _link_spin(space.beta, source >> n, target >> n, string >> n, np.int64(1), ends, signs),
    )


@kernel
def _rotate(
    state: np.ndarray, angle: float, rows: int, columns: int, ends: np.ndarray, signs: np.ndarray
) -> None:
    cosine, sine = np.cos(angle), np.sin(angle)
    for i in range(rows):
        source, target, factor = ends[0, i], ends[1, i], sine * signs[0, i]
        for k in range(columns):
            before, after = state[source, ends[2, k]], state[target, ends[3, k]]
            mixing = factor * signs[1, k]
            state[source, ends[2, k]] = cosine * before - mixing * after
            state[target, ends[3, k]] = cosine * after + mixing * before


@kernel
def _slope(
    state: np.ndarray,
    image: np.ndarray,
    rows: int,
    columns: int,
    ends: np.ndarray,
    signs: np.ndarray,
) -> float:
    """2 ⟨image|τ|state⟩."""
    total = 0.0
    for i in range(rows):
        source, target, partial = ends[0, i], ends[1, i], 0.0
        for k in range(columns):
            first, second = ends[2, k], ends[3, k]
            partial += signs[1, k] * (
                image[target, second] * state[source, first]
                - image[source, first] * state[target, second]
            )
        total += signs[0, i] * partial
    return 2 * total


@kernel
def prepare(space: Space, start: int, masks: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The generators' rotations, in order, applied to the determinant at flat position `start`."""
    state = np.zeros((len(space.alpha), len(space.beta)))
    state[start // len(space.beta), start % len(space.beta)] = 1.0
    ends, signs = workspace(space)
    for row in range(len(masks)):
        rows, columns = link(space, masks, row, ends, signs)
        _rotate(state, angles[row], rows, columns, ends, signs)
    return state


@kernel
def angle_gradient(
    space: Space, masks: np.ndarray, angles: np.ndarray, state: np.ndarray, image: np.ndarray
) -> np.ndarray:
    """dE/dθ by the adjoint method: undo the rotations on the final ψ and on its `image` Hψ."""
    state, image, gradient = state.copy(), image.copy(), np.empty(len(masks))
    ends, signs = workspace(space)
    for row in range(len(masks) - 1, -1, -1):
        rows, columns = link(space, masks, row, ends, signs)
        gradient[row] = _slope(state, image, rows, columns, ends, signs)
        _rotate(state, -angles[row], rows, columns, ends, signs)
        _rotate(image, -angles[row], rows, columns, ends, signs)
    return gradient


@kernel
def pool_gradients(
    space: Space, masks: np.ndarray, state: np.ndarray, image: np.ndarray
) -> np.ndarray:
    """The gradient of each generator if it were appended, from ψ and its `image` Hψ."""
    gradients = np.empty((len(masks), 1))
    ends, signs = workspace(space)
    for row in range(len(masks)):
        rows, columns = link(space, masks, row, ends, signs)
        gradients[row, 0] = _slope(state, image, rows, columns, ends, signs)
    return gradients
