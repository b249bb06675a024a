"""A measurement plan: the bases to measure in, and how their outcomes add up to the outputs."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit
from scipy import sparse

from qrse.circuits.cliffords import CX, GATE_NAMES, diagonalized
from qrse.operators.paulis import Paulis, distinct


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

    def circuit(self) -> QuantumCircuit:
        """The basis change, to follow the ansatz."""
        circuit = QuantumCircuit(self.strings.qubits)
        for kind, qubit, target in self._turned[0].tolist():
            getattr(circuit, GATE_NAMES[kind])(*((qubit, target) if kind == CX else (qubit,)))
        return circuit


@dataclass(frozen=True, eq=False)
class MeasurementPlan:
    """Outputs = `constants` + `weights` @ the averages of `members`, each in its own basis."""

    members: Paulis
    """The strings of one basis after another. A string may be in several."""
    start: np.ndarray
    """For each basis, its stretch of `members`."""
    weights: sparse.csc_array
    constants: np.ndarray
    deviations: np.ndarray
    """For each basis, the standard deviation that is forecast for one shot."""
    missing_weight: float = 0.0
    """Of the CISD state that made the forecast."""

    @staticmethod
    def of_constants(qubits: int, constants: np.ndarray) -> "MeasurementPlan":
        """For outputs that need no measuring."""
        none, weights = np.empty(0, dtype=np.int64), sparse.csc_array((len(constants), 0))
        members = Paulis(qubits, none, none, np.empty(0))
        return MeasurementPlan(
            members, np.zeros(1, dtype=np.int64), weights, constants, np.empty(0)
        )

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
    def by_basis(self) -> "MeasurementPlan":
        """The plan whose outputs are the bases' shares of this one's only output."""
        places = self.owners, np.arange(len(self.members))
        weights = sparse.csc_array((self.weights.toarray()[0], places))
        return replace(self, weights=weights, constants=np.zeros(len(self)))

    @cached_property
    def bases(self) -> tuple[Basis, ...]:
        stretches = (slice(*edges) for edges in pairwise(self.start.tolist()))
        return tuple(Basis(self.members.take(s), self.weights[:, s].tocsr()) for s in stretches)

    @cached_property
    def terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The weights by basis and then by output: each basis's stretch of them, and each one's
        output, member and value."""
        terms = self.weights.tocoo()
        order = np.lexsort((terms.row, self.owners[terms.col]))
        members = terms.col[order]
        start = np.searchsorted(self.owners[members], np.arange(len(self) + 1))
        return start, terms.row[order].astype(np.int64), members, terms.data[order]
