"""Choosing the next operator from exact values."""

from dataclasses import dataclass

import numpy as np

from qrse.measurement import landscapes
from qrse.measurement.ledger import SELECTION, Meter
from qrse.measurement.probes import Values
from qrse.measurement.screenings import SCREENINGS
from qrse.operators.excitations import Generators
from qrse.optimizers.point import Point
from qrse.solver.settings import Settings
from qrse.solver.state import Shortlist

_SHORTLIST = 16
"""A longer list costs more at each step, and needs fewer full screenings."""


@dataclass(frozen=True)
class Choice:
    """A generator of the pool, and the landscape that it has, or for GB its gradient."""

    index: int
    score: float
    angle: float
    values: np.ndarray

    @property
    def landscape(self) -> np.ndarray | None:
        return self.values[None] if len(self.values) > 1 else None


def screen(meter: Meter, rule: str, point: Point, pool: Generators, effort: int = 1) -> Values:
    question = SCREENINGS[rule](
        point.hamiltonian, point.ansatz, point.angles, pool, point.energy, point.variance
    )
    return meter.ask(question, SELECTION, effort)


def scored(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's starting angle and its score."""
    if values.shape[1] == 1:
        return np.zeros(len(values)), np.abs(values[:, 0])
    return landscapes.minima(values)


def _best(
    meter: Meter, rule: str, point: Point, pool: Generators, indices: tuple[int, ...] | None
) -> tuple[Choice, np.ndarray]:
    values = screen(meter, rule, point, pool if indices is None else pool.take(indices)).mean
    angles, scores = scored(values)
    first = int(landscapes.tied(scores).argmax())
    index = first if indices is None else indices[first]
    return Choice(index, float(scores[first]), float(angles[first]), values[first]), scores


def select(
    meter: Meter, settings: Settings, point: Point, pool: Generators, shortlist: Shortlist | None
) -> tuple[Choice, Shortlist | None]:
    """The best generator; of equals, the first in the pool. Only a full screening can end a run."""
    if shortlist is not None and shortlist.indices:
        choice, _ = _best(meter, settings.selection, point, pool, shortlist.indices)
        if choice.score > max(shortlist.bar, settings.threshold, landscapes.FLAT):
            return choice, _without(shortlist, choice)
    choice, scores = _best(meter, settings.selection, point, pool, None)
    if not settings.shortlist or len(pool) <= _SHORTLIST:
        return choice, None
    leaders, left_out = leaders_among(scores, _SHORTLIST)
    # Scores grow stale: the pool is screened anew once the leaders have fallen this far.
    bar = max(0.5 * left_out, 0.1 * choice.score)
    return choice, _without(Shortlist(tuple(leaders.tolist()), bar), choice)


def leaders_among(scores: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """The positions of the `most` best scores, never half of a tie, and the best score left out."""
    left_out = float(np.sort(scores)[-most - 1])
    return np.flatnonzero(scores > left_out * (1 + 1e-4) + landscapes.FLAT), left_out


def _without(shortlist: Shortlist, choice: Choice) -> Shortlist:
    return Shortlist(tuple(k for k in shortlist.indices if k != choice.index), shortlist.bar)
