"""A measurement plan: the bases to measure in, and how their outcomes add up to the outputs."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from qrse.measurement.cliffords import CX, GATE_NAMES, diagonalized
from qrse.operators.bits import sign, vectorised
from qrse.operators.paulis import Paulis, distinct

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class Basis:
    """Commuting strings that one circuit reads. Each row of `weights` is an output's share."""

    strings: Paulis
    weights: sparse.csr_array

    @cached_property
    def _turned(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return diagonalized(self.strings.x, self.strings.z)

    @cached_property
    def observable(self) -> Paulis:
        """Where it serves one output only: its share of that, before the basis change."""
        strings = self.strings
        return Paulis(strings.qubits, strings.x, strings.z, self.weights.sum(axis=0))

    @cached_property
    def parities(self) -> Paulis:
        """Each string after the basis change: a string of Zs with a sign."""
        _, z, signs = self._turned
        return Paulis(self.strings.qubits, np.zeros_like(z), z, signs)

    @cached_property
    def diagonal(self) -> Paulis:
        """`observable` after the basis change."""
        parities = self.parities
        coefficients = parities.coefficients * self.observable.coefficients
        return Paulis(parities.qubits, parities.x, parities.z, coefficients)

    @property
    def two_qubit_gates(self) -> int:
        return int(np.count_nonzero(self._turned[0][:, 0] == CX))

    @property
    def qubit_wise(self) -> bool:
        return not self.two_qubit_gates

    def circuit(self) -> "QuantumCircuit":
        """The basis change, to follow the ansatz."""
        from qiskit import QuantumCircuit

        circuit = QuantumCircuit(self.strings.qubits)
        for kind, qubit, target in self._turned[0].tolist():
            getattr(circuit, GATE_NAMES[kind])(*((qubit, target) if kind == CX else (qubit,)))
        return circuit

    def moments(self, outcomes: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
        """The mean of `observable` over counted bit strings, and the variance of one shot."""
        mean, covariance = self.tally(outcomes, counts, 1)
        return float(mean[0, 0]), float(covariance[0, 0, 0] * np.sum(counts))

    def tally(
        self, outcomes: np.ndarray, counts: np.ndarray, width: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The outputs' shares (items × width), and their covariance (items × width × width)."""
        terms, (_, z, signs) = self.weights.tocoo(), self._turned
        items = self.weights.shape[0] // width
        mean, covariance = np.zeros((items, width)), np.zeros((items, width, width))
        outcomes, counts, output = (np.asarray(a, np.int64) for a in (outcomes, counts, terms.row))
        weights = terms.data * signs[terms.col]
        add_outcomes(outcomes, counts, output, z[terms.col], weights, mean, covariance)
        return mean, covariance


@dataclass(frozen=True, eq=False)
class Plan:
    """Outputs = `constants` + `weights` @ the averages of `members`, each in its own basis."""

    members: Paulis
    """The strings of one basis after another. A string may be in several."""
    start: np.ndarray
    """For each basis, its stretch of `members`."""
    weights: sparse.csc_array
    constants: np.ndarray
    deviations: np.ndarray
    """For each basis, the standard deviation that is forecast for one shot."""
    doubt: float = 0.0
    """That of the stand-in which made the forecast."""

    @staticmethod
    def of_constants(qubits: int, constants: np.ndarray) -> "Plan":
        """For outputs that need no measuring."""
        none, weights = np.empty(0, dtype=np.int64), sparse.csc_array((len(constants), 0))
        members = Paulis(qubits, none, none, np.empty(0))
        return Plan(members, np.zeros(1, dtype=np.int64), weights, constants, np.empty(0))

    def __len__(self) -> int:
        return len(self.deviations)

    @property
    def constant(self) -> float:
        return float(self.constants[0])

    @property
    def variance(self) -> float:
        """The forecast of variance × shots, when the shots go by the deviations."""
        return float(self.deviations.sum() ** 2)

    @cached_property
    def strings(self) -> int:
        """The number of distinct ones."""
        return len(distinct(self.members.x, self.members.z)[0])

    @cached_property
    def owners(self) -> np.ndarray:
        """Each member's basis."""
        return np.repeat(np.arange(len(self)), np.diff(self.start))

    @cached_property
    def by_basis(self) -> "Plan":
        """The plan whose outputs are the bases' shares of this one's only output."""
        places = self.owners, np.arange(len(self.members))
        weights = sparse.csc_array((self.weights.toarray()[0], places))
        return replace(self, weights=weights, constants=np.zeros(len(self)))

    @cached_property
    def bases(self) -> tuple[Basis, ...]:
        stretches = (slice(*edges) for edges in pairwise(self.start.tolist()))
        return tuple(Basis(self.members.take(s), self.weights[:, s].tocsr()) for s in stretches)


@vectorised
def add_outcomes(
    outcomes: np.ndarray,
    counts: np.ndarray,
    output: np.ndarray,
    z: np.ndarray,
    weights: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """Add one basis's sample means and their covariance, for terms weight · Z^z sorted by output.

    `mean` is items × width and `covariance` items × width × width; output = item · width + column.
    """
    width, shots, term = mean.shape[1], counts.sum(), 0
    values = np.empty((width, len(outcomes)))
    while term < len(output):
        item = output[term] // width
        values[:] = 0.0
        while term < len(output) and output[term] < (item + 1) * width:
            row, weight, mask = values[output[term] - item * width], weights[term], z[term]
            for k in range(len(outcomes)):
                row[k] += weight * sign(mask & outcomes[k])
            term += 1
        for column in range(width):
            total = 0.0
            for k in range(len(outcomes)):
                total += counts[k] * values[column, k]
            mean[item, column] += total / shots
            for k in range(len(outcomes)):
                values[column, k] -= total / shots
            for other in range(column + 1):
                total = 0.0
                for k in range(len(outcomes)):
                    total += counts[k] * values[column, k] * values[other, k]
                covariance[item, column, other] += total / shots / (shots - 1)
                covariance[item, other, column] = covariance[item, column, other]
