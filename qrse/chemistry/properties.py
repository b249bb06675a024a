"""What follows from a state's density matrices."""

from typing import Any, NamedTuple

import numpy as np
from pyscf.data.nist import AU2DEBYE
from pyscf.fci import direct_spin1

from qrse.chemistry.integrals import Occupation


class DipoleIntegrals(NamedTuple):
    """μ = constant + Σ one[:, p, q] γ[p, q] in atomic units, about the origin of the input's axes.

    `constant`, shape (3,), is the share of the nuclei and the core; `one` has shape (3, n, n).
    """

    constant: np.ndarray
    one: np.ndarray

    def debye(self, density: np.ndarray) -> np.ndarray:
        """The dipole moment for a spin-summed one-electron density matrix, shape (n, n)."""
        return AU2DEBYE * (self.constant + np.tensordot(self.one, density))

    def rotated(self, rotation: np.ndarray) -> "DipoleIntegrals":
        """In the orbitals that are the columns of `rotation`."""
        return DipoleIntegrals(self.constant, rotation.T @ self.one @ rotation)


def dipole_integrals(mole: Any, core: np.ndarray, active: np.ndarray) -> DipoleIntegrals | None:
    """For restricted orbitals as columns in a PySCF molecule's basis. None for a model."""
    if not mole.natm or np.ndim(active) != 2 or len(active) != mole.nao:
        return None
    with mole.with_common_origin((0, 0, 0)):
        position = mole.intor_symmetric("int1e_r")
    nuclei = mole.atom_charges() @ mole.atom_coords()
    frozen = 2 * np.tensordot(position, core @ core.T)
    return DipoleIntegrals(nuclei - frozen, -active.T @ position @ active)


def density_matrices(
    amplitudes: np.ndarray, orbitals: int, occupied: Occupation, rank: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """For amplitudes over PySCF's strings: shapes (2, n, n) and, for rank 2, (3, n, n, n, n)."""
    electrons = len(occupied[0]), len(occupied[1])
    if rank == 1:
        return np.array(direct_spin1.make_rdm1s(amplitudes, orbitals, electrons)), None
    one, two = direct_spin1.make_rdm12s(amplitudes, orbitals, electrons)
    return np.array(one), np.array(two)


def natural_occupations(density: np.ndarray) -> np.ndarray:
    """The eigenvalues of a one-electron density matrix, or of each in a stack, largest first."""
    return np.linalg.eigvalsh(density)[..., ::-1]
