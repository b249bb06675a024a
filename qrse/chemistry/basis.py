"""Basis sets by name, and the core potentials without which a valence basis is wrong."""

import os
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto
from pyscf.data.elements import ELEMENTS

from qrse.chemistry.libraries import is_orbital_basis, plain_name, potential, shells, stand_in
from qrse.errors import InputError

DEFAULT_BASIS = "sto-3g"

_ALL = "default"
_NONE = "none"
_NAME = re.compile(r"[\w+*(),@ -]{1,80}", re.ASCII)
_RELATIVISTIC = re.compile(r"dk|x2c|zora")
_HOMONYMS = ("dzp", "tzp", "qzp")  # Jorge's in PySCF, but Dunning's or Slater's elsewhere
_KARLSRUHE = r"(?:ma)?def2.*|(?:def)?(?:svp|sv\(p\)|[tq]zvp)"
# Each family of valence bases, by PySCF's spelling of their names: the potential that it was made
# for, and the lightest element that needs one. Other bases carry their potentials themselves.
_FAMILIES = (
    (r"(ccecp(?:he|reg|28|36)?).*", r"\1", 1),
    (r"bfd.*", "bfd", 1),
    (r".*gth.*?(q\d+)?", r"gth-pade\1", 1),
    (r".*ppnr", "ccpvdzppnr", 1),
    (r"(?:[a-z]{3,8})?ccp.*pp", "ccpvdzpp", 1),
    (_KARLSRUHE, "def2svp", 37),
    (_KARLSRUHE, "def2-ecp", 37),  # the lanthanides, which PySCF lacks
    (r"qavgvszps", "ecpqvszp", 3),
)


class Functions(NamedTuple):
    """PySCF's `basis`, `ecp` and `pseudo` by element, the name of each potential, and notes."""

    basis: dict[str, Any]
    ecp: dict[str, Any]
    pseudo: dict[str, Any]
    potentials: dict[str, str]
    notes: list[str]


def functions(
    basis: Any, ecp: Any, elements: Collection[str], nuclei: Collection[str]
) -> Functions:
    """The basis of all `elements`, and the core potentials of those that are also `nuclei`.

    `basis` and `ecp` are each a name, or names by element. An element for which `ecp` has nothing
    gets the potential that its basis was made for, and the name "none" gives it none.
    """
    names, asked = by_element("basis", basis), by_element("ecp", {} if ecp is None else ecp)
    found = Functions({}, {}, {}, {}, [])
    unused = asked.get(_ALL, _NONE).lower() != _NONE
    for symbol in sorted(elements):
        if (name := names.get(symbol, names.get(_ALL))) is None:
            raise InputError(f"the basis names none for {symbol}; add one, as in {symbol}:sto-3g")
        found.basis[symbol] = shells(name, symbol)
        chosen = asked.get(symbol, asked.get(_ALL))
        if symbol not in nuclei or (chosen or "").lower() == _NONE:
            continue
        if chosen is not None and _add_potential(found, chosen, symbol):
            unused &= symbol in asked
        elif symbol in asked:
            raise InputError(f"there is no core potential {chosen!r} for {symbol}; name another")
        else:
            _add_own_potential(found, name, symbol)
    if unused:
        raise InputError(
            f"there is no core potential {asked[_ALL]!r} for any of {', '.join(sorted(nuclei))}; "
            "name one such as ccecp, def2-svp or gth-pbe, or drop --ecp"
        )
    gth = ecp is None and bool(found.pseudo)
    found.notes.extend(_notes({s: names.get(s) or names[_ALL] for s in found.basis}, gth))
    return found


def by_element(option: str, names: Any) -> dict[str, str]:
    """From a name, a mapping, or text such as "Li:sto-3g,H:6-31g" or "sto-3g,O:6-31g(d,p)"."""
    if isinstance(names, str) and len(names) < 10_000:
        parts = [part.rpartition(":") for part in re.split(r"[,;](?![^()]*\))", names)]
        pairs = [(symbol.strip() or _ALL, name.strip()) for symbol, _, name in parts]
    else:
        pairs = list(names.items()) if isinstance(names, Mapping) else [(_ALL, names)]
    table: dict[str, str] = {}
    for symbol, name in pairs:
        # PySCF takes other strings as a file or as basis data, parts of which it evaluates.
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(f"unknown {option} {name!r}; give a name such as sto-3g or ccecp")
        if os.path.isfile(name.split("@")[0]) or os.path.isfile(re.sub("(?i)^unc|@.*", "", name)):
            raise InputError(
                f"PySCF would read {option} {name!r} from a file of that name; rename it"
            )
        key = _ALL if str(symbol).lower() == _ALL else str(symbol).capitalize()
        if key not in (_ALL, *ELEMENTS[1:]):
            raise InputError(f"the {option} names an unknown element {symbol!r}; use its symbol")
        if table.setdefault(key, name) != name:
            raise InputError(
                f"the {option} has two names for {'all elements' if key == _ALL else key}; "
                "write it as Li:sto-3g,H:6-31g"
            )
    return table


