"""Psi4 input. It is a Python program, so only its molecules and its basis are read, as text."""

import re

from qrse.chemistry.molecule import Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import element, without_dummies
from qrse.inputs.frames import Frame, Frames, charge_and_multiplicity, ignored_terms
from qrse.inputs.text import Line, at_line, integer, number, quoted, split_fields
from qrse.inputs.zmatrix import Row, define, placed_atoms

_MOLECULE = re.compile(r"(?i)\s*molecule(?:\s+\w+)?\s*\{")
_CALL = re.compile(r"\s*(?:\w+\s*=\s*(?:psi4\.)?|psi4\.|(?=geometry\(r?['\"]))geometry\(")
# Text in triple quotes, with what stands before it: a call, a name that it gets, or nothing.
_TEXT = re.compile(rf"(?:({_CALL.pattern})|\s*(\w+)\s*=|)\s*r?(\"{{3}}|'{{3}})")
_COMPUTING = r"energy|opt(?:imize)?|gradient|hessian|freq(?:uency|uencies)?|prop(?:erties)?"
_END = "\0"  # marks in the program where a molecule ends
_COMPUTED = re.compile(rf"{_END}\s*[+%.]|\.set_(?:variable|(?:full_)?geometry)\b")
_UNITS = {"bohr": "bohr", "au": "bohr", "a.u.": "bohr", "ang": "angstrom", "angstrom": "angstrom"}
_SKIPPED = re.compile(r"(?i)no_?(?:reorient|com)|symmetry[\s=]+\w+")
_IGNORED = r"pcm|ddx|x2c|dkh|external_potentials|qmmm|perturb_h"
_CALLS = {"charge": "set_molecular_charge", "spin": "set_multiplicity", "unit": "set_units"}


def is_psi4(lines: list[str]) -> bool:
    return any(_MOLECULE.match(line) or _CALL.match(line) for line in lines)


def read_psi4(lines: list[str], name: str) -> Frames:
    """One frame for each molecule."""
    if any("Psi4: An Open-Source" in line for line in lines[:20]):
        raise InputError(f"{name} is Psi4's output; give its input, or the final geometry as XYZ")
    blocks, program = _blocks(lines, name)
    bases = re.findall(r"(?i)(?<![\w-])basis['\"]?[ \t=:]+['\"]?([\w+*(),-]*[\w+*)])", program)
    called = re.findall(rf"(?i)\b(?:{_COMPUTING})\(\s*['\"][^'\"/\n]+/([^'\"\n]+)", program)
    names = list(dict.fromkeys(word.lower() for word in called or bases))
    own = len(names) > 1 or bool(re.search(r"(?im)^[ \t]*basis\b[ \t\w]*\{", program))
    doubts = {
        option: f"{name} calls {call}, but the file is never executed; pass --{option}"
        for option, call in _CALLS.items()
        if call in program
    }
    notes = ignored_terms(program, _IGNORED)
    pure = re.search(r"(?i)\bpuream['\"]?[ \t=:]+['\"]?(\w+)", program)
    cartesian = None if pure is None else pure[1].lower() in ("false", "0", "no", "off")
    # Of several molecules, it is not followed which one an assignment is for.
    assigned = _assigned(program) if len(blocks) == 1 else dict.fromkeys(_assigned(program))

    def parse(block: list[Line]) -> Frame:
        frame = Frame(_molecule(block, assigned, notes, name), doubts)
        return frame.with_basis(names, own).with_spherical_note(cartesian)

    return Frames(parse, blocks)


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


def _molecule(
    block: list[Line], assigned: dict[str, float | None], notes: tuple[str, ...], name: str
) -> Molecule:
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
            elif stated := re.fullmatch(r"(?i)units?[\s=]+(\S+)", text):
                if (unit := _UNITS.get(stated[1].lower(), "")) == "":
                    raise InputError(f"unknown unit {quoted(stated[1])}; write angstrom or bohr")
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
    atoms = placed_atoms([row for part in rows for row in part], variables, name)
    known = [state for state in states if state is not None]
    if not known:
        return Molecule(atoms, unit, notes=notes)
    if states[0] is not None and not rows[0]:
        charge, multiplicity = states[0]
    else:  # Psi4 couples fragments to the highest spin
        charge = sum(charge for charge, _ in known)
        multiplicity = 1 + sum(multiplicity - 1 for _, multiplicity in known)
        for part, state in zip(rows, states, strict=True):
            multiplicity += 0 if state else _protons(part) % 2
    return Molecule(atoms, unit, charge, notes=notes, multiplicity=multiplicity)


def _protons(rows: list[Row]) -> int:
    atoms = without_dummies((element(fields[0]), (0.0, 0.0, 0.0)) for _, fields in rows)
    return Molecule(atoms).protons
