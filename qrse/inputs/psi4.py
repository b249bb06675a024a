"""Psi4 input. It is a Python program, so only its molecules and its basis are read, as text."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from qrse.chemistry.molecule import GHOST, Atom, Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import DUMMY, SYMBOLS, element, without_dummies
from qrse.inputs.frames import Frame, Frames, charge_and_multiplicity, unused_note
from qrse.inputs.harmless import PSI4_CALLS, PSI4_OPTIONS
from qrse.inputs.text import Line, at_line, integer, number, quoted, split_fields
from qrse.inputs.zmatrix import Row, define, placed_atoms

_MOLECULE = re.compile(r"(?i)\s*molecule(?:\s+\w+)?\s*\{")
_BRACE_BELOW = re.compile(r"(?im)^([ \t]*(?:molecule|set|basis)(?:[ \t]+\w+)?)[ \t]*(\n\s*)\{")
_CALL = re.compile(r"\s*(?:\w+\s*=\s*(?:psi4\.)?|psi4\.|(?=geometry\(r?['\"]))geometry\(")
# Text in triple quotes, with what stands before it: a call, a name that it gets, or nothing.
_TEXT = re.compile(rf"(?:({_CALL.pattern})|\s*(\w+)\s*=|)\s*r?(\"{{3}}|'{{3}})")
_COMPUTING = r"energy|opt(?:imize)?|gradient|hessian|freq(?:uency|uencies)?|prop(?:erties)?"
_END = "\0"  # marks in the program where a molecule ends
_COMPUTED = re.compile(
    rf"{_END}\s*[+%.]|\.(?:set_(?:variable|(?:full_)?geometry|(?:ghost|active)_fragments?"
    r"|nuclear_charge)|deactivate_all_fragments|add_atom|scale)\b"
)
_UNITS = {"bohr": "bohr", "au": "bohr", "a.u.": "bohr", "ang": "angstrom", "angstrom": "angstrom"}
_SKIPPED = re.compile(r"(?i)no_?(?:reorient|com)|symmetry[\s=]+\w+")
_TERMS = re.compile(r"(?i)\b(?:pcm|ddx|x2c|dkh|extern|external_potentials|qmmm|perturb_h)\b")
_STRING = re.compile(r"'[^'\n]*'|\"[^\"\n]*\"")
_FRAGMENTS = r"\d+|\[[\d, ]*\]"
_TETRAHEDRAL = math.degrees(math.acos(-1 / 3))  # Psi4's built-in variable TDA
_CALLS = {"charge": "set_molecular_charge", "spin": "set_multiplicity", "unit": "set_units"}


class _Subset(NamedTuple):
    """The fragments, counted from 1, that extract_subsets keeps as they are and as ghosts."""

    real: list[int]
    ghosts: list[int]


def is_psi4(lines: list[str]) -> bool:
    return any(_MOLECULE.match(line) or _CALL.match(line) for line in _with_braces_up(lines))


def _with_braces_up(lines: list[str]) -> list[str]:
    """A brace that opens a block from the next line moves up to the block's name."""
    return _BRACE_BELOW.sub(r"\1 {\2", "\n".join(lines)).split("\n")


def read_psi4(lines: list[str], name: str) -> Frames:
    """One frame for each molecule."""
    if any("Psi4: An Open-Source" in line for line in lines[:20]):
        raise InputError(f"{name} is Psi4's output; give its input, or the final geometry as XYZ")
    blocks, program = _blocks(_with_braces_up(lines), name)
    bases = re.findall(r"(?i)(?<![\w-])basis['\"]?[ \t=:]+['\"]?([\w+*(),-]*[\w+*)])", program)
    called = re.findall(rf"(?i)\b(?:{_COMPUTING})\(\s*['\"][^'\"/\n]+/([^'\"\n]+)", program)
    names = list(dict.fromkeys(word.lower() for word in called or bases))
    own = re.findall(r"(?m)^[ \t]*basis\b([ \t\w]*)\{([^{}]*)", program.lower())
    # A block of assignments is the basis only if the file names no other.
    only = own[0][1] if len(own) == 1 and set(names) <= {own[0][0].strip()} else ""
    doubts = {
        option: f"{name} calls {call}, but the file is never executed; pass --{option}"
        for option, call in _CALLS.items()
        if call in program
    }
    subset = _subset(program, name) if len(blocks) == 1 else None
    unknown = [word for word in _unknown(program) if not subset or word != "extract_subsets"]
    notes = unused_note(unknown)
    pure = re.search(r"(?i)\bpuream['\"]?[ \t=:]+['\"]?(\w+)", program)
    cartesian = None if pure is None else pure[1].lower() in ("false", "0", "no", "off")
    # Of several molecules, it is not followed which one an assignment is for.
    assigned = _assigned(program) if len(blocks) == 1 else dict.fromkeys(_assigned(program))

    def parse(block: list[Line]) -> Frame:
        frame = _frame(block, assigned, subset, name)
        frame = replace(frame, doubts=doubts).with_notes(*notes)
        if own or len(names) > 1:
            frame = frame.with_own_basis(_assigned_bases(only, frame.stated.elements))
        else:
            frame = frame.with_basis(names)
        return frame.with_spherical_note(cartesian)

    return Frames(parse, blocks)


