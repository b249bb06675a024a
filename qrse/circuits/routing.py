"""Ansatz circuits in a device's own gates and qubits."""

from itertools import pairwise

from cachetools import LRUCache
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, TranspilerError, generate_preset_pass_manager

from qrse.circuits.ansatz import Ansatz
from qrse.errors import BackendError, InputError, one_line
from qrse.operators.excitations import Excitation

_KEPT_GATES = 20_000_000


class Router:
    """Transpiles each ansatz shape once, with free angles.

    All shapes start on one line of good qubits, so that candidates are compared under like noise.
    """

    def __init__(self, device: BackendV2, qubits: int) -> None:
        if device.num_qubits is not None and qubits > device.num_qubits:
            raise InputError(
                f"the problem needs {qubits} qubits and {device.name} has {device.num_qubits}; "
                "choose a larger device, or fewer orbitals with --active-space NE,NO"
            )
        self._device = device
        line = QuantumCircuit(qubits)
        for pair in list(pairwise(range(qubits))) * 2:
            line.cx(*pair)
            line.sx(pair[1])
        line.measure_all()
        placed = self._run(generate_preset_pass_manager(2, device, seed_transpiler=0), line).layout
        layout = None if placed is None else placed.initial_index_layout(filter_ancillas=True)
        self._passes = generate_preset_pass_manager(
            2, device, initial_layout=layout, seed_transpiler=0
        )
        self._kept: LRUCache[tuple, QuantumCircuit] = LRUCache(_KEPT_GATES, lambda c: len(c) + 100)

    def routed(self, ansatz: Ansatz, appended: Excitation | None = None) -> QuantumCircuit:
        shape = ansatz if appended is None else ansatz.plus(appended)
        if (key := (shape.reference, shape.operators)) not in self._kept:
            circuit = self._run(self._passes, shape.circuit())
            check_isa(circuit, self._device)
            self._kept[key] = circuit
        return self._kept[key]

    def _run(self, passes: PassManager, circuit: QuantumCircuit) -> QuantumCircuit:
        try:
            return passes.run(circuit)
        except TranspilerError as error:
            raise InputError(
                f"the circuit does not fit {self._device.name} ({one_line(error)}); "
                "choose another device"
            ) from None


def check_isa(circuit: QuantumCircuit, device: BackendV2) -> None:
    """The Runtime client checks nothing before it sends a circuit."""
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    for name, qubits in {(item.name, tuple(index[q] for q in item.qubits)) for item in circuit}:
        if name != "barrier" and not device.target.instruction_supported(name, qubits):
            raise BackendError(
                f"{device.name} has no {name} on qubits {qubits}, so the circuit was not sent; "
                "choose another device"
            )
