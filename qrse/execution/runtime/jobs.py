"""IBM Runtime as an executor: an order cut into jobs that stay under the service's limits.

A fake device gets the same jobs, prepared in the same way, and then simulates them.
"""

import base64
import hashlib
import io
import json
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from qiskit.providers import BackendV2
from scipy import sparse

from qrse.execution.executor import CircuitSet, Executor, Order
from qrse.execution.fake import FakeDevice
from qrse.execution.runtime import client, limits
from qrse.execution.runtime.dispatch import Dispatcher, JobSize

_GOLDEN = (5**0.5 - 1) / 2


class RuntimeExecutor(Executor):
    """`options` are the Runtime Estimator's."""

    def __init__(self, device: BackendV2, options: dict[str, Any], dispatcher: Dispatcher) -> None:
        super().__init__(device, dispatcher.budget)
        self.options, self.dispatcher, self.real = options, dispatcher, client.is_real(device)
        self.techniques = used = client.techniques(options)
        self.corrects_readout, self.ways = used.readout, 2 if used.invert else 1
        self.model = FakeDevice(device, used.twirl_gates, used.twirl_readout)
        self.fixed = client.fixed_shots(options)
        self._twirled = used.twirl_gates or used.twirl_readout
        self.delay, self.released = (
            limits.repetition_delay(device, options),
            dispatcher.journal.released,
        )
        self.cutting_delay = self.delay
        if self.released:
            self.cutting_delay = limits.chosen_delay(options) or limits.REPETITION_DELAY
        self._seconds: WeakKeyDictionary[CircuitSet, float] = WeakKeyDictionary()
        effective = {
            k: v for k, v in options.items() if k not in ("max_execution_time", "environment")
        }
        self.context = json.dumps([device.name, effective], sort_keys=True)

    def remember(self, name: str, decide: Callable[[], Any]) -> Any:
        return self.dispatcher.journal.remember(name, decide)

    def block(self, shots: int) -> int:
        if self._twirled:
            return prod(client.twirl_counts(self.options, shots))
        return super().block(shots)

    def largest_job(self, sets: Sequence[CircuitSet]) -> int:
        gates = max((each.body.num_nonlocal_gates() for each in sets), default=0)
        return limits.most_executions(self.cutting_delay, gates)

    def blocks_for(
        self, shots: int, most: int, least: int, sets: Sequence[CircuitSet]
    ) -> tuple[int, int]:
        if self.fixed:
            return self.fixed, -(-shots // self.fixed)
        return super().blocks_for(shots, 1 if self._twirled else most, least, sets)

    def jobs(self, order: Order) -> int:
        return len(self._cut(order))

    def seconds_a_shot(self, each: CircuitSet) -> float:
        if each not in self._seconds:
            body = (each.body if each.idle else copy.placed.circuit for copy in each.copies)
            self._seconds[each] = self.delay + max(
                limits.seconds_a_shot(circuit, copy.placed.patch.qubits, self.device)
                for circuit, copy in zip(body, each.copies, strict=True)
            )
        return self._seconds[each]

    def require(self, shots: int, seconds: float) -> None:
        self.dispatcher.require(shots, seconds)

    def expect(self, seconds: float) -> None:
        self.dispatcher.expected_seconds = seconds

    def _cut(self, order: Order) -> list[np.ndarray]:
        """For each job, its blocks as rows of (which of the order's sets, which row of it)."""
        if not order.sets:
            return []
        owners = np.repeat(np.arange(len(order.sets)), [len(each) for each in order.sets])
        rows = np.concatenate([np.arange(len(each)) for each in order.sets])
        counts = np.concatenate(order.blocks)
        places = np.repeat(np.arange(len(counts)), counts)
        if order.mixed:
            ranks = np.arange(len(places)) - np.repeat(np.cumsum(counts) - counts, counts)
            times = (ranks + places * _GOLDEN % 1) / counts[places]
            places = places[np.argsort(times, kind="stable")]
        repeats = client.twirl_counts(self.options, order.shots)[0] if self._twirled else self.ways
        busiest = max(limits.most_instructions(each.body) for each in order.sets)
        most = min(
            self.largest_job(order.sets) // order.shots,
            limits.MAX_INSTRUCTIONS // (repeats * busiest),
        )
        (fixed, a_gate), jobs = client.pub_bytes(self.options), []
        sizes = fixed + a_gate * np.array([each.body.num_nonlocal_gates() for each in order.sets])
        for part in np.array_split(places, -(-len(places) // max(1, most))):
            own = np.unique(owners[part])
            shares = (np.cumsum(sizes[own]) - sizes[own]) // limits.JOB_BYTES
            for share in np.unique(shares):
                chosen = part[np.isin(owners[part], own[shares == share])]
                jobs.append(np.column_stack([owners[chosen], rows[chosen]]))
        return jobs

    def run(self, order: Order, place: str) -> list[sparse.csr_array]:
        jobs = [
            _CountingJob(self, order, blocks, f"{self.context} {place} {number}")
            for number, blocks in enumerate(self._cut(order))
        ]
        totals = [each.no_counts() for each in order.sets]
        for job, attempt in zip(jobs, self.dispatcher.run(jobs), strict=True):
            for owner, text in zip(job.rows, attempt.numbers, strict=True):
                totals[owner] += _unpacked(text, totals[owner].shape)
        return totals


@dataclass(eq=False)
class _CountingJob:
    executor: RuntimeExecutor
    order: Order
    blocks: np.ndarray
    place: str
    _program: Any = field(init=False, default=None)

    @cached_property
    def rows(self) -> dict[int, np.ndarray]:
        """For each of the order's sets that has blocks here, the rows of its `values` to run."""
        ways, found = np.arange(self.executor.ways), {}
        for owner in np.unique(self.blocks[:, 0]).tolist():
            rows = self.blocks[self.blocks[:, 0] == owner, 1]
            found[owner] = (rows[:, None] + len(self.order.sets[owner]) * ways).ravel()
        return found

    @property
    def pubs(self) -> list[tuple[CircuitSet, np.ndarray]]:
        return [(self.order.sets[owner], rows) for owner, rows in self.rows.items()]

    @property
    def shots(self) -> int:
        """Of each row."""
        return self.order.shots // self.executor.ways

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(f"{self.place} {self.order.shots}".encode())
        for each, rows in self.pubs:
            digest.update(each.digest + rows.astype("<i8").tobytes())
        return digest.hexdigest()[:32]

    def prepare(self) -> JobSize:
        executor, own = self.executor, self.pubs
        pubs = [(s.wide, s.values(executor.ways)[rows]) for s, rows in own]
        self._program = client.sampler_program(pubs, executor.device, executor.options, self.shots)
        self._program.check_limits()
        seconds = self.shots * sum(len(rows) * executor.seconds_a_shot(s) for s, rows in own)
        bases = sum(len(np.unique(rows % len(s))) for s, rows in own if not s.idle)
        return JobSize(bases, len(self.blocks) * self.order.shots, limits.JOB_OVERHEAD + seconds)

    def submit(self, place: Any, tag: str, seed: int, limit: int, validate: bool) -> Any:
        if self.executor.real:
            return self._program.submit(place, tag, seed, limit, validate)
        return _SimulatedJob(self, tag, seed)

    def numbers(self, result: Any) -> list[str]:
        if self.executor.real:
            pairs = zip(self.pubs, result, strict=True)
            result = [each.counted(pub.data, rows, self.shots) for (each, rows), pub in pairs]
        return [_packed(counts) for counts in result]


class _SimulatedJob(NamedTuple):
    job: _CountingJob
    tag: str
    seed: int

    def job_id(self) -> str:
        return self.tag

    def result(self) -> list[sparse.csr_array]:
        executor, rng, found = self.job.executor, np.random.default_rng(self.seed), []
        for each, rows in self.job.pubs:
            values, copies = each.values(executor.ways), []
            shots = np.bincount(rows, minlength=len(values)) * self.job.shots
            for copy in each.copies:  # apart, since a fake has no crosstalk
                drawn = executor.model.counts(
                    copy.circuit, copy.placed.patch.qubits, values, shots, rng
                )
                copies.append(each.folded(drawn.row, drawn.col, drawn.data))
            found.append(sparse.vstack(copies, format="csr"))
        return found


def _packed(counts: sparse.csr_array) -> str:
    """The three arrays of the sparse matrix in NumPy's format, compressed, as text."""
    buffer = io.BytesIO()
    for array in (counts.data, counts.indices, counts.indptr):
        np.save(buffer, array.astype(np.min_scalar_type(array.max(initial=0))))
    return base64.b64encode(zlib.compress(buffer.getvalue(), 1)).decode()


def _unpacked(text: str, shape: tuple[int, ...]) -> sparse.csr_array:
    buffer = io.BytesIO(zlib.decompress(base64.b64decode(text)))
    arrays = tuple(np.load(buffer, allow_pickle=False).astype(np.int64) for _ in range(3))
    return sparse.csr_array(arrays, shape)
