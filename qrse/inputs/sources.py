"""A molecule or a PySCF object → the fields of a `Problem`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qrse.chemistry import scf
from qrse.chemistry.active import active_window, select
from qrse.chemistry.atomic_shells import FreeAtoms, atomic_labels
from qrse.chemistry.basis import (
    DEFAULT_BASIS,
    Functions,
    as_text,
    bare_valence_notes,
    by_element,
    functions,
)
from qrse.chemistry.frozen_core import core_counts
from qrse.chemistry.integrals import check_size
from qrse.chemistry.irreps import point_group_of
from qrse.chemistry.molecular_orbitals import MolecularOrbitals, detached, own_copy
from qrse.chemistry.molecule import Molecule
from qrse.chemistry.properties import dipole_integrals
from qrse.chemistry.reference import (
    lowest_determinant,
)
from qrse.chemistry.stability import settled
from qrse.errors import InputError
from qrse.inputs.chosen_spaces import as_window, chosen_space
from qrse.inputs.geometry import parse_geometry
from qrse.inputs.options import AUTO, given_size, in_words
from qrse.inputs.pyscf_orbitals import orbitals_of
from qrse.inputs.pyscf_states import own_state
from qrse.inputs.pyscf_terms import active_integrals, atomic_integrals
from qrse.inputs.state_fields import Fields, Options, with_state


def geometry_fields(geometry: Any, options: Options) -> Fields:
    molecule = parse_geometry(geometry, options.get("unit"))
    return molecule_fields(
        replace(molecule, charge=options.get("charge"), spin=options.get("spin")), options
    )


def molecule_fields(
    molecule: Molecule, options: Options, solve: Callable[[Any], Any] | None = None
) -> Fields:
    mole = mole_of(molecule, options)
    multiplicity = options.get("multiplicity", molecule.multiplicity)
    field, notes = stable_field(mole, options) if solve is None else (solve(mole), ())
    fields = pyscf_fields(
        field, {**options, "multiplicity": multiplicity}, (molecule.spin or 0) < 0
    )
    basis, found = _basis_of(molecule, options), _functions(molecule, options)
    potentials = found.potentials
    source = {
        "atoms": [[symbol, list(position)] for symbol, position in molecule.in_angstrom()],
        "input_unit": molecule.unit,
        "basis": basis,
        "charge": int(mole.charge),
        "core_orbitals": (mole.nelectron - sum(map(len, fields["reference"]))) // 2,
    }
    if names := set(potentials.values()):
        source["ecp"] = names.pop() if len(names) == 1 else as_text(potentials)
    notes = (*molecule.notes, *notes, *found.notes, *fields["notes"])
    return fields | {"name": molecule.formula, "source": source, "notes": notes}


def _basis_of(molecule: Molecule, options: Options) -> str:
    basis = options.get("basis", molecule.basis or DEFAULT_BASIS)
    return basis if isinstance(basis, str) else as_text(by_element("basis", basis))


def _functions(molecule: Molecule, options: Options) -> Functions:
    return functions(
        _basis_of(molecule, options), options.get("ecp"), molecule.elements, set(molecule.nuclei)
    )


def mole_of(molecule: Molecule, options: Options) -> Any:
    """The PySCF molecule. An impossible active space is refused here, before any SCF runs."""
    sought = replace(molecule, multiplicity=options.get("multiplicity") or molecule.multiplicity)
    molecule.in_angstrom()  # a bad geometry is refused before a missing basis
    mole = scf.build(sought, _functions(molecule, options))
    frozen = sum(core_counts(mole)) if options.get("frozen_core") else 0
    if in_words(options):
        _check_words(options)
        if (size := given_size(text := options["active_space"])) is not None:
            check_size(active_window(size, mole.nelec, mole.nao, frozen)[1])
        elif text != AUTO:
            check_size(len(FreeAtoms(mole, atomic_labels(text)).named))
    elif (listed := options.get("active_orbitals")) is not None:
        order = tuple(range(mole.nao))
        select((order, order), (order[: mole.nelec[0]], order[: mole.nelec[1]]), None, listed)
    else:
        check_size(active_window(options.get("active_space"), mole.nelec, mole.nao, frozen)[1])
    return mole


def _check_words(options: Options) -> None:
    if options.get("active_orbitals") is not None:
        raise InputError(
            f"the active space {options['active_space']!r} makes orbitals of its own; drop it, or "
            "--active-orbitals"
        )


def stable_field(mole: Any, options: Options) -> tuple[Any, tuple[str, ...]]:
    """The molecule's mean field, or a lower one if it is unstable; and notes on that."""

    def active(field: Any) -> np.ndarray:
        orbitals = orbitals_of(field)
        return orbitals.columns(orbitals.selected(options)[0].active)[0]

    fixed = None if in_words(options) else active
    return settled(scf.mean_field(mole), fixed, options.get("irrep") is not None)


def pyscf_fields(source: Any, options: Options, swap_spins: bool = False) -> Fields:
    orbitals = orbitals_of(source)
    options, state_notes = own_state(source, orbitals, options)
    with scf.reproducibly(len(orbitals.orders[0])):
        atomic, more = atomic_integrals(source, orbitals)
        if in_words(options):
            _check_words(options)
            space = chosen_space(orbitals, atomic, options)
            orbitals, options = as_window(orbitals, space, options)
            more += space.notes
        selection, notes = orbitals.selected(options)
        integrals = active_integrals(atomic, orbitals, selection)
    occupied = selection.occupied[::-1] if swap_spins else selection.occupied
    if orbitals.own_space is not None:  # such orbitals need not be in the order of their filling
        occupied = lowest_determinant(integrals.spin_blocks, (len(occupied[0]), len(occupied[1])))
    core, (active, beta) = orbitals.columns(selection.core)[0], orbitals.columns(selection.active)
    fields: Fields = {
        "name": "PySCF mean field",
        "notes": bare_valence_notes(source.mol) + state_notes + notes + more,
        "coefficients": np.array((active, beta)),
    }
    if orbitals.restricted:
        model = len(active) != source.mol.nao
        fields["coefficients"] = active
        fields["point_group"] = None if model else point_group_of(source.mol, active)
        fields["dipole_integrals"] = dipole_integrals(source.mol, core, active)
        if not model and source.mol.natm:
            taken = (*selection.core[0], *selection.active[0])
            order = [*taken, *(p for p in orbitals.orders[0] if p not in taken)]
            whole = orbitals.coefficients[0][:, order]
            symmetric = point_group_of(source.mol, whole) is not None
            mole = own_copy(source.mol, abs(len(occupied[0]) - len(occupied[1])), symmetric)
            fields["molecular_orbitals"] = MolecularOrbitals(
                mole,
                whole,
                core.shape[1],
                active.shape[1],
                detached(atomic, mole),
                not atomic.has_repulsion_of(mole),
            )
    return with_state(fields, integrals, occupied, options)
