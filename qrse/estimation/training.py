"""Training circuits: the ansatz's own gates, at angles whose exact energy is cheap.

At a multiple of π/2 a generator takes one determinant to one other. With all but a few angles
there, the state has at most 2^few determinants, however large the molecule is.
"""

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.register import signs
from qrse.circuits.rotations import turning_signs
from qrse.operators.paulis import Paulis, product_signs

FREE_ANGLES = 10
"""The most angles of a training circuit that are no multiple of π/2. More leave less bias in a long
ansatz, and each doubles the determinants of the exact energy."""
_SPARING_FREE_ANGLES = 6
NEAREST = 0.05
"""Each training circuit differs from the ansatz by this many radians or more, in some angle."""

_PAIRS = (8, 24)
"""The fewest and the most. More leave less bias, and each needs shots in every basis."""
_LEAST_TURN, _LARGE_TURN = 0.15, 0.25
"""In radians. Larger turns stand out better from the shot noise, and are less like the ansatz."""


def nearest_determinant(angles: np.ndarray) -> np.ndarray:
    """The closest angles at which the state is a single determinant."""
    return np.rint(angles / (np.pi / 2)) * (np.pi / 2)


def training_angles(angles: np.ndarray, sparing: bool = False) -> np.ndarray:
    """Circuits × angles: the nearest determinant, then pairs that turn away from it both ways.

    A pair turns at most half of the angles, each in its turn and the larger ones more often. Each
    goes about as far as in the ansatz, but small ones further, so that their signal stands above
    the shot noise. A large angle also acts on the states that errors make, which shifts the whole
    reading. So it keeps its sign within a pair, and every other pair has a third circuit between
    its two, with the large angles alone.

    A `sparing` set has fewer circuits and free angles. Journals of format 2 have that one, and so
    has the Runtime Estimator, which gives every circuit the same shots.
    """
    rng, size, start = np.random.default_rng(0), len(angles), nearest_determinant(angles)
    own, rows, most = angles - start, [start], _SPARING_FREE_ANGLES if sparing else FREE_ANGLES
    large, count, uses = np.abs(own) > _LARGE_TURN, min(most, (size + 1) // 2), 0.0 * own
    for number in range(int(np.clip(size if sparing else 3 * size, *_PAIRS))):
        free = np.argsort((uses + rng.uniform(0, 1.5, size)) / np.sqrt(np.abs(own) + 0.02))[:count]
        uses[free] += 1
        turn = np.zeros(size)
        turn[free] = np.maximum(np.abs(own[free]), _LEAST_TURN) * rng.uniform(0.7, 1.3, count)
        turn = np.copysign(turn, own)
        middle = turn * (large & ~large[free].all())
        rows += [start + turn, start + 2 * middle - turn]
        if middle.any() and number % 2 == 0:
            rows.append(start + middle)
    table = np.array(rows)
    # No training circuit may be the ansatz itself, or its exact energy would enter the estimate.
    alike, largest = np.abs(table - angles).max(axis=1) < NEAREST, np.abs(own).argmax()
    table[alike, largest] += np.copysign(2 * NEAREST, own[largest])
    return table


def few_determinants(ansatz: Ansatz, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The state's determinants on the full register, in ascending order, and their amplitudes."""
    determinants = np.array([ansatz.reference_mask])
    amplitudes: np.ndarray = np.ones(1)
    for masks, angle in zip(ansatz.generators.masks, angles, strict=True):
        turns = turning_signs(masks, determinants)
        both = np.append(determinants, determinants ^ (masks[0] | masks[1]))
        factors = np.append(np.where(turns, np.cos(angle), 1.0), turns * np.sin(angle))
        determinants, places = np.unique(both, return_inverse=True)
        amplitudes = np.bincount(places, factors * np.tile(amplitudes, 2))
        present = np.abs(amplitudes) > 1e-12
        determinants, amplitudes = determinants[present], amplitudes[present]
    return determinants, amplitudes


def training_energy(hamiltonian: Paulis, ansatz: Ansatz, angles: np.ndarray) -> float:
    """Σ c_d c_d' ⟨d'|H|d⟩ over the state's few determinants."""
    determinants, amplitudes = few_determinants(ansatz, angles)
    terms = hamiltonian.take(
        np.isin(hamiltonian.x, np.bitwise_xor.outer(determinants, determinants))
    )
    reached = terms.x[:, None] ^ determinants
    places = np.searchsorted(determinants, reached) % len(determinants)
    products = (determinants[places] == reached) * amplitudes[places] * amplitudes
    values = (products * signs(terms.z[:, None] & determinants)).sum(axis=1)
    return float(values @ (terms.coefficients * product_signs(terms.x, terms.z)))
