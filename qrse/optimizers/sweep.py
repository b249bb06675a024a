"""A gradient-free optimiser: each angle in turn goes to its landscape's minimum.

This is ExcitationSolve, by Jäger, Kaldenbach, Haas and Schultheis.
"""

from dataclasses import replace

from qrse.measurement import landscapes
from qrse.measurement.ledger import Meter
from qrse.optimizers.evaluations import landscape_at
from qrse.optimizers.point import Point
from qrse.optimizers.sparing_sweep import settle_sparingly, sparing_sweep

_SWEEPS = 100
_NOISY_SWEEPS = 3
_SIGMAS = 3.0


def settle(meter: Meter, point: Point, position: int) -> tuple[Point, float]:
    """Move one angle to its minimum, unless noise could explain the gain. Also its curvature."""
    if meter.planned:
        return settle_sparingly(meter, point, position)
    landscape, covariance = landscape_at(meter, point, position)
    if covariance is None:
        change, _ = landscapes.minima(landscape)
    else:
        change, _ = landscapes.cautious_minima(landscape, covariance, _SIGMAS)
    angles = point.angles.copy()
    angles[position] += change[0]
    energy = point.energy + landscapes.changes(landscape, change[None]).item()
    curvature = landscapes.derivatives(landscape, change[None])[1].item()
    return replace(point, angles=angles, energy=energy), curvature


def sweep(meter: Meter, point: Point, negligible: float, skip_idle: bool) -> Point:
    """Sweep until one pass gains no more than `negligible`."""
    if meter.planned:
        return sparing_sweep(meter, point, negligible)
    positions = list(range(len(point.angles)))
    for _ in range(_NOISY_SWEEPS if meter.noisy else _SWEEPS):
        gains = []
        for position in positions:
            before = point.energy
            point, _ = settle(meter, point, position)
            gains.append(before - point.energy)
        if sum(gains) <= negligible:
            break
        if skip_idle:
            idle = negligible / len(point.angles)
            positions = [p for p, gain in zip(positions, gains, strict=True) if gain > idle]
    return point
