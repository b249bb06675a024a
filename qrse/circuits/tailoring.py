"""A whole ansatz in tailored gates, each in the form whose frame cancels most of its neighbours'.

A gate's closing CNOTs stay *pending* until a later gate needs their qubits. If that gate opens with
the same CNOT, both go. A small beam search chooses the forms.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from heapq import nsmallest
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from qrse.circuits import reachable
from qrse.circuits.tailored_gate import Cnot, GateForm, TailoredGate, append_rotation, tailor
from qrse.operators.excitations import Excitation, mask, qubits_of

_BEAM = 4


class GateStep(NamedTuple):
    """The CNOTs before a gate's rotation, and that rotation. `form` is None if it never acts."""

    cnots: tuple[Cnot, ...]
    gate: TailoredGate
    form: GateForm | None


class GateSchedule(NamedTuple):
    steps: tuple[GateStep, ...]
    pending: tuple[Cnot, ...]
    placed: int
    """The two-qubit gates of `steps`."""
    layers: tuple[int, ...]
    """For each qubit, the layer of its last two-qubit gate in `steps`."""

    @property
    def two_qubit_gates(self) -> int:
        return self.placed + len(self.pending)

    @property
    def two_qubit_depth(self) -> int:
        return max(stacked(self.layers, self.pending))


def stacked(layers: Sequence[int], pairs: Iterable[tuple[int, int]]) -> tuple[int, ...]:
    """Each qubit's layer after more two-qubit gates."""
    layers = list(layers)
    for first, second in pairs:
        layers[first] = layers[second] = max(layers[first], layers[second]) + 1
    return tuple(layers)


def _commute(first: Cnot, second: Cnot) -> bool:
    return first[0] != second[1] and first[1] != second[0]


def _cancelled(pending: tuple[Cnot, ...], opening: tuple[Cnot, ...]) -> tuple[list, list]:
    """Both lists without the CNOTs that meet their twin."""
    left, kept = list(pending), list[Cnot]()
    for cnot in opening:
        if cnot in left:
            place = len(left) - 1 - left[::-1].index(cnot)
            if all(_commute(cnot, other) for other in left[place + 1 :] + kept):
                del left[place]
                continue
        kept.append(cnot)
    return left, kept


def _extended(schedule: GateSchedule, gate: TailoredGate, form: GateForm) -> GateSchedule:
    left, opening = _cancelled(schedule.pending, form.opening)
    # A pending CNOT is placed now unless it commutes with all that follows it up to the closing.
    read = {form.root, *form.partners, *(control for control, _ in opening)}
    changed = {*form.frame[-1][: 1 + form.fused], *(target for _, target in opening)}
    due, waiting = [], []
    for control, target in reversed(left):
        if control in changed or target in read:
            due.append((control, target))
            read.add(control)
            changed.add(target)
        else:
            waiting.append((control, target))
    cnots = (*due[::-1], *opening)
    pairs = [*cnots, *((partner, form.root) for partner in form.partners)]
    return GateSchedule(
        (*schedule.steps, GateStep(cnots, gate, form)),
        (*waiting[::-1], *form.closing),
        schedule.placed + len(pairs),
        stacked(schedule.layers, pairs),
    )


def _best(beam: list[GateSchedule], gate: TailoredGate, later: list[int]) -> list[GateSchedule]:
    """The most promising ways to add the gate. `later` are the qubits of the gates to come."""
    hopes: dict[Cnot, bool] = {}

    def may_cancel(cnot: Cnot) -> bool:
        if cnot not in hopes:
            pair = mask(cnot)
            hopes[cnot] = next((flips & pair for flips in later if flips & pair), 0) == pair
        return hopes[cnot]

    def outlook(choice: tuple[GateSchedule, GateForm]) -> int:
        schedule, form = choice
        left, kept = (
            _cancelled(schedule.pending, form.opening)
            if not set(form.opening).isdisjoint(schedule.pending)
            else (schedule.pending, form.opening)
        )
        gates = schedule.placed + len(left) + len(kept) + len(form.partners) + len(form.closing)
        return 2 * gates - 3 * sum(map(may_cancel, form.closing))

    def merit(schedule: GateSchedule) -> tuple[int, int]:
        gates = 2 * schedule.two_qubit_gates - 3 * sum(map(may_cancel, schedule.pending))
        return gates, sum(layer**2 for layer in stacked(schedule.layers, schedule.pending))

    choices = nsmallest(6 * _BEAM, ((s, form) for form in gate.forms for s in beam), key=outlook)
    distinct: dict[frozenset[Cnot], GateSchedule] = {}
    for schedule in sorted((_extended(s, gate, form) for s, form in choices), key=merit):
        distinct.setdefault(frozenset(filter(may_cancel, schedule.pending)), schedule)
    return list(distinct.values())[:_BEAM]


@lru_cache(maxsize=256)
def schedule_of(qubits: int, reference: int, operators: tuple[Excitation, ...]) -> GateSchedule:
    """`reference` is the mask of the occupied qubits."""
    flips = [mask(operator.source + operator.target) for operator in operators]
    beam, determinants, touched = [GateSchedule((), (), 0, (0,) * qubits)], np.array([reference]), 0
    for position, operator in enumerate(operators):
        gate = tailor(operator, determinants, reference, touched)
        if gate.forms:
            beam = _best(beam, gate, flips[position + 1 :])
            determinants = reachable.after(determinants, np.array(operator.masks))
            touched |= flips[position]
        else:
            beam = [s._replace(steps=(*s.steps, GateStep((), gate, None))) for s in beam]
    return min(beam, key=lambda schedule: (schedule.two_qubit_gates, schedule.two_qubit_depth))


def tailored_circuit(
    schedule: GateSchedule, reference: int, angles: Sequence[Any]
) -> QuantumCircuit:
    circuit = QuantumCircuit(len(schedule.layers), name="ansatz")
    for (cnots, gate, form), angle in zip(schedule.steps, angles, strict=True):
        for cnot in cnots:
            circuit.cx(*cnot)
        if form is None:  # the circuit still has a parameter for each operator
            circuit.ry(angle, 0)
            circuit.ry(-angle, 0)
        else:
            append_rotation(circuit, gate, form, angle)
    for cnot in schedule.pending:
        circuit.cx(*cnot)
    for qubit in qubits_of(reference):  # from particles and holes to occupations
        circuit.x(qubit)
    return circuit
