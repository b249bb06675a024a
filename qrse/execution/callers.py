"""A caller's own `BackendV2` or `BaseSamplerV2` as an executor."""

import copy
import zlib
from abc import abstractmethod
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2
from scipy import sparse

from qrse.errors import BackendError, one_line
from qrse.execution.budget import Budget
from qrse.execution.executor import CircuitSet, Executor, Order
from qrse.progress import reported

_CIRCUITS_A_JOB = 300


class _CallersExecutor(Executor):
    """A job takes one number of shots. So each setting's blocks are written as a sum of powers of
    two, and each power is a job: that keeps both the jobs and the circuits few."""

    def __init__(self, device: BackendV2, budget: Budget, seed: int, ideal: bool) -> None:
        super().__init__(device, budget)
        self._seed, self.ideal = seed, ideal
        self.corrects_readout, self.ways = not ideal, 1 if ideal else 2

    @abstractmethod
    def _counts(
        self, each: CircuitSet, rows: np.ndarray, shots: int, rng: np.random.Generator
    ) -> sparse.csr_array:
        """Run one job."""

    def _cut(self, order: Order) -> list[tuple[int, np.ndarray, int]]:
        """Each job's number among the order's sets, its rows of their `values`, and its shots."""
        jobs, most = [], min(self.device.max_circuits or _CIRCUITS_A_JOB, _CIRCUITS_A_JOB)
        for number, blocks in enumerate(order.blocks):
            for power in range(int(blocks.max()).bit_length()):
                own, shots = np.flatnonzero(blocks >> power & 1), order.shots // self.ways << power
                rows = (own[:, None] + len(blocks) * np.arange(self.ways)).ravel()
                limit = getattr(self.device, "max_shots", None) or shots
                jobs += [
                    (number, rows[first : first + most], min(limit, shots - done))
                    for done in range(0, shots, limit)
                    for first in range(0, len(rows), most)
                ]
        return jobs

    def jobs(self, order: Order) -> int:
        return len(self._cut(order))

    def run(self, order: Order, place: str) -> list[sparse.csr_array]:
        self.budget.spend(order.executions)
        rng, jobs = (
            np.random.default_rng([self._seed, zlib.crc32(place.encode())]),
            self._cut(order),
        )
        totals = [each.no_counts() for each in order.sets]
        for number, rows, shots in reported("jobs", jobs, len(jobs)):
            try:
                totals[number] += self._counts(order.sets[number], rows, shots, rng)
            except MemoryError:
                raise
            except Exception as error:
                raise BackendError(f"the backend failed: {one_line(error)}") from error
        return totals


class BackendExecutor(_CallersExecutor):
    def __init__(self, device: BackendV2, budget: Budget, seed: int) -> None:
        super().__init__(device, budget, seed, _is_ideal(device))

    def _counts(
        self, each: CircuitSet, rows: np.ndarray, shots: int, rng: np.random.Generator
    ) -> sparse.csr_array:
        options: dict[str, Any] = {"shots": shots}
        if hasattr(self.device.options, "seed_simulator"):
            options["seed_simulator"] = int(rng.integers(2**31))
        bound = [each.wide.assign_parameters(values) for values in each.values(self.ways)[rows]]
        result, found = self.device.run(bound, **options).result(), []
        for number, row in enumerate(rows):
            if (got := sum((counts := result.get_counts(number)).values())) != shots:
                raise BackendError(f"it returned {got:,} shots of the {shots:,} asked for")
            for bits, count in counts.items():  # the first copy's come last
                text = bits.replace(" ", "")
                outcomes = (text[k : k + each.qubits] for k in range(0, len(text), each.qubits))
                found.append((row, count, *(int(own, 2) for own in outcomes)))
        places, times, *copies = np.array(found).T
        return sparse.vstack(
            [each.folded(places, own, times) for own in copies[::-1]], format="csr"
        )


class SamplerExecutor(_CallersExecutor):
    """A Sampler that shows no device gets circuits in `rz`, `sx`, `x` and `cx` on any qubits."""

    def __init__(self, sampler: BaseSamplerV2, budget: Budget, seed: int) -> None:
        self._sampler = sampler
        device = getattr(sampler, "_backend" if isinstance(sampler, SamplerV2) else "backend", None)
        ideal = isinstance(sampler, StatevectorSampler) or _is_ideal(device)
        if not isinstance(device, BackendV2):
            device = AerSimulator(basis_gates=["rz", "sx", "x", "cx"])
        super().__init__(device, budget, seed, ideal)

    def _counts(
        self, each: CircuitSet, rows: np.ndarray, shots: int, rng: np.random.Generator
    ) -> sparse.csr_array:
        sampler = self._sampler
        # With their own fixed seed, these would draw the same numbers for every circuit or job.
        if isinstance(sampler, StatevectorSampler | SamplerV2):
            sampler = copy.copy(sampler)
            sampler._seed = int(rng.integers(2**31)) if isinstance(sampler, SamplerV2) else rng
        pub = each.wide, each.values(self.ways)[rows]
        return each.counted(sampler.run([pub], shots=shots).result()[0].data, rows, shots)


def _is_ideal(device: Any) -> bool:
    """Only Aer tells. Any other backend may be noisy, even without a calibration."""
    if not isinstance(device, AerSimulator):
        return False
    return device.options.noise_model is None or device.options.noise_model.is_ideal()
