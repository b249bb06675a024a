"""XYZ files: plain, extended, without a header, and with several frames."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

from pyscf.data.elements import ELEMENTS

from qrse.chemistry.molecule import Atom
from qrse.errors import InputError
from qrse.inputs.atoms import atom, check_atom_count, is_atom, without_dummies
from qrse.inputs.frames import Frame, Frames
from qrse.inputs.text import Line, at_line, check_last_number, integer, number, quoted, split_fields
from qrse.inputs.xyz_comment import commented_frame

_Part = tuple[str, str, list[int]]
"""A frame's place for messages, its comment, and the indices of its atoms' lines."""


def is_xyz(lines: list[str]) -> bool:
    """An atom count or an atom comes first. The titles of other formats may be numbers too."""
    first, *others = islice(filter(str.strip, lines), 3)
    return _is_atom(first) or (integer(first.strip()) is not None and "@<" not in "".join(others))


def read_xyz(lines: list[str], name: str) -> Frames:
    def body(rows: Sequence[int]) -> list[Line]:
        return [(row + 1, lines[row]) for row in rows]

    def parse(part: _Part) -> Frame:
        where, comment, rows = part
        check_last_number(lines, body(rows), name)
        return commented_frame(_atoms(body(rows), comment, name), comment, where)

    return Frames(parse, _parts(lines, name))


def _parts(lines: list[str], name: str) -> Iterator[_Part]:
    filled = (row for row, text in enumerate(lines) if text.strip())
    for index, start in enumerate(filled):
        if not index and _is_atom(lines[start]):  # no header
            rows = [start, *filled]
            check_atom_count(len(rows), name)
            yield name, "", rows
            return
        where, count = f"{name}, line {start + 1}", integer(lines[start].strip())
        if count is None:
            raise InputError(
                f"{where}: expected an XYZ atom count, found {quoted(lines[start])}; "
                "check the file and its atom count"
            )
        check_atom_count(count, where)
        comment = lines[start + 1] if start + 1 < len(lines) else ""
        if _is_atom(comment):  # the comment line was left out
            comment = ""
        elif comment.strip():
            next(filled)
        if len(rows := list(islice(filled, count))) < count:
            raise InputError(
                f"{where}: {count} atoms are announced but {len(rows)} follow; "
                "the file is truncated or the count is wrong"
            )
        yield where, comment, rows


def _is_atom(line: str) -> bool:
    # A comment may hold a step number and energies; those never start with an element's symbol.
    return is_atom(split_fields(line)[:4]) and integer(line.split()[0]) is None


def _atoms(body: list[Line], comment: str, name: str) -> tuple[Atom, ...]:
    species, position = _columns(comment, name)
    rows = [split_fields(re.split("[#!]", text)[0]) for _, text in body]
    if (species, position) == (0, 1) and all(_has_nuclear_charge(row) for row in rows):
        position = 2
    atoms = []
    for (line, _), row in zip(body, rows, strict=True):
        with at_line(name, line):
            atoms.append(atom(row[species : species + 1] + row[position : position + 3]))
    widths = [sum(number(field) is not None for field in row[1:]) for row in rows]
    if len(set(widths)) > 1:
        odd = min(widths, key=widths.count)
        raise InputError(
            f"{name}, line {body[widths.index(odd)][0]}: {odd} numbers, unlike the other atoms' "
            "lines; give every atom the same columns"
        )
    return without_dummies(atoms)


def _has_nuclear_charge(row: list[str]) -> bool:
    """GAMESS writes the nuclear charge between the symbol and the coordinates."""
    symbol = row[0].capitalize() if len(row) == 5 else ""
    return symbol in ELEMENTS and number(row[1]) == ELEMENTS.index(symbol)


def _columns(comment: str, name: str) -> tuple[int, int]:
    """The columns of the element and of the first coordinate."""
    match = re.search(r"(?i)\bproperties\s*=\s*\"?([^\s\"]+)", comment)
    if match is None:
        return 0, 1
    parts = match[1].lower().split(":")
    starts, column = {}, 0
    for key, width in zip(parts[::3], parts[2::3], strict=False):
        starts[key] = column
        column += max(0, integer(width) or 0)
    species = starts.get("species", starts.get("z"))
    if species is None or "pos" not in starts:
        raise InputError(f"{name}: Properties={quoted(match[1])} must name species and pos")
    return species, starts["pos"]
