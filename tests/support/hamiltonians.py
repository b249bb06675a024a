"""Random integrals of every kind, and their matrices by slow, independent mathematics."""

from itertools import product

import numpy as np
from scipy import sparse

from qrse.chemistry.integrals import Integrals
from tests.support.matrices import fermi_string

KINDS = ("8-fold", "4-fold", "unrestricted")


def random_integrals(kind, size, seed=0, repulsive=False):
    """`repulsive` makes the interaction positive semidefinite, as Coulomb's is."""
    rng = np.random.default_rng(seed)
    one, factors = rng.normal(size=(2, size, size)), rng.normal(size=(2, 12, size, size)) / 6
    one = one + one.swapaxes(1, 2)
    weights = np.ones(12) if repulsive else rng.normal(size=12)
    even, odd = factors + factors.swapaxes(2, 3), factors - factors.swapaxes(2, 3)

    def block(first, second):
        return np.einsum("k,kpq,krs->pqrs", weights, first, second)

    if kind == "unrestricted":
        two = np.array([block(even[a], even[b]) for a, b in ((0, 0), (0, 1), (1, 1))])
        return Integrals(0.7, one, two, kind)
    imaginary = block(odd[1], odd[1]) if kind == "4-fold" else 0
    return Integrals(0.7, one[0], block(even[0], even[0]) - imaginary, kind)


def matrix(integrals):
    """H on all 4^n occupations, from Kronecker products."""
    size = integrals.size
    one_a, one_b, two_aa, two_ab, two_bb = integrals.spin_blocks
    pairs = list(product(range(size), repeat=2))
    alpha, beta = (
        {(p, q): fermi_string([p + shift], [q + shift], 2 * size) for p, q in pairs}
        for shift in (0, size)
    )
    total = integrals.constant * sparse.eye_array(4**size)
    for hops, one, two in ((alpha, one_a, two_aa), (beta, one_b, two_bb)):
        one = one - np.einsum("pqqr->pr", two) / 2
        for pq in pairs:
            field = sum(two[pq + rs] * hops[rs] for rs in pairs)
            total = total + one[pq] * hops[pq] + hops[pq] @ field / 2
    for pq in pairs:
        total = total + alpha[pq] @ sum(two_ab[pq + rs] * beta[rs] for rs in pairs)
    return total.toarray()


def sector(integrals, electrons):
    """H among the determinants with these numbers of α and β electrons."""
    size, states = integrals.size, np.arange(4**integrals.size)
    counts = np.bitwise_count(states % 2**size), np.bitwise_count(states >> size)
    inside = (counts[0] == electrons[0]) & (counts[1] == electrons[1])
    return matrix(integrals)[np.ix_(inside, inside)]


def spectrum(integrals, electrons):
    return np.linalg.eigvalsh(sector(integrals, electrons))
