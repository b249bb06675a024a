"""What a run may spend, and what a call takes of it."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from qrse.errors import BudgetError

_UNITS = {"s": 1, "min": 60, "h": 3600}


def seconds_in(text: str) -> float | None:
    """The time that "600s", "10min" or "1.5h" spells, or None."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(s|min|h)\s*", text.lower())
    return None if match is None else float(match[1]) * _UNITS[match[2]]


@dataclass
class Budget:
    """A run's limit in `shots` or in `seconds` of QPU time, if it has one, and what is spent."""

    shots: int | None = None
    spent: int = 0
    seconds: float | None = None
    spent_seconds: float = 0.0
    pace: float = 1.0
    """The time that was billed, over the time that was forecast for the same shots."""

    @staticmethod
    def of(limit: int | str | None, spent: int = 0) -> "Budget":
        """From the option `budget`, which is a count of shots or a time."""
        if isinstance(limit, str):
            return Budget(None, spent, seconds_in(limit))
        return Budget(limit, spent)

    @property
    def room(self) -> float:
        """In shots."""
        return math.inf if self.shots is None else max(0, self.shots - self.spent)

    @property
    def time_left(self) -> float:
        """In seconds as they are forecast."""
        limit = math.inf if self.seconds is None else self.seconds
        return max(0.0, limit - self.spent_seconds) / self.pace

    def require(self, shots: int, seconds: float = 0.0) -> None:
        if shots > self.room:
            amounts = f"{shots:,} shots and {self.room:,} of the budget of {self.shots:,}"
        elif seconds > self.time_left:
            needed, left = self.pace * seconds, self.pace * self.time_left
            amounts = f"{needed:,.1f} s and {left:,.1f} s of the budget of {self.seconds:,g} s"
        else:
            return
        raise BudgetError(
            f"the next measurement needs {amounts} are left, so it was not sent; raise --budget"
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
