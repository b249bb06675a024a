"""All that a run knows between two iterations. Resuming is starting from a stored one."""

from dataclasses import dataclass

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.measurement.ledger import Cost, Entry, cost_of
from qrse.operators.hamiltonian import Hamiltonian

UNFINISHED = "unfinished"


@dataclass(frozen=True, eq=False)
class Point:
    """An ansatz, its angles, its orbitals and its energy."""

    ansatz: Ansatz
    angles: np.ndarray
    hamiltonian: Hamiltonian
    energy: float
    variance: float = 0.0
    rotation: np.ndarray | None = None
    """The present orbitals as columns in the problem's; None while they are the problem's."""
    inverse_hessian: np.ndarray | None = None
    """The quasi-Newton optimiser's, over the angles."""
    surprised: bool = False
    """Whether that optimiser's last forecast failed, so that no angle may be taken as idle."""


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
