"""Stored content of an earlier format, brought up to the present one.

Options need no entry here: one that is newer than a file gets its default (`Chosen.from_dict`).
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from qrse.chemistry.spin import pure_multiplicity
from qrse.operators.jordan_wigner import qubit_order

Content = dict[str, Any]
Step = Callable[[Content], Content]


def _settings_from_1(settings: Content) -> Content:
    """Devices had neither the compact register nor trained mitigation."""
    on_a_device = settings["backend"].startswith(("fake:", "ibm:"))
    return settings | ({"register": "full", "mitigation": "none"} if on_a_device else {})


def _result_from_1(result: Content) -> Content:
    """Format 2 adds coupled generators, the state that is sought, and the search for it."""
    problem, exact = result["problem"], result["checkpoint"]["exact"]
    electrons = len(problem["reference"][0]), len(problem["reference"][1])
    unknown = dict.fromkeys(("multiplicity", "irrep", "point_group", "dipole_integrals"))
    lowest = exact and {
        "lowest_energy": exact["energy"],
        "lowest_spin_squared": exact["spin_squared"],
        "low_spin_energy": None,
    }
    checkpoint = {
        "reference": problem["reference"],
        "tailored": False,
        "exact": exact and exact | lowest,
        "penalty": 0.0,
        "spin": None,
        "pressing": False,
        "parked": [],
        "set_aside": 0,
        "closing": len(result["closing_ledger"]),
        "memory": {},
    }
    beyond_the_paper = result["settings"]["model"] in ("default", "lean")
    parts = dict.fromkeys(("pure_spin", "state_search"), beyond_the_paper)
    return result | {
        "multiplicity": pure_multiplicity(result["spin_squared"], electrons),
        **dict.fromkeys(("irrep", "natural_occupations", "dipole", "two_qubit_depth")),
        "qubit_order": qubit_order(problem["num_orbitals"]),
        "settings": _settings_from_1(result["settings"]) | parts,
        "operators": [operator | {"coupled": None} for operator in result["operators"]],
        "problem": problem | unknown | {"kind": "8-fold", "reference_given": False},
        "checkpoint": result["checkpoint"] | checkpoint,
    }


def _result_from_2(result: Content) -> Content:
    """Format 3 adds corrections, several states, and the molecule with all its orbitals."""
    totals = {"correction": 0.0, "total_energy": result["energy"]}
    own = ("energy", "uncertainty", "exact_energy", "noiseless_energy", "spin_squared")
    state = {name: result[name] for name in (*own, "multiplicity", "irrep")} | totals
    state |= {"excitation_energy": 0.0, "oscillator_strength": 0.0, "transition_dipole": None}
    problem: Content = {"molecule": None, "states": 1, "initial_state": None, "options": {}}
    parked = [_route_from_2(route) for route in result["checkpoint"]["parked"]]
    result = _route_from_2(result) | totals | {"survey_energy": None, "truncation_error": 0.0}
    return result | {
        "states": [state],
        "problem": result["problem"] | problem,
        "checkpoint": result["checkpoint"] | {"parked": parked},
    }


def _route_from_2(route: Content) -> Content:
    """Every start was one determinant."""
    return route | {"checkpoint": route["checkpoint"] | {"prepared": 0}}


def _in_each_point(step: Step, scan: Content) -> Content:
    """A point of format 1 has no `jump`."""
    points = [
        {"jump": None} | point | {"result": point["result"] and step(point["result"])}
        for point in scan["points"]
    ]
    return scan | {"points": points}


def _measurement_from_1(measurement: Content) -> Content:
    return measurement | {"settings": _settings_from_1(measurement["settings"]), "device": None}


_STEPS: dict[int, dict[str, Step]] = {
    1: {
        "qrse-result": _result_from_1,
        "qrse-scan": partial(_in_each_point, _result_from_1),
        "qrse-measurement": _measurement_from_1,
    },
    2: {
        "qrse-result": _result_from_2,
        "qrse-scan": partial(_in_each_point, _result_from_2),
        "qrse-densities": lambda densities: densities | {"settings": None},
    },
}
"""For each earlier format, the step to the next one for each kind of document that it changed."""


def migrated(document: Content) -> Content:
    """The document in the present format. Its `format_version` still says what wrote it."""
    for version, steps in _STEPS.items():
        if document["format_version"] <= version and document["format"] in steps:
            document = steps[document["format"]](document)
    return document
