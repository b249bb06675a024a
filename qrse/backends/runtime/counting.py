"""Counted outcomes from a real or a fake device, in jobs that stay under the service's limits.

All circuits of a job take the same number of shots. So shots come in blocks of one size, and a
setting (a set of angles and a basis) that needs more is sent several times.
"""

import base64
import hashlib
import io
import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from scipy import sparse

from qrse.backends.runtime import client, limits
from qrse.backends.runtime.dispatch import Dispatcher, Size
from qrse.backends.runtime.fakes import FakeDevice
from qrse.circuits.placement import Placed, parameter_values, readout_angles
from qrse.errors import BackendError

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Settings:
    """One circuit with its rows of angles, each read in the Pauli basis (`x`, `z`) of that row."""

    placed: Placed
    angles: np.ndarray
    x: np.ndarray
    z: np.ndarray
    idle: bool = False
    """Whether the ansatz is left out, to calibrate the readout."""

    @staticmethod
    def calibrating(placed: Placed) -> "Settings":
        basis = np.zeros(1, dtype=np.int64)
        return Settings(placed, np.zeros((1, 0)), basis, basis, idle=True)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def qubits(self) -> int:
        return self.placed.register.qubits

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return self.placed.measured(self.idle)

    @cached_property
    def load(self) -> tuple[int, int]:
        """Two-qubit gates, and a bound on the busiest qubit's instructions."""
        body = QuantumCircuit(self.qubits) if self.idle else self.placed.encoding.circuit
        return body.num_nonlocal_gates(), limits.most_instructions(body)

    def values(self, ways: int) -> np.ndarray:
        """The circuit's parameters for each setting, and with two `ways` again with bits
        inverted."""
        x, z, inverted = (
            np.tile(self.x, ways),
            np.tile(self.z, ways),
            np.arange(ways).repeat(len(self)),
        )
        readout = readout_angles(self.qubits, x, z, inverted)
        return parameter_values(self.circuit, np.tile(self.angles, (ways, 1)), **readout)

    def folded(self, counts: sparse.coo_array) -> sparse.csr_array:
        """Settings × outcomes, from counts for the rows of `values`."""
        inverted, settings = np.divmod(counts.row, len(self))
        outcomes = counts.col.astype(np.int64) ^ inverted.astype(np.int64) * (2**self.qubits - 1)
        return sparse.csr_array((counts.data, (settings, outcomes)), (len(self), 2**self.qubits))

    @cached_property
    def digest(self) -> bytes:
        """Of what is measured, blind to rounding error and to the choice of the device's qubits."""
        head = f"{self.placed.name} {self.placed.register} {self.idle}"
        numbers = np.concatenate([self.x, self.z, np.rint(self.angles.ravel() * 2**20).astype(int)])
        return hashlib.sha256(head.encode() + numbers.astype("<i8").tobytes()).digest()


class Order(NamedTuple):
    """The settings to run, the blocks for each, and the shots of a block."""

    settings: Sequence[Settings]
    blocks: Sequence[np.ndarray]
    shots: int
    mixed: bool = False
    """Whether each job gets its share of every setting, so that all meet the same drift."""

    @property
    def executions(self) -> int:
        return self.shots * sum(int(blocks.sum()) for blocks in self.blocks)


