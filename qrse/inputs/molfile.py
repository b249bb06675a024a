"""MOL and SDF files, V2000 and V3000: atoms, formal charges and radicals."""

import re
from dataclasses import dataclass
from itertools import pairwise

from qrse.chemistry.molecule import Atom, Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import atom, check_atom_count, without_dummies
from qrse.inputs.frames import Frame, Frames, charge_caution, unused_note
from qrse.inputs.text import Line, at_line, integer, number, quoted
from qrse.inputs.xyz_comment import CHARGE, MULTIPLICITY, title_cautions

_COUNTS = re.compile(r"(?i)[\s\d]+V[23]000\s*")
_END = re.compile(r"(?i)\s*M\s+END\s*")
_UNPAIRED = {0: 0, 1: 0, 2: 1, 3: 2}  # by radical code: none, singlet, doublet, triplet
_VALENCE_ELECTRONS = {"B": 3, "C": 4, "Si": 4, "N": 5, "P": 5, "O": 6, "S": 6}
_VALENCE_ELECTRONS |= dict.fromkeys(("F", "Cl", "Br", "I"), 7)
# By bond type: 4 is aromatic, 9 dative and 10 a hydrogen bond. Queries count as single bonds.
_BOND_ORDERS = {0: 0.0, 2: 2.0, 3: 3.0, 4: 1.5, 9: 0.0, 10: 0.0}
_PROPERTY = re.compile(r"(?i)M\s+([A-Z$]{3})\s|(?-i:([AVGS]))\s")
# Isotopes, stereochemistry, and groups that only abbreviate a drawing or attach data to it.
_HARMLESS = re.compile(r"ISO|V|S(?!TY)[A-Z]{2}|MASS|CFG|CHG|RAD|VAL|CTAB|ATOM|BOND|COLLECTION")
_DRAWN = ("SUP", "DAT", "MUL")
_ONIUM_BONDS = {"B": 4, "N": 4, "O": 3}  # only an ion has that many


@dataclass
class _Site:
    atom: Atom
    charge: int = 0
    radical: int = 0
    valence: int = 0
    """Bonds with the hydrogens counted, if the file states it: 0 if it does not, −1 for none."""
    bonds: float = 0.0
    aromatic: bool = False
    hydrogens: int | None = None
    """How many the file leaves out, if it says so."""

    @property
    def missing_hydrogens(self) -> int:
        """The format implies hydrogens wherever an organic atom has too few bonds."""
        if self.hydrogens is not None:
            return max(0, self.hydrogens)
        if self.valence:
            return max(0, self.valence - int(self.bonds))
        if self.atom[0] not in _VALENCE_ELECTRONS:
            return 0
        electrons = _VALENCE_ELECTRONS[self.atom[0]] - self.charge
        nonbonding = (0, 2, 1, 2)[self.radical]
        return max(0, min(electrons, 8 - electrons) - nonbonding - int(self.bonds))


def is_molfile(lines: list[str]) -> bool:
    return any(_COUNTS.fullmatch(line) for line in lines[:8]) or (
        len(lines) > 4
        and bool(re.fullmatch(r"[ \d]{6,}", lines[3]))
        and any(map(_END.fullmatch, lines))
    )


def read_molfile(lines: list[str], name: str) -> Frames:
    """One frame for each record."""
    numbered = list(enumerate(lines, start=1))
    breaks = [-1, *(k for k, line in enumerate(lines) if line.strip() == "$$$$"), len(lines)]
    records = (numbered[start + 1 : end] for start, end in pairwise(breaks))
    filled = (record for record in records if any(text.strip() for _, text in record))
    return Frames(lambda record: _frame(record, name), filled)


