"""A result as JSON content, and back. docs/formats.md describes the keys."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from qrse.backends.options import BackendOptions
from qrse.chemistry.exact import Exact
from qrse.chemistry.integrals import Integrals, Occupation
from qrse.circuits.ansatz import Ansatz
from qrse.inputs.problem import Problem
from qrse.measurement.ledger import Entry
from qrse.operators.excitations import Excitation
from qrse.operators.hamiltonian import Hamiltonian
from qrse.optimizers.point import Point
from qrse.results.record import RunRecord
from qrse.solver.settings import Settings
from qrse.solver.state import Iteration, Shortlist, State

_HEADLINES = (
    "energy",
    "uncertainty",
    "noiseless_energy",
    "reference_energy",
    "exact_energy",
    "error",
    "converged",
    "stop_reason",
    "spin_squared",
    "two_qubit_gates",
    "notes",
    "settings",
    "versions",
)


def _listed(array: np.ndarray | None) -> Any:
    return None if array is None else array.tolist()


def _array(values: Any) -> np.ndarray | None:
    return None if values is None else np.array(values, dtype=float)


def ledger_content(entries: tuple[Entry, ...]) -> list[dict[str, Any]]:
    return [entry._asdict() for entry in entries]


def ledger_from(content: list[dict[str, Any]]) -> tuple[Entry, ...]:
    return tuple(Entry(**entry) for entry in content)


def content_of(result: RunRecord) -> dict[str, Any]:
    state, point, problem = result.state, result.state.point, result.problem
    return {name: getattr(result, name) for name in _HEADLINES} | {
        "cost": result.cost.to_dict(),
        "operators": [
            operator._asdict() | {"coupled": excitation.coupled}
            for operator, excitation in zip(result.operators, point.ansatz.operators, strict=True)
        ],
        "iterations": [
            vars(step) | {"cost": step.cost.to_dict(), "ledger": ledger_content(step.ledger)}
            for step in state.iterations
        ],
        "closing_ledger": ledger_content(state.closing),
        "orbital_rotation": _listed(point.rotation),
        "problem": {
            "name": problem.name,
            "num_orbitals": problem.num_orbitals,
            "reference": problem.reference,
            "source": problem.source,
            "notes": problem.notes,
            "orbitals": _listed(problem.coefficients),
            "integrals": problem.integrals.packed.tolist(),
        },
        "checkpoint": {
            "reference": point.ansatz.reference,
            "variance": point.variance,
            "serial": state.serial,
            "exact": None if result.exact is None else asdict(result.exact),
            "shortlist": None if state.shortlist is None else asdict(state.shortlist),
            "surprised": point.surprised,
            "inverse_hessian": _listed(point.inverse_hessian),
        },
    }


def filled(kind: Any, content: dict[str, Any], **converted: Any) -> Any:
    """A dataclass from the keys that name its fields."""
    names = [field.name for field in fields(kind)]
    return kind(**{name: content[name] for name in names} | converted)


def _occupation(content: list[list[int]]) -> Occupation:
    alpha, beta = content
    return tuple(alpha), tuple(beta)


def _excitation_from(content: dict[str, Any]) -> Excitation:
    coupled = content["coupled"] and (tuple(content["coupled"][0]), tuple(content["coupled"][1]))
    source, target = tuple(content["source"]), tuple(content["target"])
    return Excitation(source, target, content["fermionic"], coupled)


def _problem_from(content: dict[str, Any]) -> Problem:
    integrals = Integrals.unpack(content["num_orbitals"], np.array(content["integrals"], float))
    return Problem(
        integrals.tidied(),
        _occupation(content["reference"]),
        content["name"],
        content["source"],
        _array(content["orbitals"]),
        tuple(content["notes"]),
    )


def record_from(content: dict[str, Any]) -> RunRecord:
    problem, checkpoint = _problem_from(content["problem"]), content["checkpoint"]
    operators = tuple(map(_excitation_from, content["operators"]))
    rotation, integrals = _array(content["orbital_rotation"]), problem.integrals
    point = Point(
        Ansatz(problem.num_orbitals, _occupation(checkpoint["reference"]), operators),
        np.array([each["angle"] for each in content["operators"]], dtype=float),
        Hamiltonian(integrals if rotation is None else integrals.rotated(rotation)),
        content["energy"],
        checkpoint["variance"],
        rotation,
        _array(checkpoint["inverse_hessian"]),
        checkpoint["surprised"],
    )
    iterations = tuple(
        filled(Iteration, step, removed=tuple(step["removed"]), ledger=ledger_from(step["ledger"]))
        for step in content["iterations"]
    )
    leaders = checkpoint["shortlist"]
    state = State(
        point,
        iterations,
        None if leaders is None else Shortlist(tuple(leaders["indices"]), leaders["bar"]),
        checkpoint["serial"],
        content["stop_reason"],
        ledger_from(content["closing_ledger"]),
    )
    return RunRecord(
        problem,
        content["noiseless_energy"],
        content["spin_squared"],
        tuple(content["notes"]),
        content["versions"],
        Settings.from_dict(content["settings"]),
        BackendOptions.from_dict(content["settings"]),
        state,
        None if checkpoint["exact"] is None else Exact(**checkpoint["exact"]),
    )
