"""The optimisers, by name. One entry in `OPTIMIZERS` adds another."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qrse.chemistry.integrals import Integrals
from qrse.measurement.ledger import Meter
from qrse.optimizers.joint import joint_bfgs
from qrse.optimizers.orbitals import OrbitalRotations, relax_orbitals
from qrse.optimizers.point import Point
from qrse.optimizers.quasi_newton import quasi_newton
from qrse.optimizers.slsqp import slsqp
from qrse.optimizers.sweep import sweep

_ALTERNATIONS = 20


@dataclass(frozen=True)
class Goal:
    """What the loop asks of an optimiser, once a new operator has joined the ansatz."""

    negligible: float
    """A gain in hartree that is not worth more measurements."""
    curvature: float | None = None
    """d²E/dθ² of the newest angle, if that stands at its own minimum."""
    skip_idle: bool = False
    integrals: Integrals | None = None
    """The problem's own, if the orbitals are to be optimised too."""


Minimizer = Callable[[Meter, Point, Goal], Point]


@dataclass(frozen=True)
class Optimizer:
    minimize: Minimizer
    """Optimises all angles, and the orbitals if the goal has integrals."""
    tolerates_noise: bool = False
    last_angle: Callable[[Meter, Point], Point] | None = None
    """If given, this optimiser takes a new angle from 0 by itself. Otherwise the angle is first
    moved to the minimum of its landscape."""


def with_orbital_steps(angles: Minimizer) -> Minimizer:
    """An optimiser of the angles alone, taking turns with steps of the orbitals."""

    def minimize(meter: Meter, point: Point, goal: Goal) -> Point:
        for _ in range(1 if meter.noisy else _ALTERNATIONS):
            point = angles(meter, point, goal)
            if goal.integrals is None:
                break
            energy, point = point.energy, relax_orbitals(meter, goal.integrals, point)
            if energy - point.energy < 10 * goal.negligible:
                break
            goal = replace(goal, curvature=None)
        return point

    return minimize


def _slsqp(meter: Meter, point: Point, goal: Goal) -> Point:
    rotations = None if goal.integrals is None else OrbitalRotations(goal.integrals, point)
    return slsqp(meter, point, np.arange(len(point.angles)), rotations)


def _slsqp_last(meter: Meter, point: Point) -> Point:
    return slsqp(meter, point, np.array([len(point.angles) - 1]))


def _quasi_newton(meter: Meter, point: Point, goal: Goal) -> Point:
    if goal.curvature is None and point.inverse_hessian is None:
        point = replace(point, inverse_hessian=np.eye(len(point.angles)))
    return quasi_newton(meter, point, goal.curvature, goal.negligible, goal.skip_idle)


def _sweep(meter: Meter, point: Point, goal: Goal) -> Point:
    return sweep(meter, point, goal.negligible, goal.skip_idle)


def _joint(meter: Meter, point: Point, goal: Goal) -> Point:
    return joint_bfgs(meter, point, goal.integrals, goal.negligible, goal.curvature)


OPTIMIZERS = {
    "slsqp": Optimizer(_slsqp, last_angle=_slsqp_last),
    "quasi-newton": Optimizer(with_orbital_steps(_quasi_newton)),
    "joint": Optimizer(_joint),
    "sweep": Optimizer(with_orbital_steps(_sweep), tolerates_noise=True),
}
