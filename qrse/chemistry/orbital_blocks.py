"""A determinant's orbitals, which can be turned within their blocks without changing it."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyscf import lo

from qrse.chemistry.irreps import point_group_of
from qrse.chemistry.molecular_orbitals import MolecularOrbitals
from qrse.chemistry.scf import signs_of

_ALIKE = 2e-3
"""Values within this share of each other are degenerate. It lets a geometry be rounded, and
rarely joins orbitals that no symmetry relates."""
_NOTHING = 1e-7


class ChosenSpace(NamedTuple):
    """Orbitals as columns, ordered core, active, virtual, and the reason for the choice."""

    coefficients: np.ndarray
    electrons: int
    size: int
    notes: tuple[str, ...]
    correlation: float = 0.0
    """For `auto`, the electrons that MP2 puts into the space's empty orbitals."""


class OrbitalBlocks:
    """Restricted orbitals in three blocks of places: `filled`, `open` and `empty`.

    Every matrix M that a method takes is over the basis, so that Cᵀ M C is over the orbitals C.
    """

    def __init__(self, orbitals: MolecularOrbitals) -> None:
        """The orbitals are filled in their order, with the electrons of their molecule."""
        self.mole, self.coefficients = orbitals.mole, np.array(orbitals.coefficients)
        self._orbitals = replace(orbitals, atomic=orbitals.hamiltonian)
        self.hamiltonian, self.overlap = orbitals.hamiltonian, self.mole.intor("int1e_ovlp")
        alpha, beta = self.mole.nelec
        places = np.arange(self.coefficients.shape[1])
        self.filled, self.open, self.empty = places[:beta], places[beta:alpha], places[alpha:]
        self.group = point_group_of(self.mole, self.coefficients)
        self.irreps = np.array(self.group.orbitals) if self.group else np.zeros_like(places)
        self.focks = self.hamiltonian.focks([self.coefficients[:, :n] for n in (alpha, beta)])
        self.fock = self.focks.mean(axis=0)

    @property
    def orbitals(self) -> MolecularOrbitals:
        return self._orbitals.with_coefficients(self.coefficients)

    def copy(self) -> "OrbitalBlocks":
        other = copy.copy(self)
        other.coefficients, other.irreps = self.coefficients.copy(), self.irreps.copy()
        return other

    def size_of(self, active: np.ndarray) -> tuple[int, int]:
        """The electrons and the orbitals of the places `active` together with the open shells."""
        pairs, empty = (len(np.intersect1d(active, each)) for each in (self.filled, self.empty))
        return 2 * pairs + len(self.open), pairs + len(self.open) + empty

    def diagonal(self, matrix: np.ndarray) -> np.ndarray:
        return np.einsum("mp,mp->p", self.coefficients, matrix @ self.coefficients)

    def over_basis(self, matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The matrix over the basis of an operator that is given over the orbitals `columns`."""
        dual = self.overlap @ columns
        return dual @ matrix @ dual.T

    def symmetry_partners(self, places: np.ndarray) -> np.ndarray:
        """Which orbitals a symmetry of the nuclei turns into each other, shape (n, n).

        An open shell lifts their degeneracy, but the bare nuclei's levels keep it. On every such
        level, partners have parts of equal length at right angles, so the areas that those span
        add to 1. Their kinetic energies are alike too, unlike those of the next shell.
        """
        columns = self.coefficients
        energies, vectors = np.linalg.eigh(columns.T @ self.hamiltonian.one @ columns)
        areas = np.zeros((len(places),) * 2)
        for level in np.split(
            vectors[places], np.flatnonzero(np.diff(energies) > 1e-3) + 1, axis=1
        ):
            products = level @ level.T
            lengths = products.diagonal()
            areas += np.sqrt(np.maximum(np.outer(lengths, lengths) - products**2, 0))
        kinetic = self.diagonal(self.mole.intor("int1e_kin"))[places]
        return (areas > 0.95) & (np.abs(np.log(kinetic[:, None] / kinetic)) < 0.5)

    def conjugated(self, places: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Which of `places` are made of the same atomic orbitals as `others`, as in a π system.

        Their parts on each atom then overlap, while a σ orbital's are at right angles to a π's.
        """
        local = lo.orth.lowdin(self.overlap).T @ self.overlap @ self.coefficients
        shared, own = np.zeros(len(places)), np.zeros(len(places))
        for first, last in self.mole.aoslice_by_atom()[:, 2:]:
            part = local[first:last]
            shared += np.sum((part[:, places].T @ part[:, others]) ** 2, axis=1)
            own += np.sum(part[:, places] ** 2, axis=0) ** 2
        return shared > 0.3 * own

    def keep_symmetry_of(self, matrix: np.ndarray) -> None:
        """Give up the point group if the operator breaks it."""
        mixed = self.irreps[:, None] != self.irreps
        if np.abs((self.coefficients.T @ matrix @ self.coefficients)[mixed]).max(initial=0) > 0.05:
            self.group, self.irreps = None, np.zeros_like(self.irreps)

    def turn(self, matrix: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Make the orbitals at `places` eigenvectors, largest first, and return the eigenvalues."""
        columns, irreps = self.coefficients[:, places], self.irreps[places]
        values, rotation = eigenvectors(columns.T @ matrix @ columns, irreps)
        order = np.argsort(-values.round(9), kind="stable")
        self.coefficients[:, places], self.irreps[places] = (
            columns @ rotation[:, order],
            irreps[order],
        )
        return values[order]

    def chosen(self, active: np.ndarray, *notes: str) -> ChosenSpace:
        """With the places `active` and the open shells active, each part in order of energy."""
        parts = [
            np.setdiff1d(self.filled, active),
            np.intersect1d(self.filled, active),
            self.open,
            np.intersect1d(self.empty, active),
            np.setdiff1d(self.empty, active),
        ]
        turned = self.copy()
        for places in parts:
            turned.turn(-self.fock, places)
        columns = turned.coefficients[:, np.concatenate(parts)]
        return ChosenSpace(columns * signs_of(columns), *self.size_of(active), notes)


def eigenvectors(matrix: np.ndarray, irreps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, and eigenvectors as columns that each keep the irrep of their place."""
    values, vectors = np.zeros(len(matrix)), np.zeros_like(matrix)
    for irrep in np.unique(irreps):
        block = np.ix_(irreps == irrep, irreps == irrep)
        values[irreps == irrep], vectors[block] = np.linalg.eigh(matrix[block])
    return values, vectors


def whole_counts(values: np.ndarray) -> list[int]:
    """How many of the sorted `values` can be taken without splitting a degenerate set."""
    sizes = np.abs(values[1:])
    apart = (np.abs(np.diff(values)) > _ALIKE * sizes) | (sizes < _NOTHING)
    return sorted({0, len(values), *(np.flatnonzero(apart) + 1).tolist()})
