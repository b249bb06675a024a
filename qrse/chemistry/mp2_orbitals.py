"""MP2's natural orbitals of a determinant, which need fewer operators than canonical ones."""

import numpy as np

from qrse.chemistry.integrals import Integrals, Occupation, occupations
from qrse.chemistry.symmetry import orbital_labels

_LEAST_GAP = 0.05
"""Hartree. It keeps the amplitudes of nearly degenerate orbitals finite."""


def mp2_natural_orbitals(integrals: Integrals, reference: Occupation) -> np.ndarray:
    """As columns in the present orbitals, for restricted integrals.

    Only orbitals of one symmetry and one occupation mix, so the determinant stays the same.
    With t = ⟨ij||ab⟩ / (ε_i + ε_j − ε_a − ε_b), the density changes by ½ Σ t t among the empty spin
    orbitals, and by −½ Σ t t among the filled ones.
    """
    n, (own, repulsion) = integrals.size, integrals.spin_blocks.diagonal()
    filled = occupations(reference, n)
    levels, spins = (own + repulsion @ filled).reshape(2, n), filled.reshape(2, n) > 0
    density = np.zeros((n, n))
    for first, second in np.ndindex(2, 2):
        sides = (spins[first], ~spins[first], spins[second], ~spins[second])
        i, a, j, b = np.ix_(*map(np.flatnonzero, sides))
        gaps = levels[first][a] - levels[first][i] + levels[second][b] - levels[second][j]
        couplings = integrals.two[a, i, b, j] - (first == second) * integrals.two[a, j, b, i]
        amplitudes = couplings / np.maximum(gaps, _LEAST_GAP) / np.sqrt(1 + (first == second))
        density[np.ix_(sides[0], sides[0])] -= np.einsum("iajb,kajb->ik", amplitudes, amplitudes)
        density[np.ix_(sides[1], sides[1])] += np.einsum("iajb,icjb->ac", amplitudes, amplitudes)
    kinds, rotation = 4 * orbital_labels(integrals) + 2 * spins[0] + spins[1], np.zeros((n, n))
    for kind in np.unique(kinds):
        alike = np.ix_(kinds == kind, kinds == kind)
        rotation[alike] = np.linalg.eigh(-density[alike])[1]
    return rotation
