"""Excitations, pools, Hamiltonian fragments and the Jordan–Wigner map."""
