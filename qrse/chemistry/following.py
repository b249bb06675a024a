"""Following orbitals and states from one geometry to the next.

Orbitals at two geometries are compared in Löwdin's orthogonalised atomic orbitals, which move with
their atoms. Their true overlap would vanish for a core orbital after a small step.
"""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import gto
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation

from qrse.chemistry.molecular_orbitals import MolecularOrbitals
from qrse.chemistry.orbital_blocks import ChosenSpace, OrbitalBlocks
from qrse.chemistry.scf import mean_field, new_field
from qrse.errors import InputError

CONTINUOUS = 0.6
"""Two spaces of orbitals continue each other if each orbital of one keeps this much overlap."""
_STEADY = 0.9
"""Orbitals that keep less overlap than this may belong to another solution of the SCF."""
_BETTER = 0.01
_DEGENERATE = 1e-6


@dataclass(frozen=True, eq=False)
class MeanFieldOrbitals:
    """A restricted mean field without PySCF's object, so that it can go to another process."""

    coefficients: np.ndarray
    occupations: np.ndarray
    energies: np.ndarray
    total_energy: float

    @staticmethod
    def of(field: Any) -> "MeanFieldOrbitals":
        order = np.argsort(-np.asarray(field.mo_occ), kind="stable")
        arrays = (np.array(field.mo_coeff), np.array(field.mo_occ), np.array(field.mo_energy))
        return MeanFieldOrbitals(*arrays, float(field.e_tot)).permuted(order)

    def permuted(self, order: np.ndarray) -> "MeanFieldOrbitals":
        arrays = (self.coefficients[:, order], self.occupations[order], self.energies[order])
        return MeanFieldOrbitals(*arrays, self.total_energy)

    def by_energy(self, active: Sequence[int]) -> "MeanFieldOrbitals":
        """With the `active` orbitals of each occupation back in the order of their energies."""
        order, places = np.arange(len(self.energies)), np.sort(active)
        order[places] = places[
            np.lexsort((self.energies[places].round(9), -self.occupations[places]))
        ]
        return self.permuted(order)

    def field(self, mole: gto.Mole) -> Any:
        field = new_field(mole)
        field.mo_coeff, field.mo_occ = self.coefficients, self.occupations
        field.mo_energy, field.e_tot = self.energies, self.total_energy
        field.converged = True
        return field


def comparable(first: gto.Mole, second: gto.Mole) -> bool:
    """Whether both are one molecule, in one basis, at two geometries."""
    return (first.elements, first.nelec, first.nao) == (second.elements, second.nelec, second.nao)


def _root(mole: gto.Mole) -> np.ndarray:
    values, vectors = np.linalg.eigh(mole.intor_symmetric("int1e_ovlp"))
    return vectors * np.sqrt(values) @ vectors.T


def _turn(first: gto.Mole, second: gto.Mole) -> np.ndarray:
    """Turns atomic orbitals with the molecule, if the step is mostly a rotation of the whole."""
    old, new = (mole.atom_coords() - mole.atom_coords().mean(axis=0) for mole in (first, second))
    if first.natm > 1:
        with warnings.catch_warnings(action="ignore"):  # a linear molecule fixes only two angles
            # The axes, with a small weight, settle that third angle and keep it near zero.
            hint = 1e-3 * np.eye(3)
            turn = Rotation.align_vectors(np.vstack((new, hint)), np.vstack((old, hint)))[0]
        if turn.magnitude() > 0.3:
            return np.asarray(first.ao_rotation_matrix(turn.as_matrix().T))
    return np.eye(first.nao)


def overlaps(first: gto.Mole, old: np.ndarray, second: gto.Mole, new: np.ndarray) -> np.ndarray:
    """⟨old_p|new_q⟩ for orbitals as columns at two geometries, shape (old ones, new ones)."""
    return (_turn(first, second) @ _root(first) @ old).T @ _root(second) @ new


def continuity(overlap: np.ndarray) -> float:
    """The least overlap that any orbital of one space keeps with the other space."""
    return float(np.linalg.svd(overlap, compute_uv=False).min(initial=1.0)) if overlap.size else 1.0


