"""Gaussian input: the route, the title, the charge and multiplicity, the atoms, the variables."""

import re
from itertools import groupby

from qrse.chemistry.libraries import plain_name
from qrse.chemistry.molecule import GHOST, Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import DUMMY, SYMBOLS, element
from qrse.inputs.frames import (
    CONVERT,
    UNCONTRACTED,
    Frame,
    Frames,
    charge_and_multiplicity,
    unused_note,
)
from qrse.inputs.harmless import GAUSSIAN
from qrse.inputs.text import Line, at_line, check_last_number, integer, number, quoted, split_fields
from qrse.inputs.zmatrix import HEADING, SCANNED, VARIABLE, Row, define, placed_atoms

# Values may be followed by the flags of an optimisation or the steps of a scan.
_DEFINITION = re.compile(rf"\s*({VARIABLE})\s*[=,\s]\s*(\S+)((?:\s+[A-Za-z])?(?:\s+\d+\s+\S+)?)\s*")
_UNSUPPORTED = re.compile(r"\b(?:oniom|massage)\b|\bgeom\w*[=(\s]+(?:all)?(?:check|chk)")
_PREAMBLE = re.compile(r"(?i)\s*(?:[%!]|\$rungauss|--link1--|$)")
# Commas and spaces part keywords, except inside brackets, as in 6-31G(d,p) and Units(Deg AU).
_WORD = re.compile(r"(?:[^\s/,()]|\((?:[^()]|\([^()]*\))*\))+")
_RELATIVISTIC = re.compile(r"\b(?:dkh\w*|douglaskrollhess|resc|x2c|zora)\b")
_LABEL = re.compile(r"\s*([^\s,(]*)(?:\s*\(([^()]*)\))?(.*)", re.DOTALL)
_ATOM_SETTINGS = re.compile(r"frag\w*|iso|spin|[qn]m\w+|gfac|zeff|pdbname|res\w+")
_CENTRES = re.compile(r"[-A-Za-z\d\s,]+\b0\s*")
_LAYERS = ("H", "M", "L")


def is_gaussian(lines: list[str]) -> bool:
    """The route starts with #, as a comment does in many other formats."""
    return next((line for line in lines if not _PREAMBLE.match(line)), "").lstrip()[:1] == "#"


def read_gaussian(lines: list[str], name: str) -> Frames:
    """The first job of the file."""
    start = next(index for index, line in enumerate(lines) if not _PREAMBLE.match(line))
    lines = [""] * start + lines[start:]
    links = [index for index, line in enumerate(lines) if line.strip().lower() == "--link1--"]
    (route_lines, *sections) = _sections(lines[: min(links, default=len(lines))]) or [[]]
    route = " ".join(text for _, text in route_lines).lower()
    if refused := _UNSUPPORTED.search(route):
        raise InputError(
            f"{name}: the route's {quoted(refused[0])} is not supported; give one molecule with "
            "its atoms in the file"
        )
    # The title may be left out.
    if len(sections) > 1 and (_starts_molecule(sections[1]) or not _starts_molecule(sections[0])):
        sections = sections[1:]
    if not any(re.fullmatch(r"[-+\d\s,.]+", section[0][1]) for section in sections):
        raise InputError(
            f"{name} starts like a Gaussian input, but no charge and multiplicity follow its "
            f"route; if it has another format, {CONVERT}"
        )
    (first, *body), later = sections[0], sections[1:]
    with at_line(name, first[0]):
        fields = first[1].replace(",", " ").split()
        # The charges and multiplicities of fragments follow the whole molecule's.
        charge, multiplicity = charge_and_multiplicity(fields if len(fields) % 2 else fields[:2])
    end = next((k for k, (_, text) in enumerate(body) if HEADING.fullmatch(text)), len(body))
    check_last_number(body[:end], (len(lines), lines[-1]), name)
    rows, settings = _rows(body[:end], "counterpoise" in route, name)
    if later and "modred" not in route and _continues(rows, later[0][0][1]):
        raise InputError(
            f"{name}, line {later[0][0][0]}: an atom follows the blank line that ends the "
            "molecule; remove the blank line"
        )
    variables, scanned = _variables(rows, [body[end:], *later], name)
    words = _words(route)
    atoms = placed_atoms(rows, variables, name)
    stated = Molecule(atoms, _unit(words, name), charge, multiplicity=multiplicity)
    frame, used = _with_basis(stated, words, rows, later)
    unknown = [
        key for word in words if not GAUSSIAN.fullmatch(key := _key(word)) and word not in used
    ]
    notes = unused_note([*unknown, *_RELATIVISTIC.findall(route), *settings])
    notes += ("Only the file's first job is read, and none after --Link1--.",) * bool(links)
    notes += ("Only the first of the file's geometries is read.",) * ("qst" in route)
    notes += (SCANNED,) * scanned
    if "".join(lines[-2:]).strip() and not links:
        notes += ("The file lacks Gaussian's closing blank line; check that it is not cut short.",)
    return Frames.only(frame.with_notes(*notes))


