"""The paper's optimiser: SciPy's SLSQP, with four-shift gradients."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from qrse.measurement.ledger import Meter
from qrse.optimizers.evaluations import energy_at, gradient_at
from qrse.optimizers.orbitals import OrbitalRotations
from qrse.optimizers.point import Point

_OPTIONS = {"ftol": 1e-12, "maxiter": 1000}


def slsqp(
    meter: Meter, point: Point, positions: np.ndarray, rotations: OrbitalRotations | None = None
) -> Point:
    """Optimise the angles at `positions` and, if `rotations` is given, the orbitals with them."""
    count = len(positions)
    start = np.append(point.angles[positions], np.zeros(rotations.size if rotations else 0))
    known = {b"": point}

    def unpacked(x: np.ndarray) -> tuple[Point, np.ndarray]:
        if (key := x[count:].tobytes()) not in known and rotations is not None:
            known.clear()
            known[key] = rotations.moved(x[count:])
        angles = point.angles.copy()
        angles[positions] = x[:count]
        return known[key], angles

    def energy(x: np.ndarray) -> float:
        return energy_at(meter, *unpacked(x)) - point.energy

    def gradient(x: np.ndarray) -> np.ndarray:
        here, angles = unpacked(x)
        slopes = gradient_at(meter, here, angles, positions)
        if rotations is None or not rotations.size:
            return slopes
        densities = rotations.densities(meter, replace(here, angles=angles))
        return np.append(
            slopes, rotations.gradient(x[count:], here.hamiltonian.integrals, densities)
        )

    found = minimize(energy, start, jac=gradient, method="SLSQP", options=_OPTIONS)
    if not found.fun < 0:
        return point
    here, angles = unpacked(found.x)
    return replace(here, angles=angles, energy=point.energy + float(found.fun))
