"""One energy on a device: its circuits and bases, the shots for each, and the estimate."""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qrse.circuits.placement import Placer
from qrse.compat.journals import accuracy_name
from qrse.estimation import verdicts
from qrse.estimation.allocation import ErrorModel, ShotAllocation, ShotAllocator
from qrse.estimation.commuting import count_bases
from qrse.estimation.energy import Accuracy, EnergyForecast, MeasuredEnergy
from qrse.estimation.mitigation import LEAST_SIGNAL, Fit, fitted
from qrse.estimation.parts import ReadoutCounts, parts_of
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


class _Evaluation(NamedTuple):
    fit: Fit
    deviations: np.ndarray
    """Circuits × bases: of one shot, in the energy's weights."""
    calibration: float
    """The deviation that one shot of the readout's calibration gives the energy."""


class Experiment:
    """Circuit 0 is the ansatz, and the others train the mitigation. Each is read in every basis."""

    def __init__(
        self, executor: Executor, placer: Placer, question: Energies, accuracy: Accuracy
    ) -> None:
        self._executor, self._question, self._accuracy = executor, question, accuracy
        hamiltonian, ansatz, angles = question.hamiltonian, question.ansatz, question.angles[0]
        self._placed = placed = placer.best(ansatz)
        self._spoilt = placer.spoilt_share(placed)
        gates = max(10, placed.encoding.circuit.num_nonlocal_gates())
        self._rehearses = 4**placed.register.qubits * gates <= _REHEARSED_WORK
        spoilt = executor.remember(f"noise {placed.name}", lambda: self._spoilt)
        nearest = int(few_determinants(ansatz, nearest_determinant(angles))[0][0])
        self._parts = parts_of(hamiltonian.paulis, placed.register, ansatz, nearest, spoilt)
        trained = accuracy.trained and len(ansatz) and placed.register.qubits
        self._angles = np.vstack([angles, training_angles(angles)]) if trained else angles[None]
        exact = [training_energy(hamiltonian.paulis, ansatz, row) for row in self._angles[1:]]
        self._exact = np.array(exact) - self._parts.constant
        self._sets: dict[int, list[CircuitSet]] = {}

    def run(self, serial: int) -> MeasuredEnergy:
        if not self._placed.register.qubits:
            note = "The ansatz is one determinant, whose energy needs no device; nothing was sent."
            return MeasuredEnergy(
                self._parts.identity, 0.0, (), (note,), (self._parts.identity, 0.0)
            )
        allocation = ShotAllocation.from_plain(
            self._executor.remember(self._name(serial), self._affordable)
        )
        order, circuits = self._order(allocation), len(allocation.blocks)
        counts = self._executor.run(order, f"energy {serial}")
        shots = allocation.blocks * allocation.size
        calibrating = allocation.calibration * allocation.size
        fit, _, calibration = self._estimate(counts, shots)
        fit = replace(fit, shot_variance=fit.shot_variance + calibration**2 / max(1, calibrating))
        raw = self._estimate(counts, shots[:1], corrected=False).fit
        details = verdicts.circuit_details(self._placed, self._executor.seconds(order))
        notes = allocation.notes + (
            verdicts.fit_notes(fit)
            if circuits > 1
            else (verdicts.UNTRAINED,) * (not self._executor.ideal)
        )
        if circuits > 1:
            details |= verdicts.fit_details(fit, self._exact + self._parts.constant)
        if fit.trusted and not allocation.notes:
            notes += verdicts.shortfall_notes(
                self._accuracy, fit.uncertainty, fit.bias_variance**0.5
            )
        strings, bases = self._parts.strings, shots.shape[1]
        ledger = [
            Entry(OPTIMIZATION, name, count * strings, count, count * bases, int(total), 1)
            for name, count, total in (
                ("energy", 1, shots[0].sum() + calibrating),
                ("training", circuits - 1, shots[1:].sum()),
            )
            if count
        ]
        return MeasuredEnergy(
            fit.energy,
            fit.uncertainty,
            tuple(ledger),
            notes,
            (raw.energy, raw.uncertainty),
            details,
        )

    def forecast(self, energy: float) -> EnergyForecast:
        if not self._placed.register.qubits:
            return EnergyForecast(Bill(), 0.0)
        allocation = self._allocator().allocation()
        circuits, shots = len(allocation.blocks), allocation.blocks * allocation.size
        model = self._error_model(shots)
        bill = self._executor.bill(self._order(allocation))
        uncertainty = model.uncertainty(shots, allocation.calibration * allocation.size)
        notes = allocation.notes + model.notes
        return EnergyForecast(
            bill._replace(strings=circuits * self._parts.strings, circuits=circuits),
            uncertainty,
            notes or verdicts.shortfall_notes(self._accuracy, uncertainty, model.bias),
            int(shots[1:].sum()),
            0.0 if circuits > 1 or self._executor.ideal else self._untrained_bias(shots, energy),
        )

    def _name(self, serial: int) -> str:
        """A digest of all that the shots were allocated for."""
        digest = hashlib.sha256(
            f"{self._executor.context} {accuracy_name(*self._accuracy)} {serial}".encode()
        )
        for sets in self._sets_for(len(self._angles)):
            digest.update(sets.digest)
        return f"shots {digest.hexdigest()[:24]}"

    def _allocator(self) -> ShotAllocator:
        return ShotAllocator(
            self._executor,
            self._accuracy,
            self._sets_for(1),
            (len(self._angles), len(self._parts.readouts)),
            self._error_model,
            lambda: count_bases(*self._question.probes()),
        )

    def _affordable(self) -> dict[str, Any]:
        allocation = self._allocator().allocation()
        self._executor.budget.require(allocation.executions)
        return allocation.plain()

    def _sets_for(self, circuits: int) -> list[CircuitSet]:
        """The first circuits in one basis after another, then the readout's calibration."""
        if circuits not in self._sets:
            readouts, placed = self._parts.readouts, self._placed
            x, z = np.array([(each.x, each.z) for each in readouts]).repeat(circuits, axis=0).T
            own = CircuitSet(placed, np.tile(self._angles[:circuits], (len(readouts), 1)), x, z)
            calibrating = [CircuitSet.calibrating(placed)] * self._executor.corrects_readout
            self._sets[circuits] = [own, *calibrating]
        return self._sets[circuits]

    def _order(self, allocation: ShotAllocation) -> Order:
        sets = self._sets_for(len(allocation.blocks))
        blocks = [allocation.blocks.T.ravel(), np.array([allocation.calibration])]
        return Order(sets, blocks[: len(sets)], allocation.size, mixed=True)

    def _estimate(
        self, counts: list[sparse.csr_array], shots: np.ndarray, corrected: bool = True
    ) -> _Evaluation:
        """From the first len(shots) circuits' counts, as if each setting had had those `shots`."""
        parts, patch, circuits = self._parts, self._placed.patch.qubits, len(shots)
        contrast, scatter = np.ones(len(patch)), np.zeros(len(patch))
        if corrected and self._executor.corrects_readout:
            contrast, scatter = contrasts(counts[-1], patch)
        firsts = range(0, counts[0].shape[0], counts[0].shape[0] // len(parts.readouts))
        tallies = [
            ReadoutCounts(readout, counts[0][first : first + circuits], contrast)
            for readout, first in zip(parts.readouts, firsts, strict=True)
        ]

        def terms(tally: ReadoutCounts, weights: np.ndarray) -> np.ndarray:
            readout = tally.readout
            return readout.plain if circuits == 1 else weights[readout.parts] @ readout.weights

        def variances(weights: np.ndarray) -> np.ndarray:
            """One random outcome is added to those seen, as a few shots can all agree by luck."""
            own = [terms(tally, weights) for tally in tallies]
            seen = np.column_stack([t.shot_variances(c) for t, c in zip(tallies, own, strict=True)])
            random = [c[t.readout.masks != 0] for t, c in zip(tallies, own, strict=True)]
            return seen + np.array([c @ c for c in random]) / shots

        if circuits == 1:
            energy = parts.identity + sum(float(t.means[0] @ t.readout.plain) for t in tallies)
            variance = float((variances(one := np.ones(1)) / shots).sum())
            fit = Fit(energy, variance, 0.0, 0.0, 1.0, one, one)
        else:
            values = np.zeros((circuits, len(parts.diagonal)))
            for tally in tallies:
                values[:, tally.readout.parts] += tally.means @ tally.readout.weights.T
            fit = fitted(
                values, parts.diagonal, self._exact, lambda w: (variances(w) / shots).sum(1)
            )
            fit = replace(fit, energy=fit.energy + parts.constant)
        slopes = np.zeros(len(patch))  # of the energy against each qubit's log(contrast)
        for tally in tallies:
            bits = tally.readout.masks[:, None] >> np.arange(len(patch)) & 1
            slopes += (fit.influences @ tally.means * terms(tally, fit.weights)) @ bits
        return _Evaluation(fit, np.sqrt(variances(fit.weights)), float(slopes**2 @ scatter) ** 0.5)

    def _expected(self, circuits: int) -> list[sparse.csr_array]:
        """The outcomes that the device's calibration expects. They plan shots, and nothing more."""
        model, qubits, found = self._executor.model, self._placed.patch.qubits, []
        for each in self._sets_for(circuits):
            values = each.values(self._executor.ways)
            chances = sparse.coo_array(model.probabilities(each.circuit, qubits, values))
            found.append(each.folded(chances.row, chances.col, chances.data))
        return found

    def _error_model(self, shots: np.ndarray) -> ErrorModel:
        """What would come of those shots (circuits × bases)."""
        if self._rehearses:
            fit, deviations, calibration = self._estimate(self._expected(len(shots)), shots)
            relative = fit.signal_error / fit.signal if fit.signal >= LEAST_SIGNAL else 0.0
            least = float(shots.sum()) * (relative / _SIGNAL_ERROR) ** 2
            influences, bias = np.abs(fit.influences), fit.bias_variance**0.5
            return ErrorModel(
                deviations, influences, calibration, bias, verdicts.fit_notes(fit), least
            )
        signal, circuits = max(1 - self._spoilt, 1e-3), len(shots)
        sizes = np.array([np.linalg.norm(readout.plain) for readout in self._parts.readouts])
        sizes[0] *= (1 - signal**2) ** 0.5
        if circuits == 1:
            return ErrorModel(sizes[None], np.ones(1), 0.2 * sizes[0], 0.0, ())
        influences = np.append(1.0, np.full(circuits - 1, 1.5 / (circuits - 1)))
        bias, notes = verdicts.rough_residue(self._question, signal)
        return ErrorModel(np.tile(sizes / signal, (circuits, 1)), influences, 0.0, bias, notes)

    def _untrained_bias(self, shots: np.ndarray, energy: float) -> float:
        if not self._rehearses:
            return verdicts.rough_bias(self._question, 1 - self._spoilt)
        return abs(self._estimate(self._expected(1), shots).fit.energy - energy)
