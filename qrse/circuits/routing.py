"""Ansatz circuits on the full register, in a device's own gates and on all of its qubits."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from cachetools import LRUCache
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target, TranspilerError, generate_preset_pass_manager

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.patches import Calibration, Patch
from qrse.errors import BackendError, InputError, one_line
from qrse.operators.excitations import Excitation

_KEPT_GATES = 20_000_000


class Router:
    """Transpiles each ansatz shape once, with free angles.

    All shapes start on one `layout`, by default the line with the best calibration, so that
    candidates are compared under like noise. No route crosses a dead coupler.
    """

    def __init__(self, device: BackendV2, qubits: int, layout: list[int] | None = None) -> None:
        self._device, target = device, device.target
        calibration = Calibration(device)
        edges = calibration.shapes(qubits)[0]
        if not calibration.all_to_all:
            found = calibration.best(edges, np.full(len(edges), 10.0), qubits, 5.0 * qubits)
            layout = layout or (list(found[1].qubits) if found else None)
            working = tuple(pair for pair in calibration.couplers if pair[0] < pair[1])
            if 2 * len(working) < len({*_both_ways(target)}):
                target = Patch(tuple(range(calibration.size)), working).target(device)
        self._passes = generate_preset_pass_manager(
            2, target=target, initial_layout=layout, seed_transpiler=0
        )
        self._kept: LRUCache[tuple, QuantumCircuit] = LRUCache(_KEPT_GATES, lambda c: len(c) + 100)

    def routed(self, ansatz: Ansatz, appended: Excitation | None = None) -> QuantumCircuit:
        shape = ansatz if appended is None else ansatz.plus(appended)
        if (key := (shape.reference, shape.operators)) not in self._kept:
            circuit = transpiled(self._passes, shape.circuit(), self._device)
            check_isa(circuit, self._device)
            self._kept[key] = circuit
        return self._kept[key]


def _both_ways(target: Target) -> Iterator[tuple[int, ...]]:
    for qubits in target.qargs or ():
        if qubits is not None and len(qubits) == 2:
            yield from (qubits, qubits[::-1])


def transpilers_line(device: BackendV2, qubits: int) -> list[int] | None:
    """The line that a journal of format 1 was begun on. None if it crosses anything dead."""
    calibration, line = Calibration(device), QuantumCircuit(qubits)
    calibration.shapes(qubits)
    for pair in list(pairwise(range(qubits))) * 2:
        line.cx(*pair)
        line.sx(pair[1])
    line.measure_all()
    placed = transpiled(generate_preset_pass_manager(2, device, seed_transpiler=0), line, device)
    if placed.layout is None:
        return None
    found = placed.layout.initial_index_layout(filter_ancillas=True)
    coupled = all(pair in calibration.couplers for pair in pairwise(found))
    return found if coupled and np.isfinite(calibration.readout[found]).all() else None


def transpiled(passes: PassManager, circuit: QuantumCircuit, device: BackendV2) -> QuantumCircuit:
    try:
        return passes.run(circuit)
    except TranspilerError as error:
        raise InputError(
            f"the circuit does not fit {device.name} ({one_line(error)}); choose another device"
        ) from None


def check_isa(circuit: QuantumCircuit, device: BackendV2) -> None:
    """The Runtime client checks nothing before it sends a circuit."""
    target = device.target
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    for name, qubits in {(item.name, tuple(index[q] for q in item.qubits)) for item in circuit}:
        if name != "barrier" and not target.instruction_supported(name, qubits):
            raise BackendError(
                f"{device.name} has no {name} on qubits {qubits}, so the circuit was not sent; "
                "choose another device"
            )
