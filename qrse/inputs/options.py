"""The options that describe a problem. `Problem`'s constructors, scans and the flags share them."""

import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, TypedDict

from qrse.chemistry.atomic_shells import atomic_labels
from qrse.errors import InputError, whole_number
from qrse.options import Option, at_least

Reference = Sequence[Sequence[int]]
Names = str | Mapping[str, str]
"""One name for all elements, or a name for each."""
AUTO = "auto"


def _orbital_list(text: str) -> list[int]:
    parts = re.split(r"\s*,\s*|\s+", text.strip("[] "))
    if not all(re.fullmatch(r"\d{1,4}(-\d{1,4})?", part) for part in parts):
        raise ValueError(f"{text!r} is not a list of orbitals counted from 0, such as 2,4-6")
    ranges = [(int(part.split("-")[0]), int(part.split("-")[-1])) for part in parts]
    if any(first > last for first, last in ranges):
        raise ValueError(f"{text!r} has a range that runs backwards")
    return [orbital for first, last in ranges for orbital in range(first, last + 1)]


def _checked_orbitals(name: str, value: Any) -> list[int]:
    try:
        listed = _orbital_list(value) if isinstance(value, str) else list(value)
        orbitals = sorted(whole_number("an active orbital", orbital, 0) for orbital in listed)
    except (TypeError, ValueError):
        orbitals = []
    if not orbitals or len(set(orbitals)) < len(orbitals):
        raise InputError(f"{name} must list different orbitals counted from 0, not {value!r}")
    return orbitals


def _active_space(text: str) -> tuple[int, int] | str:
    """Electrons and orbitals, or the words for a space in their usual spelling."""
    pattern = r"(auto\s*:\s*)?\(?(\d{1,9})e?\s*,\s*(\d{1,9})o?\)?"
    if match := re.fullmatch(pattern, text.strip().lower()):
        electrons, orbitals = int(match[2]), int(match[3])
        return f"{AUTO}:{electrons},{orbitals}" if match[1] else (electrons, orbitals)
    if text.strip().lower() == AUTO:
        return AUTO
    return ", ".join(map(str, atomic_labels(text)))


def _checked_space(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple) and value and all(isinstance(v, str) for v in value):
        value = ",".join(value)  # as PySCF takes labels
    try:
        return _active_space(value) if isinstance(value, str) else value
    except ValueError as error:
        raise InputError(f"active space: {error}") from None


def in_words(options: Mapping[str, Any]) -> bool:
    """Whether the active space is named by atomic orbitals or left to qrse."""
    return isinstance(options.get("active_space"), str)


def given_size(text: str) -> tuple[int, int] | None:
    """The electrons and orbitals of "auto:6,6"."""
    if not text.startswith(f"{AUTO}:"):
        return None
    electrons, orbitals = map(int, text.partition(":")[2].split(","))
    return electrons, orbitals


def determinant_from(text: str) -> list[list[int]]:
    if not re.fullmatch(r"[\d, ]*/[\d, ]*", text):
        raise ValueError(f"{text!r} is not α orbitals/β orbitals, such as 0,1/0,2")
    return [[int(orbital) for orbital in re.findall(r"\d+", spin)] for spin in text.split("/")]


def _checked_start(name: str, value: Any) -> dict[str, float]:
    example = '{"0,1/0,1": 0.9, "0,2/0,2": -0.4}'
    if not isinstance(value, Mapping) or not all(isinstance(text, str) for text in value):
        raise InputError(f"{name} must give each determinant's coefficient, as in {example}")
    for text, coefficient in value.items():
        try:
            determinant_from(text)
        except ValueError as error:
            raise InputError(f"in {name}, {error}") from None
        if not isinstance(coefficient, Real) or not math.isfinite(coefficient):
            raise InputError(
                f"{name} gives {text!r} the coefficient {coefficient!r}; give a real number"
            )
    if not any(value.values()):
        raise InputError(f"{name} has no norm; give a determinant a coefficient other than zero")
    return {text: float(coefficient) for text, coefficient in value.items()}


