"""Full configuration interaction (FCI) for fixed Nα and Nβ, by total spin and by irrep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from math import comb
from typing import NamedTuple

import numpy as np
import scipy.linalg
from pyscf import lib
from pyscf.fci import cistring, direct_nosym, direct_spin1, direct_uhf, spin_op

from qrse.chemistry.determinants import SlaterCondon, determinant_labels, determinant_mask
from qrse.chemistry.integrals import Integrals, Occupation
from qrse.chemistry.irreps import IrrepFilter
from qrse.chemistry.spin import lowest_multiplicity, spin_excess, spin_name, spin_squared_of
from qrse.chemistry.symmetry import orbital_labels
from qrse.errors import InputError
from qrse.machine import require_memory, serial_blas, serial_pyscf
from qrse.progress import step

ROUTINE_DETERMINANTS = 250_000
"""Up to this size every run reports its FCI energy; beyond it, only a run that needs it."""

_DENSE = 1500
_SUBSPACE = 24
_SEPARATE_SYMMETRIES = 8
_PURE = 1e-5
_PENALTIES = tuple(0.25 * 8.0**k for k in range(10))


@dataclass(frozen=True)
class Exact:
    """The state that is sought, and its rivals with the same Nα and Nβ. Energies are in hartree.

    Unrestricted integrals have no ⟨S²⟩, and give None for it.
    """

    energy: float
    spin_squared: float | None
    reachable_energy: float
    """As `energy`, but within the symmetry of the problem's reference determinant."""
    lowest_energy: float
    """Of any total spin, within the irrep if one is sought."""
    lowest_spin_squared: float | None
    low_spin_energy: float | None
    """Of the spin S = |Nα − Nβ| / 2, within the irrep if one is sought."""
    energies: Sequence[float] = ()
    """Of all the states, lowest first, if several are sought."""


class _Root(NamedTuple):
    energy: float
    excess: float
    """⟨S²⟩ above the least that these Nα and Nβ allow."""


def determinants(orbitals: int, electrons: tuple[int, int]) -> int:
    return comb(orbitals, electrons[0]) * comb(orbitals, electrons[1])


def spin_squared(state: np.ndarray, orbitals: int, electrons: tuple[int, int]) -> float:
    """⟨S²⟩ of amplitudes over PySCF's α and β strings."""
    return max(0.0, float(spin_op.spin_square0(state, orbitals, electrons)[0]))


def solve(
    integrals: Integrals,
    occupied: Occupation,
    multiplicity: int | None = None,
    irrep: IrrepFilter | None = None,
    states: int = 1,
) -> Exact:
    """The lowest `states` of the `multiplicity`, which is |Nα − Nβ| + 1, and of the `irrep`.

    Each symmetry is solved on its own, since an iterative solver stays in the one it starts in.
    """
    electrons = (len(occupied[0]), len(occupied[1]))
    count = determinants(integrals.size, electrons)
    require_memory(
        8 * (2 * _SUBSPACE + 12 * states) * count,
        f"the exact energy over {count:,} determinants",
        "stop by --tolerance instead of --target-error",
    )
    with serial_blas(), serial_pyscf(count < 10_000), step("exact energy"):
        blocks = _blocks(_Sector(integrals, electrons), occupied, irrep)
        lowest = min(block.lowest for block in blocks)
        low_spin = np.inf
        for block in sorted(blocks, key=lambda block: block.lowest):
            if block.lowest.energy < low_spin:
                low_spin = min(low_spin, block.low_spin_energy)
        own = blocks[0].lowest.energy if multiplicity is None else blocks[0].low_spin_energy
        energies = list[float]()
        for block in sorted(blocks, key=lambda block: block.lowest) if states > 1 else ():
            if len(energies) < states or block.lowest.energy < energies[-1]:
                energies = sorted(energies + block.low_spin_energies(states))[:states]
    if integrals.kind == "unrestricted":
        return Exact(lowest.energy, None, own, lowest.energy, None, None)
    least = spin_squared_of(lowest_multiplicity(electrons))
    rivals = (lowest.energy, least + lowest.excess, low_spin)
    if multiplicity is None:
        return Exact(lowest.energy, least + lowest.excess, own, *rivals)
    if not np.isfinite(low_spin):
        raise InputError(f"these orbitals hold no such {spin_name(multiplicity)}; check --irrep")
    return Exact(low_spin, least, own, *rivals, tuple(energies))