def _frame(record: list[Line], name: str) -> Frame:
    where = f"{name}, line {record[0][0]}"
    start = next((k for k, (_, text) in enumerate(record[:8]) if _COUNTS.fullmatch(text)), 3)
    end = next((k for k, (_, text) in enumerate(record) if k > start and _END.fullmatch(text)), 0)
    if not end:
        raise InputError(f"{where}: the molecule never ends with M  END; the file is truncated")
    table = [line for line in record[start:end] if line[1].strip()] or [record[start]]
    sites, skipped = (_v3000 if "V3000" in table[0][1].upper() else _v2000)(table, name)
    flat = not any(site.atom[1][2] for site in sites) and len(sites) > 1
    dimensions = {text[20:22].upper() for _, text in record[:start]}
    if flat and "2D" in dimensions:
        raise InputError(
            f"{where}: the header says 2D, so the coordinates are a drawing; generate a 3D "
            "geometry, or write 3D there if this is one"
        )
    doubts = {}
    if missing := sum(site.missing_hydrogens for site in sites):
        doubts["spin"] = (
            f"{where}: the bonds imply {missing} more hydrogen atoms than the file places; add "
            "them with coordinates, or pass --multiplicity to take the atoms as they are"
        )
    data, cautions = _data(record[end:]), title_cautions(text for _, text in record[:start])
    charge = sum(site.charge for site in sites) if any(site.charge for site in sites) else None
    if (listed := data.get("charge")) is not None and charge not in (None, listed):
        doubts["charge"] = (
            f"{where}: the atoms' charges add up to {charge}, but a data field says {listed}; "
            "pass --charge"
        )
    if (charge := listed if charge is None else charge) is not None:
        cautions.pop("charge", None)
    elif ions := [s for s in sites if not s.aromatic and s.bonds == _ONIUM_BONDS.get(s.atom[0])]:
        cause = f"An atom {ions[0].atom[0]} has the bonds of an ion, but the file gives no charge"
        cautions |= charge_caution(cause)
    spin = sum(_UNPAIRED[site.radical] for site in sites) or None
    if (spin := data["multiplicity"] - 1 if "multiplicity" in data else spin) is not None:
        cautions.pop("spin", None)
    note = "All atoms have z = 0 and the header does not say 3D; check that this is no drawing."
    notes = (note,) * (flat and "3D" not in dimensions)
    notes += unused_note(word for word in skipped if not _HARMLESS.fullmatch(word))
    atoms = without_dummies(site.atom for site in sites)
    return Frame(Molecule(atoms, charge=charge, spin=spin, notes=notes), doubts, cautions)


def _data(lines: list[Line]) -> dict[str, int]:
    """The charge and multiplicity, if an SDF record's data fields give them as whole numbers."""
    found = {}
    for (_, header), (_, text) in pairwise(lines):
        field, value = re.match(r">[^<]*<([^<>]*)>", header), number(text.strip())
        if field and value is not None and value.is_integer() and abs(value) < 1000:
            key = re.sub(r"^pubchem_", "", re.sub(r"[ -]", "_", field[1].lower()))
            for option, names in (("charge", CHARGE), ("multiplicity", MULTIPLICITY)):
                if key != "q" and re.fullmatch(names, key):
                    found[option] = int(value)
    return found


def _integers(fields: list[str], least: int) -> list[int]:
    values = [value for field in fields if (value := integer(field.strip())) is not None]
    if len(values) < max(least, len(fields)):
        raise InputError(
            f"expected {max(least, len(fields))} whole numbers, found {quoted(' '.join(fields))}"
        )
    return values


def _columns(text: str, count: int) -> list[int]:
    """The first numbers of a line of three-wide columns, which touch from 100 on."""
    fields = text.split()[:count]
    if len(fields) < count or any(len(field) > 3 for field in fields):
        fields = [text[3 * k : 3 * k + 3] for k in range(count)]
    return _integers(fields, count)


def _site(sites: list[_Site], index: int) -> _Site:
    if not 0 < index <= len(sites):
        raise InputError(f"there is no atom {index}; the counts are wrong or a line is lost")
    return sites[index - 1]


def _bond(sites: list[_Site], first: int, second: int, kind: int) -> None:
    for index in (first, second):
        site = _site(sites, index)
        site.bonds += _BOND_ORDERS.get(kind, 1.0)
        site.aromatic |= kind == 4


def _radical(code: int) -> int:
    if code not in _UNPAIRED:
        raise InputError(f"the radical code {code} must be from 0 to 3")
    return code


