"""Names for spatial symmetry: the irreducible representations (irreps) of an abelian group."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import symm

from qrse.chemistry.integrals import Integrals, Occupation
from qrse.errors import InputError, one_of

_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
_FORBIDDEN = 1e-6
"""An integral above this, where ORBSYM demands zero, shows that ORBSYM does not hold."""


@dataclass(frozen=True)
class PointGroup:
    """Irreps are numbered so that the product of two is the XOR of their numbers."""

    name: str
    irreps: tuple[str, ...]
    """The name of each irrep, by its number."""
    orbitals: tuple[int, ...]
    """The number of each active orbital's irrep."""

    def irrep_of(self, occupied: Occupation) -> str:
        """The irrep of a determinant."""
        number = 0
        for orbital in (*occupied[0], *occupied[1]):
            number ^= self.orbitals[orbital]
        return self.irreps[number]

    def rotated(self, rotation: np.ndarray) -> "PointGroup | None":
        """For the orbitals that are the columns of `rotation`. None if they mix irreps."""
        numbers = np.array(self.orbitals)
        new = numbers[np.abs(rotation).argmax(axis=0)]
        if np.abs(rotation[numbers[:, None] != new]).max(initial=0) > _FORBIDDEN:
            return None
        return replace(self, orbitals=tuple(new.tolist()))


@dataclass(frozen=True, eq=False)
class IrrepFilter:
    """Admits the determinants over whose electrons the orbitals' `labels` XOR to `number`."""

    name: str
    labels: np.ndarray
    number: int


def irrep_filter(group: PointGroup | None, irrep: str | None) -> IrrepFilter | None:
    if group is None or irrep is None:
        return None
    return IrrepFilter(irrep, np.array(group.orbitals, dtype=np.int64), group.irreps.index(irrep))


def point_group_of(mole: Any, orbitals: np.ndarray) -> PointGroup | None:
    """For orbitals as columns in a PySCF molecule's basis. None if they have no symmetry."""
    if not mole.symmetry or mole.symm_orb is None or np.ndim(orbitals) != 2:
        return None
    try:
        numbers = symm.label_orb_symm(mole, mole.irrep_id, mole.symm_orb, np.array(orbitals))
    except ValueError:
        return None
    name = _SUBGROUPS.get(mole.groupname, mole.groupname)
    table = symm.param.IRREP_ID_TABLE[name]
    # For atoms and linear molecules, the last digit of PySCF's number is the subgroup's irrep.
    return PointGroup(
        name, tuple(sorted(table, key=table.get)), tuple(int(n) % 10 for n in numbers)
    )


def point_group_from_orbsym(orbsym: Sequence[int], integrals: Integrals) -> PointGroup | None:
    """An FCIDUMP names no group, so its irreps go by its own numbers, from 1 or (PySCF) from 0."""
    if len(orbsym) != integrals.size:
        return None
    for first in (1, 0):
        numbers = np.array(orbsym) - first
        if numbers.min() < 0 or numbers.max() > 7:
            continue
        pairs = numbers[:, None] ^ numbers
        forbidden = (
            integrals.one[..., pairs != 0],
            integrals.two[..., np.not_equal.outer(pairs, pairs)],
        )
        if max(np.abs(values).max(initial=0) for values in forbidden) < _FORBIDDEN:
            count = 1 << int(numbers.max()).bit_length()
            names = tuple(str(first + number) for number in range(count))
            return PointGroup("ORBSYM", names, tuple(numbers.tolist())) if count > 1 else None
    return None


def checked_irrep(irrep: Any, group: PointGroup | None) -> str | None:
    """The group's own spelling of a caller's irrep."""
    if irrep is None:
        return None
    if group is None:
        raise InputError(
            f"irrep {irrep!r} cannot be sought, since these orbitals carry no symmetry labels; "
            "give a symmetric geometry, a PySCF molecule with symmetry=True or an FCIDUMP with "
            "ORBSYM, or pick the symmetry with --reference"
        )
    return one_of(f"{group.name} irrep", str(irrep).replace("''", '"'), group.irreps)
