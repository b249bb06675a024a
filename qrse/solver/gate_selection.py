"""Choosing the next operator by its gain for each two-qubit gate."""

import numpy as np

from qrse.circuits.prices import prices_of
from qrse.measurement import landscapes
from qrse.measurement.ledger import Meter
from qrse.operators.excitations import Generators
from qrse.optimizers.point import Point
from qrse.solver.selection import Choice, leaders_among, scored, screen
from qrse.solver.settings import Settings
from qrse.solver.state import Shortlist

_NEAR_FOR_LAYERS = 0.85
"""Of the candidates within this factor of the best, those that add the fewest layers are preferred
(TETRIS-ADAPT-VQE)."""
_NEAR_FOR_LINE = 0.97
"""Of those, and within this factor, the ones that span the least of a line (Co-ADAPT-VQE)."""
_SHORTLIST = 48


def select_by_gates(
    meter: Meter,
    settings: Settings,
    point: Point,
    pool: Generators,
    allowed: np.ndarray,
    shortlist: Shortlist | None,
    price_exponent: float,
) -> tuple[Choice | None, float, Shortlist | None]:
    """The best of the pool's `allowed` rows, the highest score of any, and the next shortlist.

    The gain is divided by the price to the `price_exponent`. A generator that cannot act on any
    reachable determinant is not measured. If that leaves none, the choice is None. Only a full
    screening can give a score below the tolerance.
    """

    def best_of(rows: np.ndarray) -> tuple[Choice | None, float, np.ndarray, np.ndarray]:
        gates, layers, gaps = prices_of(point.ansatz, pool.take(rows.tolist()))
        acts = np.isfinite(gates)
        rows, prices = rows[acts], gates[acts]
        if not len(rows):
            return None, 0.0, rows, prices
        values = screen(meter, settings.selection, point, pool.take(rows.tolist())).mean
        angles, scores = scored(values)
        # A gradient g gains about g² hartree.
        rates = scores ** (2 if values.shape[1] == 1 else 1) / prices**price_exponent
        shallow = _preferring(rates, layers[acts], _NEAR_FOR_LAYERS)
        k = int(landscapes.tied(_preferring(shallow, gaps[acts], _NEAR_FOR_LINE)).argmax())
        choice = Choice(int(rows[k]), float(scores[k]), float(angles[k]), values[k])
        return choice, float(scores.max()), rows, rates

    if shortlist is not None:
        choice, highest, _, rates = best_of(np.intersect1d(shortlist.indices, allowed).astype(int))
        if choice and rates.max() > shortlist.bar and highest > settings.default_threshold:
            return choice, highest, shortlist
    choice, highest, rows, rates = best_of(allowed)
    if not settings.shortlist or len(rows) <= 2 * _SHORTLIST:
        return choice, highest, None
    leaders, left_out = leaders_among(rates, _SHORTLIST)
    bar = max(left_out, 0.3 * rates.max())
    return choice, highest, Shortlist(tuple(rows[leaders].tolist()), bar)


def _preferring(rates: np.ndarray, bulk: np.ndarray, near: float) -> np.ndarray:
    """The rates of the least bulky candidates that are `near` the best, and −1 for the others."""
    bulk = np.where(rates >= near * rates.max(), bulk, np.inf)
    return np.where(bulk == bulk.min(), rates, -1.0)