class OrbitalKeywords(TypedDict, total=False):
    """For every source of integrals."""

    active_space: Annotated[
        tuple[int, int] | str | Sequence[str] | None,
        Option(
            'atomic orbitals such as "Fe 3d" or "C 2p, O 2p"; auto; auto:NE,NO for that many '
            "electrons and spatial orbitals; or NE,NO for those round the Fermi level",
            check=_checked_space,
            metavar="SPACE",
            parse=_active_space,
        ),
    ]
    active_orbitals: Annotated[
        Sequence[int] | None,
        Option(
            "the active orbitals by index, from 0; the other occupied ones stay filled",
            check=_checked_orbitals,
            metavar="2,4-6",
            parse=_orbital_list,
        ),
    ]
    reference: Annotated[
        Reference | None,
        Option(
            "the starting determinant's alpha and beta orbitals, from 0 within the active space",
            metavar="0,1/0,2",
            parse=determinant_from,
        ),
    ]
    multiplicity: Annotated[
        int | None,
        Option("seek the lowest state with this 2S + 1", check=at_least(1), metavar="M"),
    ]
    irrep: Annotated[
        str | None, Option("seek the lowest state of this spatial symmetry", metavar="NAME")
    ]
    states: Annotated[
        int | None,
        Option(
            "seek the K lowest states of the multiplicity (default: the lowest) and the irrep",
            check=at_least(1),
            metavar="K",
        ),
    ]
    initial_state: Annotated[
        Mapping[str, float] | None,
        Option(
            'a start of several determinants, such as {"0,1/0,1": 0.9, "0,2/0,2": -0.4}, with '
            "the signs of PySCF's CI vector",
            check=_checked_start,
            flag=False,
        ),
    ]


class IntegralKeywords(OrbitalKeywords, total=False):
    """For integrals that come without their orbitals."""

    integral_symmetry: Annotated[
        str | None,
        Option(
            "the permutation symmetry of (pq|rs), by default told from the integrals",
            choices=("8-fold", "4-fold"),
        ),
    ]


class DumpKeywords(IntegralKeywords, total=False):
    """For an FCIDUMP."""

    spin_orbitals: Annotated[
        bool | None,
        Option("whether an FCIDUMP's NORB counts spin orbitals (default: told from it)"),
    ]


class MeanFieldKeywords(OrbitalKeywords, total=False):
    """For sources that have atoms."""

    frozen_core: Annotated[bool, Option("freeze each atom's noble-gas core", False)]


class BasisKeyword(TypedDict, total=False):
    """Apart from the others, since the constructors also take it by position."""

    basis: Annotated[
        Names | None,
        Option(
            "a basis of PySCF or the Basis Set Exchange, or one for each element as in "
            "Li:sto-3g,H:6-31g (default: the file's, or sto-3g)",
            metavar="NAME",
            parse=str,
        ),
    ]


class GeometryKeywords(MeanFieldKeywords, total=False):
    """For sources that still need an SCF."""

    ecp: Annotated[
        Names | None,
        Option(
            "a core potential, also for each element, or none (default: the basis's own)",
            metavar="NAME",
            parse=str,
        ),
    ]
    charge: Annotated[int | None, Option("the total charge")]
    spin: Annotated[int | None, Option("alpha minus beta electrons (default: the lowest)")]
    unit: Annotated[str | None, Option("angstrom (default) or bohr")]


class ReadingKeywords(GeometryKeywords, DumpKeywords, total=False):
    frame: Annotated[int | None, Option("of a file with several geometries, counted from 0")]


class MoleculeKeywords(BasisKeyword, GeometryKeywords):
    """All the options of a geometry."""


class FileKeywords(BasisKeyword, ReadingKeywords):
    """All the options of a file."""
