"""FCIDUMP files of restricted, real integrals. Anything else is refused by name and line."""

import re
from dataclasses import dataclass

import numpy as np

from qrse.chemistry.integrals import Integrals, check_size, packed_positions
from qrse.chemistry.reference import split_electrons
from qrse.errors import InputError
from qrse.inputs.text import integer, number, quoted

MAX_FILE_ORBITALS = 64
_AGREEMENT = 1e-7
_HEADER_LINES = 1000
_START = re.compile(r"(?i)\s*(?:[&$]\s*FCI\b|(?=NORB\s*=))")
_END = re.compile(r"(?i)[&$]\s*END\b|/|[&$]\s*$")
_COMMENT = re.compile("[!#]")
_UNRESTRICTED = "unrestricted integrals are not supported; write the file from RHF or ROHF orbitals"
_COMPLEX = "complex integrals are not supported; write the file from real orbitals"

_Header = dict[str, tuple[int, list[str]]]


@dataclass(frozen=True)
class Dump:
    integrals: Integrals
    electrons: tuple[int, int]


def is_fcidump(lines: list[str]) -> bool:
    return any(_START.match(line) for line in lines[:20])


def parse_fcidump(lines: list[str], name: str, spin: int | None, all_active: bool) -> Dump:
    """Read the file; `spin` (Nα − Nβ) overrides its MS2. Sizes are refused by the header."""
    header, body = _header(lines, name)
    for key, cause in (("UHF", _UNRESTRICTED), ("IUHF", _UNRESTRICTED), ("TREL", _COMPLEX)):
        line, values = header.get(key, (0, []))
        if values and values[0].upper().strip(".") not in ("F", "FALSE", "0"):
            raise InputError(f"{name}, line {line}: {key}={values[0]}: {cause}")
    size, electrons = (_whole(header, key, name) for key in ("NORB", "NELEC"))
    if not 0 < size <= MAX_FILE_ORBITALS:
        raise InputError(
            f"{name}, line {header['NORB'][0]}: NORB={size} is outside the limit of 1 to "
            f"{MAX_FILE_ORBITALS} orbitals; write a smaller active space"
        )
    if all_active:
        check_size(size)
    line, labels = header.get("ORBSYM", (0, []))
    listed = sum(integer(v.split("*")[0]) or 1 if "*" in v else 1 for v in labels)
    # Fortran namelists print a fixed-length array whole, padded with zeros.
    if labels and listed != size and not (listed > size and labels[-1].split("*")[-1] == "0"):
        raise InputError(
            f"{name}, line {line}: ORBSYM lists {listed} orbitals but NORB={size}; "
            "correct the header"
        )
    integrals = _integrals(lines, body, size, name)
    if spin is None and "MS2" in header:
        spin = _whole(header, "MS2", name)
    try:
        return Dump(integrals, split_electrons(electrons, spin, size))
    except InputError as error:
        raise InputError(
            f"{name}, line {header['NELEC'][0]}: NELEC, MS2 and NORB are inconsistent: {error}"
        ) from None


def _header(lines: list[str], name: str) -> tuple[_Header, int]:
    """The namelist's values with their line numbers, and the index of the line after it."""
    start = next(index for index, line in enumerate(lines) if _START.match(line))
    text = ""
    for index in range(start, min(len(lines), start + _HEADER_LINES)):
        line = _COMMENT.split(re.sub(r"'[^']*'|\"[^\"]*\"", "''", lines[index]))[0]
        line, *rest = _END.split(_START.sub("", line, count=1) if index == start else line, 1)
        text += line + "\n"
        if rest:
            if rest[0].strip(" \t,/"):
                raise InputError(f"{name}, line {index + 1}: text follows the header's end")
            break
    else:
        raise InputError(
            f"{name}, line {start + 1}: the header never ends with / or &END; "
            "the file is truncated or damaged"
        )
    header: _Header = {}
    keys = list(re.finditer(r"([A-Za-z]\w*)\s*(\([^)]*\))?\s*=", text))
    for key, end in zip(keys, [*(key.start() for key in keys), len(text)][1:], strict=True):
        word = key[1].upper() + (key[2] or "")
        entry = (
            start + 1 + text.count("\n", 0, key.start()),
            text[key.end() : end].replace(",", " ").split(),
        )
        if header.setdefault(word, entry)[1] != entry[1]:
            raise InputError(f"{name}, line {entry[0]}: {word} is given twice; keep one")
    return header, index + 1


