"""Energies, gradients and landscapes at a point, measured and billed."""

from dataclasses import replace

import numpy as np

from qrse.measurement.landscapes import FROM_SHIFTS
from qrse.measurement.ledger import OPTIMIZATION, Meter
from qrse.measurement.probes import Values, independent
from qrse.measurement.questions import Energies, Gradient, shifted
from qrse.optimizers.point import Point


def energy_at(meter: Meter, point: Point, angles: np.ndarray) -> float:
    question = Energies(point.hamiltonian, point.ansatz, angles[None])
    return float(meter.ask(question, OPTIMIZATION).mean.item())


def gradient_at(
    meter: Meter, point: Point, angles: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    if not len(positions):
        return np.empty(0)
    question = Gradient(point.hamiltonian, point.ansatz, angles, positions)
    return meter.ask(question, OPTIMIZATION).mean[:, 0]


def measure_energy(
    meter: Meter, point: Point, phase: str = OPTIMIZATION, effort: int | None = None
) -> Point:
    """The point with an energy of its own, from shots that no choice has been made on."""
    values = meter.ask(Energies(point.hamiltonian, point.ansatz, point.angles[None]), phase, effort)
    return replace(point, energy=float(values.mean[0, 0]), variance=float(values.variances()[0, 0]))


def landscape_at(meter: Meter, point: Point, position: int) -> Values:
    """The energy against a change of one angle. Without noise, the point's own energy serves."""
    rows = shifted(point.angles, np.array([position]))
    if meter.noisy:
        rows = np.vstack((rows, point.angles))
    values = meter.ask(Energies(point.hamiltonian, point.ansatz, rows), OPTIMIZATION)
    energies = np.append(values.mean, point.energy)[:5]
    variances = np.append(values.variances(), 0.0)[:5]
    return independent(energies[None] - point.energy, variances[None]).transformed(FROM_SHIFTS)
