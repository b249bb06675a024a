"""A result's circuit and observable, for other programs."""

import io
import json
from collections.abc import Callable

from qiskit import qasm3, qpy

from qrse.results.result import Result


def _qasm(result: Result) -> bytes:
    return qasm3.dumps(result.circuit(), disable_constants=True).encode()


def _qpy(result: Result) -> bytes:
    qpy.dump(result.circuit(), buffer := io.BytesIO())
    return buffer.getvalue()


def _observable(result: Result) -> bytes:
    """The list that `SparsePauliOp.from_list` takes, one term a line."""
    terms = (json.dumps([label, weight.real]) for label, weight in result.hamiltonian().to_list())
    return ("[\n" + ",\n".join(terms) + "\n]\n").encode()


EXPORTS: dict[str, Callable[[Result], bytes]] = {
    "qasm": _qasm,
    "qpy": _qpy,
    "observable": _observable,
}
SUFFIXES = {".qasm": "qasm", ".qasm3": "qasm", ".qpy": "qpy", ".json": "observable"}
