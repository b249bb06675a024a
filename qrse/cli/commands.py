"""Each command turns its arguments into one library call, prints the outcome and gives a status."""

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import qrse
from qrse.backends.dry_run import Estimate
from qrse.cli.flags import flag_of
from qrse.cli.progress import IterationTable, working
from qrse.errors import InputError, one_of, printable
from qrse.files import check_resumable, locked, write_once
from qrse.inputs.geometry import SYSTEMS, is_geometry
from qrse.inputs.options import FileKeywords, MoleculeKeywords
from qrse.inputs.problem import Problem, describe
from qrse.options import checked, declared
from qrse.results.exports import EXPORTS, SUFFIXES
from qrse.results.loading import load_as
from qrse.results.result import Result
from qrse.results.scan import Scan, point_row
from qrse.results.summaries import as_text
from qrse.solver.settings import SettingsKeywords, settings_of
from qrse.workflows.costs import screening_costs

Arguments = dict[str, Any]


def _operand(arguments: Arguments) -> Any:
    """Takes the input out of the arguments, leaving keywords. No output may replace it."""
    del arguments["command"]
    operand = arguments.pop("input")
    for source in operand if isinstance(operand, list) else [operand]:
        for target in filter(None, (arguments.get("output"), arguments.get("csv"))):
            if os.path.exists(source) and os.path.realpath(source) == os.path.realpath(target):
                raise InputError(f"{target} is the input; choose another name for the output")
    return operand


def _given(arguments: Arguments) -> Arguments:
    return {name: value for name, value in arguments.items() if value is not None}


def _problem(arguments: Arguments) -> Problem:
    """Takes the input and the problem's flags out of the arguments."""
    text = _operand(arguments)
    given = _given({name: arguments.pop(name, None) for name in declared(FileKeywords)})
    is_file = os.path.exists(text) and not (is_geometry(text) and os.path.isdir(text))
    if not is_file and not is_geometry(text):
        raise InputError(
            f"there is no file {text!r}, and it is not a geometry or one of {', '.join(SYSTEMS)}"
        )
    accepted = declared(FileKeywords if is_file else MoleculeKeywords).keys()
    for name in sorted(given.keys() - accepted):
        what = "picks a frame of a file" if name == "frame" else "applies to a file"
        raise InputError(f"{flag_of(name)} {what}; drop it")
    kept = {k: v for k, v in _stored_options(arguments).items() if k in accepted - given.keys()}
    try:
        problem = (Problem.from_file if is_file else Problem.from_geometry)(text, **kept | given)
    except InputError as error:
        if not kept:
            raise
        flags = ", ".join(map(flag_of, kept))
        raise InputError(f"{error} (--resume took {flags} from {arguments['output']})") from None
    for note in problem.notes:
        print(f"Note: {printable(note)}", file=sys.stderr)
    return problem


def _stored_options(arguments: Arguments) -> Arguments:
    """The problem's options in the run that is resumed, if any.

    An output that cannot be used is refused here already, since the SCF may take minutes.
    """
    output, resume = arguments.get("output"), bool(arguments.get("resume"))
    if output is None:
        return {}
    if not arguments["dry_run"]:
        with locked(output):
            check_resumable(output, resume, bool(arguments["overwrite"]))
    return load_as(output, "result").problem.options if resume and os.path.exists(output) else {}


def _result(arguments: Arguments) -> Result:
    return load_as(_operand(arguments), "result")


def _show(outcome: Any, as_json: bool) -> int:
    if isinstance(outcome, Estimate):
        print(json.dumps(outcome.to_dict()) if as_json else _estimate_text(outcome))
    else:
        print(outcome.to_json().rstrip() if as_json else outcome)
    return 0


def _estimate_text(estimate: Estimate) -> str:
    seconds, training, error = estimate.qpu_seconds, estimate.training_shots, estimate.uncertainty
    time = "none" if seconds is None else f"{seconds:,.0f} s or more, without the queue"
    return as_text(
        [
            ("Dry run", f"{estimate.covers} on {estimate.backend}; nothing was submitted"),
            ("Qubits", f"{estimate.qubits}"),
            *([("Copies", f"{estimate.copies} side by side")] if estimate.copies > 1 else []),
            ("Two-qubit gates", f"{estimate.two_qubit_gates:,} in the largest circuit"),
            ("Depth", f"{estimate.depth:,}"),
            ("Pauli strings", f"{estimate.strings:,}"),
            ("Circuits", f"{estimate.circuits:,}"),
            ("Shots", f"{estimate.shots:,} in {estimate.bases:,} bases"),
            *([("Of these, training", f"{training:,}")] if training else []),
            *([] if error is None else [("Expected error bar", f"{1e3 * error:.3g} mHa")]),
            ("Jobs", f"{estimate.jobs:,}"),
            ("QPU time", time),
            *(("Note", note) for note in estimate.notes),
        ]
    )


