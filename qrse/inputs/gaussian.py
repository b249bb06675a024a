"""Gaussian input: the route, the title, the charge and multiplicity, the atoms, the variables."""

import re
from itertools import groupby

from qrse.chemistry.molecule import Molecule
from qrse.errors import InputError
from qrse.inputs.atoms import element
from qrse.inputs.frames import UNCONTRACTED, Frame, charge_and_multiplicity, ignored_terms
from qrse.inputs.text import Line, at_line, check_last_number, integer, number, quoted, split_fields
from qrse.inputs.zmatrix import SCANNED, VARIABLE, Row, define, placed_atoms

_IGNORED = r"scrf|field|charge|dkh\w*|douglaskrollhess|resc|pseudo|pbc"
_VARIABLES = re.compile(r"(?i)\s*(?:variables|constants)\s*:?\s*")
# Values may be followed by the flags of an optimisation or the steps of a scan.
_DEFINITION = re.compile(rf"\s*({VARIABLE})\s*[=,\s]\s*(\S+)((?:\s+[A-Za-z])?(?:\s+\d+\s+\S+)?)\s*")
_UNSUPPORTED = re.compile(
    r"\b(?:oniom|massage)\b|\bgeom\w*[=(\s]+(?:all)?(?:check|chk)|\bunits?\W.{0,9}\brad"
)
_PREAMBLE = re.compile(r"(?i)\s*(?:[%!]|\$rungauss|--link1--|$)")
_IN_BOHR = re.compile(r"\bunits?[=(\s]+(?:\w+,\s*)?(?:bohrs?|au)\b")


def is_gaussian(lines: list[str]) -> bool:
    return next((line for line in lines if not _PREAMBLE.match(line)), "").lstrip()[:1] == "#"


def read_gaussian(lines: list[str], name: str) -> list[Frame]:
    """The first job of the file."""
    start = next(index for index, line in enumerate(lines) if not _PREAMBLE.match(line))
    lines = [""] * start + lines[start:]
    links = [index for index, line in enumerate(lines) if line.strip().lower() == "--link1--"]
    (route_lines, *sections) = _sections(lines[: min(links, default=len(lines))]) or [[]]
    route = " ".join(text for _, text in route_lines).lower()
    if refused := _UNSUPPORTED.search(route):
        raise InputError(
            f"{name}: the route's {quoted(refused[0])} is not supported; give one molecule with "
            "its atoms in the file, and angles in degrees"
        )
    # The title may be left out.
    if len(sections) > 1 and (_starts_molecule(sections[1]) or not _starts_molecule(sections[0])):
        sections = sections[1:]
    if not sections:
        raise InputError(f"{name} starts like a Gaussian input, but no molecule follows its route")
    (first, *body), later = sections[0], sections[1:]
    with at_line(name, first[0]):
        fields = first[1].replace(",", " ").split()
        # The charges and multiplicities of fragments follow the whole molecule's.
        charge, multiplicity = charge_and_multiplicity(fields if len(fields) % 2 else fields[:2])
    end = next((k for k, (_, text) in enumerate(body) if _VARIABLES.fullmatch(text)), len(body))
    check_last_number(lines, body[:end], name)
    rows = [_row(line, name) for line in body[:end]]
    if later and "modred" not in route and _continues(rows, later[0][0][1]):
        raise InputError(
            f"{name}, line {later[0][0][0]}: an atom follows the blank line that ends the "
            "molecule; remove the blank line"
        )
    variables, scanned = _variables(rows, [body[end:], *later], name)
    notes = ignored_terms(route, _IGNORED)
    notes += ("Only the file's first job is read, and none after --Link1--.",) * bool(links)
    notes += ("Only the first of the file's geometries is read.",) * ("qst" in route)
    notes += (SCANNED,) * scanned
    if "".join(lines[-2:]).strip() and not links:
        notes += ("The file lacks Gaussian's closing blank line; check that it is not cut short.",)
    atoms = placed_atoms(rows, variables, name)
    unit = "bohr" if _IN_BOHR.search(route) else "angstrom"
    return [
        _with_basis(Molecule(atoms, unit, charge, notes=notes, multiplicity=multiplicity), route)
    ]


def _with_basis(stated: Molecule, route: str) -> Frame:
    # Of two levels a//b, the energy is a's. Commas part keywords, except inside 6-31G(d,p).
    words = re.findall(r"(?:[^\s/,()#]|\([^()]*\))+", re.sub(r"//\S*", "", route))
    frame = Frame(stated).with_basis(words, bool({"gen", "genecp", "extrabasis"} & set(words)))
    cartesian = True if "6d" in words else False if "5d" in words else None
    return frame.with_spherical_note(cartesian).basis_differs(UNCONTRACTED, "uncontract" in route)


def _continues(rows: list[Row], text: str) -> bool:
    """Whether the first line of the next section is one more atom."""
    try:
        label, *fields = _row((0, text), "")[1]
        element(label)
    except InputError:
        return False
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


def _row(line: Line, name: str) -> Row:
    """An atom's fields, without its isotope, fragment, force-field type and freezing flag."""
    with at_line(name, line[0]):
        if re.search(r"(?i)\bznuc\b|^\s*tv\b", line[1]):
            raise InputError("changed nuclear charges and periodic systems are not supported")
        fields = split_fields(re.sub(r"\([^()]*\)", "", line[1], count=1)) or [""]
        if len(fields) == 5 and fields[1] in ("0", "-1"):
            del fields[1]
        if len(fields) == 8 and fields.pop() != "0":
            raise InputError("a Z-matrix line with two angles is not supported; give a dihedral")
    label, _, kind = fields[0].partition("-")
    return line[0], [fields[0] if kind.lower().startswith("bq") else label, *fields[1:]]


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
