"""All that a run knows between two iterations. Resuming is starting from a stored one."""

from dataclasses import dataclass

from qrse.measurement.ledger import Cost, Entry, cost_of
from qrse.optimizers.point import Point

UNFINISHED = "unfinished"


@dataclass(frozen=True)
class Shortlist:
    """The leaders of the last full screening, and the score that they must beat to be taken."""

    indices: tuple[int, ...]
    bar: float


@dataclass(frozen=True)
class Iteration:
    """One step of a run. Energies are in hartree.

    `score` is the selected operator's expected gain, or for GB the size of its gradient. `error` is
    the ansatz's noiseless energy above the exact one, where that is known.
    """

    number: int
    operator: str
    score: float
    energy: float
    uncertainty: float
    error: float | None
    num_operators: int
    two_qubit_gates: int
    removed: tuple[str, ...]
    ledger: tuple[Entry, ...]

    @property
    def cost(self) -> Cost:
        """Of this iteration alone."""
        return cost_of(self.ledger)


@dataclass(frozen=True, eq=False)
class State:
    point: Point
    iterations: tuple[Iteration, ...] = ()
    shortlist: Shortlist | None = None
    serial: int = 0
    """The number of primitive calls that the iterations made."""
    stop_reason: str = UNFINISHED
    closing: tuple[Entry, ...] = ()
    """The calls after the last iteration, such as the screening that ended the run."""

    @property
    def ledger(self) -> tuple[Entry, ...]:
        return (*(entry for step in self.iterations for entry in step.ledger), *self.closing)
