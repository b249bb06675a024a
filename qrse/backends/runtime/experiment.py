"""One energy on a device: its circuits and bases, the shots for each, and the estimate."""

import hashlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qrse.backends.runtime.counting import Counter, Order, Settings
from qrse.backends.runtime.device import (
    UNTRAINED,
    DeviceEnergy,
    Forecast,
    Subject,
    Wish,
    circuit_details,
    fit_details,
    fit_notes,
    rough_bias,
    rough_residue,
    shortfall_notes,
)
from qrse.backends.runtime.limits import Bill
from qrse.backends.runtime.rationing import Outlook, Rationer, Rations
from qrse.circuits.placement import Placer
from qrse.measurement.grouping import grouped
from qrse.measurement.ledger import OPTIMIZATION, Entry
from qrse.measurement.mitigation import LEAST_SIGNAL, Fit, fitted
from qrse.measurement.parts import Tally, contrasts, parts_of
from qrse.measurement.probes import Probe
from qrse.measurement.training import (
    few_determinants,
    nearest_determinant,
    training_angles,
    training_energy,
)

_REHEARSED_WORK = 1e8
"""A forecast simulates the device's noise while 4^qubits × two-qubit gates is at most this.
Beyond it, it counts errors."""
_SIGNAL_DOUBT = 0.15
"""However coarse the precision, the training finds the signal to this share of itself."""


class _Estimate(NamedTuple):
    fit: Fit
    deviations: np.ndarray
    """Circuits × bases: of one shot, in the energy's weights."""
    calibration: float
    """The deviation that one shot of the readout's calibration gives the energy."""


