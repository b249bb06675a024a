"""A dry run: the sector simulator answers, and each call is priced for the real backend."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from qrse.backends.circuit_backend import CircuitBackend, Readings, StringCache
from qrse.backends.options import BackendOptions
from qrse.backends.planned import Drawn, PlannedBackend, Request
from qrse.backends.registry import sampler_for
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.gates import two_qubit_gates
from qrse.measurement.allotment import forecast
from qrse.measurement.grouping import grouped
from qrse.measurement.ledger import Answer
from qrse.measurement.planner import GateNoise
from qrse.measurement.probe_plans import ProbePlan
from qrse.measurement.probes import Probe, Values, recombined
from qrse.measurement.questions import Energies, Question
from qrse.measurement.screenings import Screening, Survey
from qrse.operators.excitations import Excitation
from qrse.simulators.sector.simulator import SectorSimulator


@dataclass(frozen=True)
class Estimate:
    """What a dry run expects. Gates and depth are the largest circuit's, routed for a device.

    Off Runtime they leave out the basis change.
    """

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

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


_COUNTS = ("strings", "circuits", "bases", "shots", "jobs", "training_shots")
_ROUGH_DOUBT = 0.05
_ROUGH_NOTE = (
    "The shots are forecast from CISD, which describes this state poorly. The measurement may take "
    "a few times more or fewer."
)


def total(estimates: list[Estimate], factor: float = 1.0) -> Estimate:
    """The bill of all, times `factor`, for the circuits of the first."""
    sums: dict[str, Any] = {
        k: round(factor * sum(getattr(e, k) for e in estimates)) for k in _COUNTS
    }
    if estimates[0].qpu_seconds is not None:
        sums["qpu_seconds"] = factor * sum(e.qpu_seconds or 0.0 for e in estimates)
    return replace(estimates[0], **sums)


class _Forecast(PlannedBackend):
    """Plans as `sampler` does. Its shots read 0, and scatter as the plans expect."""

    def __init__(self, sampler: PlannedBackend) -> None:
        super().__init__(replace(sampler.allowance, budget=None))
        self._sampler, self.job_count = sampler, 0

    def gate_noise(self, ansatz: Ansatz) -> GateNoise | None:
        return self._sampler.gate_noise(ansatz)

    def precise_energy(
        self, ansatz: Ansatz, energy: ProbePlan, precision: float, rng: np.random.Generator
    ) -> Answer:
        probe, span, plan = energy
        if not len(plan):
            return super().precise_energy(ansatz, energy, precision, rng)
        self.notes += (_ROUGH_NOTE,) * (plan.doubt > _ROUGH_DOUBT)
        pilot, *rounds = forecast(plan.deviations, precision)
        variance = np.sum(plan.deviations**2 / np.sum(rounds, axis=0))
        values = Values(np.zeros((1, 1)), np.full((1, 1, 1), variance))
        requests = [Request(probe, span, plan, shots) for shots in (pilot, *rounds)]
        sent = sum(self._foreseen([request])[0].strings for request in requests)
        return Answer(values, len(plan), int(np.sum([pilot, *rounds])), sent or plan.strings, 1)

    def _foreseen(self, requests: list[Request]) -> list[Drawn]:
        self.job_count += self._sampler.jobs(requests)
        return self._sampler.blanks(requests)

    def draw(
        self, ansatz: Ansatz, requests: list[Request], rng: np.random.Generator
    ) -> list[Drawn]:
        drawn = self._foreseen(requests)
        for (probe, _, plan, _), got in zip(requests, drawn, strict=True):
            if probe.matrix is None:
                got.covariance[:] = np.sum(plan.deviations**2 / got.shots)
            else:
                members = Probe(plan.members, probe.angles, None, plan.weights.tocsr(), probe.width)
                variances = (plan.members.x != 0) / got.shots[plan.owners]
                noise = recombined(members, 0 * variances, variances).covariance
                got.covariance[:] = 0.0 if noise is None else noise
        return drawn


class DryRun(CircuitBackend):
    """Off Runtime. Sends nothing.

    Without a `simulator` every value reads 0, and only the prices are of use.
    """

    def __init__(
        self,
        options: BackendOptions,
        qubits: int,
        covers: str,
        simulator: SectorSimulator | None = None,
    ) -> None:
        self._shots, self._simulator = options.shots or 0, simulator
        self.noisy, self._budget = bool(options.shots or options.precision), options.budget
        sampler = sampler_for(options, qubits)
        self._forecast = None if sampler is None else _Forecast(sampler)
        self._uncertainty: float | None = None
        self._sums = dict.fromkeys(_COUNTS, 0)
        self._start = Estimate(options.backend, covers, qubits)
        self._bases = StringCache(lambda probe: len(grouped(probe).x))
        self._largest: Ansatz | None = None

    def answer(self, question: Question, effort: int, serial: int) -> Answer:
        self._note(question.ansatz)
        if self._simulator is not None and not self.noisy:
            self._add(jobs=1, **question.price()._asdict())
            return self._simulator.answer(question)
        if self._forecast is None:
            self._add(**question.price()._asdict())
            blank = super().answer(question, effort, serial)
        else:
            blank = self._planned(self._forecast, question, effort, serial)
        if self._simulator is not None:
            exact = exact_values(self._simulator, question)
            return blank._replace(values=Values(exact, blank.values.covariance))
        if isinstance(question, Energies) and self.noisy:
            self._uncertainty = float(blank.values.variances()[0, 0] ** 0.5)
        return blank

    def _planned(self, planner: _Forecast, question: Question, effort: int, serial: int) -> Answer:
        self._note(question.ansatz, question.probes())
        price = None
        if self._simulator is None and isinstance(question, Screening):
            # It stands for the run's later screenings, whose states no longer spare many strings.
            grown = replace(question.ansatz, operators=question.pool.items)
            price, question = question.price(), replace(question, ansatz=grown)
        blank = planner.answer(question, effort, serial)
        strings, circuits = price or (blank.strings or 0, blank.circuits or 0)
        self._add(strings=strings, circuits=circuits, bases=blank.bases, shots=blank.shots)
        self._sums["jobs"] = planner.job_count
        return blank

    def read(self, ansatz: Ansatz, probes: list[Probe], effort: int, serial: int) -> Readings:
        """For an Estimator that is exact, or only adds normal noise."""
        self._note(ansatz, probes)
        shots = self._shots * effort
        bases = sum(self._bases(probe) * len(probe.angles) for probe in probes if shots)
        self._add(bases=bases, shots=bases * shots, jobs=1)
        return Readings([_normal_noise(probe, shots) for probe in probes])

    def _add(self, **amounts: int) -> None:
        for name, amount in amounts.items():
            self._sums[name] += amount

    def _note(self, ansatz: Ansatz, probes: Sequence[Probe] = ()) -> None:
        """Keep the circuit with the most two-qubit gates."""
        appended: list[Excitation] = [probe.appended for probe in probes if probe.appended]
        ansatz = ansatz.plus(max(appended, key=two_qubit_gates)) if appended else ansatz
        if self._largest is None or ansatz.two_qubit_gates > self._largest.two_qubit_gates:
            self._largest = ansatz

    def estimate(self) -> Estimate:
        if self._largest is None:
            return self._start
        circuit = self._largest.circuit()
        sizes: dict[str, Any] = {
            "two_qubit_gates": circuit.num_nonlocal_gates(),
            "depth": circuit.depth(),
            "uncertainty": self._uncertainty,
        }
        notes = () if self._forecast is None else self._forecast.notes
        if self._budget is not None and self._sums["shots"] > self._budget:
            notes += (f"That is more than the budget of {self._budget:,} shots.",)
        sizes |= self._sums
        return replace(self._start, notes=notes, **sizes)


def exact_values(simulator: SectorSimulator, question: Question) -> np.ndarray:
    """The simulator's answer, also to a survey, which it knows only in its two parts."""
    if not isinstance(question, Survey):
        return simulator.answer(question).values.mean
    screening, energy = (simulator.answer(part).values.mean for part in question.apart())
    return np.vstack((screening, np.eye(1, screening.shape[1]) * energy))


def _normal_noise(probe: Probe, shots: int) -> Values:
    """Each observable that the Estimator gets has a variance of 1 / shots."""
    count = len(probe.angles) if probe.matrix is None else len(probe.paulis)
    return recombined(probe, np.zeros(count), np.full(count, 1 / (shots or np.inf)))
