"""What a caller may ask of the states: how many, and a start of several determinants."""

import numpy as np

from qrse.chemistry.determinants import SlaterCondon, determinant_mask
from qrse.chemistry.integrals import Integrals, Occupation
from qrse.chemistry.irreps import PointGroup
from qrse.chemistry.spin import lowest_multiplicity, spin_name
from qrse.errors import InputError

InitialState = tuple[tuple[Occupation, float], ...]
"""Determinants with their coefficients, normalised, with the signs of PySCF's CI vector."""


def count_states(
    orbitals: int, electrons: tuple[int, int], group: PointGroup | None, irrep: str | None
) -> int:
    """The states of the irrep, or of all, with the spin S = |Nα − Nβ| / 2.

    Every higher multiplet has one component here and one at S_z = S + 1, so their number is the
    difference between the two counts of determinants.
    """
    labels, wanted = (0,) * orbitals, 0
    if group is not None and irrep is not None:
        labels, wanted = group.orbitals, group.irreps.index(irrep)
    strings = np.zeros((orbitals + 2, 8), dtype=object)  # by their electrons and their irrep
    strings[0, 0], irreps = 1, np.arange(8)
    for label in labels:
        strings[1:] = strings[1:] + strings[:-1, irreps ^ label]
    more, fewer = max(electrons), min(electrons)
    higher = strings[more + 1] @ strings[fewer - 1, irreps ^ wanted] if fewer else 0
    return int(strings[more] @ strings[fewer, irreps ^ wanted] - higher)


def check_states(
    states: int,
    orbitals: int,
    electrons: tuple[int, int],
    group: PointGroup | None,
    irrep: str | None,
) -> None:
    if states > (count := count_states(orbitals, electrons, group, irrep)):
        kind = spin_name(lowest_multiplicity(electrons)) + (f" {irrep}" if irrep else "")
        raise InputError(
            f"{states} states are sought, but {sum(electrons)} electrons in {orbitals} orbitals "
            f"have only {count} {kind} state{'s' * (count != 1)}; ask for fewer with --states, or "
            "enlarge the active space"
        )


def start_energy(integrals: Integrals, start: InitialState) -> float:
    masks = np.array([determinant_mask(occupied, integrals.size) for occupied, _ in start])
    coefficients = np.array([coefficient for _, coefficient in start])
    return float(coefficients @ SlaterCondon(integrals).matrix(masks) @ coefficients)
