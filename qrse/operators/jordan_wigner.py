"""The Jordan–Wigner map of a molecular Hamiltonian, as sparse matrices that depend only on size.

    packed integrals → weights of Fermi strings → weights of X^x Z^z

A Fermi string is a†_p a_r or a†_p a†_q a_s a_r (p < q, r < s), taken together with its adjoint.
New orbitals change the integrals and nothing here.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from qrse.chemistry.integrals import packed_positions


@dataclass(frozen=True, eq=False)
class Mapping:
    """Fermi strings and Pauli strings, both sorted by the mask of the qubits that they flip."""

    fermi: np.ndarray
    """One row a Fermi string: the modes created, the modes annihilated, its Z string."""
    x: np.ndarray
    z: np.ndarray
    fermi_from_integrals: sparse.csr_array
    paulis_from_fermi: sparse.csc_array
    paulis_from_integrals: sparse.csr_array


@lru_cache(maxsize=4)
def mapping(orbitals: int) -> Mapping:
    modes, weights = _fermi_strings(orbitals)
    bits = np.where(modes >= 0, 1 << np.maximum(modes, 0), 0)
    created, annihilated = bits[:, 0] | bits[:, 1], bits[:, 2] | bits[:, 3]
    string = np.bitwise_xor.reduce(np.maximum(bits - 1, 0), axis=1) & ~(created | annihilated)
    order = np.argsort(created ^ annihilated, kind="stable")
    fermi = np.stack((created, annihilated, string), axis=1)[order]
    x, z, paulis_from_fermi = _expanded(fermi, bits[order])
    fermi_from_integrals = weights[order]
    direct = sparse.csr_array(paulis_from_fermi @ fermi_from_integrals)
    direct.eliminate_zeros()
    return Mapping(fermi, x, z, fermi_from_integrals, paulis_from_fermi, direct)


def _fermi_strings(size: int) -> tuple[np.ndarray, sparse.csr_array]:
    """The modes (p, q, r, s) of every string, −1 where unused, and its weight in the integrals."""
    one, two = packed_positions(size)
    width = int(two.max()) + 1

    def picking(columns: np.ndarray) -> sparse.csr_array:
        rows = np.arange(len(columns))
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(rows), width))

    def pairs_of(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        left, right = np.tril_indices(len(first))
        return np.stack((first[left], second[left], first[right], second[right]))

    modes, weights = [np.full((1, 4), -1)], [picking(np.zeros(1, dtype=int))]
    for offset in (0, size):
        p, r = np.tril_indices(size)
        unused = np.full(len(p), -1)
        modes.append(np.stack((p + offset, unused, r + offset, unused), axis=1))
        weights.append(picking(one[p, r]))
        p, q, r, s = same_spin = pairs_of(*np.triu_indices(size, 1))
        modes.append(same_spin.T + offset)
        weights.append(picking(two[p, r, q, s]) - picking(two[p, s, q, r]))
    p, q, r, s = pairs_of(*np.indices((size, size)).reshape(2, -1))
    modes.append(np.stack((p, q + size, r, s + size), axis=1))
    weights.append(picking(two[p, r, q, s]))
    return np.concatenate(modes), sparse.vstack(weights, format="csr")


def _expanded(
    fermi: np.ndarray, bits: np.ndarray
) -> tuple[np.ndarray, np.ndarray, sparse.csc_array]:
    """A string is X^flips Z^string Π (1 ± Z)/2 over its modes, with − where it annihilates."""
    created, annihilated, string = fermi.T
    flips = created ^ annihilated
    own = bits & ~np.stack((0 * flips, 0 * flips, created, created), axis=1)  # each mode once
    scale = np.where(flips, 2.0, 1.0) / 2.0 ** np.bitwise_count(created | annihilated)
    columns, zs, values = [], [], []
    for choice in np.ndindex(2, 2, 2, 2):
        chosen = own[:, np.flatnonzero(choice)]
        subset = np.bitwise_or.reduce(chosen, axis=1)
        # Strings with an odd number of Ys cancel against the adjoint's.
        kept = np.flatnonzero(chosen.all(axis=1) & (np.bitwise_count(subset & flips) % 2 == 0))
        columns.append(kept)
        zs.append((string | subset)[kept])
        values.append((scale * (1.0 - 2 * (np.bitwise_count(subset & annihilated) % 2)))[kept])
    column, z, value = (np.concatenate(parts) for parts in (columns, zs, values))
    order = np.lexsort((z, flips[column]))
    column, z, value = column[order], z[order], value[order]
    x = flips[column]
    new = np.concatenate(([True], (x[1:] != x[:-1]) | (z[1:] != z[:-1])))
    return x[new], z[new], sparse.csc_array((value, (np.cumsum(new) - 1, column)))
