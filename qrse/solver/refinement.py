"""What follows a selection: the new operator joins, then angles and orbitals are optimised."""

from dataclasses import replace

import numpy as np

from qrse.chemistry.integrals import Integrals
from qrse.measurement import landscapes
from qrse.measurement.ledger import Meter
from qrse.operators.excitations import Excitation
from qrse.solver.orbitals import Rotations, relax
from qrse.solver.quasi_newton import quasi_newton
from qrse.solver.selection import Choice
from qrse.solver.settings import Settings
from qrse.solver.slsqp import slsqp
from qrse.solver.state import Point
from qrse.solver.sweep import settle, sweep

NEGLIGIBLE = 0.01
"""Optimisation ends when it expects less than this share of what the selection gained."""
_ALTERNATIONS = 20


def refine(
    meter: Meter,
    settings: Settings,
    integrals: Integrals,
    before: Point,
    operator: Excitation,
    choice: Choice,
) -> Point:
    point = replace(
        before, ansatz=before.ansatz.plus(operator), angles=np.append(before.angles, choice.angle)
    )
    last, curvature = len(before.angles), None
    if choice.landscape is not None:
        at = np.array([[choice.angle]])
        point = replace(
            point, energy=point.energy + landscapes.changes(choice.landscape, at).item()
        )
        curvature = landscapes.derivatives(choice.landscape, at)[1].item()
    elif settings.optimizer != "slsqp":
        point, curvature = settle(meter, point, last)
    elif settings.reoptimize == "last":
        point = slsqp(meter, point, np.array([last]))

    if settings.reoptimize == "last":
        if settings.orbital_optimization:
            point = relax(meter, integrals, point)
        return point
    if settings.optimizer == "slsqp":
        rotations = Rotations(integrals, point) if settings.orbital_optimization else None
        return slsqp(meter, point, np.arange(last + 1), rotations)

    negligible = NEGLIGIBLE * max(before.energy - point.energy, landscapes.FLAT)
    for _ in range(1 if meter.noisy else _ALTERNATIONS):
        if settings.optimizer == "sweep":
            point = sweep(meter, point, negligible, settings.skip_idle)
        else:
            point = quasi_newton(meter, point, curvature, negligible, settings.skip_idle)
        if not settings.orbital_optimization:
            break
        energy, curvature = point.energy, None
        point = relax(meter, integrals, point)
        if energy - point.energy < 10 * negligible:
            break
    return point
