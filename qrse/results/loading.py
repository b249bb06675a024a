"""Opening the files that qrse has stored, in any format that it has had."""

from collections.abc import Callable
from typing import Any

from qrse.files import PathLike, read_document
from qrse.machine import serial_blas
from qrse.results.densities import densities_from
from qrse.results.measurement import measurement_from
from qrse.results.migration import Content, migrated
from qrse.results.result import result_from
from qrse.results.scan import scan_from

_READERS: dict[str, Callable[[Content], Any]] = {
    "result": result_from,
    "scan": scan_from,
    "measurement": measurement_from,
    "densities": densities_from,
}


def load_as(path: PathLike, *kinds: str) -> Any:
    """What is stored at `path`, which must be one of these `kinds`."""
    with serial_blas():
        return read_document(path, kinds, lambda kind, body: _READERS[kind](migrated(body)))


def load(path: PathLike) -> Any:
    """The result, scan, measurement or density matrices at `path`. It is JSON, and only read."""
    return load_as(path, *_READERS)
