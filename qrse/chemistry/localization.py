"""Localised orbitals, in which a stretched bond takes few determinants, and the way back."""

from itertools import combinations

import numpy as np

from qrse.chemistry.determinants import excited
from qrse.chemistry.integrals import Integrals

_SWEEPS = 12
_SETTLED = 1e-4
_ROUGH = 0.02
"""Hartree. Smaller gains mix the orbitals of one atom, which spreads its states."""
_BEAM = 8
_CLIMBS = 6
_TERMS = 64


def localized_orbitals(integrals: Integrals) -> np.ndarray:
    """Columns that maximise Σ_p (pp|pp), by the Jacobi sweeps of Edmiston and Ruedenberg."""
    two, rotation = (integrals.two + integrals.two.swapaxes(0, 1)) / 2, np.eye(integrals.size)
    for _ in range(_SWEEPS):
        gained = 0.0
        for pair in combinations(range(integrals.size), 2):
            gain, angle = _best_turn(two, *pair)
            if gain >= _SETTLED / 100:
                gained += gain
                _turn(two, rotation, *pair, angle)
        if gained < _SETTLED:
            break
    return rotation


def roughly_localized_orbitals(integrals: Integrals) -> np.ndarray:
    """By the best turns alone. They part the atoms, but leave an atom's own orbitals unmixed."""
    two, rotation = (integrals.two + integrals.two.swapaxes(0, 1)) / 2, np.eye(integrals.size)
    pairs = list(combinations(range(integrals.size), 2))
    for _ in range(_SWEEPS * integrals.size):
        pair = max(pairs, key=lambda pair: round(_best_turn(two, *pair)[0], 8))
        gain, angle = _best_turn(two, *pair)
        if gain < _ROUGH:
            break
        _turn(two, rotation, *pair, angle)
    return rotation


def _best_turn(two: np.ndarray, p: int, q: int) -> tuple[float, float]:
    """Its gain and its angle. Turning p and q by θ gains A (1 − cos 4θ) + B sin 4θ, with

    A = (pq|pq) − ¼ [(pp|pp) − 2 (pp|qq) + (qq|qq)] and B = (pq|pp) − (pq|qq).
    """
    a = two[p, q, p, q] - (two[p, p, p, p] - 2 * two[p, p, q, q] + two[q, q, q, q]) / 4
    b = round(two[p, q, p, p] - two[p, q, q, q], 10) + 0.0
    return a + np.hypot(a, b), np.arctan2(b, -a) / 4


def _turn(two: np.ndarray, rotation: np.ndarray, p: int, q: int, angle: float) -> None:
    cos, sin = np.cos(angle), np.sin(angle)
    for view in (rotation.T, *(two.swapaxes(0, axis) for axis in range(4))):
        view[p], view[q] = cos * view[p] + sin * view[q], cos * view[q] - sin * view[p]


def _string_overlaps(rotation: np.ndarray, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """⟨bra|ket⟩ = det rotation[bra, ket] for strings of one spin; shape (bras, kets)."""
    (rows, row_of), (columns, column_of) = (np.unique(s, return_inverse=True) for s in (bras, kets))
    filled, held = (
        np.nonzero((strings[:, None] >> np.arange(len(rotation))) & 1)[1].reshape(len(strings), -1)
        for strings in (rows, columns)
    )
    minors = np.linalg.det(rotation[filled[:, None, :, None], held[None, :, None, :]])
    return minors[np.ix_(row_of, column_of)]


def determinant_overlaps(rotation: np.ndarray, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """⟨bra|ket⟩ for `bras` in the old orbitals and `kets` in the rotated ones."""
    size, low = len(rotation), (1 << len(rotation)) - 1
    alpha = _string_overlaps(rotation, bras & low, kets & low)
    return alpha * _string_overlaps(rotation, bras >> size, kets >> size)


def heaviest_determinants(
    rotation: np.ndarray, masks: np.ndarray, vector: np.ndarray, seeds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The leading determinants, in the old orbitals, of a state given in the rotated ones.

    Returns them with their weights, heaviest first. They are found by climbing from the `seeds`.
    """
    size, terms = len(rotation), np.argsort(-np.abs(vector).round(9), kind="stable")[:_TERMS]
    masks, vector = masks[terms], vector[terms]
    beam, weights = seeds, np.zeros(len(seeds))
    for _ in range(_CLIMBS):
        around = np.unique(np.concatenate((beam, excited(beam[:_BEAM], size).ravel())))
        found = (determinant_overlaps(rotation, around, masks) @ vector) ** 2
        order = np.argsort(-found.round(9), kind="stable")[: 4 * _BEAM]
        risen = found[order[0]] > weights[0] + 1e-9
        beam, weights = around[order], found[order]
        if not risen:
            break
    return beam, weights
