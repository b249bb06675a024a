"""The orbitals of a PySCF mean field or CASSCF object, and the active space chosen among them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import mcscf, scf

from qrse.chemistry.active import ActiveSpace, select
from qrse.chemistry.frozen_core import core_counts, core_first
from qrse.chemistry.reference import split_electrons
from qrse.chemistry.spin import check_multiplicity, spin_for
from qrse.errors import InputError

_DEGENERATE = 1e-6


@dataclass(frozen=True, eq=False)
class SourceOrbitals:
    """Each spin's orbitals as columns, their order with the occupied first, and (Nα, Nβ).

    Restricted orbitals are one array for both spins.
    """

    mole: Any
    coefficients: tuple[np.ndarray, np.ndarray]
    orders: tuple[tuple[int, ...], tuple[int, ...]]
    electrons: tuple[int, int]
    energies: np.ndarray | None = None
    own_space: tuple[int, int] | None = None
    """The active electrons and orbitals of a CASSCF or CASCI object."""

    @property
    def restricted(self) -> bool:
        return self.coefficients[0] is self.coefficients[1]

    def columns(self, chosen: tuple[tuple[int, ...], ...]) -> list[np.ndarray]:
        return [c[:, list(spin)] for c, spin in zip(self.coefficients, chosen, strict=True)]

    def electrons_for(self, options: Mapping[str, Any]) -> tuple[int, int]:
        """(Nα, Nβ), which a multiplicity overrides."""
        size, total = len(self.orders[0]), sum(self.electrons)
        check_multiplicity(multiplicity := options.get("multiplicity"), total, size)
        spin = spin_for(multiplicity, None)
        keep = spin in (None, abs(self.electrons[0] - self.electrons[1]))
        return self.electrons if keep else split_electrons(total, spin, size)

    def selected(self, options: Mapping[str, Any]) -> tuple[ActiveSpace, tuple[str, ...]]:
        """The active space that the options ask for, with notes on it."""
        orders, notes = self.orders, tuple[str, ...]()
        alpha, beta = self.electrons_for(options)
        occupied, frozen = (orders[0][:alpha], orders[1][:beta]), 0
        space, listed = options.get("active_space"), options.get("active_orbitals")
        if space is None and listed is None:
            space = self.own_space
        if options.get("frozen_core"):
            frozen, filled = sum(core_counts(self.mole)), min(alpha, beta)
            first, notes = core_first(self.mole, self.coefficients[0], orders[0], filled)
            if not self.restricted:
                orders = (first, core_first(self.mole, self.coefficients[1], orders[1], filled)[0])
            else:
                orders = (first, first)
        selection = select(orders, occupied, space, listed, frozen)
        if self._splits_degenerate(selection):
            notes += (
                "The active space splits a set of degenerate orbitals; consider another size.",
            )
        return selection, notes

    def _splits_degenerate(self, selection: ActiveSpace) -> bool:
        if self.energies is None:
            return False
        for energies, active in zip(self.energies, selection.active, strict=True):
            gaps = np.subtract.outer(energies[list(active)], np.delete(energies, active))
            if (np.abs(gaps) < _DEGENERATE).any():
                return True
        return False


def is_multiconfigurational(source: Any) -> bool:
    return isinstance(source, mcscf.casci.CASBase)


def orbitals_of(source: Any) -> SourceOrbitals:
    multiple = is_multiconfigurational(source)
    known = multiple or isinstance(source, scf.hf.RHF | scf.uhf.UHF)
    if not known or hasattr(source.mol, "lattice_vectors"):
        raise InputError(
            f"{type(source).__name__} is not a molecular RHF, ROHF, UHF, CASCI or CASSCF object; "
            "generalised, relativistic four-component and periodic ones are not supported"
        )
    if source.mo_coeff is None or not (multiple or source.mo_occ is not None):
        raise InputError("the mean field has not converged; run its kernel() to convergence first")
    given = np.asarray(source.mo_coeff)
    if np.iscomplexobj(given):
        raise InputError("the mean field's orbitals are complex; use real orbitals")
    coefficients = (given, given) if given.ndim == 2 else (given[0], given[1])
    return (_multiconfigurational if multiple else _determinant)(source, coefficients)


def _multiconfigurational(
    source: Any, coefficients: tuple[np.ndarray, np.ndarray]
) -> SourceOrbitals:
    cores = set(np.atleast_1d(source.ncore).tolist())
    if len(cores) > 1:
        raise InputError(
            "the α and β cores differ in size, which is not supported; make them equal"
        )
    core, (alpha, beta) = cores.pop(), map(int, source.nelecas)
    if (spin := getattr(source.fcisolver, "spin", None)) is not None:  # it overrides `nelecas`
        alpha, beta = split_electrons(alpha + beta, spin, int(source.ncas))
    order = tuple(range(coefficients[0].shape[1]))
    space = (alpha + beta, int(source.ncas))
    return SourceOrbitals(
        source.mol, coefficients, (order, order), (core + alpha, core + beta), None, space
    )


def _determinant(field: Any, coefficients: tuple[np.ndarray, np.ndarray]) -> SourceOrbitals:
    filling = np.asarray(field.mo_occ)
    if filling.ndim == 1:
        spins = np.array([filling > 0, filling > 1])[:: -1 if field.mol.spin < 0 else 1]
        whole = np.isin(filling, (0, 1, 2)).all() and np.sum(filling == 1) == abs(field.mol.spin)
    else:
        spins, whole = filling > 0, np.isin(filling, (0, 1)).all()
    if not whole or spins.sum() != field.mol.nelectron:
        raise InputError("the mean field has fractional occupations; converge one determinant")
    if filling.ndim == 2:
        alpha, beta = (
            c[:, held] @ c[:, held].T for c, held in zip(coefficients, spins, strict=True)
        )
        if np.abs(alpha - beta).max() < 1e-7 and np.ndim(field.get_hcore()) == 2:
            coefficients, filling = (coefficients[0],) * 2, filling[0]  # UHF found the RHF solution
    first, second = np.broadcast_to(np.argsort(-filling, kind="stable"), spins.shape).tolist()
    energies = None if field.mo_energy is None else np.broadcast_to(field.mo_energy, spins.shape)
    electrons = (int(spins[0].sum()), int(spins[1].sum()))
    return SourceOrbitals(
        field.mol, coefficients, (tuple(first), tuple(second)), electrons, energies
    )
