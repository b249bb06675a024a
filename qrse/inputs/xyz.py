"""XYZ files: plain, extended, without a header, and with several frames, read as a stream."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from qrse.errors import InputError
from qrse.inputs.atoms import MAX_ATOMS, check_atom_count, is_atom
from qrse.inputs.columns import read_columns, with_columns
from qrse.inputs.frames import CONVERT, Frame, Frames
from qrse.inputs.text import Line, check_last_number, integer, number, quoted, split_fields
from qrse.inputs.xyz_comment import commented_frame

_STARTS_LIKE_ATOM = re.compile(r"\s*(?:[A-Za-z@]|\d+,)")


class _FrameLines(NamedTuple):
    """One frame's lines. `last` is the latest line that was read, which may be the file's last."""

    start: int
    comment: str
    body: list[Line]
    last: Line


def is_xyz(lines: list[str]) -> bool:
    """An atom count or an atom comes first. The titles of other formats may be numbers too."""
    first, *others = islice(filter(str.strip, lines), 3)
    return _is_atom(first) or (integer(first.strip()) is not None and "@<" not in "".join(others))


def read_xyz(lines: Iterable[str], name: str) -> Frames:
    def parse(block: _FrameLines) -> Frame:
        check_last_number(block.body, block.last, name)
        columns = read_columns(block.body, block.comment, name)
        frame = commented_frame(columns.atoms, block.comment, f"{name}, line {block.start}")
        return with_columns(frame, columns)

    return Frames(parse, _blocks(enumerate(lines, start=1), name))


def _blocks(lines: Iterator[Line], name: str) -> Iterator[_FrameLines]:
    """Each is given out once the line after it has shown that its atom count is right."""
    filled = (line for line in lines if line[1].strip())
    header = next(filled, None)
    if header and _is_atom(header[1]):  # no header
        rest = list(islice(lines, 10 * MAX_ATOMS))
        body = [header, *(line for line in rest if line[1].strip())]
        check_atom_count(len(body) + sum(1 for _ in filled), name)
        yield _FrameLines(header[0], "", body, [header, *rest][-1])
        return
    count = header and _count(header, name)
    while header and count:
        start, second = header[0], next(lines, (0, ""))
        # The comment line may be left out.
        comment, body = ("", [second]) if _is_atom(second[1]) else (second[1], [])
        body += islice(filled, count - len(body))
        if len(body) < count:
            raise InputError(
                f"{name}, line {start}: {count} atoms are announced but {len(body)} follow; "
                "the file is truncated or the count is wrong"
            )
        last = next(lines, None)
        header = last if last and last[1].strip() else next(filled, None)
        if header and _starts_trailer(header[1], comment):
            header = _after_trailer(header, filled)
        count = header and _count(header, name)
        yield _FrameLines(start, comment, body, last or body[-1])


def _count(line: Line, name: str) -> int:
    where, count = f"{name}, line {line[0]}", integer(line[1].strip())
    if count is None:
        raise InputError(
            f"{where}: expected an XYZ atom count, found {quoted(line[1])}; check the file and "
            f"its atom count, or if it has another format, {CONVERT}"
        )
    check_atom_count(count, where)
    return count


def _starts_trailer(text: str, comment: str) -> bool:
    """ORCA parts frames with >, and the QM9 set lists the frequencies after the atoms."""
    if comment.startswith("gdb") and "." in text:
        return all(number(field) is not None for field in text.split())
    return text.strip() == ">"


def _after_trailer(first: Line, filled: Iterator[Line]) -> Line | None:
    """QM9's frequencies are followed by a line of SMILES and one of InChI."""
    if first[1].strip() == ">":
        return next(filled, None)
    names = list(islice(filled, 2))
    whole = len(names) == 2 and names[1][1].lstrip().startswith("InChI=")
    return next(filled, None) if whole else first


def _is_atom(line: str) -> bool:
    # A comment may hold a step number and energies; those never start with an element's symbol.
    return bool(_STARTS_LIKE_ATOM.match(line)) and is_atom(split_fields(line)[:4])