def _v2000(table: list[Line], name: str) -> tuple[list[_Site], list[str]]:
    with at_line(name, table[0][0]):
        atoms, bonds = _columns(table[0][1], 2)
        check_atom_count(atoms, "the molecule")
        if not 0 <= bonds < len(table) - atoms:
            raise InputError(f"{atoms} atoms and {bonds} bonds are announced, but fewer follow")
    sites: list[_Site] = []
    bond_list, properties = [], []
    for index, (line, text) in enumerate(table[1:]):
        with at_line(name, line):
            if index < atoms:
                sites.append(_v2000_site(text.split()))
            elif index < atoms + bonds:
                bond_list.append(bond := _columns(text, 3))
                for end in bond[:2]:
                    _site(sites, end)
            # The line after an alias (A) or a group (G) is free text.
            elif index > atoms + bonds and re.match(r"[AG]\s", table[index][1]):
                continue
            elif match := _PROPERTY.match(text):
                properties.append(((match[1] or match[2]).upper(), line, text))
            else:
                raise InputError(f"{quoted(text)} follows the last bond; check the counts")
    if any(key in ("CHG", "RAD") for key, _, _ in properties):  # they replace the atoms' codes
        for site in sites:
            site.charge = site.radical = 0
    skipped = []
    # The extension for bonds of order zero (ZCH, ZBO, HYD) overrides the standard's properties.
    for key, line, text in sorted(properties, key=lambda each: each[0] == "ZCH"):
        with at_line(name, line):
            if key in ("CHG", "RAD", "ZCH", "ZBO", "HYD"):
                _set_property(key, text.split(), sites, bond_list)
            elif key == "STY":
                skipped += [f"{kind} group" for kind in text.split()[4::2] if kind not in _DRAWN]
            else:
                skipped.append({"A": "atom alias", "G": "group abbreviation"}.get(key, key))
    for first, second, kind in bond_list:
        _bond(sites, first, second, kind)
    return sites, skipped


def _v2000_site(fields: list[str]) -> _Site:
    """x, y, z, the element, and then codes, of which the second is the charge's."""
    placed = atom([*fields[3:4], *fields[:3]])
    _, code, _, _, _, valence, *_ = _integers(fields[4:10], 0) + [0] * 6
    if not 0 <= code <= 7:
        raise InputError(f"the charge code {code} must be from 0 to 7")
    charge, radical = (4 - code if code else 0), 2 * (code == 4)
    return _Site(placed, charge, radical, -1 if valence == 15 else valence)


def _set_property(key: str, fields: list[str], sites: list[_Site], bonds: list[list[int]]) -> None:
    """M, the key, a count, and then that many atoms or bonds, each with its value."""
    count, *values = _integers(fields[2:], 1)
    if len(values) != 2 * count:
        raise InputError(f"{quoted(' '.join(fields))} must list {count} atoms, each with a value")
    for index, value in zip(values[::2], values[1::2], strict=True):
        if key == "ZBO":
            if not 0 < index <= len(bonds):
                raise InputError(f"there is no bond {index}; the counts are wrong")
            bonds[index - 1][2] = value
        elif key == "RAD":
            _site(sites, index).radical = _radical(value)
        elif key == "HYD":
            _site(sites, index).hydrogens = value
        else:
            _site(sites, index).charge = value


def _v3000(table: list[Line], name: str) -> tuple[list[_Site], list[str]]:
    sites: list[_Site] = []
    numbers: dict[int, int] = {}
    block, pending, announced, skipped = "", "", -1, []
    for line, text in table[1:]:
        with at_line(name, line):
            if not (match := re.fullmatch(r"(?i)\s*M\s+V30\s(.*)", text)):
                raise InputError(f"{quoted(text)} does not start with M  V30")
            if (pending := pending + match[1].rstrip()).endswith("-"):  # continued on the next line
                pending = pending[:-1]
                continue
            fields, pending = pending.upper().split() or [""], ""
            if fields[0] in ("BEGIN", "END"):
                block = fields[-1] if fields[0] == "BEGIN" else ""
                skipped.append(fields[-1])
            elif fields[0] == "COUNTS":
                check_atom_count(announced := _integers(fields[1:2], 1)[0], "the molecule")
            elif block == "ATOM":
                numbers[_integers(fields[:1], 1)[0]] = len(sites) + 1
                keys = dict(field.partition("=")[::2] for field in fields[6:])
                if not all(re.fullmatch(r"[A-Z]+|[\d)]+", key) for key in keys):
                    raise InputError(f"{quoted(text)} has a damaged property")
                skipped += filter(str.isalpha, keys)
                _integers(fields[5:6], 1)  # the atom's number in a reaction
                charge, code, valence = _integers(
                    [keys.get(k, "0") for k in ("CHG", "RAD", "VAL")], 3
                )
                sites.append(_Site(atom(fields[1:5]), charge, _radical(code), valence))
            elif block == "BOND":
                _, kind, first, second = _integers(fields[:4], 4)
                _bond(sites, numbers.get(first, 0), numbers.get(second, 0), kind)
    if len(sites) != announced:
        raise InputError(
            f"{name}, line {table[0][0]}: COUNTS does not match the {len(sites)} atoms"
        )
    return sites, skipped
