"""BFGS with an inverse Hessian that is carried from one iteration to the next.

The recycling is that of Ramôa, Santos, Mayhall, Barnes and Economou. A gradient costs four energies
an angle, so this optimiser learns all it can from single energies before it asks for another.
"""

from dataclasses import replace

import numpy as np

from qrse.measurement.landscapes import FLAT
from qrse.measurement.ledger import Meter
from qrse.optimizers import bfgs
from qrse.optimizers.evaluations import energy_at, gradient_at
from qrse.optimizers.point import Point

_STEPS = 200
_LONGEST_STEP = 0.6
"""Radians. Longer steps save gradients, but leave the valley that the Hessian describes."""
_LEAST_CURVATURE = 1e-3
_MOST_OVERLAP = 0.8
"""How far the old angles may stand in for a new one. Nearer 1, the first step overshoots."""
_SURPRISE = 20.0
"""A step that misses its forecast by less than this many negligible gains leaves a negligible one,
since what is left is of second order in the miss."""


def quasi_newton(
    meter: Meter, point: Point, curvature: float | None, negligible: float, skip_idle: bool
) -> Point:
    """`curvature`, if given, is that of a new last angle, which stands at its own minimum."""
    angles, energy, everything = point.angles, point.energy, np.arange(len(point.angles))
    inverse = np.eye(0) if point.inverse_hessian is None else point.inverse_hessian
    asked = everything
    if curvature is not None:
        asked = _stirred(point) if skip_idle and not point.surprised else everything[:-1]
    gradient = np.zeros(len(angles))
    gradient[asked] = gradient_at(meter, point, angles, asked)
    if curvature is not None:
        # The old angles were at their minimum, so their gradient is the new one's pull on them.
        inverse = _bordered(inverse, gradient[:-1] / (angles[-1] or 1.0), curvature)
    surprised = False
    for _ in range(_STEPS):
        direction = -inverse @ gradient
        if (expected := float(-gradient @ direction / 2)) < FLAT / 1000:
            break
        length, lower = _line_search(meter, point, angles, energy, direction, -2 * expected)
        angles, gained, energy = angles + length * direction, energy - lower, lower
        if not length:
            break
        if expected < negligible or abs(gained - expected) < _SURPRISE * negligible:
            inverse = _rescaled(inverse, direction, expected, length, gained)
            break
        old, gradient, surprised = gradient, gradient_at(meter, point, angles, everything), True
        better = bfgs.updated(inverse, length * direction, gradient - old, by_halves=True)
        inverse = inverse if better is None else better
    return replace(
        point, angles=angles, energy=energy, inverse_hessian=inverse, surprised=surprised
    )


def _stirred(point: Point) -> np.ndarray:
    """The old angles that are likely to move: the latest, and those that share two qubits."""
    masks = point.ansatz.generators.masks
    qubits = masks[:, 0] | masks[:, 1]
    stirred = np.bitwise_count(qubits[:-1] & qubits[-1]) >= 2
    stirred[-1:] = True
    return np.flatnonzero(stirred)


def _bordered(inverse: np.ndarray, column: np.ndarray, curvature: float) -> np.ndarray:
    """The inverse of the Hessian with one more row and column, kept well positive."""
    curvature, response = max(curvature, _LEAST_CURVATURE), inverse @ column
    if (overlap := column @ response / curvature) > _MOST_OVERLAP:
        response, overlap = response * np.sqrt(_MOST_OVERLAP / overlap), _MOST_OVERLAP
    edge = np.append(-response, 1.0)
    return np.pad(inverse, (0, 1)) + np.outer(edge, edge) / (curvature * (1 - overlap))


def _rescaled(
    inverse: np.ndarray, direction: np.ndarray, expected: float, length: float, gained: float
) -> np.ndarray:
    """With the curvature along `direction` that the line search has shown."""
    if gained < FLAT:
        return inverse
    softer = expected * length**2 / max(2 * expected * length - gained, FLAT / 1000)
    return inverse + (np.clip(softer, 0.25, 4) - 1) * np.outer(direction, direction) / (
        2 * expected
    )


def _line_search(
    meter: Meter,
    point: Point,
    angles: np.ndarray,
    energy: float,
    direction: np.ndarray,
    slope: float,
) -> tuple[float, float]:
    """The best step length, by parabolas through single energies, and the energy there."""
    longest = _LONGEST_STEP / np.abs(direction).max()
    length, best = min(1.0, longest), (energy, 0.0)
    for _ in range(8):
        value = energy_at(meter, point, angles + length * direction)
        best = min(best, (value, length))
        bend = value - energy - slope * length
        ideal = -slope * length**2 / (2 * bend) if bend > 0 else np.inf
        following = min(max(ideal, 0.1 * length), 4 * length, longest)
        if best[1] and (best[1] != length or abs(following / length - 1) < 0.2):
            break
        if -slope * following < FLAT / 100:
            break
        length = following
    return float(best[1]), best[0]
