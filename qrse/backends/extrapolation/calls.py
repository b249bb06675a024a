"""Questions through the client's own Estimator.

This serves zero-noise extrapolation, which only that Estimator does, and journals of format 1,
whose jobs were its. It gives every basis the same shots.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BindingsArray, EstimatorPub, PrimitiveResult
from scipy import sparse

from qrse.backends.circuit_backend import CircuitBackend, Readings
from qrse.backends.extrapolation.covariance import PubOutcomes, line_weights
from qrse.backends.extrapolation.cutting import JobCutter, PlannedJob
from qrse.backends.pubs import Piece, numbers_of, readings_of
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.placement import PlacedCircuit, parameter_values, widened
from qrse.compat.journals import spin_orbital_places
from qrse.execution.budget import Bill
from qrse.execution.runtime import client, limits
from qrse.execution.runtime.dispatch import JobSize, UnusableError
from qrse.execution.runtime.jobs import RuntimeExecutor
from qrse.measurement.probes import Probe, Values
from qrse.simulators.aer.observables import observables_of


class EstimatorCalls(CircuitBackend):
    """`place` gives an ansatz its register and qubits."""

    noisy = True

    def __init__(
        self, executor: RuntimeExecutor, place: Callable[[Ansatz], PlacedCircuit], shots: int
    ) -> None:
        self.executor, self.place, self.shots = executor, place, shots
        self.first_format = executor.dispatcher.journal.version == 1
        self._cutter = JobCutter(
            executor.device, executor.options, executor.cutting_delay, self.first_format
        )

    def read(self, ansatz: Ansatz, probes: list[Probe], effort: int, serial: int) -> Readings:
        probes, jobs = self._jobs(ansatz, probes, effort, serial)
        attempts = self.executor.dispatcher.run(jobs)
        pieces = [piece for job in jobs for piece in job.planned.pieces]
        stored = [pub for attempt in attempts for pub in attempt.numbers or []]
        numbers = [np.array(pub[:2]) for pub in stored]
        shared = [(piece, pub[2]) for piece, pub in zip(pieces, stored, strict=True) if pub[2:]]
        # The identity is not sent: zero-noise extrapolation cannot fit a value that never varies.
        for number, probe in enumerate(probes):
            for string in np.flatnonzero(probe.paulis.x | probe.paulis.z == 0):
                pieces.append(Piece(number, np.array([string])))
                numbers.append(np.array([[probe.paulis.coefficients[string]], [0.0]]))
        readings = readings_of(probes, pieces, numbers)
        for piece, covariance in shared:
            mean, known = readings[piece.probe]
            added = piece.share**2 * np.array(covariance)
            readings[piece.probe] = Values(mean, added if known is None else known + added)
        return Readings(readings, sum(a.bases for a in attempts), sum(a.shots for a in attempts))

    def bill(self, ansatz: Ansatz, probes: list[Probe], effort: int = 1) -> Bill:
        """The client groups the strings in its own way, so it is asked, on empty circuits."""
        probes, jobs = self._jobs(ansatz, probes, effort, 0)
        if not jobs:
            return Bill()
        shapes = [probe.shape(ansatz) for probe in probes]
        longest = self.place(max(shapes, key=lambda shape: shape.two_qubit_gates))
        bases, shots = np.sum([job.size_without_gates() for job in jobs], axis=0).tolist()
        counts = sum(p.strings for p in probes), sum(len(p.angles) for p in probes), bases, shots
        circuit, seconds = longest.circuit, shots * self.seconds_a_shot(longest)
        seconds += limits.JOB_OVERHEAD * len(jobs)
        size = circuit.num_nonlocal_gates(), circuit.num_qubits, circuit.depth()
        return Bill(*counts, len(jobs), seconds, *size)

    def seconds_a_shot(self, placed: PlacedCircuit) -> float:
        executor, qubits = self.executor, placed.patch.qubits
        stretch = float(np.mean(executor.techniques.noise_factors))
        return executor.delay + limits.seconds_a_shot(
            placed.circuit, qubits, executor.device, stretch
        )

    def _jobs(
        self, ansatz: Ansatz, probes: list[Probe], effort: int, serial: int
    ) -> tuple[list[Probe], list["_EstimatorJob"]]:
        busiest = 1
        if not self.first_format:
            placed = [self.place(probe.shape(ansatz)) for probe in probes]
            probes = [p.projected(on.register) for p, on in zip(probes, placed, strict=True)]
            busiest = max(limits.most_instructions(each.encoding.circuit) for each in placed)
        planned = self._cutter.jobs(ansatz, probes, self.shots * effort, busiest)
        return probes, [
            _EstimatorJob(self, ansatz, probes, job, f"{serial} {number}")
            for number, job in enumerate(planned)
        ]


@dataclass(eq=False)
class _EstimatorJob:
    calls: EstimatorCalls
    ansatz: Ansatz
    probes: list[Probe]
    planned: PlannedJob
    place: str

    @cached_property
    def key(self) -> str:
        """A digest of what the job measures, blind to rounding error."""
        context, shots = self.calls.executor.context, self.planned.shots
        head = f"{context} {self.place} {shots} {self.ansatz.reference}"
        digest = hashlib.sha256(head.encode() + self.ansatz.generators.key)
        for piece in self.planned.pieces:
            probe = self.probes[piece.probe]
            paulis = probe.paulis.take(piece.strings)
            numbers = np.append(paulis.coefficients, probe.angles[piece.rows])
            appended = [] if probe.appended is None else list(probe.appended.masks)
            appended = appended if any(appended[3:]) else appended[:3]
            for part in (appended, paulis.x, paulis.z, np.rint(numbers * 2**20)):
                digest.update(np.asarray(part, dtype="<i8").tobytes())
        return digest.hexdigest()[:32]

    @cached_property
    def _placed(self) -> dict[int, PlacedCircuit]:
        numbers = {piece.probe for piece in self.planned.pieces}
        return {k: self.calls.place(self.probes[k].shape(self.ansatz)) for k in numbers}

    @cached_property
    def _pubs(self) -> tuple[Any, list[EstimatorPub]]:
        """The backend to send to, and the pubs for it."""
        pubs, executor, unprojected = [], self.calls.executor, self.calls.first_format
        wide = {k: widened([(placed, placed.circuit)]) for k, placed in self._placed.items()}
        for piece in self.planned.pieces:
            probe, circuit = self.probes[piece.probe], wide[piece.probe]
            placed = self._placed[piece.probe]
            places = spin_orbital_places(placed) if unprojected else list(placed.patch.qubits)
            singly = probe.matrix is not None
            observables = observables_of(probe.paulis.take(piece.strings), singly)
            observables = observables.apply_layout(places, circuit.num_qubits)
            values = parameter_values(circuit, probe.angles[piece.rows])
            values = values[0] if singly else values
            bound = BindingsArray(
                {tuple(circuit.parameters): values} if values.size else None, values.shape[:-1]
            )
            pubs.append(EstimatorPub(circuit, observables, bound, validate=False))
        return (executor.device, pubs) if executor.real else executor.model.narrowed(pubs)

    @cached_property
    def _program(self) -> client.Program:
        device, pubs = self._pubs
        return client.estimator_program(
            pubs, device, self.calls.executor.options, self.planned.shots
        )

    def _bases(self, program: client.Program) -> list[int]:
        """For each pub. Zero-noise extrapolation gives a pub one item for each noise factor."""
        copies, pubs = len(self.calls.executor.techniques.noise_factors), len(self.planned.pieces)
        return [int(item.shape[-1]) for item in program.program.items[: pubs * copies : copies]]

    def size_without_gates(self) -> tuple[int, int]:
        """Its bases and executions."""
        (device, pubs), options = self._pubs, self.calls.executor.options
        bare = [
            EstimatorPub(QuantumCircuit(p.circuit.num_qubits), p.observables, validate=False)
            for p in pubs
        ]
        program = client.estimator_program(bare, device, options, self.planned.shots)
        copies, items = len(self.calls.executor.techniques.noise_factors), program.program.items
        sets = np.array([pub.parameter_values.size for pub in pubs])
        repeats = np.append(
            sets.repeat(copies), np.ones(len(items) - copies * len(pubs), dtype=int)
        )
        shots = program.program.shots * int(repeats @ [item.size() for item in items])
        return int(sets @ self._bases(program)), shots

    def prepare(self) -> JobSize:
        program = self._program
        program.check_limits()
        seconds = program.executions * max(map(self.calls.seconds_a_shot, self._placed.values()))
        return JobSize(sum(self._bases(program)), program.executions, limits.JOB_OVERHEAD + seconds)

    def submit(self, place: Any, tag: str, seed: int, limit: int, validate: bool) -> Any:
        place = place if self.calls.executor.real else self._pubs[0]
        return self._program.submit(place, tag, seed, limit, validate)

    def numbers(self, result: Any) -> list[Any]:
        """For each pub, its values and their independent errors. A pub of single strings also has
        the covariance that its shots give the probe's outputs."""
        sizes = [
            len(probe.angles[piece.rows]) if probe.matrix is None else len(piece.strings)
            for piece in self.planned.pieces
            for probe in [self.probes[piece.probe]]
        ]
        counted = not isinstance(result, PrimitiveResult)  # a job of format 1 hides its outcomes
        pubs, stored = client.estimated(result) if counted else result, []
        for number, (rows, pub) in enumerate(zip(numbers_of(pubs, sizes), pubs, strict=True)):
            plain = self._extrapolated(rows, pub.data)
            if not np.isfinite(rows).all():
                raise UnusableError("it returned NaN or infinity")
            if counted:  # of the Estimator's errors, only what its curve adds to a line's is kept
                rows[1] = np.sqrt(rows[1] ** 2 - plain**2)
            own = self._with_covariance(rows, result, number) if counted else rows
            stored.append([each.tolist() for each in own])
        return stored

    def _extrapolated(self, rows: np.ndarray, data: Any) -> np.ndarray:
        """Mends a pub's values and errors in place. Returns the errors of a straight line."""
        executor = self.calls.executor
        if len(factors := executor.techniques.noise_factors) == 1:
            return rows[1].copy()
        weights = line_weights(factors)
        errors = np.fmax(data.stds_noise_factors, data.ensemble_stds_noise_factors)
        line = np.array([data.evs_noise_factors @ weights, (errors**2 @ weights**2) ** 0.5])
        line = line.reshape(rows.shape)
        # The client's fit fails on a string that never varies, and takes errors from its residuals.
        zne = executor.options.get("resilience", {}).get("zne", {})
        own = ~np.isfinite(rows).all(axis=0) | (zne.get("extrapolator") == "linear")
        rows[:, own] = line[:, own]
        rows[1] = np.maximum(rows[1], line[1])
        return line[1]

    def _with_covariance(self, rows: np.ndarray, result: Any, number: int) -> list[np.ndarray]:
        piece, outcomes = self.planned.pieces[number], PubOutcomes(result, number)
        if (probe := self.probes[piece.probe]).matrix is not None:
            return [*rows, outcomes.covariance(probe.matrix[:, piece.strings], probe.width)]
        whole = sparse.csr_array([[1.0]])
        shots = [outcomes.covariance(whole, 1, row).item() for row in range(len(rows[0]))]
        return [rows[0], np.sqrt(rows[1] ** 2 + shots)]