def run(arguments: Arguments) -> int:
    as_json = arguments.pop("json")
    with working("preparing the problem") as display:
        problem, display.activity = _problem(arguments), "working"
        table = IterationTable(display.say, describe(problem), problem.states)
        outcome = qrse.adapt(problem, **arguments, callback=table)
        table.close()
    return _show(outcome, as_json)


def cost(arguments: Arguments) -> int:
    as_json = arguments.pop("json")
    with working("preparing the problem") as display:
        problem, display.activity = _problem(arguments), "counting"
        settings = settings_of({"model": "RSe-last"} | checked(SettingsKeywords, arguments))
        costs = screening_costs(problem, settings)
    if as_json:
        print(json.dumps(costs))
        return 0
    kept = ", symmetry filter" * settings.symmetry + ", no singles" * settings.orbital_optimization
    rows = [
        ("Problem", describe(problem)),
        ("Hamiltonian", f"{costs['hamiltonian_strings']:,} Pauli strings"),
        ("Pool", f"{costs['pool_size']:,} generators ({settings.pool_name}{kept})"),
        ("One screening", "in Pauli strings:"),
    ]
    names = {"gb": "GB", "rs": "RS", "rse": "RSe", "one_circuit": "one-circuit"}
    names["gb_shared"] = "GB, shared"
    print(as_text(rows + [(f"  {name}", f"{costs[key]:>17,}") for key, name in names.items()]))
    return 0


def measure(arguments: Arguments) -> int:
    as_json, result = arguments.pop("json"), _result(arguments)
    with working("measuring"):
        outcome = qrse.measure(result, **_given(arguments))
    return _show(outcome, as_json)


def scan(arguments: Arguments) -> int:
    as_json, geometry = arguments.pop("json"), _operand(arguments)
    if arguments["model"] is not None:
        arguments["model"] = ",".join(arguments["model"]).split(",")
    with working("scanning") as display:
        outcome = qrse.scan(
            geometry,
            **_given(arguments),
            callback=lambda p: display.say("  ".join(point_row(p))),
        )
    _show(outcome, as_json)
    failures = [point.failure for point in outcome.points if point.failure]
    if len(failures) == len(outcome.points):
        raise InputError(f"every point failed: {failures[0]}")
    if failures:
        print(f"qrse: {len(failures)} of {len(outcome.points)} points failed", file=sys.stderr)
    return 0


def plot(arguments: Arguments) -> int:
    paths = _operand(arguments)
    sources = [qrse.load(path) for path in paths]
    if arguments["output"] is None:
        first, kind = Path(paths[0]), arguments["kind"]
        arguments["output"] = first.parent / f"{first.stem}{f'-{kind}' if kind else ''}.png"
    qrse.plot(sources[0] if len(sources) == 1 else sources, **arguments)
    if isinstance(sources[0], Scan) and sources[0].shortfall:
        print(f"Note: the scan is {sources[0].shortfall}.", file=sys.stderr)
    print(printable(os.fspath(arguments["output"])))
    return 0


def export(arguments: Arguments) -> int:
    result, output = _result(arguments), arguments["output"]
    if arguments["state"] is not None:
        result = result.of_state(arguments["state"])
    # A file that is called just FCIDUMP, as is usual, counts as having that ending.
    ending = "." + os.path.basename(output or "qasm").rpartition(".")[2].lower()
    form = arguments["format"] or SUFFIXES.get(ending)
    if form is None:
        raise InputError(f"cannot tell the format of {output}; pass --format {', '.join(EXPORTS)}")
    data = EXPORTS[one_of("format", form, EXPORTS)](result, arguments["register"] or "full")
    if output is not None:
        write_once(output, data, arguments["overwrite"])
    elif form.lower() == "qpy":
        raise InputError("QPY is binary; name a file with --output")
    else:
        print(data.decode(), end="")
    return 0


COMMANDS: dict[str, Callable[[Arguments], int]] = {
    command.__name__: command for command in (run, cost, measure, scan, plot, export)
}
