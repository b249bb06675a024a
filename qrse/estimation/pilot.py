"""A sum over bases to a given standard error, by a pilot round and two more."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qrse.errors import BudgetError, InputError
from qrse.estimation.allocation import FLOOR_DIVISOR, shared_out

_MOST_SHOTS = 10**15
_FLOOR, _PILOT_FLOOR = 4, 8
"""The fewest shots of a basis, so that it shows a variance."""
_PILOT_SHARE, _MIDDLE_SHARE = 0.015, 0.15
"""Of the shots. Larger early rounds correct the forecast better, but the pilot's are lost to the
mean, and the middle round's go by a poorer forecast."""
_PILOT_EVENNESS = 0.25
"""A basis's least share of the pilot's mean, since the forecast is what is being tested."""
_MOST_PILOTS = 4
_PRIOR_DEGREES, _SHOTS_A_DEGREE = 30.0, 30.0
"""The forecast counts as this many degrees of freedom, and this many shots as one, since much of
a variance comes from rare outcomes. More of either trusts the forecast longer."""


def shots_for(deviations: np.ndarray, precision: float, floor: int = _FLOOR) -> np.ndarray:
    """The fewest shots n with Σ deviation² / n ≤ precision², but no basis below a floor."""
    if deviations.sum() > precision * _MOST_SHOTS**0.5:
        raise InputError("that precision takes over 10¹⁵ shots; ask for a larger --precision")
    wanted = deviations / precision * deviations.sum() / precision
    return np.ceil(np.maximum(wanted, max(floor, wanted.mean() / FLOOR_DIVISOR))).astype(np.int64)


class RoundOfShots(NamedTuple):
    """For each basis: its mean, the variance of one shot, and the shots that were taken."""

    means: np.ndarray
    variances: np.ndarray
    shots: np.ndarray
    degrees: np.ndarray | None = None
    """Of freedom in each variance, if the shots were not seen one by one."""


class MeasuredSum(NamedTuple):
    """The sum of the bases' means, with its variance. It is not `reached` if the budget ran out."""

    mean: float
    variance: float
    reached: bool


def _pilot(deviations: np.ndarray, precision: float) -> np.ndarray:
    shots = shots_for(deviations, precision / _PILOT_SHARE**0.5, _PILOT_FLOOR)
    return np.maximum(shots, int(shots.mean() * _PILOT_EVENNESS))


def forecast(deviations: np.ndarray, precision: float) -> list[np.ndarray]:
    """The shots of each round of `to_precision`, if the deviations prove right."""
    rest = (shots_for(deviations, precision / k**0.5) for k in (_MIDDLE_SHARE, 1 - _MIDDLE_SHARE))
    return [_pilot(deviations, precision), *rest]


def to_precision(
    deviations: np.ndarray,
    precision: float,
    draw: Callable[[np.ndarray], RoundOfShots],
    budget: float = math.inf,
) -> MeasuredSum:
    """Measure the sum over the bases to the standard error `precision`, in three rounds as a rule.

    `draw(shots)` takes fresh shots. The pilot only corrects the forecast `deviations`. The
    other rounds' weights and shots are fixed before they are drawn, so the mean has no bias.
    """
    needed = int(np.sum(forecast(deviations, precision)))
    if needed > budget:
        raise BudgetError(
            f"a precision of {precision:g} Ha needs about {needed:,} shots and the budget allows "
            f"{budget:,}, so nothing was sent; raise --budget or --precision"
        )
    samples = _piloted(deviations, precision, draw, budget - needed)
    mean = variance = expected = 0.0
    weight_left, reached = 1.0, True
    for weight in (_MIDDLE_SHARE, 1 - _MIDDLE_SHARE):
        learnt = _learnt(deviations, samples)
        if weight_left < 1:
            expected = (1 - weight_left) ** 2 * float(np.sum(learnt**2 / samples[-1].shots))
        room = max(precision**2 - expected, precision**2 / 10) * weight / weight_left
        shots = shots_for(learnt, room**0.5 / weight)
        left = min(budget, 10 * _MOST_SHOTS) - sum(int(s.shots.sum()) for s in samples)
        # The middle round leaves the last one its floor.
        reserve = 0 if weight_left < 1 else _FLOOR * len(shots)
        allowed = max(int((left - reserve) * weight / weight_left + 1e-6), _FLOOR * len(shots))
        reached = shots.sum() <= allowed
        samples.append(draw(shots if reached else shared_out(learnt, allowed, _FLOOR)))
        mean += weight * samples[-1].means.sum()
        variance += weight**2 * np.sum(samples[-1].variances / samples[-1].shots)
        weight_left -= weight
    # Near an eigenstate a few shots may all agree, so the forecast bounds the variance from below.
    learnt, (middle, last) = _learnt(deviations, samples), samples[-2:]
    spreads = _MIDDLE_SHARE**2 / middle.shots + (1 - _MIDDLE_SHARE) ** 2 / last.shots
    return MeasuredSum(float(mean), max(float(variance), float(learnt**2 @ spreads)), bool(reached))


def unseen_variance(deviations: np.ndarray, shots: np.ndarray) -> float:
    """What is left of the forecast variance of the sum, after those shots have shown none."""
    prior = _PRIOR_DEGREES * _SHOTS_A_DEGREE
    return float(np.sum(deviations**2 / shots)) * prior / (prior + shots.sum())


def _piloted(
    deviations: np.ndarray,
    precision: float,
    draw: Callable[[np.ndarray], RoundOfShots],
    spare: float,
) -> list[RoundOfShots]:
    """A pilot that proves far too small for what it saw is repeated, if the budget has `spare`."""
    samples = [draw(_pilot(deviations, precision))]
    while len(samples) < _MOST_PILOTS:
        learnt = _learnt(deviations, samples)
        shots = _pilot(learnt, precision)
        spare -= int(shots.sum())
        enough = np.sum(learnt**2 / samples[-1].shots) < 3 * precision**2 / _PILOT_SHARE
        if enough or spare < 0:
            break
        samples.append(draw(shots))
    return samples


def _learnt(deviations: np.ndarray, samples: list[RoundOfShots]) -> np.ndarray:
    """The deviations that the shots show, drawn towards the forecast's pattern where they are few.

    A basis whose rare outcomes have not turned up yet must not pass for a certain one. A
    scatter far above the forecast is believed at once.
    """
    each = np.array(
        [s.shots / _SHOTS_A_DEGREE if s.degrees is None else s.degrees for s in samples],
        dtype=float,
    )
    degrees = each.sum(axis=0)
    seen = (each * [sample.variances for sample in samples]).sum(axis=0) / degrees
    shots = np.sum([sample.shots for sample in samples], axis=0)
    scale = np.sum(seen / shots) / np.sum(deviations**2 / shots)
    trust = _PRIOR_DEGREES / degrees.sum()
    prior = (scale + trust) / (1 + trust) * deviations**2
    # If the bases that were forecast to be quiet are not, any of them may be the next surprise.
    quiet = deviations <= np.median(deviations)
    prior += max(0.0, np.mean(seen[quiet] - 2 * prior[quiet]))
    blend = (degrees * seen + _PRIOR_DEGREES * prior) / (degrees + _PRIOR_DEGREES)
    return np.sqrt(np.maximum(blend, seen / 4))
