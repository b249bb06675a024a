"""One energy from shots: how well it is wanted, what came of it, and what is forecast."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qrse.execution.budget import Bill
from qrse.measurement.ledger import OPTIMIZATION, Answer, Backend, Entry, Meter
from qrse.measurement.probes import Values
from qrse.measurement.questions import Energies, Question


class Accuracy(NamedTuple):
    """Either `shots` for a basis on average, or the `precision` of an energy in hartree.

    With neither, an energy takes all the time that the budget has.
    """

    shots: int | None = None
    precision: float | None = None
    trained: bool = False
    """Whether a device's energy is corrected by a fit to training circuits."""


@dataclass(frozen=True)
class MeasuredEnergy:
    energy: float
    uncertainty: float
    ledger: tuple[Entry, ...]
    notes: tuple[str, ...] = ()
    raw: tuple[float, float] | None = None
    """The energy and its error from the same shots without any mitigation, where they allow it."""
    details: dict[str, Any] = field(default_factory=dict)


class EnergyForecast(NamedTuple):
    bill: Bill
    uncertainty: float
    notes: tuple[str, ...] = ()
    training_shots: int = 0
    bias: float = 0.0
    """What the device is expected to be off by, beyond the error bar."""
    copies: int = 1


def plain_energy(backend: Backend, question: Energies, serial: int = 0) -> MeasuredEnergy:
    """The energy at the question's one row of angles, as the loop would measure it."""
    values = (meter := Meter(backend, serial)).ask(question, OPTIMIZATION)
    variance, notes = float(values.variances()[0, 0]), tuple(getattr(backend, "notes", ()))
    return MeasuredEnergy(float(values.mean[0, 0]), variance**0.5, meter.take(), notes)


class PricedBackend(ABC):
    """A backend that can tell what its answers would cost, and measure one energy with care."""

    noisy = True
    on_device = False
    remeasures = False
    """Whether a run that grows here ends by measuring its energy as `measure` does."""

    @abstractmethod
    def answer(self, question: Question, effort: int, serial: int) -> Answer: ...

    @abstractmethod
    def price(self, question: Question, effort: int) -> tuple[Values, Bill]:
        """An answer that has only the expected covariance, and the bill. Nothing is sent."""

    def energy(self, question: Energies, serial: int, raw: bool = False) -> MeasuredEnergy:
        """`raw` says that the budget should leave room for the energy without mitigation."""
        return plain_energy(self, question, serial)

    def forecast(self, question: Energies, exact: float, raw: bool = False) -> EnergyForecast:
        """What `energy` would take and give, if its true value is `exact`. Nothing is sent."""
        values, bill = self.price(question, 1)
        return EnergyForecast(bill, float(values.variances()[0, 0]) ** 0.5)
