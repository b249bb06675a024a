"""Getting out of a trough, where no single operator helps but several together do."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qrse.circuits.prices import prices_of
from qrse.measurement.ledger import Meter
from qrse.operators.excitations import Generators
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point

_OPERATORS = (2, 3, 4, 6)
"""How many operators each try adds."""
_SPREAD = 0.6


def escaped(
    meter: Meter, point: Point, pool: Generators, optimized: Callable[[Point], Point], gain: float
) -> Point | None:
    """The point with a few more operators, drawn at random and `optimized`, if that has the `gain`.

    The draws are seeded by the ansatz's length, so a run is repeatable.
    """
    rng = np.random.default_rng(len(point.ansatz))
    for count in _OPERATORS:
        ansatz = replace(point.ansatz, tailored=True)
        for _ in range(count):
            acting = np.flatnonzero(np.isfinite(prices_of(ansatz, pool).gates))
            if not len(acting):
                return None
            ansatz = ansatz.plus(pool.items[rng.choice(acting)])
        angles = np.append(point.angles, _SPREAD * rng.normal(size=count))
        trial = replace(point, ansatz=ansatz, angles=angles, inverse_hessian=None)
        if (trial := optimized(measure_energy(meter, trial))).energy < point.energy - gain:
            return trial
    return None