def _assigned_bases(block: str, elements: set[str]) -> dict[str, str] | None:
    """From lines such as "assign sto-3g" and "assign O 6-31g". None if the block has any other."""
    names: dict[str, str] = {}
    for fields in filter(None, map(str.split, block.upper().split("\n"))):
        match fields:
            case ["ASSIGN", basis]:
                names = dict.fromkeys(elements, basis)
            case ["ASSIGN", symbol, basis] if symbol in SYMBOLS:
                names[SYMBOLS[symbol]] = basis
            case _:
                return None
    return names


def _unknown(program: str) -> Iterator[str]:
    """The options, functions and keywords that are not known to be harmless."""
    yield from _TERMS.findall(program)
    options = re.findall(r"['\"](\w+)['\"] ?:", program)
    options += re.findall(r"set_(?:global_option\(|local_option\([^,()]*,)\s*['\"](\w+)", program)
    for block, line in re.findall(r"(?im)^[ \t]*set\b(?:[ \t\w]*\{([^{}]*)|[ \t]+(.*))", program):
        options += re.findall(r"(?m)^[ \t]*([A-Za-z]\w*)", block)
        # A module's name may come before the option, and the value comes after it.
        options += re.findall(r"[A-Za-z]\w*", re.sub(r"\[.*|[\s=]+[^\s=]+\s*$", "", line))[-1:]
    yield from (word for word in options if not PSI4_OPTIONS.fullmatch(word.split("__")[-1]))
    code = re.sub(
        r"(?im)^[ \t]*(?:set|basis)\b(?:[ \t\w]*\{[^{}]*|.*)", "", _STRING.sub("", program)
    )
    code = re.sub(r"(?m)^[\w ,]+=(?=.*\()", "", code)  # the names that a result is given
    calls = map("".join, re.findall(r"\b([A-Za-z_]\w*)\(|[(,] ?([A-Za-z_]\w*) ?=(?!=)", code))
    yield from (word for word in calls if not PSI4_CALLS.fullmatch(word))


def _subset(program: str, name: str) -> _Subset | None:
    """The part of the molecule for which the first energy is computed, unless that is all of it."""
    first = re.search(rf"\b(?:{_COMPUTING})\((.*)", program)
    if first is None or "extract_subsets" not in program:
        return None
    before = program[: first.start()]
    chosen = re.findall(r"\b(?:activate|set_active_molecule)\((.*)\)", before)
    chosen += re.findall(r"\bmolecule ?= ?(\w+(?:\.\w+\([^()]*\))?)", first[1])
    if not chosen:
        return None
    values = re.findall(rf"(?m)^([ \t]*){re.escape(chosen[-1].strip())} ?= ?(.*)", before)
    texts = [indent + value.rstrip() for indent, value in values] or chosen[-1:]
    if not any("extract_subsets" in text for text in texts):
        return None
    call = re.fullmatch(
        rf"\w+\.extract_subsets\( ?({_FRAGMENTS})(?:, ?({_FRAGMENTS}))? ?\)", texts[0]
    )
    if call is None or len(texts) > 1:
        raise InputError(
            f"{name} computes the fragments for extract_subsets, but the file is never executed; "
            "list only those atoms, with @ before each ghost"
        )
    real, ghosts = ([int(k) for k in re.findall(r"\d{1,9}", part or "")] for part in call.groups())
    return _Subset(real, ghosts)


def _assigned(program: str) -> dict[str, float | None]:
    """The variables that are set as in h2.R = 0.74. None for one that is not one plain number."""
    values: dict[str, float | None] = {}
    for line in program.lower().split("\n"):
        plain = re.fullmatch(r"\w+\.\w+ ?= ?(\S+)", " ".join(line.split()))
        for variable in re.findall(r"\.(\w+)[ \t]*(?:[-+*/]?=|\bin\b)", line):
            certain = plain and variable not in values and not line[0].isspace()
            values[variable] = number(plain[1]) if plain and certain else None
    return values


def _blocks(lines: list[str], name: str) -> tuple[list[list[Line]], str]:
    """The lines of each molecule, and the rest of the program, without comments."""
    blocks: list[list[Line]] = []
    program, closer = [""], ""
    whole = "\n".join(lines)
    passed = set(re.findall(r"\bgeometry\(\s*(\w+)\s*[,)]", whole))
    for line, text in enumerate(lines, start=1):
        text = text.partition("#")[0]
        if not closer and (start := _MOLECULE.match(text)):
            blocks.append([])
            closer, text = "}", text[start.end() :]
        start = None if closer else _TEXT.match(text)
        if start and (start[1] or start[2] in passed or program[-1].rstrip().endswith("geometry(")):
            blocks.append([])
            closer, text = start[3], text[start.end() :]
        if closer:
            inside, closed, text = text.partition(closer)
            blocks[-1] += [(line, inside.strip())] if inside.strip() else []
            closer, text = ("", _END + text) if closed else (closer, "")
        program.append(text)
    if closer:
        raise InputError(f"{name}: the molecule never ends with {closer}; it is truncated")
    rest = "\n".join(program)
    changed = passed & set(re.findall(r"(?m)^[ \t]*(\w+)[ \t]*\+?=", rest))
    if changed or not blocks or _COMPUTED.search(rest):
        raise InputError(
            f"{name} computes its geometry in Python, but the file is never executed; list the "
            "atoms in molecule { }, or give them as XYZ"
        )
    return blocks, rest.replace(_END, "")


