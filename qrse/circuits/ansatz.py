"""The shape of an ansatz: a determinant and the excitations applied to it, first to last."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qrse.chemistry.integrals import Occupation
from qrse.circuits.gates import append_excitation, two_qubit_gates
from qrse.operators.excitations import Excitation, Generators


@dataclass(frozen=True, eq=False)
class Ansatz:
    orbitals: int
    reference: Occupation
    operators: tuple[Excitation, ...] = ()

    def __len__(self) -> int:
        return len(self.operators)

    def plus(self, excitation: Excitation) -> "Ansatz":
        return replace(self, operators=(*self.operators, excitation))

    def without(self, position: int) -> "Ansatz":
        return replace(self, operators=self.operators[:position] + self.operators[position + 1 :])

    @cached_property
    def generators(self) -> Generators:
        return Generators.of(self.operators)

    @property
    def two_qubit_gates(self) -> int:
        """Before routing."""
        return sum(map(two_qubit_gates, self.operators))

    def circuit(self, angles: np.ndarray | None = None) -> QuantumCircuit:
        """A new circuit: bound to `angles`, or with one parameter for each operator, in order."""
        circuit = QuantumCircuit(2 * self.orbitals, name="ansatz")
        for spin, occupied in enumerate(self.reference):
            for orbital in occupied:
                circuit.x(orbital + spin * self.orbitals)
        values = ParameterVector("theta", len(self)) if angles is None else angles.tolist()
        for excitation, angle in zip(self.operators, values, strict=True):
            append_excitation(circuit, excitation, angle)
        return circuit
