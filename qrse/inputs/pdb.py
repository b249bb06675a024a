"""PDB files: the ATOM and HETATM records of each model, by their columns."""

import re
from collections import Counter

from qrse.chemistry.molecule import Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import (
    DUMMY,
    ION_NAMES,
    SYMBOLS,
    check_atom_count,
    element,
    no_hydrogens_note,
    without_dummies,
)
from qrse.inputs.frames import Frame, Frames, charge_caution, unused_note
from qrse.inputs.harmless import PDB_RECORDS
from qrse.inputs.text import Line, at_line, number, quoted
from qrse.inputs.xyz_comment import title_cautions

_RECORD = re.compile(r"(?i)\s*(?:ATOM|HETATM)(?:[\s\d]|$)")
_COORDINATES = re.compile(r"(?: -?\d+\.\d{3,}){3}")
_CHARGE_AND_RADIUS = re.compile(r"\s*-?\d\.\d{3,}\s+\d\.\d{3,}")  # of a PQR file
_CHARGE_AND_TYPE = re.compile(r"[-+ ]\d\.\d{3} ([A-Za-z]\w?)")  # of a PDBQT file, from column 71
_AUTODOCK = {"A": "C", "OA": "O", "OS": "O", "NA": "N", "NS": "N", "SA": "S", "HD": "H", "HS": "H"}
_SERIAL = re.compile(r"\d\w{3} *\d+")  # before 1996, columns 73 to 80 numbered the entry's lines
_WITH_NUMBERS = ("REMARK", "CRYST", "SCALE", "ORIGX", "MTRIX", "TITLE", "COMPND", "SIG", "HEADER")
_IONS = {"ARG", "LYS", "ASP", "GLU", "HIP", "HSP", "SO4", "PO4", "NO3", "NH4", "ACT", "OH"}
_WATER = re.compile(r"HOH|DOD|WAT|SOL|H2O|TIP\w?|T[345]P|SPC\w?|OPC|SWM4")
# In these residues and in water, every atom's name starts with its element.
_STANDARD = re.compile(
    r"ALA|ARG|AS[NPH]|CY[SXM]|GL[NUYH]|HI[SDEP]|HS[DEP]|ILE|LEU|LY[SN]|MET|PHE|PRO|SER|THR|TRP|TYR"
    r"|VAL|ACE|NME|[DR]?[ACGTU][35]?|ADE|CYT|GUA|THY|URA"
)


def is_pdb(lines: list[str]) -> bool:
    """mmCIF files have such records too, in other columns."""
    return any(map(_RECORD.match, lines)) and not any("_atom_site." in line for line in lines)


def read_pdb(lines: list[str], name: str) -> Frames:
    models: list[list[Line]] = [[]]
    bonded: dict[str, int] = {}
    periodic, unknown, titles = False, [], []
    for line, text in enumerate(lines, start=1):
        record = text.strip().upper()
        if _RECORD.match(text):
            models[-1].append((line, text))
        elif re.match(r"END(?:MDL)?\b|MODEL", record):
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
        elif record.startswith(("TITLE", "COMPND", "REMARK")):
            titles += [] if re.match(r"REMARK +\d", record) else [text[6:]]
        elif record and not PDB_RECORDS.fullmatch(kind := record[:9].split()[0]):
            unknown.append(kind)
    notes = ("The file's unit cell is ignored: the atoms are an isolated molecule.",) * periodic
    notes += unused_note(unknown)
    if models[-1] and not bonded and not _CHARGE_AND_TYPE.match(models[-1][0][1], 70):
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
    hints = title_cautions(titles)
    return Frames(lambda model: _frame(model, hints, name).with_notes(*notes), models)


def _frame(records: list[Line], hints: dict[str, str], name: str) -> Frame:
    check_atom_count(len(records), f"{name}, line {records[0][0]}: the model")
    atoms, charges, ions, guesses = [], [], set(), dict[str, str]()
    sizes = Counter(text[17:27] for _, text in records)
    places: dict[str, str] = {}  # the first alternate location of each residue
    for line, text in records:
        label, residue, alone = text[12:16], text[17:21].strip().upper(), sizes[text[17:27]] == 1
        with at_line(name, line):
            position, (symbol, charge) = _position(text), _element_and_charge(text)
            if not symbol:
                symbol, certain = _element_of_name(label, residue, alone)
                guesses |= {} if certain else {label.strip(): element(symbol)}
            symbol = element(symbol)
        if text[16] == " " or places.setdefault(text[21:27].upper(), text[16]) == text[16]:
            atoms.append((symbol, position))
            charges.append(charge)
        if residue in _IONS or (alone and _ion(residue) == symbol):
            ions.add(residue)
    notes = no_hydrogens_note(atoms, "PDB")
    notes += ("Of an atom's alternate locations, the first is used.",) * (len(atoms) < len(records))
    if guesses:
        listed = quoted(", ".join(f"{label} as {symbol}" for label, symbol in guesses.items()))
        notes += (f"The file gives no elements, so atoms are read by their names: {listed}.",)
    cautions = dict(hints)
    if docking := all(_CHARGE_AND_TYPE.match(text, 70) for _, text in records):
        notes += ("PDBQT files often leave out the hydrogens on carbon, and none are added.",)
    if any(charges):
        cautions.pop("charge", None)
    elif docking or all(_CHARGE_AND_RADIUS.match(text, 54) for _, text in records):
        cautions |= charge_caution("The file's partial charges are not used")
    elif ions:
        cause = f"The residue {quoted(min(ions))} is often charged, but the file gives no charge"
        cautions |= charge_caution(cause)
    charge_stated = sum(charges) if any(charges) else None
    stated = Molecule(without_dummies(atoms), charge=charge_stated, notes=notes)
    return Frame(stated, cautions=cautions)


