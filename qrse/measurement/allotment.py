"""How many shots each basis gets: for a given total, or for a given standard error."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qrse.errors import BudgetError, InputError

FLOOR_DIVISOR = 32
"""A basis gets at least the mean number of shots over this, in case the forecast is wrong."""

_MOST_SHOTS = 10**15
_FLOOR = 4
_PILOT_FLOOR = 8
_PILOT_SHARE = 0.015
_PILOT_EVENNESS = 0.25
_MOST_PILOTS = 4
_MIDDLE_SHARE = 0.15
_PRIOR_DEGREES = 30.0
# Much of a variance comes from rare outcomes, so a shot tells less of it than a normal draw would.
_SHOTS_A_DEGREE = 30.0
_LADDER = 2**0.5


def shared_out(deviations: np.ndarray, total: int, floor: int = 2) -> np.ndarray:
    """Exactly `total` shots by deviation, but at least `floor` each, whatever the forecast."""
    floor = min(floor, total // max(1, len(deviations)))
    weights = deviations if deviations.sum() > 0 else np.ones(len(deviations))
    above = np.ones(len(weights), dtype=bool)
    while True:
        shots = (total - floor * np.count_nonzero(~above)) * weights / weights[above].sum()
        if (shots[above] >= floor).all() or not (above & (shots >= floor)).any():
            break
        above &= shots >= floor
    spare = np.cumsum(np.where(above, np.maximum(shots - floor, 0.0), 0.0))
    edges = np.rint(spare / (spare[-1] or 1.0) * (total - floor * len(weights))).astype(np.int64)
    return floor + np.diff(edges, prepend=0)


def shots_for(deviations: np.ndarray, precision: float, floor: int = _FLOOR) -> np.ndarray:
    """The fewest shots n with Σ deviation² / n ≤ precision², but no basis below a floor."""
    if deviations.sum() > precision * _MOST_SHOTS**0.5:
        raise InputError("that precision takes over 10¹⁵ shots; ask for a larger --precision")
    wanted = deviations / precision * deviations.sum() / precision
    return np.ceil(np.maximum(wanted, max(floor, wanted.mean() / FLOOR_DIVISOR))).astype(np.int64)


def on_ladder(shots: np.ndarray) -> np.ndarray:
    """The same total in few distinct counts, for backends whose jobs take one count each."""
    least, largest = shots.min(), shots.argmax()
    steps = np.floor(np.log(shots / least) / np.log(_LADDER) + 1e-9)
    low, high = (np.floor(least * _LADDER ** (steps + k) + 1e-6).astype(np.int64) for k in (0, 1))
    low[largest] = high[largest] = shots[largest]
    low = np.minimum(low, shots)
    spare = shots.sum() - low.sum()
    for basis in np.argsort(low / shots, kind="stable"):
        if high[basis] - low[basis] <= spare:
            spare, low[basis] = spare - high[basis] + low[basis], high[basis]
    low[largest] += spare
    return low


def in_blocks(shots: np.ndarray, blocks: int, sizes: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """Each basis's shots as a block size and at least two repeats, with no more shots in all.

    An Estimator's job takes one precision, which is one block size; there are at most `sizes`.
    Where the shots allow it, there are at least `blocks` repeats in all.
    """
    smallest, largest = max(1, shots.min() // 2), max(1, shots.sum() // blocks)
    ladder = np.geomspace(min(smallest, largest), largest, sizes).round().astype(np.int64)
    # The largest size of which three blocks fit, so that the rounding loses little.
    size = ladder[np.maximum(np.searchsorted(ladder, shots / 3, "right") - 1, 0)]
    repeats = shots // size
    spare = shots.sum() - repeats @ size
    for basis in np.argsort(repeats * size / shots, kind="stable"):
        if size[basis] <= spare:
            spare, repeats[basis] = spare - size[basis], repeats[basis] + 1
    return size, repeats


class Sample(NamedTuple):
    """For each basis: its mean, the variance of one shot, and the shots that were taken."""

    means: np.ndarray
    variances: np.ndarray
    shots: np.ndarray
    degrees: np.ndarray | None = None
    """Of freedom in each variance, if the shots were not seen one by one."""

    @staticmethod
    def of_blocks(values: Sequence[np.ndarray], sizes: np.ndarray) -> "Sample":
        """From each basis's repeated means, over blocks of `sizes` shots."""
        repeats = np.array([len(row) for row in values])
        means, scatter = np.transpose([(row.mean(), row.var(ddof=1)) for row in values])
        return Sample(means, scatter * sizes, repeats * sizes, repeats - 1)


