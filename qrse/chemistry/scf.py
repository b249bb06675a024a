"""PySCF at the boundary: a molecule → its mean field → the integrals of an active space."""

import os
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import ao2mo, gto, scf
from pyscf.lib.exceptions import BasisNotFoundError, PointGroupSymmetryError

from qrse.chemistry.active import active_window
from qrse.chemistry.integrals import Integrals, Occupation, check_size
from qrse.chemistry.molecule import Molecule
from qrse.chemistry.reference import split_electrons
from qrse.errors import InputError, one_line, whole_number
from qrse.machine import serial_blas, serial_pyscf

_NOBLE_GASES = (2, 10, 18, 36, 54, 86)
# Abelian subgroups keep degenerate orbitals apart, which keeps the Pauli strings few, and still
# let an open shell fill one of them alone.
_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
_SERIAL_BASIS = 60


@dataclass(frozen=True)
class ActiveSpace:
    integrals: Integrals
    occupied: Occupation
    coefficients: np.ndarray
    notes: tuple[str, ...]


def build(molecule: Molecule, basis: Any) -> gto.Mole:
    """A checked PySCF molecule, with its point group where PySCF can use one."""
    atoms = molecule.in_angstrom()
    charge = whole_number("charge", molecule.charge or 0)
    symbols = sorted({symbol for symbol, _ in atoms})
    settings = {
        "atom": atoms,
        "basis": {symbol: _basis(basis, symbol) for symbol in symbols},
        "ecp": {symbol: ecp for symbol in symbols if (ecp := _core_potential(basis, symbol))},
        "verbose": 0,
    }
    neutral = gto.M(**settings, spin=None)
    alpha, beta = split_electrons(neutral.nelectron - charge, molecule.spin, neutral.nao)
    settings |= {"charge": charge, "spin": abs(alpha - beta)}
    with suppress(PointGroupSymmetryError, IndexError):  # raised for nearly symmetric geometries
        mole = gto.M(**settings, symmetry=True)
        return gto.M(**settings, symmetry=True, symmetry_subgroup=_SUBGROUPS.get(mole.topgroup))
    return gto.M(**settings)


def _basis(name: Any, symbol: str) -> Any:
    # PySCF takes other strings as a file or as basis data, parts of which it evaluates.
    if not isinstance(name, str) or not re.fullmatch(r"[\w+*(),@ -]+", name):
        raise InputError(f"unknown basis {name!r}; give a name such as sto-3g or cc-pvdz")
    if os.path.isfile(name.split("@")[0]):
        raise InputError(f"PySCF would read basis {name!r} from the file of that name; rename it")
    try:
        with warnings.catch_warnings(action="ignore"):
            return gto.format_basis({symbol: name})[symbol]
    except (BasisNotFoundError, KeyError, ValueError, OSError, AssertionError):
        raise InputError(
            f"unknown basis {name!r} for {symbol}; give one that PySCF has for that element, "
            "such as sto-3g, 6-31g or def2-svp"
        ) from None


def _core_potential(name: str, symbol: str) -> Any:
    """The effective core potential that the basis was made for, if any."""
    with warnings.catch_warnings(action="ignore"), suppress(RuntimeError, OSError, TypeError):
        return gto.basis.load_ecp(name, symbol)
    return None


def window(mole: gto.Mole, orbitals: int, active_space: Any, frozen_core: bool) -> tuple[int, int]:
    """The numbers of core and active orbitals; a frozen core is each atom's noble-gas core."""
    if frozen_core not in (True, False):
        raise InputError(f"frozen_core must be True or False, not {frozen_core!r}")
    frozen = 0
    for index in range(mole.natm if frozen_core else 0):
        replaced = mole.atom_nelec_core(index)
        protons = mole.atom_charge(index) + replaced
        frozen += max(0, max((z for z in _NOBLE_GASES if z < protons), default=0) - replaced) // 2
    core, active = active_window(active_space, mole.nelec, orbitals, int(frozen))
    check_size(active)
    return core, active


