"""The Jordan–Wigner map, as sparse matrices that depend only on the integrals' size and kind.

    packed integrals → weights of Fermi strings → weights of X^x Z^z

A Fermi string is a†_p a_r or a†_p a†_q a_s a_r (p < q, r < s), taken together with its adjoint.
Qubit p is the α spin orbital p and qubit n + p the β one, with a_j = Z_0 ⋯ Z_{j−1} (X_j + iY_j)/2.
New orbitals change the integrals and nothing here.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from qrse.chemistry.integrals import Kind, packed_positions


@dataclass(frozen=True, eq=False)
class PauliMapping:
    """f Fermi strings and t Pauli strings, both sorted by the mask of the qubits that they flip.

    The strings are the same for every kind of integrals; only their weights differ.
    """

    fermi: np.ndarray
    """Shape (f, 3): the modes created, the modes annihilated and the Z string, as bit masks."""
    x: np.ndarray
    z: np.ndarray
    """Shape (t,) each: the Pauli string X^x Z^z."""
    fermi_from_integrals: sparse.csr_array
    """Shape (f, packed integrals)."""
    paulis_from_fermi: sparse.csc_array
    """Shape (t, f)."""
    paulis_from_integrals: sparse.csr_array
    """Shape (t, packed integrals): the product of the two."""


@lru_cache(maxsize=4)
def _strings(
    orbitals: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, sparse.csc_array]:
    """The Fermi strings' modes and masks, then `_expanded`."""
    modes = _modes(orbitals)
    bits = np.where(modes >= 0, 1 << np.maximum(modes, 0), 0)
    created, annihilated = bits[:, 0] | bits[:, 1], bits[:, 2] | bits[:, 3]
    string = np.bitwise_xor.reduce(np.maximum(bits - 1, 0), axis=1) & ~(created | annihilated)
    order = np.argsort(created ^ annihilated, kind="stable")
    fermi = np.stack((created, annihilated, string), axis=1)[order]
    return modes[order].astype(np.int8), fermi, *_expanded(fermi, bits[order])


def mapping(orbitals: int, kind: Kind = "8-fold") -> PauliMapping:
    return _mapping(orbitals, kind)  # one cache entry, however the arguments are spelled


@lru_cache(maxsize=4)
def _mapping(orbitals: int, kind: Kind) -> PauliMapping:
    modes, fermi, x, z, paulis_from_fermi = _strings(orbitals)
    fermi_from_integrals = _weights(modes, orbitals, kind)
    direct = sparse.csr_array(paulis_from_fermi @ fermi_from_integrals)
    direct.eliminate_zeros()
    return PauliMapping(fermi, x, z, fermi_from_integrals, paulis_from_fermi, direct)


def _modes(size: int) -> np.ndarray:
    """The modes (p, q, r, s) of every Fermi string, shape (f, 4), with −1 where one is unused."""

    def pairs_of(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        left, right = np.tril_indices(len(first))
        return np.stack((first[left], second[left], first[right], second[right]), axis=1)

    modes = [np.full((1, 4), -1)]
    for offset in (0, size):
        p, r = np.tril_indices(size)
        unused = np.full(len(p), -1)
        modes.append(np.stack((p + offset, unused, r + offset, unused), axis=1))
        modes.append(pairs_of(*np.triu_indices(size, 1)) + offset)
    mixed = pairs_of(*np.indices((size, size)).reshape(2, -1))
    return np.concatenate([*modes, mixed + np.array([0, size, 0, size])])


def _weights(modes: np.ndarray, size: int, kind: Kind) -> sparse.csr_array:
    """Each Fermi string's weight as a sum of packed integrals, shape (f, packed integrals).

    It is the constant, h[p,r], or (pr|qs), from which like spins subtract (ps|qr).
    """
    one, two = packed_positions(size, kind)
    one, two = np.broadcast_to(one, (2, size, size)), np.broadcast_to(two, (3, *[size] * 4))
    p, q, r, s = (modes % size).T
    first, second = (modes[:, :2] >= size).T.astype(int)  # 1 for β
    double = modes[:, 1] >= 0
    direct = np.where(
        double, two[first + second, p, r, q, s], one[first, p, r] * (modes[:, 0] >= 0)
    )
    like = np.flatnonzero(double & (first == second))
    rows = np.concatenate((np.arange(len(modes)), like))
    columns = np.concatenate((direct, two[2 * first, p, s, q, r][like]))
    signs = np.repeat([1.0, -1.0], (len(modes), len(like)))
    return sparse.csr_array((signs, (rows, columns)), shape=(len(modes), two.max() + 1))


def _expanded(
    fermi: np.ndarray, bits: np.ndarray
) -> tuple[np.ndarray, np.ndarray, sparse.csc_array]:
    """`PauliMapping.x`, `.z` and `.paulis_from_fermi`; `bits`, shape (f, 4), has each mode's mask.

    A string is X^flips Z^string Π (1 ± Z)/2 over its modes, with − where it annihilates.
    """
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


def qubit_order(orbitals: int) -> str:
    """Which spin orbital each qubit is, in words and in ASCII, for summaries and exported files."""
    alpha, beta = (f"{first}-{first + orbitals - 1}" for first in (0, orbitals))
    return (
        f"Jordan-Wigner; qubits {alpha} are the alpha orbitals and {beta} the beta; "
        "qubit 0 is rightmost in labels"
    )
