"""exp(θτ) as exact, compact gates.

A qubit single takes 2 two-qubit gates and a qubit double 13, the counts of Yordanov, Arvidsson-
Shukur and Barnes, and two coupled doubles take 9, that of Ramôa et al.
The fermionic forms add two for each qubit of the Jordan–Wigner string. The only
parametrised gate is `ry`: Aer runs controlled rotations at angle 0 when a pub binds them.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from qrse.operators.excitations import Excitation, qubits_of


def string_qubits(excitation: Excitation) -> list[int]:
    return qubits_of(excitation.masks[2])


def two_qubit_gates(excitation: Excitation) -> int:
    core = 2 if len(excitation.source) == 1 else 13 if excitation.coupled is None else 9
    return core + 2 * excitation.masks[2].bit_count()


@lru_cache(maxsize=4096)
def two_qubit_pairs(excitation: Excitation) -> tuple[tuple[int, int], ...]:
    """The qubits of each two-qubit gate, in order."""
    circuit = QuantumCircuit(1 + max(excitation.source + excitation.target))
    append_excitation(circuit, excitation, 0.0)
    places = ([circuit.find_bit(qubit).index for qubit in item.qubits] for item in circuit)
    return tuple((place[0], place[1]) for place in places if len(place) == 2)


class ExcitationGate(Gate):
    """exp(angle · τ) as one instruction on all qubits, so that equal steps are quick to find."""

    def __init__(self, excitation: Excitation, qubits: int, angle: Any) -> None:
        super().__init__("excitation", qubits, [angle])
        self.excitation = excitation

    def _define(self) -> None:
        circuit = QuantumCircuit(self.num_qubits)
        append_excitation(circuit, self.excitation, self.params[0])
        self.definition = circuit


def append_excitation(circuit: QuantumCircuit, excitation: Excitation, angle: Any) -> None:
    """Append exp(angle · τ); `angle` is a number or a parameter."""
    # Z on one of the generator's qubits reverses the rotation, so a CZ from the string's parity
    # before and after it supplies the fermionic sign.
    string = string_qubits(excitation)
    ladder = list(pairwise(string))
    for control, target in ladder:
        circuit.cx(control, target)
    if string:
        partner = min(excitation.source + excitation.target, key=lambda q: abs(q - string[-1]))
        circuit.cz(string[-1], partner)
    if excitation.coupled is not None:
        source, target, _, second, _ = excitation.masks
        roles = (source & second, source & ~second, target & second, target & ~second)
        _coupled(circuit, angle, *(role.bit_length() - 1 for role in roles))
    else:
        rotation = append_givens if len(excitation.source) == 1 else _double
        rotation(circuit, angle, *excitation.source, *excitation.target)
    if string:
        circuit.cz(string[-1], partner)
    for control, target in reversed(ladder):
        circuit.cx(control, target)


def append_givens(circuit: QuantumCircuit, angle: Any, *qubits: int) -> None:
    """The qubit single i → a."""
    i, a = qubits
    circuit.h(a)
    circuit.cx(a, i)
    circuit.ry(-angle, [i, a])
    circuit.cx(a, i)
    circuit.h(a)


def _double(circuit: QuantumCircuit, angle: Any, *qubits: int) -> None:
    i, j, a, b = qubits
    # In this frame the two patterns differ on qubit i alone, and have j = 0, a = 1, b = 0.
    circuit.cx(i, j)
    circuit.cx(a, b)
    circuit.cx(i, a)
    # A rotation of i under those three controls: eight steps along a Gray code.
    forward, backward = -angle / 4, angle / 4
    for step, control in zip(
        (forward,) * 4 + (backward,) * 4, (j, b, j, a, j, b, j, None), strict=True
    ):
        circuit.ry(step, i)
        if control is not None:
            circuit.cz(control, i)
    # The code's last CZ(a, i) and the frame's CX(i, a) make one gate.
    circuit.cy(i, a)
    circuit.sdg(i)
    circuit.cx(a, b)
    circuit.cx(i, j)


def _coupled(circuit: QuantumCircuit, angle: Any, *qubits: int) -> None:
    """The moves i j → a b and i a → j b."""
    i, j, a, b = qubits
    # In this frame both moves empty qubit i, and act just where a = b = 1.
    circuit.cx(j, a)
    circuit.cx(i, j)
    circuit.cx(i, b)
    for step, control in zip((-angle / 2, angle / 2) * 2, (a, b, a, None), strict=True):
        circuit.ry(step, i)
        if control is not None:
            circuit.cz(control, i)
    circuit.cy(i, b)
    circuit.sdg(i)
    circuit.cx(i, j)
    circuit.cx(j, a)
