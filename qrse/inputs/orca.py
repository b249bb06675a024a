"""ORCA input: the ! keywords, and the atoms of a `* xyz`, `int`, `gzmt` or `%coords` block."""

import os
import re
from pathlib import PurePath

from qrse.chemistry.molecule import Atom, Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import DUMMY
from qrse.inputs.frames import UNCONTRACTED, Frame, charge_and_multiplicity, ignored_terms
from qrse.inputs.text import Line, at_line, quoted, read_lines, split_fields
from qrse.inputs.xyz import read_xyz
from qrse.inputs.zmatrix import SCANNED, VARIABLE, Row, define, placed_atoms

_START = re.compile(
    r"(?i)\s*(?:\*\s*(xyzfile|gzmtfile|pdbfile|xyz|gzmt|internal|int)\b|%\s*coords\b)"
)
_IGNORED = r"cpcmc?|smd|cosmo|alpb|[zi]ora|dkh2?|x2c|(?<=%)rel|pointcharges|efield|qmmm|qm/\w+"
_OWN_BASIS = re.compile(r"(?i)\b(?:newgto|addgto|newecp|delecp|gtoname)\b|\becp ?\"")


def is_orca(lines: list[str]) -> bool:
    return any(_START.match(line) for line in lines)


def read_orca(lines: list[str], name: str) -> list[Frame]:
    """The first job of the file."""
    numbered = [(k, re.sub(r"#[^#]*#?", " ", text)) for k, text in enumerate(lines, start=1)]
    jobs = [k for k, (_, text) in enumerate(numbered) if re.match(r"(?i)\s*\$new_job", text)]
    numbered = [line for line in numbered[: min(jobs, default=len(lines))] if line[1].strip()]
    starts = [k for k, (_, text) in enumerate(numbered) if _START.match(text)]
    if len(starts) != 1:
        raise InputError(f"{name}: its first job has {len(starts)} blocks of atoms; give one")
    text = "\n".join(text.strip() for _, text in numbered)
    words = " ".join(re.findall(r"(?m)^!(.*)", text)).lower().split()
    block = numbered[starts[0] :]
    read = _coords_block if "%" in block[0][1] else _star_block
    kind, state, in_bohr, body = read(block, name)
    with at_line(name, block[0][0]):
        charge, multiplicity = charge_and_multiplicity(state)
        variables, scanned = _parameters(text)
    if kind == "xyzfile":
        with at_line(name, block[0][0]):
            atoms, unit = _neighbour(body[0][1], name), "angstrom"
    else:
        rows = [_row(line, index, kind, name) for index, line in enumerate(body)]
        atoms = placed_atoms(rows, variables, name)
        unit = "bohr" if in_bohr or "bohrs" in words else "angstrom"
    notes = ignored_terms(text, _IGNORED)
    notes += ("Only the file's first job is read, and none after $new_job.",) * bool(jobs)
    notes += (SCANNED,) * scanned
    if set(re.findall(r"(?i)\bmult[ \t=]+([\d,]+)", text)) - {str(multiplicity)}:
        notes += (
            f"The multiplicity is the molecule's, {multiplicity}, and not the method's Mult; "
            "pass --multiplicity for another.",
        )
    doubts = {}
    if kind == "xyzfile" and "bohrs" in words:
        doubts["unit"] = f"{name} says Bohrs, but XYZ files are in ångström; pass --unit"
    stated = Molecule(atoms, unit, charge, notes=notes, multiplicity=multiplicity)
    # The block %basis overrides the keyword.
    named = re.findall(r'(?i)(?<!%)(?<!% )\bbasis[ \t]+"?([^"\s]+)', text)
    frame = Frame(stated, doubts).with_basis(named or words, bool(_OWN_BASIS.search(text)))
    uncontracted = re.search(r"(?i)\bdecontract(?:bas)?\b(?![ \t]+false)", text)
    return [frame.basis_differs(UNCONTRACTED, bool(uncontracted))]


