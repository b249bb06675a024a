"""Tripos MOL2 files: atoms by their types, and the charge from formal or partial charges."""

import re

from qrse.chemistry.molecule import Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import DUMMY, SYMBOLS, atom, check_atom_count, without_dummies
from qrse.inputs.frames import Frame, Frames
from qrse.inputs.text import Line, at_line, integer, number, quoted

_SECTION = re.compile(r"(?i)\s*@<TRIPOS>(\w+)\s*")
_IONIC_TYPES = {"n.4", "o.co2", "c.cat"}


def is_mol2(lines: list[str]) -> bool:
    return any(map(_SECTION.fullmatch, lines))


def read_mol2(lines: list[str], name: str) -> Frames:
    """One frame for each molecule."""
    molecules: list[dict[str, list[Line]]] = []
    section: list[Line] = []
    for line, text in enumerate(lines, start=1):
        if start := _SECTION.fullmatch(text):
            if start[1].upper() == "MOLECULE":
                molecules.append({})
            elif not molecules:
                raise InputError(f"{name}, line {line}: @<TRIPOS>MOLECULE must come first")
            section = molecules[-1].setdefault(start[1].upper(), [])
        elif text.strip() and not text.lstrip().startswith("#"):
            section.append((line, text))
    return Frames(lambda sections: _frame(sections, name), molecules)


def _frame(sections: dict[str, list[Line]], name: str) -> Frame:
    header, body = sections["MOLECULE"], sections.get("ATOM", [])
    where = f"{name}, line {header[0][0]}" if header else name
    # The counts follow the name, which may be blank or a number.
    lists = [text.split() for _, text in header[1::-1]]
    counts = next((row for row in lists if None not in map(integer, row)), ["0"])
    for section, count in zip(("ATOM", "BOND"), map(int, counts), strict=False):
        if count != (found := len(sections.get(section, []))):
            raise InputError(
                f"{where}: {count} {section.lower()}s are announced but {found} follow; "
                "the file is truncated or the count is wrong"
            )
    check_atom_count(len(body), where)
    atoms, partial, rows = [], [], [text.split() for _, text in body]
    for (line, text), fields in zip(body, rows, strict=True):
        with at_line(name, line):
            charge = number(fields[8]) if len(fields) > 8 else 0.0
            if len(fields) < 6 or charge is None or (len(fields) > 8) != (len(rows[0]) > 8):
                raise InputError(
                    f"{quoted(text)} is not an atom; give each its number, name, coordinates and "
                    "type, and a charge to all or none"
                )
            atoms.append(atom([_element(fields[5], fields[1]), *fields[2:5]]))
            partial.append(charge)
    formal = _formal_charges(sections.get("UNITY_ATOM_ATTR", []), name)
    total = sum(formal or partial)
    doubts, cautions, notes = {}, {}, []
    if not abs(total) < 1000 or abs(total - round(total)) > 0.05:
        doubts["charge"] = f"{where}: the atoms' charges add up to {total:.3f}; pass --charge"
        total = 0.0
    elif abs(total) < 0.5 and not formal and _IONIC_TYPES & {row[5].lower() for row in rows}:
        cautions["charge"] = (
            "The file has ionic atom types but its charges add up to zero, so the molecule is "
            "neutral; pass --charge if it is not."
        )
    symbols = {symbol for symbol, _ in atoms}
    if "H" not in symbols and symbols & {"C", "N", "O"}:
        notes.append("The MOL2 file lists no hydrogen atoms, and none are added.")
    stated = Molecule(without_dummies(atoms), charge=round(total) or None, notes=tuple(notes))
    return Frame(stated, doubts, cautions)


def _formal_charges(attributes: list[Line], name: str) -> list[float]:
    """As Open Babel writes them: an atom's number, and then "charge -1"."""
    charges = []
    for line, text in attributes:
        key, *values = text.lower().split()
        if key == "charge":
            if (charge := number(" ".join(values))) is None:
                raise InputError(f"{name}, line {line}: {quoted(text)} lacks its number")
            charges.append(charge)
    return charges


def _element(kind: str, label: str) -> str:
    """From a SYBYL type such as C.ar, or from a force field's, where "ca" is carbon."""
    stem = kind.partition(".")[0]
    if stem.upper() in ("DU", "LP"):
        return DUMMY
    if "." in kind or kind in SYMBOLS.values() or kind.upper() in ("CL", "BR"):
        return stem
    letters, first = re.sub(r"[^A-Za-z].*", "", label), kind[0].upper()
    if kind.upper() in SYMBOLS and letters.upper() == kind.upper():
        if len(kind) == 1 or letters in SYMBOLS.values() or first not in "HCNOSP":
            return kind
    elif first in "HCNOSPFI" and letters[:1].upper() == first:
        return first
    raise InputError(
        f"the type {quoted(kind)} of atom {quoted(label)} leaves its element unclear; "
        "use SYBYL types, such as C.3 or Ca"
    )
