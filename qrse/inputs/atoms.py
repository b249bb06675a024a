"""One atom's line: its element, which may be a ghost or a dummy, and its coordinates."""

import re
from collections.abc import Iterable, Mapping

from pyscf.data.elements import ELEMENTS

from qrse.chemistry.molecule import GHOST, Atom
from qrse.errors import InputError
from qrse.inputs.text import integer, number, quoted

MAX_ATOMS = 1000

DUMMY = "X"
"""A point that helps to place the atoms, and is then dropped."""

SYMBOLS = {symbol.upper(): symbol for symbol in ELEMENTS[1:]} | {"D": "H", "T": "H"}
"""Each element by its symbol in capitals, with deuterium and tritium."""

LABEL = re.compile(
    r"(?ai)([a-z]{1,2})(?:\d+(?:[a-egi-mq-rt-z]\d*)?)?(?:_\w+|\(\d\w*\)|#\d+)?['\"*]{0,2}"
)
"""C12, H2a, O(1), C_ring or C1'. A letter that would make it a formula, as in H2O, is left out."""

ION_NAMES = {"LIT": "Li", "SOD": "Na", "POT": "K", "RUB": "Rb", "CES": "Cs", "CAL": "Ca"}
"""What CHARMM and the PDB call the ions that they do not call by their symbols."""
ION_NAMES |= {"BAR": "Ba", "CAD": "Cd", "CLA": "Cl", "IOD": "I"}

# As PySCF, Psi4, Gaussian and ORCA write them.
_GHOSTS = re.compile(r"(?i)(?:ghost[-_:]?|x[-:]|@)(\w+)|gh\((\w+)\)|(\w+)(?:-bq\d*|:)")


def check_atom_count(count: int, where: str) -> None:
    if not 0 < count <= MAX_ATOMS:
        raise InputError(f"{where} has {count} atoms; give from 1 to {MAX_ATOMS}")


def element(token: str) -> str:
    """The symbol for a symbol in any case, an atomic number, or a label such as C12 or O(1)."""
    protons = integer(token)
    if protons is not None and 0 < protons < len(ELEMENTS):
        return ELEMENTS[protons]
    ghost = _GHOSTS.fullmatch(token)
    label = LABEL.fullmatch("".join(ghost.groups("")) if ghost else token)
    letters = label[1].upper() if label else ""
    if (letters in ("X", "BQ") or token.startswith("XX")) and not ghost:
        return DUMMY
    if letters not in SYMBOLS:
        raise InputError(f"unknown element {quoted(token)}; use a symbol or an atomic number")
    return (GHOST if ghost else "") + SYMBOLS[letters]


def value_of(token: str, variables: Mapping[str, float]) -> float | None:
    """A number, or a variable in any letter case with an optional sign; else None."""
    if (value := number(token)) is not None:
        return value
    value = variables.get((token[1:] if token[:1] in "+-" else token).lower())
    return -value if value is not None and token[0] == "-" else value


def atom(fields: list[str], variables: Mapping[str, float] | None = None) -> Atom:
    """An element and three coordinates."""
    values = [value_of(field, variables or {}) for field in fields[1:]]
    x, y, z = values if len(values) == 3 else (None, None, None)
    if x is None or y is None or z is None:
        raise InputError(
            f"{quoted(' '.join(fields))} is not an atom; "
            "write an element and three numbers with decimal points"
        )
    return element(fields[0]), (x, y, z)


def is_atom(fields: list[str]) -> bool:
    try:
        atom(fields)
    except InputError:
        return False
    return True


def no_hydrogens_note(atoms: Iterable[Atom], kind: str) -> tuple[str, ...]:
    """Files of this `kind` often leave an organic molecule's hydrogens out."""
    symbols = {symbol for symbol, _ in atoms}
    bare = "H" not in symbols and bool(symbols & {"C", "N", "O"})
    return (f"The {kind} file lists no hydrogen atoms, and none are added.",) * bare


def without_dummies(atoms: Iterable[Atom]) -> tuple[Atom, ...]:
    return tuple(each for each in atoms if each[0] != DUMMY)