def _frame(
    block: list[Line], assigned: dict[str, float | None], subset: _Subset | None, name: str
) -> Frame:
    unit, variables = "angstrom", dict[str, float]()
    # Each fragment's rows and its charge and multiplicity. One without rows gives the totals.
    rows: list[list[Row]] = [[]]
    states: list[tuple[int, int] | None] = [None]
    for line, text in block:
        fields = split_fields(text) or [""]
        with at_line(name, line):
            if text == "--":
                rows.append([])
                states.append(None)
            elif units := re.fullmatch(r"(?i)units?[\s=]+(\S+)", text):
                if (unit := _UNITS.get(units[1].lower(), "")) == "":
                    raise InputError(f"unknown unit {quoted(units[1])}; write angstrom or bohr")
            elif text.lower().startswith(("pubchem", "efp")):
                raise InputError(f"{quoted(text)} is not supported; list the atoms")
            elif _SKIPPED.fullmatch(text):
                continue
            elif "=" in text:
                define(variables, *(part.strip() for part in text.split("=", 1)))
            elif len(fields) == 2 and integer(fields[0]) is not None:
                if states[-1] is not None:
                    raise InputError("the charge and multiplicity are given twice; keep one")
                states[-1] = charge_and_multiplicity(fields)
            else:
                rows[-1].append((line, [re.sub(r"@[\d.]+", "", fields[0]), *fields[1:]]))
    used = {field.lstrip("+-").lower() for part in rows for _, row in part for field in row[1:]}
    for variable in sorted(used & assigned.keys()):
        value = assigned[variable]
        if value is None or variables.setdefault(variable, value) != value:
            raise InputError(
                f"{name} changes the variable {variable} outside the molecule, but the file is "
                "never executed; give it one value, inside the molecule"
            )
    variables.setdefault("tda", _TETRAHEDRAL)
    if any(state and not part for part, state in zip(rows[1:], states[1:], strict=True)):
        raise InputError(f"{name}: a fragment has a charge and multiplicity but no atoms; add them")
    total = None if rows[0] else states[0]
    fragments = [(part, state) for part, state in zip(rows, states, strict=True) if part]
    atoms = placed_atoms([row for part, _ in fragments for row in part], variables, name)
    if subset:
        atoms, total = _extracted(atoms, [part for part, _ in fragments], subset, name), None
        fragments = [fragments[k - 1] for k in sorted(set(subset.real))]
    if total:
        return Frame(Molecule(atoms, unit, total[0], multiplicity=total[1]))
    # Psi4 takes a fragment as neutral and of the lowest spin, and couples all to the highest.
    known = [state or (0, 1 + _protons(part) % 2) for part, state in fragments]
    open_shells = [multiplicity - 1 for _, multiplicity in known if multiplicity > 1]
    if len(open_shells) < 2 and not any(state for _, state in fragments):
        return Frame(Molecule(atoms, unit))
    charge, multiplicity = sum(charge for charge, _ in known), 1 + sum(open_shells)
    caution = (
        f"Psi4 couples the fragments' spins to the highest, so the multiplicity is {multiplicity}; "
        "pass --multiplicity for another."
    )
    implied = len(open_shells) > 1 and not all(state for _, state in fragments)
    stated = Molecule(atoms, unit, charge, multiplicity=multiplicity)
    return Frame(stated, cautions={"spin": caution} if implied else {})


def _extracted(
    atoms: tuple[Atom, ...], fragments: list[list[Row]], subset: _Subset, name: str
) -> tuple[Atom, ...]:
    if not subset.real or not all(0 < k <= len(fragments) for k in subset.real + subset.ghosts):
        raise InputError(f"{name}: extract_subsets must name fragments from 1 to {len(fragments)}")
    numbered = enumerate(fragments, start=1)
    owners = [k for k, part in numbered for _, fields in part if element(fields[0]) != DUMMY]
    return tuple(
        (symbol if owner in subset.real else GHOST + symbol.removeprefix(GHOST), position)
        for (symbol, position), owner in zip(atoms, owners, strict=True)
        if owner in subset.real + subset.ghosts
    )


def _protons(rows: list[Row]) -> int:
    atoms = without_dummies((element(fields[0]), (0.0, 0.0, 0.0)) for _, fields in rows)
    return Molecule(atoms).protons
