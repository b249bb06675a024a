"""What a backend is told about the work before it opens."""

from dataclasses import dataclass
from typing import Any

from qrse.circuits.ansatz import Ansatz
from qrse.files import PathLike
from qrse.operators.hamiltonian import Hamiltonian


@dataclass(frozen=True)
class Workload:
    ansatz: Ansatz
    """The first ansatz. All later ones have as many orbitals and electrons."""
    fixed_hamiltonian: Hamiltonian | None = None
    """A Hamiltonian that will be measured many times, because the orbitals stay as they are."""
    output: PathLike | None = None
    """The result's file. A device keeps its journal beside it."""
    overwrite: bool = False
    spent_shots: int = 0
    """What earlier parts of the same run have taken from the budget."""
    settings: dict[str, Any] | None = None
    """What a journal keeps for `--resume`; by default the backend's options."""
    validate: bool = False
    """Whether a Runtime device's first jobs are only checked, which ends the run."""

    @property
    def qubits(self) -> int:
        return 2 * self.ansatz.orbitals
