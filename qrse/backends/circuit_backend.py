"""What all backends share that answer a question by evaluating its probes on circuits."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from qiskit import QuantumCircuit

from qrse.circuits.ansatz import Ansatz
from qrse.errors import BudgetError
from qrse.measurement.ledger import Answer
from qrse.measurement.probes import Probe, Values
from qrse.measurement.questions import Question
from qrse.operators.excitations import Excitation
from qrse.operators.paulis import Paulis

T = TypeVar("T")


class Readings(NamedTuple):
    values: list[Values]
    bases: int = 0
    shots: int = 0


class CircuitBackend(ABC):
    noisy: bool

    @abstractmethod
    def read(self, ansatz: Ansatz, probes: list[Probe], effort: int, serial: int) -> Readings:
        """One reading for each probe. None of them is empty."""

    def answer(self, question: Question, effort: int, serial: int) -> Answer:
        probes = question.probes()
        sent = [probe for probe in probes if probe.strings]
        read = self.read(question.ansatz, sent, effort, serial) if sent else Readings([])
        values = iter(read.values)
        readings = [next(values) if probe.strings else _zeros(probe) for probe in probes]
        return Answer(question.decode(readings), read.bases, read.shots)


def _zeros(probe: Probe) -> Values:
    outputs = len(probe.angles) * (1 if probe.matrix is None else probe.matrix.shape[0])
    return Values(np.zeros((outputs // probe.width, probe.width)))


def check_budget(needed: int, spent: int, budget: int | None) -> None:
    if budget is not None and needed and spent + needed > budget:
        raise BudgetError(
            f"the next measurement needs {needed:,} shots and {max(0, budget - spent):,} of the "
            f"budget of {budget:,} are left, so it was not sent; raise --budget"
        )


def circuits_of(ansatz: Ansatz, probes: list[Probe], compact: bool) -> list[QuantumCircuit]:
    """Each probe's circuit, with free angles. Probes with the same circuit get the same object."""
    appended: list[Excitation | None] = list(dict.fromkeys(probe.appended for probe in probes))
    circuits = dict(zip(appended, ansatz.extensions(appended, compact), strict=True))
    return [circuits[probe.appended] for probe in probes]


class StringCache(Generic[T]):
    """Something derived from a probe's strings, kept for as long as those strings are."""

    def __init__(self, derive: Callable[[Probe], T]) -> None:
        self._derive = derive
        self._kept: WeakKeyDictionary[Paulis, T] = WeakKeyDictionary()

    def __call__(self, probe: Probe) -> T:
        if probe.paulis not in self._kept:
            self._kept[probe.paulis] = self._derive(probe)
        return self._kept[probe.paulis]
