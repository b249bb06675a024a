"""Many circuits that begin alike, on Aer's statevector simulator, with the shared part run once."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, Instruction, Parameter, ParameterExpression, Qubit
from qiskit.circuit.library import UnitaryGate, get_standard_gate_name_mapping
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveStatevector, SetStatevector

from qrse.circuits.gates import ExcitationGate, string_qubits
from qrse.errors import BackendError, InputError
from qrse.machine import require_memory, threads
from qrse.operators.excitations import Excitation, mask

T = TypeVar("T")

Step = tuple[Any, tuple[int, ...], tuple[float, ...]]
"""A gate's name or an excitation, its qubits, and its bound parameters."""
Path = tuple[Step, ...]

_BYTES_AT_ONCE = 2**26
_COPIES = 8
_DIAGONAL_QUBITS = 5


def require_qubits(qubits: int) -> None:
    require_memory(
        16 * _COPIES * 2.0**qubits,
        f"a state vector of {qubits} qubits on Aer",
        "use --backend sector, or choose fewer orbitals with --active-space NE,NO",
    )


@cache
def _native_gates() -> frozenset[str]:
    standard = get_standard_gate_name_mapping()
    names = AerSimulator(method="statevector").configuration().basis_gates
    return frozenset(name for name in names if hasattr(standard.get(name), "__array__"))


def paths(circuit: QuantumCircuit, values: np.ndarray) -> list[Path]:
    """The circuit's steps for each row of `values`, which follow `circuit.parameters`.

    They are bound here, because Aer runs some controlled rotations at angle 0 if it binds them.
    """
    steps = _steps(circuit)
    if steps is None:
        if any(item.name in ("measure", "reset") or item.is_control_flow() for item in circuit):
            raise InputError("the circuit is not unitary; remove its measurements and resets")
        steps = _steps(transpile(circuit, basis_gates=["u", "cx"], optimization_level=0))
    if steps is None:
        raise InputError("the circuit is not made of unitary gates; remove the others")
    parameters = list(circuit.parameters)
    columns = {parameter: column for column, parameter in enumerate(parameters)}
    # A plain parameter becomes its column; that is much faster than binding an expression.
    recipes = [[columns[p] if isinstance(p, Parameter) else p for p in step[2]] for step in steps]

    def bound(recipe: Any, row: list[float]) -> float:
        if isinstance(recipe, int):
            return row[recipe]
        if isinstance(recipe, float):
            return recipe
        return float(recipe.bind_all({p: row[columns[p]] for p in recipe.parameters}))

    return [
        tuple(
            (step[0], step[1], tuple([bound(part, row) for part in recipe])) if recipe else step
            for step, recipe in zip(steps, recipes, strict=True)
        )
        for row in values.tolist()
    ]


def _steps(circuit: QuantumCircuit) -> list[Any] | None:
    """None if some instruction has to be translated first."""
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    steps = []
    for item in circuit.data:
        qubits = tuple([index[qubit] for qubit in item.qubits])
        if item.is_standard_gate() and item.name in _native_gates():
            gate = item.name
        elif isinstance(operation := item.operation, ExcitationGate):
            gate = operation.excitation
        elif item.name in ("barrier", "delay"):
            continue
        else:
            return None
        values = [p if isinstance(p, ParameterExpression) else float(p) for p in item.params]
        steps.append((gate, qubits, tuple(values)))
    return steps


def simulate(qubits: int, wanted: Mapping[T, Path]) -> Iterator[tuple[T, np.ndarray]]:
    """Each key with the state at the end of its path. Equal paths are simulated once."""
    keys: dict[Path, list[T]] = {}
    for key, path in wanted.items():
        keys.setdefault(path, []).append(key)
    sharing = list(keys.values())
    for position, state in _distinct_states(qubits, list(keys)):
        for key in sharing[position]:
            yield key, state


