"""The options that describe a problem. `Problem`'s constructors, scans and the flags share them."""

import re
from collections.abc import Sequence
from typing import Annotated, TypedDict

from qrse.options import Option

Reference = Sequence[Sequence[int]]


def _active_space(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\(?(\d+)e?\s*,\s*(\d+)o?\)?", text.strip())):
        raise ValueError(f"{text!r} is not electrons,orbitals, such as 2,5")
    return int(match[1]), int(match[2])


def _reference(text: str) -> list[list[int]]:
    if not re.fullmatch(r"[\d, ]*/[\d, ]*", text):
        raise ValueError(f"{text!r} is not α orbitals/β orbitals, such as 0,1/0,2")
    return [[int(orbital) for orbital in re.findall(r"\d+", spin)] for spin in text.split("/")]


class OrbitalKeywords(TypedDict, total=False):
    """For every source of integrals."""

    active_space: Annotated[
        tuple[int, int] | None,
        Option(
            "electrons and spatial orbitals, round the Fermi level",
            metavar="NE,NO",
            parse=_active_space,
        ),
    ]
    reference: Annotated[
        Reference | None,
        Option(
            "the starting determinant's alpha and beta orbitals, from 0 within the active space",
            metavar="0,1/0,2",
            parse=_reference,
        ),
    ]


class MeanFieldKeywords(OrbitalKeywords, total=False):
    """For sources that have atoms."""

    frozen_core: Annotated[bool, Option("freeze each atom's noble-gas core", False)]


class MoleculeKeywords(MeanFieldKeywords, total=False):
    """For sources that still need an SCF."""

    basis: Annotated[str | None, Option("a PySCF basis (default: sto-3g)")]
    charge: Annotated[int | None, Option("the total charge")]
    spin: Annotated[int | None, Option("alpha minus beta electrons (default: the lowest)")]
    unit: Annotated[str | None, Option("angstrom (default) or bohr")]


class FileKeywords(MoleculeKeywords, total=False):
    frame: Annotated[int | None, Option("of a file with several geometries, counted from 0")]