def _position(text: str) -> tuple[float, float, float]:
    fields = [text[start : start + 8] for start in (30, 38, 46)]
    x, y, z = (number(f.lstrip()) if len(f) == 8 and "." in f else None for f in fields)
    if x is None or y is None or z is None:
        raise InputError(
            f"{quoted(text)} lacks three numbers with decimal points in columns 31 to 54; "
            "the record is truncated or its columns are shifted"
        )
    return x, y, z


def _element_and_charge(text: str) -> tuple[str, int]:
    """From columns 77 to 80, which may be blank. A segment's name may stand right before them."""
    if docking := _CHARGE_AND_TYPE.match(text, 70):
        return _AUTODOCK.get(docking[1], docking[1]), 0
    if _SERIAL.fullmatch(text[72:80]):
        return "", 0
    symbol, label = text[76:78].strip(), text[12:16].upper().strip(" 0123456789")
    # Letters that run on from column 76 are a shifted segment or element, unless the name agrees.
    agrees = label.startswith(symbol.upper()) or ION_NAMES.get(label) == symbol.capitalize()
    if symbol and (not symbol.isalpha() or (text[75:77].isalnum() and not agrees)):
        raise InputError(f"{quoted(text[72:80])} is no element in columns 77 and 78")
    return symbol, _charge(text[78:80])


def _ion(word: str) -> str | None:
    """The element of a name such as SOD, ZN2 or Cl-."""
    letters = word.upper().strip(" 0123456789+-")
    return ION_NAMES.get(letters) or SYMBOLS.get(letters)


def _element_of_name(name: str, residue: str, alone: bool) -> tuple[str, bool]:
    """The element, and whether it is certain. `alone` says that the residue has no other atom.

    By the standard, a two-letter element starts in the name's first column and a one-letter
    element in its second, but many programs start every name in the second.
    """
    letters = re.sub(r"[^A-Za-z].*", "", name.lstrip(" 0123456789"))
    first, pair, ion = letters[:1].upper(), letters[:2].upper(), _ion(name)
    water = _WATER.fullmatch(residue)
    if water and re.fullmatch(r"MW?|OM|EP\w*|LP\w*", letters):  # a water model's extra charges
        return DUMMY, True
    if ion and ion == _ion(residue) and (alone or residue not in ("CAD", "CAL")):  # or carbons
        return ion, True
    drude = re.match("D[CNOS]", letters)  # a polarisable model's particle, or deuterium
    organic = (first in "HCNOD" and pair != "CL") or pair in ("SD", "SG")
    expected = first in "HOD" if water else organic and _STANDARD.fullmatch(residue)
    if len(letters) < 2 or (expected and not drude):
        return letters[:1], True
    two = pair in SYMBOLS
    if two and (first not in SYMBOLS or (letters[1:].islower() and len(letters) == 2)):
        return pair, len(letters) == 2
    aligned = two and name[0].isalpha() and first not in "HCNO" and letters.upper() not in ION_NAMES
    if aligned or pair in ("CL", "BR"):
        return pair, len(letters) == 2
    shifted = not name[0].isalpha() or (first == "H" and name[3] != " ")
    if not drude and not (alone and ion) and (not two or (shifted and first in "HCNO")):
        return first, not two and first in "HCNO"
    raise InputError(
        f"the atom {quoted(name)} may be {first} or {ion or pair.capitalize()}; "
        "give the element in columns 77 and 78"
    )


def _charge(text: str) -> int:
    """As the standard writes it, 1-, or the other way round."""
    if text.strip() in ("", "0"):
        return 0
    if not re.fullmatch(r"[0-9][+-]|[+-][0-9]", text):
        raise InputError(f"{quoted(text)} in columns 79 and 80 is no charge such as 1-")
    return int(text if text[0] in "+-" else text[::-1])
