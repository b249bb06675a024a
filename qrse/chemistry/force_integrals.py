"""Nuclear gradients under `ulimit -v`.

PySCF's reserve 3.2 GB of address space for any basis, and end the process if they cannot. Alone it
fits into 4 GB, but not beside Qiskit and Numba, so there qrse lends it a routine of its own.
"""

from typing import Any

import numpy as np
from pyscf import gto, lib
from pyscf.grad import rhf

from qrse.chemistry.transform import address_space, direct_needs_one_thread

_PYSCFS = rhf.get_jk


def derivative_jk(mole: gto.Mole, densities: Any) -> tuple[np.ndarray, np.ndarray]:
    """J[x, i, j] = −Σ (∇i j|kl) D[l, k] and K[x, i, l] = −Σ (∇i j|kl) D[j, k], for each D.

    The densities have the shape (…, m, m), and J and K the shape (…, 3, m, m).
    """
    size, shells, edges = mole.nao, mole.nbas, mole.ao_loc
    stack = np.reshape(densities, (-1, size, size))
    coulomb, exchange = np.zeros((2, len(stack), 3, size, size))
    for first, second in np.ndindex(shells, shells):
        i, j = (slice(edges[shell], edges[shell + 1]) for shell in (first, second))
        ranges = (first, first + 1, second, second + 1, 0, shells, 0, shells)
        packed = mole.intor("int2e_ip1", aosym="s2kl", shls_slice=ranges)
        block = lib.unpack_tril(packed.reshape(-1, packed.shape[-1]))
        block = block.reshape(3, i.stop - i.start, j.stop - j.start, size, size)
        coulomb[:, :, i, j] -= np.einsum("xijkl,dlk->dxij", block, stack)
        exchange[:, :, i] -= np.einsum("xijkl,djk->dxil", block, stack[:, j])
    shape = (*np.shape(densities)[:-2], 3, size, size)
    return coulomb.reshape(shape), exchange.reshape(shape)


def _whichever_fits(mol: gto.Mole, dm: Any) -> Any:
    return (derivative_jk if direct_needs_one_thread() else _PYSCFS)(mol, dm)


def make_room_for_gradients() -> None:
    """Without a limit on the address space, this leaves PySCF as it is."""
    if np.isfinite(address_space()):
        rhf.get_jk = _whichever_fits
