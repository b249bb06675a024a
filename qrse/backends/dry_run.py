"""A dry run: the sector simulator answers, and each call is priced for the real backend."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from qrse.backends.options import BackendOptions
from qrse.backends.registry import open_backend
from qrse.backends.workload import Workload
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.gates import two_qubit_gates
from qrse.estimation.energy import EnergyForecast, PricedBackend
from qrse.estimation.training import training_energy
from qrse.execution.budget import Bill, Budget
from qrse.execution.runtime.limits import FREE_SECONDS
from qrse.measurement.ledger import Answer
from qrse.measurement.probes import Values
from qrse.measurement.questions import Energies, Question
from qrse.measurement.screenings import Screening, ScreeningWithEnergy
from qrse.simulators.sector.simulator import SectorSimulator


@dataclass(frozen=True)
class Estimate:
    """What a dry run expects. Gates and depth are the largest circuit's, without the change of
    basis, and routed if it is for a device."""

    backend: str
    covers: str
    qubits: int
    two_qubit_gates: int = 0
    depth: int = 0
    strings: int = 0
    circuits: int = 0
    bases: int = 0
    shots: int = 0
    jobs: int = 0
    qpu_seconds: float | None = None
    uncertainty: float | None = None
    """The error bar that a measurement is expected to have, in hartree."""
    training_shots: int = 0
    """The part of `shots` that trains a device's error mitigation."""
    notes: tuple[str, ...] = ()
    copies: int = 1
    """Of the circuit, side by side, in the measurement of the energy."""

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


_COUNTS = ("strings", "circuits", "bases", "shots", "jobs", "training_shots")


def total(estimates: list[Estimate], factor: float = 1.0) -> Estimate:
    """The bill of all, times `factor`, for the circuits of the first."""
    sums: dict[str, Any] = {
        k: round(factor * sum(getattr(e, k) for e in estimates)) for k in _COUNTS
    }
    if estimates[0].qpu_seconds is not None:
        sums["qpu_seconds"] = factor * sum(e.qpu_seconds or 0.0 for e in estimates)
    return replace(estimates[0], **sums)


class DryRun:
    """Sends nothing. Without a `simulator` every value reads 0, and only the prices are of use."""

    def __init__(
        self,
        options: BackendOptions,
        qubits: int,
        covers: str,
        simulator: SectorSimulator | None = None,
    ) -> None:
        self._options, self._simulator = options, simulator
        self._start, self._bill = Estimate(options.backend, covers, qubits), Bill()
        self._forecast: EnergyForecast | None = None
        self._largest: Ansatz | None = None
        self._backend: PricedBackend | None = None
        if options.sampled:  # such a backend needs no memory for a state until it is asked for one
            with open_backend(options, Workload(Ansatz(0, ((), ())))) as backend:
                assert isinstance(backend, PricedBackend)
                self._backend = backend
        self.noisy, self.planned = options.sampled, getattr(self._backend, "planned", False)
        self.remeasures = self._backend is not None and self._backend.remeasures

    def answer(self, question: Question, effort: int, serial: int) -> Answer:
        backend, simulator, (strings, circuits) = self._backend, self._simulator, question.price()
        if backend is None and simulator is not None:
            self._note(question.ansatz)
            self._bill += Bill(strings, circuits, jobs=1)
            return simulator.answer(question)
        probes = question.probes()
        appended = [probe.appended for probe in probes if probe.appended]
        longest = max(appended, key=two_qubit_gates, default=None)
        self._note(question.ansatz if longest is None else question.ansatz.plus(longest))
        if backend is None:
            values = question.decode([probe.zeros() for probe in probes])
            bill = Bill(strings, circuits, jobs=1)
        elif simulator is None and isinstance(question, Screening) and not backend.on_device:
            # It stands for the run's later screenings, whose states no longer spare many strings.
            grown = replace(question.ansatz, operators=question.pool.items)
            values, bill = backend.price(replace(question, ansatz=grown), effort)
            bill = bill._replace(strings=strings, circuits=circuits)
        else:
            values, bill = backend.price(question, effort)
        self._bill += bill
        if simulator is not None:
            values = Values(_exact_values(simulator, question), values.covariance)
        return Answer(values)

    def _note(self, ansatz: Ansatz) -> None:
        if self._largest is None or ansatz.two_qubit_gates > self._largest.two_qubit_gates:
            self._largest = ansatz

    def finish(
        self, question: Energies, exact: float, reference: float | None = None, raw: bool = False
    ) -> None:
        """Add the energy of the finished ansatz, which should be about `exact`. `reference` is
        Hartree–Fock's, by default that of the ansatz's first determinant."""
        if self._backend is None:
            self.answer(question, 1, 0)
            return
        self._note(ansatz := question.ansatz)
        forecast = self._backend.forecast(question, exact, raw)
        self._bill, notes = self._bill + forecast.bill, forecast.notes
        if forecast.bias > forecast.uncertainty:
            whether = "Even with" if forecast.training_shots else "Without"
            notes += (
                f"{whether} training, the device's bias is about {forecast.bias:.2g} Ha, which the "
                "error bar leaves out.",
            )
        if self._backend.on_device and len(ansatz):
            if reference is None:
                reference = training_energy(
                    question.hamiltonian.paulis, ansatz, 0 * question.angles[0]
                )
            error = float(np.hypot(forecast.uncertainty, forecast.bias))
            if 0 < reference - exact <= error:  # an excited state may lie above it
                notes += (
                    f"The device is not expected to beat Hartree–Fock: its error is about "
                    f"{error:.2g} Ha, and the ansatz lies only {reference - exact:.2g} Ha below "
                    "that energy.",
                )
        self._forecast = forecast._replace(notes=notes)

    def estimate(self) -> Estimate:
        bill, budget, found = self._bill, Budget.of(self._options.budget), self._bill._asdict()
        found["qpu_seconds"] = found.pop("seconds") if self._options.on_runtime else None
        found.pop("seconds", None)
        if not (self._backend and self._backend.on_device):
            found["qubits"] = self._start.qubits
            if self._largest is not None:
                circuit = self._largest.circuit()
                found |= {"two_qubit_gates": circuit.num_nonlocal_gates(), "depth": circuit.depth()}
        notes: tuple[str, ...] = ()
        if (forecast := self._forecast) is not None:
            found |= {
                "uncertainty": forecast.uncertainty,
                "training_shots": forecast.training_shots,
            }
            found["copies"], notes = forecast.copies, forecast.notes
        if bill.shots > budget.room:
            notes += (f"That is more than the budget of {budget.shots:,} shots.",)
        elif bill.seconds > budget.time_left:
            notes += (f"That is more than the budget of {budget.seconds:,g} s.",)
        elif bill.seconds > FREE_SECONDS and budget.seconds is None:
            notes += (
                f"That is more than the {FREE_SECONDS} s that IBM's free plan gives in 28 days; "
                "measure with --budget 10min to stay within them.",
            )
        return replace(self._start, notes=notes, **found)


def _exact_values(simulator: SectorSimulator, question: Question) -> np.ndarray:
    """The simulator's answer, also to a screening with its energy, which it knows only apart."""
    if not isinstance(question, ScreeningWithEnergy):
        return simulator.answer(question).values.mean
    screening, energy = (simulator.answer(part).values.mean for part in question.apart())
    return np.vstack((screening, np.eye(1, screening.shape[1]) * energy))
