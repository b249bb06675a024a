"""A result's circuit, observable, integrals and orbitals, for other programs."""

import io
import json
from collections.abc import Callable
from typing import NamedTuple

from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.quantum_info import SparsePauliOp

from qrse.circuits.network import compact_encoding
from qrse.circuits.placement import parameter_values
from qrse.errors import InputError, one_of
from qrse.operators.jordan_wigner import qubit_order
from qrse.results.orbital_files import fcidump_text, molden_text
from qrse.results.result import Result

REGISTERS = ("full", "compact")


class _Export(NamedTuple):
    circuit: QuantumCircuit
    observable: SparsePauliOp
    qubit_order: str


def _on(result: Result, register: str) -> _Export:
    if one_of("register", register, REGISTERS) == "full":
        order = qubit_order(result.problem.num_orbitals)
        return _Export(result.circuit(), result.hamiltonian(), order)
    point = result.state.point
    circuit, own = compact_encoding(point.ansatz)
    if not own.qubits:  # other programs take no circuit without a qubit
        energy = float(own.projected(point.hamiltonian.paulis).coefficients.sum())
        return _Export(QuantumCircuit(1), SparsePauliOp("I", energy), "compact; one determinant")
    values = parameter_values(circuit, point.angles[None])[0]
    width = point.hamiltonian.qubits
    flips = "; ".join(f"{qubit}: {_modes(mask, width)}" for qubit, mask in enumerate(own.vectors))
    order = (
        f"compact; all zeros is the determinant {_modes(own.origin, width)}, and each qubit at 1 "
        f"flips these orbitals' occupations; {flips}"
    )
    observable = own.projected(point.hamiltonian.paulis).operator()
    return _Export(circuit.assign_parameters(values), observable, order)


def _modes(mask: int, width: int) -> str:
    orbitals = width // 2
    return " ".join(f"{m % orbitals}{'ab'[m // orbitals]}" for m in range(width) if mask >> m & 1)


def _qasm(result: Result, register: str = "full") -> bytes:
    circuit, _, order = _on(result, register)
    version, rest = qasm3.dumps(circuit, disable_constants=True).split("\n", 1)
    return f"{version}\n// Qubit order: {order}\n{rest}".encode()


def _qpy(result: Result, register: str = "full") -> bytes:
    qpy.dump(_on(result, register).circuit, buffer := io.BytesIO())
    return buffer.getvalue()


def _observable(result: Result, register: str = "full") -> bytes:
    """The list that `SparsePauliOp.from_list` takes, one term a line."""
    pairs = _on(result, register).observable.to_list()
    terms = (json.dumps([label, weight.real]) for label, weight in pairs)
    return ("[\n" + ",\n".join(terms) + "\n]\n").encode()


def _of_orbitals(write: Callable[[Result], str]) -> Callable[..., bytes]:
    def export(result: Result, register: str = "full") -> bytes:
        if one_of("register", register, REGISTERS) != "full":
            raise InputError("integrals and orbitals have no register; drop --register")
        return write(result).encode()

    return export


EXPORTS: dict[str, Callable[..., bytes]] = {
    "qasm": _qasm,
    "qpy": _qpy,
    "observable": _observable,
    "fcidump": _of_orbitals(fcidump_text),
    "molden": _of_orbitals(molden_text),
}
SUFFIXES = {
    ".qasm": "qasm",
    ".qasm3": "qasm",
    ".qpy": "qpy",
    ".json": "observable",
    ".fcidump": "fcidump",
    ".molden": "molden",
}
