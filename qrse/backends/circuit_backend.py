"""What all backends share that answer a question by evaluating its probes on circuits."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from qrse.circuits.ansatz import Ansatz
from qrse.measurement.ledger import Answer
from qrse.measurement.probes import Probe, Values
from qrse.measurement.questions import Question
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
        readings = [next(values) if probe.strings else probe.zeros() for probe in probes]
        return Answer(question.decode(readings), read.bases, read.shots)


class StringCache(Generic[T]):
    """Something derived from a probe's strings, kept for as long as those strings are."""

    def __init__(self, derive: Callable[[Probe], T]) -> None:
        self._derive = derive
        self._kept: WeakKeyDictionary[Paulis, T] = WeakKeyDictionary()

    def __call__(self, probe: Probe) -> T:
        if probe.paulis not in self._kept:
            self._kept[probe.paulis] = self._derive(probe)
        return self._kept[probe.paulis]
