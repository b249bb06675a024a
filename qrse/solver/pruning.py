"""Removing operators that the ansatz no longer needs (Vaquero-Sabater, Carreras and Casanova)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qrse.circuits.prices import estimated_gates, idle_operators
from qrse.measurement.ledger import Meter
from qrse.operators.excitations import Excitation
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point

_ALLOWANCE = 0.05
"""The share of an iteration's gain that pruning may give back. More leaves fewer operators, and
takes more iterations."""
_TRIES, _TRIMS = 3, 2
"""The removals that pruning and trimming try. Each may save an operator, and costs measurements."""
_FORECAST_MARGIN = 2.0
"""Trimming tries a removal if its forecast is within this factor of paying."""


def prune(meter: Meter, point: Point, gain: float) -> tuple[Point, list[Excitation]]:
    """Remove faded operators while the energy, measured each time, keeps most of `gain`."""
    ceiling, removed = point.energy + _ALLOWANCE * gain, []
    while True:
        for position in _faded(point, 2 * (ceiling - point.energy)):
            trial = measure_energy(meter, without_operator(point, position))
            if trial.energy < ceiling:
                removed.append(point.ansatz.operators[position])
                point = trial
                break
        else:
            return point, removed


def _offsets(point: Point) -> np.ndarray:
    return (point.angles + np.pi) % (2 * np.pi) - np.pi


def expected_losses(point: Point) -> np.ndarray:
    """For each operator, the energy that its removal would cost if the rest made up for it.

    In the quadratic model that is θ² / (2 H⁻¹), with the diagonal of the inverse Hessian.
    """
    inverse, count = point.inverse_hessian, len(point.angles)
    return _offsets(point) ** 2 / (2 * (1.0 if inverse is None else inverse.diagonal()[:count]))


def _faded(point: Point, allowance: float) -> list[int]:
    """The operators whose loss looks cheapest, never the newest."""
    losses = expected_losses(point)[:-1]
    order = np.argsort(losses.astype(np.float32), kind="stable")[:_TRIES]
    return [int(position) for position in order if losses[position] < allowance]


def without_operator(point: Point, position: int, compensated: bool = True) -> Point:
    """With an inverse Hessian, the other angles make up for the loss as far as they can."""
    kept = np.arange(len(point.angles)) != position
    shorter = replace(point, ansatz=point.ansatz.without(position), angles=point.angles[kept])
    if point.inverse_hessian is None:
        return shorter
    kept = np.arange(len(point.inverse_hessian)) != position
    column = point.inverse_hessian[kept, position]
    response = column / point.inverse_hessian[position, position]
    return replace(
        shorter,
        angles=shorter.angles
        - compensated * _offsets(point)[position] * response[: len(shorter.angles)],
        inverse_hessian=point.inverse_hessian[np.ix_(kept, kept)] - np.outer(response, column),
    )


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
    for position in np.argsort(forecasts.astype(np.float32), kind="stable")[:_TRIMS].tolist():
        if not forecasts[position] < _FORECAST_MARGIN * rate:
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
