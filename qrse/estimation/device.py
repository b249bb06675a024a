"""Shots from any executor, on the compact register, with readout errors divided out."""

from collections.abc import Callable

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.placement import Placer
from qrse.estimation.allocation import LEAST_CALIBRATION
from qrse.estimation.energy import Accuracy, EnergyForecast, MeasuredEnergy
from qrse.estimation.experiment import Experiment
from qrse.estimation.probe_bases import ProbePlan, probe_plan
from qrse.estimation.sampling import Moments, SamplingBackend, ShotRequest, sendable
from qrse.estimation.symmetry import span_of
from qrse.estimation.tally import add_counts, contrasts, damping
from qrse.execution.budget import Bill
from qrse.execution.executor import CircuitSet, Executor, Order
from qrse.execution.runtime.limits import JOB_EXECUTIONS, JOB_OVERHEAD
from qrse.measurement.probes import Probe, Values, recombined
from qrse.measurement.questions import Energies, Question

_BLOCKS, _LEAST_BLOCK = 4, 64
"""For a basis on average. More and smaller blocks follow the plan better, and fill a job sooner."""
_PRICED_PROBES = 12
"""Each probe has a circuit of its own to transpile, so in a dry run this many stand for all."""


class DeviceBackend(SamplingBackend):
    """While an ansatz grows, all circuits of one width share their qubits and so their noise."""

    on_device = True
    spoilt = 0.1  # whatever the calibration, which must not change the jobs of a resumed run

    def __init__(
        self, executor: Executor, placer: Placer, accuracy: Accuracy, copies: int | None = None
    ) -> None:
        super().__init__(accuracy, executor.budget)
        self._executor, self._placer, self._copies = executor, placer, copies
        self.remeasures = accuracy.trained or not executor.ideal

    def experiment(self, question: Energies) -> Experiment:
        return Experiment(self._executor, self._placer, question, self.accuracy, self._copies)

    def energy(self, question: Energies, serial: int, raw: bool = False) -> MeasuredEnergy:
        return self.experiment(question).run(serial)

    def forecast(self, question: Energies, exact: float, raw: bool = False) -> EnergyForecast:
        return self.experiment(question).forecast(exact)

    def outcomes(self, ansatz: Ansatz, angles: np.ndarray, shots: int) -> np.ndarray:
        """At least that many outcomes as determinants of the full register, in ascending order
        within each copy. Nothing is mitigated."""
        placed, basis = self._placer.best(ansatz), np.zeros(1, dtype=np.int64)
        if not placed.register.qubits:
            return np.full(shots, placed.register.origin)

        def chosen() -> list[tuple[int, ...]]:
            if (self._copies or 1) == 1:
                return [placed.patch.qubits]
            return self._placer.side_by_side(placed, self._copies)[0]

        copies = self._executor.remember(f"copies {self._copies} {placed.name}", chosen)
        first, *others = self._placer.moved(placed, [tuple(qubits) for qubits in copies])
        sets = [CircuitSet(first, angles[None], basis, basis, beside=tuple(others))]
        size, count = self._executor.blocks_for(-(-shots // len(copies)), 1, 1, sets)
        self._executor.expect(
            self._executor.seconds(order := Order(sets, [np.array([count])], size))
        )
        (counts,) = self._executor.run(order, "sample")
        return placed.register.determinants(counts.indices.astype(np.int64)).repeat(counts.data)

    def plan(self, question: Question, probe: Probe, searches: int = 0) -> ProbePlan:
        ansatz = probe.shape(question.ansatz) if probe.strings else question.ansatz
        register = self._placer.common(ansatz).register
        hamiltonian, span = (
            register.projected(question.hamiltonian.paulis),
            span_of(ansatz, register),
        )
        return probe_plan(hamiltonian, probe.projected(register), span, self.spoilt)

    def blocks(self, ansatz: Ansatz, plans: list[ProbePlan], shots: int) -> tuple[int, int]:
        sets = [self._circuits(ansatz, each) for each in plans if len(each.plan)]
        return self._executor.blocks_for(shots, _BLOCKS, _LEAST_BLOCK, sets)

    def _circuits(self, ansatz: Ansatz, each: ProbePlan | ShotRequest) -> CircuitSet:
        """Each basis in turn, for one row of angles after another."""
        plan, angles = each.plan, each.probe.angles
        x, z = (
            np.tile(np.bitwise_or.reduceat(masks, plan.start[:-1]), len(angles))
            for masks in (plan.members.x, plan.members.z)
        )
        placed = self._placer.common(each.probe.shape(ansatz))
        return CircuitSet(placed, angles.repeat(len(plan), axis=0), x, z)

    def _order(self, ansatz: Ansatz, requests: list[ShotRequest]) -> Order:
        """After the requests, each patch of qubits is calibrated once, like one more basis."""
        sets, size = [self._circuits(ansatz, each) for each in requests], requests[0].block
        blocks = [np.tile(each.shots // size, len(each.probe.angles)) for each in requests]
        count = max(int(blocks[0].mean()), -(-LEAST_CALIBRATION // size))
        patches = {each.placed.patch: each.placed for each in sets}
        for placed in patches.values() if self._executor.corrects_readout else ():
            sets.append(CircuitSet.calibrating(placed))
            blocks.append(np.array([count]))
        return Order(sets, blocks, size)

    def draw(
        self, ansatz: Ansatz, requests: list[ShotRequest], serial: int, rng: np.random.Generator
    ) -> list[Moments]:
        order, drawn = self._order(ansatz, requests), [Moments.blank(each) for each in requests]
        found = list(zip(order.sets, self._executor.run(order, str(serial)), strict=True))
        contrast = {
            each.placed.patch: contrasts(counts, each.placed.patch.qubits)[0]
            for each, counts in found[len(requests) :]
        }
        for request, got, (each, counts) in zip(requests, drawn, found, strict=False):
            (start, output, members, weights), bases = request.plan.terms, len(request.plan)
            masks = (request.plan.members.x | request.plan.members.z)[members]
            weights = weights / damping(masks, contrast.get(each.placed.patch, np.ones(0)))
            rows, outcomes = counts.indptr.astype(np.int64), counts.indices.astype(np.int64)
            for row, moments in enumerate(zip(got.mean, got.covariance, strict=True)):
                own = rows[row * bases : (row + 1) * bases + 1], outcomes, counts.data
                add_counts(*own, start, output, masks, weights, *moments)
        return drawn

    def bill(self, ansatz: Ansatz, requests: list[ShotRequest]) -> Bill:
        strings, circuits = super().bill(ansatz, requests)[:2]
        bill = self._executor.bill(self._order(ansatz, requests))
        return bill._replace(strings=strings, circuits=circuits)

    def price(self, question: Question, effort: int) -> tuple[Values, Bill]:
        def bill(probes: list[Probe]) -> Bill:
            sent = sendable(self.requests(question, probes, effort))
            return self.bill(question.ansatz, sent) if sent else Bill()

        return priced_by_sample(question, (self.accuracy.shots or 0) * effort, bill)


def priced_by_sample(
    question: Question, shots: int, bill_of: Callable[[list[Probe]], Bill]
) -> tuple[Values, Bill]:
    """`price` for a device, with typical noise and the bill of a few probes scaled up."""
    probes = question.probes()
    busy = [probe for probe in probes if probe.strings]
    sample = busy[:: -(-len(busy) // _PRICED_PROBES) or 1]
    bill = bill_of(sample) if sample else Bill()
    factor = sum(p.strings for p in busy) / max(1, sum(p.strings for p in sample))
    strings, circuits, bases, executions = (round(factor * count) for count in bill[:4])
    jobs = max(bill.jobs, -(-executions // JOB_EXECUTIONS))
    seconds = (
        bill.seconds and factor * (bill.seconds - JOB_OVERHEAD * bill.jobs) + JOB_OVERHEAD * jobs
    )
    whole = Bill(strings, circuits, bases, executions, jobs, seconds, *bill[6:])
    return question.decode([_typical_noise(probe, shots) for probe in probes]), whole


def _typical_noise(probe: Probe, shots: int) -> Values:
    """Near a determinant, strings of Zs are almost certain and all others are random."""
    variances = (probe.paulis.x != 0) * probe.paulis.coefficients**2 / shots
    if probe.matrix is None:
        variances = np.full(len(probe.angles), variances.sum())
    return recombined(probe, np.zeros(len(variances)), variances)
