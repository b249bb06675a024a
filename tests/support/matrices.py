"""Slow, independent mathematics: operators as matrices built from Kronecker products."""

from functools import cache, reduce
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply


@cache
def lowering(mode, qubits, fermionic=True):
    below = np.diag([1.0, -1.0]) if fermionic else np.eye(2)
    factors = [np.eye(2)] * (qubits - mode - 1) + [np.array([[0, 1.0], [0, 0]])] + [below] * mode
    return reduce(lambda a, b: sparse.kron(a, b, "csr"), map(sparse.csr_array, factors))


def fermi_string(created, annihilated, qubits, fermionic=True):
    """a†_p a†_q … a_s a_r, for created (p, q) and annihilated (r, s)."""
    factors = [lowering(mode, qubits, fermionic).T for mode in created]
    factors += [lowering(mode, qubits, fermionic) for mode in reversed(annihilated)]
    return reduce(lambda a, b: a @ b, factors)


def generator(excitation, qubits):
    forward = sum(
        fermi_string(target, source, qubits, excitation.fermionic)
        for source, target in excitation.moves
    )
    return forward - forward.T


def hamiltonian(integrals):
    size = integrals.size
    pairs = list(product(range(size), repeat=2))
    hops = {
        (p, q): sum(fermi_string([p + spin], [q + spin], 2 * size) for spin in (0, size))
        for p, q in pairs
    }
    one = integrals.one - np.einsum("pqqr->pr", integrals.two) / 2
    matrix = integrals.constant * sparse.eye_array(4**size)
    for pq in pairs:
        field = sum(integrals.two[pq + rs] * hops[rs] for rs in pairs)
        matrix = matrix + one[pq] * hops[pq] + hops[pq] @ field / 2
    return matrix.toarray()


def state(ansatz, angles):
    size = ansatz.orbitals
    vector = np.zeros(4**size)
    vector[sum(1 << (p + spin * size) for spin in (0, 1) for p in ansatz.reference[spin])] = 1.0
    for excitation, angle in zip(ansatz.operators, angles, strict=True):
        vector = expm_multiply(angle * generator(excitation, 2 * size), vector)
    return vector


def expectation(matrix, vector):
    return float(np.real(vector.conj() @ matrix @ vector))
