"""`load`: any file that qrse has stored."""

from collections.abc import Callable
from typing import Any

from qrse.files import PathLike, read_document
from qrse.front.measuring import measurement_from
from qrse.front.scan_result import scan_from
from qrse.machine import serial_blas
from qrse.solver.storage import result_from

_READERS: dict[str, Callable[[dict[str, Any]], Any]] = {
    "result": result_from,
    "scan": scan_from,
    "measurement": measurement_from,
}


def load(path: PathLike) -> Any:
    """The `Result`, `Scan` or `Measurement` stored at `path`. The file is JSON, and only read."""
    with serial_blas():
        return read_document(path, _READERS)
