"""Molecule or file → `Problem`: integrals, electrons and a reference determinant."""
