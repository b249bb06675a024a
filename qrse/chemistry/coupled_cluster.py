"""CCSD by PySCF, as a classical yardstick where FCI is out of reach."""

import numpy as np
from pyscf import cc, gto, scf

from qrse.chemistry.integrals import Integrals, Occupation, occupations
from qrse.machine import serial_pyscf


def ccsd_energy(integrals: Integrals, reference: Occupation) -> float | None:
    """From that determinant. None if it does not converge, or if the integrals are not 8-fold."""
    if integrals.kind != "8-fold":
        return None
    n, mole = integrals.size, gto.M(verbose=0)
    mole.nelec, mole.incore_anyway = (len(reference[0]), len(reference[1])), True
    filled = occupations(reference, n).reshape(2, n)
    orders = np.argsort(-filled, kind="stable")
    orbitals, filled = np.eye(n)[orders].transpose(0, 2, 1), -np.sort(-filled)
    closed = reference[0] == reference[1]
    field = scf.hf.RHF(mole) if closed else scf.uhf.UHF(mole)
    field.mo_coeff, field.mo_occ = (orbitals[0], 2 * filled[0]) if closed else (orbitals, filled)
    field.get_hcore, field.get_ovlp = lambda *_: integrals.one, lambda *_: np.eye(n)
    vars(field)["_eri"] = integrals.packed[1 + n * (n + 1) // 2 :].copy()
    solver = cc.CCSD(field)
    with serial_pyscf(), np.errstate(all="ignore"):
        try:
            correlation = solver.kernel()[0]
        except (np.linalg.LinAlgError, ValueError):  # as degenerate orbitals make it diverge
            return None
    return integrals.determinant_energy(reference) + correlation if solver.converged else None
