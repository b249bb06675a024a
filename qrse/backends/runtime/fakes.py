"""A fake device cut down to the qubits that a job uses.

The Runtime Estimator measures every qubit of its backend, which for a large fake is more than Aer
can hold. Idle qubits change no value, so the job runs on the others, with their own calibration.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from cachetools import LRUCache
from qiskit import QuantumCircuit
from qiskit.primitives import EstimatorPub, ObservablesArray
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import SparseObservable
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator

from qrse.errors import BackendError


class _Patch(BackendV2):
    """Calibration data in the shape from which Aer builds a noise model."""

    def __init__(self, device: BackendV2, index: dict[int, int]) -> None:
        super().__init__(name=device.name, backend_version=device.backend_version)
        whole = device.target
        properties = whole.qubit_properties and [whole.qubit_properties[qubit] for qubit in index]
        self._target = Target(num_qubits=len(index), dt=whole.dt, qubit_properties=properties)
        for name in whole.operation_names:
            kept = {
                tuple(index[qubit] for qubit in qubits): calibration
                for qubits, calibration in whole[name].items()
                if qubits is not None and all(qubit in index for qubit in qubits)
            }
            if kept:
                self._target.add_instruction(whole.operation_from_name(name), kept, name=name)

    @property
    def target(self) -> Target:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: Any, **options: Any) -> Any:
        raise BackendError("calibration data runs no circuits")


class Patches:
    def __init__(self, device: BackendV2) -> None:
        self._device = device
        self._simulators: LRUCache[tuple[int, ...], AerSimulator] = LRUCache(8)

    def narrowed(self, pubs: Sequence[EstimatorPub]) -> tuple[BackendV2, list[EstimatorPub]]:
        """A noisy simulator of the pubs' qubits, and the pubs renumbered for it."""
        circuits = {id(pub.circuit): pub.circuit for pub in pubs}
        used = tuple(sorted({qubit for c in circuits.values() for qubit in _active(c)}))
        index = {qubit: number for number, qubit in enumerate(used)}
        if used not in self._simulators:
            self._simulators[used] = AerSimulator.from_backend(_Patch(self._device, index))
        narrow = {key: _renumbered(circuit, index) for key, circuit in circuits.items()}
        return self._simulators[used], [
            EstimatorPub(
                narrow[id(pub.circuit)],
                _observables(pub.observables, used),
                pub.parameter_values,
                validate=False,
            )
            for pub in pubs
        ]


def _active(circuit: QuantumCircuit) -> set[int]:
    touched = {qubit for item in circuit for qubit in item.qubits}
    return {*circuit.layout.final_index_layout(), *(circuit.find_bit(q).index for q in touched)}


def _renumbered(circuit: QuantumCircuit, index: dict[int, int]) -> QuantumCircuit:
    narrow = QuantumCircuit(len(index))
    for item in circuit:
        narrow.append(item.operation, [index[circuit.find_bit(q).index] for q in item.qubits])
    return narrow


def _observables(observables: ObservablesArray, used: tuple[int, ...]) -> ObservablesArray:
    narrow = np.empty(observables.shape, dtype=object)
    for place, each in np.ndenumerate(observables.sparse_observables_array()):
        qubits = np.searchsorted(used, each.indices[:])
        narrow[place] = SparseObservable.from_raw_parts(
            len(used), each.coeffs, each.bit_terms, qubits, each.boundaries
        )
    return ObservablesArray(narrow, copy=False, validate=False)