class Delivered(NamedTuple):
    """The sum of the bases' means, with its variance. It is not `reached` if the budget ran out."""

    mean: float
    variance: float
    shots: int
    reached: bool = True


def _pilot(deviations: np.ndarray, precision: float) -> np.ndarray:
    """No basis gets far less than the average, since the forecast is what is being tested."""
    shots = shots_for(deviations, precision / _PILOT_SHARE**0.5, _PILOT_FLOOR)
    return np.maximum(shots, int(shots.mean() * _PILOT_EVENNESS))


def forecast(deviations: np.ndarray, precision: float) -> list[np.ndarray]:
    """The shots of each round of `to_precision`, if the deviations prove right."""
    rest = (shots_for(deviations, precision / k**0.5) for k in (_MIDDLE_SHARE, 1 - _MIDDLE_SHARE))
    return [_pilot(deviations, precision), *rest]


def to_precision(
    deviations: np.ndarray,
    precision: float,
    draw: Callable[[np.ndarray, int], Sample],
    budget: int | None = None,
) -> Delivered:
    """Measure the sum over the bases to the standard error `precision`, in three rounds as a rule.

    `draw(shots, round)` takes fresh shots. The pilot only corrects the forecast `deviations`. The
    other rounds' weights and shots are fixed before they are drawn, so the mean has no bias.
    """
    if not len(deviations):
        return Delivered(0.0, 0.0, 0)
    needed = int(np.sum(forecast(deviations, precision)))
    if budget is not None and needed > budget:
        raise BudgetError(
            f"a precision of {precision:g} Ha needs about {needed:,} shots and the budget allows "
            f"{max(0, budget):,}, so nothing was sent; raise --budget or --precision"
        )
    samples = _piloted(deviations, precision, draw, None if budget is None else budget - needed)
    mean = variance = expected = 0.0
    weight_left, reached = 1.0, True
    for weight in (_MIDDLE_SHARE, 1 - _MIDDLE_SHARE):
        learnt = _learnt(deviations, samples)
        if weight_left < 1:
            expected = (1 - weight_left) ** 2 * float(np.sum(learnt**2 / samples[-1].shots))
        room = max(precision**2 - expected, precision**2 / 10) * weight / weight_left
        shots = shots_for(learnt, room**0.5 / weight)
        left = (
            10 * _MOST_SHOTS
            if budget is None
            else budget - sum(int(s.shots.sum()) for s in samples)
        )
        # The middle round leaves the last one its floor.
        reserve = 0 if weight_left < 1 else _FLOOR * len(shots)
        allowed = max(int((left - reserve) * weight / weight_left + 1e-6), _FLOOR * len(shots))
        reached = shots.sum() <= allowed
        samples.append(
            draw(shots if reached else shared_out(learnt, allowed, _FLOOR), len(samples))
        )
        mean += weight * samples[-1].means.sum()
        variance += weight**2 * np.sum(samples[-1].variances / samples[-1].shots)
        weight_left -= weight
    total = sum(int(sample.shots.sum()) for sample in samples)
    return Delivered(float(mean), float(variance), total, bool(reached))


def _piloted(
    deviations: np.ndarray,
    precision: float,
    draw: Callable[[np.ndarray, int], Sample],
    spare: int | None,
) -> list[Sample]:
    """A pilot that proves far too small for what it saw is repeated, if the budget has `spare`."""
    samples = [draw(_pilot(deviations, precision), 0)]
    while len(samples) < _MOST_PILOTS:
        learnt = _learnt(deviations, samples)
        shots = _pilot(learnt, precision)
        spare = None if spare is None else spare - int(shots.sum())
        enough = np.sum(learnt**2 / samples[-1].shots) < 3 * precision**2 / _PILOT_SHARE
        if enough or (spare is not None and spare < 0):
            break
        samples.append(draw(shots, len(samples)))
    return samples


def _learnt(deviations: np.ndarray, samples: list[Sample]) -> np.ndarray:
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
