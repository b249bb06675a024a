"""Full configuration interaction in a fixed sector of Nα and Nβ, by PySCF."""

from dataclasses import dataclass
from math import comb

import numpy as np
import scipy.linalg
from pyscf import lib
from pyscf.fci import cistring, direct_spin1, spin_op

from qrse.chemistry.integrals import Integrals, Occupation
from qrse.chemistry.symmetry import mask_labels, orbital_labels
from qrse.errors import InputError
from qrse.machine import require_memory, serial_blas, serial_pyscf

ROUTINE_DETERMINANTS = 250_000
"""Up to this size every run reports its FCI energy; beyond it, only a run that needs it."""

_DENSE = 1500
_SUBSPACE = 24
_SEPARATE_SYMMETRIES = 8


@dataclass(frozen=True)
class Exact:
    """The lowest state of the sector, and the lowest that has the reference's symmetry."""

    energy: float
    spin_squared: float
    reachable_energy: float


def determinants(orbitals: int, electrons: tuple[int, int]) -> int:
    return comb(orbitals, electrons[0]) * comb(orbitals, electrons[1])


def spin_squared(state: np.ndarray, orbitals: int, electrons: tuple[int, int]) -> float:
    """⟨S²⟩ of amplitudes over PySCF's α and β strings."""
    return max(0.0, float(spin_op.spin_square0(state, orbitals, electrons)[0]))


def solve(integrals: Integrals, occupied: Occupation) -> Exact:
    """Solve each symmetry on its own, since an iterative solver stays in the one it starts in."""
    size, electrons = integrals.size, (len(occupied[0]), len(occupied[1]))
    count = determinants(size, electrons)
    require_memory(
        8 * (2 * _SUBSPACE + 12) * count,
        f"the exact energy over {count:,} determinants",
        "stop by --tolerance instead of --target-error",
    )
    labels = orbital_labels(integrals)
    alpha, beta = (mask_labels(cistring.make_strings(range(size), n), labels) for n in electrons)
    symmetries = (alpha[:, None] ^ beta).ravel()
    own = np.bitwise_xor.reduce(labels[[*occupied[0], *occupied[1]]])
    diagonal = direct_spin1.make_hdiag(integrals.one, integrals.two, size, electrons)
    ranked = dict.fromkeys([own, *symmetries[np.argsort(diagonal)].tolist()])
    separate = list(ranked)[:_SEPARATE_SYMMETRIES]
    blocks = [np.flatnonzero(symmetries == label) for label in separate]
    if len(ranked) > len(separate):
        blocks.append(np.flatnonzero(~np.isin(symmetries, separate)))
    with serial_blas(), serial_pyscf(count < 10_000):
        solver = _dense if count <= _DENSE else _davidson
        states = solver(integrals, electrons, diagonal, blocks)
        lowest = min(range(len(states)), key=lambda k: states[k][0])
        state = np.zeros(count)
        state[blocks[lowest]] = states[lowest][1]
        spin = spin_squared(state.reshape(len(alpha), len(beta)), size, electrons)
    return Exact(states[lowest][0] + integrals.constant, spin, states[0][0] + integrals.constant)


def _dense(
    integrals: Integrals, electrons: tuple[int, int], diagonal: np.ndarray, blocks: list[np.ndarray]
) -> list[tuple[float, np.ndarray]]:
    order, matrix = direct_spin1.pspace(
        integrals.one, integrals.two, integrals.size, electrons, diagonal, np=len(diagonal)
    )
    states = []
    for block in blocks:
        rows = np.argsort(order)[block]
        values, vectors = scipy.linalg.eigh(matrix[np.ix_(rows, rows)], subset_by_index=(0, 0))
        states.append((float(values[0]), vectors[:, 0]))
    return states


def _davidson(
    integrals: Integrals, electrons: tuple[int, int], diagonal: np.ndarray, blocks: list[np.ndarray]
) -> list[tuple[float, np.ndarray]]:
    size = integrals.size
    absorbed = direct_spin1.absorb_h1e(integrals.one, integrals.two, size, electrons, 0.5)

    def lowest(block: np.ndarray) -> tuple[float, np.ndarray]:
        def apply(vector: np.ndarray) -> np.ndarray:
            full = np.zeros(len(diagonal))
            full[block] = vector
            return direct_spin1.contract_2e(absorbed, full, size, electrons).ravel()[block]

        # Random weights on the low determinants give every total spin a share of the guess.
        energies = diagonal[block] - diagonal[block].min()
        guess = 0.1 * np.random.default_rng(0).normal(size=len(block)) * np.exp(-4 * energies)
        guess[np.argmin(energies)] = 1.0
        converged, values, vectors = lib.davidson1(
            lambda batch: [apply(vector) for vector in batch],
            guess / np.linalg.norm(guess),
            lib.make_diag_precond(diagonal[block], level_shift=1e-3),
            tol=1e-12,
            tol_residual=1e-6,
            max_cycle=2000,
            max_space=_SUBSPACE,
            max_memory=1e9,
            verbose=0,
        )
        if not converged[0]:
            raise InputError(
                "the exact energy did not converge; stop by --tolerance instead of --target-error"
            )
        return float(values[0]), vectors[0]

    return [lowest(block) for block in blocks]
