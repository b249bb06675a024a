"""What every device shares that runs circuits and counts their outcomes.

All circuits of a job take the same number of shots. So shots come in blocks of one size, and a
setting (a row of angles in one basis) that needs more gets several blocks.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from scipy import sparse

from qrse.circuits.placement import PlacedCircuit, parameter_values, readout_angles, widened
from qrse.errors import BackendError
from qrse.execution.budget import Bill, Budget
from qrse.execution.fake import FakeDevice
from qrse.execution.runtime.limits import JOB_OVERHEAD


@dataclass(frozen=True, eq=False)
class CircuitSet:
    """One circuit with its rows of angles, each read in the Pauli basis (`x`, `z`) of that row."""

    placed: PlacedCircuit
    angles: np.ndarray
    x: np.ndarray
    z: np.ndarray
    idle: bool = False
    """Whether the ansatz is left out, to calibrate the readout."""
    beside: tuple[PlacedCircuit, ...] = ()
    """More copies, which run at once. Counts have the rows of one copy after another."""

    @staticmethod
    def calibrating(placed: PlacedCircuit) -> "CircuitSet":
        basis = np.zeros(1, dtype=np.int64)
        return CircuitSet(placed, np.zeros((1, 0)), basis, basis, idle=True)

    def __len__(self) -> int:
        return len(self.x)

    @property
    def qubits(self) -> int:
        return self.placed.register.qubits

    @cached_property
    def body(self) -> QuantumCircuit:
        """The circuit without its readout, before it is translated into the device's gates."""
        return QuantumCircuit(self.qubits) if self.idle else self.placed.encoding.circuit

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return self.placed.measured(self.idle)

    @cached_property
    def copies(self) -> list["CircuitSet"]:
        """Each copy by itself."""
        each = (replace(self, placed=placed, beside=()) for placed in (self.placed, *self.beside))
        return list(each) if self.beside else [self]

    @cached_property
    def wide(self) -> QuantumCircuit:
        """What the device runs."""
        return widened([(each.placed, each.circuit) for each in self.copies])

    def by_copy(self, counts: sparse.csr_array) -> list[sparse.csr_array]:
        return [counts[first : first + len(self)] for first in range(0, counts.shape[0], len(self))]

    def values(self, ways: int) -> np.ndarray:
        """The circuit's parameters for each row, and with two `ways` again with bits inverted."""
        x, z = np.tile(self.x, ways), np.tile(self.z, ways)
        readout = readout_angles(self.qubits, x, z, np.arange(ways).repeat(len(self)))
        return parameter_values(self.circuit, np.tile(self.angles, (ways, 1)), **readout)

    def folded(self, rows: np.ndarray, outcomes: np.ndarray, counts: Any) -> sparse.csr_array:
        """One copy's settings × outcomes, from `counts` of `outcomes` at `rows` of `values`."""
        inverted, settings = np.divmod(rows.astype(np.int64), len(self))
        outcomes = outcomes.astype(np.int64) ^ inverted * (2**self.qubits - 1)
        return sparse.csr_array((counts, (settings, outcomes)), (len(self), 2**self.qubits))

    def counted(self, data: Any, rows: np.ndarray, shots: int) -> sparse.csr_array:
        """All copies' from a Sampler's `DataBin`, which should have `shots` for each row."""
        found = []
        for bits in (data[register.name] for register in self.wide.cregs):
            if (bits.shape, bits.num_shots) != ((len(rows),), shots):
                raise BackendError(
                    f"it returned {bits.num_shots:,} shots of the {shots:,} asked for"
                )
            outcomes = np.zeros(bits.array.shape[:2], dtype=np.int64)
            for byte in np.moveaxis(bits.array, 2, 0):  # the highest comes first
                outcomes = outcomes << 8 | byte
            ones = np.ones(outcomes.size, dtype=np.int64)
            found.append(self.folded(rows.repeat(shots), outcomes.ravel(), ones))
        return sparse.vstack(found, format="csr")

    def no_counts(self) -> sparse.csr_array:
        return sparse.csr_array((len(self.copies) * len(self), 2**self.qubits), dtype=np.int64)

    @cached_property
    def digest(self) -> bytes:
        """Of what is measured, blind to rounding error and to the choice of the device's qubits."""
        head = f"{self.placed.name} {self.placed.register} {self.idle}{len(self.beside) or ''}"
        numbers = np.concatenate([self.x, self.z, np.rint(self.angles.ravel() * 2**20).astype(int)])
        return hashlib.sha256(head.encode() + numbers.astype("<i8").tobytes()).digest()


