"""A fake device, simulated on the qubits that a job uses.

Idle qubits change no value, so a circuit runs on the others, with their own noise.
"""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np
from cachetools import LRUCache
from qiskit import QuantumCircuit
from qiskit.primitives import EstimatorPub, ObservablesArray
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparseObservable
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from scipy import sparse

from qrse.circuits.patches import QubitPatch
from qrse.execution.density import (
    DENSITY_QUBITS,
    DensitySimulator,
    gate_error,
    readout_error,
)
from qrse.simulators.aer.states import require_qubits


def noise_on(device: BackendV2, qubits: tuple[int, ...]) -> NoiseModel:
    """The noise of those qubits, numbered from 0: a simulator's own, or else the calibration's."""
    pairs = tuple(permutations(range(len(qubits)), 2))
    target = QubitPatch(qubits, pairs).target(device)
    noise = NoiseModel(basis_gates=[name for name in target.operation_names if name != "measure"])
    if isinstance(device, AerSimulator):
        whole = device.options.noise_model or NoiseModel()
        readouts = [([k], readout_error(whole, qubit)) for k, qubit in enumerate(qubits)]
        gates = [
            (name, place, gate_error(whole, name, [qubits[k] for k in place]))
            for name in target.operation_names
            for place in target[name]
        ]
    else:
        readouts = basic_device_readout_errors(target=target) if _calibrated(target) else []
        gates = basic_device_gate_errors(
            target=target, thermal_relaxation=bool(target.qubit_properties)
        )
    for place, error in readouts:
        if error is not None:
            noise.add_readout_error(error, place)
    for name, place, error in gates:
        if error is not None:
            noise.add_quantum_error(error, name, place)
    return noise


def _calibrated(target: Any) -> bool:
    return all(getattr(known, "error", None) is not None for known in target["measure"].values())


class FakeDevice:
    """Imitates any device by its noise. Twirling options act as they do on average."""

    def __init__(
        self, device: BackendV2, twirl_gates: bool = False, twirl_readout: bool = False
    ) -> None:
        self._device, self._twirls = device, (twirl_gates, twirl_readout)
        self._patches: LRUCache[tuple, tuple[Any, NoiseModel, DensitySimulator]] = LRUCache(64)

    def _patch(self, qubits: tuple[int, ...]) -> tuple[NoiseModel, DensitySimulator]:
        """A simulator's noise model is looked up for each job, since its owner may replace it."""
        source = getattr(self._device.options, "noise_model", None)
        if qubits not in self._patches or self._patches[qubits][0] is not source:
            noise = noise_on(self._device, qubits)
            self._patches[qubits] = source, noise, DensitySimulator(noise, *self._twirls)
        return self._patches[qubits][1:]

    def probabilities(
        self, circuit: QuantumCircuit, qubits: tuple[int, ...], values: np.ndarray
    ) -> np.ndarray:
        return self._patch(qubits)[1].probabilities(circuit, values)

    def counts(
        self,
        circuit: QuantumCircuit,
        qubits: tuple[int, ...],
        values: np.ndarray,
        shots: np.ndarray,
        rng: np.random.Generator,
    ) -> sparse.coo_array:
        """Rows × 2^clbits: `shots[row]` outcomes of the circuit at each row of `values`."""
        rows, shape = np.flatnonzero(shots), (len(values), 2**circuit.num_clbits)
        if circuit.num_qubits <= DENSITY_QUBITS:
            drawn = rng.multinomial(shots[rows], self.probabilities(circuit, qubits, values)[rows])
            places, outcomes = np.nonzero(drawn)
            return sparse.coo_array((drawn[places, outcomes], (rows[places], outcomes)), shape)
        require_qubits(circuit.num_qubits)
        simulator, found = AerSimulator(noise_model=self._patch(qubits)[0]), []
        for row in rows:
            bound, seed = circuit.assign_parameters(values[row]), int(rng.integers(2**31))
            result = simulator.run(bound, shots=int(shots[row]), seed_simulator=seed).result()
            found += [(n, row, bits) for bits, n in result.get_counts().int_outcomes().items()]
        counts, places, outcomes = np.array(found).T
        return sparse.coo_array((counts, (places, outcomes)), shape)

    def narrowed(self, pubs: Sequence[EstimatorPub]) -> tuple[BackendV2, list[EstimatorPub]]:
        """A noisy simulator of the pubs' qubits, and the pubs renumbered for it.

        The Runtime Estimator measures every qubit of its backend, which is more than Aer can hold.
        """
        circuits = {id(pub.circuit): pub.circuit for pub in pubs}
        active = {c.find_bit(q).index for c in circuits.values() for item in c for q in item.qubits}
        for pub in pubs:
            for observable in np.ravel(pub.observables.sparse_observables_array()):
                active.update(observable.indices[:].tolist())
        used = tuple(sorted(active))
        require_qubits(len(used))
        narrow = {key: _renumbered(circuit, used) for key, circuit in circuits.items()}
        target = QubitPatch(used, tuple(permutations(range(len(used)), 2))).target(self._device)
        return AerSimulator(target=target, noise_model=self._patch(used)[0]), [
            EstimatorPub(
                narrow[id(pub.circuit)],
                _observables(pub.observables, used),
                pub.parameter_values,
                validate=False,
            )
            for pub in pubs
        ]


def _renumbered(circuit: QuantumCircuit, used: tuple[int, ...]) -> QuantumCircuit:
    narrow = QuantumCircuit(len(used))
    for item in circuit:
        narrow.append(item.operation, [used.index(circuit.find_bit(q).index) for q in item.qubits])
    return narrow


def _observables(observables: ObservablesArray, used: tuple[int, ...]) -> ObservablesArray:
    narrow = np.empty(observables.shape, dtype=object)
    for place, each in np.ndenumerate(observables.sparse_observables_array()):
        qubits = np.searchsorted(used, each.indices[:])
        narrow[place] = SparseObservable.from_raw_parts(
            len(used), each.coeffs, each.bit_terms, qubits, each.boundaries
        )
    return ObservablesArray(narrow, copy=False, validate=False)
