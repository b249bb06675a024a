"""Tripos MOL2 files: atoms by their types, and the charge from formal or partial charges."""

import re

from qrse.chemistry.molecule import Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import (
    DUMMY,
    ION_NAMES,
    SYMBOLS,
    atom,
    check_atom_count,
    no_hydrogens_note,
    without_dummies,
)
from qrse.inputs.frames import Frame, Frames, charge_caution, unused_note
from qrse.inputs.text import Line, at_line, integer, number, quoted
from qrse.inputs.xyz_comment import title_cautions

_SECTION = re.compile(r"(?i)\s*@<TRIPOS>(\w+)\s*")
_KNOWN_SECTIONS = re.compile(
    r"MOLECULE|ATOM|BOND|UNITY_\w+|SUBSTRUCTURE|SET|COMMENT|DICT|ALT_TYPE|NORMAL|ROTATABLE_BOND"
)
_IONIC_TYPES = {"n.4", "o.co2", "c.cat", "n4"}
_WILDCARDS = ("Hal", "Het", "Hev")
_ION_TYPE = re.compile(r"([A-Za-z]{1,2})(\d?)([+-])(\d?)")  # Amber's Na+, Mg2+ and Cl-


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
    doubts, cautions = {}, title_cautions(text for _, text in header)
    ionic = sum(_type_charge(row[5]) for row in rows) or _IONIC_TYPES & {r[5].lower() for r in rows}
    if not abs(total) < 1000 or abs(total - round(total)) > 0.05:
        doubts["charge"] = f"{where}: the atoms' charges add up to {total:.3f}; pass --charge"
        total = 0.0
    elif abs(total) > 0.5:
        cautions.pop("charge", None)
    elif ionic and not formal:
        cautions |= charge_caution("The file has ionic atom types but its charges add up to zero")
    notes = no_hydrogens_note(atoms, "MOL2")
    notes += unused_note(section for section in sections if not _KNOWN_SECTIONS.fullmatch(section))
    stated = Molecule(without_dummies(atoms), charge=round(total) or None, notes=notes)
    return Frame(stated, doubts, cautions)


def _type_charge(kind: str) -> int:
    ion = _ION_TYPE.fullmatch(kind)
    return int(ion[3] + (ion[2] or ion[4] or "1")) if ion else 0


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
    """From a SYBYL type such as C.ar, an ion's such as Na+, or a force field's.

    In a force field "ca" is carbon and "HO" hydrogen, so the atom's name must bear the type out.
    """
    stem = kind.partition(".")[0]
    if stem.upper() in ("DU", "LP", "EP"):
        return DUMMY
    if "." in kind or kind in SYMBOLS.values() or kind.upper() in ("CL", "BR"):
        return stem
    if ion := _ION_TYPE.fullmatch(kind):
        return ion[1]
    typed, named = (re.sub(r"[^A-Za-z].*", "", word) for word in (kind, label))
    first, pair = kind[0].upper(), named[:2].upper()
    other = len(named) == 2 and named in SYMBOLS.values() and first != "H"  # such as Cl1
    if typed.upper() == named.upper() and typed.upper() in ION_NAMES:
        return ION_NAMES[typed.upper()]
    if len(pair) == 2 and pair in SYMBOLS and typed.upper().startswith(pair):
        spelt = {named, typed} & set(SYMBOLS.values()) and not kind.islower()
        if spelt or pair in ("CL", "BR") or first not in "HCNOSP":
            return pair
    elif first in "HCNOSPFIK" and pair[:1] == first and kind not in _WILDCARDS and not other:
        return first
    raise InputError(
        f"the type {quoted(kind)} of atom {quoted(label)} leaves its element unclear; "
        "use SYBYL types, such as C.3 or Ca"
    )
