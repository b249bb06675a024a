"""A kick out of a trough, where no single operator lowers the energy but several together do."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.prices import prices_of
from qrse.measurement.ledger import Meter
from qrse.operators.excitations import Generators
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point
from qrse.optimizers.registry import OPTIMIZERS, Goal
from qrse.solver.growth import Growth
from qrse.solver.pruning import prune
from qrse.solver.state import State

_OPERATORS, _FEW_OPERATORS = (4, 4, 8, 8, 12, 12), (2, 3, 4, 6)
"""How many operators each try adds."""
_SPREAD = 0.6
"""Of their starting angles, in radians."""


def kicked(growth: Growth, state: State, least_gain: float) -> State | None:
    """One more iteration, which adds random operators of the pool and optimises all angles.

    None if no try has the `least_gain`. The route's length seeds the draws, so a run repeats.
    """
    meter, settings, before = growth.meter, growth.settings, growth.penalty.applied(state)
    pool, rng = growth.pool_for(before), np.random.default_rng(len(state.iterations))
    integrals = growth.penalty.integrals(state.penalty) if settings.orbital_optimization else None
    goal = Goal(least_gain / 100, integrals=integrals)
    for count in _OPERATORS:
        if not len(pool) or len(before.ansatz) + count > settings.max_operators:
            break
        ansatz = before.ansatz
        for index in rng.integers(len(pool), size=count):
            ansatz = ansatz.plus(pool.items[index])
        point = _at_random_angles(meter, before, ansatz, rng)
        point = OPTIMIZERS[settings.optimizer].minimize(meter, point, goal)
        if (gain := before.energy - point.energy) > least_gain:
            point, removed = prune(meter, point, gain)
            state = replace(growth.penalty.removed(state, point), shortlist=None)
            return growth.recorded(state, point.ansatz.operators[-1], gain, removed)
    return None


def kicked_cheaply(
    meter: Meter, point: Point, pool: Generators, optimized: Callable[[Point], Point], gain: float
) -> Point | None:
    """For a short circuit: a few operators that can act, `optimized`, if that has the `gain`.

    The ansatz's length seeds the draws.
    """
    rng = np.random.default_rng(len(point.ansatz))
    for count in _FEW_OPERATORS:
        ansatz = replace(point.ansatz, tailored=True)
        for _ in range(count):
            acting = np.flatnonzero(np.isfinite(prices_of(ansatz, pool).gates))
            if not len(acting):
                return None
            ansatz = ansatz.plus(pool.items[rng.choice(acting)])
        trial = optimized(_at_random_angles(meter, point, ansatz, rng))
        if trial.energy < point.energy - gain:
            return trial
    return None


def _at_random_angles(
    meter: Meter, point: Point, longer: Ansatz, rng: np.random.Generator
) -> Point:
    """The measured point of a `longer` ansatz, whose first operators keep their angles."""
    angles = np.append(point.angles, _SPREAD * rng.normal(size=len(longer) - len(point.ansatz)))
    return measure_energy(meter, replace(point, ansatz=longer, angles=angles, inverse_hessian=None))