class Order(NamedTuple):
    """The circuits to run, the blocks for each of their settings, and the shots of a block."""

    sets: Sequence[CircuitSet]
    blocks: Sequence[np.ndarray]
    shots: int
    mixed: bool = False
    """Whether each job gets its share of every setting, so that all meet the same drift."""

    @property
    def executions(self) -> int:
        return self.shots * sum(int(blocks.sum()) for blocks in self.blocks)


class Executor(ABC):
    """Runs orders on a `device`, within a `budget`. `model` forecasts their outcomes."""

    corrects_readout = True
    """Whether readout errors are to be calibrated and divided out."""
    ways = 2
    """2 if half of each block is read with its bits inverted, to make those errors symmetric."""
    ideal = False
    """Whether the device is known to have no noise."""
    context = ""
    """What the outcomes depend on besides the circuits, for the names of stored decisions."""
    released = False
    """Whether it carries on the journal of an earlier format, and must find that one's jobs."""

    def __init__(self, device: BackendV2, budget: Budget) -> None:
        self.device, self.budget, self.model = device, budget, FakeDevice(device)

    @abstractmethod
    def run(self, order: Order, place: str) -> list[sparse.csr_array]:
        """For each of the order's sets, its settings × 2^qubits counts. `place` names the call
        within its run, to seed or recall it."""

    @abstractmethod
    def jobs(self, order: Order) -> int:
        """The number that `run` will take."""

    def seconds_a_shot(self, each: CircuitSet) -> float:
        """The QPU time, where that is billed."""
        return 0.0

    def seconds(self, order: Order) -> float:
        """Every shot is taken to last as long as the longest circuit's."""
        a_shot = self.seconds_a_shot(longest_of(order.sets))
        return a_shot and order.executions * a_shot + JOB_OVERHEAD * self.jobs(order)

    def require(self, shots: int, seconds: float) -> None:
        """Refuse what cannot be paid for."""
        self.budget.require(shots, seconds)

    def expect(self, seconds: float) -> None:  # noqa: B027
        """Hear that the run's remaining work takes this much QPU time."""

    def expected(self, each: CircuitSet) -> np.ndarray:
        """One copy's settings × outcomes, in the proportions that the calibration expects."""
        chances = self.model.probabilities(
            each.circuit, each.placed.patch.qubits, each.values(self.ways)
        )
        return chances if self.ways == 1 else chances[: len(each)] + chances[len(each) :, ::-1]

    def remember(self, name: str, decide: Callable[[], Any]) -> Any:
        """A plain value that a resumed run must decide alike, whatever the calibration is then."""
        return decide()

    def block(self, shots: int) -> int:
        """The shots that a block gets when that many are asked for."""
        return max(2, shots + -shots % self.ways)

    def largest_job(self, sets: Sequence[CircuitSet]) -> int:
        """In executions."""
        return 10**15

    def blocks_for(
        self, shots: int, most: int, least: int, sets: Sequence[CircuitSet]
    ) -> tuple[int, int]:
        """A block's size, and how many make `shots`: up to `most`, if each then has `least`."""
        counts = (k for k in range(most, 1, -1) if not shots % (k * self.ways))
        count = next((k for k in counts if shots >= k * least), 1)
        count = max(count, -(-shots // self.largest_job(sets)))
        return self.block(-(-shots // count)), count

    def bill(self, order: Order) -> Bill:
        """Without its strings and circuits."""
        if not order.sets:
            return Bill()
        longest = longest_of(order.sets).placed.circuit
        return Bill(
            bases=sum(len(each) for each in order.sets if not each.idle),
            shots=order.executions,
            jobs=self.jobs(order),
            seconds=self.seconds(order),
            two_qubit_gates=longest.num_nonlocal_gates(),
            qubits=longest.num_qubits,
            depth=longest.depth(),
        )


def longest_of(sets: Sequence[CircuitSet]) -> CircuitSet:
    return max(sets, key=lambda each: (each.body.num_nonlocal_gates(), each.qubits, not each.idle))
