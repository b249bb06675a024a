"""One element's basis functions or core potential by name.

They come from PySCF's library, or are put together from its sets, or come from the Basis Set
Exchange's. That one takes a tenth of a second to import, so only names that PySCF lacks reach it.
"""

import os
import re
import warnings
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

from pyscf import gto
from pyscf.data.elements import ELEMENTS

from qrse.errors import InputError

Shells = list[Any]
"""As PySCF holds them: [l, [exponent, coefficients…], …] for each shell."""

_MISSING = (RuntimeError, KeyError, IndexError, ValueError, OSError, AssertionError, TypeError)
_POPLE = re.compile(r"(?:6311?|321|431)\+{0,2}g\([a-z0-9,]+\)")
_AUXILIARY = re.compile(r"fit|ri$|weigend|demon|ahlrichs$|^sap(?!poro)|^ecp")
_SYNONYMS = {  # as Gaussian and ORCA call them
    "def2svpp": "def2sv(p)",
    "madef2sv(p)": "madef2svpp",
    "qzvp": "def2qzvp",
    "dgdzvp": "dgaussdzvp",
    "dgdzvp2": "dgaussdzvp2",
    "dgtzvp": "dgausstzvp",
}
_MONTHS = ("jul", "jun", "may", "apr", "mar", "feb")
_CALENDAR = re.compile(rf"({'|'.join(_MONTHS)}|maug|heavyaug)(ccp(?:w?c)?v[dtq56]z(?:pp)?)")
_AHLRICHS = re.compile(r"(?:def)?(svp|sv\(p\)|tzvp)")
_P_BLOCK = {*ELEMENTS[5:11], *ELEMENTS[13:19]}
_SAME_SVP = {"H", "He", "Be", *_P_BLOCK, *ELEMENTS[31:37]}  # in both of Ahlrichs' generations


def plain_name(name: str) -> str:
    """As PySCF spells it, without its prefix for uncontracted and its suffix for truncated."""
    return re.sub(r"^unc|@.*|[-_ ]", "", name.lower())


def is_orbital_basis(name: str) -> bool:
    """Whether a library has a set of this name that is meant for orbitals, not for fitting."""
    plain = _SYNONYMS.get(plain_name(name), plain_name(name))
    if _AUXILIARY.search(plain):
        return False
    composed = _CALENDAR.fullmatch(plain) or _AHLRICHS.fullmatch(plain)
    return bool(composed) or _in_pyscf(plain) or plain in _exchange_names()


@lru_cache(maxsize=256)
def shells(name: str, symbol: str) -> Shells:
    """Kept, since PySCF parses a whole library file for each element. Do not change the lists."""
    plain = plain_name(name)
    with warnings.catch_warnings(action="ignore"), suppress(*_MISSING):
        if _in_pyscf(plain) or "gth" in plain:
            return _from_pyscf(name, symbol)
        if "@" not in name:  # PySCF truncates only its own sets
            found = _beyond_pyscf(_SYNONYMS.get(plain, plain), symbol)
            return gto.uncontract(found) if name.lower().startswith("unc") else found
    raise InputError(
        f"unknown basis {name!r} for {symbol}; give one that PySCF or the Basis Set Exchange has "
        "for that element, such as sto-3g, 6-31g or def2-svp"
    )


@lru_cache(maxsize=256)
def potential(name: str, symbol: str) -> Any:
    """A GTH pseudopotential or an effective core potential, or nothing."""
    plain = plain_name(name)
    if os.path.isfile(name) or _POPLE.fullmatch(plain):
        return None
    with warnings.catch_warnings(action="ignore"), suppress(*_MISSING):
        if plain.startswith("gth"):
            return gto.basis.load_pseudo(name, symbol)
        listed = name if plain in gto.basis.ALIAS else _exchange_names()[plain]
        return None if os.path.isfile(listed) else gto.basis.load_ecp(listed, symbol)
    return None


def stand_in(name: str, symbol: str) -> str | None:
    """The def2 set that serves where no library has Ahlrichs' earlier one for an element."""
    match = _AHLRICHS.fullmatch(plain_name(name))
    if match is None:
        return None
    known = {"H", "He", *_P_BLOCK} if match[1] == "tzvp" else {"Li", *_SAME_SVP}
    return None if symbol in known else f"def2-{match[1]}"


def _in_pyscf(plain: str) -> bool:
    return plain in gto.basis.ALIAS or bool(_POPLE.fullmatch(plain))


def _from_pyscf(name: str, symbol: str) -> Shells:
    if os.path.isfile(name):  # PySCF would read that file, and evaluate parts of it
        raise OSError(name)
    return gto.format_basis({symbol: name})[symbol]


def _beyond_pyscf(plain: str, symbol: str) -> Shells:
    if _in_pyscf(plain):
        return _from_pyscf(plain, symbol)
    if match := _CALENDAR.fullmatch(plain):
        return _calendar(match[1], match[2], symbol)
    if match := _AHLRICHS.fullmatch(plain):
        return _ahlrichs(match[1], symbol)
    import basis_set_exchange

    data = basis_set_exchange.get_basis(_exchange_names()[plain], elements=[symbol])
    (element,) = data["elements"].values()
    found = []
    for shell in element["electron_shells"]:
        momenta, columns = shell["angular_momentum"], shell["coefficients"]
        # An sp shell has one column for each momentum, and any other has all for its only one.
        for k, momentum in enumerate(momenta):
            own = columns if len(momenta) == 1 else columns[k : k + 1]
            rows = zip(shell["exponents"], *own, strict=True)
            found.append([momentum, *([float(value) for value in row] for row in rows)])
    return sorted(found, key=lambda shell: shell[0])


@cache
def _exchange_names() -> dict[str, str]:
    """The Basis Set Exchange's orbital sets and potentials by their plain names."""
    import basis_set_exchange

    entries = basis_set_exchange.get_metadata().values()
    names = (entry["display_name"] for entry in entries if entry["role"] == "orbital")
    return {plain_name(name): name for name in names}


def _calendar(month: str, base: str, symbol: str) -> Shells:
    """Truhlar's sets between aug-cc-pVXZ and cc-pVXZ, as Gaussian has them.

    July drops the diffuse shells of H and He. Each earlier month drops the other elements'
    highest remaining one, down to s and p, which are all that maug keeps.
    """
    compact = shells(base, symbol)
    if symbol in ("H", "He"):
        return compact
    exponents: dict[int, float] = {}
    for momentum, *rows in shells(f"aug{base}", symbol):
        exponents[momentum] = min(exponents.get(momentum, 1e9), *(row[0] for row in rows))
    dropped = _MONTHS.index(month) if month in _MONTHS else len(_MONTHS) * (month == "maug")
    highest = max(1, max(exponents) - dropped)
    diffuse = [[momentum, [exponents[momentum], 1.0]] for momentum in range(highest + 1)]
    return sorted(compact + diffuse, key=lambda shell: shell[0])


def _ahlrichs(kind: str, symbol: str) -> Shells:
    """SVP, SV(P) and TZVP, the sets of 1992 and 1994 that came before def2.

    TZVP is TZV with the one d shell of SVP.
    """
    if kind == "tzvp" and symbol in _P_BLOCK:
        return shells("tzv", symbol) + [each for each in shells("def2svp", symbol) if each[0] == 2]
    return shells("ahlrichspvdz" if symbol == "Li" and kind != "tzvp" else f"def2{kind}", symbol)
