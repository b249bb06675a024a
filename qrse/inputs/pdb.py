"""PDB files: the ATOM and HETATM records of each model, by their columns."""

import re

from qrse.chemistry.molecule import Atom, Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import SYMBOLS, check_atom_count, element, without_dummies
from qrse.inputs.frames import Frame, Frames
from qrse.inputs.text import Line, at_line, number, quoted

_RECORD = re.compile(r"(?i)\s*(?:ATOM|HETATM)(?:[\s\d]|$)")
_COORDINATES = re.compile(r"(?: -?\d+\.\d{3,}){3}")
_CHARGE_AND_RADIUS = re.compile(r"\s*-?\d\.\d{3,}\s+\d\.\d{3,}")  # of a PQR file
_WITH_NUMBERS = ("REMARK", "CRYST", "SCALE", "ORIGX", "MTRIX", "TITLE", "COMPND", "SIG", "HEADER")
_IONS = {"ARG", "LYS", "ASP", "GLU", "HIP", "NA", "K", "CL", "MG", "CA", "ZN", "SO4", "PO4"}


def is_pdb(lines: list[str]) -> bool:
    return any(_RECORD.match(line) for line in lines)


def read_pdb(lines: list[str], name: str) -> Frames:
    models: list[list[Line]] = [[]]
    bonded: dict[str, int] = {}
    periodic = False
    for line, text in enumerate(lines, start=1):
        record = text.strip().upper()
        if _RECORD.match(text):
            models[-1].append((line, text))
        elif record.startswith(("END", "MODEL")):
            models += [[]] if models[-1] else []
        elif record.startswith("CONECT"):
            serials = (text[start : start + 5].strip() for start in range(6, 31, 5))
            bonded |= dict.fromkeys(set(serials) - {"", "0"}, line)
        elif record.startswith("CRYST1"):
            periodic = (number(text[6:15].strip()) or 0) > 1  # 1 Å stands for no cell
        elif _COORDINATES.search(" ".join(text.split())) and not record.startswith(_WITH_NUMBERS):
            raise InputError(
                f"{name}, line {line}: {quoted(text)} has coordinates but is no ATOM or HETATM"
            )
    notes = ("The file's unit cell is ignored: the atoms are an isolated molecule.",) * periodic
    if models[-1] and not bonded:
        notes += ("The file lacks PDB's closing END; check that it is not cut short.",)
    models = [model for model in models if model]
    for serial in sorted(bonded.keys() - {text[6:11].strip() for m in models for _, text in m}):
        raise InputError(
            f"{name}, line {bonded[serial]}: CONECT names atom {quoted(serial)}, which is missing"
        )
    *earlier, (line, last) = models[-1]
    shortest = min((len(text.rstrip()) for _, text in earlier), default=0)
    if line == len(lines) and len(last) < shortest:
        raise InputError(f"{name}, line {line}: the file seems truncated in this record")
    return Frames(lambda model: _frame(model, list(notes), name), models)


def _frame(records: list[Line], notes: list[str], name: str) -> Frame:
    check_atom_count(len(records), f"{name}, line {records[0][0]}: the model")
    atoms, charges = [], []
    places: dict[str, str] = {}  # the first alternate location of each residue
    for line, text in records:
        with at_line(name, line):
            atom, charge = _atom(text), _charge(text[78:80])
        if text[16] == " " or places.setdefault(text[21:27].upper(), text[16]) == text[16]:
            atoms.append(atom)
            charges.append(charge)
    if len(atoms) < len(records):
        notes.append("Of an atom's alternate locations, the first is used.")
    symbols = {symbol for symbol, _ in atoms}
    if "H" not in symbols and symbols & {"C", "N", "O"}:
        notes.append("The PDB file lists no hydrogen atoms, and none are added.")
    cautions = {}
    if not any(charges) and (ions := _IONS & {text[17:20].strip() for _, text in records}):
        cautions["charge"] = (
            f"The residue {min(ions)} is often charged, but the file gives no charge, so the "
            "molecule is neutral; pass --charge if it is not."
        )
    if not any(charges) and all(_CHARGE_AND_RADIUS.match(text, 54) for _, text in records):
        cautions["charge"] = (
            "The file's partial charges are not used, so the molecule is neutral; pass --charge "
            "if it is not."
        )
    charge_stated = sum(charges) if any(charges) else None
    stated = Molecule(without_dummies(atoms), charge=charge_stated, notes=tuple(notes))
    return Frame(stated, cautions=cautions)


def _atom(text: str) -> Atom:
    fields = [text[start : start + 8] for start in (30, 38, 46)]
    x, y, z = (number(f.lstrip()) if len(f) == 8 and "." in f else None for f in fields)
    if x is None or y is None or z is None:
        raise InputError(
            f"{quoted(text)} lacks three numbers with decimal points in columns 31 to 54; "
            "the record is truncated or its columns are shifted"
        )
    symbol = text[76:78].strip()
    if symbol and (not symbol.isalpha() or text[75].isalpha()):
        raise InputError(f"{quoted(text[72:80])} is no element in columns 77 and 78")
    return element(symbol or _element_of_name(text[12:16], text[17:20].strip())), (x, y, z)


def _element_of_name(name: str, residue: str) -> str:
    """A two-letter element starts in the name's first column, and a one-letter in its second."""
    letters = re.sub(r"[^A-Za-z].*", "", name.lstrip(" 0123456789"))[:2]
    both = len(letters) == 2 and letters.upper() in SYMBOLS
    if not both or letters[0].upper() not in SYMBOLS:
        return letters if both else letters[:1]
    if letters[1].islower() or letters == residue or letters in ("CL", "BR"):
        return letters
    if not name[0].isalpha() or (name[0] == "H" and name[3] != " "):
        return letters[0]
    if name[0] not in "HCNO":
        return letters
    raise InputError(
        f"the atom {quoted(name)} may be {letters[0]} or {letters.capitalize()}; "
        "give the element in columns 77 and 78"
    )


def _charge(text: str) -> int:
    """As the standard writes it, 1-, or the other way round."""
    if text.strip() in ("", "0"):
        return 0
    if not re.fullmatch(r"[0-9][+-]|[+-][0-9]", text):
        raise InputError(f"{quoted(text)} in columns 79 and 80 is no charge such as 1-")
    return int(text if text[0] in "+-" else text[::-1])
