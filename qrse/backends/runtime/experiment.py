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
    fit_details,
    fit_notes,
    rough_bias,
    rough_residue,
)
from qrse.backends.runtime.limits import Bill
from qrse.backends.runtime.rationing import Outlook, Rationer, Rations
from qrse.circuits.placement import Placer, measured_qubits
from qrse.measurement.grouping import grouped
from qrse.measurement.ledger import OPTIMIZATION, Entry
from qrse.measurement.mitigation import Fit, fitted
from qrse.measurement.parts import Tally, contrasts, parts_of
from qrse.measurement.planner import GateNoise
from qrse.measurement.probes import Probe
from qrse.measurement.training import (
    few_determinants,
    nearest_determinant,
    training_angles,
    training_energy,
)

_REHEARSED_QUBITS = 8
"""Up to this width a forecast simulates the device's noise. Beyond it, it counts errors."""
_GATES_A_ROUTED_CNOT = 3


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
        self._errors = placer.errors(placed)
        gate_error, state_error = self._remember(f"noise {placed.name}", lambda: self._errors)
        noise = GateNoise(
            min(1.0, _GATES_A_ROUTED_CNOT * gate_error) if wish.precision else 1.0,
            state_error,
            0.3 if wish.trained else 1.0,
            wish.precision or 1e-3,
        )
        nearest = int(few_determinants(ansatz, nearest_determinant(angles))[0][0])
        self._parts = parts_of(hamiltonian.paulis, placed.register, ansatz, nearest, noise)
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
        bill = self._counter.bill(order)
        details: dict[str, Any] = {
            "register": "compact" if self._placed.compact else "full",
            "qubits": list(self._placed.patch.qubits),
            "two_qubit_gates": bill.two_qubit_gates,
            "qpu_seconds": bill.seconds,
        }
        notes = rations.notes + (fit_notes(fit) if circuits > 1 else (UNTRAINED,))
        if circuits > 1:
            details |= fit_details(fit, circuits - 1)
        if self._wish.precision and fit.trusted and fit.uncertainty > 1.25 * self._wish.precision:
            notes += _shortfall(fit) if not rations.notes else ()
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

    def forecast(self) -> Forecast:
        if not self._placed.register.qubits:
            return Forecast(Bill(), 0, 0, 0.0, 0.0)
        rations = self._rationer().rations(self._counter.dispatcher.room)
        circuits, shots = len(rations.blocks), rations.blocks * rations.size
        outlook = self._outlook(shots)
        bill = self._counter.bill(self._order(rations))
        return Forecast(
            bill._replace(strings=circuits * self._parts.strings),
            circuits,
            int(shots[1:].sum()),
            outlook.uncertainty(shots, rations.calibration * rations.size),
            0.0 if circuits > 1 else self._untrained_bias(shots),
            rations.notes + outlook.notes,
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

    def _members(self) -> list[list[int]]:
        """The bases that each distinct circuit reads: all the qubit-wise ones, then each other."""
        readouts = list(enumerate(self._parts.readouts))
        shared = [number for number, readout in readouts if readout.change is None]
        return [shared, *([number] for number, readout in readouts if readout.change is not None)]

    def _settings_for(self, circuits: int) -> list[Settings]:
        if circuits not in self._settings:
            found = self._settings[circuits] = []
            for members in self._members():
                own = [self._parts.readouts[number] for number in members]
                x, z = np.array([(readout.x, readout.z) for readout in own]).repeat(circuits, 0).T
                angles = np.tile(self._angles[:circuits], (len(own), 1))
                found.append(Settings(self._placed, angles, x, z, own[0].change))
            if self._counter.techniques.readout:
                found.append(Settings.calibrating(self._placed))
        return self._settings[circuits]

    def _order(self, rations: Rations) -> Order:
        blocks = [rations.blocks[:, members].T.ravel() for members in self._members()]
        blocks += [np.array([rations.calibration])] * self._counter.techniques.readout
        return Order(self._settings_for(len(rations.blocks)), blocks, rations.size, mixed=True)

    def _estimate(
        self, counts: list[sparse.csr_array], shots: np.ndarray, corrected: bool = True
    ) -> _Estimate:
        """From the first len(shots) circuits' counts, as if each setting had had those `shots`."""
        parts, patch, circuits = self._parts, self._placed.patch.qubits, len(shots)
        contrast, scatter = np.ones(len(patch)), np.zeros(len(patch))
        if corrected and self._counter.techniques.readout:
            contrast, scatter = contrasts(counts[-1], patch)
        tallies, sources = {}, {}
        for members, own, settings in zip(
            self._members(), counts, self._settings_for(1), strict=False
        ):
            source = (
                list(range(len(patch)))
                if settings.change is None
                else measured_qubits(settings.circuit)
            )
            for first, basis in zip(
                range(0, own.shape[0], own.shape[0] // len(members)), members, strict=True
            ):
                tallies[basis] = Tally(
                    parts.readouts[basis], own[first : first + circuits], contrast[source]
                )
                sources[basis] = source
        ordered = [tallies[basis] for basis in range(len(tallies))]

        def terms(tally: Tally, weights: np.ndarray) -> np.ndarray:
            readout = tally.readout
            return readout.plain if circuits == 1 else weights[readout.parts] @ readout.weights

        def variances(weights: np.ndarray) -> np.ndarray:
            each = np.column_stack([t.shot_variances(terms(t, weights)) for t in ordered])
            return each * (1 + 1 / np.maximum(shots - 1, 1))

        if circuits == 1:
            energy = parts.identity + sum(float(t.means[0] @ t.readout.plain) for t in ordered)
            variance = float((variances(one := np.ones(1)) / shots).sum())
            fit = Fit(energy, variance, 0.0, 0.0, 1.0, one, one)
        else:
            values = np.zeros((circuits, len(parts.diagonal)))
            for tally in ordered:
                values[:, tally.readout.parts] += tally.means @ tally.readout.weights.T
            fit = fitted(
                values, parts.diagonal, self._exact, lambda w: (variances(w) / shots).sum(1)
            )
            fit = replace(fit, energy=fit.energy + parts.constant)
        slopes = np.zeros(len(patch))  # of the energy against each qubit's log(contrast)
        for basis, tally in tallies.items():
            bits = tally.readout.masks[:, None] >> np.arange(len(patch)) & 1
            slopes[sources[basis]] += (
                fit.influences @ tally.means * terms(tally, fit.weights)
            ) @ bits
        return _Estimate(fit, np.sqrt(variances(fit.weights)), float(slopes**2 @ scatter) ** 0.5)

    def _rehearsed(self, shots: np.ndarray) -> _Estimate:
        """The estimate from the outcomes that the device's calibration expects."""
        counter, qubits = self._counter, self._placed.patch.qubits
        expected = [
            each.folded(
                sparse.coo_array(
                    counter.fake.probabilities(each.circuit, qubits, each.values(counter.ways))
                )
            )
            for each in self._settings_for(len(shots))
        ]
        return self._estimate(expected, shots)

    def _outlook(self, shots: np.ndarray) -> Outlook:
        """What would come of those shots (circuits × bases)."""
        if self._placed.register.qubits <= _REHEARSED_QUBITS:
            fit, deviations, calibration = self._rehearsed(shots)
            influences = np.abs(fit.influences)
            return Outlook(
                deviations, influences, calibration, fit.bias_variance**0.5, fit_notes(fit)
            )
        signal, circuits = max(1 - self._errors[1], 1e-3), len(shots)
        sizes = np.array([np.linalg.norm(readout.plain) for readout in self._parts.readouts])
        sizes[0] *= (1 - signal**2) ** 0.5
        if circuits == 1:
            return Outlook(sizes[None], np.ones(1), 0.2 * sizes[0], 0.0, ())
        influences = np.append(1.0, np.full(circuits - 1, 1.5 / (circuits - 1)))
        bias, notes = rough_residue(self._subject, signal)
        return Outlook(np.tile(sizes / signal, (circuits, 1)), influences, 0.0, bias, notes)

    def _untrained_bias(self, shots: np.ndarray) -> float:
        """Judged by the nearest determinant, whose exact energy is known."""
        if self._placed.register.qubits > _REHEARSED_QUBITS:
            return rough_bias(self._subject, 1 - self._errors[1])
        hamiltonian, ansatz, angles, _ = self._subject
        own, start = self._angles, nearest_determinant(angles)
        self._angles, self._settings = start[None], {}
        noisy = self._rehearsed(shots).fit.energy
        self._angles, self._settings = own, {}
        return abs(noisy - training_energy(hamiltonian.paulis, ansatz, start))


def _shortfall(fit: Fit) -> tuple[str, ...]:
    cause = (
        "the training circuits reveal a bias that more shots would not remove"
        if 2 * fit.bias_variance > fit.uncertainty**2
        else "the device is noisier than its calibration says"
    )
    return (f"The error bar is larger than the precision that was asked for, because {cause}.",)
