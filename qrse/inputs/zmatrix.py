"""A block of atoms, Cartesian or as a Z-matrix, with labels, variables and dummy atoms."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from pyscf.gto.mole import from_zmatrix

from qrse.chemistry.molecule import Atom
from qrse.errors import InputError
from qrse.inputs.atoms import atom, check_atom_count, element, value_of, without_dummies
from qrse.inputs.text import at_line, integer, number, quoted

Row = tuple[int, list[str]]
"""A line's number and its fields."""

VARIABLE = r"[A-Za-z_](?:[\w'.<#-]|\([^()\s]*\))*"
"""A name such as r1, R(C-C) or A(1,2,3)."""
HEADING = re.compile(r"(?i)\s*(?:variable|constant)s?\s*:?\s*")
SCANNED = "A variable that the file scans has its starting value."
_STRAIGHT = 1e-5
_FLAT = 1e-4  # rounded angles of a planar atom may add up to a little over 360°
_Entry = list[tuple[int, float]]


def define(variables: dict[str, float], name: str, text: str) -> None:
    """Add a variable whose value is spelled `text`. Expressions are never evaluated."""
    value = number(text)
    if value is None or not re.fullmatch(VARIABLE, name):
        raise InputError(
            f"{quoted(f'{name} = {text}')} is not a variable; write a name and one number with "
            "a decimal point"
        )
    if variables.setdefault(name.lower(), value) != value:
        raise InputError(f"the variable {quoted(name)} has two values; keep one")


def placed_atoms(
    rows: Sequence[Row], variables: Mapping[str, float], name: str
) -> tuple[Atom, ...]:
    """The atoms of a block, which is a Z-matrix if its first row is a bare element.

    `name` is the file's, for messages, and is empty if there is no file.
    """
    check_atom_count(len(rows), name or "the geometry")
    if len(rows[0][1]) == 1:
        return without_dummies(_z_matrix(rows, variables, name))
    atoms: list[Atom] = []
    for line, fields in rows:
        with at_line(name, line):
            if atoms and len(fields) == 7 and integer(fields[3]) is not None:
                raise InputError("Cartesian and Z-matrix lines are mixed; write all in one form")
            atoms.append(atom(fields, variables))
    return without_dummies(atoms)


def _z_matrix(rows: Sequence[Row], variables: Mapping[str, float], name: str) -> list[Atom]:
    symbols, entries = [], list[_Entry]()
    labels: dict[str, int] = {}  # 0 for a label that several atoms share
    for index, (line, fields) in enumerate(rows):
        with at_line(name, line):
            symbols.append(element(fields[0]))
            # A last 0 says that the third value is a dihedral, and ±1 that it is a second angle.
            side = integer(fields[7]) if len(fields) == 8 else None
            entry = _entry(fields[:7] if side in (-1, 0, 1) else fields, index, labels, variables)
            entries.append(_with_dihedral(_positions(entries), entry, side) if side else entry)
        labels[fields[0].lower()] = 0 if fields[0].lower() in labels else index + 1
    positions = _positions(entries)
    for index, entry in enumerate(entries[3:], start=3):
        with at_line(name, rows[index][0]), np.errstate(all="ignore"):
            _check_dihedral(positions[:index], entry)
    return [(s, (x, y, z)) for s, (x, y, z) in zip(symbols, positions.tolist(), strict=True)]


def _positions(entries: list[_Entry]) -> np.ndarray:
    # PySCF evaluates this text, so it gets only numbers that were parsed here.
    text = "\n".join(" ".join(["H", *(f"{p} {v}" for p, v in entry)]) for entry in entries)
    with np.errstate(all="ignore"):
        return np.array([position for _, position in from_zmatrix(text)])


def _with_dihedral(earlier: np.ndarray, entry: _Entry, side: int) -> _Entry:
    """Turn the second angle β of a new atom N, bonded to A, into its dihedral φ.

    With α = NAB, β = NAC and γ = BAC, cos β = cos α cos γ + sin α sin γ cos φ. As in Gaussian,
    `side` is the sign of AN · (AB × AC).
    """
    first, second, third = (earlier[partner - 1] for partner, _ in entry)
    alpha, beta = np.radians([entry[1][1], entry[2][1]])
    with np.errstate(all="ignore"):
        arms = second - first, third - first
        gamma = np.arctan2(np.linalg.norm(np.cross(*arms)), np.dot(*arms))
        cosine = (np.cos(beta) - np.cos(alpha) * np.cos(gamma)) / (np.sin(alpha) * np.sin(gamma))
    if not abs(cosine) < 1 + _FLAT or np.sin(gamma) < _STRAIGHT:
        raise InputError("no one position has both of these angles; correct them")
    return [*entry[:2], (entry[2][0], -side * float(np.degrees(np.arccos(np.clip(cosine, -1, 1)))))]


def _entry(
    fields: list[str], index: int, labels: dict[str, int], variables: Mapping[str, float]
) -> _Entry:
    """The earlier atoms, counted from 1, with the distance, the angle and the dihedral."""
    partners = [integer(field) or labels.get(field.lower(), 0) for field in fields[1::2]]
    earlier = {partner for partner in partners if 0 < partner <= index}
    if len(fields) != 1 + 2 * min(index, 3) or len(earlier) != len(partners):
        raise InputError(
            f"{quoted(' '.join(fields))} is not line {index + 1} of a Z-matrix; write the element, "
            "then earlier atoms' numbers or labels, each with a distance or an angle in degrees"
        )
    values = []
    for field in fields[2::2]:
        if (value := value_of(field, variables)) is None:
            raise InputError(
                f"{quoted(field)} in the Z-matrix is neither a number with a decimal point nor a "
                "variable that has a value; define it"
            )
        values.append(value)
    if values and values[0] <= 0:
        raise InputError(f"the Z-matrix distance {values[0]:g} is not positive; correct it")
    if index > 1 and not 0 <= values[1] <= (360 if index == 2 else 180):
        raise InputError(f"the Z-matrix angle {values[1]:g} must be from 0 to 180 degrees")
    return list(zip(partners, values, strict=True))


def _check_dihedral(earlier: np.ndarray, entry: _Entry) -> None:
    """Three atoms in a line define no dihedral, which matters once another atom is off the line."""
    first, second, third = (earlier[partner - 1] for partner, _ in entry)
    off_axis = np.linalg.norm(np.cross(second - first, earlier - first), axis=1)
    undefined = np.linalg.norm(np.cross(second - first, third - first)) < _STRAIGHT
    if undefined and off_axis.max() > _STRAIGHT and entry[1][1] not in (0, 180):
        raise InputError(
            "the dihedral is undefined, since its three atoms lie in a line; refer to a dummy "
            "atom X off the line"
        )
