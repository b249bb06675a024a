"""One energy on a device: its circuits and bases, their copies and shots, and the estimate."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from qrse.circuits.placement import Placer
from qrse.compat.journals import accuracy_name
from qrse.errors import BackendError, BudgetError
from qrse.estimation import verdicts
from qrse.estimation.allocation import ErrorModel, ShotAllocation, ShotAllocator
from qrse.estimation.commuting import count_bases
from qrse.estimation.copies import Qubits, consensus, copies_that_pay
from qrse.estimation.energy import Accuracy, EnergyForecast, MeasuredEnergy
from qrse.estimation.mitigation import LEAST_SIGNAL
from qrse.estimation.parts import parts_of
from qrse.estimation.readings import EnergyFitter, PartReadings, PooledFit
from qrse.estimation.tally import contrasts
from qrse.estimation.training import (
    few_determinants,
    nearest_determinant,
    training_angles,
    training_energy,
)
from qrse.execution.budget import Bill
from qrse.execution.executor import CircuitSet, Executor, Order
from qrse.measurement.ledger import OPTIMIZATION, Entry
from qrse.measurement.questions import Energies

_REHEARSED_WORK = 1e8
"""A forecast simulates the device's noise while 4^qubits × two-qubit gates is at most this.
Beyond it, it counts errors."""
_SIGNAL_ERROR = 0.15
"""However coarse the precision, the training finds the signal to this share of itself."""

Copies = tuple[Qubits, ...]


class Experiment:
    """Circuit 0 is the ansatz, and the others train the mitigation. Each is read in every basis.

    `copies` is their number side by side, or None for as many as pay.
    """

    def __init__(
        self,
        executor: Executor,
        placer: Placer,
        question: Energies,
        accuracy: Accuracy,
        copies: int | None = None,
    ) -> None:
        self._executor, self._placer, self._question = executor, placer, question
        self._accuracy, self._copies = accuracy, copies
        hamiltonian, ansatz = question.hamiltonian.paulis, question.ansatz
        (angles,) = question.angles
        self._placed = placed = placer.best(ansatz)
        gates = max(10, placed.encoding.circuit.num_nonlocal_gates())
        self._rehearses = 4**placed.register.qubits * gates <= _REHEARSED_WORK
        spoilt = executor.remember(f"noise {placed.name}", lambda: placer.spoilt_share(placed))
        nearest = int(few_determinants(ansatz, nearest_determinant(angles))[0][0])
        remember = None if executor.released else executor.remember
        self._parts = parts_of(hamiltonian, placed.register, ansatz, nearest, spoilt, remember)
        trained = accuracy.trained and len(ansatz) and placed.register.qubits
        training = training_angles(angles, executor.released) if trained else ()
        self._angles = np.vstack([angles, *training])
        self._exact = np.array([training_energy(hamiltonian, ansatz, a) for a in self._angles[1:]])
        self._sets, self._expected = cache(self._new_sets), cache(self._new_expected)
        self.plan = cache(self._new_plan)

    def run(self, serial: int) -> MeasuredEnergy:
        executor, identity = self._executor, self._parts.identity
        if not self._placed.register.qubits:
            note = "The ansatz is one determinant, whose energy needs no device; nothing was sent."
            return MeasuredEnergy(identity, 0.0, (), (note,), (identity, 0.0))
        plan = executor.remember(name := self._name(serial), self._affordable)
        copies = tuple(map(tuple, plan.get("copies", [self._placed.patch.qubits])))
        rounds, notes = [ShotAllocation.from_plain(plan)], tuple(plan["notes"])
        later = [ShotAllocation.from_plain(plan["then"])] if plan.get("then") else []
        executor.expect(sum(self._seconds(copies, each) for each in rounds + later))
        counts = executor.run(self._order(copies, rounds[0]), f"energy {serial}")
        for wanted in later:  # fitted to the time that the first round has really left
            refit = partial(self._allocator(copies).refitted, wanted)
            second = ShotAllocation.from_plain(executor.remember(f"{name} then", refit))
            try:
                more = executor.run(self._order(copies, second), f"energy {serial} then")
            except BudgetError:
                notes += (verdicts.SLOWER,)
            else:
                counts = [a + b for a, b in zip(counts, more, strict=True)]
                rounds.append(second)
                if second.executions < 0.9 * wanted.executions:
                    notes += (verdicts.SLOWER,)
        return self._concluded(copies, rounds, counts, notes)

    def forecast(self, energy: float) -> EnergyForecast:
        if not self._placed.register.qubits:
            return EnergyForecast(Bill(), 0.0)
        (copies, rounds, notes), executor = self.plan(), self._executor
        shots, calibrating = _shots(rounds)
        model, circuits = self._error_model(copies, shots), len(shots)
        bill = sum((executor.bill(self._order(copies, each)) for each in rounds), Bill())
        uncertainty, bias = model.uncertainty(shots, calibrating), 0.0
        notes = notes + model.notes or verdicts.shortfall_notes(
            self._accuracy, uncertainty, model.bias
        )
        if self._rehearses:
            bias = abs(self._rehearsed(copies, shots).fit.energy - energy)
        elif circuits == 1 and not executor.ideal:
            bias = verdicts.rough_bias(self._question, 1 - self._placer.spoilt_share(self._placed))
        return EnergyForecast(
            bill._replace(
                strings=circuits * self._parts.strings, circuits=circuits, bases=shots.size
            ),
            uncertainty,
            notes,
            int(shots[1:].sum()),
            bias,
            len(copies),
        )

    def _name(self, serial: int) -> str:
        """A digest of all that the shots were allocated for."""
        context = f"{self._executor.context} {accuracy_name(*self._accuracy)} {serial}"
        sets = self._sets((self._placed.patch.qubits,), len(self._angles))
        digest = hashlib.sha256(context.encode() + b"".join(each.digest for each in sets))
        return f"shots {digest.hexdigest()[:24]}"

    def _new_plan(self) -> tuple[Copies, list[ShotAllocation], tuple[str, ...]]:
        """Copies pay only where time is billed. Untrained, each would add a bias of its own."""
        copies: Copies = (self._placed.patch.qubits,)
        a_shot = self._executor.seconds_a_shot(self._sets(copies, 1)[0])
        if self._copies != 1 and (self._copies or (a_shot and len(self._angles) > 1)):
            found, worths = self._placer.side_by_side(self._placed, self._copies)
            seconds = None
            if self._accuracy.precision and not self._copies and len(found) > 1:
                seconds = a_shot * self._allocator(copies).wanted().executions
            if (count := self._copies or copies_that_pay(worths, seconds)) > 1:
                copies = tuple(found[:count])
        return copies, *self._allocator(copies).rounds()

    def _affordable(self) -> dict[str, Any]:
        copies, rounds, notes = self.plan()
        seconds = sum(self._seconds(copies, each) for each in rounds)
        self._executor.require(sum(each.executions for each in rounds), seconds)
        then = rounds[1].plain() if rounds[1:] else None
        return rounds[0].plain() | {"notes": notes, "copies": copies, "then": then}

    def _allocator(self, copies: Copies) -> ShotAllocator:
        return ShotAllocator(
            self._executor,
            self._accuracy,
            self._sets(copies, 1),
            (len(self._angles), len(self._parts.readouts)),
            partial(self._error_model, copies),
            partial(self._seconds, copies),
            lambda: count_bases(*self._question.probes()),
        )

    def _new_sets(self, copies: Copies, circuits: int) -> list[CircuitSet]:
        """The first circuits in one basis after another, then the readout's calibration."""
        readouts, (first, *others) = self._parts.readouts, self._placer.moved(self._placed, copies)
        x, z = np.array([(each.x, each.z) for each in readouts]).repeat(circuits, axis=0).T
        own = CircuitSet(first, np.tile(self._angles[:circuits], (len(readouts), 1)), x, z)
        sets = [own, *[CircuitSet.calibrating(first)] * self._executor.corrects_readout]
        return [replace(each, beside=tuple(others)) for each in sets]

    def _order(self, copies: Copies, allocation: ShotAllocation) -> Order:
        sets = self._sets(copies, len(allocation.blocks))
        blocks = [allocation.blocks.T.ravel(), np.array([allocation.calibration])]
        return Order(sets, blocks[: len(sets)], allocation.size, mixed=True)

    def _seconds(self, copies: Copies, allocation: ShotAllocation) -> float:
        return self._executor.seconds(self._order(copies, allocation))

    def _read(self, counts: Sequence[Any], qubits: Qubits, circuits: int) -> PartReadings:
        """One copy's, from its counts and, if they follow, those of its calibration."""
        uncorrected = np.ones(len(qubits)), np.zeros(len(qubits))
        readout = contrasts(counts[1], qubits) if len(counts) > 1 else uncorrected
        return PartReadings(self._parts, counts[0], circuits, *readout)

    def _concluded(
        self,
        copies: Copies,
        rounds: list[ShotAllocation],
        counts: list[Any],
        notes: tuple[str, ...],
    ) -> MeasuredEnergy:
        (shots, calibrating), executor = _shots(rounds), self._executor
        sets, trained = self._sets(copies, len(shots)), len(shots) > 1
        each_copys = zip(*(s.by_copy(c) for s, c in zip(sets, counts, strict=True)), strict=True)
        counted = dict(zip(copies, each_copys, strict=True))
        readings: dict[Qubits, PartReadings | None] = dict.fromkeys(copies)
        for qubits, own in counted.items():
            try:
                readings[qubits] = self._read(own, qubits, len(shots))
            except BackendError:
                if qubits == copies[-1] and not any(readings.values()):
                    raise
        fitter = EnergyFitter(self._parts, self._exact, shots)
        pooled, kept, remarks, listed = consensus(fitter, readings)
        added = pooled.calibration**2 / max(1, calibrating)
        fit = replace(pooled.fit, shot_variance=pooled.fit.shot_variance + added)
        plain = [self._read(counted[qubits][:1], qubits, 1) for qubits in kept]
        raw = replace(fitter, shots=shots[:1]).pooled(plain, pooled.shares).fit
        seconds = sum(self._seconds(copies, each) for each in rounds)
        details = verdicts.circuit_details(sets[0].placed, seconds)
        details |= {"copies": listed} if listed else {}
        if fit.trusted and not notes:
            bias = fit.bias_variance**0.5
            remarks += verdicts.shortfall_notes(self._accuracy, fit.uncertainty, bias)
        if trained:
            notes += verdicts.fit_notes(fit)
            details |= verdicts.fit_details(fit, self._exact)
        elif not executor.ideal:
            notes += (verdicts.UNTRAINED,)
        ledger, unmitigated = self._ledger(shots, calibrating), (raw.energy, raw.uncertainty)
        return MeasuredEnergy(
            fit.energy, fit.uncertainty, ledger, notes + remarks, unmitigated, details
        )

    def _ledger(self, shots: np.ndarray, calibrating: int) -> tuple[Entry, ...]:
        strings = self._parts.strings
        return tuple(
            Entry(
                OPTIMIZATION, name, len(own) * strings, len(own), own.size, int(own.sum()) + more, 1
            )
            for name, own, more in (("energy", shots[:1], calibrating), ("training", shots[1:], 0))
            if len(own)
        )

    def _new_expected(self, copies: Copies, circuits: int) -> list[PartReadings]:
        """The readings that the device's calibration expects. They plan shots, and nothing more."""
        each_copys = zip(*(each.copies for each in self._sets(copies, circuits)), strict=True)
        return [
            self._read([self._executor.expected(each) for each in own], qubits, circuits)
            for qubits, own in zip(copies, each_copys, strict=True)
        ]

    def _rehearsed(self, copies: Copies, shots: np.ndarray) -> PooledFit:
        fitter = EnergyFitter(self._parts, self._exact, shots)
        return fitter.pooled(self._expected(copies, len(shots)))

    def _error_model(self, copies: Copies, shots: np.ndarray) -> ErrorModel:
        """What would come of those shots (circuits × bases)."""
        if self._rehearses:
            fit, _, deviations, calibration = self._rehearsed(copies, shots)
            relative = fit.signal_error / fit.signal if fit.signal >= LEAST_SIGNAL else 0.0
            least = float(shots.sum()) * (relative / _SIGNAL_ERROR) ** 2
            influences, bias, notes = (
                np.abs(fit.influences),
                fit.bias_variance**0.5,
                verdicts.fit_notes(fit),
            )
            return ErrorModel(deviations, influences, calibration, bias, notes, least)
        spoilt = [
            self._placer.spoilt_share(each) for each in self._placer.moved(self._placed, copies)
        ]
        signal, circuits = max(1 - float(np.mean(spoilt)), 1e-3), len(shots)
        sizes = np.array([np.linalg.norm(each.plain) for each in self._parts.readouts])
        sizes[0] *= (1 - signal**2) ** 0.5
        sizes /= len(copies) ** 0.5
        if circuits == 1:
            return ErrorModel(sizes[None], np.ones(1), 0.2 * sizes[0], 0.0, ())
        influences = np.append(1.0, np.full(circuits - 1, 1.5 / (circuits - 1)))
        bias, notes = verdicts.rough_residue(self._question, signal)
        return ErrorModel(np.tile(sizes / signal, (circuits, 1)), influences, 0.0, bias, notes)


def _shots(rounds: list[ShotAllocation]) -> tuple[np.ndarray, int]:
    """Of all rounds: for each circuit and basis, and for the readout's calibration."""
    shots = np.sum([each.blocks * each.size for each in rounds], axis=0)
    return shots, sum(each.calibration * each.size for each in rounds)
