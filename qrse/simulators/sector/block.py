"""The determinants of one symmetry block, and the symmetries that a question keeps.

A symmetry is a set of spin orbitals whose sign can be flipped together without changing the
Hamiltonian or any generator of the ansatz. Irreps are bit patterns that multiply by XOR.
"""

from functools import lru_cache
from itertools import pairwise
from math import comb
from typing import NamedTuple

import numpy as np

from qrse.chemistry.symmetry import NEGLIGIBLE
from qrse.machine import require_memory
from qrse.operators.bits import kernel, routine
from qrse.simulators.sector.strings import SpinStrings, irrep_of, string_index, strings_of

MOST_IRREPS = 16
"""D2h has 8. A model with many more would be cut into pieces too small to compute quickly."""
BLOCKS_KEPT = 8
"""Several states may lie in as many symmetries. Blocks share their strings, so they are small."""

_BYTES_A_DETERMINANT = 64
_BYTES_A_CONNECTION = 32
_ROWS_FROM, _MOST_CHUNKS = 8000, 64


class SymmetryBlock(NamedTuple):
    """Amplitudes lie in one vector, a row for each α string.

    A row holds the β strings, by their places, whose irrep times the α string's is the block's.
    """

    irrep: int
    alpha: SpinStrings
    beta: SpinStrings
    rows: np.ndarray
    """Where each row begins, and last the number of determinants."""
    widest: int
    """The longest row of any block on these strings."""


def bytes_needed(orbitals: int, electrons: tuple[int, int], irreps: int = 1) -> int:
    """For a state, its image and the work on them, and for each spin's tables."""
    counts = [comb(orbitals, number) for number in electrons]
    connections = sum(
        count * (n * (orbitals - n + 1) + comb(n, 2) * comb(orbitals - n, 2) // irreps)
        for count, n in zip(counts, electrons, strict=True)
    )
    vectors = _BYTES_A_DETERMINANT * counts[0] * counts[1] // irreps
    return vectors + _BYTES_A_CONNECTION * connections


def require_block(orbitals: int, electrons: tuple[int, int], irreps: int) -> None:
    count = comb(orbitals, electrons[0]) * comb(orbitals, electrons[1])
    require_memory(
        bytes_needed(orbitals, electrons, irreps),
        f"simulating {count:,} determinants",
        "use --model large --backend selected, or choose fewer orbitals with --active-space NE,NO",
    )


@lru_cache(maxsize=BLOCKS_KEPT)
def block_of(labels: tuple[int, ...], electrons: tuple[int, int], irrep: int) -> SymmetryBlock:
    """`labels` are the irreps of the α orbitals and then of the β orbitals."""
    n, irreps = len(labels) // 2, 1 << max(labels).bit_length()
    require_block(n, electrons, irreps)
    alpha = strings_of(labels[:n], electrons[0], irreps)
    beta = strings_of(labels[n:], electrons[1], irreps)
    widest = int(np.diff(beta.first).max())
    return SymmetryBlock(irrep, alpha, beta, row_starts(alpha.irreps, beta.first, irrep), widest)


def row_chunks(block: SymmetryBlock) -> list[tuple[int, int]]:
    """Stretches of rows for threads or workers. They depend on the block alone, and so do sums."""
    size = int(block.rows[-1])
    count = min(_MOST_CHUNKS, size // _ROWS_FROM)
    if count <= 1:
        return [(0, len(block.rows) - 1)]
    cuts = np.searchsorted(block.rows, np.arange(count) * size // count).tolist()
    edges = sorted({*cuts, len(block.rows) - 1})
    return list(pairwise(edges))


@kernel
def row_starts(alpha_irreps: np.ndarray, beta_first: np.ndarray, irrep: int) -> np.ndarray:
    rows = np.zeros(len(alpha_irreps) + 1, np.int64)
    for row in range(len(alpha_irreps)):
        own = alpha_irreps[row] ^ irrep
        rows[row + 1] = rows[row] + beta_first[own + 1] - beta_first[own]
    return rows


@kernel
def locate(block: SymmetryBlock, determinant: int) -> tuple[int, int]:
    """The row and the column of a determinant of the block, given as a mask of its qubits."""
    n = block.alpha.orbitals
    row = string_index(block.alpha.lookup, n, determinant & ((1 << n) - 1))
    string = string_index(block.beta.lookup, n, determinant >> n)
    return row, string - block.beta.first[block.beta.irreps[string]]


def symmetries_of(orbitals: int, integrals: tuple[np.ndarray, ...] | None = None) -> np.ndarray:
    """For each spin orbital, one bit for each symmetry of the `KernelIntegrals` that flips it."""
    flipped = 1 << np.arange(2 * orbitals)
    if integrals is not None:
        _break_by_integrals(flipped, *integrals)
    return flipped


@routine
def _break(flipped: np.ndarray, odd: int) -> None:
    """Keep the symmetries under which a term is even: a step of Gaussian elimination mod 2."""
    for mode in range(len(flipped)):
        if flipped[mode] & odd & -odd:
            flipped[mode] ^= odd


@kernel
def _break_by_integrals(flipped: np.ndarray, one: np.ndarray, two: np.ndarray) -> None:
    n = one.shape[1]
    for spins in range(3):
        left, right = flipped[n * (spins >> 1) :], flipped[n * min(spins, 1) :]
        for p in range(n):
            for q in range(p + 1):
                if left[p] != left[q] and abs(one[spins >> 1, p, q]) > NEGLIGIBLE:
                    _break(flipped, left[p] ^ left[q])
                for r in range(n):
                    for s in range(n):
                        odd = left[p] ^ left[q] ^ right[r] ^ right[s]
                        if (odd != 0) & (abs(two[spins, p, q, r, s]) > NEGLIGIBLE):
                            _break(flipped, odd)


@kernel
def irrep_labels(symmetries: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Each spin orbital's irrep, under those `symmetries` that the generators `masks` keep.

    Irreps are numbered as they first appear, from 0 for each spin's first orbital, since Nα and Nβ
    are fixed anyway. So the labels depend on the group alone, and not on how it was found.
    """
    flipped, n = symmetries.copy(), len(symmetries) // 2
    for row in range(len(masks)):
        odd = irrep_of(flipped, masks[row, 0] | masks[row, 1])
        if odd:
            _break(flipped, odd)
    for mode in range(2 * n - 1, -1, -1):
        flipped[mode] ^= flipped[mode // n * n]
    labels, new = np.zeros(2 * n, np.int64), 1
    for mode in range(2 * n):
        rest = flipped[mode]
        if rest:
            change = labels[mode] ^ new
            for other in range(mode, 2 * n):
                if flipped[other] & rest & -rest:
                    flipped[other] ^= rest
                    labels[other] ^= change
            new <<= 1
    for mode in range(2 * n):
        labels[mode] &= MOST_IRREPS - 1
    return labels
