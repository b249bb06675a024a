"""The measurement bill, and the meter through which every question passes."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from qrse.errors import BackendError
from qrse.measurement.probes import Values, joined
from qrse.measurement.questions import Question
from qrse.progress import reported

SELECTION, OPTIMIZATION = "selection", "optimization"

# Plans have about this many times fewer bases than qubit-wise groups, so each can have more shots.
_PLANNED_EFFORT = 6


class Entry(NamedTuple):
    """What one primitive call cost, and the number of `calls` that cost just that."""

    phase: str
    question: str
    strings: int
    circuits: int
    bases: int
    shots: int
    calls: int


@dataclass(frozen=True)
class Tally:
    selection: int
    optimization: int

    @property
    def total(self) -> int:
        return self.selection + self.optimization

    def to_dict(self) -> dict[str, Any]:
        return {SELECTION: self.selection, OPTIMIZATION: self.optimization, "total": self.total}


@dataclass(frozen=True)
class Cost(Tally):
    """`selection`, `optimization` and `total` count Pauli strings; the rest are split alike."""

    circuits: Tally
    calls: Tally
    bases: Tally
    shots: Tally

    def to_dict(self) -> dict[str, Any]:
        others = ("circuits", "calls", "bases", "shots")
        return super().to_dict() | {name: getattr(self, name).to_dict() for name in others}


def cost_of(entries: Iterable[Entry]) -> Cost:
    sums = {SELECTION: [0] * 5, OPTIMIZATION: [0] * 5}
    for entry in entries:
        for column, each in enumerate((entry.strings, entry.circuits, 1, entry.bases, entry.shots)):
            sums[entry.phase][column] += each * entry.calls
    strings, *others = zip(sums[SELECTION], sums[OPTIMIZATION], strict=True)
    return Cost(strings[0], strings[1], *(Tally(*pair) for pair in others))


class Answer(NamedTuple):
    """`strings` and `circuits` are what was really sent, where that is not the question's price."""

    values: Values
    bases: int = 0
    shots: int = 0
    strings: int | None = None
    circuits: int | None = None


class Backend(Protocol):
    """All that the loop knows of a backend."""

    @property
    def noisy(self) -> bool:
        """Whether its values carry statistical error."""

    def answer(self, question: Question, effort: int, serial: int) -> Answer:
        """`effort` multiplies the shots. `serial` numbers the calls, to seed or recall one."""


def _finite(values: np.ndarray) -> bool:
    if values.size == 1:
        return math.isfinite(values.item())
    return np.count_nonzero(np.isfinite(values)) == values.size


class Meter:
    """Asks the backend, and charges each question's own price, or what a sampler really sent.

    `fine_effort` is the effort that suits a question about the ansatz alone. `owed` are earlier
    entries to hand on with the next ones. A backend is `planned` if it reads commuting groups. One
    state then answers many questions cheaply, and the effort rises as needed, up to `most_effort`.
    """

    def __init__(
        self, backend: Backend, serial: int = 0, fine_effort: int = 1, owed: Iterable[Entry] = ()
    ) -> None:
        self._backend = backend
        self._calls = Counter({entry[:-1]: entry.calls for entry in owed})
        self.noisy, self.serial, self.fine_effort = backend.noisy, serial, fine_effort
        self.planned: bool = getattr(backend, "planned", False)
        self.most_effort = fine_effort * (_PLANNED_EFFORT if self.planned else 1)

    def ask(self, question: Question, phase: str, effort: int | None = None) -> Values:
        effort = self.fine_effort if effort is None else effort
        parts = question.parts()
        if len(parts) == 1:
            return self._call(parts[0], phase, effort)
        each = reported("screening", parts, len(parts))
        return joined([self._call(part, phase, effort) for part in each])

    def _call(self, question: Question, phase: str, effort: int) -> Values:
        values, bases, shots, strings, circuits = self._backend.answer(
            question, effort, self.serial
        )
        if strings is None or circuits is None:
            strings, circuits = question.price()
        self.serial += 1
        if strings:
            self._calls[phase, question.name, strings, circuits, bases, shots] += 1
        if not (_finite(values.mean) and (values.covariance is None or _finite(values.covariance))):
            raise BackendError(
                f"the backend returned NaN or infinity for a {question.name!r} measurement; "
                "check the backend and its options, or use --backend aer"
            )
        return values

    def take(self) -> tuple[Entry, ...]:
        """The entries since the last time."""
        entries = tuple(Entry(*call, count) for call, count in self._calls.items())
        self._calls.clear()
        return entries
