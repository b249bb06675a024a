"""Each command's flags. Those that a Python function shares come from its declared options."""

from argparse import ArgumentParser
from collections.abc import Callable
from typing import Any

from qrse.backends.options import BackendKeywords, DeviceKeywords
from qrse.cli.flags import add_flags, reading
from qrse.inputs.options import FileKeywords, MoleculeKeywords
from qrse.inputs.series import MAX_GEOMETRIES
from qrse.options import OutputKeywords, declared
from qrse.results.exports import EXPORTS, SUFFIXES
from qrse.solver.settings import (
    MODELS,
    CorrelationKeywords,
    MethodKeywords,
    PoolKeywords,
    StoppingKeywords,
)
from qrse.workflows.measure import MeasureKeywords
from qrse.workflows.workers import ClusterKeywords

_INPUT = (
    "a file of atoms or integrals, a geometry such as 'Li 0 0 0; H 0 0 1.6', or lih, beh2 or h2o, "
    "each also with -stretched"
)
_EXAMPLES = """examples:
  qrse run lih
  qrse run water.xyz --frozen-core --model lean --backend sector
  qrse run "N; N 1 1.1" --active-space "N 2p" --casscf --output n2.json --resume
  qrse run ch2o.xyz --basis cc-pvdz --active-space auto --states 4"""
_SAVED = "a file that qrse run --output wrote"
_CORRELATION = "beyond the active space"
_METHOD = "method (flags override the model)"
_DRY_RUN = "estimate the bill and send nothing"


def _values(text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(value) for value in text.split(",")]
        first, last, number = map(float, text.split(":"))
    except ValueError:
        raise ValueError(
            f"{text!r} is neither FIRST:LAST:COUNT nor a list such as 1.0,1.5"
        ) from None
    if number > MAX_GEOMETRIES:
        raise ValueError(
            f"{text!r} asks for {number:,.0f} geometries, and a scan takes at most "
            f"{MAX_GEOMETRIES:,}"
        )
    if number < 2 or not number.is_integer():
        raise ValueError(
            f"{text!r} must end with the number of points, 2 or more, and not with the step"
        )
    step = (last - first) / (number - 1)
    return [round(first + k * step, 12) for k in range(int(number))]


def _operand(parser: ArgumentParser, name: str, about: str, **options: Any) -> None:
    parser.add_argument("input", metavar=name, help=about, **options)
    parser.usage = f"%(prog)s {name} [options]"


def _saving(parser: ArgumentParser) -> Callable[..., Any]:
    add = add_flags(parser, "output", OutputKeywords)
    add("--json", action="store_true", help="print the result alone, as JSON")
    return add


def _writing(parser: ArgumentParser, what: str) -> None:
    add = add_flags(parser, "output", OutputKeywords, without=("output", "resume"))
    add("--output", metavar="FILE", help=what)


def _backend(parser: ArgumentParser, group: type) -> Callable[..., Any]:
    add = add_flags(
        parser, "backend", group, {*declared(DeviceKeywords), *declared(OutputKeywords)}
    )
    add_flags(parser, "device (with --backend fake:NAME or ibm:NAME)", DeviceKeywords)
    return add


def run(parser: ArgumentParser) -> None:
    _operand(parser, "INPUT", _INPUT)
    parser.description = f"{parser.description}\n\n{_EXAMPLES}"
    add_flags(parser, "problem", FileKeywords)
    add_flags(parser, _CORRELATION, CorrelationKeywords)
    add_flags(parser, _METHOD, MethodKeywords)
    add_flags(parser, "stopping", StoppingKeywords)
    _backend(parser, BackendKeywords)("--dry-run", action="store_true", help=_DRY_RUN)
    add_flags(parser, "cluster", ClusterKeywords)
    _saving(parser)


def cost(parser: ArgumentParser) -> None:
    _operand(parser, "INPUT", _INPUT)
    add_flags(parser, "problem", FileKeywords)
    add = add_flags(parser, "pool (default: paper, with no symmetry filter)", PoolKeywords)
    add("--model", metavar="NAME", help="take this model's pool")
    parser.add_argument("--json", action="store_true", help="print JSON")


def measure(parser: ArgumentParser) -> None:
    _operand(parser, "RESULT", _SAVED)
    add = _backend(parser, MeasureKeywords)
    add("--dry-run", action="store_true", help=_DRY_RUN)
    _saving(parser)


def scan(parser: ArgumentParser) -> None:
    about = "a file with several geometries, or a template such as 'Li 0 0 0; H 0 0 {r}'"
    _operand(parser, "INPUT", about)
    add = parser.add_argument
    add("--values", type=reading(_values), metavar="LIST", help="FIRST:LAST:COUNT, or 1.0,1.5,2.0")
    add("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="use this Dask scheduler instead")
    add_flags(parser, "problem", MoleculeKeywords)
    add_flags(parser, _CORRELATION, CorrelationKeywords)
    add = add_flags(parser, _METHOD, MethodKeywords, without=("model",))
    add("--model", action="append", metavar="NAME,...", help=f"any of {', '.join(MODELS)}")
    add_flags(parser, "stopping", StoppingKeywords)
    _backend(parser, BackendKeywords)
    _saving(parser)("--csv", metavar="FILE", help="also write a table of the points")


def plot(parser: ArgumentParser) -> None:
    from qrse.results.plots import KINDS

    _operand(parser, "FILE", "results, or one scan", nargs="+")
    parser.add_argument("--kind", metavar="NAME", help=", ".join(KINDS))
    parser.add_argument("--operator", type=int, metavar="N", help="whose landscape, from 1")
    _writing(parser, "PNG, SVG or PDF (default: a PNG named after the input)")


def export(parser: ArgumentParser) -> None:
    _operand(parser, "RESULT", _SAVED)
    parser.add_argument("--format", metavar="NAME", help=", ".join(EXPORTS))
    about = "of a run with --states, counted from 0 (default: 0)"
    parser.add_argument("--state", type=int, metavar="I", help=about)
    about = "full (default): one qubit for each spin orbital; compact: as few as the ansatz needs"
    parser.add_argument("--register", metavar="NAME", help=about)
    _writing(parser, f"its ending sets the format: {', '.join(SUFFIXES)} (default: print)")
