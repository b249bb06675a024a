"""The noiseless `aer` backend: probes as pubs for `AerEstimator`, with little work for each."""

from functools import partial
from itertools import chain, pairwise

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.primitives import BindingsArray, EstimatorPub

from qrse.backends.circuit_backend import CircuitBackend, Readings, StringCache
from qrse.backends.pubs import pub_of
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.gates import ExcitationGate
from qrse.machine import spread
from qrse.measurement.probes import Probe, Values
from qrse.operators.excitations import Excitation
from qrse.simulators.aer.estimator import AerEstimator
from qrse.simulators.aer.observables import PauliArray

_WORK_A_CALL = 1e11
"""Strings times amplitudes; about a second."""


class AerBackend(CircuitBackend):
    """A screening's circuits hold the ansatz as one shared gate, and then their own excitation."""

    noisy = False

    def __init__(self) -> None:
        self._estimator = AerEstimator()
        self._observables = StringCache(lambda p: PauliArray(p.paulis, p.matrix is not None))
        self._angle, self._unbound = Parameter("appended"), BindingsArray()
        self._gates: dict[tuple[Excitation, int], ExcitationGate] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return AerBackend, ()

    def read(self, ansatz: Ansatz, probes: list[Probe], effort: int, serial: int) -> Readings:
        """A large screening goes in several calls, which threads or a cluster can share."""
        work = np.cumsum([probe.strings for probe in probes]) * 4.0**ansatz.orbitals
        cuts = (np.flatnonzero(np.diff(work // _WORK_A_CALL)) + 1).tolist()
        calls = [probes[start:stop] for start, stop in pairwise([0, *cuts, len(probes)])]
        readings = spread(partial(self._call, ansatz), calls, "screening")
        return Readings(list(chain.from_iterable(readings)))

    def _call(self, ansatz: Ansatz, probes: list[Probe]) -> list[Values]:
        (free,), length = ansatz.extensions([None], compact=True), len(ansatz)
        shared, bindings = dict[bytes, Gate](), dict[bytes, BindingsArray]()
        circuits, pubs = dict[tuple[bytes, Excitation | None], QuantumCircuit](), []
        for probe in probes:
            observables, angles, last = self._observables(probe), probe.angles, probe.appended
            head = angles[0, :length].tobytes()
            if angles[:, :length].tobytes() != head * len(angles) or (
                last is None and len(angles) > 1
            ):
                circuit = free if last is None else ansatz.extensions([last], compact=True)[0]
                pubs.append(pub_of(circuit, observables, angles))
                continue
            if head not in shared:
                shared[head] = Gate("ansatz", free.num_qubits, [])
                shared[head].definition = free.assign_parameters(angles[0, :length])
            if (head, last) not in circuits:
                circuits[head, last] = self._circuit(free, shared[head], last)
            values = self._unbound
            if last is not None:
                if (key := angles[:, length].tobytes()) not in bindings:
                    bindings[key] = BindingsArray({self._angle: angles[:, length:]})
                values = bindings[key]
            pubs.append(EstimatorPub(circuits[head, last], observables, values, validate=False))
        results = self._estimator.run(pubs).result()
        return [_reading(p, r.data.evs) for p, r in zip(probes, results, strict=True)]

    def _circuit(
        self, like: QuantumCircuit, first: Gate, last: Excitation | None
    ) -> QuantumCircuit:
        circuit, qubits = like.copy_empty_like(), like.qubits
        circuit._append(first, qubits, ())
        if last is not None:
            if (key := (last, len(qubits))) not in self._gates:
                self._gates[key] = ExcitationGate(last, len(qubits), self._angle)
            circuit._append(self._gates[key], qubits, ())
        return circuit


def _reading(probe: Probe, values: np.ndarray) -> Values:
    if probe.matrix is None:
        return Values(values.reshape(-1, 1))
    return Values((probe.matrix @ values.ravel()).reshape(-1, probe.width))
