"""A plain `BackendV2`: qrse runs each basis's circuit and reads the counts itself."""

from collections import defaultdict
from functools import cached_property
from statistics import median
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager

from qrse.backends.planned import Allowance, Drawn, PlannedBackend, Request
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.routing import Router
from qrse.errors import BackendError, one_line
from qrse.measurement.allotment import on_ladder
from qrse.measurement.cliffords import GATE_NAMES
from qrse.measurement.planner import GateNoise
from qrse.measurement.plans import Basis

_GATES_A_ROUTED_CNOT = 3
_CIRCUITS_A_JOB = 300


class CountingBackend(PlannedBackend):
    """A job takes one number of shots, so the bases' shots are rounded to a few distinct ones."""

    def __init__(self, device: BackendV2, qubits: int, allowance: Allowance) -> None:
        super().__init__(allowance)
        self._device, self._router = device, Router(device, qubits)
        self._passes: dict[tuple[int, ...], PassManager] = {}
        self._endings: WeakKeyDictionary[Basis, dict[tuple[int, ...], QuantumCircuit]]
        self._endings = WeakKeyDictionary()

    @cached_property
    def _target(self) -> Target:
        return self._device.target

    def gate_noise(self, ansatz: Ansatz) -> GateNoise | None:
        """From the calibration. A noise model without one gets qubit-wise bases."""
        target = self._target
        errors = {
            (name, qubits): properties.error
            for name in target
            for qubits, properties in target[name].items()
            if qubits and properties is not None and properties.error
        }
        pairs = [error for (_, qubits), error in errors.items() if len(qubits) == 2]
        if not pairs:
            return GateNoise(1.0) if errors or has_noise_model(self._device) else None
        readout = [error for (name, _), error in errors.items() if name == "measure"] or [0.0]
        size = target.num_qubits
        sparse = len({frozenset(qubits) for _, qubits in errors}) < size * (size + 1) // 2
        gate_error = 1 - (1 - median(pairs)) ** (_GATES_A_ROUTED_CNOT if sparse else 1)
        spared = (1 - gate_error) ** ansatz.two_qubit_gates * (1 - median(readout)) ** 2
        return GateNoise(gate_error, 1 - spared)

    def draw(
        self, ansatz: Ansatz, requests: list[Request], rng: np.random.Generator
    ) -> list[Drawn]:
        drawn = [Drawn.blank(r)._replace(shots=on_ladder(r.shots)) for r in requests]
        jobs = defaultdict(list)
        for request, got in zip(requests, drawn, strict=True):
            routed = self._router.routed(ansatz, request.probe.appended)
            layout = routed.layout
            places = tuple(
                range(routed.num_qubits) if layout is None else layout.final_index_layout()
            )
            for row, angles in enumerate(request.probe.angles):
                state = routed.assign_parameters({p: angles[p.index] for p in routed.parameters})
                for basis, shots in zip(request.plan.bases, got.shots.tolist(), strict=True):
                    jobs[shots].append((state, self._ending(basis, places), basis, got, row))
        most = min(self._device.max_circuits or _CIRCUITS_A_JOB, _CIRCUITS_A_JOB)
        for shots, entries in jobs.items():
            for first in range(0, len(entries), most):
                batch = entries[first : first + most]
                circuits = [end.compose(state, front=True) for state, end, *_ in batch]
                for (*_, basis, got, row), counts in zip(
                    batch, self._counts(circuits, shots, rng), strict=True
                ):
                    outcomes = np.array([int(bits, 2) for bits in counts])
                    mean, covariance = basis.tally(
                        outcomes, np.array([*counts.values()]), got.mean.shape[2]
                    )
                    got.mean[row] += mean
                    got.covariance[row] += covariance
        return drawn

    def _ending(self, basis: Basis, places: tuple[int, ...]) -> QuantumCircuit:
        """The basis change and the readout, from the `places` where the ansatz's qubits end."""
        endings = self._endings.setdefault(basis, {})
        if places not in endings:
            qubits, read = basis.strings.qubits, int(np.bitwise_or.reduce(basis.parities.z))
            circuit = QuantumCircuit(qubits, qubits).compose(basis.circuit())
            for qubit in range(qubits):
                if read >> qubit & 1:
                    circuit.measure(qubit, qubit)
            endings[places] = self._fitted(circuit, places)
        return endings[places]

    def _fitted(self, circuit: QuantumCircuit, places: tuple[int, ...]) -> QuantumCircuit:
        target = self._target
        if places not in self._passes:
            placed = places != tuple(range(len(places))) or target.build_coupling_map() is not None
            native = not placed and all(name in target for name in GATE_NAMES)
            self._passes[places] = (
                PassManager()
                if native
                else generate_preset_pass_manager(
                    1,
                    target=target,
                    initial_layout=list(places) if placed else None,
                    seed_transpiler=0,
                )
            )
        return self._passes[places].run(circuit)

    def _counts(
        self, circuits: list[QuantumCircuit], shots: int, rng: np.random.Generator
    ) -> list[dict[str, int]]:
        """A device that limits its shots gets several jobs."""
        device = self._device
        totals: list[dict[str, int]] = [defaultdict(int) for _ in circuits]
        limit = getattr(device, "max_shots", None) or shots
        for first in range(0, shots, limit):
            options: dict[str, Any] = {"shots": min(limit, shots - first)}
            if hasattr(device.options, "seed_simulator"):
                options["seed_simulator"] = int(rng.integers(2**31))
            try:
                result = device.run(circuits, **options).result()
                for number, total in enumerate(totals):
                    for bits, count in result.get_counts(number).items():
                        total[bits] += count
            except Exception as error:
                raise BackendError(f"{device.name} failed: {one_line(error)}") from error
        for total in totals:
            if sum(total.values()) != shots:
                raise BackendError(
                    f"{device.name} returned {sum(total.values()):,} shots of the {shots:,} that "
                    "were asked for; check the backend and its limit on shots"
                )
        return totals


def has_noise_model(simulator: Any) -> bool:
    model = getattr(simulator.options, "noise_model", None)
    return model is not None and not model.is_ideal()
