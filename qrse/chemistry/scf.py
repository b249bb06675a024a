"""A molecule in PySCF, and its restricted Hartree–Fock mean field."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
from pyscf import gto, scf
from pyscf.lib.exceptions import PointGroupSymmetryError

from qrse.chemistry.basis import Functions
from qrse.chemistry.molecule import GHOST, Molecule
from qrse.chemistry.reference import split_electrons
from qrse.chemistry.spin import check_multiplicity, spin_for
from qrse.chemistry.transform import check_address_space, direct_needs_one_thread, fits_in_memory
from qrse.errors import InputError, one_line, whole_number
from qrse.machine import serial_blas, serial_pyscf

FAILURES = (np.linalg.LinAlgError, RuntimeError, ValueError)
"""What PySCF raises when an SCF goes astray."""

# Abelian subgroups keep degenerate orbitals apart, which keeps the Pauli strings few, and still
# let an open shell fill one of them alone.
_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
_SERIAL_BASIS = 60


@contextmanager
def reproducibly(functions: int) -> Iterator[None]:
    """One thread for a basis of few `functions`, so that every run gives the same bits.

    A basis whose integrals cannot be held gets one too, if more would exhaust the address space.
    """
    cramped = not fits_in_memory(functions) and direct_needs_one_thread()
    with serial_blas(), serial_pyscf(functions <= _SERIAL_BASIS or cramped):
        yield


def build(molecule: Molecule, functions: Functions) -> gto.Mole:
    """A checked PySCF molecule, with its point group where PySCF can use one."""
    atoms = molecule.in_angstrom()
    charge = whole_number("charge", molecule.charge or 0)
    settings: dict[str, Any] = {
        "atom": atoms,
        "basis": {symbol: functions.basis[symbol.removeprefix(GHOST)] for symbol, _ in atoms},
        "ecp": functions.ecp,
        "pseudo": functions.pseudo or None,
        "verbose": 0,
    }
    neutral = gto.M(**settings, spin=None)
    electrons, spin = neutral.nelectron - charge, spin_for(molecule.multiplicity, molecule.spin)
    check_multiplicity(molecule.multiplicity, electrons, neutral.nao)
    alpha, beta = split_electrons(electrons, spin, neutral.nao)
    settings |= {"charge": charge, "spin": abs(alpha - beta)}
    with suppress(PointGroupSymmetryError, IndexError):  # raised for nearly symmetric geometries
        mole = gto.M(**settings, symmetry=True)
        return gto.M(**settings, symmetry=True, symmetry_subgroup=_SUBGROUPS.get(mole.topgroup))
    return gto.M(**settings)


def mean_field(mole: gto.Mole, guess: np.ndarray | None = None) -> Any:
    """Tightly converged RHF or ROHF, from PySCF's own guess or from the density matrix `guess`."""
    if np.linalg.eigvalsh(mole.intor("int1e_ovlp"))[0] < 1e-9:
        raise InputError("the basis is linearly dependent; move the atoms apart or change basis")
    check_address_space(mole)
    try:
        with reproducibly(mole.nao):
            field = _converged(mole, guess)
    except FAILURES as error:
        field, cause = None, f" ({one_line(error)})"
    else:
        cause = ""
    if field is None:
        raise InputError(
            f"the SCF did not converge{cause}; check the geometry, charge and spin, or converge "
            "it in PySCF and use Problem.from_pyscf"
        )
    return with_fixed_signs(field)


def with_fixed_signs(field: Any) -> Any:
    """Make each orbital's largest coefficient positive."""
    field.mo_coeff = np.asarray(field.mo_coeff) * signs_of(field.mo_coeff)
    return field


def signs_of(orbitals: np.ndarray) -> np.ndarray:
    """The sign of each column's largest coefficient."""
    sizes = np.abs(orbitals)
    largest = np.argmax(sizes > sizes.max(axis=0) - 1e-6, axis=0)
    return np.sign(orbitals[largest, np.arange(len(largest))])


def new_field(mole: gto.Mole) -> Any:
    field = scf.RHF(mole)  # ROHF for open shells
    field.chkfile = None
    # PySCF would judge by the memory in use, and overlook a limit on the address space.
    vars(field)["_is_mem_enough"] = partial(fits_in_memory, mole.nao, mole.max_memory)
    return field


def _converged(mole: gto.Mole, guess: np.ndarray | None) -> Any:
    for shift, damping, gradient in ((0.0, 0.0, 1e-9), (0.3, 0.3, 1e-7), (1.0, 0.5, 1e-6)):
        field = new_field(mole).set(
            conv_tol=1e-12, conv_tol_grad=gradient, max_cycle=200, level_shift=shift, damp=damping
        )
        with suppress(np.linalg.LinAlgError):  # DIIS can meet a singular matrix
            field.run() if guess is None or mole.nelectron == 1 else field.run(guess)
        if field.converged:
            return field
    field = field.newton().run(field.mo_coeff, field.mo_occ, conv_tol=1e-10, conv_tol_grad=1e-5)
    return field if field.converged else None
