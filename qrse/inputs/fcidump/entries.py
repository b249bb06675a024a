"""The lines of an FCIDUMP's body as arrays, and a table to look integrals up in them."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qrse.chemistry.integrals import pair_index
from qrse.errors import InputError
from qrse.inputs.text import at_line, number, quoted

AGREEMENT = 1e-7
"""Two values of one integral may differ by this much."""

NOISE = 1e-9
"""An entry below this says nothing about the file's conventions."""

COMPLEX = "complex integrals are not supported; write the file from real orbitals"

_LARGEST = 1e12
_CHUNK = 20_000
_ROW = np.dtype([("value", float), ("indices", np.int32, 4)])
_FOREIGN = re.compile(r"[^0-9eE+\-. \t\n]")


class Entries(NamedTuple):
    """m values, their orbitals with shape (m, 4), and their lines.

    Orbitals count from 0, and −1 stands where the file has 0.
    """

    values: np.ndarray
    indices: np.ndarray
    lines: np.ndarray

    def take(self, rows: np.ndarray) -> "Entries":
        return Entries(self.values[rows], self.indices[rows], self.lines[rows])

    @property
    def ranks(self) -> np.ndarray:
        """4 for (pq|rs), 2 for h[p,q], 1 for an orbital energy and 0 for the core energy."""
        return np.count_nonzero(self.indices >= 0, axis=1)


def read_entries(lines: list[str], start: int, name: str) -> Entries:
    """Every entry from index `start` on but the orbital energies."""
    parts = [_chunk(lines[at : at + _CHUNK], at, name) for at in range(start, len(lines), _CHUNK)]
    parts.append((np.zeros(0, _ROW), np.zeros(0, int)))
    rows, numbers = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    entries = Entries(rows["value"], rows["indices"] - 1, numbers)
    used, ranks = entries.indices >= 0, entries.ranks
    for faults, cause in (
        (
            (ranks == 3) | (used[:, 1:] > used[:, :-1]).any(axis=1),
            "names no integral; orbitals count from 1",
        ),
        (np.abs(entries.values) > _LARGEST, "is beyond any energy in hartree; the file is damaged"),
    ):
        for line in numbers[faults][:1]:
            raise InputError(f"{name}, line {line}: {quoted(lines[line - 1])} {cause}")
    return entries.take(ranks != 1)


def _chunk(lines: list[str], before: int, name: str) -> tuple[np.ndarray, np.ndarray]:
    """NumPy reads plain lines quickly. Others, and every refusal, go line by line."""
    text = "\n".join(lines).rstrip().replace("D", "E").replace("d", "e")
    if text and not _FOREIGN.search(text):
        with suppress(ValueError):
            plain = text.split("\n")
            rows = np.loadtxt(plain, _ROW, ndmin=1)
            if len(rows) == len(plain) and rows["indices"].min() >= 0:
                return rows, before + 1 + np.arange(len(rows))
    found, numbers = [], []
    for line, text in enumerate(lines, start=before + 1):
        if (text := text.partition("!")[0].partition("#")[0]).strip():
            with at_line(name, line):
                found.append(_entry(text))
            numbers.append(line)
    return np.array(found, _ROW), np.array(numbers, dtype=int)


def _entry(text: str) -> tuple[float, list[int]]:
    fields = text.split()
    if len(fields) != 5 or "(" in text:
        fields = re.sub("[(,)]", " ", text).split()
    if len(fields) == 6 and ("(" in text or all("." in field for field in fields[:2])):
        imaginary = number(fields.pop(1))
        if imaginary is None or abs(imaginary) > NOISE:
            raise InputError(COMPLEX)
    value = number(fields[0]) if len(fields) == 5 else None
    indices = [int(f) for f in fields[1:] if f.isascii() and f.isdigit() and len(f) < 10]
    if value is None or len(indices) != 4:
        raise InputError(
            f"expected a number and four indices, found {quoted(text)}; "
            "the file is truncated or damaged"
        )
    return value, indices


def distinct(entries: Entries, keys: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The sorted keys and their values. Entries with one key must agree, and are never added."""
    unique, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    values = entries.values[first]
    for row in np.flatnonzero(np.abs(entries.values - values[inverse]) > AGREEMENT)[:1]:
        earlier = first[inverse[row]]
        raise InputError(
            f"{name}, line {entries.lines[row]}: {float(entries.values[row])!r} contradicts "
            f"{float(entries.values[earlier])!r} on line {entries.lines[earlier]}; the file is "
            "inconsistent, non-Hermitian or not in chemists' order"
        )
    return unique, values


@dataclass(frozen=True, eq=False)
class SparseIntegrals:
    """(pq|rs) as `table[p, q, r, s]` for arrays of indices, in memory for the entries alone.

    `offsets` are added to p and q, and to r and s, which picks one block of spins.
    """

    eightfold: bool
    keys: np.ndarray
    values: np.ndarray
    offsets: tuple[int, int] = (0, 0)

    @staticmethod
    def of(entries: Entries, eightfold: bool, name: str) -> "SparseIntegrals":
        keys, values = distinct(entries, _keys(eightfold, *entries.indices.T), name)
        # A last key beyond all others gives every search a place to land.
        return SparseIntegrals(
            eightfold, np.append(keys, np.iinfo(np.int64).max), np.append(values, 0.0)
        )

    def block(self, first: int, second: int) -> "SparseIntegrals":
        return replace(self, offsets=(first, second))

    def find(self, p: Any, q: Any, r: Any, s: Any) -> tuple[np.ndarray, np.ndarray]:
        """The values, and whether the file lists each."""
        first, second = self.offsets
        keys = _keys(self.eightfold, p + first, q + first, r + second, s + second)
        rows = np.searchsorted(self.keys, keys)
        listed = self.keys[rows] == keys
        return np.where(listed, self.values[rows], 0.0), listed

    def __getitem__(self, indices: tuple[Any, ...]) -> np.ndarray:
        return self.find(*indices)[0]


def _keys(eightfold: bool, *indices: Any) -> np.ndarray:
    """One number for all the orders of p, q, r, s, each below 2¹⁵, that name one integral."""
    p, q, r, s = (np.asarray(index, dtype=np.int64) for index in indices)
    if eightfold:
        return pair_index(pair_index(p, q), pair_index(r, s))
    return np.minimum(pair_index(p << 15 | q, r << 15 | s), pair_index(q << 15 | p, s << 15 | r))