class _Sector:
    """All determinants of these Nα and Nβ, in PySCF's order."""

    def __init__(self, integrals: Integrals, electrons: tuple[int, int]) -> None:
        self.integrals, self.electrons, size = integrals, electrons, integrals.size
        alpha, beta = (np.array(cistring.make_strings(range(size), n)) for n in electrons)
        self.masks = (alpha[:, None] | beta << size).ravel()
        self.rules = SlaterCondon(integrals)
        self.spin_rules = SlaterCondon(spin_excess(size, electrons))

    def diagonal(self, rules: SlaterCondon, block: np.ndarray) -> np.ndarray:
        parts = np.array_split(self.masks[block], 1 + len(block) // 50_000)
        return np.concatenate([rules.energies(part) for part in parts])

    @cached_property
    def _contraction(self) -> Callable[[np.ndarray], np.ndarray]:
        integrals, shape = self.integrals, (self.integrals.size, self.electrons)
        solver = {"8-fold": direct_spin1, "4-fold": direct_nosym, "unrestricted": direct_uhf}[
            integrals.kind
        ]
        absorbed = solver.absorb_h1e(np.array(integrals.one), np.array(integrals.two), *shape, 0.5)
        return lambda vector: solver.contract_2e(absorbed, vector, *shape)

    def _spread(self, block: np.ndarray, vector: np.ndarray) -> np.ndarray:
        full = np.zeros(len(self.masks))
        full[block] = vector
        return full

    def apply(self, block: np.ndarray, vector: np.ndarray) -> np.ndarray:
        image = np.ravel(self._contraction(self._spread(block, vector)))
        return image[block] + self.integrals.constant * vector

    def apply_excess(self, block: np.ndarray, vector: np.ndarray) -> np.ndarray:
        full, size = self._spread(block, vector), self.integrals.size
        image = np.ravel(spin_op.contract_ss(full, size, self.electrons))
        return image[block] - spin_squared_of(lowest_multiplicity(self.electrons)) * vector


class _Block:
    """The determinants of one symmetry, by their positions in the sector."""

    def __init__(self, sector: _Sector, positions: np.ndarray) -> None:
        self._sector, self._positions = sector, positions
        self._dense = len(sector.masks) <= _DENSE or len(positions) <= _DENSE // 4
        self._matrix = cache(lambda rules: rules.matrix(sector.masks[positions]))

    @cached_property
    def lowest(self) -> _Root:
        return self._roots(0.0, 1)[0]

    @cached_property
    def low_spin_energy(self) -> float:
        """Infinite if there are only higher spins."""
        pure = self.lowest.excess <= _PURE
        return self.lowest.energy if pure else min(self.low_spin_energies(1), default=np.inf)

    def low_spin_energies(self, count: int) -> list[float]:
        """Up to `count` of them. A growing penalty on S² lifts the higher spins away."""
        for penalty in _PENALTIES:
            roots = self._roots(penalty, min(count, len(self._positions)))
            if len(pure := [root.energy for root in roots if root.excess <= _PURE]) == len(roots):
                break
        return pure

    def _roots(self, penalty: float, count: int) -> list[_Root]:
        sector, block = self._sector, self._positions
        if self._dense:
            spin_matrix = self._matrix(sector.spin_rules)
            matrix = self._matrix(sector.rules) + penalty * spin_matrix
            values, columns = scipy.linalg.eigh(matrix, subset_by_index=(0, count - 1))
            vectors, excess_of = list(columns.T), partial(np.dot, spin_matrix)
        else:
            excess_of = partial(sector.apply_excess, block)
            diagonal = sector.diagonal(sector.rules, block)
            diagonal += penalty * sector.diagonal(sector.spin_rules, block) if penalty else 0.0
            values, vectors = _davidson(
                lambda v: sector.apply(block, v) + (penalty * excess_of(v) if penalty else 0.0),
                diagonal,
                count,
            )
        spin_free = sector.integrals.kind != "unrestricted"
        excesses = [max(0.0, float(v @ excess_of(v))) if spin_free else 0.0 for v in vectors]
        return [_Root(float(e) - penalty * x, x) for e, x in zip(values, excesses, strict=True)]


def _blocks(sector: _Sector, occupied: Occupation, irrep: IrrepFilter | None) -> list[_Block]:
    """The reference's symmetry first, then the others by their lowest determinants."""
    labels, masks = orbital_labels(sector.integrals), sector.masks
    admitted = np.arange(len(masks))
    if irrep is not None:
        admitted = np.flatnonzero(determinant_labels(masks, irrep.labels) == irrep.number)
        if not len(admitted):
            raise InputError(f"these orbitals hold no state of the irrep {irrep.name}")
    symmetries = determinant_labels(masks[admitted], labels)
    by_energy = symmetries[np.argsort(sector.diagonal(sector.rules, admitted), kind="stable")]
    ranked = by_energy[np.sort(np.unique(by_energy, return_index=True)[1])]
    own = determinant_labels(np.array([determinant_mask(occupied, len(labels))]), labels)
    separate = ranked[np.argsort(ranked != own, kind="stable")][:_SEPARATE_SYMMETRIES]
    groups = [symmetries == label for label in separate] + [~np.isin(symmetries, separate)]
    return [_Block(sector, admitted[group]) for group in groups if group.any()]


def _davidson(
    apply: Callable[[np.ndarray], np.ndarray], diagonal: np.ndarray, count: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    # Random weights on the low determinants give every total spin a share of the guess.
    # Of several roots, two more are followed, since a state can start out above its place.
    energies, roots = diagonal - diagonal.min(), count + 2 * (count > 1)
    guesses = 0.1 * np.random.default_rng(0).normal(size=(roots, len(diagonal)))
    guesses *= np.exp(-4 * energies)
    guesses[range(roots), np.argsort(energies, kind="stable")[:roots]] = 1.0
    converged, values, vectors = lib.davidson1(
        lambda batch: [apply(vector) - diagonal.min() * vector for vector in batch],
        [guess / np.linalg.norm(guess) for guess in guesses],
        lib.make_diag_precond(energies, level_shift=1e-3),
        tol=1e-12,
        tol_residual=1e-6,
        max_cycle=2000,
        max_space=_SUBSPACE,
        max_memory=1e9,
        nroots=roots,
        verbose=0,
    )
    if not all(converged[:count]):
        raise InputError(
            "the exact energy did not converge; stop by --tolerance instead of --target-error"
        )
    return values[:count] + diagonal.min(), vectors[:count]
