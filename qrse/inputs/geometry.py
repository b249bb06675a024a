"""Atoms and their positions, from text that is parsed and never evaluated."""

import math
import re
from typing import Any

import numpy as np
from pyscf.data.elements import ELEMENTS
from pyscf.gto.mole import from_zmatrix

from qrse.chemistry.molecule import Atom, Molecule
from qrse.errors import InputError, one_of
from qrse.inputs.text import integer, number, quoted

MAX_ATOMS = 1000
_SYMBOLS = {symbol.upper(): symbol for symbol in ELEMENTS[1:]} | {"D": "H", "T": "H"}


def _water(bond: float) -> str:
    y, z = (bond * f(math.radians(104.5 / 2)) for f in (math.sin, math.cos))
    return f"O 0 0 0; H 0 {y!r} {z!r}; H 0 {-y!r} {z!r}"


SYSTEMS = {
    "lih": "Li 0 0 0; H 0 0 1.595",
    "lih-stretched": "Li 0 0 0; H 0 0 3.0",
    "beh2": "Be 0 0 0; H 0 0 1.334; H 0 0 -1.334",
    "beh2-stretched": "Be 0 0 0; H 0 0 2.668; H 0 0 -2.668",
    "h2o": _water(0.96),
    "h2o-stretched": _water(1.81),
}
"""The six systems of Rossi et al., in ångström."""


def checked_unit(unit: Any) -> str:
    aliases = {"å": "angstrom", "a": "angstrom", "ang": "angstrom", "au": "bohr", "b": "bohr"}
    return one_of("unit", aliases.get(str(unit).lower(), unit), ("angstrom", "bohr"))


def check_atom_count(count: int, where: str) -> None:
    if not 0 < count <= MAX_ATOMS:
        raise InputError(f"{where} has {count} atoms; give from 1 to {MAX_ATOMS}")


def element(token: str) -> str:
    """The symbol for a symbol in any case, an atomic number, or a numbered label such as C12."""
    protons = integer(token)
    if protons is not None and 0 < protons < len(ELEMENTS):
        return ELEMENTS[protons]
    symbol = _SYMBOLS.get(re.sub(r"_?\d+$", "", token).upper())
    if symbol is None:
        raise InputError(f"unknown element {quoted(token)}; use a symbol or an atomic number")
    return symbol


def atom(fields: list[str]) -> Atom:
    """An element and three coordinates."""
    values = [number(field) for field in fields[1:]]
    x, y, z = values if len(values) == 3 else (None, None, None)
    if x is None or y is None or z is None:
        raise InputError(
            f"{quoted(' '.join(fields))} is not an atom; "
            "write an element and three numbers with decimal points"
        )
    return element(fields[0]), (x, y, z)


def parse_geometry(geometry: Any, unit: str | None = None) -> Molecule:
    """A system's name, Cartesian or Z-matrix text, or a list of (element, (x, y, z))."""
    unit = checked_unit(unit or "angstrom")
    if not isinstance(geometry, str):
        try:
            rows = [[str(symbol), *(str(float(v)) for v in xyz)] for symbol, xyz in geometry]
        except (TypeError, ValueError):
            raise InputError("a geometry is text or a list of (element, (x, y, z))") from None
    elif geometry.lower() in SYSTEMS:
        if unit != "angstrom":
            raise InputError(f"{geometry} has a fixed geometry in ångström; drop --unit")
        return parse_geometry(SYSTEMS[geometry.lower()])
    else:
        lines = re.split(r"[;\r\n]", geometry.replace("\u2212", "-"))
        rows = [fields for line in lines if (fields := split_fields(line.partition("#")[0]))]
    check_atom_count(len(rows), "the geometry")
    if len(rows) > 1 and len(rows[0]) == 1:
        return Molecule(_z_matrix(rows), unit)
    return Molecule(tuple(atom(row) for row in rows), unit)


def split_fields(line: str) -> list[str]:
    """Split at white space; at commas only where they cannot be decimal commas."""
    fields = [field for field in re.split(r"[\s,]+", line) if field]
    ambiguous = re.search(r"\d,\d", line) and len(line.split()) > 2
    return line.split() if ambiguous else fields


def _z_matrix(rows: list[list[str]]) -> tuple[Atom, ...]:
    symbols = [element(row[0]) for row in rows]
    lines = []
    for index, row in enumerate(rows):
        partners = [integer(field) or 0 for field in row[1::2]]
        values = [number(field) for field in row[2::2]]
        if (
            len(row) != 1 + 2 * min(index, 3)
            or None in values
            or len({p for p in partners if 0 < p <= index}) != len(partners)
        ):
            raise InputError(
                f"{quoted(' '.join(row))} is not line {index + 1} of a Z-matrix; write the "
                "element, then earlier atoms' numbers, each with a distance or an angle in degrees"
            )
        lines.append(" ".join(["H", *(f"{p} {v}" for p, v in zip(partners, values, strict=True))]))
    try:
        with np.errstate(all="ignore"):
            placed = [position.tolist() for _, position in from_zmatrix("\n".join(lines))]
    except AssertionError:
        raise InputError("a Z-matrix angle is negative; give it from 0 to 180 degrees") from None
    return tuple((symbol, (x, y, z)) for symbol, (x, y, z) in zip(symbols, placed, strict=True))
