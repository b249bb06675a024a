"""A kick out of a trough, where no single operator lowers the energy but several together do."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from qrse.circuits.prices import prices_of
from qrse.measurement.ledger import Meter
from qrse.operators.excitations import Generators
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point

_SPREAD = 0.6
"""Radians. Smaller starting angles slide back into the trough, and larger ones lose the state."""


def kicked(
    meter: Meter,
    point: Point,
    pool: Generators,
    counts: Iterable[int],
    optimized: Callable[[Point], Point],
    least_gain: float,
    seed: int,
) -> Point | None:
    """Add each of `counts` random operators in turn, until the `optimized` point has the gain.

    A tailored ansatz gets only operators that can act on it.
    """
    rng = np.random.default_rng(seed)
    for count in counts:
        ansatz, rows = point.ansatz, np.arange(len(pool))
        for _ in range(count):
            if ansatz.tailored:
                rows = np.flatnonzero(np.isfinite(prices_of(ansatz, pool).gates))
            if not len(rows):
                return None
            ansatz = ansatz.plus(pool.items[rng.choice(rows)])
        angles = np.append(point.angles, _SPREAD * rng.normal(size=count))
        trial = replace(point, ansatz=ansatz, angles=angles, inverse_hessian=None)
        trial = optimized(measure_energy(meter, trial))
        if trial.energy < point.energy - least_gain:
            return trial
    return None
