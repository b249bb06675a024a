"""What goes to a backend and what comes back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from scipy import sparse

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.register import Register
from qrse.operators.excitations import Excitation
from qrse.operators.paulis import Paulis


@dataclass(frozen=True, eq=False)
class Probe:
    """Pauli strings to evaluate on the ansatz, once for each row of `angles`."""

    paulis: Paulis
    angles: np.ndarray
    appended: Excitation | None = None
    """One more excitation after the ansatz; its angle is the last column."""
    matrix: sparse.csr_array | None = None
    """If given, the strings are measured one by one, and each row of this makes an output."""
    width: int = 1
    """This many outputs in a row belong together, and their covariance is wanted."""
    emphasis: np.ndarray | None = None
    """Combinations of an item's outputs (any number × width) whose variance the shots go by."""

    @property
    def strings(self) -> int:
        return len(self.paulis) * len(self.angles)

    def zeros(self) -> "Values":
        """A reading of 0 for each output."""
        outputs = len(self.angles) * (1 if self.matrix is None else self.matrix.shape[0])
        return Values(np.zeros((outputs // self.width, self.width)))

    def shape(self, ansatz: Ansatz) -> Ansatz:
        """The ansatz with what this probe appends."""
        return ansatz if self.appended is None else ansatz.plus(self.appended)

    def projected(self, register: Register) -> "Probe":
        """The probe that gives the same outputs on that register."""
        if self.matrix is None:
            return replace(self, paulis=register.projected(self.paulis))
        strings, merging = register.projection(self.paulis)
        return replace(self, paulis=strings, matrix=sparse.csr_array(self.matrix @ merging))


def circuits_of(ansatz: Ansatz, probes: list[Probe], compact: bool) -> list[QuantumCircuit]:
    """Each probe's circuit, with free angles. Probes with the same circuit get the same object."""
    appended: list[Excitation | None] = list(dict.fromkeys(probe.appended for probe in probes))
    circuits = dict(zip(appended, ansatz.extensions(appended, compact), strict=True))
    return [circuits[probe.appended] for probe in probes]


class Values(NamedTuple):
    """Items × width, and items × width × width for their covariance, which is None when exact."""

    mean: np.ndarray
    covariance: np.ndarray | None = None

    def transformed(self, matrix: np.ndarray) -> "Values":
        """Each item times one matrix, or times its own."""
        mean = (matrix @ self.mean[:, :, None])[:, :, 0]
        if self.covariance is None:
            return Values(mean)
        return Values(mean, matrix @ self.covariance @ matrix.swapaxes(-1, -2))

    def take(self, items: np.ndarray) -> "Values":
        return Values(self.mean[items], None if self.covariance is None else self.covariance[items])

    def variances(self) -> np.ndarray:
        if self.covariance is None:
            return np.zeros_like(self.mean)
        return np.maximum(self.covariance.diagonal(axis1=1, axis2=2), 0.0)


def independent(mean: np.ndarray, variances: np.ndarray) -> Values:
    """Values that were measured apart from each other."""
    if not variances.any():
        return Values(mean)
    return Values(mean, variances[:, :, None] * np.eye(mean.shape[1]))


def joined(parts: Sequence[Values]) -> Values:
    """The parts' items, one after another."""
    mean = np.concatenate([part.mean for part in parts])
    if all(part.covariance is None for part in parts):
        return Values(mean)
    blocks = [
        np.zeros((*part.mean.shape, mean.shape[1])) if part.covariance is None else part.covariance
        for part in parts
    ]
    return Values(mean, np.concatenate(blocks))


def pooled(first: Values, first_effort: int, second: Values, second_effort: int) -> Values:
    """Two measurements of the same items, each weighted by its shots."""
    share = first_effort / (first_effort + second_effort)
    mean = share * first.mean + (1 - share) * second.mean
    if first.covariance is None or second.covariance is None:
        return Values(mean, second.covariance if first.covariance is None else first.covariance)
    return Values(mean, share**2 * first.covariance + (1 - share) ** 2 * second.covariance)


def recombined(probe: Probe, means: np.ndarray, variances: np.ndarray) -> Values:
    """A probe's outputs from an Estimator's, which are uncorrelated as far as it tells."""
    if probe.matrix is None:
        return independent(means[:, None], variances[:, None])
    mean = (probe.matrix @ means).reshape(-1, probe.width)
    if not variances.any():
        return Values(mean)
    rows = [probe.matrix[k :: probe.width] for k in range(probe.width)]
    blocks = [[first.multiply(second) @ variances for second in rows] for first in rows]
    return Values(mean, np.transpose(blocks, (2, 0, 1)))
