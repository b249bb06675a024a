"""Choosing the next operator by its gain for each two-qubit gate."""

import numpy as np

from qrse.circuits.prices import prices_of
from qrse.measurement import landscapes
from qrse.measurement.ledger import Meter
from qrse.operators.excitations import Generators
from qrse.optimizers.point import Point
from qrse.solver.selection import Choice, scored, screen
from qrse.solver.settings import Settings
from qrse.solver.state import Shortlist

_A_LAYER = 0.4
"""In gates. So among near equals, one that fits beside earlier gates wins (TETRIS-ADAPT-VQE)."""
_A_GAP = 0.03
"""In gates, for each qubit that routing on a line would have to cross (Co-ADAPT-VQE)."""
_SHORTLIST = 48


def select_by_gates(
    meter: Meter,
    settings: Settings,
    point: Point,
    pool: Generators,
    allowed: np.ndarray,
    shortlist: Shortlist | None,
    thrift: float,
) -> tuple[Choice | None, float, Shortlist | None]:
    """The best of the pool's `allowed` rows, the highest score of any, and the next shortlist.

    The gain is divided by the price to the power `thrift`. A generator that cannot act on any
    reachable determinant is not measured. If that leaves none, the choice is None. Only a full
    screening can give a score below the tolerance.
    """

    def best_of(rows: np.ndarray) -> tuple[Choice | None, float, np.ndarray, np.ndarray]:
        gates, layers, gaps = prices_of(point.ansatz, pool.take(rows.tolist()))
        acts = np.isfinite(gates)
        rows, prices = rows[acts], gates[acts] + _A_LAYER * layers[acts] + _A_GAP * gaps[acts]
        if not len(rows):
            return None, 0.0, rows, prices
        values = screen(meter, settings.selection, point, pool.take(rows.tolist())).mean
        angles, scores = scored(values)
        # A gradient g gains about g² hartree.
        rates = scores ** (2 if values.shape[1] == 1 else 1) / prices**thrift
        k = int(landscapes.tied(rates).argmax())
        choice = Choice(int(rows[k]), float(scores[k]), float(angles[k]), values[k])
        return choice, float(scores.max()), rows, rates

    if shortlist is not None:
        choice, highest, _, rates = best_of(np.intersect1d(shortlist.indices, allowed).astype(int))
        if choice and rates.max() > shortlist.bar and highest > settings.default_threshold:
            return choice, highest, shortlist
    choice, highest, rows, rates = best_of(allowed)
    if not settings.shortlist or len(rows) <= 2 * _SHORTLIST:
        return choice, highest, None
    left_out = float(np.sort(rates)[-_SHORTLIST - 1])
    leaders = rows[rates > left_out * (1 + 1e-4) + landscapes.FLAT]  # no half of a tie
    return choice, highest, Shortlist(tuple(leaders.tolist()), max(left_out, 0.3 * rates.max()))
