"""Stored content of an earlier format, brought up to the present one.

Options need no entry here: one that is newer than a file gets its default (`Chosen.from_dict`).
"""

from typing import Any

Content = dict[str, Any]


def _result_from_1(result: Content) -> Content:
    """Format 2 adds coupled generators, and gives the ansatz a reference of its own."""
    exact = result["checkpoint"]["exact"]
    exact = exact and exact | {
        "lowest_energy": exact["energy"],
        "lowest_spin_squared": exact["spin_squared"],
        "low_spin_energy": None,
    }
    result = result | {"checkpoint": result["checkpoint"] | {"exact": exact}}
    return result | {
        "operators": [operator | {"coupled": None} for operator in result["operators"]],
        "checkpoint": result["checkpoint"] | {"reference": result["problem"]["reference"]},
    }


def _scan_from_1(scan: Content) -> Content:
    points = [p | {"result": p["result"] and _result_from_1(p["result"])} for p in scan["points"]]
    return scan | {"points": points}


def _measurement_from_1(measurement: Content) -> Content:
    return measurement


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
