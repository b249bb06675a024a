"""⟨u|H|u⟩, ⟨u|H|v⟩ and ⟨v|H|v⟩ of fermionic generators, from intermediates that a pool shares.

Let x and y be the parts of ψ that show a generator's source and its target, as states of the other
qubits. Then u = (x, y) and v = (−y, x). On such pairs H is the matrix ((H_s, Kᵀ), (K, H_t)), and

    ⟨u|H|v⟩ = ⟨x|F|y⟩ + ⟨x|K|x⟩ − ⟨y|K|y⟩
    ⟨u|H|u⟩ − ⟨v|H|v⟩ = ⟨y|F|y⟩ − ⟨x|F|x⟩ + 2 ⟨y|K + Kᵀ|x⟩

with F = H_t − H_s. The other electrons repel each other alike in H_s and H_t, so F is a
one-electron operator: the change in the field that they feel. K is a number for a double and a
one-electron operator for a single. Only ⟨u|H|u⟩ needs all of H, and `shares` gives it.
"""

import numpy as np

from qrse.operators.bits import kernel, lowest, popcount, routine
from qrse.operators.lanes import padded
from qrse.simulators.sector.block import SymmetryBlock
from qrse.simulators.sector.couplings import KernelIntegrals
from qrse.simulators.sector.moves import ElectronMoves
from qrse.simulators.sector.overlaps import U_F, U_K, U_U, U_V, V_F, V_K, EffectiveOperators
from qrse.simulators.sector.shares import EnergyShares, moved_orbitals, one_spin_share


@kernel
def has_fields(generators: np.ndarray, moves: ElectronMoves) -> np.ndarray:
    """Which generators the formulas serve: fermionic doubles, and singles that keep the irrep."""
    served = np.zeros(len(generators), np.bool_)
    for row in range(len(generators)):
        modes = rest = generators[row, 0] | generators[row, 1]
        string, kept = 0, moves.masks[moves.first[row], 3] == 0
        while rest:
            string, rest = string ^ ((rest & -rest) - 1), rest & (rest - 1)
        fermionic = generators[row, 2] == string & ~modes and not generators[row, 3]
        served[row] = fermionic and (popcount(modes) == 4 or (popcount(modes) == 2 and kept))
    return served


def fields_of(
    block: SymmetryBlock, integrals: KernelIntegrals, generators: np.ndarray, served: np.ndarray
) -> tuple[EffectiveOperators, np.ndarray]:
    """F and the symmetric part of K for each generator, and (generators, 2) of their constants."""
    n = block.alpha.orbitals
    labels = np.stack((block.alpha.labels, block.beta.labels))
    spin, p, q = np.nonzero(np.tril(labels[:, :, None] == labels[:, None]))
    column = np.zeros((2, n, n), np.uint32)
    column[spin, p, q] = column[spin, q, p] = np.arange(len(p))
    weights = np.zeros((len(generators), 2, padded(len(p), 4)))
    constants = _weigh(*integrals, generators, served, p + n * spin, q + n * spin, weights)
    wanted = served * (3 - np.bitwise_count(generators[:, 0]).astype(np.int64))
    return EffectiveOperators(column.reshape(2, -1), weights, wanted), constants


@routine
def _antisymmetrised(two: np.ndarray, a: int, i: int, p: int, q: int) -> float:
    """(ai|pq) − (aq|pi) over spin orbitals, where a and i have one spin, and so have p and q."""
    n = two.shape[1]
    left, right = int(a >= n), int(p >= n)
    a, i, p, q = a - n * left, i - n * left, p - n * right, q - n * right
    if left == right:
        return two[2 * left, a, i, p, q] - two[2 * left, a, q, p, i]
    return two[1, p, q, a, i] if left else two[1, a, i, p, q]


@kernel
def _weigh(
    one: np.ndarray,
    two: np.ndarray,
    generators: np.ndarray,
    served: np.ndarray,
    created: np.ndarray,
    annihilated: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    n, constants = one.shape[1], np.zeros((len(generators), 2))
    field = np.empty((2 * n, len(created)))  # of one electron, on each pair of orbitals
    for mode in range(2 * n):
        for k in range(len(created)):
            field[mode, k] = _antisymmetrised(two, mode, mode, created[k], annihilated[k])
    for row in range(len(generators)):
        if not served[row]:
            continue
        source, target = generators[row, 0], generators[row, 1]
        i, a = lowest(source), lowest(target)
        j, b = lowest(source & (source - 1)), lowest(target & (target - 1))
        constants[row, 0] = one[a // n, a % n, a % n] - one[i // n, i % n, i % n]
        double = popcount(source) == 2
        if double:
            constants[row, 0] += one[b // n, b % n, b % n] - one[j // n, j % n, j % n]
            constants[row, 0] += _antisymmetrised(two, a, a, b, b) - _antisymmetrised(
                two, i, i, j, j
            )
            constants[row, 1] = _antisymmetrised(two, a, i, b, j)
        else:
            constants[row, 1] = one[a // n, a % n, i % n]
        for k in range(len(created)):
            p, q = created[k], annihilated[k]
            if (source | target) & (1 << p | 1 << q):
                continue
            weights[row, 0, k] = field[a, k] - field[i, k]
            if double:
                weights[row, 0, k] += field[b, k] - field[j, k]
            else:
                both = _antisymmetrised(two, a, i, p, q) + _antisymmetrised(two, a, i, q, p)
                weights[row, 1, k] = both / 2
    return constants


@kernel
def shared_forms(
    block: SymmetryBlock,
    moves: ElectronMoves,
    served: np.ndarray,
    constants: np.ndarray,
    sums: np.ndarray,
    shares: EnergyShares,
    forms: np.ndarray,
) -> None:
    """Write the three forms of each `served` generator, from the `sums` of `overlaps`."""
    alpha, beta, n = block.alpha, block.beta, block.alpha.orbitals
    alpha_moved, beta_moved, low = moved_orbitals(alpha), moved_orbitals(beta), (1 << n) - 1
    for row in range(len(served)):
        if not served[row]:
            continue
        move = moves.first[row]
        source, target = moves.masks[move, 0], moves.masks[move + 1, 0]
        x, y, shift = sums[move], sums[move + 1], constants[row, 0]
        coupling = 0.0 if moves.masks[move, 3] else constants[row, 1]
        crossed = coupling * (y[U_V] - x[U_V]) + y[V_K] - x[V_K]
        if not source >> n:
            uu = one_spin_share(alpha.masks, shares.alpha, alpha_moved, source, target)
        elif not source & low:
            uu = one_spin_share(beta.masks, shares.beta, beta_moved, source >> n, target >> n)
        else:
            i, j, a, b = lowest(source), lowest(source >> n), lowest(target), lowest(target >> n)
            uu = shares.mixed[a * n + i, b * n + j] + shares.mixed[i * n + a, j * n + b] + crossed
        weight = y[U_U] - x[U_U]
        uv = (shift * (y[U_V] - x[U_V]) + y[V_F] - x[V_F]) / 2 - coupling * weight - y[U_K] + x[U_K]
        vv = uu - (shift * weight + y[U_F] - x[U_F]) - 2 * crossed
        forms[row, 0], forms[row, 1], forms[row, 2] = uu, uv, vv