def as_text(names: Any) -> str:
    """Names by element in the form that `by_element` reads."""
    if isinstance(names, str):
        return names
    return ",".join(name if key == _ALL else f"{key}:{name}" for key, name in names.items())


def has_basis(word: str, elements: Iterable[str]) -> bool:
    """Whether a keyword of another program names an orbital basis that exists for them all."""
    if not _NAME.fullmatch(word) or plain_name(word) in _HOMONYMS or not is_orbital_basis(word):
        return False
    try:
        return all(shells(by_element("basis", word)[_ALL], symbol) for symbol in elements)
    except InputError:
        return False


def _add_potential(found: Functions, name: str, symbol: str) -> bool:
    """Whether there is a potential of that name for this element."""
    if terms := potential(name, symbol):
        (found.pseudo if plain_name(name).startswith("gth") else found.ecp)[symbol] = terms
        found.potentials[symbol] = name
    return symbol in found.potentials


def _add_own_potential(found: Functions, name: str, symbol: str) -> None:
    plain, protons = plain_name(name), ELEMENTS.index(symbol)
    own = re.sub(r"(?i)^unc-?|@.*", "", name)
    matches = ((re.fullmatch(pattern, plain), ecp, z) for pattern, ecp, z in _FAMILIES)
    family = [(match.expand(ecp), lightest) for match, ecp, lightest in matches if match]
    if family and protons < family[0][1]:
        return
    if any(_add_potential(found, each, symbol) for each in (own, *(ecp for ecp, _ in family))):
        return
    if family or not describes_core(shells(own, symbol), protons):
        raise InputError(
            f"basis {name!r} holds only the valence of {symbol}, and there is no core "
            "potential under its name; name one with --ecp, or choose an all-electron basis"
        )


def _notes(names: Mapping[str, str], own_gth: bool) -> list[str]:
    """`names` holds each element's basis."""
    notes = [
        f"No library has {name} for {symbol}, which gets its successor {successor}."
        for symbol, name in names.items()
        if (successor := stand_in(name, symbol))
    ]
    if own_gth:
        notes.append(
            "A GTH basis fits several potentials; this is gth-pade, and --ecp picks another."
        )
    if any(_RELATIVISTIC.search(plain_name(name)) for name in names.values()):
        notes.append(
            "The basis is contracted for a relativistic Hamiltonian, but this one is not "
            "relativistic; use Problem.from_pyscf on a mean field with .x2c()."
        )
    return notes


def describes_core(basis: Any, protons: int) -> bool:
    """Whether the s functions come near a bare nucleus's 1s energy, −Z²/2.

    Minimal all-electron bases reach 97% of it. Those that are contracted for a relativistic
    Hamiltonian lose about 3 (Z/137)⁴ more, and valence bases stay far below.
    """
    functions = [shell for shell in basis if shell[0] == 0]
    if protons <= 2 or not functions:
        return protons <= 2
    symbol = ELEMENTS[protons]
    atom = gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: functions}, spin=None, verbose=0)
    weights, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    kept = vectors[:, weights > 1e-9] / np.sqrt(weights[weights > 1e-9])
    energy = np.linalg.eigvalsh(kept.T @ (atom.intor("int1e_kin") + atom.intor("int1e_nuc")) @ kept)
    return bool(energy[0] < -max(0.25, 0.9 - 3 * (protons / 137) ** 4) * protons**2 / 2)


def bare_valence_notes(mole: gto.Mole) -> tuple[str, ...]:
    """A note on the atoms that have a valence basis but all their electrons."""
    atoms = {mole.atom_symbol(k): k for k in range(mole.natm) if not mole.atom_nelec_core(k)}
    bases, potentials = vars(mole)["_basis"], vars(mole)["_ecp"]
    bare = [
        label
        for label, k in atoms.items()
        if (own := bases.get(label, bases.get(mole.atom_pure_symbol(k))))
        and label not in potentials
        and not describes_core(own, int(mole.atom_charge(k)))
    ]
    note = (
        f"The basis holds only the valence of {', '.join(bare)}, but no core potential replaces "
        "the core, so the energy is meaningless; add the potential that the basis was made for."
    )
    return (note,) * bool(bare)