def _whole(header: _Header, key: str, name: str) -> int:
    if key not in header:
        raise InputError(f"{name}: the header has no {key}; add it")
    line, values = header[key]
    value = integer(values[0]) if len(values) == 1 else None
    if value is None:
        raise InputError(
            f"{name}, line {line}: {key} must be one whole number, not {quoted(' '.join(values))}"
        )
    return value


def _integrals(lines: list[str], start: int, size: int, name: str) -> Integrals:
    one, two = packed_positions(size)
    values = np.zeros(two.max() + 1)
    sources = np.zeros(len(values), dtype=np.int64)  # the line that gave each value
    for line, text in enumerate(lines[start:], start=start + 1):
        text = _COMMENT.split(text)[0]
        if not text.strip():
            continue
        try:
            value, (p, q, r, s) = _entry(text, size)
        except InputError as error:
            raise InputError(f"{name}, line {line}: {error}") from None
        if p and not q:  # an orbital energy
            continue
        position = two[p - 1, q - 1, r - 1, s - 1] if r else one[p - 1, q - 1] if p else 0
        if not sources[position]:
            values[position], sources[position] = value, line
        elif abs(values[position] - value) > _AGREEMENT:
            raise InputError(
                f"{name}, line {line}: {value!r} contradicts {float(values[position])!r} on line "
                f"{sources[position]}; the file is inconsistent, non-Hermitian or unrestricted: "
                "write it from real RHF or ROHF orbitals, in chemists' order"
            )
    _check_complete(sources, values, size, name, len(lines) - (not lines[-1]))
    return Integrals.unpack(size, values)


def _entry(text: str, size: int) -> tuple[float, list[int]]:
    fields = text.split() if len(text.split()) == 5 else text.replace(",", " ").split()
    paired = len(fields) == 6 and all("." in field for field in fields[:2])
    if "(" in text or paired:
        raise InputError(_COMPLEX)
    value = number(fields[0]) if len(fields) == 5 else None
    indices = [int(f) for f in fields[1:] if f.isascii() and f.isdigit() and len(f) < 10]
    if value is None or len(indices) != 4:
        raise InputError(
            f"expected a number and four indices, found {quoted(text)}; "
            "the file is truncated or damaged"
        )
    if max(indices) > size:
        raise InputError(
            f"orbital {max(indices)} is beyond NORB={size}; the header is wrong, or the indices "
            f"count spin orbitals and {_UNRESTRICTED}"
        )
    used = sum(map(bool, indices))
    if used == 3 or not all(indices[:used]):
        raise InputError(f"{quoted(text)} names no integral; orbitals count from 1")
    return value, indices


def _check_complete(
    sources: np.ndarray, values: np.ndarray, size: int, name: str, last: int
) -> None:
    """Writers leave zeros out, so a loss shows only in the entries that are never zero."""
    one, two = packed_positions(size)
    given = sources > 0
    exchange = np.einsum("pqqp->pq", values[two] != 0) & ~np.eye(size, dtype=bool)
    coulomb, diagonal = np.einsum("ppqq->pq", given[two]), given[one].diagonal()
    needed = exchange | np.diag(exchange.any(axis=1))
    unused = ~given[one].any(axis=1) & ~given[two].any(axis=(1, 2, 3))
    ends_whole = sources[0] == sources.max()
    if not given[0]:
        missing = "the core energy (indices 0 0 0 0)"
    elif unused.any():
        missing = f"every integral of orbital {np.argmax(unused) + 1} of NORB={size}"
    elif (needed & ~coulomb).any():
        p, q = np.argwhere(needed & ~coulomb)[0] + 1
        missing = f"the Coulomb integral {p} {p} {q} {q}"
    elif not diagonal.all() and (exchange.any() or not ends_whole):
        p = np.argmin(diagonal) + 1
        missing = f"the one-electron integral {p} {p} 0 0"
    else:
        return
    raise InputError(
        f"{name}, line {last}: the file ends without {missing}, so it is truncated or "
        "inconsistent; write it again, or list the entry if it is truly zero"
    )
