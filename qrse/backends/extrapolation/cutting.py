"""Cutting a call into the Estimator's pubs and jobs, which stay under the service's limits."""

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
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.gates import two_qubit_gates
from qrse.estimation.commuting import qubit_wise_bases
from qrse.execution.runtime import client, limits
from qrse.measurement.probes import Probe

# The client groups each pub anew, in memory that grows with the square of its strings.
_PUB_STRINGS = 600


@dataclass
class PlannedJob:
    shots: int
    """For each basis."""
    pieces: list[Piece] = field(default_factory=list)
    bases: int = 0
    size: float = 0.0
    """In bytes."""


class Overhead(NamedTuple):
    """Executions for each basis, and for a job's readout calibration."""

    basis: int
    job: int


class JobCutter:
    """A journal of format 1 needs its jobs cut as they were then: it is `unchanged` by `rep_delay`,
    by fixed twirls and by the limit on instructions."""

    def __init__(
        self, device: BackendV2, options: dict[str, Any], delay: float, unchanged: bool
    ) -> None:
        self._device, self._options, self._unchanged = device, options, unchanged
        self._pub_bytes = client.pub_bytes(options)
        self._delay = limits.REPETITION_DELAY if unchanged else delay
        self._fixed = None if unchanged else client.fixed_shots(options)
        self._members = StringCache(qubit_wise_bases)
        self._overhead: Callable[[int], Overhead] = cache(self._measured_overhead)

    def _measured_overhead(self, shots: int) -> Overhead:
        pub = EstimatorPub.coerce((QuantumCircuit(1), "Z"))
        one, two = (
            client.estimator_program([pub] * count, self._device, self._options, shots).executions
            for count in (1, 2)
        )
        return Overhead(two - one, 2 * one - two)

    def jobs(
        self, ansatz: Ansatz, probes: list[Probe], shots: int, busiest: int = 1
    ) -> list[PlannedJob]:
        """`busiest` bounds a circuit's instructions on one qubit, before folding."""
        spare = 13 + 4 * ansatz.orbitals  # for any one generator more
        gates = sum(map(two_qubit_gates, ansatz.operators)) + spare
        size = self._pub_bytes[0] + self._pub_bytes[1] * gates
        room = limits.most_executions(self._delay, gates)
        repeats = (
            -(-shots // self._fixed) if self._fixed else -(-sum(self._overhead(shots)) // room)
        )
        shots = -(-shots // repeats)
        overhead = self._overhead(shots)
        most = max(1, (room - overhead.job) // overhead.basis)
        if not self._unchanged:  # to half the limit, as the client may find more bases in a pub
            twirls = client.twirl_counts(self._options, shots)[0]
            each = twirls * busiest * sum(client.techniques(self._options).noise_factors)
            most = max(1, min(most, int(limits.MAX_INSTRUCTIONS / 2 / each)))
        jobs = [PlannedJob(shots)]
        for _ in range(repeats):
            for number, probe in enumerate(probes):
                for strings, rows, bases in self._cut(probe, most):
                    job = jobs[-1]
                    full = job.bases + bases > most or job.size + size > limits.JOB_BYTES
                    if job.pieces and full:
                        jobs.append(job := PlannedJob(shots))
                    job.pieces.append(Piece(number, strings, rows, 1 / repeats))
                    job.bases, job.size = job.bases + bases, job.size + size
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
