"""Integrals that come without their orbitals → the fields of a `Problem`."""

from typing import Any

import numpy as np

from qrse.chemistry.active import select
from qrse.chemistry.integrals import Integrals, Occupation, check_size
from qrse.chemistry.irreps import point_group_from_orbsym
from qrse.chemistry.reference import (
    fermi_order,
    lowest_determinant,
    split_electrons,
)
from qrse.chemistry.spin import check_multiplicity
from qrse.errors import InputError, whole_number
from qrse.inputs.arrays import checked_integrals
from qrse.inputs.fcidump.reader import Fcidump
from qrse.inputs.nature import read_nature
from qrse.inputs.state_fields import Fields, Options, with_state


def nature_fields(problem: Any, options: Options, electrons: Any = None) -> Fields:
    source = read_nature(problem, options.get("integral_symmetry"))
    size, notes = source.integrals.size, source.notes
    if electrons is None and source.lattice:
        electrons = size
        notes += (f"The lattice is half filled, with {size} electrons; `electrons` sets others.",)
    elif electrons is None and (electrons := source.electrons) is None:
        raise InputError(
            "the problem has no electron count; pass electrons=(Nα, Nβ), or set a problem's "
            "num_particles"
        )
    split = _electrons(electrons, size, options)
    occupied = source.occupied if split == source.electrons else None
    fields = integral_fields(source.integrals, split, options, occupied)
    return fields | {"name": "Qiskit Nature problem", "notes": notes + fields.get("notes", ())}


def array_fields(one: Any, two: Any, electrons: Any, constant: Any, options: Options) -> Fields:
    integrals = checked_integrals(constant, one, two, options.get("integral_symmetry"))
    split = _electrons(electrons, integrals.size, options)
    return integral_fields(integrals, split, options) | {"name": "integrals"}


def _electrons(electrons: Any, orbitals: int, options: Options) -> tuple[int, int]:
    """(Nα, Nβ), from such a pair or from their sum. A multiplicity overrides the pair's spin."""
    if np.shape(electrons) == (2,):
        alpha, beta = (whole_number("electrons", n, 0) for n in np.asarray(electrons).tolist())
        total, spin = alpha + beta, alpha - beta
    else:
        total, spin = whole_number("electrons", electrons), None
    check_multiplicity(multiplicity := options.get("multiplicity"), total, orbitals)
    if multiplicity is not None and abs(spin or 0) != multiplicity - 1:
        spin = multiplicity - 1
    return split_electrons(total, spin, orbitals)


def integral_fields(
    whole: Integrals | Fcidump,
    electrons: tuple[int, int],
    options: Options,
    occupied: Occupation | None = None,
    orbsym: list[int] | None = None,
) -> Fields:
    """For integrals whose orbitals may be in any order."""
    blocks = whole.spin_blocks
    space, listed = options.get("active_space"), options.get("active_orbitals")
    orders: Occupation = (tuple(range(len(blocks.one_a))),) * 2
    if space is None and listed is None:
        check_size(len(orders[0]))
    occupied = occupied or lowest_determinant(blocks, electrons)
    core: Occupation = ((), ())
    active = orders
    if space is not None or listed is not None:
        orders = fermi_order(blocks, occupied, whole.kind != "unrestricted")
        core, active, occupied = select(orders, occupied, space, listed)
    integrals = blocks.folded(whole.constant, whole.kind, core, active).simplest()
    group = point_group_from_orbsym([orbsym[p] for p in active[0]], integrals) if orbsym else None
    return with_state({"point_group": group}, integrals, occupied, options)
