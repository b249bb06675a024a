"""What all backends share that take shots by a plan: the shots, the budget and the bill."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qrse.backends.circuit_backend import check_budget
from qrse.circuits.ansatz import Ansatz
from qrse.measurement.allotment import FLOOR_DIVISOR, Sample, shared_out, to_precision
from qrse.measurement.ledger import Answer
from qrse.measurement.planner import SEARCHES, GateNoise
from qrse.measurement.plans import Plan
from qrse.measurement.probe_plans import ProbePlan, planned
from qrse.measurement.probes import Probe, Values
from qrse.measurement.questions import Question
from qrse.measurement.span import Span

# Every basis needs a few shots, so a coarse precision is reached sooner with fewer of them.
_SHOTS_A_SEARCH = 2000
_TOLERANCE = 1.15
_SHORTFALLS = {
    False: ("the budget ran out, as the outcomes scatter more than forecast", "raise --budget"),
    True: ("the last round had outcomes too rare for the pilot", "ask for a smaller --precision"),
}
_BIAS_NOTE = "The error bar counts shots only. This backend's gate and readout errors add a bias."


@dataclass(frozen=True)
class Allowance:
    """Either `shots` for a basis on average, or the `precision` of one energy in hartree."""

    shots: int | None = None
    seed: int = 0
    budget: int | None = None
    spent: int = 0
    precision: float | None = None


class Request(NamedTuple):
    """Shots for each basis of the plan, at each of the probe's sets of angles."""

    probe: Probe
    span: Span
    plan: Plan
    shots: np.ndarray


class Drawn(NamedTuple):
    """A request's outputs without their constants, with the shots that each basis really got."""

    mean: np.ndarray
    """Sets of angles × items × width."""
    covariance: np.ndarray
    shots: np.ndarray
    degrees: np.ndarray | None = None
    """Of freedom in each basis's variance, if the shots were not seen one by one."""
    strings: int = 0
    """Those sent as observables, if any were."""

    @staticmethod
    def blank(request: Request) -> "Drawn":
        probe = request.probe
        shape = len(probe.angles), len(request.plan.constants) // probe.width, probe.width
        return Drawn(np.zeros(shape), np.zeros((*shape, probe.width)), request.shots)


class PlannedBackend(ABC):
    """`notes` tell the user where a precision was not reached, or an error bar is not all."""

    noisy = planned = True

    def __init__(self, allowance: Allowance) -> None:
        self.allowance, self._spent = allowance, allowance.spent
        self.notes: tuple[str, ...] = ()

    @abstractmethod
    def draw(
        self, ansatz: Ansatz, requests: list[Request], rng: np.random.Generator
    ) -> list[Drawn]:
        """Take fresh shots, no more in all than each request asks for. No plan is empty."""

    def blanks(self, requests: list[Request]) -> list[Drawn]:
        """What `draw` will send for each request, with no outcomes yet."""
        return [Drawn.blank(request) for request in requests]

    def jobs(self, requests: list[Request]) -> int:
        """The number that `draw` will take."""
        return 1

    def gate_noise(self, ansatz: Ansatz) -> GateNoise | None:
        """None if the gates are perfect."""
        return None

    def plans(self, question: Question) -> list[ProbePlan]:
        """Only a stated precision says how much bias a basis change with noisy gates may add."""
        precision, noise = self.allowance.precision, self.gate_noise(question.ansatz)
        if noise is not None:
            self.notes = (_BIAS_NOTE,)
            noise = noise._replace(**({"precision": precision} if precision else {"gate_error": 1}))
        plans = partial(planned, question.hamiltonian.paulis, question.ansatz, question.probes())
        if not precision:
            return plans(noise)
        shots = plans(noise)[0].plan.variance / precision / precision
        return plans(noise, int(min(SEARCHES, shots / _SHOTS_A_SEARCH)))

    def answer(self, question: Question, effort: int, serial: int) -> Answer:
        plans, rng = self.plans(question), np.random.default_rng([self.allowance.seed, serial])
        if self.allowance.precision:
            return self.precise_energy(question.ansatz, plans[0], self.allowance.precision, rng)
        shots = (self.allowance.shots or 0) * effort
        floor = max(2, shots // FLOOR_DIVISOR)
        requests = {
            number: Request(
                probe, span, plan, shared_out(plan.deviations, shots * len(plan), floor)
            )
            for number, (probe, span, plan) in enumerate(plans)
            if len(plan) and len(probe.angles)
        }
        drawn = dict(
            zip(requests, self._paid(question.ansatz, [*requests.values()], rng), strict=True)
        )
        readings = [_reading(each, drawn.get(number)) for number, each in enumerate(plans)]
        rows = [(len(r.probe.angles), r.plan, drawn[number]) for number, r in requests.items()]
        return Answer(
            question.decode(readings),
            bases=sum(count * len(plan) for count, plan, _ in rows),
            shots=sum(count * int(got.shots.sum()) for count, _, got in rows),
            strings=sum(got.strings or count * plan.strings for count, plan, got in rows),
            circuits=sum(count for count, _, _ in rows),
        )

    def _paid(
        self, ansatz: Ansatz, requests: list[Request], rng: np.random.Generator
    ) -> list[Drawn]:
        needed = sum(len(request.probe.angles) * int(request.shots.sum()) for request in requests)
        check_budget(needed, self._spent, self.allowance.budget)
        drawn = self.draw(ansatz, requests, rng) if requests else []
        self._spent += sum(len(got.mean) * int(got.shots.sum()) for got in drawn)
        return drawn

    def precise_energy(
        self, ansatz: Ansatz, energy: ProbePlan, precision: float, rng: np.random.Generator
    ) -> Answer:
        """All its rounds are one call in the ledger."""
        (probe, span, plan), budget, sent = energy, self.allowance.budget, []

        def draw(shots: np.ndarray, _round: int) -> Sample:
            (got,) = self._paid(ansatz, [Request(probe, span, plan.by_basis, shots)], rng)
            sent.append(got.strings)
            return Sample(
                got.mean.ravel(), got.covariance.ravel() * got.shots, got.shots, got.degrees
            )

        left = None if budget is None else budget - self._spent
        mean, variance, shots, reached = to_precision(plan.deviations, precision, draw, left)
        if variance > (_TOLERANCE * precision) ** 2:
            cause, cure = _SHORTFALLS[reached]
            self.notes += (f"The precision of {precision:g} Ha was not reached: {cause}; {cure}.",)
        values = Values(np.full((1, 1), plan.constant + mean), np.full((1, 1, 1), variance))
        return Answer(values, len(plan), shots, sum(sent) or plan.strings, min(len(plan), 1))


def _reading(each: ProbePlan, drawn: Drawn | None) -> Values:
    probe, span, plan = each
    drawn = drawn or Drawn.blank(Request(probe, span, plan, np.empty(0)))
    mean = drawn.mean + plan.constants.reshape(-1, probe.width)
    return Values(mean.reshape(-1, probe.width), drawn.covariance.reshape(-1, *[probe.width] * 2))
