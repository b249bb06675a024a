"""Users' text files: compression, encodings, line ends and numbers, in one place."""

import codecs
import gzip
import math
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from qrse.errors import InputError
from qrse.files import PathLike

Line = tuple[int, str]
"""A line's number, counted from 1, and its text."""

MAX_FILE_BYTES = 2**28
MAX_LINES = 16_000_000
MAX_LINE_LENGTH = 20_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Byte-order marks, zero-width spaces and DOS end-of-file marks go; a typeset minus becomes ASCII.
_PLAIN = {"\ufeff": "", "\u200b": "", "\x1a": "", "\u2212": "-", "\xa0": " "}
# Fortran drops the exponent's letter when it has three digits; Mathematica writes *^ for it.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[eEdDqQ]|\*\^)([+-]?\d+)|([+-]\d{3}))?", re.ASCII
)


def read_lines(path: PathLike) -> list[str]:
    """The lines of a plain or gzipped file. The last is empty if the file ends with a break."""
    text = _decoded(_content(path))
    if text is None or "\0" in text:
        raise InputError(f"{path} is not text, or is cut short; give a plain or gzipped text file")
    for character, plain in _PLAIN.items():
        text = text.replace(character, plain)
    if not text.strip():
        raise InputError(f"{path} is empty; give a geometry or an FCIDUMP")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path} is over the limit of {MAX_LINES:,} lines; write a smaller file")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise InputError(
            f"{path}, line {lines.index(max(lines, key=len)) + 1}: over the limit of "
            f"{MAX_LINE_LENGTH:,} characters; check that the file is text with line breaks"
        )
    return lines


def _content(path: PathLike) -> bytes:
    try:
        too_large = os.path.getsize(path) > MAX_FILE_BYTES
        with open(path, "rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            data = b"" if too_large else source.read(MAX_FILE_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged or truncated gzip file; pack it again") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of 256 MiB when unpacked; write a smaller active space"
        )
    return data


def _decoded(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Only comments go beyond ASCII, so which legacy code page it is matters little.
        return None if encoding else data.decode("cp1252", errors="replace")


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


def split_fields(line: str) -> list[str]:
    """Split at white space; at commas only where they cannot be decimal commas."""
    fields = [field for field in re.split(r"[\s,]+", line) if field]
    ambiguous = re.search(r"\d,\d", line) and len(line.split()) > 2
    return line.split() if ambiguous else fields


def quoted(line: str) -> str:
    """A user's line as it may stand in a one-line message."""
    line = " ".join(line.split())
    return repr(line if len(line) <= 60 else line[:57] + "...")


@contextmanager
def at_line(name: str, line: int) -> Iterator[None]:
    """Put the file's name, if there is a file, and the line before a refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}, line {line}: {error}" if name else str(error)) from None


def check_last_number(lines: list[str], body: Sequence[Line], name: str) -> None:
    """A file that stops short in the last of its `body`'s evenly written numbers was cut there."""
    if not body or body[-1][0] != len(lines) or lines[-1][-1:].isspace():
        return
    numbers = [field for _, text in body for field in text.split()[1:]]
    decimals = [len(field.partition(".")[2]) for field in numbers]
    if len(set(decimals[:-1])) == 1 and decimals[0] > max(2, decimals[-1]):
        raise InputError(
            f"{name}, line {body[-1][0]}: the file seems truncated inside {quoted(numbers[-1])}; "
            "if it is whole, end it with a line break"
        )
