"""A geometry given as text, which is parsed and never evaluated, or as a list of atoms."""

import math
import re
from typing import Any

from qrse.chemistry.molecule import Atom, Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import LABEL, SYMBOLS
from qrse.inputs.frames import Frame, Frames, checked_unit
from qrse.inputs.text import at_line, split_fields
from qrse.inputs.zmatrix import HEADING, define, placed_atoms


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


def parse_geometry(geometry: Any, unit: str | None = None) -> Molecule:
    """A system's name, a bare atom, Cartesian or Z-matrix text, or [(element, (x, y, z)), …]."""
    unit = checked_unit(unit or "angstrom")
    if not isinstance(geometry, str):
        try:
            rows = [(0, [str(symbol), *(str(float(v)) for v in xyz)]) for symbol, xyz in geometry]
        except (TypeError, ValueError):
            raise InputError("a geometry is text or a list of (element, (x, y, z))") from None
        return Molecule(placed_atoms(rows, {}, ""), unit)
    if geometry.lower() in SYSTEMS:
        if unit != "angstrom":
            raise InputError(f"{geometry} has a fixed geometry in ångström; drop --unit")
        return parse_geometry(SYSTEMS[geometry.lower()])
    if re.fullmatch(r"\w+", word := geometry.strip()) and not _is_symbol(word):
        raise InputError(
            f"{word[:60]!r} is not an element's symbol, such as Be, or one of "
            f"{', '.join(SYSTEMS)}; give a molecule as its atoms with their coordinates"
            + f", or write {word.capitalize()} for the atom"
            * _is_symbol(word.capitalize())
        )
    return Molecule(_atoms(re.split(r"[;\r\n]", geometry.replace("\u2212", "-")), ""), unit)


def is_geometry(text: str) -> bool:
    """Whether a command's argument that names no file is meant as a geometry."""
    several = len(text.replace(",", " ").split()) >= 4
    return several or text.lower() in SYSTEMS or _is_symbol(text.strip().capitalize())


def _is_symbol(word: str) -> bool:
    """Without a number, and in its proper case if it might be a molecule, as H2, CO and hf are."""
    diatomic = re.fullmatch(r"[hbcnofps]{2}", word.lower())
    return (word if diatomic else word.capitalize()) in SYMBOLS.values()


def is_z_matrix(lines: list[str]) -> bool:
    rows = [fields for line in lines[:20] if (fields := split_fields(line.partition("#")[0]))]
    shaped = [len(fields) for fields in rows[:2]] == [1, 3]
    return shaped and bool(LABEL.fullmatch(rows[0][0]))


def read_z_matrix(lines: list[str], name: str) -> Frames:
    return Frames.only(Frame(Molecule(_atoms(lines, name))))


def _atoms(lines: list[str], name: str) -> tuple[Atom, ...]:
    rows, variables = [], dict[str, float]()
    for line, text in enumerate(lines, start=1):
        text = text.partition("#")[0].strip()
        if "=" in text:
            with at_line(name, line):
                define(variables, *(part.strip() for part in text.split("=", 1)))
        elif (fields := split_fields(text)) and not HEADING.fullmatch(text):
            rows.append((line, fields))
    return placed_atoms(rows, variables, name)
