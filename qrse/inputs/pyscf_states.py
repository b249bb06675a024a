"""The states to which the solver of a CASSCF or CASCI object is held.

Its `spin` sets the electrons, in `pyscf_orbitals`. Those not read here only tune its iterations.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyscf import fci, symm

from qrse.chemistry.exact import determinants, spin_squared
from qrse.chemistry.irreps import point_group_of
from qrse.chemistry.spin import lowest_multiplicity, pure_multiplicity
from qrse.errors import InputError
from qrse.inputs.pyscf_orbitals import SourceOrbitals, is_multiconfigurational

_STATE = {"multiplicity", "irrep", "reference", "initial_state"}


def own_state(
    source: Any, orbitals: SourceOrbitals, options: Mapping[str, Any]
) -> tuple[Mapping[str, Any], tuple[str, ...]]:
    """The options with the object's spin, symmetry and number of states; and notes.

    A caller who names a multiplicity, an irrep or a start has chosen the state instead.
    """
    if not is_multiconfigurational(source):
        return options, ()
    solver, own, notes = source.fcisolver, dict[str, Any](), []
    if any(getattr(source, name, None) is not None for name in ("frozen", "extrasym")):
        notes.append("The object's frozen and extrasym do not bind qrse's own orbital steps.")
    if options.keys() & _STATE:
        return options, tuple(notes)
    if parts := getattr(solver, "fcisolvers", None):
        raise InputError(
            f"the object mixes {len(parts)} solvers, so it names no one spin and symmetry; choose "
            "with multiplicity, irrep and states"
        )
    if orbitals.restricted and (multiplicity := _held_multiplicity(solver, orbitals)):
        own["multiplicity"] = multiplicity
    if (irrep := getattr(solver, "wfnsym", None)) is not None:
        if (group := point_group_of(source.mol, np.asarray(source.mo_coeff))) is None:
            notes.append("The object's wfnsym is not used, since its orbitals have no symmetry.")
        else:
            named = isinstance(irrep, str)
            number = symm.irrep_name2id(source.mol.groupname, irrep) if named else irrep
            own["irrep"] = group.irreps[number % 10]  # the last digit is the abelian subgroup's
            if number >= 10:
                notes.append(f"The object's wfnsym is sought as {own['irrep']} of {group.name}.")
    if (roots := getattr(solver, "nroots", 1)) > 1 and "states" not in options:
        followed = getattr(solver, "state", 0)
        if "multiplicity" in own or _have_the_lowest_spin(source, orbitals):
            own["states"] = roots
            note = f"The object follows an excited state; it is states[{followed}] of the result."
            notes += [note] * bool(followed)
        else:
            what = "follows an excited state" if followed else f"has {roots} states"
            notes.append(
                f"The object {what}, but only the lowest is sought, since its roots may differ in "
                "spin; pass states and multiplicity to seek several of one spin."
            )
    return {**options, **own}, tuple(notes)


def _held_multiplicity(solver: Any, orbitals: SourceOrbitals) -> int | None:
    if isinstance(solver, fci.addons.SpinPenaltyFCISolver):
        if solver.ss_value is None:
            return lowest_multiplicity(orbitals.electrons)
        return round(math.sqrt(1 + 4 * solver.ss_value))
    return 1 if isinstance(solver, fci.direct_spin0.FCISolver) else None


def _have_the_lowest_spin(source: Any, orbitals: SourceOrbitals) -> bool:
    """Whether the object holds several roots, which all have S = |Nα − Nβ| / 2."""
    if not orbitals.restricted or not isinstance(source.ci, list | tuple):
        return False
    alpha, beta = (count - source.ncore for count in orbitals.electrons)
    electrons, size = (alpha, beta), source.ncas
    return all(
        np.size(root) == determinants(size, electrons)
        and pure_multiplicity(spin_squared(np.asarray(root), size, electrons), electrons)
        == lowest_multiplicity(electrons)
        for root in source.ci
    )


def other_state(source: Any, exact_energy: Callable[[], float]) -> tuple[str, ...]:
    """A note if the object's one state is not the problem's, for a reason that no attribute tells.

    It may have followed its initial guess, or an irrep of a linear molecule's full group.
    """
    if not is_multiconfigurational(source) or not isinstance(source.ci, np.ndarray):
        return ()
    if getattr(source.fcisolver, "nroots", 1) > 1 or hasattr(source, "with_solvent"):
        return ()
    if abs(source.e_tot - (exact := exact_energy())) < 1e-4:
        return ()
    return (
        f"The object's state, at {source.e_tot:.6f} Ha, is not the one that is sought, at "
        f"{exact:.6f} Ha; choose with multiplicity, irrep and states.",
    )
