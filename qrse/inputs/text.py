"""Users' text files: compression, encodings, line ends and numbers, in one place."""

import codecs
import gzip
import math
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain

from qrse.errors import InputError
from qrse.files import PathLike

Line = tuple[int, str]
"""A line's number, counted from 1, and its text."""

MAX_FILE_BYTES = 2**28
MAX_LINES = 16_000_000
MAX_LINE_LENGTH = 20_000

_CHUNK = 2**20
# Bytes that are no UTF-8 count as Windows-1252. Only comments go beyond ASCII, so which legacy
# code page it is matters little.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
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
    check_file_size(path)
    return list(stream_lines(path))


def stream_lines(path: PathLike) -> Iterator[str]:
    """The same lines, of which the file is read only as far as they are asked for."""
    return chain.from_iterable(_batches(path))


def check_file_size(path: PathLike, unpacked: int = 0) -> None:
    """Refuse a file that is too large on disk, or of which too much has been `unpacked`."""
    if max(unpacked, os.path.getsize(path) if os.path.isfile(path) else 0) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is over the limit of 256 MiB when unpacked; write a smaller active space, "
            "or fewer frames"
        )


def _batches(path: PathLike) -> Iterator[list[str]]:
    """Whole lines, a chunk of the file at a time."""
    count, rest, blank = 0, "", True
    for text, last in _texts(path):
        for character, plain in _PLAIN.items():
            text = text.replace(character, plain)
        blank = blank and not text.strip()
        if last and blank:
            raise InputError(f"{path} is empty; give a geometry or an FCIDUMP")
        text = rest + text
        # Whether a carriage return ends a line by itself shows only in the next chunk.
        end = len(text) if last else max(len(text.rstrip("\r")), len(text) - 2)
        text, rest = text[:end], text[end:]
        lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")
        if max(map(len, lines)) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}, line {count + lines.index(max(lines, key=len)) + 1}: over the limit of "
                f"{MAX_LINE_LENGTH:,} characters; check that the file is text with line breaks"
            )
        rest = "" if last else lines.pop() + rest
        if (count := count + len(lines)) > MAX_LINES:
            raise InputError(
                f"{path} is over the limit of {MAX_LINES:,} lines; write a smaller file"
            )
        yield lines


def _texts(path: PathLike) -> Iterator[tuple[str, bool]]:
    """Each chunk as text, and whether it is the last."""
    decoder = None
    for data in _chunks(path):
        decoder = decoder or _decoder(data)
        last = len(data) < _CHUNK
        try:
            text = decoder.decode(data, last)
        except UnicodeError:
            text = "\0"
        if "\0" in text:
            check_file_size(path)
            raise InputError(
                f"{path} is not text, or is cut short; give a plain or gzipped text file"
            )
        yield text if text.isascii() else text.translate(_WINDOWS), last


def _chunks(path: PathLike) -> Iterator[bytes]:
    """The unpacked content. Only the last chunk is short."""
    try:
        with open(path, "rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            size, data = 0, bytes(_CHUNK)
            while len(data) == _CHUNK:
                if (size := size + len(data := source.read(_CHUNK))) > MAX_FILE_BYTES:
                    check_file_size(path, size)
                yield data
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged or truncated gzip file; pack it again") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _decoder(start: bytes) -> codecs.IncrementalDecoder:
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    head = start[:200]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    errors = "strict" if encoding else "surrogateescape"
    return codecs.getincrementaldecoder(encoding or "utf-8")(errors)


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


def check_last_number(body: Sequence[Line], last: Line, name: str) -> None:
    """A file whose `last` line stops short in its `body`'s evenly written numbers was cut there."""
    if not body or body[-1][0] != last[0] or last[1][-1:].isspace():
        return
    numbers = [field for _, text in body for field in text.split()[1:]]
    places = [decimals(field) for field in numbers]
    if len(set(places[:-1])) == 1 and places[0] > max(2, places[-1]):
        raise InputError(
            f"{name}, line {body[-1][0]}: the file seems truncated inside {quoted(numbers[-1])}; "
            "if it is whole, end it with a line break"
        )


def decimals(token: str) -> int:
    """How many characters follow a number's decimal point."""
    return len(token.partition(".")[2])
