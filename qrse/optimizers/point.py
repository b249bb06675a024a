"""What an optimiser works on."""

from dataclasses import dataclass

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.operators.hamiltonian import Hamiltonian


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
    """A quasi-Newton optimiser's: over the angles, then any orbital rotations that it makes."""
    surprised: bool = False
    """Whether that optimiser's last forecast failed, so that no angle may be taken as idle."""