@dataclass(frozen=True, eq=False)
class OrbitalTrail:
    """The orbitals at the latest geometry, of which those at `active` are the active ones."""

    mole: gto.Mole
    orbitals: MeanFieldOrbitals
    active: tuple[int, ...]

    @staticmethod
    def of(mole: gto.Mole, orbitals: MeanFieldOrbitals, space: ChosenSpace) -> "OrbitalTrail":
        """For a space that was chosen in that determinant. Its order stands in for the energies."""
        order = np.arange(len(orbitals.energies), dtype=float)
        core = (mole.nelectron - space.electrons) // 2
        turned = replace(orbitals, coefficients=space.coefficients, energies=order)
        return OrbitalTrail(mole, turned, tuple(range(core, core + space.size)))

    @property
    def columns(self) -> np.ndarray:
        return self.orbitals.coefficients[:, self.active]

    def kept_by(self, other: "OrbitalTrail") -> float:
        """How well the other's active space continues this one, from 0 to 1."""
        return continuity(overlaps(self.mole, self.columns, other.mole, other.columns))

    def splits_a_shell(self) -> bool:
        """Whether an active orbital is degenerate with an inactive one."""
        energies, active = self.orbitals.energies, list(self.active)
        gaps = np.subtract.outer(energies[active], np.delete(energies, active))
        return bool((np.abs(gaps) < _DEGENERATE).any())

    def followed(self, mole: gto.Mole, own: MeanFieldOrbitals | None) -> MeanFieldOrbitals | None:
        """The orbitals that continue these, in their order and with their signs.

        `own` is the geometry's own SCF, if that converged. Where it has jumped to another solution,
        and that moves the active space, the SCF is run again from the present density.
        """
        found = [] if own is None else [self._matched(mole, own)]
        if not found or (found[0][1] < 1 - _BETTER and self._jumped(mole, found[0][0])):
            with suppress(InputError):
                found.append(
                    self._matched(mole, MeanFieldOrbitals.of(mean_field(mole, self._density(mole))))
                )
        if not found:
            return None
        orbitals, quality = found[-1] if found[-1][1] > found[0][1] + _BETTER else found[0]
        return orbitals if quality > CONTINUOUS or own is None else own

    def projected(self, mole: gto.Mole, own: MeanFieldOrbitals | None) -> "OrbitalTrail | None":
        """The active space at another geometry, as the orbitals there that overlap it most.

        This is for a space that was made by turning the orbitals. `own` is as for `followed`.
        """
        found = [] if own is None else [self._projected(mole, own)]
        if not found or self.kept_by(found[0]) < _STEADY:
            with suppress(InputError):
                again = MeanFieldOrbitals.of(mean_field(mole, self._density(mole)))
                found.append(self._projected(mole, again))
        return max(found, key=lambda trail: round(self.kept_by(trail), 2), default=None)

    def _projected(self, mole: gto.Mole, orbitals: MeanFieldOrbitals) -> "OrbitalTrail":
        blocks = OrbitalBlocks(MolecularOrbitals(mole, orbitals.coefficients, 0, 0))
        target = blocks.over_basis(np.eye(len(self.active)), self._moved(mole)[:, self.active])
        active = []
        for places in (blocks.filled, blocks.empty):
            blocks.turn(target, places)
            active += list(places[: np.isin(places, self.active).sum()])
        return OrbitalTrail.of(mole, orbitals, blocks.chosen(np.array(active, dtype=int)))

    def _overlaps(self, mole: gto.Mole, orbitals: MeanFieldOrbitals) -> np.ndarray:
        return overlaps(self.mole, self.orbitals.coefficients, mole, orbitals.coefficients)

    def _jumped(self, mole: gto.Mole, orbitals: MeanFieldOrbitals) -> bool:
        overlap, filling = self._overlaps(mole, orbitals), orbitals.occupations
        shells = (np.ix_(filling == count, filling == count) for count in (1, 2))
        return min(continuity(overlap[shell]) for shell in shells) < _STEADY

    def _moved(self, mole: gto.Mole) -> np.ndarray:
        """The present orbitals, carried along by their atoms to another geometry."""
        local = _turn(self.mole, mole) @ _root(self.mole) @ self.orbitals.coefficients
        return np.linalg.solve(_root(mole), local)

    def _density(self, mole: gto.Mole) -> np.ndarray:
        """The present density at another geometry: α and β for an open shell, else their sum."""
        moved, filling = self._moved(mole), self.orbitals.occupations
        spins = np.array([moved * (filling > least) @ moved.T for least in (0, 1)])
        return spins if mole.spin else spins.sum(axis=0)

    def _matched(
        self, mole: gto.Mole, orbitals: MeanFieldOrbitals
    ) -> tuple[MeanFieldOrbitals, float]:
        """Each orbital in the place of its likeness, and how well the active space continues."""
        overlap, filling = self._overlaps(mole, orbitals), orbitals.occupations
        scores = np.where(filling[:, None] == filling, overlap**2, -len(filling))
        order = linear_sum_assignment(scores.round(6) + 1e-7 * np.eye(len(filling)), True)[1]
        matched, overlap = orbitals.permuted(order), overlap[:, order]
        signs = np.where(overlap.diagonal() < -1e-3, -1.0, 1.0)
        quality = continuity(overlap[np.ix_(self.active, self.active)])
        return replace(matched, coefficients=matched.coefficients * signs), quality
