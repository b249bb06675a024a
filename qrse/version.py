"""qrse's version, and those of the packages that a result depends on."""

from contextlib import suppress
from functools import cache
from importlib import metadata

__version__ = "0.1.0"

_PACKAGES = ("qiskit", "qiskit-aer", "qiskit-ibm-runtime", "pyscf", "numpy", "scipy", "numba")


@cache
def versions() -> tuple[tuple[str, str], ...]:
    found = [("qrse", __version__)]
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found.append((package, metadata.version(package)))
    return tuple(found)
