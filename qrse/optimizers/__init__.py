"""Optimisers of an ansatz's angles and of its orbitals."""
