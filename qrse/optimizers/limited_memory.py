"""Limited-memory BFGS (Nocedal), for thousands of angles.

Their curvatures differ by five orders of magnitude, so the inverse Hessian starts from them.
SciPy's L-BFGS-B asks for a gradient at every trial point, and one costs four energies an angle.
"""

from dataclasses import replace

import numpy as np

from qrse.measurement.landscapes import FLAT
from qrse.measurement.ledger import Meter
from qrse.optimizers.evaluations import energy_at, gradient_at
from qrse.optimizers.point import Point
from qrse.progress import step as progress_step

_MOST_STEPS = 40
_LONGEST_STEP = 0.5
_TRIALS = 8
_QUIET_STEPS = 2


def limited_memory_bfgs(
    meter: Meter, point: Point, curvatures: np.ndarray, negligible: float
) -> Point:
    """`curvatures` estimate each angle's d²E/dθ². It ends once the gains are `negligible`."""
    everything, angles, energy = np.arange(len(point.angles)), point.angles, point.energy
    gradient, quiet = gradient_at(meter, point, angles, everything), 0
    history: list[tuple[np.ndarray, np.ndarray]] = []
    with progress_step(f"optimising {len(angles):,} angles"):
        for steps_left in range(_MOST_STEPS - 1, -1, -1):
            step = -_times_inverse(gradient, history, curvatures)
            if -gradient @ step < FLAT / 100:
                break
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
            for _ in range(_TRIALS):
                lower, slope = energy_at(meter, point, angles + step), gradient @ step
                if lower - energy < 1e-4 * slope:
                    break
                step *= np.clip(slope / (2 * (slope + energy - lower)), 0.1, 0.5)
            else:
                break
            quiet = quiet + 1 if energy - lower < negligible else 0
            angles, energy = angles + step, lower
            if quiet == _QUIET_STEPS or not steps_left:
                break
            old, gradient = gradient, gradient_at(meter, point, angles, everything)
            if step @ (gradient - old) > 0:
                history.append((step, gradient - old))
    return replace(point, angles=angles, energy=energy)


def _times_inverse(
    gradient: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]], curvatures: np.ndarray
) -> np.ndarray:
    """The two-loop recursion, over the `history` of steps and the gradient's changes."""
    vector, weights = gradient.copy(), []
    for step, change in reversed(history):
        weights.append(step @ vector / (step @ change))
        vector -= weights[-1] * change
    vector /= curvatures
    if history:
        step, change = history[-1]
        vector *= step @ change / (change @ (change / curvatures))
    for (step, change), weight in zip(history, reversed(weights), strict=True):
        vector += (weight - change @ vector / (step @ change)) * step
    return vector
