"""What a run may spend, and what a call takes of it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from qrse.errors import BudgetError


@dataclass
class Budget:
    """The most `shots` of a run, if it has a limit, and those that it has `spent`."""

    shots: int | None = None
    spent: int = 0

    @property
    def room(self) -> float:
        return math.inf if self.shots is None else max(0, self.shots - self.spent)

    def require(self, shots: int) -> None:
        if shots > self.room:
            raise BudgetError(
                f"the next measurement needs {shots:,} shots and {self.room:,} of the budget of "
                f"{self.shots:,} are left, so it was not sent; raise --budget"
            )

    def spend(self, shots: int) -> None:
        self.require(shots)
        self.spent += shots


class Bill(NamedTuple):
    """What a call takes. The last three are those of its largest circuit on a device."""

    strings: int = 0
    circuits: int = 0
    bases: int = 0
    shots: int = 0
    """Every execution: twirls, folded copies and readout calibration included."""
    jobs: int = 0
    seconds: float = 0.0
    two_qubit_gates: int = 0
    qubits: int = 0
    depth: int = 0

    def __add__(self, other: Any) -> "Bill":
        sums: list[Any] = [a + b for a, b in zip(self[:6], other[:6], strict=True)]
        return Bill(*sums, *max(self[6:], other[6:]))
