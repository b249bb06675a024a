"""The Z2 symmetries of a Hamiltonian, read from its integrals.

A symmetry is a set of orbitals whose sign can be flipped together without changing H. Each orbital
gets a label with one bit for each independent symmetry; a determinant's or an excitation's label is
the XOR of its orbitals' labels.
"""

from collections.abc import Iterable

import numpy as np

from qrse.chemistry.integrals import Integrals

NEGLIGIBLE = 1e-8


def orbital_labels(integrals: Integrals) -> np.ndarray:
    """One label for each spatial orbital, shape (n,). Both spins of an orbital flip together."""
    size = integrals.size
    bits = 1 << np.arange(size, dtype=np.int64)
    pairs = bits[:, None] ^ bits
    one = (np.abs(integrals.one) > NEGLIGIBLE).reshape(-1, size, size).any(axis=0)
    two = (np.abs(integrals.two) > NEGLIGIBLE).reshape(-1, *[size] * 4).any(axis=0)
    couplings = np.concatenate((pairs[one], (pairs[:, :, None, None] ^ pairs)[two]))
    return without_broken(bits, np.unique(couplings).tolist())


def without_broken(labels: np.ndarray, couplings: Iterable[int]) -> np.ndarray:
    """Keep the symmetries that survive `couplings`, each a mask of the orbitals that it flips."""
    values = labels.tolist()
    for coupling in couplings:
        label = 0
        while coupling:
            label ^= values[(coupling & -coupling).bit_length() - 1]
            coupling &= coupling - 1
        if label:  # one step of Gaussian elimination over GF(2)
            pivot = label & -label
            values = [value ^ label if value & pivot else value for value in values]
    return np.array(values, dtype=np.int64)


def mask_labels(masks: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The label of each mask of orbitals."""
    occupied = (masks[:, None] >> np.arange(len(labels))) & 1
    return np.bitwise_xor.reduce(occupied * labels, axis=1)
