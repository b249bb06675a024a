"""Answers from shots: plan each probe's bases, share the shots among them, and add up the means."""

from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.estimation import pilot
from qrse.estimation.allocation import FLOOR_DIVISOR, shared_out
from qrse.estimation.basis_search import SEARCHES
from qrse.estimation.energy import Accuracy, EnergyForecast, MeasuredEnergy, PricedBackend
from qrse.estimation.plan import MeasurementPlan
from qrse.estimation.probe_bases import ProbePlan, probe_plan
from qrse.estimation.symmetry import Span, span_of
from qrse.execution.budget import Bill, Budget
from qrse.measurement.density_matrices import ReducedDensities
from qrse.measurement.ledger import OPTIMIZATION, Answer, Entry
from qrse.measurement.probes import Probe, Values, recombined
from qrse.measurement.questions import Energies, Question

_SHOTS_A_SEARCH = 2000
"""Every basis needs a few shots, so a coarse precision is reached sooner with fewer searches."""
_TOLERANCE = 1.15
"""An error bar up to this many times the precision needs no note."""
_SHORTFALLS = {
    False: ("the budget ran out, as the outcomes scatter more than forecast", "raise --budget"),
    True: ("the last round had outcomes too rare for the pilot", "ask for a smaller --precision"),
}
_BIAS_NOTE = "The error bar counts shots only. This backend's gate and readout errors add a bias."
_POOR_CISD = 0.05
_POOR_CISD_NOTE = (
    "The shots are forecast from CISD, which describes this state poorly. The measurement may take "
    "a few times more or fewer."
)


class ShotRequest(NamedTuple):
    """Shots for each basis of the plan, in whole blocks, at each of the probe's rows of angles."""

    probe: Probe
    span: Span
    plan: MeasurementPlan
    shots: np.ndarray
    block: int = 1


class Moments(NamedTuple):
    """A request's outputs without their constants, with the shots that each basis really got."""

    mean: np.ndarray
    """Rows of angles × items × width."""
    covariance: np.ndarray
    shots: np.ndarray
    degrees: np.ndarray | None = None
    """Of freedom in each basis's variance, if the shots were not seen one by one."""

    @staticmethod
    def blank(request: ShotRequest) -> "Moments":
        probe = request.probe
        shape = len(probe.angles), len(request.plan.constants) // probe.width, probe.width
        return Moments(np.zeros(shape), np.zeros((*shape, probe.width)), request.shots)


