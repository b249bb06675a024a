"""The paper's optimiser: Kraft's SLSQP, with four-shift gradients.

Without constraints SLSQP is BFGS with Powell's damping and a backtracking line search. This takes
the steps that SciPy's takes. SciPy solves a least-squares problem for each, in a time cubic in the
angles, and its bookkeeping alone takes longer than a small molecule's energies.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qrse.measurement.ledger import Meter
from qrse.optimizers.evaluations import energy_at, gradient_at
from qrse.optimizers.orbitals import OrbitalRotations
from qrse.optimizers.point import Point
from qrse.optimizers.quasi_newton import bfgs_update

ACCURACY, MOST_STEPS = 1e-12, 1000
"""SciPy's `ftol` and `maxiter`."""
_MOST_RESTARTS, _MOST_TRIALS = 5, 11


def minimum(
    function: Callable[[np.ndarray], float],
    gradient_of: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Where SLSQP ends from `x`, and the function's value there."""
    value, gradient = function(x), gradient_of(x)
    inverse, starts = np.eye(len(x)), 1
    for _ in range(MOST_STEPS):
        step = -inverse.dot(gradient)
        if abs(slope := float(gradient.dot(step))) < ACCURACY:
            break
        if slope > 0:  # rounding has spoilt the inverse Hessian
            inverse, starts = np.eye(len(x)), starts + 1
            if starts > _MOST_RESTARTS:
                break
            continue
        origin, before, length, factor = x, value, 1.0, 1.0
        for _ in range(_MOST_TRIALS):
            step, slope, length = factor * step, factor * slope, factor * length
            value = function(x := origin + step)
            if value - before <= slope / 10:
                break
            factor = max(slope / (2 * (slope - (value - before))), 0.1)
        if abs(value - before) < ACCURACY or step.dot(step) < ACCURACY**2:
            break
        old, gradient = gradient, gradient_of(x)
        change, foreseen = gradient - old, -length * slope  # Hessian × step is −length × old
        if (product := float(step.dot(change))) < 0.2 * foreseen:
            share = 0.8 * foreseen / (foreseen - product)
            change, product = share * change - (1 - share) * length * old, 0.2 * foreseen
        inverse = bfgs_update(inverse, step, change, product)
    return x, value


def slsqp(
    meter: Meter, point: Point, positions: np.ndarray, rotations: OrbitalRotations | None = None
) -> Point:
    """Optimise the angles at `positions` and, if `rotations` is given, the orbitals with them."""
    count = len(positions)
    start = np.append(point.angles[positions], np.zeros(rotations.size if rotations else 0))
    known, all_angles = {b"": point}, np.array_equal(positions, np.arange(len(point.angles)))

    def unpacked(x: np.ndarray) -> tuple[Point, np.ndarray]:
        if all_angles and rotations is None:
            return point, x
        if (key := x[count:].tobytes()) not in known and rotations is not None:
            known.clear()
            known[key] = rotations.moved(x[count:])
        angles = point.angles.copy()
        angles[positions] = x[:count]
        return known[key], angles

    def energy(x: np.ndarray) -> float:
        return energy_at(meter, *unpacked(x)) - point.energy

    def gradient(x: np.ndarray) -> np.ndarray:
        here, angles = unpacked(x)
        slopes = gradient_at(meter, here, angles, positions)
        if rotations is None or not rotations.size:
            return slopes
        densities = rotations.densities(meter, replace(here, angles=angles))
        return np.append(
            slopes, rotations.gradient(x[count:], here.hamiltonian.integrals, densities)
        )

    found, change = minimum(energy, gradient, start)
    if not change < 0:
        return point
    here, angles = unpacked(found)
    return replace(here, angles=angles, energy=point.energy + change)
