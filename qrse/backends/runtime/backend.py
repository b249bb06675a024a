"""Probes on a fake or a real device, by one code path."""

import hashlib
import json
from functools import partial
from typing import Any

import numpy as np
from qiskit.primitives import EstimatorPub
from qiskit.providers import BackendV2

from qrse.backends.circuit_backend import CircuitBackend, Readings
from qrse.backends.pubs import Piece, observables_of, pub_of, readings_of
from qrse.backends.runtime.dispatch import Dispatcher, Job
from qrse.backends.runtime.planning import PlannedJob, Planner, checked_gate_count
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.routing import Router
from qrse.measurement.probes import Probe


class RuntimeBackend(CircuitBackend):
    """Every basis gets the same `shots`, since the Runtime Estimator allows nothing else."""

    noisy = True

    def __init__(
        self,
        device: BackendV2,
        router: Router,
        shots: int,
        options: dict[str, Any],
        dispatcher: Dispatcher,
    ) -> None:
        self._shots, self._dispatcher = shots, dispatcher
        self._router, self._planner = router, Planner(device, options)
        # A job's time limit and tags do not change its result.
        effective = {
            k: v for k, v in options.items() if k not in ("max_execution_time", "environment")
        }
        self._context = json.dumps([device.name, effective], sort_keys=True)

    def read(self, ansatz: Ansatz, probes: list[Probe], effort: int, serial: int) -> Readings:
        planned = self._planner.jobs(ansatz, probes, self._shots * effort)
        attempts = self._dispatcher.run(
            [
                Job(
                    self._key(f"{serial} {number}", ansatz, probes, job),
                    job.shots,
                    [_size(probes[piece.probe], piece) for piece in job.pieces],
                    partial(self._pubs, ansatz, probes, job.pieces),
                )
                for number, job in enumerate(planned)
            ]
        )
        pieces = [piece for job in planned for piece in job.pieces]
        numbers = [np.array(rows) for attempt in attempts for rows in attempt.numbers or []]
        # The identity is not sent: zero-noise extrapolation cannot fit a value that never varies.
        for number, probe in enumerate(probes):
            for string in np.flatnonzero(probe.paulis.x | probe.paulis.z == 0):
                pieces.append(Piece(number, np.array([string])))
                numbers.append(np.array([[probe.paulis.coefficients[string]], [0.0]]))
        bases, shots = sum(a.bases for a in attempts), sum(a.shots for a in attempts)
        return Readings(readings_of(probes, pieces, numbers), bases, shots)

    def _pubs(self, ansatz: Ansatz, probes: list[Probe], pieces: list[Piece]) -> list[EstimatorPub]:
        pubs = []
        for piece in pieces:
            probe = probes[piece.probe]
            circuit = self._router.routed(ansatz, probe.appended)
            checked_gate_count(circuit)
            observables = observables_of(probe.paulis.take(piece.strings), probe.matrix is not None)
            pubs.append(pub_of(circuit, observables, probe.angles[piece.rows]))
        return pubs

    def _key(self, place: str, ansatz: Ansatz, probes: list[Probe], job: PlannedJob) -> str:
        """A digest of what the job measures, blind to rounding error."""
        head = f"{self._context} {place} {job.shots} {ansatz.reference}"
        digest = hashlib.sha256(head.encode() + ansatz.generators.key)
        for piece in job.pieces:
            probe = probes[piece.probe]
            paulis = probe.paulis.take(piece.strings)
            numbers = np.append(paulis.coefficients, probe.angles[piece.rows])
            appended = [] if probe.appended is None else list(probe.appended.masks)
            appended = appended if any(appended[3:]) else appended[:3]
            for part in (appended, paulis.x, paulis.z, np.rint(numbers * 2**20)):
                digest.update(np.asarray(part, dtype="<i8").tobytes())
        return digest.hexdigest()[:32]


def _size(probe: Probe, piece: Piece) -> int:
    return len(probe.angles[piece.rows]) if probe.matrix is None else len(piece.strings)
