"""Orbital optimisation: density matrices are measured, and the rest is classical."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import minimize

from qrse.chemistry.integrals import Integrals, Kind, packed_positions
from qrse.chemistry.symmetry import orbital_labels, without_broken
from qrse.measurement.ledger import OPTIMIZATION, Meter
from qrse.measurement.questions import Densities
from qrse.operators.hamiltonian import Hamiltonian
from qrse.optimizers.point import Point


def symmetries_of(point: Point) -> np.ndarray:
    """The orbitals' labels under the Z2 symmetries that both H and the ansatz have."""
    flips = point.ansatz.generators.orbital_flips(point.ansatz.orbitals).tolist()
    return without_broken(orbital_labels(point.hamiltonian.integrals), flips)


class OrbitalRotations:
    """The orbitals near a point's, by one parameter for each pair of orbitals of like symmetry.

    No gradient leads out of a symmetry that both H and the ansatz have. Keeping to those stops
    rounding error from adding Pauli strings.
    """

    def __init__(self, integrals: Integrals, point: Point) -> None:
        size, labels = integrals.size, symmetries_of(point)
        self._labels = tuple(labels.tolist())
        self._pairs = np.nonzero(np.tril(labels[:, None] == labels, -1))
        self._integrals, self._start = integrals, point
        self._identity = np.eye(size)
        self.size = len(self._pairs[0])

    def _cayley(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(1 − K/2)⁻¹ and the rotation (1 − K/2)⁻¹ (1 + K/2), which has a simple derivative."""
        generator = np.zeros_like(self._identity)
        generator[self._pairs] = parameters
        inverse = np.linalg.inv(self._identity - (generator - generator.T) / 2)
        return inverse, 2 * inverse - self._identity

    def moved(self, parameters: np.ndarray, start: Point | None = None) -> Point:
        """The first point, or `start`, in other orbitals. Its energy is still the old one."""
        start = start or self._start
        if not parameters.any():
            return start
        rotation = self._cayley(parameters)[1]
        rotation = rotation if start.rotation is None else start.rotation @ rotation
        hamiltonian = Hamiltonian(self._integrals.rotated(rotation))
        return replace(start, rotation=rotation, hamiltonian=hamiltonian)

    def densities(self, meter: Meter, point: Point) -> Integrals:
        """Measured, and laid out like the integrals that they multiply."""
        question = Densities(point.hamiltonian, point.ansatz, point.angles, self._labels)
        packed = meter.ask(question, OPTIMIZATION).mean[:, 0]
        size, kind = self._integrals.size, self._integrals.kind
        return Integrals.unpack(size, packed / _copies(size, kind), kind)

    def gradient(
        self, parameters: np.ndarray, integrals: Integrals, densities: Integrals
    ) -> np.ndarray:
        """dE/d(parameters), shape (size,), given the integrals at those parameters."""
        fock = integrals.orbital_gradient(densities)
        inverse, rotation = self._cayley(parameters)
        slope = inverse.T @ rotation @ fock @ inverse.T
        return (slope - slope.T)[self._pairs]


@cache
def _copies(size: int, kind: Kind) -> np.ndarray:
    """How often each packed integral stands in the full arrays."""
    return np.bincount(np.concatenate([[0], *map(np.ravel, packed_positions(size, kind))]))


def relax_orbitals(meter: Meter, integrals: Integrals, point: Point) -> Point:
    """The best orbitals at fixed angles, from one measurement of the density matrices.

    Under noise a second measurement must bear out most of the gain, or the orbitals stay.
    """
    rotations = OrbitalRotations(integrals, point)
    if not rotations.size:
        return point
    present = point.hamiltonian.integrals

    def change(parameters: np.ndarray, densities: Integrals) -> tuple[float, np.ndarray]:
        new = rotations.moved(parameters).hamiltonian.integrals
        value = np.vdot(new.one - present.one, densities.one)
        value += np.vdot(new.two - present.two, densities.two)
        return float(value), rotations.gradient(parameters, new, densities)

    start, measured = np.zeros(rotations.size), rotations.densities(meter, point)
    found = minimize(change, start, (measured,), "BFGS", jac=True, options={"gtol": 1e-7})
    if meter.noisy and change(found.x, rotations.densities(meter, point))[0] > 0.6 * found.fun:
        return point
    return replace(rotations.moved(found.x), energy=point.energy + float(found.fun))
