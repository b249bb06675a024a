"""ORCA input: the ! keywords, and the atoms of a `* xyz`, `int`, `gzmt` or `%coords` block."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath

from qrse.chemistry.basis import has_basis
from qrse.chemistry.molecule import GHOST, Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import DUMMY, MAX_ATOMS, SYMBOLS, element
from qrse.inputs.frames import UNCONTRACTED, Frame, Frames, charge_and_multiplicity, unused_note
from qrse.inputs.harmless import ORCA, ORCA_BLOCKS, ORCA_SETTINGS
from qrse.inputs.text import Line, at_line, quoted, read_lines, split_fields
from qrse.inputs.xyz import read_xyz
from qrse.inputs.zmatrix import SCANNED, Row, define, placed_atoms

_START = re.compile(
    r"(?i)\s*(?:\*\s*(xyzfile|gzmtfile|pdbfile|xyz|gzmt|internal|int)\b|%\s*coords\b)"
)
_BLOCK = re.compile(r"(?is)% ?(\w+)(.*?)(?=%|\n[!*]|$)")
_MIXED_BLOCKS = ("scf", "geom", "method", "basis")  # some of their settings are harmless
# A setting starts a line or has a number for its value.
_SETTING = re.compile(r"(?im)(?:^|;) ?([a-z]\w+)|\b([a-z]\w+)(?=[ =]+(?:[-\d{]|true))")
_FIELDS = re.compile(r"(?i)\b(?:efield|dosoc)\b")  # which harmless blocks may hold
_OWN_BASIS = re.compile(r"(?i)\b(?:newgto|addgto|newecp|delecp|gtoname)\b|\becp ?\"")
_NAMED_BASIS = re.compile(r'(?i)\bnewgto\s+([a-z]{1,2})\s+"([^"\n]+)"\s+end\b')
_PARAMETER = re.compile(r"(?s)\s*(\w+)[ =]*(?:\[([^\[\]]*)\]|([^;\n]*))[\s;]*")
_FRAGMENT = re.compile(r"\s*[A-Za-z]+\d*[\s:]*\((\d{1,9})\)")


def is_orca(lines: list[str]) -> bool:
    return any(_START.match(line) for line in lines)


def read_orca(lines: list[str], name: str) -> Frames:
    """The first job of the file."""
    numbered = [(k, re.sub(r"#[^#]*#?", " ", text)) for k, text in enumerate(lines, start=1)]
    jobs = [k for k, (_, text) in enumerate(numbered) if re.match(r"(?i)\s*\$new_job", text)]
    numbered = [line for line in numbered[: min(jobs, default=len(lines))] if line[1].strip()]
    starts = [k for k, (_, text) in enumerate(numbered) if _START.match(text)]
    if len(starts) != 1:
        raise InputError(f"{name}: its first job has {len(starts)} blocks of atoms; give one")
    text = "\n".join(" ".join(text.split()) for _, text in numbered)
    words = " ".join(re.findall(r"(?m)^!(.*)", text)).lower().split()
    block = numbered[starts[0] :]
    read = _coords_block if "%" in block[0][1] else _star_block
    kind, state, in_bohr, body = read(block, name)
    with at_line(name, block[0][0]):
        charge, multiplicity = charge_and_multiplicity(state)
        variables, scanned = _parameters(text)
    if kind == "xyzfile":
        with at_line(name, block[0][0]):
            body, unit = _neighbour(body[0][1], name), "angstrom"
    else:
        unit = "bohr" if in_bohr or "bohrs" in words else "angstrom"
    rows = [_row(line, index, kind, name) for index, line in enumerate(body)]
    for index in _ghosts(text, body, name):
        line, fields = rows[index]
        with at_line(name, line):
            fields[0] = _as_ghost(fields[0])
    atoms = placed_atoms(rows, variables, name)
    frame = _with_basis(Molecule(atoms, unit, charge, multiplicity=multiplicity), text, words)
    notes = unused_note(_unknown(text, words, frame.stated.elements))
    notes += ("Only the file's first job is read, and none after $new_job.",) * bool(jobs)
    notes += (SCANNED,) * scanned
    if set(re.findall(r"(?i)\bmult[ \t=]+([\d,]+)", text)) - {str(multiplicity)}:
        notes += (
            f"The multiplicity is the molecule's, {multiplicity}, and not the method's Mult; "
            "pass --multiplicity for another.",
        )
    if kind == "xyzfile" and "bohrs" in words:
        doubt = f"{name} says Bohrs, but XYZ files are in ångström; pass --unit"
        frame = replace(frame, doubts={"unit": doubt})
    return Frames.only(frame.with_notes(*notes))


def _with_basis(stated: Molecule, text: str, words: list[str]) -> Frame:
    """The block %basis overrides the keyword, and its NewGTO does so for one element."""
    named = re.findall(r'(?i)(?<!%)(?<!% )\bbasis[ \t]+"?([^"\s]+)', text)
    frame = Frame(stated).with_basis(named or [word for word in words if not ORCA.fullmatch(word)])
    if _OWN_BASIS.search(text):
        names = dict.fromkeys(stated.elements, frame.stated.basis or "")
        names |= {SYMBOLS.get(e.upper(), e): basis for e, basis in _NAMED_BASIS.findall(text)}
        listed = _OWN_BASIS.search(_NAMED_BASIS.sub("", text))
        frame = Frame(stated).with_own_basis(None if listed else names)
    uncontracted = re.search(r"(?i)\bdecontract(?:bas)?\b(?![ \t]+false)", text)
    return frame.basis_differs(UNCONTRACTED, bool(uncontracted))


def _unknown(text: str, words: list[str], elements: set[str]) -> Iterator[str]:
    """The keywords, blocks and settings that are neither read nor known to be harmless."""
    for word in words:
        key = word.partition("(")[0] or word
        if not ORCA.fullmatch(key) and not has_basis(word, elements):
            yield key
    for block, content in _BLOCK.findall(re.sub(r'"[^"\n]*"', '""', text)):
        if block.lower() in _MIXED_BLOCKS:
            settings = map("".join, _SETTING.findall(content))
            yield from (setting for setting in settings if not ORCA_SETTINGS.fullmatch(setting))
        elif ORCA_BLOCKS.fullmatch(block):
            yield from _FIELDS.findall(content)
        else:
            yield f"%{block}"


def _ghosts(text: str, body: list[Line], name: str) -> set[int]:
    """The atoms, counted from 0, of the fragments that GhostFrags lists."""
    if not (mentions := len(re.findall(r"(?i)\bghostfrags\b", text))):
        return set()
    members: dict[int, set[int]] = defaultdict(set)
    for index, (_, atom) in enumerate(body):
        if fragment := _FRAGMENT.match(atom):
            members[int(fragment[1])].add(index)
    for block in re.findall(r"(?i)\b(?:fragments|definition)((?:\s+\d+ ?\{[^{}]*\}\s*end)+)", text):
        for label, atoms in re.findall(r"(\d{1,9}) ?\{([^{}]*)\}", block):
            members[int(label)] |= _listed(atoms)
    lists = re.findall(r"(?i)\bghostfrags[\s=]*\{([^{}]*)\}", text)
    groups = [members[fragment] for each in lists for fragment in _listed(each)]
    if len(lists) != mentions or not all(group and max(group) < len(body) for group in groups):
        raise InputError(
            f"{name}: it is unclear which atoms GhostFrags means; number their fragments, as in "
            "He(2), or mark each ghost with a colon"
        )
    return set().union(*groups)


def _listed(text: str) -> set[int]:
    """From a list such as 0 2 4:6. If it is anything else, a number beyond every atom."""
    items = re.sub(r" ?: ?", ":", text).replace(",", " ").split()
    ranges = [re.fullmatch(r"([0-9]{1,3})(?::([0-9]{1,3}))?", item) for item in items]
    spans = (range(int(m[1]), int(m[2] or m[1]) + 1) if m else [MAX_ATOMS] for m in ranges)
    return {value for span in spans for value in span}


def _as_ghost(label: str) -> str:
    symbol = element(label)
    return symbol if symbol == DUMMY else GHOST + symbol.removeprefix(GHOST)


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
    """The values that atoms use as {name}, and whether any is the first of a range or a list."""
    variables, scanned = dict[str, float](), False
    for block in re.findall(r"(?is)(?:% ?paras|\bpardef)\b(.*?)(?:\bend\b|$)", text):
        for name, listed, value in _PARAMETER.findall(block):
            values = listed.replace(",", " ").split() or value.split(",")
            first = values[0] if listed or len(values) == 3 else value
            scanned |= len(values) > 1
            define(variables, name, first.strip())
    return variables, scanned


def _row(line: Line, index: int, kind: str, name: str) -> Row:
    """An atom's fields, without its fragment, mass, own basis and freezing marks."""
    text = re.sub(r"\(\d+\)|\$|(?i:\bM\s?=\s?\S+)", " ", _OWN_BASIS.split(line[1])[0])
    text = re.sub(r"\{([+-]?\w+)\}", r"\1", " ".join(text.split())).replace(" :", ":")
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


def _neighbour(file: str, name: str) -> list[Line]:
    """The atoms of the XYZ file that an input names, which must lie in or under its folder."""
    path = os.path.join(os.path.dirname(name), file)
    if os.path.isabs(file) or ".." in PurePath(file).parts or not os.path.isfile(path):
        raise InputError(f"the xyzfile {quoted(file)} must be a file in the input's own folder")
    frames = read_xyz(lines := read_lines(path), path).first(2)
    if len(frames) > 1:
        raise InputError(f"the xyzfile {quoted(file)} holds several frames; give one")
    atoms = frames[0].stated.atoms
    labels = [text for text in lines if text.strip()][-len(atoms) :]
    fragments = [f"({m[1]})" if (m := _FRAGMENT.match(text)) else "" for text in labels]
    return [
        (0, f"{symbol}{fragment} {x!r} {y!r} {z!r}")
        for (symbol, (x, y, z)), fragment in zip(atoms, fragments, strict=False)
    ]
