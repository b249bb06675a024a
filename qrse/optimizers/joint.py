"""BFGS over the angles and the orbitals together, with an inverse Hessian that is carried on.

Taking turns between angles and orbitals crawls where the two are strongly coupled, as they are in a
short ansatz. Each orbital step starts from the present orbitals, so its parameters stay small.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from qrse.chemistry.integrals import Integrals
from qrse.measurement.ledger import Meter
from qrse.optimizers import bfgs
from qrse.optimizers.evaluations import energy_at, gradient_at
from qrse.optimizers.orbitals import OrbitalRotations
from qrse.optimizers.point import Point

_STEPS = 300
_LONGEST_STEP = 0.5
_LEAST_CURVATURE = 0.05
"""Hartree. A lower floor is faster along flat directions, and wastes more line searches."""
_QUIET_STEPS = 2
"""The optimiser stops after this many negligible steps in a row: one can be a poor forecast."""


def joint_bfgs(
    meter: Meter,
    point: Point,
    integrals: Integrals | None,
    negligible: float,
    curvature: float | None = None,
) -> Point:
    """`integrals` are the problem's; without them the orbitals stay as they are.

    `curvature`, if given, is d²E/dθ² of a new last angle, which the inverse Hessian lacks so far.
    """
    rotations = None if integrals is None else OrbitalRotations(integrals, point)
    rotations = rotations if rotations is not None and rotations.size else None
    count = len(point.angles)

    def gradient_of(here: Point) -> tuple[np.ndarray, Integrals | None]:
        slopes = gradient_at(meter, here, here.angles, np.arange(count))
        if rotations is None:
            return slopes, None
        densities, zero = rotations.densities(meter, here), np.zeros(rotations.size)
        turning = rotations.gradient(zero, here.hamiltonian.integrals, densities)
        return np.append(slopes, turning), densities

    def stepped(here: Point, step: np.ndarray) -> Point:
        there = here if rotations is None else rotations.moved(step[count:], here)
        angles = here.angles + step[:count]
        return replace(there, angles=angles, energy=energy_at(meter, there, angles))

    gradient, densities = gradient_of(point)
    inverse = _with_newest(point.inverse_hessian, count, curvature)
    if len(inverse) != len(gradient):
        blocks = [inverse[:count, :count]]
        if rotations is not None and densities is not None:
            blocks.append(_orbital_block(rotations, point, densities))
        inverse = block_diag(*blocks)
    quiet = 0
    for _ in range(_STEPS):
        step = -inverse @ gradient
        if -gradient @ step < negligible / 100:
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        trial = stepped(point, step)
        while (gain := point.energy - trial.energy) < -1e-4 * (slope := gradient @ step):
            if -slope < negligible / 100:
                return replace(point, inverse_hessian=inverse)
            step *= np.clip(slope / (2 * (slope + gain)), 0.1, 0.5)  # the parabola's minimum
            trial = stepped(point, step)
        point, quiet = trial, quiet + 1 if gain < negligible else 0
        if quiet == _QUIET_STEPS:
            break
        old, (gradient, _) = gradient, gradient_of(point)
        if (better := bfgs.updated(inverse, step, gradient - old)) is None:
            # The energy curves downwards, so the next step is made longer.
            better = inverse + np.outer(step, step) / (step @ np.linalg.solve(inverse, step))
        inverse = better
    return replace(point, inverse_hessian=inverse)


def _with_newest(inverse: np.ndarray | None, count: int, curvature: float | None) -> np.ndarray:
    """The inverse Hessian with a row and a column for each of `count` angles."""
    if inverse is None:
        return np.eye(count)
    if curvature is None:
        return inverse
    inverse = np.insert(np.insert(inverse, count - 1, 0.0, axis=0), count - 1, 0.0, axis=1)
    inverse[count - 1, count - 1] = 1 / max(curvature, _LEAST_CURVATURE)
    return inverse


def _orbital_block(rotations: OrbitalRotations, point: Point, densities: Integrals) -> np.ndarray:
    """The inverse Hessian of the orbitals at fixed `densities`, made positive. It is classical."""

    def gradient(parameters: np.ndarray) -> np.ndarray:
        integrals = rotations.moved(parameters, point).hamiltonian.integrals
        return rotations.gradient(parameters, integrals, densities)

    here = gradient(np.zeros(rotations.size))
    hessian = np.array([gradient(1e-4 * unit) - here for unit in np.eye(rotations.size)]) / 1e-4
    curvatures, modes = np.linalg.eigh((hessian + hessian.T) / 2)
    return modes / np.maximum(np.abs(curvatures), _LEAST_CURVATURE) @ modes.T
