"""`Scan`: the points of a scan, as JSON, CSV and a table."""

import csv
import io
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qrse.errors import printable
from qrse.files import PathLike, document, save_document
from qrse.results.result import Result, result_from
from qrse.results.summaries import Rows, as_html, as_text, counted, energy_text
from qrse.units import EV_PER_HARTREE, KCAL_PER_HARTREE

_COLUMNS = (
    "energy",
    "uncertainty",
    "reference_energy",
    "exact_energy",
    "error",
    "spin_squared",
    "two_qubit_gates",
    "stop_reason",
    "converged",
)
_COUNTS = ("operators", "selection_strings", "optimization_strings", "shots")
_LATER_COLUMNS = (
    "multiplicity",
    "irrep",
    "jump",
    "two_qubit_depth",
    "correction",
    "total_energy",
    "relative_kcal_mol",
    "truncation_error",
)
"""New columns go to the end, so that programs find the others in their places."""
_STATE_COLUMNS = (
    "total_energy",
    "excitation_energy",
    "oscillator_strength",
    "multiplicity",
    "irrep",
)
"""For each excited state I, as state_I_total_energy and so on."""
_NUMBER = re.compile(r"[-+−]?\d[\d.,e+-]*")


@dataclass(frozen=True, repr=False)
class ScanPoint:
    """One geometry under one model. It has a `result`, a `failure`, or neither if not yet run."""

    label: str
    value: float
    model: str
    failure: str | None
    task: str
    content: dict[str, Any] | None
    jump: str | None = None
    """How the active space or the state fails to continue that of the point before, if it does."""

    @cached_property
    def result(self) -> Result | None:
        return None if self.content is None else result_from(self.content)

    def __repr__(self) -> str:
        return f"<ScanPoint {self.label}, {self.model}: {_outcome(self)}>"


def _outcome(point: ScanPoint, height: float | None = None) -> str:
    """`height` is the point's energy above the scan's lowest, in kcal/mol."""
    content = point.content
    if content is None:
        return "not run yet" if point.failure is None else f"failed: {point.failure}"
    if content["total_energy"] is None:
        return f"stopped before its correction: {content['stop_reason']}"
    above = "" if height is None else f" {height:9.2f} kcal/mol"
    parts = [energy_text(content["total_energy"], content["uncertainty"]) + above]
    if excitations := [state["excitation_energy"] for state in _excited(point)]:
        gaps = ("?" if gap is None else f"{EV_PER_HARTREE * gap:.3f}" for gap in excitations)
        parts.append(f"excitations {' '.join(gaps)} eV")
    if content["error"] is not None:
        parts.append(f"error {content['error']:.1e}")
    if content["truncation_error"]:
        parts.append(f"truncation error {content['truncation_error']:.1e}")
    parts += [counted(len(content["operators"]), "operator"), content["stop_reason"]]
    return ", ".join(parts) + (f"; JUMP: {point.jump}" if point.jump else "")


def _excited(point: ScanPoint) -> list[dict[str, Any]]:
    return [] if point.content is None else point.content["states"][1:]


def point_row(point: ScanPoint, height: float | None = None) -> tuple[str, str]:
    return f"{point.label}  {point.model}", _outcome(point, height)


