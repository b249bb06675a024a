"""The formats of geometry files, which are told apart by their content and never by their names."""

import os
from collections.abc import Callable, Iterable
from itertools import chain, islice
from typing import Any, NamedTuple

from qrse.errors import InputError
from qrse.files import PathLike
from qrse.inputs.fcidump.header import is_fcidump
from qrse.inputs.frames import CONVERT, Frames
from qrse.inputs.gaussian import is_gaussian, read_gaussian
from qrse.inputs.geometry import is_z_matrix, read_z_matrix
from qrse.inputs.mol2 import is_mol2, read_mol2
from qrse.inputs.molfile import is_molfile, read_molfile
from qrse.inputs.orca import is_orca, read_orca
from qrse.inputs.pdb import is_pdb, read_pdb
from qrse.inputs.psi4 import is_psi4, read_psi4
from qrse.inputs.text import check_file_size, quoted, stream_lines
from qrse.inputs.xyz import is_xyz, read_xyz

_HEAD = 20_000


class Reader(NamedTuple):
    recognises: Callable[[list[str]], bool]
    """Gets the file's first 20,000 lines."""
    read: Callable[[Any, str], Frames]
    """Gets all its lines, and its name for messages."""
    max_lines: int | None
    """None for a reader that takes the lines as a stream, and not as a list."""


READERS = {
    "MOL or SDF": Reader(is_molfile, read_molfile, 1_000_000),
    "XYZ": Reader(is_xyz, read_xyz, None),
    "MOL2": Reader(is_mol2, read_mol2, 1_000_000),
    "Psi4": Reader(is_psi4, read_psi4, _HEAD),
    "ORCA": Reader(is_orca, read_orca, _HEAD),
    "Z-matrix": Reader(is_z_matrix, read_z_matrix, _HEAD),
    "Gaussian": Reader(is_gaussian, read_gaussian, _HEAD),
    "PDB": Reader(is_pdb, read_pdb, 1_000_000),
}
"""The first that recognises a file reads it. To add a format, add its line here."""


def read_file(path: PathLike) -> Frames | list[str]:
    """A file's geometries, or its lines if it is an FCIDUMP."""
    rest = stream_lines(path)
    if is_fcidump(head := list(islice(rest, _HEAD))):
        check_file_size(path)
        return [*head, *rest]
    return frames_of(chain(head, rest), os.fspath(path))


def read_frames(path: PathLike) -> Frames:
    """Every geometry in a file."""
    if isinstance(content := read_file(path), list):
        raise InputError(f"{path} holds integrals, not geometries; give a multi-frame XYZ file")
    return content


def frames_of(lines: Iterable[str], name: str) -> Frames:
    """Every geometry in a file's lines."""
    rest = iter(lines)
    head = list(islice(rest, _HEAD))
    line, text = next(((k, text) for k, text in enumerate(head, start=1) if text.strip()), (1, ""))
    for kind, reader in READERS.items():
        if text and reader.recognises(head):
            if reader.max_lines is None:
                return reader.read(chain(head, rest), name)
            whole = list(islice(chain(head, rest), reader.max_lines + 1))
            if len(whole) > reader.max_lines:
                raise InputError(
                    f"{name} is over the limit of {reader.max_lines:,} lines for {kind} files; "
                    "cut it down to the molecule"
                )
            return reader.read(whole, name)
    raise InputError(
        f"{name}, line {line}: {quoted(text)} starts no file that qrse reads "
        f"({', '.join(READERS)}, FCIDUMP); {CONVERT}"
    )
