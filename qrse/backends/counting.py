"""A plain `BackendV2`: qrse runs each basis's circuit and reads the counts itself."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import median
from typing import Any, NamedTuple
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
from qrse.progress import reported

_GATES_A_ROUTED_CNOT = 3
_CIRCUITS_A_JOB = 300


class _Run(NamedTuple):
    """One circuit, in its two halves, and the mean and covariance that its counts add to."""

    state: QuantumCircuit
    ending: QuantumCircuit
    basis: Basis
    mean: np.ndarray
    covariance: np.ndarray


class _Endings:
    """Basis changes and readouts in a device's gates, for logical qubits that sit at `places`."""

    def __init__(self, target: Target, places: tuple[int, ...]) -> None:
        self._kept: WeakKeyDictionary[Basis, QuantumCircuit] = WeakKeyDictionary()
        placed = places != tuple(range(len(places))) or target.build_coupling_map() is not None
        self._passes = PassManager()
        if placed or not all(name in target for name in GATE_NAMES):
            self._passes = generate_preset_pass_manager(
                1, target=target, initial_layout=list(places) if placed else None, seed_transpiler=0
            )

    def __call__(self, basis: Basis) -> QuantumCircuit:
        if basis not in self._kept:
            qubits, read = basis.strings.qubits, int(np.bitwise_or.reduce(basis.parities.z))
            circuit = QuantumCircuit(qubits, qubits).compose(basis.circuit())
            for qubit in range(qubits):
                if read >> qubit & 1:
                    circuit.measure(qubit, qubit)
            self._kept[basis] = self._passes.run(circuit)
        return self._kept[basis]


class CountingBackend(PlannedBackend):
    """A job takes one number of shots, so the bases' shots are rounded to a few distinct ones."""

    def __init__(self, device: BackendV2, qubits: int, allowance: Allowance) -> None:
        super().__init__(allowance)
        self._device, self._target, self._router = device, device.target, Router(device, qubits)
        self._endings: dict[tuple[int, ...], _Endings] = {}
        self._most_circuits = min(device.max_circuits or _CIRCUITS_A_JOB, _CIRCUITS_A_JOB)
        self._most_shots: int | None = getattr(device, "max_shots", None)

    def gate_noise(self, ansatz: Ansatz) -> GateNoise | None:
        """From the calibration. A noise model without one gets qubit-wise bases."""
        errors = {
            (name, qubits): properties.error
            for name in self._target
            for qubits, properties in self._target[name].items()
            if qubits and properties is not None and properties.error
        }
        pairs = {frozenset(q): error for (_, q), error in errors.items() if len(q) == 2}
        if not pairs:
            model = getattr(self._device.options, "noise_model", None)
            return GateNoise(1.0) if errors or not (model is None or model.is_ideal()) else None
        readout = [error for (name, _), error in errors.items() if name == "measure"] or [0.0]
        size = self._target.num_qubits
        gates = 1 if len(pairs) == size * (size - 1) // 2 else _GATES_A_ROUTED_CNOT
        gate_error = 1 - (1 - median(pairs.values())) ** gates
        spared = (1 - gate_error) ** ansatz.two_qubit_gates * (1 - median(readout)) ** 2
        return GateNoise(gate_error, 1 - spared)

    def blanks(self, requests: list[Request]) -> list[Drawn]:
        return [Drawn.blank(r)._replace(shots=on_ladder(r.shots)) for r in requests]

    def jobs(self, requests: list[Request]) -> int:
        each = [np.tile(got.shots, len(got.mean)) for got in self.blanks(requests)]
        shots, circuits = np.unique(np.concatenate(each), return_counts=True)
        repeats = np.ceil(shots / (self._most_shots or shots))
        return int(repeats @ np.ceil(circuits / self._most_circuits))

    def draw(
        self, ansatz: Ansatz, requests: list[Request], rng: np.random.Generator
    ) -> list[Drawn]:
        drawn, by_shots = self.blanks(requests), defaultdict(list)
        for request, got in zip(requests, drawn, strict=True):
            for shots, run in self._runs(ansatz, request, got):
                by_shots[shots].append(run)
        jobs = [
            (shots, runs[first : first + self._most_circuits])
            for shots, runs in by_shots.items()
            for first in range(0, len(runs), self._most_circuits)
        ]
        for shots, runs in reported("jobs", jobs, len(jobs)):
            circuits = [run.ending.compose(run.state, front=True) for run in runs]
            for run, counts in zip(runs, self._counts(circuits, shots, rng), strict=True):
                outcomes, times = np.array([(int(bits, 2), n) for bits, n in counts.items()]).T
                mean, covariance = run.basis.tally(outcomes, times, run.mean.shape[1])
                run.mean[:] += mean
                run.covariance[:] += covariance
        return drawn

    def _runs(self, ansatz: Ansatz, request: Request, got: Drawn) -> Iterator[tuple[int, _Run]]:
        routed = self._router.routed(ansatz, request.probe.appended)
        layout = routed.layout
        places = tuple(range(routed.num_qubits) if layout is None else layout.final_index_layout())
        if places not in self._endings:
            self._endings[places] = _Endings(self._target, places)
        for row, angles in enumerate(request.probe.angles):
            state = routed.assign_parameters({p: angles[p.index] for p in routed.parameters})
            for basis, shots in zip(request.plan.bases, got.shots.tolist(), strict=True):
                ending = self._endings[places](basis)
                yield shots, _Run(state, ending, basis, got.mean[row], got.covariance[row])

    def _counts(
        self, circuits: list[QuantumCircuit], shots: int, rng: np.random.Generator
    ) -> list[Counter[str]]:
        """A device that limits its shots gets several jobs."""
        device = self._device
        totals: list[Counter[str]] = [Counter() for _ in circuits]
        limit = self._most_shots or shots
        for first in range(0, shots, limit):
            options: dict[str, Any] = {"shots": min(limit, shots - first)}
            if hasattr(device.options, "seed_simulator"):
                options["seed_simulator"] = int(rng.integers(2**31))
            try:
                result = device.run(circuits, **options).result()
                for number, total in enumerate(totals):
                    total.update(result.get_counts(number))
            except Exception as error:
                raise BackendError(f"{device.name} failed: {one_line(error)}") from error
        for total in totals:
            if total.total() != shots:
                raise BackendError(
                    f"{device.name} returned {total.total():,} shots of the {shots:,} that were "
                    "asked for; check the backend and its limit on shots"
                )
        return totals
