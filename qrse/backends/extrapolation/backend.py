"""A device reached through the client's Estimator, with trained mitigation on top of that one's."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from qrse.backends.extrapolation.calls import EstimatorCalls
from qrse.circuits.placement import Placer
from qrse.compat.journals import NO_COVARIANCE, accuracy_name
from qrse.estimation import verdicts
from qrse.estimation.allocation import TRAINING_SHARE, least_budget
from qrse.estimation.commuting import count_bases
from qrse.estimation.device import priced_by_sample
from qrse.estimation.energy import (
    Accuracy,
    EnergyForecast,
    MeasuredEnergy,
    PricedBackend,
    plain_energy,
)
from qrse.estimation.mitigation import fitted
from qrse.estimation.training import training_angles, training_energy
from qrse.execution.budget import Bill
from qrse.execution.runtime.jobs import RuntimeExecutor
from qrse.measurement.ledger import OPTIMIZATION, Answer, Entry
from qrse.measurement.probes import Probe, Values
from qrse.measurement.questions import Energies, Question

_LEAST_SHOTS, _TRIAL = 256, 4096
_TIME_MARGIN = 0.9
"""The share of a time budget that is planned in shots. The rest is for the jobs' overhead."""
_EXTRAPOLATION = 4.0
"""About the factor by which the client's extrapolation multiplies a variance."""


