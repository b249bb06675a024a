"""The sweep for planned shots: only the angles that may move, and no finer than is worth while.

An angle's own landscape takes five states. But the landscapes of all the ansatz's generators,
appended once more, come from one state, and differ from their own only through the rotations in
between. So they tell which angles to look at. They never move one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qrse.measurement import landscapes
from qrse.measurement.ledger import OPTIMIZATION, Meter
from qrse.measurement.probes import Values, independent, joined, pooled
from qrse.measurement.questions import Energies, shifted
from qrse.measurement.screenings import OneCircuit
from qrse.operators.excitations import Generators
from qrse.optimizers.point import Point

_PASSES = 8
_RESOLUTION = 0.1
"""Noise may cost an angle this share of the newest operator's gain, or of its own."""
_WORTH = 0.2
"""An angle is looked at if its hint promises this share of that gain."""
_AGAIN = 0.5
"""A pass that brings this share of it is followed by another."""
_NEGLIGIBLE = 0.01
"""The share of it that the loop calls negligible."""
_SIGMAS = 2.0
_TWISTED = 0.5
"""Σ sin² θ of the later rotations on an operator's qubits, beyond which its hint is no guide."""
_NEAR_EFFORT = 4
"""The slope rests on the two small shifts, so they get this many times the others' shots."""
_LEAST_CURVATURE = 0.1


def sparing_sweep(meter: Meter, point: Point, negligible: float) -> Point:
    gain = negligible / _NEGLIGIBLE
    positions = np.flatnonzero(_twists(point) > _TWISTED).tolist()
    for _ in range(_PASSES if len(point.angles) > 1 else 0):
        start = point.energy
        for position in sorted({*positions, *_hinted(meter, point, gain)}):
            point, _ = settle_sparingly(meter, point, position, gain)
        if start - point.energy < _AGAIN * gain:
            break
    return point


def settle_sparingly(
    meter: Meter, point: Point, position: int, gain: float = 0.0
) -> tuple[Point, float]:
    """Move one angle to its minimum, unless noise could explain the gain. Also its curvature."""
    rows = np.vstack((shifted(point.angles, np.array([position])), point.angles))

    def landscape(effort: int) -> Values:
        energies = joined(
            [
                meter.ask(Energies(point.hamiltonian, point.ansatz, part), OPTIMIZATION, each)
                for part, each in ((rows[:2], effort), (rows[2:], -(-effort // _NEAR_EFFORT)))
            ]
        )
        values = independent(energies.mean.T - point.energy, energies.variances().T)
        return values.transformed(landscapes.FROM_SHIFTS)

    values = _resolved(meter, landscape, gain)
    change, _ = _sure(values, _SIGMAS)
    angles = point.angles.copy()
    angles[position] += change[0]
    energy = point.energy + landscapes.changes(values.mean, change[None]).item()
    curvature = landscapes.derivatives(values.mean, change[None])[1].item()
    return replace(point, angles=angles, energy=energy), curvature


def _twists(point: Point) -> np.ndarray:
    masks = point.ansatz.generators.masks
    qubits = masks[:, 0] | masks[:, 1]
    return np.triu(qubits[:, None] & qubits != 0, 1) @ np.sin(point.angles) ** 2


def _hinted(meter: Meter, point: Point, gain: float) -> list[int]:
    """The last position of each generator that would gain something if it were appended again."""
    last = {operator: position for position, operator in enumerate(point.ansatz.operators)}
    question = OneCircuit(point.hamiltonian, point.ansatz, point.angles, Generators.of(last))
    values = _resolved(meter, lambda effort: meter.ask(question, OPTIMIZATION, effort), gain)
    promising = (_sure(values, _SIGMAS)[1] > 0) & (_sure(values, 0.0)[1] > _WORTH * gain)
    return [position for position, yes in zip(last.values(), promising, strict=True) if yes]


def _sure(values: Values, sigmas: float) -> tuple[np.ndarray, np.ndarray]:
    if values.covariance is None:
        return landscapes.minima(values.mean)
    return landscapes.cautious_minima(values.mean, values.covariance, sigmas)


def _resolved(meter: Meter, measure: Callable[[int], Values], gain: float) -> Values:
    """Landscapes, with more shots until an error of one σ in a slope costs little: σ² / 2E″."""
    values, total = measure(1), 1
    while total < meter.most_effort:
        errors = values.transformed(landscapes.SLOPE[None]).variances()[:, 0]
        angles, gains = _sure(values, _SIGMAS)
        curvatures = landscapes.derivatives(values.mean, angles[:, None])[1][:, 0]
        losses = errors / (2 * np.maximum(curvatures, _LEAST_CURVATURE))
        allowed = _RESOLUTION * max(gain, gains.max(), landscapes.FLAT)
        wanted = total * np.median(losses) / allowed
        if wanted <= 1.25 * total:
            break
        effort = int(min(np.ceil(wanted), 8 * total, meter.most_effort)) - total
        values, total = pooled(values, total, measure(effort), effort), total + effort
    return values
