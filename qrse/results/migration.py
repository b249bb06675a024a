"""Stored content of an earlier format, brought up to the present one.

Options need no entry here: one that is newer than a file gets its default (`Chosen.from_dict`).
"""

from typing import Any

from qrse.chemistry.spin import pure_multiplicity
from qrse.operators.jordan_wigner import qubit_order

Content = dict[str, Any]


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


def _scan_from_1(scan: Content) -> Content:
    points = [
        point | {"jump": None, "result": point["result"] and _result_from_1(point["result"])}
        for point in scan["points"]
    ]
    return scan | {"points": points}


def _measurement_from_1(measurement: Content) -> Content:
    return measurement | {"settings": _settings_from_1(measurement["settings"]), "device": None}


_STEPS = {
    1: {
        "qrse-result": _result_from_1,
        "qrse-scan": _scan_from_1,
        "qrse-measurement": _measurement_from_1,
    }
}
"""For each earlier format, the step to the next one for each kind of document."""


def migrated(document: Content) -> Content:
    """The document in the present format. Its `format_version` still says what wrote it."""
    for version, steps in _STEPS.items():
        if document["format_version"] <= version:
            document = steps[document["format"]](document)
    return document
