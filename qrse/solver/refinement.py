"""What follows a selection: the new operator joins, then angles and orbitals are optimised."""

from dataclasses import replace

import numpy as np

from qrse.chemistry.integrals import Integrals
from qrse.measurement import landscapes
from qrse.measurement.ledger import Meter
from qrse.operators.excitations import Excitation
from qrse.optimizers.orbitals import relax_orbitals
from qrse.optimizers.point import Point
from qrse.optimizers.registry import OPTIMIZERS, Goal
from qrse.optimizers.sweep import settle
from qrse.solver.selection import Choice
from qrse.solver.settings import Settings

NEGLIGIBLE = 0.01
"""Optimisation ends when it expects less than this share of what the selection gained."""


def refine(
    meter: Meter,
    settings: Settings,
    integrals: Integrals,
    before: Point,
    operator: Excitation,
    choice: Choice,
) -> Point:
    """`before` with the chosen operator appended, optimised. `integrals` are the problem's own."""
    optimizer, curvature = OPTIMIZERS[settings.optimizer], None
    ansatz = replace(before.ansatz.plus(operator), tailored=settings.fewest_gates)
    point = replace(before, ansatz=ansatz, angles=np.append(before.angles, choice.angle))
    if choice.landscape is not None:
        at = np.array([[choice.angle]])
        change = landscapes.changes(choice.landscape, at).item()
        point = replace(point, energy=point.energy + change)
        curvature = landscapes.derivatives(choice.landscape, at)[1].item()
    elif optimizer.last_angle is None:
        point, curvature = settle(meter, point, len(before.angles))
    elif settings.reoptimize == "last":
        point = optimizer.last_angle(meter, point)
    if settings.reoptimize == "last":
        return relax_orbitals(meter, integrals, point) if settings.orbital_optimization else point
    goal = Goal(
        NEGLIGIBLE * max(before.energy - point.energy, landscapes.FLAT),
        curvature,
        settings.skip_idle,
        integrals if settings.orbital_optimization else None,
    )
    return optimizer.minimize(meter, point, goal)
