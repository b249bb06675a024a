"""A kick out of a trough, where no single operator lowers the energy but several together do."""

from dataclasses import replace

import numpy as np

from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.registry import OPTIMIZERS, Goal
from qrse.solver.growth import Growth
from qrse.solver.pruning import prune
from qrse.solver.state import State

_OPERATORS = (4, 4, 8, 8, 12, 12)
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
        angles = np.append(before.angles, _SPREAD * rng.normal(size=count))
        point = replace(before, ansatz=ansatz, angles=angles, inverse_hessian=None)
        point = OPTIMIZERS[settings.optimizer].minimize(meter, measure_energy(meter, point), goal)
        if (gain := before.energy - point.energy) > least_gain:
            point, removed = prune(meter, point, gain)
            state = replace(growth.penalty.removed(state, point), shortlist=None)
            return growth.recorded(state, point.ansatz.operators[-1], gain, removed)
    return None
