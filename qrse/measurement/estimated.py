"""A screening whose price is estimated, because to count its strings would outlast the run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qrse.measurement.questions import Price, Question
from qrse.measurement.screenings import Fragments
from qrse.operators.excitations import Generators

ESTIMATED = " (estimated)"
"""Ends the name of such a question in the ledger."""
COUNTED_UP_TO = 1e8
"""Generators times the Hamiltonian's strings. So many take about four seconds to count."""

_SAMPLE = 200
"""Generators whose strings are counted. Their mean is good to a percent."""
_MOST_PARTS = 100


@dataclass(eq=False)
class EstimatedFragments(Fragments):
    """RSe at the mean price of generators from all over the pool."""

    name = Fragments.name + ESTIMATED

    def parts(self) -> Sequence[Question]:
        rows, size = range(len(self.pool)), -(-len(self.pool) // _MOST_PARTS)
        return [
            replace(self, pool=self.pool.take(rows[k : k + size]), part_of=(self.pool, k))
            for k in rows[::size]
        ]

    def price(self) -> Price:
        whole = self.pool if self.part_of is None else self.part_of[0]
        mean = self.hamiltonian.remember(("mean price", whole.key), lambda: self._mean(whole), len)
        return Price(*(round(each * len(self.pool)) for each in mean))

    def _mean(self, pool: Generators) -> list[float]:
        rows = np.unique(np.linspace(0, len(pool) - 1, _SAMPLE).astype(int))
        sample = Fragments(self.hamiltonian, self.ansatz, self.angles, pool.take(rows.tolist()))
        return [total / len(rows) for total in sample.price()]