@dataclass(frozen=True, repr=False)
class Scan:
    """`points` run through the geometries, and for each through the models."""

    variable: str
    points: tuple[ScanPoint, ...]
    options: dict[str, Any] = field(default_factory=dict)
    """The keywords that all points share, which a resumed scan need not repeat."""

    @property
    def models(self) -> list[str]:
        return list(dict.fromkeys(point.model for point in self.points))

    @property
    def shortfall(self) -> str | None:
        """What is missing from the scan, as a phrase, or None if every point has its result."""
        failed = sum(point.failure is not None for point in self.points)
        waiting = sum(point.content is None for point in self.points) - failed
        total = counted(len(self.points), "point")
        if waiting:
            others = f", {failed} failed" if failed else ""
            return f"unfinished: {waiting} of {total} not run yet{others}"
        return f"incomplete: {failed} of {total} failed" if failed else None

    def _heights(self) -> list[float | None]:
        """Each point's total energy above the lowest of its model and formula, in kcal/mol."""
        curves: dict[tuple[str, str], dict[int, float]] = {}
        for index, point in enumerate(self.points):
            if point.content and (total := point.content["total_energy"]) is not None:
                curves.setdefault((point.model, point.content["problem"]["name"]), {})[index] = (
                    total
                )
        heights: list[float | None] = [None] * len(self.points)
        for totals in curves.values():
            lowest = min(totals.values())
            for index, total in totals.items():
                heights[index] = KCAL_PER_HARTREE * (total - lowest)
        return heights

    def to_json(self) -> str:
        points = [
            {"label": p.label, "value": p.value, "model": p.model, "failure": p.failure}
            | {"jump": p.jump, "task": p.task, "result": p.content}
            for p in self.points
        ]
        return document(
            "scan", {"variable": self.variable, "options": self.options, "points": points}
        )

    def to_csv(self) -> str:
        """One row a point. Text that a spreadsheet would take for a formula gets an apostrophe."""
        writer = csv.writer(text := io.StringIO())
        columns = ["label", "value", "model", *_COLUMNS, *_COUNTS, "failure", *_LATER_COLUMNS]
        excited = max((len(_excited(point)) for point in self.points), default=0)
        columns += [f"state_{k + 1}_{name}" for k in range(excited) for name in _STATE_COLUMNS]
        writer.writerow(columns)
        for point, height in zip(self.points, self._heights(), strict=True):
            cells = _cells(point) | {"relative_kcal_mol": height}
            writer.writerow(_inert(cells.get(name)) for name in columns)
        return text.getvalue()

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        save_document(path, self.to_json(), overwrite)

    def _rows(self) -> Rows:
        rows = list(map(point_row, self.points, self._heights()))
        if correction := self.options.get("correction"):
            rows.append(
                ("Note", f"Energies include the {correction} correction, which is classical.")
            )
        if len(self.points) > 1 and self.shortfall:
            rows.append(("Note", f"The scan is {self.shortfall}."))
        return rows + self._notes()

    def _notes(self) -> Rows:
        """The points' notes. Of those that differ only in numbers, the first stands for all."""
        alike: dict[str, dict[str, str]] = {}
        for point in self.points:
            for note in point.content["notes"] if point.content else ():
                alike.setdefault(_NUMBER.sub("", note), {}).setdefault(point.label, note)
        rows = []
        for (label, note), *others in map(dict.items, alike.values()):
            rows.append(("Note", f"{label}{f' and {len(others)} more' * bool(others)}: {note}"))
        return rows

    def __repr__(self) -> str:
        done = sum(point.content is not None for point in self.points)
        return f"<Scan over {self.variable}: {done} of {len(self.points)} points>"

    def __str__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._rows())


def _cells(point: ScanPoint) -> dict[str, Any]:
    """What is known of a point, by the names of the columns."""
    cells = dict(point.content or {}) | vars(point)
    if point.content is not None:
        cost, operators = point.content["cost"], len(point.content["operators"])
        counts = operators, cost["selection"], cost["optimization"], cost["shots"]["total"]
        cells |= zip(_COUNTS, counts, strict=True)
    for index, state in enumerate(_excited(point), start=1):
        cells |= {f"state_{index}_{name}": state[name] for name in _STATE_COLUMNS}
    return cells


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return "'" * (cell.lstrip()[:1] in ("=", "+", "-", "@")) + printable(cell)


def scan_from(content: dict[str, Any]) -> Scan:
    points = tuple(
        ScanPoint(
            *(p[key] for key in ("label", "value", "model", "failure", "task", "result", "jump"))
        )
        for p in content["points"]
    )
    return Scan(content["variable"], points, content.get("options", {}))
