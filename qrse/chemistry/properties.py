"""What follows from a state's density matrices."""

from typing import Any, NamedTuple

import numpy as np
from pyscf.data.nist import AU2DEBYE


class DipoleIntegrals(NamedTuple):
    """μ = constant + Σ one[:, p, q] γ[p, q] in atomic units, about the origin of the input's axes.

    `constant`, shape (3,), is the share of the nuclei and the core; `one` has shape (3, n, n).
    """

    constant: np.ndarray
    one: np.ndarray

    def debye(self, density: np.ndarray) -> np.ndarray:
        """The dipole moment for a spin-summed one-electron density matrix, shape (n, n)."""
        return AU2DEBYE * (self.constant + np.tensordot(self.one, density))


def dipole_integrals(mole: Any, core: np.ndarray, active: np.ndarray) -> DipoleIntegrals | None:
    """For restricted orbitals as columns in a PySCF molecule's basis. None for a model."""
    if not mole.natm or np.ndim(active) != 2 or len(active) != mole.nao:
        return None
    with mole.with_common_origin((0, 0, 0)):
        position = mole.intor_symmetric("int1e_r")
    nuclei = mole.atom_charges() @ mole.atom_coords()
    frozen = 2 * np.tensordot(position, core @ core.T)
    return DipoleIntegrals(nuclei - frozen, -active.T @ position @ active)


def natural_orbitals(density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The occupations, largest first, and their orbitals as columns."""
    occupations, orbitals = np.linalg.eigh(density)
    return occupations[::-1], orbitals[:, ::-1]
