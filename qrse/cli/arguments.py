"""The command line's grammar. It imports nothing heavy; the library checks names and ranges."""

import argparse
import json
import re
from typing import Any, NoReturn

from qrse.errors import InputError
from qrse.version import __version__

_SWITCH = argparse.BooleanOptionalAction
_INPUT = (
    "an XYZ or FCIDUMP file, a geometry such as 'Li 0 0 0; H 0 0 1.6', or lih, beh2 or h2o, "
    "each also with -stretched"
)
_MODELS = "default, lean, or the paper's [oo-]{GB,RS,RSe}-{last,full}"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # No abbreviations: a later release's flag could make one ambiguous.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _count(text: str) -> int:
    """Also 1e6 and 1_000_000."""
    try:
        if (value := float(text)).is_integer():
            return int(text) if text.isdigit() else int(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _active_space(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\(?(\d+)e?\s*,\s*(\d+)o?\)?", text.strip())):
        raise argparse.ArgumentTypeError(f"{text!r} is not electrons,orbitals, such as 2,5")
    return int(match[1]), int(match[2])


def _reference(text: str) -> list[list[int]]:
    if not re.fullmatch(r"[\d, ]*/[\d, ]*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not α orbitals/β orbitals, such as 0,1/0,2")
    return [[int(orbital) for orbital in re.findall(r"\d+", spin)] for spin in text.split("/")]


def _values(text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(value) for value in text.split(",")]
        first, last, count = text.split(":")
        if not 2 <= (steps := int(count)) <= 10**6:
            raise ValueError
        step = (float(last) - float(first)) / (steps - 1)
        return [round(float(first) + k * step, 12) for k in range(steps)]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither FIRST:LAST:COUNT nor a list such as 1.0,1.5"
        ) from None


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise argparse.ArgumentTypeError("it is not a JSON object") from None


def _problem(parser: argparse.ArgumentParser, frame: bool = True) -> None:
    add = parser.add_argument_group("problem").add_argument
    add("--basis", metavar="NAME", help="a PySCF basis (default: sto-3g)")
    add("--charge", type=int, metavar="N")
    add("--spin", type=int, metavar="N", help="alpha minus beta electrons (default: the lowest)")
    add("--unit", metavar="NAME", help="angstrom (default) or bohr")
    add("--active-space", type=_active_space, metavar="NE,NO", help="electrons, orbitals")
    add("--frozen-core", action="store_true", help="freeze each atom's noble-gas core")
    add("--reference", type=_reference, metavar="A/B", help="occupied orbitals from 0: 0,1/0,2")
    if frame:
        add("--frame", type=int, metavar="N", help="of a multi-frame XYZ file, from 0")


def _pool(add: Any) -> None:
    add("--pool", metavar="NAME", help="paper, gsd, sd or qeb")
    add("--symmetry", action=_SWITCH, help="drop generators that break a symmetry")
    add("--orbital-optimization", action=_SWITCH, help="optimise orbitals instead of singles")


def _method(parser: argparse.ArgumentParser, several: bool = False) -> None:
    add = parser.add_argument_group("method (flags override the model)").add_argument
    if several:
        add("--model", action="append", metavar="NAME,...", help=_MODELS)
    else:
        add("--model", metavar="NAME", help=_MODELS)
    add("--selection", metavar="RULE", help="gb, rs, rse or one-circuit")
    add("--reoptimize", metavar="WHICH", help="last or full")
    _pool(add)
    add("--optimizer", metavar="NAME", help="slsqp, quasi-newton or sweep")
    add("--prune", action=_SWITCH, help="remove operators whose angle has faded")
    add("--shortlist", action=_SWITCH, help="mostly screen only the leading candidates")
    add("--skip-idle", action=_SWITCH, help="do not measure angles that are unlikely to move")
    add = parser.add_argument_group("stopping").add_argument
    add("--max-operators", type=_count, metavar="N", help="default: 300; paper models: 100")
    add("--tolerance", type=float, metavar="X", help="least gain (1e-6 Ha); gb: gradient (1e-3)")
    add("--target-error", type=float, metavar="X", help="Ha above FCI; turns the tolerance off")


def _backend(parser: argparse.ArgumentParser, dry_run: bool = True) -> None:
    add = parser.add_argument_group("backend").add_argument
    add("--backend", metavar="NAME", help="aer (default), aer-stock, sector, fake:NAME, ibm:NAME")
    add("--shots", type=_count, metavar="N", help="for each basis (devices: 4096)")
    add("--seed", type=int, metavar="N", help="makes shots repeatable")
    add("--budget", type=_count, metavar="SHOTS", help="the most in all; a real device needs it")
    add("--mode", metavar="NAME", help="Runtime's job (default), batch or session")
    add("--resilience-level", type=int, metavar="N", help="Runtime's 0, 1 (default) or 2")
    add("--runtime-options", type=_json, metavar="JSON", help="other Runtime Estimator options")
    if dry_run:
        add("--dry-run", action="store_true", help="estimate the bill and send nothing")


def _output(parser: argparse.ArgumentParser, what: str, resumable: bool = True) -> Any:
    add = parser.add_argument_group("output").add_argument
    add("--output", metavar="FILE", help=what)
    add("--overwrite", action="store_true", help="replace the file if it exists")
    if resumable:
        add("--resume", action="store_true", help="carry on from the file if it exists")
        add("--json", action="store_true", help="print the result alone, as JSON")
    return add


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="qrse",
        description="Molecular ground states by ADAPT-VQE with efficient Rotoselect.",
        epilog="Start with: qrse run lih",
    )
    top.add_argument("--version", action="version", version=f"qrse {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, operand: str, about: str, **options: Any) -> Any:
        each = commands.add_parser(name, help=purpose, description=purpose)
        each.add_argument("input", metavar=operand, help=about, **options)
        each.usage = f"%(prog)s {operand} [options]"
        return each

    run = command("run", "grow an ansatz for a ground state", "INPUT", _INPUT)
    _problem(run)
    _method(run)
    _backend(run)
    _output(run, "save the run as JSON after every iteration")

    cost = command("cost", "price one screening under each selection rule", "INPUT", _INPUT)
    _problem(cost)
    add = cost.add_argument_group("pool (default: paper, with no symmetry filter)").add_argument
    add("--model", metavar="NAME", help="take this model's pool")
    _pool(add)
    cost.add_argument("--json", action="store_true", help="print JSON")

    saved = "a file that qrse run --output wrote"
    measure = command("measure", "measure a saved ansatz's energy", "RESULT", saved)
    measure.add_argument("--raw", action="store_true", help="measure again without mitigation")
    _backend(measure)
    _output(measure, "save the measurement as JSON")

    about = "a multi-frame XYZ file, or a template such as 'Li 0 0 0; H 0 0 {r}'"
    scan = command("scan", "run many geometries and models", "INPUT", about)
    add = scan.add_argument
    add("--values", type=_values, metavar="LIST", help="FIRST:LAST:COUNT, or 1.0,1.5,2.0")
    add("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="use this Dask scheduler instead")
    _problem(scan, frame=False)
    _method(scan, several=True)
    _backend(scan, dry_run=False)
    _output(scan, "save the scan as JSON after every point")(
        "--csv", metavar="FILE", help="a table"
    )

    plot = command("plot", "draw results or a scan", "FILE", "results, or one scan", nargs="+")
    plot.add_argument("--kind", metavar="NAME", help="convergence, cost, landscape or curve")
    plot.add_argument("--operator", type=int, metavar="N", help="whose landscape, from 1")
    _output(plot, "PNG, SVG or PDF (default: a PNG named after the input)", resumable=False)

    export = command("export", "write a saved ansatz or its observable", "RESULT", saved)
    export.add_argument("--format", metavar="NAME", help="qasm, qpy or observable")
    _output(export, ".qasm, .qpy or .json sets the format (default: print)", resumable=False)
    return top