def mean_field(mole: gto.Mole) -> Any:
    """Tightly converged RHF or ROHF, each orbital's largest coefficient positive."""
    if np.linalg.eigvalsh(mole.intor("int1e_ovlp"))[0] < 1e-9:
        raise InputError("the basis is linearly dependent; move the atoms apart or change basis")
    try:
        with serial_blas(), serial_pyscf(mole.nao <= _SERIAL_BASIS):
            field = _converged(mole)
    except (np.linalg.LinAlgError, RuntimeError, ValueError) as error:
        field, cause = None, f" ({one_line(error)})"
    else:
        cause = ""
    if field is None:
        raise InputError(
            f"the SCF did not converge{cause}; check the geometry, charge and spin, or converge "
            "it in PySCF and use Problem.from_pyscf"
        )
    sizes = np.abs(field.mo_coeff)
    largest = np.argmax(sizes > sizes.max(axis=0) - 1e-6, axis=0)
    signs = np.sign(field.mo_coeff[largest, np.arange(len(largest))])
    field.mo_coeff = np.asarray(field.mo_coeff) * signs
    return field


def _converged(mole: gto.Mole) -> Any:
    for shift, damping, gradient in ((0.0, 0.0, 1e-9), (0.3, 0.3, 1e-7), (1.0, 0.5, 1e-6)):
        field = scf.RHF(mole)  # ROHF for open shells
        field.chkfile = None
        field.run(
            conv_tol=1e-12, conv_tol_grad=gradient, max_cycle=200, level_shift=shift, damp=damping
        )
        if field.converged:
            return field
    field = field.newton().run(field.mo_coeff, field.mo_occ, conv_tol=1e-10, conv_tol_grad=1e-5)
    return field if field.converged else None


def active_integrals(field: Any, active_space: Any, frozen_core: bool) -> ActiveSpace:
    """The integrals round the Fermi level of a restricted mean field, which is left unchanged."""
    _check_field(field)
    mole = field.mol
    order = np.argsort(-np.asarray(field.mo_occ), kind="stable")
    orbitals = np.asarray(field.mo_coeff)[:, order]
    core, count = window(mole, len(order), active_space, frozen_core)
    active = orbitals[:, core : core + count]
    repulsion = field._eri  # set by hand for model Hamiltonians
    one, constant = field.get_hcore(), float(field.energy_nuc())
    with serial_blas(), serial_pyscf(len(orbitals) <= _SERIAL_BASIS):
        if core:
            density = 2 * orbitals[:, :core] @ orbitals[:, :core].T
            coulomb, exchange = (
                scf.hf.get_jk(mole, density)
                if repulsion is None
                else scf.hf.dot_eri_dm(repulsion, density, hermi=1)
            )
            potential = coulomb - exchange / 2
            constant += float(np.vdot(density, one + potential / 2))
            one = one + potential
        two = ao2mo.restore(1, ao2mo.full(mole if repulsion is None else repulsion, active), count)
    energies = np.asarray(field.mo_energy)[order]
    edges = [edge for edge in (core, core + count) if 0 < edge < len(order)]
    notes: tuple[str, ...] = ()
    if any(abs(energies[edge] - energies[edge - 1]) < 1e-6 for edge in edges):
        notes = ("The active space splits a set of degenerate orbitals; consider another size.",)
    alpha, beta = (tuple(range(electrons - core)) for electrons in mole.nelec)
    integrals = Integrals(constant, active.T @ one @ active, two)
    return ActiveSpace(integrals, (alpha, beta), active, notes)


def _check_field(field: Any) -> None:
    if not isinstance(field, scf.hf.RHF) or hasattr(field.mol, "lattice_vectors"):
        raise InputError(
            f"{type(field).__name__} is not a molecular RHF or ROHF mean field; unrestricted, "
            "generalised and periodic ones are not supported"
        )
    if field.mo_coeff is None or not field.converged:
        raise InputError("the mean field has not converged; run its kernel() to convergence first")
    if np.iscomplexobj(field.mo_coeff):
        raise InputError("the mean field's orbitals are complex; use real orbitals")
    filling = np.asarray(field.mo_occ)
    if [np.sum(filling == 2), np.sum(filling == 1)] != [min(field.mol.nelec), abs(field.mol.spin)]:
        raise InputError("the mean field has fractional occupations; converge one determinant")
