"""Molecules, their SCF, integrals, symmetry and exact energies."""
