"""The shape of an ansatz: a determinant and the excitations applied to it, first to last."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from qrse.chemistry.integrals import Occupation
from qrse.circuits.gates import ExcitationGate, append_excitation, two_qubit_gates, two_qubit_pairs
from qrse.circuits.tailoring import GateSchedule, schedule_of, stacked, tailored_circuit
from qrse.operators.excitations import Excitation, Generators, mask, qubits_of


@dataclass(frozen=True, eq=False)
class Ansatz:
    orbitals: int
    reference: Occupation
    operators: tuple[Excitation, ...] = ()
    tailored: bool = False
    """Whether its gates use what is known of the state, instead of being right on any state."""
    prepared: int = 0
    """So many of the first operators only prepare the start. Their gates are always tailored."""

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
    def reference_mask(self) -> int:
        """The reference determinant's occupied qubits."""
        return mask(self.reference[0]) | mask(self.reference[1]) << self.orbitals

    @cached_property
    def _schedule(self) -> GateSchedule:
        """Of the first operators, as far as their gates are tailored."""
        count = len(self) if self.tailored else self.prepared
        return schedule_of(2 * self.orbitals, self.reference_mask, self.operators[:count])

    @property
    def _general(self) -> tuple[Excitation, ...]:
        return self.operators[len(self._schedule.steps) :]

    @property
    def two_qubit_gates(self) -> int:
        """In `circuit()`, before routing. Each is one CNOT between one-qubit gates."""
        return self._schedule.two_qubit_gates + sum(map(two_qubit_gates, self._general))

    @property
    def two_qubit_depth(self) -> int:
        """The layers of two-qubit gates in `circuit()`, before routing."""
        pairs = chain(self._schedule.pending, *map(two_qubit_pairs, self._general))
        return max(stacked(self._schedule.layers, pairs))

    def circuit(self, angles: np.ndarray | None = None) -> QuantumCircuit:
        """A new circuit: bound to `angles`, or with one parameter for each operator, in order."""
        values = list(ParameterVector("theta", len(self))) if angles is None else angles.tolist()
        count = len(self._schedule.steps)
        circuit = tailored_circuit(self._schedule, self.reference_mask, values[:count])
        for excitation, angle in zip(self._general, values[count:], strict=True):
            append_excitation(circuit, excitation, angle)
        return circuit

    def extensions(self, last: Sequence[Excitation | None], compact: bool) -> list[QuantumCircuit]:
        """The circuit in general gates with free angles, followed by each of `last` in turn.

        A `compact` circuit has one `ExcitationGate` an operator instead of elementary gates.
        """
        *angles, extra = ParameterVector("theta", len(self) + 1)
        shared, circuits = QuantumCircuit(2 * self.orbitals, name="ansatz"), []
        for qubit in qubits_of(self.reference_mask):
            shared.x(qubit)
        for operator, angle in zip(self.operators, angles, strict=True):
            _append(shared, operator, angle, compact)
        for excitation in last:
            circuits.append(shared.copy())
            if excitation is not None:
                _append(circuits[-1], excitation, extra, compact)
        return circuits


def _append(circuit: QuantumCircuit, excitation: Excitation, angle: Any, compact: bool) -> None:
    if compact:
        circuit.append(ExcitationGate(excitation, circuit.num_qubits, angle), circuit.qubits)
    else:
        append_excitation(circuit, excitation, angle)
