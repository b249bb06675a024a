"""A device reached through the client's Estimator, with trained mitigation on top of that one's."""

from dataclasses import replace
from functools import cache

import numpy as np

from qrse.backends.runtime.counting import Counter
from qrse.backends.runtime.device import (
    NO_ROOM,
    TRAINING_SHARE,
    UNTRAINED,
    DeviceBackend,
    DeviceEnergy,
    Forecast,
    Subject,
    Wish,
    circuit_details,
    fit_details,
    fit_notes,
    least_budget,
    projected_probe,
    rough_bias,
    rough_residue,
    shortfall_notes,
    shrunk_note,
    typical_noise,
)
from qrse.backends.runtime.estimator_calls import EstimatorCalls
from qrse.backends.runtime.limits import Bill
from qrse.circuits.placement import Placer
from qrse.circuits.routing import Router
from qrse.measurement.grouping import grouped
from qrse.measurement.ledger import OPTIMIZATION, Answer, Entry, Meter
from qrse.measurement.mitigation import fitted
from qrse.measurement.probes import Probe
from qrse.measurement.questions import Energies, Question
from qrse.measurement.training import training_angles, training_energy

_LEAST_SHOTS = 256
_EXTRAPOLATION = 4.0
"""About the factor by which the client's extrapolation multiplies a variance."""
_NO_COVARIANCE = "The error bar leaves out the covariance in the jobs that an earlier qrse sent."