class Counter:
    """Runs orders. Where readout is made symmetric, half of each block has its bits inverted."""

    def __init__(self, device: BackendV2, options: dict[str, Any], dispatcher: Dispatcher) -> None:
        self.device, self.options, self.dispatcher = device, options, dispatcher
        self.techniques = used = client.techniques(options)
        self.ways, self.real = 2 if used.invert else 1, client.is_real(device)
        self.fake = FakeDevice(device, used.twirl_gates, used.twirl_readout)
        self._twirled = used.twirl_gates or used.twirl_readout
        self._bytes = client.pub_bytes(options)
        self._delay = limits.chosen_delay(options) or limits.REPETITION_DELAY
        self.fixed = client.fixed_shots(options)
        self.context = job_context(device, options)

    def block(self, shots: int) -> int:
        """The shots that a block gets when that many are asked for."""
        if self._twirled:
            return prod(client.twirl_counts(self.options, shots))
        return max(2, shots + -shots % self.ways)

    def room(self, settings: Sequence[Settings]) -> int:
        """The most executions in a job."""
        gates = max((each.load[0] for each in settings), default=0)
        seconds = self._delay + gates * limits.SECONDS_A_GATE
        return int(min(limits.JOB_EXECUTIONS, limits.JOB_SECONDS / seconds))

    def blocks_for(
        self, shots: int, most: int, least: int, settings: Sequence[Settings]
    ) -> tuple[int, int]:
        """A block's size, and how many make `shots`: up to `most`, if each then has `least`."""
        if self.fixed:
            return self.fixed, -(-shots // self.fixed)
        counts = [
            k for k in range(most, 1, -1) if shots % (k * self.ways) == 0 and shots >= k * least
        ]
        count = max(
            1 if self._twirled or not counts else counts[0], -(-shots // self.room(settings))
        )
        return self.block(-(-shots // count)), count

    def bill(self, order: Order) -> limits.Bill:
        """Without its strings. Every shot is taken to last as long as the longest circuit's."""
        if not order.settings:
            return limits.Bill()
        longest = max(order.settings, key=lambda each: (each.load[0], each.qubits, not each.idle))
        return limits.Bill(
            bases=sum(len(each) for each in order.settings if not each.idle),
            shots=order.executions,
            jobs=len(self.cut(order)),
            seconds=order.executions * self.seconds_a_shot(longest),
            qubits=longest.qubits,
            two_qubit_gates=limits.checked_gate_count(longest.placed.circuit),
            depth=longest.placed.circuit.depth(),
        )

    def seconds_a_shot(self, settings: Settings) -> float:
        patch = settings.placed.patch.qubits
        body = QuantumCircuit(len(patch)) if settings.idle else settings.placed.circuit
        return limits.seconds_a_shot(body, patch, self.device, self.options)

    def cut(self, order: Order) -> list[np.ndarray]:
        """For each job, its blocks as rows of (which of the order's settings, which row of it)."""
        if not order.settings:
            return []
        owners = np.repeat(np.arange(len(order.settings)), [len(each) for each in order.settings])
        rows = np.concatenate([np.arange(len(each)) for each in order.settings])
        counts = np.concatenate(order.blocks)
        places = np.repeat(np.arange(len(counts)), counts)
        if order.mixed:
            ranks = np.arange(len(places)) - np.repeat(np.cumsum(counts) - counts, counts)
            times = (ranks + places * _GOLDEN % 1) / counts[places]
            places = places[np.argsort(times, kind="stable")]
        copies = client.twirl_counts(self.options, order.shots)[0] if self._twirled else self.ways
        loads = np.array([each.load for each in order.settings])
        most = min(
            self.room(order.settings) // order.shots,
            limits.MAX_INSTRUCTIONS // (copies * int(loads[:, 1].max())),
        )
        sizes, jobs = self._bytes[0] + self._bytes[1] * loads[:, 0], []
        for part in np.array_split(places, -(-len(places) // max(1, most))):
            own = np.unique(owners[part])
            shares = (np.cumsum(sizes[own]) - sizes[own]) // limits.JOB_BYTES
            for share in np.unique(shares):
                chosen = part[np.isin(owners[part], own[shares == share])]
                jobs.append(np.column_stack([owners[chosen], rows[chosen]]))
        return jobs

    def run(self, order: Order, place: str) -> list[sparse.csr_array]:
        """For each of the order's settings, its rows × 2^qubits counts."""
        jobs = [
            _Job(self, order, blocks, f"{self.context} {place} {number}")
            for number, blocks in enumerate(self.cut(order))
        ]
        totals = [sparse.csr_array((len(s), 2**s.qubits), dtype=np.int64) for s in order.settings]
        for job, attempt in zip(jobs, self.dispatcher.run(jobs), strict=True):
            for owner, text in zip(job.pubs, attempt.numbers, strict=True):
                totals[owner] = totals[owner] + _unpacked(text, totals[owner].shape)
        return totals


def job_context(device: BackendV2, options: dict[str, Any]) -> str:
    """What a job's result depends on besides its content. Its time limit and tags are not that."""
    effective = {k: v for k, v in options.items() if k not in ("max_execution_time", "environment")}
    return json.dumps([device.name, effective], sort_keys=True)


@dataclass(eq=False)
class _Job:
    counter: Counter
    order: Order
    blocks: np.ndarray
    place: str
    _program: Any = field(init=False, default=None)

    @cached_property
    def pubs(self) -> dict[int, np.ndarray]:
        """For each of the order's settings that has blocks here, the rows of its `values` to
        run."""
        ways, pubs = np.arange(self.counter.ways), {}
        for owner in np.unique(self.blocks[:, 0]).tolist():
            rows = self.blocks[self.blocks[:, 0] == owner, 1]
            pubs[owner] = (rows[:, None] + len(self.order.settings[owner]) * ways).ravel()
        return pubs

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(f"{self.place} {self.order.shots}".encode())
        for owner, rows in self.pubs.items():
            digest.update(self.order.settings[owner].digest + rows.astype("<i8").tobytes())
        return digest.hexdigest()[:32]

    def prepare(self) -> Size:
        counter, shots = self.counter, self.order.shots // self.counter.ways
        own = [(self.order.settings[owner], rows) for owner, rows in self.pubs.items()]
        for settings, _ in own:
            limits.checked_gate_count(settings.circuit)
        seconds = 0.0
        if counter.real:
            pubs = [(s.placed.widened(s.circuit), s.values(counter.ways)[rows]) for s, rows in own]
            self._program = client.sampler_program(pubs, counter.device, counter.options, shots)
            limits.check_job(self._program.executions, self._program.instructions)
            seconds = shots * sum(len(rows) * counter.seconds_a_shot(s) for s, rows in own)
        bases = sum(len(np.unique(rows % len(s))) for s, rows in own if not s.idle)
        return Size(bases, len(self.blocks) * self.order.shots, seconds)

    def submit(self, place: Any, tag: str, seed: int) -> Any:
        if self.counter.real:
            return self._program.submit(place, tag, seed)
        return _Simulation(self, tag, seed)

    def numbers(self, result: Any) -> list[str]:
        texts = []
        for (owner, rows), outcome in zip(self.pubs.items(), result, strict=True):
            settings = self.order.settings[owner]
            if self.counter.real:
                outcome = self._counted(outcome.data.meas, rows, settings)
            texts.append(_packed(settings.folded(outcome)))
        return texts

    def _counted(self, bits: Any, rows: np.ndarray, settings: Settings) -> sparse.coo_array:
        ways = self.counter.ways
        if (bits.shape, bits.num_shots) != ((len(rows),), self.order.shots // ways):
            raise BackendError("its outcomes do not match its circuits")
        outcomes = np.zeros(bits.array.shape[:2], dtype=np.int64)
        for byte in np.moveaxis(bits.array, 2, 0):  # the highest comes first
            outcomes = outcomes << 8 | byte
        places = (rows.repeat(bits.num_shots), outcomes.ravel())
        shape = (ways * len(settings), 2**settings.qubits)
        return sparse.coo_array((np.ones(outcomes.size, dtype=np.int64), places), shape)


class _Simulation(NamedTuple):
    job: _Job
    tag: str
    seed: int

    def job_id(self) -> str:
        return self.tag

    def result(self) -> list[sparse.coo_array]:
        counter, order, rng = self.job.counter, self.job.order, np.random.default_rng(self.seed)
        found = []
        for owner, rows in self.job.pubs.items():
            settings = order.settings[owner]
            values, qubits = settings.values(counter.ways), settings.placed.patch.qubits
            shots = np.bincount(rows, minlength=len(values)) * (order.shots // counter.ways)
            found.append(counter.fake.counts(settings.circuit, qubits, values, shots, rng))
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
