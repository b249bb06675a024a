"""Many circuits that begin alike, on Aer's statevector simulator, with the shared part run once."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Instruction, Qubit
from qiskit.circuit.library import UnitaryGate
from qiskit_aer import AerSimulator
from qiskit_aer.library import SaveStatevector, SetStatevector

from qrse.errors import BackendError
from qrse.machine import require_memory, threads
from qrse.operators.excitations import Excitation
from qrse.simulators.aer.paths import Path, Step
from qrse.simulators.aer.paths import paths as paths
from qrse.simulators.aer.register import narrowed, on_all_qubits

T = TypeVar("T")

_BYTES_AT_ONCE = 2**26
_COPIES = 8
_DIAGONAL_QUBITS = 5


def require_qubits(qubits: int) -> None:
    require_memory(
        16 * _COPIES * 2.0**qubits,
        f"a state vector of {qubits} qubits on Aer",
        "use --backend sector, or past 32 qubits --model large --backend selected, or choose "
        "fewer orbitals with --active-space NE,NO",
    )


def simulate(qubits: int, wanted: Mapping[T, Path]) -> Iterator[tuple[T, np.ndarray]]:
    """Each key with the state at the end of its path. Equal paths are simulated once."""
    keys: dict[Path, list[T]] = {}
    for key, path in wanted.items():
        keys.setdefault(path, []).append(key)
    sharing = list(keys.values())
    require_qubits(qubits)
    on_wires, ends = (narrowed(qubits, list(keys)) if keys else None) or (list(keys), None)
    for position, state in _distinct_states(len(ends[0].flips) if ends else qubits, on_wires):
        if ends:
            amplitudes, state = state, np.zeros(1 << qubits, complex)
            state[ends[position].basis_states()] = amplitudes
        for key in sharing[position]:
            yield key, state


def _distinct_states(qubits: int, wanted: Sequence[Path]) -> Iterator[tuple[int, np.ndarray]]:
    """Each path's position and its state, a few at a time and in no fixed order.

    The trunk follows the majority at each step. It is run once, and paths restart from it.
    """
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
            if depth < len(trunk):  # nothing starts from the trunk's end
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


def _instructions(qubits: int, step: Step) -> list[CircuitInstruction]:
    if not isinstance(step[0], bytes):
        return _gate_instructions(qubits, step)
    # A copy, because Aer silently transposes a matrix that is read-only.
    matrix = np.frombuffer(step[0], complex).reshape(1 << len(step[1]), -1).copy()
    wires = [_wires(qubits)[position] for position in step[1]]
    return [CircuitInstruction(UnitaryGate(matrix, check_input=False), wires)]


@lru_cache(maxsize=4096)
def _gate_instructions(qubits: int, step: Step) -> list[CircuitInstruction]:
    gate, positions, values = step
    if isinstance(gate, Excitation):
        gate, positions = on_all_qubits(gate, positions)
    wires = [_wires(qubits)[position] for position in positions]
    if isinstance(gate, str):
        return [CircuitInstruction(Instruction(gate, len(wires), 0, list(values)), wires)]
    # One small matrix between its signs: Aer's time goes by the instruction, not by the gate count.
    own, string, tau = wires[: gate.own], wires[gate.own :], np.zeros((1 << gate.own,) * 2)
    for source, sign in gate.sources:
        tau[~source, source], tau[source, ~source] = sign, -sign
    touched = -tau @ tau
    matrix = np.eye(len(tau)) + (np.cos(values[0]) - 1) * touched + np.sin(values[0]) * tau
    signs = [
        CircuitInstruction(_signs(len(part)), [*part, own[0]])
        for first in range(0, len(string), _DIAGONAL_QUBITS)
        if (part := string[first : first + _DIAGONAL_QUBITS])
    ]
    return [*signs, CircuitInstruction(UnitaryGate(matrix, check_input=False), own), *signs]


@cache
def _signs(count: int) -> Instruction:
    """CZ from each of `count` qubits to one more."""
    parities = [1.0 - 2 * (pattern.bit_count() % 2) for pattern in range(1 << count)]
    return Instruction("diagonal", count + 1, 0, [1.0] * (1 << count) + parities)
