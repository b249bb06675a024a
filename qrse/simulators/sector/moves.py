"""A pool as moves of electrons.

A generator τ turns one pattern of its own qubits into another, and back with a minus sign. Each
direction is a *move*. With u the part of ψ that shows either pattern and v = τψ, the rotated state
is ψ + (cos θ − 1) u + sin θ v.
"""

from typing import NamedTuple

import numpy as np

from qrse.operators.bits import kernel, sign
from qrse.operators.paulis import distinct
from qrse.simulators.sector.block import SymmetryBlock
from qrse.simulators.sector.strings import SpinStrings, irrep_of, string_index


class ElectronMoves(NamedTuple):
    first: np.ndarray
    """The first move of each generator. Even moves leave its source, and odd ones its target."""
    masks: np.ndarray
    """(moves, 5): the pattern, the qubits, the Z string, the irrep, the row of `beta_first`."""
    alpha_first: np.ndarray
    """Where each distinct α half begins in `by_alpha`, and last the number of moves."""
    by_alpha: np.ndarray
    """(moves, 2): each move and its generator, in order of their α halves."""
    beta_first: np.ndarray
    """(distinct β halves, irreps + 1): the β strings that show the pattern, by their irrep."""
    beta_place: np.ndarray
    beta_partner: np.ndarray
    """The place of the string that the move makes of it."""
    beta_sign: np.ndarray


def moves_of(block: SymmetryBlock, generators: np.ndarray) -> ElectronMoves:
    n = block.alpha.orbitals
    first, masks = _listed(generators, np.concatenate((block.alpha.labels, block.beta.labels)))
    halves = masks[:, :3] >> n
    rows, masks[:, 4] = distinct(halves[:, 0] | halves[:, 1] << n, halves[:, 2].copy())
    low = masks[:, :3] & (1 << n) - 1
    alphas, alpha = distinct(low[:, 0] | low[:, 1] << n, low[:, 2].copy())
    order = np.argsort(alpha, kind="stable")
    alpha_first = np.searchsorted(alpha[order], np.arange(len(alphas) + 1))
    by_alpha = np.column_stack((order, np.searchsorted(first, order, "right") - 1))
    return ElectronMoves(
        first, masks, alpha_first, by_alpha, *_beta_halves(block.beta, halves[rows])
    )


@kernel
def _listed(generators: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first, masks = (
        np.zeros(len(generators) + 1, np.int64),
        np.zeros((4 * len(generators), 5), np.int64),
    )
    for row in range(len(generators)):
        modes = generators[row, 0] | generators[row, 1]
        first[row + 1] = first[row] + (4 if generators[row, 3] else 2)
        for k in range(first[row + 1] - first[row]):
            move = first[row] + k
            masks[move, 0], masks[move, 1] = generators[row, k + (k >> 1)], modes
            masks[move, 2], masks[move, 3] = generators[row, 2], irrep_of(labels, modes)
    return first, masks[: first[-1]]


@kernel
def _beta_halves(beta: SpinStrings, halves: np.ndarray) -> tuple[np.ndarray, ...]:
    count = 0
    for half in range(len(halves)):
        for string in range(len(beta.masks)):
            count += beta.masks[string] & halves[half, 1] == halves[half, 0]
    first = np.empty((len(halves), len(beta.first)), np.uint64)
    places, partners, signs = (
        np.empty(count, np.uint32),
        np.empty(count, np.uint32),
        np.empty(count),
    )
    count = 0
    for half in range(len(halves)):
        first[half, 0] = count
        for irrep in range(len(beta.first) - 1):
            for own in range(beta.first[irrep], beta.first[irrep + 1]):
                if beta.masks[own] & halves[half, 1] == halves[half, 0]:
                    other = string_index(
                        beta.lookup, beta.orbitals, beta.masks[own] ^ halves[half, 1]
                    )
                    places[count] = own - beta.first[irrep]
                    partners[count] = other - beta.first[beta.irreps[other]]
                    signs[count] = sign(beta.masks[own] & halves[half, 2])
                    count += 1
            first[half, irrep + 1] = count
    return first, places, partners, signs