class RuntimeEstimator(PricedBackend):
    on_device = True

    def __init__(self, executor: RuntimeExecutor, placer: Placer, accuracy: Accuracy) -> None:
        self._executor, self._placer, self._accuracy = executor, placer, accuracy
        self._calls = EstimatorCalls(executor, placer.common, accuracy.shots or 0)
        self._best, self.remeasures = cache(placer.best), not self._calls.first_format
        self._with_shots = partial(EstimatorCalls, executor, self._best)

    def answer(self, question: Question, effort: int, serial: int) -> Answer:
        return self._calls.answer(question, effort, serial)

    def price(self, question: Question, effort: int) -> tuple[Values, Bill]:
        bill = partial(self._calls.bill, question.ansatz, effort=effort)
        values, whole = priced_by_sample(question, self._calls.shots * effort, bill)
        return values, whole._replace(**question.price()._asdict())

    def energy(self, question: Energies, serial: int, raw: bool = False) -> MeasuredEnergy:
        if self._calls.first_format:
            found = plain_energy(self, question, serial)
            return replace(found, notes=(NO_COVARIANCE, verdicts.UNTRAINED))

        def affordable() -> tuple[list[int], tuple[str, ...]]:
            shots, notes = self._shots(question, raw)
            bill = sum(self._bills(question, shots), Bill())
            self._executor.require(bill.shots, bill.seconds)
            return shots, notes

        placed, context = self._best(question.ansatz), self._executor.context
        name = f"{placed.name} {question.angles[0].round(6)} {context}"
        name = f"shots {serial} {name} {accuracy_name(*self._accuracy)}"
        shots, notes = self._executor.remember(name, affordable)
        seconds = sum(self._bills(question, shots), Bill()).seconds
        self._executor.expect(seconds)
        if len(shots) == 1:
            found = plain_energy(self._with_shots(shots[0]), question, serial)
            found = replace(found, notes=(*notes, verdicts.UNTRAINED))
        else:
            found = self._trained(question, shots, serial)
        strings = question.probes()[0].projected(placed.register).strings
        ledger = tuple(each._replace(strings=each.circuits * strings) for each in found.ledger)
        details = verdicts.circuit_details(placed, seconds) | found.details
        return replace(found, ledger=ledger, details=details)

    def _trained(self, question: Energies, shots: list[int], serial: int) -> MeasuredEnergy:
        calls, entries, means, variances = _probes(question, True), [], [], []
        for name, count, probes in zip(("energy", "training"), shots, calls, strict=True):
            read, *sent = self._with_shots(count).read(question.ansatz, probes, 1, serial)
            entries.append(Entry(OPTIMIZATION, name, 0, len(probes[0].angles), sent[0], sent[1], 1))
            means.append(np.hstack([each.mean for each in read]))
            variances.append(np.hstack([each.variances() for each in read]))
        energy_at = partial(training_energy, question.hamiltonian.paulis, question.ansatz)
        exact = np.array([energy_at(row) for row in calls[1][0].angles])
        diagonal = np.arange(len(calls[0])) == 0
        fit = fitted(np.vstack(means), diagonal, exact, lambda w, _: np.vstack(variances) * w)
        missed = verdicts.shortfall_notes(self._accuracy, fit.uncertainty, fit.bias_variance**0.5)
        notes, details = verdicts.fit_notes(fit) or missed, verdicts.fit_details(fit, exact)
        return MeasuredEnergy(fit.energy, fit.uncertainty, tuple(entries), notes, None, details)

    def forecast(self, question: Energies, exact: float, raw: bool = False) -> EnergyForecast:
        shots, notes = self._shots(question, raw)
        bills, signal, trained = (
            self._bills(question, shots),
            self._signal(question),
            len(shots) > 1,
        )
        residue, more = verdicts.rough_residue(question, signal) if trained else (0.0, ())
        circuits = sum(len(probes[0].angles) for probes in _probes(question, trained))
        return EnergyForecast(
            sum(bills, Bill())._replace(circuits=circuits),
            (self._variance(question, trained) / shots[0] + residue**2) ** 0.5,
            notes + more,
            sum(bill.shots for bill in bills[1:]),
            0.0 if trained else (1 - signal) * verdicts.rough_bias(question, signal),
        )

    def _bills(self, question: Energies, shots: list[int]) -> list[Bill]:
        calls = zip(shots, _probes(question, len(shots) > 1), strict=True)
        return [self._with_shots(count).bill(question.ansatz, probes) for count, probes in calls]

    def _signal(self, question: Energies) -> float:
        return max(1e-3, 1 - self._placer.spoilt_share(self._best(question.ansatz)))

    def _variance(self, question: Energies, trained: bool) -> float:
        """Roughly, of the energy when each basis has one shot."""
        paulis = self._best(question.ansatz).register.projected(question.hamiltonian.paulis)
        signal = self._signal(question)
        each = np.where(paulis.x != 0, 1.0, (paulis.z != 0) * (1 - 0.9 * signal**2))
        extrapolated = len(self._executor.techniques.noise_factors) > 1
        variance = float(each @ paulis.coefficients**2) * (_EXTRAPOLATION if extrapolated else 1)
        return variance * (2 / signal**2 if trained else 1)

    def _shots(self, question: Energies, raw: bool) -> tuple[list[int], tuple[str, ...]]:
        """Those of a basis for the ansatz and, if it is trained, for each training circuit."""
        accuracy, budget = self._accuracy, self._executor.budget
        trained = accuracy.trained and len(question.ansatz) > 0
        a_shot = self._calls.seconds_a_shot(self._best(question.ansatz))
        room = min(budget.room, _TIME_MARGIN * budget.time_left / a_shot)
        if accuracy.shots or accuracy.precision:
            needs = self._variance(question, trained) / (accuracy.precision or 1) ** 2
            shots = accuracy.shots or max(_LEAST_SHOTS, round(needs))
        else:  # all the time, by the bill of a trial
            (trial,) = self._bills(question, [_TRIAL])
            shots = max(
                64, int(0.9 * _TRIAL * room / trial.shots / (1 + trained * TRAINING_SHARE + raw))
            )
        choices: list[tuple[list[int], tuple[str, ...]]] = [
            ([shots], (verdicts.NO_ROOM,) * trained)
        ]
        if trained:
            each = round(
                TRAINING_SHARE * shots / len(training_angles(question.angles[0], sparing=True))
            )
            choices.insert(0, ([shots, max(each, _LEAST_SHOTS)], ()))
        for counts, notes in choices:
            bills = self._bills(question, counts)
            spare = counts[0] * bills[0].bases if raw and counts[1:] else 0
            if (needed := sum(bills, Bill()).shots) + spare <= room:
                return counts, notes
        least = least_budget(shots, count_bases(*question.probes()))
        if not accuracy.shots or (accuracy.trained and room >= least):
            fewer = int(0.9 * shots * room / needed) // 64 * 64
            if fewer and self._bills(question, [fewer])[0].shots <= room:
                return [fewer], (verdicts.shrunk_note(room, needed),)
        return choices[-1]


def _probes(question: Energies, trained: bool) -> list[list[Probe]]:
    """The ansatz's, then the training's. For a fit, the diagonal is read apart from the rest."""
    if not trained:
        return [question.probes()]
    paulis = question.hamiltonian.paulis
    parts = [paulis.take(kind) for kind in (paulis.x == 0, paulis.x != 0) if kind.any()]
    rows = question.angles, training_angles(question.angles[0], sparing=True)
    return [[Probe(part, angles) for part in parts] for angles in rows]
