"""Choosing the next operator from noisy values.

Each round keeps the best quarter of the field and gives it four times the shots. The winner is then
judged on fresh shots alone, because the best of many noisy scores flatters itself. Where the
shots are planned, a race starts at the effort that won the last one, and takes more if it fails.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qrse.measurement import landscapes
from qrse.measurement.ledger import SELECTION, Meter
from qrse.measurement.probes import Values, pooled
from qrse.measurement.screenings import SCREENINGS, OneCircuit, ScreeningWithEnergy
from qrse.operators.excitations import Generators
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point
from qrse.solver.selection import Choice, screen
from qrse.solver.state import Shortlist

_CUT = 4
"""A harsher cut saves shots, and loses the best candidate more often."""
_FIRST_CUT = 8
_RANKING_SIGMAS = 2.5
_CONFIRMING_SIGMAS = 3.0
"""Fewer standard errors let in operators that only fit the noise; more end a run too early."""


def fine_effort(pool: Generators) -> int:
    """The shots for a question about one ansatz, beside those for each candidate of the pool.

    The meter's `most_effort` follows from it, and bounds the race and the optimiser alike. A
    selection that saw finer would add operators for ever, to mend the optimiser's noise.
    """
    return min(_CUT**2, max(1, len(pool) // _CUT))


@dataclass(frozen=True)
class Winner(Choice):
    effort: int
    """That of the first round of the race that it won."""


def race(
    meter: Meter, rule: str, point: Point, pool: Generators, start: Shortlist | None = None
) -> Choice | None:
    """None if no gain stands out from the noise, even with the most shots.

    `start` is what `closing_energy` left: the first effort, and the leaders of a first round.
    """
    for number, (field, effort, most) in enumerate(_heats(meter, len(pool), start)):
        # The energy that closed the last iteration serves again, but only for one round.
        reuse = meter.planned and not number
        if choice := _heat(meter, rule, point, pool, field, effort, most, reuse):
            return Winner(**vars(choice), effort=max(1, most // _CUT))
    return None


def _heats(
    meter: Meter, size: int, start: Shortlist | None
) -> Iterator[tuple[np.ndarray, int, int]]:
    """For each try: its field, the effort of its first round, and the most for any round."""
    everyone, top = np.arange(size), meter.most_effort
    if not meter.planned:
        yield from ((everyone, min(base, top), top) for base in (1, _CUT))
        return
    most = min(top, _CUT * (1 if start is None else start.effort))
    if start is not None and start.indices and max(start.indices) < size:
        yield np.array(start.indices), most, most
        most = min(top, _CUT * most)
    while True:
        yield everyone, max(1, most // _CUT), most
        if most == top:
            return
        most = top if 2 * _CUT * most > top else _CUT * most


def closing_energy(
    meter: Meter, rule: str, point: Point, pool: Generators, winner: Choice
) -> tuple[Point, Shortlist | None]:
    """The energy that closes an iteration, from fresh shots, and the start of the next race.

    Where one circuit screens the pool, the same outcomes are that race's first round.
    """
    if not (meter.planned and isinstance(winner, Winner)):
        return measure_energy(meter, point), None
    if SCREENINGS[rule] is not OneCircuit:
        return measure_energy(meter, point), Shortlist((), 0.0, winner.effort)
    question = ScreeningWithEnergy(point.hamiltonian, point.ansatz, point.angles, pool)
    values = meter.ask(question, SELECTION, max(winner.effort, meter.fine_effort))
    point = replace(
        point, energy=float(values.mean[-1, 0]), variance=float(values.variances()[-1, 0])
    )
    order = _ranked(values := values.take(np.arange(len(pool))))
    leaders = order[
        : 1 if len(pool) < 2 * _FIRST_CUT or _leads(values, order) else len(pool) // _FIRST_CUT
    ]
    return point, Shortlist(tuple(np.sort(leaders).tolist()), 0.0, winner.effort)


def _heat(
    meter: Meter,
    rule: str,
    point: Point,
    pool: Generators,
    field: np.ndarray,
    effort: int,
    most: int,
    reuse: bool,
) -> Choice | None:
    """A race of the pool's members `field`, whose rounds go from `effort` to `most`."""

    def fresh(field: np.ndarray, effort: int, reuse: bool = False) -> Values:
        known = reuse or not SCREENINGS[rule].uses_energy
        start = point if known else measure_energy(meter, point, SELECTION, effort)
        values = screen(meter, rule, start, pool.take(field.tolist()), effort)
        width = values.mean.shape[1]
        none = np.zeros((len(field), width, width))
        return Values(values.mean, none if values.covariance is None else values.covariance)

    values, total = fresh(field, effort, reuse), effort
    while True:
        order = _ranked(values)
        kept = np.sort(order[: len(field) // _CUT])
        if len(kept) < 2 or _leads(values, order):
            break
        field, effort = field[kept], min(_CUT * effort, most)
        values = pooled(values.take(kept), total, fresh(field, effort), effort)
        total += effort
    winner, values = field[order[:1]], values.take(order[:1])
    check = fresh(winner, most)
    if not _confirms(check, values):
        return None
    values = pooled(values, total, check, most)
    angle, _ = _sure(values, _RANKING_SIGMAS)
    score = np.abs(check.mean) if angle is None else -landscapes.changes(check.mean, angle[None])
    return Choice(
        int(winner[0]), score.item(), 0.0 if angle is None else angle.item(), values.mean[0]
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