class Experiment:
    """Circuit 0 is the ansatz, and the others train the mitigation. Each is read in every basis."""

    def __init__(self, counter: Counter, placer: Placer, subject: Subject, wish: Wish) -> None:
        self._counter, self._subject, self._wish = counter, subject, wish
        hamiltonian, ansatz, angles, _ = subject
        self._placed = placed = placer.best(ansatz)
        self._remember = counter.dispatcher.journal.remember
        self._spoilt = placer.spoilt_share(placed)
        gates = max(10, placed.encoding.circuit.num_nonlocal_gates())
        self._rehearses = 4**placed.register.qubits * gates <= _REHEARSED_WORK
        spoilt = self._remember(f"noise {placed.name}", lambda: self._spoilt)
        nearest = int(few_determinants(ansatz, nearest_determinant(angles))[0][0])
        self._parts = parts_of(hamiltonian.paulis, placed.register, ansatz, nearest, spoilt)
        trained = wish.trained and len(ansatz) and placed.register.qubits
        self._angles = np.vstack([angles, training_angles(angles)]) if trained else angles[None]
        exact = [training_energy(hamiltonian.paulis, ansatz, row) for row in self._angles[1:]]
        self._exact = np.array(exact) - self._parts.constant
        self._settings: dict[int, list[Settings]] = {}

    def run(self, serial: int) -> DeviceEnergy:
        if not self._placed.register.qubits:
            note = "The ansatz is one determinant, whose energy needs no device; nothing was sent."
            return DeviceEnergy(self._parts.identity, 0.0, (), (note,), (self._parts.identity, 0.0))
        rations = Rations.from_plain(self._remember(self._name(serial), self._affordable))
        order, circuits = self._order(rations), len(rations.blocks)
        counts = self._counter.run(order, f"energy {serial}")
        shots = rations.blocks * rations.size
        calibrating = rations.calibration * rations.size
        fit, _, calibration = self._estimate(counts, shots)
        fit = replace(fit, shot_variance=fit.shot_variance + calibration**2 / max(1, calibrating))
        raw = self._estimate(counts, shots[:1], corrected=False).fit
        details = circuit_details(self._placed, self._counter.bill(order).seconds)
        notes = rations.notes + (fit_notes(fit) if circuits > 1 else (UNTRAINED,))
        if circuits > 1:
            details |= fit_details(fit, circuits - 1)
        if fit.trusted and not rations.notes:
            notes += shortfall_notes(self._wish, fit.uncertainty, fit.bias_variance**0.5)
        strings, bases = self._parts.strings, shots.shape[1]
        ledger = [
            Entry(OPTIMIZATION, name, count * strings, count, count * bases, int(total), 1)
            for name, count, total in (
                ("energy", 1, shots[0].sum() + calibrating),
                ("training", circuits - 1, shots[1:].sum()),
            )
            if count
        ]
        return DeviceEnergy(
            fit.energy,
            fit.uncertainty,
            tuple(ledger),
            notes,
            (raw.energy, raw.uncertainty),
            details,
        )

    def forecast(self, energy: float) -> Forecast:
        if not self._placed.register.qubits:
            return Forecast(Bill(), 0, 0, 0.0, 0.0)
        rations = self._rationer().rations(self._counter.dispatcher.room)
        circuits, shots = len(rations.blocks), rations.blocks * rations.size
        outlook = self._outlook(shots)
        bill = self._counter.bill(self._order(rations))
        uncertainty = outlook.uncertainty(shots, rations.calibration * rations.size)
        notes = rations.notes + outlook.notes
        return Forecast(
            bill._replace(strings=circuits * self._parts.strings),
            circuits,
            int(shots[1:].sum()),
            uncertainty,
            0.0 if circuits > 1 else self._untrained_bias(shots, energy),
            notes or shortfall_notes(self._wish, uncertainty, outlook.bias),
        )

    def _name(self, serial: int) -> str:
        """A digest of all that the shots were rationed for."""
        digest = hashlib.sha256(f"{self._counter.context} {self._wish} {serial}".encode())
        for settings in self._settings_for(len(self._angles)):
            digest.update(settings.digest)
        return f"shots {digest.hexdigest()[:24]}"

    def _rationer(self) -> Rationer:
        hamiltonian, _, angles, _ = self._subject
        return Rationer(
            self._counter,
            self._wish,
            self._settings_for(1),
            (len(self._angles), len(self._parts.readouts)),
            self._outlook,
            lambda: len(grouped(Probe(hamiltonian.paulis, angles)).x),
        )

    def _affordable(self) -> dict[str, Any]:
        rations = self._rationer().rations(self._counter.dispatcher.room)
        self._counter.dispatcher.require(rations.executions)
        return rations.plain()

    def _settings_for(self, circuits: int) -> list[Settings]:
        """The first circuits in one basis after another, then the readout's calibration."""
        if circuits not in self._settings:
            readouts, placed = self._parts.readouts, self._placed
            x, z = np.array([(each.x, each.z) for each in readouts]).repeat(circuits, axis=0).T
            own = Settings(placed, np.tile(self._angles[:circuits], (len(readouts), 1)), x, z)
            calibrating = [Settings.calibrating(placed)] * self._counter.techniques.readout
            self._settings[circuits] = [own, *calibrating]
        return self._settings[circuits]

    def _order(self, rations: Rations) -> Order:
        settings = self._settings_for(len(rations.blocks))
        blocks = [rations.blocks.T.ravel(), np.array([rations.calibration])]
        return Order(settings, blocks[: len(settings)], rations.size, mixed=True)

    def _estimate(
        self, counts: list[sparse.csr_array], shots: np.ndarray, corrected: bool = True
    ) -> _Estimate:
        """From the first len(shots) circuits' counts, as if each setting had had those `shots`."""
        parts, patch, circuits = self._parts, self._placed.patch.qubits, len(shots)
        contrast, scatter = np.ones(len(patch)), np.zeros(len(patch))
        if corrected and self._counter.techniques.readout:
            contrast, scatter = contrasts(counts[-1], patch)
        firsts = range(0, counts[0].shape[0], counts[0].shape[0] // len(parts.readouts))
        tallies = [
            Tally(readout, counts[0][first : first + circuits], contrast)
            for readout, first in zip(parts.readouts, firsts, strict=True)
        ]

        def terms(tally: Tally, weights: np.ndarray) -> np.ndarray:
            readout = tally.readout
            return readout.plain if circuits == 1 else weights[readout.parts] @ readout.weights

        def variances(weights: np.ndarray) -> np.ndarray:
            """One random outcome is added to those seen, as a few shots can all agree by luck."""
            own = [terms(tally, weights) for tally in tallies]
            seen = np.column_stack([t.shot_variances(c) for t, c in zip(tallies, own, strict=True)])
            coins = [c[t.readout.masks != 0] for t, c in zip(tallies, own, strict=True)]
            return seen + np.array([c @ c for c in coins]) / shots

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
        return _Estimate(fit, np.sqrt(variances(fit.weights)), float(slopes**2 @ scatter) ** 0.5)

    def _expected(self, circuits: int) -> list[sparse.csr_array]:
        """The outcomes that the device's calibration expects. They plan shots, and nothing more."""
        fake, qubits, ways = self._counter.fake, self._placed.patch.qubits, self._counter.ways
        return [
            each.folded(
                sparse.coo_array(fake.probabilities(each.circuit, qubits, each.values(ways)))
            )
            for each in self._settings_for(circuits)
        ]

    def _outlook(self, shots: np.ndarray) -> Outlook:
        """What would come of those shots (circuits × bases)."""
        if self._rehearses:
            fit, deviations, calibration = self._estimate(self._expected(len(shots)), shots)
            doubt = fit.doubt / fit.signal if fit.signal >= LEAST_SIGNAL else 0.0
            least = float(shots.sum()) * (doubt / _SIGNAL_DOUBT) ** 2
            influences, bias = np.abs(fit.influences), fit.bias_variance**0.5
            return Outlook(deviations, influences, calibration, bias, fit_notes(fit), least)
        signal, circuits = max(1 - self._spoilt, 1e-3), len(shots)
        sizes = np.array([np.linalg.norm(readout.plain) for readout in self._parts.readouts])
        sizes[0] *= (1 - signal**2) ** 0.5
        if circuits == 1:
            return Outlook(sizes[None], np.ones(1), 0.2 * sizes[0], 0.0, ())
        influences = np.append(1.0, np.full(circuits - 1, 1.5 / (circuits - 1)))
        bias, notes = rough_residue(self._subject, signal)
        return Outlook(np.tile(sizes / signal, (circuits, 1)), influences, 0.0, bias, notes)

    def _untrained_bias(self, shots: np.ndarray, energy: float) -> float:
        if not self._rehearses:
            return rough_bias(self._subject, 1 - self._spoilt)
        return abs(self._estimate(self._expected(1), shots).fit.energy - energy)
