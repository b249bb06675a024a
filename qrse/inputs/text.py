"""Users' text files: encodings, line ends and numbers, in one place."""

import codecs
import math
import os
import re

from qrse.errors import InputError
from qrse.files import PathLike

MAX_FILE_BYTES = 2**28

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Byte-order marks, zero-width spaces and DOS end-of-file marks go; a typeset minus becomes ASCII.
_PLAIN = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\u2212": "-"})
# Fortran drops the exponent's letter when it has three digits; Mathematica writes *^ for it.
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:(?:[eEdDqQ]|\*\^)([+-]?\d+)|([+-]\d{3}))?", re.ASCII
)


def read_lines(path: PathLike) -> list[str]:
    """The file's lines. The last is empty if the file ends with a line break."""
    try:
        too_large = os.path.getsize(path) > MAX_FILE_BYTES
        with open(path, "rb") as file:
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of 256 MiB; write a smaller active space")
    text = _decoded(data)
    if text is None or "\0" in text:
        raise InputError(f"{path} is not text, or is cut short; give a plain XYZ or FCIDUMP file")
    text = text.translate(_PLAIN)
    if not text.strip():
        raise InputError(f"{path} is empty; give an XYZ or FCIDUMP file")
    return re.split(r"\r*\n|\r", text)


def _decoded(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Only comments go beyond ASCII, so which legacy code page it is does not matter.
        return None if encoding else data.decode("latin-1")


def number(token: str) -> float | None:
    """The finite number that `token` spells, or None."""
    match = _NUMBER.fullmatch(token)
    if match is None:
        return None
    value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    return value if math.isfinite(value) else None


def integer(token: str) -> int | None:
    """The whole number that `token` spells, or None."""
    return int(token) if re.fullmatch(r"[+-]?\d{1,18}", token, re.ASCII) else None


def quoted(line: str) -> str:
    """A user's line as it may stand in a one-line message."""
    line = " ".join(line.split())
    return repr(line if len(line) <= 60 else line[:57] + "...")
