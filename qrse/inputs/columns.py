"""The columns of an XYZ frame: which are the coordinates, and what the others say."""

import re
from dataclasses import replace
from typing import NamedTuple

from pyscf.data.elements import ELEMENTS, MASSES

from qrse.chemistry.molecule import GHOST, Atom
from qrse.errors import InputError
from qrse.inputs.atoms import atom, element, without_dummies
from qrse.inputs.frames import Frame, charge_caution, spin_caution, unused_note
from qrse.inputs.text import Line, at_line, decimals, integer, number, quoted, split_fields

_CHARGES = re.compile(r"(?:initial_|formal_)?charges?")
_MOMENTS = re.compile(r"(?:initial_)?(?:magmoms?|magnetic_moments?)|spins?")
_HARMLESS = re.compile(
    r"species|z|pos|numbers|\w*(?:forces?|energ(?:y|ies)|stress(?:es)?|grad\w*|dipoles?)\w*"
    r"|vel\w*|momenta|mass(?:es)?|tags?|ids?|index|types?|labels?|names?|move_mask|fix\w*"
    r"|selective_dynamics|mol\w*|res\w*|frag\w*|\w+_charges?"
)
_WHOLE = 0.05  # how far rounded atomic values may add up from a whole number


class Columns(NamedTuple):
    """A frame's atoms, and the sum of each named column. That is None unless it holds numbers."""

    atoms: tuple[Atom, ...]
    sums: dict[str, float | None]
    notes: tuple[str, ...]


def read_columns(body: list[Line], comment: str, name: str) -> Columns:
    """Extended XYZ names its columns in the comment. Other files' are told by their form."""
    rows = [split_fields(re.split("[#!]", text)[0]) for _, text in body]
    named = _named_columns(comment, name)
    species = named.get("species", named.get("z", slice(0, 1))).start
    with at_line(name, body[0][0]):
        first = named["pos"].start if named else _first_coordinate(rows)
    atoms = []
    for (line, _), row in zip(body, rows, strict=True):
        with at_line(name, line):
            atoms.append(atom(row[species : species + 1] + row[first : first + 3]))
    widths = [sum(number(field) is not None for field in row[1:]) for row in rows]
    if len(set(widths)) > 1:
        odd = min(widths, key=widths.count)
        raise InputError(
            f"{name}, line {body[widths.index(odd)][0]}: {odd} numbers, unlike the other atoms' "
            "lines; give every atom the same columns"
        )
    sums = {key: _sum(rows, place) for key, place in named.items()}
    # The QM9 set's last column holds Mulliken charges.
    unnamed = not named and max(map(len, rows)) > 4 and not comment.startswith("gdb")
    note = f"Columns {first + 1} to {first + 3} are read as x, y and z; the others are not used."
    return Columns(without_dummies(atoms), sums, (note,) * unnamed)


def with_columns(frame: Frame, columns: Columns) -> Frame:
    """Add the charge and the spin that the atoms' own add up to, unless the comment gives them."""
    stated, cautions, unused = frame.stated, dict(frame.cautions), []
    for key, total in columns.sums.items():
        whole = None if total is None or abs(total - round(total)) > _WHOLE else round(total)
        cause = f"The file's column {key} adds up to no whole number"
        if _CHARGES.fullmatch(key):
            if stated.charge is None and whole is None:
                cautions |= charge_caution(cause)
            elif stated.charge is None:
                stated = replace(stated, charge=whole or None)
            elif whole and whole != stated.charge:
                unused.append(key)
        elif _MOMENTS.fullmatch(key):
            if stated.spin is not None or frame.loose_spin is not None:
                agreeing = (stated.spin, frame.loose_spin, (frame.loose_spin or 0) - 1)
                unused += [key] if whole and abs(whole) not in agreeing else []
            elif whole is None:
                cautions |= spin_caution(cause)
            else:
                stated = replace(stated, spin=abs(whole) or None)
        elif not _HARMLESS.fullmatch(key):
            unused.append(key)
    for option in ("charge", "spin"):
        if getattr(stated, option) != getattr(frame.stated, option):
            cautions.pop(option, None)
    frame = replace(frame, stated=stated, cautions=cautions)
    return frame.with_notes(*columns.notes, *unused_note(unused))


def _named_columns(comment: str, name: str) -> dict[str, slice]:
    match = re.search(r"(?i)\bproperties\s*=\s*\"?([^\s\"]+)", comment)
    if match is None:
        return {}
    parts = match[1].lower().split(":")
    places, start = {}, 0
    for key, width in zip(parts[::3], parts[2::3], strict=False):
        places[key] = slice(start, start := start + max(0, integer(width) or 0))
    if not places.keys() & {"species", "z"} or "pos" not in places:
        raise InputError(f"{name}: Properties={quoted(match[1])} must name species and pos")
    return places


def _sum(rows: list[list[str]], place: slice) -> float | None:
    values = [number(" ".join(row[place])) for row in rows]
    known = [value for value in values if value is not None and abs(value) < 1e3]
    return sum(known) if len(known) == len(rows) else None


def _first_coordinate(rows: list[list[str]]) -> int:
    """The column of x. A nuclear charge, a mass, a flag or an index may stand before it."""
    if any(len(row) < 5 or None in map(number, row[1:5]) for row in rows):
        return 1
    if all(map(_restates_element, rows)):
        return 2

    def evenly_written(start: int) -> bool:
        places = {decimals(field) for row in rows for field in row[start : start + 3]}
        return len(places) == 1 and places.pop() > 2 and min(map(len, rows)) >= start + 3

    whole = all(integer(row[1]) is not None for row in rows)
    suspect = whole and all("." in field for row in rows for field in row[2:5])
    if evenly_written(1) or not (suspect or evenly_written(2) or (whole and evenly_written(3))):
        return 1
    # Where numbers stand for the elements, the first column may as well be an index.
    if (
        evenly_written(2)
        and all(len(row) == 5 or whole for row in rows)
        and rows[0][0][0].isalpha()
    ):
        return 2
    raise InputError(
        f"it is unclear which numbers of {quoted(' '.join(rows[0]))} are x, y and z; keep only "
        "those after the element"
    )


def _restates_element(row: list[str]) -> bool:
    """Whether the second field is the element's nuclear charge, as GAMESS has it, or its mass."""
    try:
        protons, value = ELEMENTS.index(element(row[0]).removeprefix(GHOST)), number(row[1]) or 0
    except InputError:
        return False
    return len(row) == 5 and (value == protons or abs(value - MASSES[protons]) < value / 500)
