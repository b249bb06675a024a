"""The correlation outside an active space, from PySCF. All of it is classical.

Both methods correlate all electrons. `orbitals` are those in which the state is given.
"""

from typing import Any

import numpy as np
from pyscf import mcscf, mrpt
from pyscf.mcscf import casci_symm

from qrse.chemistry.molecular_orbitals import MolecularOrbitals
from qrse.chemistry.scf import reproducibly

CORRECTIONS = {"nevpt2": "NEVPT2", "tpbe": "tPBE"}
"""Each option's value, and the name under which it is shown."""


def _casci(orbitals: MolecularOrbitals, electrons: tuple[int, int]) -> Any:
    casci = mcscf.CASCI(orbitals.mean_field(), orbitals.active, electrons, orbitals.core)
    if orbitals.mole.symmetry:
        casci.mo_coeff = casci_symm.label_symmetry_(casci, casci.mo_coeff)
    return casci


def nevpt2_correction(
    orbitals: MolecularOrbitals, electrons: tuple[int, int], amplitudes: np.ndarray
) -> float:
    """Strongly contracted NEVPT2 in hartree, for `amplitudes` over PySCF's α and β strings."""
    if orbitals.active == orbitals.coefficients.shape[1]:
        return 0.0
    with reproducibly(orbitals.mole.nao):
        return float(mrpt.NEVPT(_casci(orbitals, electrons).set(ci=amplitudes)).kernel())


def tpbe_energy(
    orbitals: MolecularOrbitals, electrons: tuple[int, int], one: np.ndarray, two: np.ndarray
) -> float:
    """The total energy by pair-density functional theory with the translated PBE functional.

    `one` is γ of α and of β, shape (2, n, n), and `two` is the spin-summed Γ, shape (n, n, n, n).
    """
    from pyscf import mcpdft  # it loads the whole of DFT

    with reproducibly(orbitals.mole.nao):
        field, size = orbitals.mean_field(), orbitals.active
        theory = mcpdft.CASCI(field, "tPBE", size, electrons, orbitals.core)
        state = {"mo_coeff": field.mo_coeff, "casdm1s": one, "casdm2": two}
        return float(theory.energy_mcwfn(**state) + theory.energy_dft(**state))