def _words(route: str) -> list[str]:
    """The keywords, each with its options. Of two levels a//b, the energy is a's."""
    route = re.sub(r"#(?:[npt]\b)?|//\S*", " ", " ".join(route.split()))
    route = re.sub(r"\b(units?) (?=au\b|bohr)", r"\1=", route)
    return _WORD.findall(re.sub(r" ?= ?", "=", route).replace(" (", "("))


def _key(word: str) -> str:
    return re.split("[=(]", word)[0] or word


def _unit(words: list[str], name: str) -> str:
    units = set()
    for word in (word for word in words if _key(word) in ("unit", "units")):
        for option in re.findall(r"\w+", word)[1:]:
            if not option.startswith(("au", "bohr", "ang", "deg")):
                raise InputError(
                    f"{name}: the route's {quoted(word)} is not supported; give lengths in "
                    "ångström or bohr, and angles in degrees"
                )
            units.add(option[:2])
    return "bohr" if units & {"au", "bo"} else "angstrom"


def _with_basis(
    stated: Molecule, words: list[str], rows: list[Row], later: list[list[Line]]
) -> tuple[Frame, set[str]]:
    """The frame with its basis, and the route's words that this accounts for."""
    frame, keys = Frame(stated), set(map(_key, words))
    if "extrabasis" in keys:
        frame = frame.with_own_basis(None)
    elif keys & {"gen", "genecp"}:
        frame = frame.with_own_basis(_general_basis(rows, later))
    else:
        frame = frame.with_basis([word for word in words if not GAUSSIAN.fullmatch(_key(word))])
    cartesian = True if "6d" in words else False if "5d" in words else None
    uncontracted = any("uncontract" in word for word in words)
    frame = frame.with_spherical_note(cartesian).basis_differs(UNCONTRACTED, uncontracted)
    used = {frame.stated.basis or ""}
    if keys & {"gen", "genecp"} and frame.stated.basis:
        used |= {"pseudo=read", "pseudo(read)", "pseudo=cards"}
    return frame, used


def _general_basis(rows: list[Row], sections: list[list[Line]]) -> dict[str, str] | None:
    """Gen's name for each element. None if it lists functions, or its names do not go by element.

    An entry is a line of elements or atom numbers that ends in 0, a name, and ****. Core
    potentials follow in the same form, and must be those that belong to the bases.
    """
    start = next((k for k, each in enumerate(sections) if each[-1][1].strip() == "****"), None)
    if start is None:
        return None
    symbols = [element(fields[0]).removeprefix(GHOST) for _, fields in rows]
    symbols = [symbol for symbol in symbols if symbol != DUMMY]
    bases, *others = sections[start:]
    potentials = others[0] if others and _CENTRES.fullmatch(others[0][0][1]) else []
    texts = [text.strip() for _, text in bases + potentials if text.strip() != "****"]
    names: dict[int, str] = {}
    for centres, basis in zip(texts[::2], texts[1::2], strict=False):
        listed = [word.lstrip("-").upper() for word in split_fields(centres)]
        if len(texts) % 2 or not all(word.isdigit() or word in SYMBOLS for word in listed):
            return None
        for k, symbol in enumerate(symbols):
            meant = symbol.upper() in listed or str(k + 1) in listed
            if meant and plain_name(names.setdefault(k, basis)) != plain_name(basis):
                return None
    pairs = {(symbol, names.get(k, "").lower()) for k, symbol in enumerate(symbols)}
    return dict(pairs) if len(pairs) == len(set(symbols)) else None


def _continues(rows: list[Row], text: str) -> bool:
    """Whether the first line of the next section is one more atom."""
    try:
        label, _, rest = _LABEL.findall(text)[0]
        element(label := label.partition("-")[0])
    except InputError:
        return False
    fields = _fields(rest)
    cartesian = _cartesian(fields, False)
    fields = cartesian if all("." in field for field in cartesian) else fields[:6]
    if integer(label) is not None:  # connectivity and point charges start with numbers too
        return len(fields) == 3 and all("." in field for field in fields)
    if len(fields) == 3:
        return all(number(field) is not None for field in fields) and "." in text
    earlier = {row[0].lower() for _, row in rows} | {str(k + 1) for k in range(len(rows))}
    return len(fields) in (2, 4, 6) and fields[0].lower() in earlier and integer(fields[1]) is None


