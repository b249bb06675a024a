"""Removing the operators that pay least for their gates."""

from collections.abc import Callable

import numpy as np

from qrse.circuits.prices import estimated_gates, idle_operators
from qrse.measurement.ledger import Meter
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point
from qrse.solver.pruning import expected_losses, without_operator

_TRIES = 2
_DOUBT = 2.0
"""A removal is tried if its forecast is within this factor of paying."""


def trimmed(
    meter: Meter, point: Point, optimized: Callable[[Point], Point], rate: float = np.inf
) -> Point | None:
    """The point without the operator whose loss is least for each gate that it saves.

    The loss is measured after the rest has been `optimized`. The answer is None unless it is below
    `rate`, in hartree a gate.
    """
    ansatz, gates = point.ansatz, estimated_gates(point.ansatz)
    saved = np.array([gates - estimated_gates(ansatz.without(k)) for k in range(len(ansatz))])
    forecasts = np.where(saved > 0, expected_losses(point) / np.maximum(saved, 0.5), np.inf)
    best = None
    for position in np.argsort(forecasts.astype(np.float32), kind="stable")[:_TRIES].tolist():
        if not forecasts[position] < _DOUBT * rate:
            break
        trial = without_operator(point, position)
        for idle in idle_operators(trial.ansatz)[::-1].tolist():
            trial = without_operator(trial, idle, compensated=False)
        if not len(trial.ansatz):
            continue
        trial = optimized(measure_energy(meter, trial))
        if (loss := (trial.energy - point.energy) / saved[position]) < rate:
            best, rate = trial, loss
    return best
