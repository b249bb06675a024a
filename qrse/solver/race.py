"""Choosing the next operator from noisy values.

Each round keeps the best quarter of the field and gives it four times the shots. The winner is then
judged on fresh shots alone, because the best of many noisy scores flatters itself.
"""

import numpy as np

from qrse.measurement import landscapes
from qrse.measurement.ledger import SELECTION, Meter
from qrse.measurement.probes import Values
from qrse.measurement.screenings import SCREENINGS
from qrse.operators.excitations import Generators
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point
from qrse.solver.selection import Choice, screen

_CUT = 4
_RANKING_SIGMAS = 2.5
_CONFIRMING_SIGMAS = 3.0


def fine_effort(pool: Generators) -> int:
    """The shots for a question about one ansatz, beside those for each candidate of the pool.

    No round gets more. A selection that saw finer than the optimiser would add operators for ever,
    to mend the optimiser's noise.
    """
    return min(_CUT**2, max(1, len(pool) // _CUT))


def race(meter: Meter, rule: str, point: Point, pool: Generators) -> Choice | None:
    """None if no gain stands out from the noise, even at a second try with more shots."""
    return _heat(meter, rule, point, pool, 1) or _heat(meter, rule, point, pool, _CUT)


def _heat(meter: Meter, rule: str, point: Point, pool: Generators, base: int) -> Choice | None:
    def fresh(field: np.ndarray, effort: int) -> Values:
        start = (
            measure_energy(meter, point, SELECTION, effort)
            if SCREENINGS[rule].uses_energy
            else point
        )
        values = screen(meter, rule, start, pool.take(field.tolist()), effort)
        width = values.mean.shape[1]
        none = np.zeros((len(field), width, width))
        return Values(values.mean, none if values.covariance is None else values.covariance)

    field, most = np.arange(len(pool)), meter.fine_effort
    effort = total = min(base, most)
    values = fresh(field, effort)
    while True:
        order = _ranked(values)
        kept = np.sort(order[: len(field) // _CUT])
        if len(kept) < 2 or _leads(values, order):
            break
        field, effort = field[kept], min(_CUT * effort, most)
        values = _pooled(values.take(kept), total, fresh(field, effort), effort)
        total += effort
    winner, values = field[order[:1]], values.take(order[:1])
    check = fresh(winner, most)
    if not _confirms(check, values):
        return None
    values = _pooled(values, total, check, most)
    angle, _ = _sure(values, _RANKING_SIGMAS)
    score = np.abs(check.mean) if angle is None else -landscapes.changes(check.mean, angle[None])
    return Choice(
        int(winner[0]), score.item(), 0.0 if angle is None else angle.item(), values.mean[0]
    )


def _pooled(first: Values, first_effort: int, second: Values, second_effort: int) -> Values:
    assert first.covariance is not None and second.covariance is not None
    share = first_effort / (first_effort + second_effort)
    return Values(
        share * first.mean + (1 - share) * second.mean,
        share**2 * first.covariance + (1 - share) ** 2 * second.covariance,
    )


def _slopes(values: Values) -> tuple[np.ndarray, np.ndarray]:
    """The gradients at 0, and their standard errors."""
    slopes = values if values.mean.shape[1] == 1 else values.transformed(landscapes.SLOPE[None])
    return slopes.mean[:, 0], np.sqrt(slopes.variances()[:, 0])


def _sure(values: Values, sigmas: float) -> tuple[np.ndarray | None, np.ndarray]:
    """The angles (none for GB), and the scores less that many standard errors."""
    if values.mean.shape[1] > 1 and values.covariance is not None:
        return landscapes.cautious_minima(values.mean, values.covariance, sigmas)
    slopes, errors = _slopes(values)
    return None, np.maximum(np.abs(slopes) - sigmas * errors, 0.0)


def _ranked(values: Values) -> np.ndarray:
    """By the score that is sure; where none is, by how far the gradient stands out."""
    slopes, errors = _slopes(values)
    hints = np.abs(slopes) / (errors + landscapes.FLAT)
    return np.lexsort((-hints, -_sure(values, _RANKING_SIGMAS)[1]))


def _leads(values: Values, order: np.ndarray) -> bool:
    """Whether the leader's least score is about as good as the most of any other."""
    least = _sure(values.take(order[:1]), _RANKING_SIGMAS)[1][0]
    return bool(least > 0.7 * _sure(values.take(order[1:]), -_RANKING_SIGMAS)[1].max())


def _confirms(check: Values, earlier: Values) -> bool:
    """Whether fresh shots show the descent that the earlier ones promised."""
    angle, score = _sure(earlier, _RANKING_SIGMAS)
    direction = np.sign(_slopes(earlier)[0])
    tests = [direction * (np.ones(1) if angle is None else landscapes.SLOPE)]
    if angle is not None and score[0] > 0:
        tests.append(-landscapes.harmonics(angle)[0])
    outcome = check.transformed(np.array(tests))
    margins = outcome.mean - _CONFIRMING_SIGMAS * np.sqrt(outcome.variances())
    return bool(margins.max() > landscapes.FLAT)
