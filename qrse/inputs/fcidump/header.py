"""The Fortran namelist with which an FCIDUMP starts."""

import re
from dataclasses import dataclass

from qrse.errors import InputError
from qrse.inputs.text import integer, quoted

_MAX_LINES = 1000
_MAX_CHARACTERS = 100_000
_MAX_LISTED = 10_000
_START = re.compile(r"(?i)\s*(?:[&$]\s*FCI\b|(?=NORB\s*=))")
_END = re.compile(r"(?i)[&$]\s*END\b|/|[&$]\s*$")
_KEY = re.compile(r"(?<![A-Za-z_])([A-Za-z]\w{0,63})\s{0,99}(\([^()]*\))?\s{0,99}=")


@dataclass(frozen=True)
class Header:
    """Each key, in capitals, with its line and its values. `end` is the header's last line."""

    name: str
    keys: dict[str, tuple[int, list[str]]]
    end: int

    def where(self, key: str) -> str:
        return f"{self.name}, line {self.keys[key][0]}"

    def whole(self, key: str) -> int:
        if key not in self.keys:
            raise InputError(f"{self.name}: the header has no {key}; add it")
        values = self.keys[key][1]
        value = integer(values[0]) if len(values) == 1 else None
        if value is None:
            raise InputError(
                f"{self.where(key)}: {key} must be one whole number, not {quoted(' '.join(values))}"
            )
        return value

    def is_set(self, key: str) -> bool:
        values = self.keys.get(key, (0, []))[1]
        return bool(values) and values[0].upper().strip(".") not in ("F", "FALSE", "0")

    def listed(self, key: str) -> list[int | None]:
        """A list's whole numbers, with Fortran's 3*1 written out. It is empty without the key."""
        values: list[int | None] = []
        for field in self.keys.get(key, (0, []))[1]:
            count, _, value = field.rpartition("*")
            values += [integer(value)] * min(integer(count) or 1, _MAX_LISTED + 1 - len(values))
        return values


def is_fcidump(lines: list[str]) -> bool:
    return any(_START.match(line) for line in lines[:20])


def read_header(lines: list[str], name: str) -> Header:
    start = next(index for index, line in enumerate(lines) if _START.match(line))
    text, rest = "", list[str]()
    for index in range(start, min(len(lines), start + _MAX_LINES)):
        line = re.split("[!#]", re.sub(r"'[^']*'|\"[^\"]*\"", "''", lines[index]))[0]
        line, *rest = _END.split(_START.sub("", line, count=1) if index == start else line, 1)
        text += line + "\n"
        if rest or len(text) > _MAX_CHARACTERS:
            break
    if not rest:
        raise InputError(
            f"{name}, line {start + 1}: the header never ends with / or &END; "
            "the file is truncated or damaged"
        )
    if rest[0].strip(" \t,/"):
        raise InputError(f"{name}, line {index + 1}: text follows the header's end")
    keys: dict[str, tuple[int, list[str]]] = {}
    found = list(_KEY.finditer(text))
    for key, end in zip(found, [*(key.start() for key in found), len(text)][1:], strict=True):
        word = key[1].upper() + (key[2] or "")
        number = start + 1 + text.count("\n", 0, key.start())
        values = text[key.end() : end].replace(",", " ").split()
        if keys.setdefault(word, (number, values))[1] != values:
            raise InputError(f"{name}, line {number}: {quoted(word)} is given twice; keep one")
    return Header(name, keys, index + 1)