class SamplingBackend(PricedBackend):
    """Takes shots by a plan. A subclass says where they come from."""

    planned = True
    spoilt: float | None = None
    """None for perfect gates. Otherwise the bases are qubit-wise, and this share of the shots is
    expected to give random outcomes."""

    def __init__(self, accuracy: Accuracy, budget: Budget, seed: int = 0) -> None:
        self.accuracy, self.budget, self._seed = accuracy, budget, seed

    @abstractmethod
    def draw(
        self, ansatz: Ansatz, requests: list[ShotRequest], serial: int, rng: np.random.Generator
    ) -> list[Moments]:
        """Take and pay for fresh shots, no more than is asked for. No plan is empty."""

    def bill(self, ansatz: Ansatz, requests: list[ShotRequest]) -> Bill:
        """What `draw` will take."""
        each = [(1, r.plan.strings, len(r.plan), r.shots.sum()) for r in requests]
        sums = np.dot([len(r.probe.angles) for r in requests], np.reshape(each, (-1, 4)))
        circuits, strings, bases, shots = map(int, sums)
        return Bill(strings, circuits, bases, shots, jobs=1)

    def plan(self, question: Question, probe: Probe, searches: int = 0) -> ProbePlan:
        span = span_of(probe.shape(question.ansatz))
        return probe_plan(question.hamiltonian.paulis, probe, span, self.spoilt, searches)

    def blocks(self, ansatz: Ansatz, plans: list[ProbePlan], shots: int) -> tuple[int, int]:
        """The size of a block of shots, and how many a basis gets on average."""
        return 1, shots

    def requests(self, question: Question, probes: list[Probe], effort: int) -> list[ShotRequest]:
        """One for each probe. Its bases share their shots by the deviations that are forecast."""
        plans, requests = [self.plan(question, probe) for probe in probes], []
        size, count = self.blocks(question.ansatz, plans, (self.accuracy.shots or 0) * effort)
        floor = max(-(-2 // size), count // FLOOR_DIVISOR)
        for probe, span, plan in plans:
            shots = size * shared_out(plan.deviations, count * len(plan), floor)
            requests.append(ShotRequest(probe, span, plan, shots, size))
        return requests

    def answer(self, question: Question, effort: int, serial: int) -> Answer:
        requests = self.requests(question, question.probes(), effort)
        sent, rng = sendable(requests), np.random.default_rng([self._seed, serial])
        drawn = iter(self.draw(question.ansatz, sent, serial, rng) if sent else ())
        readings = [
            _reading(r, next(drawn) if sendable([r]) else Moments.blank(r)) for r in requests
        ]
        if isinstance(question, ReducedDensities):  # the loop's answers only steer it
            readings = [_with_unseen(each, r) for each, r in zip(readings, requests, strict=True)]
        bill = self.bill(question.ansatz, sent) if sent else Bill()
        return Answer(
            question.decode(readings), bill.bases, bill.shots, bill.strings, bill.circuits
        )

    def price(self, question: Question, effort: int) -> tuple[Values, Bill]:
        requests = self.requests(question, question.probes(), effort)
        readings, sent = [_reading(r, _expected(r)) for r in requests], sendable(requests)
        return question.decode(readings), self.bill(question.ansatz, sent) if sent else Bill()

    def _energy_plan(self, question: Energies, precision: float) -> ProbePlan:
        (probe,) = question.probes()
        shots = self.plan(question, probe).plan.variance / precision / precision
        return self.plan(question, probe, int(min(SEARCHES, shots / _SHOTS_A_SEARCH)))

    def rounds_bill(self, ansatz: Ansatz, rounds: list[ShotRequest]) -> Bill:
        """All rounds of one energy are one call in the ledger, with each basis counted once."""
        bill = sum((self.bill(ansatz, [each]) for each in rounds), Bill())
        return bill._replace(strings=rounds[0].plan.strings, circuits=1, bases=len(rounds[0].plan))

    def energy(self, question: Energies, serial: int, raw: bool = False) -> MeasuredEnergy:
        notes: tuple[str, ...] = () if self.spoilt is None else (_BIAS_NOTE,)
        if not (precision := self.accuracy.precision):
            return replace(
                self._at_least_forecast(question, super().energy(question, serial)), notes=notes
            )
        probe, span, plan = self._energy_plan(question, precision)
        if not len(plan):
            return MeasuredEnergy(plan.constant, 0.0, ())
        rng, rounds = np.random.default_rng([self._seed, serial]), []

        def draw(shots: np.ndarray) -> pilot.RoundOfShots:
            rounds.append(ShotRequest(probe, span, plan.by_basis, shots))
            ((mean, variance, got, degrees),) = self.draw(question.ansatz, rounds[-1:], serial, rng)
            return pilot.RoundOfShots(mean.ravel(), variance.ravel() * got, got, degrees)

        mean, variance, reached = pilot.to_precision(
            plan.deviations, precision, draw, self.budget.room
        )
        if variance > (_TOLERANCE * precision) ** 2:
            cause, cure = _SHORTFALLS[reached]
            notes += (f"The precision of {precision:g} Ha was not reached: {cause}; {cure}.",)
        bill = self.rounds_bill(question.ansatz, rounds)
        entry = Entry(OPTIMIZATION, question.name, bill.strings, 1, bill.bases, bill.shots, 1)
        return MeasuredEnergy(plan.constant + mean, variance**0.5, (entry,), notes)

    def _at_least_forecast(self, question: Energies, found: MeasuredEnergy) -> MeasuredEnergy:
        """A few shots can all agree by luck, so the error bar leans on the forecast's."""
        ((*_, plan, shots, _),) = self.requests(question, question.probes(), 1)
        least = pilot.unseen_variance(plan.deviations, shots)
        return replace(found, uncertainty=max(found.uncertainty, least**0.5))

    def forecast(self, question: Energies, exact: float, raw: bool = False) -> EnergyForecast:
        if not (precision := self.accuracy.precision):
            return super().forecast(question, exact)
        probe, span, plan = self._energy_plan(question, precision)
        if not len(plan):
            return EnergyForecast(Bill(), 0.0)
        shots = pilot.forecast(plan.deviations, precision)
        return EnergyForecast(
            self.rounds_bill(question.ansatz, [ShotRequest(probe, span, plan, s) for s in shots]),
            float(np.sum(plan.deviations**2 / np.sum(shots[1:], axis=0))) ** 0.5,
            (_POOR_CISD_NOTE,) * (plan.missing_weight > _POOR_CISD),
        )


def sendable(requests: list[ShotRequest]) -> list[ShotRequest]:
    return [each for each in requests if len(each.plan) and len(each.probe.angles)]


def _expected(request: ShotRequest) -> Moments:
    """Means of 0, with the covariance that the plan forecasts."""
    (probe, _, plan, shots, _), blank = request, Moments.blank(request)
    if probe.matrix is None:
        blank.covariance[:] = np.sum(plan.deviations**2 / shots)
    elif len(plan):
        members = Probe(plan.members, probe.angles, None, plan.weights.tocsr(), probe.width)
        variances = (plan.members.x != 0) / shots[plan.owners]
        noise = recombined(members, 0 * variances, variances).covariance
        blank.covariance[:] = 0.0 if noise is None else noise
    return blank


def _with_unseen(reading: Values, request: ShotRequest) -> Values:
    """Each string's mean may lack one outcome that was not seen, which would move it by 2/shots."""
    assert reading.covariance is not None
    plan, width = request.plan, request.probe.width
    variances = plan.weights**2 @ (2 / request.shots[plan.owners]) ** 2
    return Values(
        reading.mean, reading.covariance + variances.reshape(-1, width, 1) * np.eye(width)
    )


def _reading(request: ShotRequest, drawn: Moments) -> Values:
    width = request.probe.width
    mean = drawn.mean + request.plan.constants.reshape(-1, width)
    return Values(mean.reshape(-1, width), drawn.covariance.reshape(-1, width, width))
