"""Cutting a call into pubs and jobs that stay under the service's limits."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import EstimatorPub
from qiskit.providers import BackendV2

from qrse.backends.circuit_backend import StringCache
from qrse.backends.pubs import Piece
from qrse.backends.runtime import client
from qrse.backends.runtime.dispatch import MAX_EXECUTIONS
from qrse.circuits.ansatz import Ansatz
from qrse.errors import InputError
from qrse.measurement.grouping import grouped
from qrse.measurement.probes import Probe

MAX_TWO_QUBIT_GATES = 5_000_000

# A job is planned to well under the limits of 10 million executions, 3 hours and 300 MB. The plan
# uses no calibration data, so that a resumed run cuts its jobs in the same places.
JOB_EXECUTIONS = MAX_EXECUTIONS // 2
_JOB_SECONDS = 5400.0
JOB_BYTES = 1e8
_SECONDS_A_GATE = 3e-6  # a two-qubit gate before routing, on the slowest devices
_REPETITION_DELAY = 250e-6
# The client groups each pub anew, in memory that grows with the square of its strings.
_PUB_STRINGS = 600


@dataclass
class PlannedJob:
    shots: int
    """For each basis."""
    executions: int
    pieces: list[Piece] = field(default_factory=list)
    bases: int = 0
    size: float = 0.0
    """In bytes."""


class Overhead(NamedTuple):
    """Executions for each basis, and for a job's readout calibration."""

    basis: int
    job: int


class Planner:
    def __init__(self, device: BackendV2, options: dict[str, Any]) -> None:
        self._device, self._options = device, options
        self._pub_bytes = client.pub_bytes(device, options)
        self._members = StringCache(lambda probe: grouped(probe).member)
        self._overhead: Callable[[int], Overhead] = cache(self._measured_overhead)

    def _measured_overhead(self, shots: int) -> Overhead:
        pub = EstimatorPub.coerce((QuantumCircuit(1), "Z"))
        one, two = (
            client.job_size([pub] * count, self._device, self._options, shots).shots
            for count in (1, 2)
        )
        return Overhead(two - one, 2 * one - two)

    def jobs(self, ansatz: Ansatz, probes: list[Probe], shots: int) -> list[PlannedJob]:
        gates = ansatz.two_qubit_gates + 13 + 4 * ansatz.orbitals  # with any one generator more
        size = self._pub_bytes[0] + self._pub_bytes[1] * gates
        room = int(
            min(JOB_EXECUTIONS, _JOB_SECONDS / (_REPETITION_DELAY + gates * _SECONDS_A_GATE))
        )
        repeats = -(-sum(self._overhead(shots)) // room)
        shots = -(-shots // repeats)
        overhead = self._overhead(shots)
        most = max(1, (room - overhead.job) // overhead.basis)
        jobs = [PlannedJob(shots, overhead.job)]
        for _ in range(repeats):
            for number, probe in enumerate(probes):
                for strings, rows, bases in self._cut(probe, most):
                    job = jobs[-1]
                    full = job.bases + bases > most or job.size + size > JOB_BYTES
                    if job.pieces and full:
                        jobs.append(job := PlannedJob(shots, overhead.job))
                    job.pieces.append(Piece(number, strings, rows, 1 / repeats))
                    job.bases, job.size = job.bases + bases, job.size + size
                    job.executions += bases * overhead.basis
        return [job for job in jobs if job.pieces]

    def _cut(self, probe: Probe, most: int) -> list[tuple[np.ndarray, slice, int]]:
        """Pubs of whole groups, with at most `most` bases: their strings, angle sets and bases."""
        member = self._members(probe)
        order = np.argsort(member, kind="stable")
        edges = np.cumsum(np.bincount(member + 1))  # the identity, in no group, is left out
        cuts, first = [], 0
        while first < len(edges) - 1:
            fitting = int(np.searchsorted(edges, edges[first] + _PUB_STRINGS, "right")) - 1
            last = min(max(fitting, first + 1), first + most)
            strings, sets = order[edges[first] : edges[last]], most // (last - first)
            for row in range(0, len(probe.angles), sets):
                count = min(sets, len(probe.angles) - row)
                cuts.append((strings, slice(row, row + count), count * (last - first)))
            first = last
        return cuts


def checked_gate_count(circuit: QuantumCircuit) -> int:
    """The circuit's two-qubit gates, if the service takes that many."""
    count = circuit.num_nonlocal_gates()
    if count > MAX_TWO_QUBIT_GATES:
        raise InputError(f"a circuit of {count:,} two-qubit gates is over the service's limit")
    return count


def seconds_a_shot(circuit: QuantumCircuit, device: BackendV2) -> float:
    """The circuit, its readout and the pause before the next shot, by the device's calibration."""
    readout = max(getattr(p, "duration", 0) or 0 for p in device.target["measure"].values())
    delay = getattr(device.configuration(), "default_rep_delay", None) or _REPETITION_DELAY
    return float(circuit.estimate_duration(device.target) + readout + delay)
