"""A result as JSON content, and back. docs/formats.md describes the keys."""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from qrse.backends.options import BackendOptions
from qrse.chemistry.exact import Exact
from qrse.chemistry.integrals import Integrals, Occupation
from qrse.chemistry.irreps import PointGroup
from qrse.chemistry.molecular_orbitals import MolecularOrbitals
from qrse.chemistry.properties import DipoleIntegrals
from qrse.circuits.ansatz import Ansatz
from qrse.inputs.problem import Problem
from qrse.measurement.ledger import Entry
from qrse.operators.excitations import Excitation, label
from qrse.operators.hamiltonian import Hamiltonian
from qrse.operators.jordan_wigner import qubit_order
from qrse.optimizers.point import Point
from qrse.results.electronic_state import states_of
from qrse.results.levels import Level
from qrse.results.record import RunRecord
from qrse.solver.settings import Settings
from qrse.solver.state import Iteration, Shortlist, SpinReading, State

_HEADLINES = (
    "energy",
    "uncertainty",
    "correction",
    "total_energy",
    "noiseless_energy",
    "survey_energy",
    "truncation_error",
    "reference_energy",
    "exact_energy",
    "error",
    "converged",
    "stop_reason",
    "spin_squared",
    "multiplicity",
    "irrep",
    "two_qubit_gates",
    "two_qubit_depth",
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


def _route_content(route: State) -> dict[str, Any]:
    """One ansatz with its history. A result has these keys at its top level, for its own route."""
    point, size = route.point, route.point.ansatz.orbitals
    return {
        "energy": point.energy,
        "stop_reason": route.stop_reason,
        "operators": [
            {"label": label(e, size), "source": e.source, "target": e.target}
            | {"fermionic": e.fermionic, "angle": angle, "coupled": e.coupled}
            for e, angle in zip(point.ansatz.operators, point.angles.tolist(), strict=True)
        ],
        "iterations": [
            vars(step) | {"cost": step.cost.to_dict(), "ledger": ledger_content(step.ledger)}
            for step in route.iterations
        ],
        "orbital_rotation": _listed(point.rotation),
        "checkpoint": {
            "reference": point.ansatz.reference,
            "tailored": point.ansatz.tailored,
            "prepared": point.ansatz.prepared,
            "variance": point.variance,
            "shortlist": route.shortlist and asdict(route.shortlist),
            "surprised": point.surprised,
            "inverse_hessian": _listed(point.inverse_hessian),
            "penalty": route.penalty,
            "spin": route.spin and asdict(route.spin),
            "pressing": False,  # no longer read; a format only gains keys
        },
    }


def _problem_content(problem: Problem) -> dict[str, Any]:
    dipole = problem.dipole_integrals
    return {
        "name": problem.name,
        "num_orbitals": problem.num_orbitals,
        "reference": problem.reference,
        "reference_given": problem.reference_given,
        "multiplicity": problem.multiplicity,
        "irrep": problem.irrep,
        "point_group": problem.point_group and asdict(problem.point_group),
        "source": problem.source,
        "notes": problem.notes,
        "orbitals": _listed(problem.coefficients),
        "dipole_integrals": dipole and [part.tolist() for part in dipole],
        "kind": problem.integrals.kind,
        "integrals": problem.integrals.packed.tolist(),
        "molecule": problem.molecular_orbitals and problem.molecular_orbitals.to_content(),
        "states": problem.states,
        "initial_state": problem.initial_state,
        "options": problem.options,
    }


def _states_content(result: RunRecord) -> list[dict[str, Any]]:
    return [
        {name: value for name, value in vars(state).items() if name[0] != "_"} | asdict(level)
        for state, level in zip(states_of(result), result.levels, strict=True)
    ]


def content_of(result: RunRecord) -> dict[str, Any]:
    state, route, densities = result.state, _route_content(result.state), result.cheap_densities
    has_dipole = densities is not None and densities.dipole_integrals is not None
    books = {
        "serial": state.serial,
        "exact": result.exact and asdict(result.exact),
        "parked": [_route_content(parked) for parked in state.parked],
        "set_aside": len(state.set_aside),
        "closing": len(state.closing),
        "memory": dict(state.memory),
    }
    return {
        **{name: getattr(result, name) for name in _HEADLINES},
        "states": _states_content(result),
        "natural_occupations": densities and densities.natural_occupations().tolist(),
        "dipole": densities.dipole().tolist() if densities and has_dipole else None,
        "qubit_order": qubit_order(result.problem.num_orbitals),
        "cost": result.cost.to_dict(),
        "closing_ledger": ledger_content(state.outside_iterations),
        "problem": _problem_content(result.problem),
        **route,
        "checkpoint": route["checkpoint"] | books,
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
    packed, group = np.array(content["integrals"], float), content["point_group"]
    dipole, molecule = content["dipole_integrals"], content["molecule"]
    initial = content["initial_state"]
    return Problem(
        integrals=Integrals.unpack(content["num_orbitals"], packed, content["kind"]).tidied(),
        reference=_occupation(content["reference"]),
        name=content["name"],
        source=content["source"],
        coefficients=_array(content["orbitals"]),
        notes=tuple(content["notes"]),
        multiplicity=content["multiplicity"],
        irrep=content["irrep"],
        point_group=group
        and PointGroup(group["name"], tuple(group["irreps"]), tuple(group["orbitals"])),
        dipole_integrals=dipole and DipoleIntegrals(*map(np.array, dipole)),
        reference_given=content["reference_given"],
        molecular_orbitals=molecule and MolecularOrbitals.from_content(molecule),
        states=content["states"],
        initial_state=initial and tuple((_occupation(each), weight) for each, weight in initial),
        options=content["options"],
    )


def _route_from(content: dict[str, Any], integrals: Integrals) -> State:
    checkpoint, rotation = content["checkpoint"], _array(content["orbital_rotation"])
    operators = tuple(map(_excitation_from, content["operators"]))
    reference = _occupation(checkpoint["reference"])
    point = Point(
        Ansatz(
            integrals.size, reference, operators, checkpoint["tailored"], checkpoint["prepared"]
        ),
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
    leaders, spin = checkpoint["shortlist"], checkpoint["spin"]
    return State(
        point,
        iterations,
        leaders and Shortlist(tuple(leaders["indices"]), leaders["bar"], leaders.get("effort", 1)),
        stop_reason=content["stop_reason"],
        penalty=checkpoint["penalty"],
        spin=spin and SpinReading(**spin),
    )


def record_from(content: dict[str, Any]) -> RunRecord:
    problem, checkpoint = _problem_from(content["problem"]), content["checkpoint"]
    outside = ledger_from(content["closing_ledger"])
    state = replace(
        _route_from(content, problem.integrals),
        serial=checkpoint["serial"],
        closing=outside[len(outside) - checkpoint["closing"] :],
        parked=tuple(_route_from(parked, problem.integrals) for parked in checkpoint["parked"]),
        set_aside=outside[: checkpoint["set_aside"]],
        memory=checkpoint["memory"],
    )
    return RunRecord(
        problem,
        tuple(filled(Level, each) for each in content["states"]),
        tuple(content["notes"]),
        content["versions"],
        Settings.from_dict(content["settings"]),
        BackendOptions.from_dict(content["settings"]),
        state,
        checkpoint["exact"] and Exact(**checkpoint["exact"]),
        content["survey_energy"],
    )