def _star_block(block: list[Line], name: str) -> tuple[str, list[str], bool, list[Line]]:
    """The kind of coordinates, the charge and multiplicity, whether in bohr, and the atoms."""
    line, text = block[0]
    kind, *fields = text.strip().strip("*").replace(",", " ").split()
    if (kind := kind.lower()) == "xyzfile":
        return kind, fields[:2], False, [(line, " ".join(fields[2:]).strip('"'))]
    if kind not in ("xyz", "gzmt", "int", "internal"):
        raise InputError(f"{name}, line {line}: {quoted(kind)} is not supported; use * xyz")
    for index, (last, text) in enumerate(block[1:], start=1):
        if text.rstrip().endswith("*"):
            closing = [(last, text.rstrip()[:-1])] if text.strip() != "*" else []
            return kind, fields, False, block[1:index] + closing
    raise InputError(f"{name}, line {line}: the atoms never end with *; the file is truncated")


def _coords_block(block: list[Line], name: str) -> tuple[str, list[str], bool, list[Line]]:
    words = [text.strip().lower() for _, text in block]
    first = words.index("coords") if "coords" in words else len(words)
    ends = [k for k, word in enumerate(words) if k > first and word.split()[0] == "end"]
    if not ends:
        raise InputError(
            f"{name}, line {block[0][0]}: %coords must list its atoms between lines that say "
            "coords and end"
        )
    closed = next((k for k in range(ends[0], len(words)) if words[k][0] in "%!*"), len(words))
    head = " ".join(words[:first] + words[ends[0] : closed])
    settings = dict(re.findall(r"\b(ctyp|charge|mult|units)[\s=]+(\S+)", head))
    state = [settings.get("charge", ""), settings.get("mult", "")]
    in_bohr = settings.get("units", "").startswith("bohr")
    return settings.get("ctyp", "xyz"), state, in_bohr, block[first + 1 : ends[0]]


def _parameters(text: str) -> tuple[dict[str, float], bool]:
    """The values of %paras, which atoms use as {name}, and whether one is first, last, steps."""
    variables, scanned = dict[str, float](), False
    if block := re.search(r"(?is)%\s?paras\b(.*?)(?:\bend\b|$)", text):
        for entry in filter(str.strip, re.split(r"[;\n]", block[1])):
            name, _, value = entry.partition("=")
            scanned |= (scan := value.count(",") == 2)
            define(variables, name.strip(), (value.split(",")[0] if scan else value).strip())
    return variables, scanned


def _row(line: Line, index: int, kind: str, name: str) -> Row:
    """An atom's fields, without its fragment, mass, own basis and freezing marks."""
    text = re.sub(r"\(\d+\)|\$|(?i:\bM\s?=\s?\S+)", " ", _OWN_BASIS.split(line[1])[0])
    text = re.sub(rf"\{{([+-]?{VARIABLE})\}}", r"\1", " ".join(text.split())).replace(" :", ":")
    fields = split_fields(text.replace(":", ": ")) or [""]
    if fields[0].upper() in ("DA", "XX"):
        fields[0] = DUMMY
    with at_line(name, line[0]):
        if fields[0].upper() == "Q" or ">" in text or re.search(r"(?i)\bZ ?=", text):
            raise InputError(
                "point charges, embedding potentials and changed nuclear charges are not "
                "supported; build the mean field in PySCF, and use Problem.from_pyscf"
            )
        if kind.startswith("int"):  # three atoms' numbers, then a distance and two angles
            if len(fields) != 7:
                raise InputError(f"{quoted(line[1])} needs an element and six numbers")
            pairs = list(zip(fields[1:4], fields[4:], strict=True))[:index]
            fields = [fields[0], *(field for pair in pairs for field in pair)]
    return line[0], fields


def _neighbour(file: str, name: str) -> tuple[Atom, ...]:
    """The atoms of the XYZ file that an input names, which must lie in or under its folder."""
    path = os.path.join(os.path.dirname(name), file)
    if os.path.isabs(file) or ".." in PurePath(file).parts or not os.path.isfile(path):
        raise InputError(f"the xyzfile {quoted(file)} must be a file in the input's own folder")
    frames = read_xyz(read_lines(path), path)
    if len(frames) > 1:
        raise InputError(f"the xyzfile {quoted(file)} holds {len(frames)} frames; give one")
    return frames[0].stated.atoms
