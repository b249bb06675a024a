"""Any unitary circuit as a path: the steps that Aer is to take, with every parameter bound."""

from functools import cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Operation, Parameter, ParameterExpression
from qiskit.circuit.exceptions import CircuitError
from qiskit.circuit.library import PauliEvolutionGate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp
from qiskit.synthesis import LieTrotter
from qiskit_aer import AerSimulator

from qrse.circuits.gates import ExcitationGate
from qrse.errors import InputError

Step = tuple[Any, tuple[int, ...], tuple[Any, ...]]
"""A gate's name, an excitation or a complex matrix's bytes; its qubits; its bound parameters."""
Path = tuple[Step, ...]
Expansions = dict[tuple[int, tuple[int, ...]], tuple[Operation, list[Step]]]
"""The steps of gates that were met before, by the gate's identity and qubits."""

_MATRIX_QUBITS = 10
_NOT_UNITARY = "the circuit is not unitary; remove its measurements, resets and control flow"


@cache
def _native_gates() -> frozenset[str]:
    standard = get_standard_gate_name_mapping()
    names = AerSimulator(method="statevector").configuration().basis_gates
    return frozenset(name for name in names if hasattr(standard.get(name), "__array__"))


def paths(
    circuit: QuantumCircuit, values: np.ndarray, known: Expansions | None = None
) -> list[Path]:
    """The circuit's steps for each row of `values`, which follow `circuit.parameters`.

    They are bound here, because Aer runs some controlled rotations at angle 0 if it binds them.
    """
    known, qubits = {} if known is None else known, tuple(range(circuit.num_qubits))
    parameters, free = list(circuit.parameters), list[int]()
    steps = _steps(circuit, qubits, known, free)
    if steps is None:
        bound = (circuit.assign_parameters(row) for row in values)
        return [tuple(_steps(each, qubits, known, []) or ()) for each in bound]
    # A plain parameter becomes its column; that is much faster than binding an expression.
    columns = {parameter: column for column, parameter in enumerate(parameters)}
    recipes = [
        (k, [columns[p] if isinstance(p, Parameter) else p for p in steps[k][2]]) for k in free
    ]

    def value(recipe: Any, row: list[float]) -> float:
        if isinstance(recipe, int):
            return row[recipe]
        if isinstance(recipe, float):
            return recipe
        return float(recipe.bind_all({p: row[columns[p]] for p in recipe.parameters}))

    found = []
    for row in values.tolist():
        for k, recipe in recipes:
            steps[k] = (steps[k][0], steps[k][1], tuple([value(part, row) for part in recipe]))
        found.append(tuple(steps))
    return found


def _steps(
    circuit: QuantumCircuit, qubits: tuple[int, ...], known: Expansions, free: list[int]
) -> list[Step] | None:
    """Lists in `free` the steps that have parameters. None if the circuit must be bound first."""
    index, steps = dict(zip(circuit.qubits, qubits, strict=True)), list[Step]()
    for item in circuit.data:
        own = tuple([index[qubit] for qubit in item.qubits])
        if item.is_standard_gate() and item.name in _native_gates():
            gate = item.name
        elif isinstance(operation := item.operation, ExcitationGate):
            gate = operation.excitation
        elif item.name in ("barrier", "delay"):
            continue
        elif item.clbits or item.name == "reset" or item.is_control_flow():
            raise InputError(_NOT_UNITARY)
        elif any(_is_free(p) for p in getattr(operation, "params", ())):
            return None
        else:
            if (key := (id(operation), own)) not in known:
                known[key] = operation, _expanded(operation, own, known)
            steps += known[key][1]
            continue
        if any(map(_is_free, parameters := item.params)):
            free.append(len(steps))
        steps.append((gate, own, tuple([p if _is_free(p) else float(p) for p in parameters])))
    return steps


def _is_free(parameter: Any) -> bool:
    return isinstance(parameter, ParameterExpression) and bool(parameter.parameters)


def _expanded(operation: Operation, qubits: tuple[int, ...], known: Expansions) -> list[Step]:
    """A gate by its own matrix where it has one, since its definition may only approximate that."""
    if not qubits:
        return []
    if isinstance(operation, PauliEvolutionGate):
        return _evolution(operation, qubits, known)
    definition = None
    if not hasattr(operation, "__array__") or len(qubits) > _MATRIX_QUBITS:
        to_circuit = getattr(operation, "to_circuit", None)
        definition = to_circuit() if to_circuit else getattr(operation, "definition", None)
    if definition is None:
        return [_matrix_step(operation, qubits)]
    if (steps := _steps(definition, qubits, known, free := list[int]())) is None or free:
        raise InputError(f"the gate {operation.name!r} hides unbound parameters; bind them")
    return steps


def _matrix_step(operation: Operation, qubits: tuple[int, ...]) -> Step:
    if len(qubits) <= _MATRIX_QUBITS + 2:
        try:
            return np.asarray(Operator(operation).data, complex).tobytes(), qubits, ()
        except (QiskitError, CircuitError, TypeError):
            pass
    raise InputError(
        f"the instruction {operation.name!r} on {len(qubits)} qubits is not a gate that can be "
        "simulated; remove it, or decompose it"
    )


def _evolution(gate: PauliEvolutionGate, qubits: tuple[int, ...], known: Expansions) -> list[Step]:
    """exp(−itH) itself, whatever product formula the gate would be synthesised by."""
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    terms = SparsePauliOp.sum(
        [
            SparsePauliOp.from_sparse_observable(part)
            if isinstance(part, SparseObservable)
            else part
            for part in parts
        ]
    )
    used = np.flatnonzero((terms.paulis.x | terms.paulis.z).any(axis=0))
    if len(terms.paulis.commutes_with_all(terms.paulis)) == len(terms):
        product = LieTrotter().synthesize(PauliEvolutionGate(terms, gate.time))
        return _steps(product, qubits, known, []) or []
    if len(used) > _MATRIX_QUBITS:
        raise InputError(
            f"a PauliEvolutionGate of non-commuting terms on {len(used)} qubits is too wide for an "
            f"exact matrix (at most {_MATRIX_QUBITS}); decompose it to accept a product formula"
        )
    paulis = type(terms.paulis).from_symplectic(terms.paulis.z[:, used], terms.paulis.x[:, used])
    energies, vectors = np.linalg.eigh(SparsePauliOp(paulis, terms.coeffs).to_matrix())
    matrix = (vectors * np.exp(-1j * float(gate.time) * energies)) @ vectors.conj().T
    return [(matrix.tobytes(), tuple(qubits[k] for k in used), ())]