class EstimatorRuntime(DeviceBackend):
    """With a `Router` it carries on a journal of format 1, and adds nothing to that one's jobs."""

    def __init__(self, counter: Counter, placer: Placer | Router, wish: Wish) -> None:
        self._counter, self._placer, self._wish = counter, placer, wish
        self.remeasures = isinstance(placer, Placer)
        place = placer.common if isinstance(placer, Placer) else placer
        self._calls = EstimatorCalls(counter, place, wish.shots or 0)
        self._best = cache(placer.best) if isinstance(placer, Placer) else placer

    def answer(self, question: Question, effort: int, serial: int) -> Answer:
        return self._calls.answer(question, effort, serial)

    def price(self, question: Question, effort: int) -> tuple[Answer, Bill]:
        probes, (strings, circuits) = question.probes(), question.price()
        busy = [probe for probe in probes if probe.strings]
        sample = busy[:: 1 + len(busy) // 4]
        bill = self._calls.bill(question.ansatz, sample, effort) if sample else Bill()
        factor = sum(p.strings for p in busy) / max(1, sum(p.strings for p in sample))
        noise = question.decode([typical_noise(p, self._calls.shots * effort) for p in probes])
        return Answer(noise, circuits=circuits), bill.times(factor)._replace(strings=strings)

    def energy(self, subject: Subject, serial: int) -> DeviceEnergy:
        hamiltonian, ansatz, angles, _ = subject
        dispatcher = self._counter.dispatcher

        def affordable() -> tuple[list[int], tuple[str, ...]]:
            shots, notes = self._rations(subject)
            dispatcher.require(sum(self._bills(subject, shots), Bill()).shots)
            return shots, notes

        if isinstance(self._placer, Placer):
            name = (
                f"{self._best_name(subject)} {angles.round(6)} {self._counter.context} {self._wish}"
            )
            shots, notes = dispatcher.journal.remember(f"shots {serial} {name}", affordable)
        else:
            shots, notes = [self._calls.shots], (_NO_COVARIANCE,)
        if len(shots) == 1:
            meter = Meter(self._with(shots[0]), serial)
            values = meter.ask(Energies(hamiltonian, ansatz, angles[None]), OPTIMIZATION)
            energy, error = float(values.mean[0, 0]), float(values.variances()[0, 0]) ** 0.5
            ledger, notes = meter.take(), (*notes, UNTRAINED)
            return self._described(subject, DeviceEnergy(energy, error, ledger, notes))
        calls, entries, means, variances = self._probes(subject, True), [], [], []
        for name, count, probes in zip(("energy", "training"), shots, calls, strict=True):
            read, bases, executions = self._with(count).read(ansatz, probes, 1, serial)
            rows = len(probes[0].angles)
            entries.append(Entry(OPTIMIZATION, name, 0, rows, bases, executions, 1))
            means.append(np.hstack([each.mean for each in read]))
            variances.append(np.hstack([each.variances() for each in read]))
        exact = [training_energy(hamiltonian.paulis, ansatz, row) for row in calls[1][0].angles]
        diagonal = np.arange(len(calls[0])) == 0
        fit = fitted(
            np.vstack(means), diagonal, np.array(exact), lambda w: np.vstack(variances) @ w**2
        )
        missed = shortfall_notes(self._wish, fit.uncertainty, fit.bias_variance**0.5)
        notes = (*notes, *fit_notes(fit)) or missed
        details = fit_details(fit, len(exact))
        found = DeviceEnergy(fit.energy, fit.uncertainty, tuple(entries), notes, None, details)
        return self._described(subject, found)

    def _described(self, subject: Subject, found: DeviceEnergy) -> DeviceEnergy:
        """With the circuit that ran, and the strings of its register in the ledger."""
        if isinstance(self._best, Router):
            return found
        placed, calls = self._best(subject.ansatz), self._with(1)
        strings = projected_probe(self._probes(subject, False)[0][0], placed.register).strings
        ledger = tuple(each._replace(strings=each.circuits * strings) for each in found.ledger)
        seconds = calls.seconds_a_shot(calls.circuit(subject.ansatz))
        details = circuit_details(placed, seconds * sum(each.shots for each in ledger))
        return replace(found, ledger=ledger, details=details | found.details)

    def forecast(self, subject: Subject, energy: float) -> Forecast:
        shots, notes = self._rations(subject)
        bills, signal, trained = self._bills(subject, shots), self._signal(subject), len(shots) > 1
        residue, more = rough_residue(subject, signal) if trained else (0.0, ())
        return Forecast(
            sum(bills, Bill()),
            sum(len(probes[0].angles) for probes in self._probes(subject, trained)),
            sum(bill.shots for bill in bills[1:]),
            (self._variance(subject, trained) / shots[0] + residue**2) ** 0.5,
            0.0 if trained else (1 - signal) * rough_bias(subject, signal),
            notes + more,
        )

    def _best_name(self, subject: Subject) -> str:
        assert not isinstance(self._best, Router)
        return self._best(subject.ansatz).name

    def _with(self, shots: int) -> EstimatorCalls:
        return EstimatorCalls(self._counter, self._best, shots)

    def _probes(self, subject: Subject, trained: bool) -> list[list[Probe]]:
        """The ansatz's, then the training's. For a fit, the diagonal is read apart from the
        rest."""
        whole = Probe(paulis := subject.hamiltonian.paulis, subject.angles[None])
        if not trained:
            return [[whole]]
        own = [replace(whole, paulis=paulis.take(kind)) for kind in (paulis.x == 0, paulis.x != 0)]
        own, training = [p for p in own if p.strings], training_angles(subject.angles)
        return [own, [replace(probe, angles=training) for probe in own]]

    def _bills(self, subject: Subject, shots: list[int]) -> list[Bill]:
        calls = zip(shots, self._probes(subject, len(shots) > 1), strict=True)
        return [self._with(count).bill(subject.ansatz, probes, 1) for count, probes in calls]

    def _signal(self, subject: Subject) -> float:
        if isinstance(self._placer, Router) or isinstance(self._best, Router):
            return 0.995 ** (3 * subject.ansatz.two_qubit_gates)
        return max(1e-3, 1 - self._placer.spoilt_share(self._best(subject.ansatz)))

    def _variance(self, subject: Subject, trained: bool) -> float:
        """Roughly, of the energy when each basis has one shot."""
        paulis, signal = subject.hamiltonian.paulis, self._signal(subject)
        if not isinstance(self._best, Router):
            paulis = self._best(subject.ansatz).register.projected(paulis)
        coins = np.where(paulis.x != 0, 1.0, (paulis.z != 0) * (1 - 0.9 * signal**2))
        extrapolated = len(self._counter.techniques.noise_factors) > 1
        variance = float(coins @ paulis.coefficients**2) * (_EXTRAPOLATION if extrapolated else 1)
        return variance * (2 / signal**2 if trained else 1)

    def _rations(self, subject: Subject) -> tuple[list[int], tuple[str, ...]]:
        """The shots of a basis for the ansatz and, if it is trained, for each training circuit."""
        wish, room = self._wish, self._counter.dispatcher.room
        trained = wish.trained and self.remeasures and len(subject.ansatz) > 0
        shots = wish.shots or max(
            _LEAST_SHOTS, round(self._variance(subject, trained) / (wish.precision or 1.0) ** 2)
        )
        choices: list[tuple[list[int], tuple[str, ...]]] = [([shots], (NO_ROOM,) * trained)]
        if trained:
            each = round(TRAINING_SHARE * shots / len(training_angles(subject.angles)))
            choices.insert(0, ([shots, max(each, _LEAST_SHOTS)], ()))
        for counts, notes in choices:
            bills = self._bills(subject, counts)
            spare = counts[0] * bills[0].bases if subject.raw and counts[1:] else 0
            if (needed := sum(bills, Bill()).shots) + spare <= room:
                return counts, notes
        bases = len(grouped(self._probes(subject, False)[0][0]).x)
        if wish.precision or (wish.trained and room >= least_budget(shots, bases)):
            fewer = int(0.9 * shots * room / needed) // 64 * 64
            if fewer and self._bills(subject, [fewer])[0].shots <= room:
                return [fewer], (shrunk_note(int(room), needed),)
        return choices[-1]