def _sections(lines: list[str]) -> list[list[Line]]:
    """The runs of lines between blank ones, without comments and Link 0 commands."""
    kept = [
        (line, text.partition("!")[0])
        for line, text in enumerate(lines, start=1)
        if not text.lstrip().startswith(("!", "%"))
    ]
    runs = groupby(kept, key=lambda line: bool(line[1].strip()))
    return [list(run) for filled, run in runs if filled]


def _starts_molecule(section: list[Line]) -> bool:
    fields = section[0][1].replace(",", " ").split()
    return len(fields) > 1 and all(integer(field) is not None for field in fields)


def _rows(body: list[Line], counterpoise: bool, name: str) -> tuple[list[Row], list[str]]:
    """Each atom's label and position, and the settings in brackets that may not be harmless."""
    rows, unknown, internal = list[Row](), [], False
    for index, (line, text) in enumerate(body):
        with at_line(name, line):
            if re.search(r"(?i)\bznuc\b|^\s*tv\b", text):
                raise InputError("changed nuclear charges and periodic systems are not supported")
        label, settings, rest = _LABEL.findall(text)[0]
        keys = re.findall(r"(\w+)\s*=", settings.lower())
        unknown += [key for key in keys if not _ATOM_SETTINGS.fullmatch(key)]
        fields = _fields(rest)
        internal = internal if index else len(fields) < 3
        fields = _internal(fields, index) if internal else _cartesian(fields, counterpoise)
        symbol, _, kind = label.partition("-")  # the force field's type and charge follow
        rows.append((line, [label if kind.lower().startswith("bq") else symbol or DUMMY, *fields]))
    return rows, unknown


def _fields(text: str) -> list[str]:
    """What follows an atom's label. Commas in a variable's brackets, as in R(1,2), part nothing."""
    masked = re.sub(r"\([^()]*\)", lambda inside: inside[0].replace(",", "\0"), text)
    line = DUMMY + (masked if masked[:1] == "," else f" {masked}")
    return [field.replace("\0", ",") for field in split_fields(line)[1:]]


def _cartesian(fields: list[str], counterpoise: bool) -> list[str]:
    """x, y and z, without the freezing code before them or the fragment or layer after them."""
    if len(fields) > 3 and re.fullmatch(r"0|-\d+", fields[0]) and fields[3].upper() not in _LAYERS:
        fragment_last = counterpoise and len(fields) == 4 and fields[3].isdigit()
        fields = fields if fragment_last else fields[1:]
    return fields[:3] if _is_tail(fields[3:]) else fields


def _internal(fields: list[str], index: int) -> list[str]:
    """A Z-matrix line's partners and values, and its code for a dihedral or a second angle."""
    fields = fields[1:] if index and fields[:1] in (["0"], ["-1"]) else fields
    count = 2 * min(index, 3)
    codes = ("0", "1", "+1", "-1") if index > 2 else ("0",)
    if len(fields) > count and fields[count] in codes and _is_tail(fields[count + 1 :]):
        return fields[: count + (index > 2)]
    # Gaussian's other codes, such as 2 for an angle to a plane, are left to be refused.
    other_code = index > 2 and "".join(fields[count:]).isdigit()
    return fields[:count] if _is_tail(fields[count:]) and not other_code else fields


def _is_tail(fields: list[str]) -> bool:
    """Nothing, a fragment's number, or a layer's letter, which counts only in ONIOM jobs."""
    return not fields or fields[0].upper() in _LAYERS or (len(fields) == 1 and fields[0].isdigit())


def _variables(
    rows: list[Row], sections: list[list[Line]], name: str
) -> tuple[dict[str, float], bool]:
    """The values of the names that the rows use, and whether any of them is scanned."""
    used = {field.lstrip("+-").lower() for _, fields in rows for field in fields[1:]}
    variables, scanned = dict[str, float](), False
    for line, text in (line for section in sections[:3] for line in section):
        match = _DEFINITION.fullmatch(text)
        if match and match[1].lower() in used:
            with at_line(name, line):
                define(variables, match[1], match[2])
            scanned |= any(map(str.isdigit, match[3]))
    return variables, scanned
