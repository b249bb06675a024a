"""States by spin and irrep from dense matrices, sharing no code with qrse's own."""

from functools import cache

import numpy as np

from qrse import Problem
from tests.support import hamiltonians
from tests.support.matrices import fermi_string

SQUARE_H4 = "H 0 0 0; H 1.2 0 0; H 1.2 1.2 0; H 0 1.2 0"
STRETCHED_H4 = "H 0 0 0; H 0 0 3; H 0 0 6; H 0 0 9"
METHYLENE = "C 0 0 0; H 0 0.862 0.699; H 0 -0.862 0.699"
WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


def sector_masks(size, electrons):
    """The determinants with these Nα and Nβ, in the order of `hamiltonians.sector`."""
    masks = np.arange(4**size)
    counts = np.bitwise_count(masks % 2**size), np.bitwise_count(masks >> size)
    return masks[(counts[0] == electrons[0]) & (counts[1] == electrons[1])]


@cache
def spin_matrix(size, electrons):
    """S² = S₋S₊ + S_z (S_z + 1)."""
    raising = sum(fermi_string([p], [p + size], 2 * size) for p in range(size))
    masks, z = sector_masks(size, electrons), (electrons[0] - electrons[1]) / 2
    return (raising.T @ raising).toarray()[np.ix_(masks, masks)] + z * (z + 1) * np.eye(len(masks))


def lowest(problem, multiplicity=None, irrep=None):
    """The lowest energy of that spin and irrep, among the problem's Nα and Nβ."""
    size, electrons = problem.num_orbitals, problem.electrons
    matrix, masks = hamiltonians.sector(problem.integrals, electrons), sector_masks(size, electrons)
    kept = np.ones(len(masks), dtype=bool)
    if irrep is not None:
        filled = (masks[:, None] >> np.arange(2 * size)) & 1
        numbers = np.bitwise_xor.reduce(filled * np.tile(problem.point_group.orbitals, 2), axis=1)
        kept = numbers == problem.point_group.irreps.index(irrep)
    values, basis = np.linalg.eigh(spin_matrix(size, electrons)[np.ix_(kept, kept)])
    if multiplicity is not None:
        basis = basis[:, np.abs(values - (multiplicity**2 - 1) / 4) < 1e-6]
    return np.linalg.eigvalsh(basis.T @ matrix[np.ix_(kept, kept)] @ basis)[0]


def hubbard_ring(sites, repulsion, electrons, **options):
    hopping, two = -np.roll(np.eye(sites), 1, axis=0), np.zeros((sites,) * 4)
    np.fill_diagonal(two, repulsion)
    return Problem.from_integrals(hopping + hopping.T, two, electrons, **options)