def _distinct_states(qubits: int, wanted: Sequence[Path]) -> Iterator[tuple[int, np.ndarray]]:
    """Each path's position and its state, a few at a time and in no fixed order.

    The trunk follows the majority at each step. It is run once, and paths restart from it.
    """
    require_qubits(qubits)
    trunk: list[Step] = []
    branches: dict[int, list[int]] = {}
    following = list(range(len(wanted)))
    while following:
        depth = len(trunk)
        steps = [wanted[k][depth] if len(wanted[k]) > depth else None for k in following]
        step = next(iter(Counter(s for s in steps if s is not None).most_common(1)), (None,))[0]
        stays = [step is not None and s == step for s in steps]
        if not all(stays):
            branches[depth] = [k for k, stay in zip(following, stays, strict=True) if not stay]
            following = [k for k, stay in zip(following, stays, strict=True) if stay]
        if step is not None:
            trunk.append(step)
    room = max(1, _BYTES_AT_ONCE >> (qubits + 4))
    depths, start, done = list(branches), None, 0
    for first in range(0, len(depths), room):
        stops = depths[first : first + room]
        legs = [trunk[a:b] for a, b in zip([done, *stops], stops, strict=False)]
        forks = _run(qubits, [(start if k == 0 else None, leg) for k, leg in enumerate(legs)])
        jobs = []
        for depth, state in zip(stops, forks, strict=True):
            start, done = SetStatevector(state), depth
            for k in branches[depth]:
                if len(wanted[k]) == depth:
                    yield k, state
                else:
                    jobs.append((k, start, wanted[k][depth:]))
        for at in range(0, len(jobs), room):
            batch = jobs[at : at + room]
            states = _run(qubits, [(begin, rest) for _, begin, rest in batch])
            yield from zip((job[0] for job in batch), states, strict=True)


def _run(qubits: int, legs: Sequence[tuple[Any, Sequence[Step]]]) -> list[np.ndarray]:
    """The state after each leg. A leg sets its own start, or goes on from the last."""
    wires = _wires(qubits)
    circuit = QuantumCircuit(list(wires))
    for number, (start, steps) in enumerate(legs):
        if start is not None:
            circuit._append(CircuitInstruction(start, wires))
        for step in steps:
            for instruction in _instructions(qubits, step):
                circuit._append(instruction)
        circuit._append(CircuitInstruction(SaveStatevector(qubits, label=str(number)), wires))
    result = _simulator().run(circuit, shots=1, max_parallel_threads=threads()).result()
    if not result.success:
        raise BackendError(f"Aer failed ({result.status}); try --backend sector")
    data = result.data(0)
    return [np.asarray(data[str(number)]) for number in range(len(legs))]


@cache
def _simulator() -> AerSimulator:
    return AerSimulator(method="statevector", fusion_enable=False, enable_truncation=False)


@cache
def _wires(qubits: int) -> tuple[Qubit, ...]:
    return tuple(QuantumCircuit(qubits).qubits)


@lru_cache(maxsize=4096)
def _instructions(qubits: int, step: Step) -> list[CircuitInstruction]:
    gate, positions, values = step
    wires = [_wires(qubits)[position] for position in positions]
    if not isinstance(gate, Excitation):
        return [CircuitInstruction(Instruction(gate, len(wires), 0, list(values)), wires)]
    # One small matrix between its signs: Aer's time goes by the instruction, not by the amplitude.
    modes, (angle,) = gate.source + gate.target, values
    matrix = np.eye(1 << len(modes), dtype=complex)
    for move in gate.moves:
        source, target = (mask(map(modes.index, side)) for side in move)
        matrix[[source, target], [source, target]] = np.cos(angle)
        matrix[[target, source], [source, target]] = np.sin(angle), -np.sin(angle)
    own, string = [wires[q] for q in modes], string_qubits(gate)
    signs = [
        CircuitInstruction(_signs(len(part)), [*(wires[q] for q in part), own[0]])
        for first in range(0, len(string), _DIAGONAL_QUBITS)
        if (part := string[first : first + _DIAGONAL_QUBITS])
    ]
    return [*signs, CircuitInstruction(UnitaryGate(matrix, check_input=False), own), *signs]


@cache
def _signs(count: int) -> Instruction:
    """CZ from each of `count` qubits to one more."""
    parities = [1.0 - 2 * (pattern.bit_count() % 2) for pattern in range(1 << count)]
    return Instruction("diagonal", count + 1, 0, [1.0] * (1 << count) + parities)
