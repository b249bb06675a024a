"""The fields of a `Problem` that say which states are sought, and where the search starts."""

import math
from collections.abc import Mapping
from typing import Any

from qrse.chemistry.integrals import Integrals, Occupation
from qrse.chemistry.irreps import PointGroup, checked_irrep
from qrse.chemistry.reference import checked_reference
from qrse.chemistry.sought import InitialState, check_states
from qrse.chemistry.spin import lowest_multiplicity
from qrse.errors import InputError
from qrse.inputs.options import determinant_from

Fields = dict[str, Any]
Options = Mapping[str, Any]
"""A constructor's keywords. They are checked, and hold no None."""


def with_state(
    fields: Fields, integrals: Integrals, occupied: Occupation, options: Options
) -> Fields:
    """Add the integrals, the start and the states that are sought."""
    multiplicity, reference = options.get("multiplicity"), options.get("reference")
    states, given = options.get("states", 1), options.get("initial_state")
    electrons, group = (len(occupied[0]), len(occupied[1])), fields.get("point_group")
    irrep, start = checked_irrep(options.get("irrep"), group), None
    if (multiplicity is not None or states > 1) and integrals.kind == "unrestricted":
        what = "several states" if states > 1 else "a multiplicity"
        raise InputError(
            f"{what} cannot be sought with unrestricted integrals, which do not define the total "
            f"spin; drop --{what.split()[1]}, or use restricted orbitals"
        )
    if reference is not None and given is not None:
        raise InputError("reference and initial_state both name the start; give one of them")
    if states > 1:
        if reference is not None or given is not None:
            raise InputError(
                f"{states} states need {states} starts, which qrse finds itself; drop --states, "
                f"or {'--reference' if given is None else 'initial_state'}"
            )
        check_states(states, integrals.size, electrons, group, irrep)
        multiplicity = lowest_multiplicity(electrons)
    if reference is not None:
        occupied = checked_reference(reference, electrons, integrals.size)
    if given is not None:
        start = _normalised(given, electrons, integrals.size)
        _check_symmetry(start, group, irrep)
        occupied = start[0][0]
    return fields | {
        "integrals": integrals.tidied(),
        "reference": occupied,
        "reference_given": reference is not None or given is not None,
        "multiplicity": multiplicity,
        "irrep": irrep,
        "states": states,
        "initial_state": start,
    }


def _normalised(given: dict[str, float], electrons: tuple[int, int], size: int) -> InitialState:
    """The largest coefficient comes first."""
    terms = dict[Occupation, float]()
    for text, coefficient in given.items():
        try:
            occupied = checked_reference(determinant_from(text), electrons, size)
        except InputError:
            raise InputError(
                f"initial_state's determinant {text!r} does not fit the electrons; list "
                f"{electrons[0]} different α and {electrons[1]} different β orbitals from 0 to "
                f"{size - 1}"
            ) from None
        if occupied in terms:
            raise InputError(f"initial_state lists the determinant {text!r} twice; list it once")
        terms[occupied] = coefficient
    norm = math.hypot(*terms.values())
    ordered = sorted(terms.items(), key=lambda term: (-abs(term[1]), term[0]))
    return tuple((occupied, value / norm) for occupied, value in ordered if value)


def _check_symmetry(start: InitialState, group: PointGroup | None, irrep: str | None) -> None:
    if group is not None and irrep is not None:
        for other in sorted({group.irrep_of(occupied) for occupied, _ in start} - {irrep}):
            raise InputError(
                f"initial_state has a determinant of symmetry {other}, but {irrep} is sought; "
                "drop that determinant, or --irrep"
            )
