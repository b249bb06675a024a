"""The paper's optimiser: Kraft's SLSQP, with four-shift gradients.

Without constraints SLSQP is BFGS with Powell's damping and a backtracking line search. `minimum`
takes the steps that SciPy's takes. SciPy solves a least-squares problem for each, in a time cubic
in the angles, and its bookkeeping alone takes longer than a small molecule's energies.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from qrse.measurement.ledger import Meter
from qrse.operators.bits import dot, vectorised
from qrse.optimizers.evaluations import energy_at, gradient_at
from qrse.optimizers.orbitals import OrbitalRotations
from qrse.optimizers.point import Point

ACCURACY, MOST_STEPS = 1e-12, 1000
"""SciPy's `ftol` and `maxiter`."""
_MOST_STARTS, _MOST_TRIALS = 5, 11


def minimum(
    function: Callable[[np.ndarray], float],
    gradient_of: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Where SLSQP ends from `x`, and the function's value there."""
    value, gradient = function(x), gradient_of(x)
    inverse, step, starts = np.eye(len(x)), -gradient, 1
    slope = float(gradient.dot(step))
    for _ in range(MOST_STEPS):
        if abs(slope) < ACCURACY:
            break
        if slope > 0:  # rounding has spoilt the inverse Hessian
            if (starts := starts + 1) > _MOST_STARTS:
                break
            inverse, step, slope = np.eye(len(x)), -gradient, -float(gradient.dot(gradient))
            continue
        origin, before, length = x, value, 1.0
        for trial in range(_MOST_TRIALS):
            if trial:
                factor = max(slope / (2 * (slope - (value - before))), 0.1)
                step, slope, length = factor * step, factor * slope, factor * length
            value = function(x := origin + step)
            if value - before <= slope / 10:
                break
        if abs(value - before) < ACCURACY or step.dot(step) < ACCURACY**2:
            break
        old, gradient = gradient, gradient_of(x)
        slope = _next_step(inverse, step, length, old, gradient)
    return x, value


@vectorised
def _next_step(
    inverse: np.ndarray, step: np.ndarray, length: float, old: np.ndarray, gradient: np.ndarray
) -> float:
    """Update the `inverse` Hessian (n, n) and the `step` (n,) in place, and give the new slope.

    The last step s was `length` times the full one, so B s = −length × old. Powell mixes that into
    the gradient's change y until s · y is at least a fifth of s · B s.
    """
    n, product, foreseen, bend, slope = len(step), 0.0, 0.0, 0.0, 0.0
    change, image = np.empty(n), np.empty(n)
    for i in range(n):
        product += step[i] * (gradient[i] - old[i])
        foreseen -= length * step[i] * old[i]
    share = 0.8 * foreseen / (foreseen - product) if product < 0.2 * foreseen else 1.0
    product = max(product, 0.2 * foreseen)
    for i in range(n):
        change[i] = share * (gradient[i] - old[i]) - (1 - share) * length * old[i]
    for i in range(n):
        image[i] = dot(inverse[i], change)
        bend += change[i] * image[i]
    for i in range(n):
        image[i] = ((1 + bend / product) / 2 * step[i] - image[i]) / product
    for i in range(n):
        for j in range(n):
            inverse[i, j] += step[i] * image[j] + image[i] * step[j]
    for i in range(n):
        step[i] = -dot(inverse[i], gradient)
        slope += step[i] * gradient[i]
    return slope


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
        slopes = np.ascontiguousarray(gradient_at(meter, here, angles, positions))
        if rotations is None or not rotations.size:
            return slopes
        densities = rotations.densities(meter, replace(here, angles=angles))
        return np.append(
            slopes, rotations.gradient(x[count:], here.hamiltonian.integrals, densities)
        )

    if rotations is None:
        found, change = minimum(energy, gradient, start)
    else:  # beside new integrals for each step, SciPy's time does not count
        options = {"ftol": ACCURACY, "maxiter": MOST_STEPS}
        outcome = minimize(energy, start, jac=gradient, method="SLSQP", options=options)
        found, change = outcome.x, float(outcome.fun)
    if not change < 0:
        return point
    here, angles = unpacked(found)
    return replace(here, angles=angles, energy=point.energy + change)
