"""XYZ files: plain, extended, without a header, and with several frames."""

import re
from dataclasses import dataclass, replace

from pyscf.data.elements import ELEMENTS

from qrse.chemistry.molecule import Atom, Molecule
from qrse.errors import InputError
from qrse.inputs import geometry
from qrse.inputs.text import integer, number, quoted

_Line = tuple[int, str]


@dataclass(frozen=True)
class Frame:
    where: str
    comment: str
    atoms: tuple[Atom, ...]

    def molecule(self, unit: str | None, charge: int | None, spin: int | None) -> Molecule:
        """The frame's molecule. The comment supplies whatever the caller leaves as None."""
        notes = []
        pair = re.fullmatch(r"\s*([+-]?\d)\s+([1-9])\s*", self.comment)  # charge, multiplicity
        if charge is None:
            charge = int(pair[1]) if pair else self._value(r"(?:total_|net_)?charge|chrg")
        molecule = Molecule(self.atoms, geometry.checked_unit(unit or self._unit()), charge)
        if spin is None:
            multiplicity = int(pair[2]) if pair else self._value(r"(?:spin_)?mult(?:iplicity)?")
            spin = self._value("spin|uhf") if multiplicity is None else multiplicity - 1
            # Programs write either Nα − Nβ or the multiplicity as "spin"; parity tells which.
            if multiplicity is None and spin and (molecule.protons - (charge or 0) + spin) % 2:
                spin -= 1
        if charge is None and re.search(r"(?i)\b(charged?|anion|cation)\b", self.comment):
            notes.append(
                f"The comment {quoted(self.comment)} gives no charge that can be read, so the "
                "molecule is neutral; pass --charge if it is not."
            )
        if re.search(r"(?i)\blattice\s*=", self.comment):
            notes.append("The file's lattice is ignored: the atoms are an isolated molecule.")
        return replace(molecule, spin=spin, notes=tuple(notes))

    def _value(self, keys: str) -> int | None:
        pattern = rf"(?i)\b({keys})\b\s*[=:]?\s*[\"']?([+-]?\d+(?:\.\d+)?)([+-](?![\d.]))?"
        match = re.search(pattern, self.comment)
        if match is None:
            return None
        value = float(match[2]) * (-1 if match[3] == "-" else 1)
        if not value.is_integer():
            raise InputError(
                f"{self.where}: the comment's {match[1]} {match[2]} is not a whole number; "
                "correct it, or pass --charge and --spin"
            )
        return int(value)

    def _unit(self) -> str:
        comment = self.comment.lower()
        if not re.search(r"(?<!/)\bbohrs?\b|\bunits?\W+(au|a\.u\.)(?!\w)", comment):
            return "angstrom"
        stated = re.search(r"(\bin|\bunits?|^|\()\W*(bohr|au\b|a\.u\.)", comment)
        if stated and "angstrom" not in comment:
            return "bohr"
        raise InputError(
            f"{self.where}: the comment {quoted(self.comment)} leaves the unit unclear; "
            "pass --unit angstrom or --unit bohr"
        )


def parse_xyz(lines: list[str], name: str) -> list[Frame]:
    numbered = list(enumerate(lines, start=1))
    while not numbered[-1][1].strip():
        numbered.pop()
    filled = [line for line in numbered if line[1].strip()]
    if len(filled[0][1].split()) > 1 and _is_atom(filled[0][1]):
        geometry.check_atom_count(len(filled), name)
        frames, body = [Frame(name, "", _atoms(filled, "", name))], filled
    else:
        frames, position = [], 0
        while position < len(numbered):
            if numbered[position][1].strip():
                frame, body, position = _frame(numbered, position, name)
                frames.append(frame)
            else:
                position += 1
    if lines[-1] and not lines[-1][-1].isspace():
        _check_last_number(body, name)
    return frames


def _frame(lines: list[_Line], start: int, name: str) -> tuple[Frame, list[_Line], int]:
    where = f"{name}, line {lines[start][0]}"
    count = integer(lines[start][1].strip())
    if count is None:
        raise InputError(
            f"{where}: expected an XYZ atom count or an &FCI header, found "
            f"{quoted(lines[start][1])}; check the file and its atom count"
        )
    geometry.check_atom_count(count, where)
    comment = lines[start + 1][1] if start + 1 < len(lines) else ""
    position = start + 2
    if _is_atom(comment):  # the comment line was left out
        comment, position = "", start + 1
    body: list[_Line] = []
    while len(body) < count and position < len(lines):
        if lines[position][1].strip():
            body.append(lines[position])
        position += 1
    if len(body) < count:
        raise InputError(
            f"{where}: {count} atoms are announced but {len(body)} follow; "
            "the file is truncated or the count is wrong"
        )
    return Frame(where, comment, _atoms(body, comment, name)), body, position


def _is_atom(line: str) -> bool:
    try:
        geometry.atom(geometry.split_fields(line)[:4])
    except InputError:
        return False
    # A comment may hold a step number and energies; those never start with an element's symbol.
    return integer(line.split()[0]) is None


def _atoms(body: list[_Line], comment: str, name: str) -> tuple[Atom, ...]:
    species, position = _columns(comment, name)
    rows = [geometry.split_fields(re.split("[#!]", text)[0]) for _, text in body]
    if (species, position) == (0, 1) and all(_has_nuclear_charge(row) for row in rows):
        position = 2
    atoms = []
    for (line, _), row in zip(body, rows, strict=True):
        try:
            atoms.append(geometry.atom(row[species : species + 1] + row[position : position + 3]))
        except InputError as error:
            raise InputError(f"{name}, line {line}: {error}") from None
    widths = [sum(number(field) is not None for field in row[1:]) for row in rows]
    if len(set(widths)) > 1:
        odd = min(widths, key=widths.count)
        raise InputError(
            f"{name}, line {body[widths.index(odd)][0]}: {odd} numbers, unlike the other atoms' "
            "lines; give every atom the same columns"
        )
    return tuple(atoms)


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
        column += integer(width) or 0
    species = starts.get("species", starts.get("z"))
    if species is None or "pos" not in starts:
        raise InputError(f"{name}: Properties={quoted(match[1])} must name species and pos")
    return species, starts["pos"]


def _check_last_number(body: list[_Line], name: str) -> None:
    """A file that stops short in the last of its evenly written numbers was cut there."""
    numbers = [field for _, text in body for field in text.split()[1:]]
    decimals = [len(field.partition(".")[2]) for field in numbers]
    if len(set(decimals[:-1])) == 1 and decimals[0] > max(2, decimals[-1]):
        raise InputError(
            f"{name}, line {body[-1][0]}: the file seems truncated inside {quoted(numbers[-1])}; "
            "if it is whole, end it with a line break"
        )
