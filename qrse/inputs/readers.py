"""The formats of geometry files, which are told apart by their content and never by their names."""

import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qrse.errors import InputError
from qrse.files import PathLike
from qrse.inputs.fcidump.header import is_fcidump
from qrse.inputs.frames import Frame
from qrse.inputs.gaussian import is_gaussian, read_gaussian
from qrse.inputs.geometry import is_z_matrix, read_z_matrix
from qrse.inputs.mol2 import is_mol2, read_mol2
from qrse.inputs.molfile import is_molfile, read_molfile
from qrse.inputs.orca import is_orca, read_orca
from qrse.inputs.pdb import is_pdb, read_pdb
from qrse.inputs.psi4 import is_psi4, read_psi4
from qrse.inputs.text import MAX_LINES, quoted, read_lines
from qrse.inputs.xyz import is_xyz, read_xyz

_HEAD = 20_000


class Reader(NamedTuple):
    recognises: Callable[[list[str]], bool]
    """Gets the file's first 20,000 lines."""
    read: Callable[[list[str], str], Sequence[Frame]]
    """Gets all its lines, and its name for messages."""
    max_lines: int


READERS = {
    "MOL or SDF": Reader(is_molfile, read_molfile, 1_000_000),
    "XYZ": Reader(is_xyz, read_xyz, MAX_LINES),
    "MOL2": Reader(is_mol2, read_mol2, 1_000_000),
    "Psi4": Reader(is_psi4, read_psi4, _HEAD),
    "ORCA": Reader(is_orca, read_orca, _HEAD),
    "Z-matrix": Reader(is_z_matrix, read_z_matrix, _HEAD),
    "Gaussian": Reader(is_gaussian, read_gaussian, _HEAD),
    "PDB": Reader(is_pdb, read_pdb, 1_000_000),
}
"""The first that recognises a file reads it. To add a format, add its line here."""


def frames_of(lines: list[str], name: str) -> Sequence[Frame]:
    """Every geometry in a file's lines."""
    head = lines[:_HEAD]
    for kind, reader in READERS.items():
        if reader.recognises(head):
            if len(lines) > reader.max_lines:
                raise InputError(
                    f"{name} is over the limit of {reader.max_lines:,} lines for {kind} files; "
                    "cut it down to the molecule"
                )
            return reader.read(lines, name)
    line, text = next((k, text) for k, text in enumerate(lines, start=1) if text.strip())
    raise InputError(
        f"{name}, line {line}: {quoted(text)} starts no file that qrse reads; give "
        f"{', '.join(READERS)} or FCIDUMP"
    )


def read_frames(path: PathLike) -> Sequence[Frame]:
    """Every geometry in a file."""
    if is_fcidump(lines := read_lines(path)):
        raise InputError(f"{path} holds integrals, not geometries; give a multi-frame XYZ file")
    return frames_of(lines, os.fspath(path))
