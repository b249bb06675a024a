"""`Scan`: the points of a scan, as JSON, CSV and a table."""

import csv
import io
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qrse.errors import printable
from qrse.files import PathLike, document, save_document
from qrse.results.result import Result, result_from
from qrse.results.summaries import Rows, as_html, as_text, counted, energy_text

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
_NEWER = ("multiplicity", "irrep", "jump", "two_qubit_depth")
"""These stand last, so that the earlier columns keep their places."""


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


def _outcome(point: ScanPoint) -> str:
    content = point.content
    if content is None:
        return "not run yet" if point.failure is None else f"failed: {point.failure}"
    error = "" if content["error"] is None else f", error {content['error']:.1e}"
    return (
        f"{energy_text(content['energy'], content['uncertainty'])}{error}, "
        f"{counted(len(content['operators']), 'operator')}, {content['stop_reason']}"
        + (f"; JUMP: {point.jump}" if point.jump else "")
    )


def point_row(point: ScanPoint) -> tuple[str, str]:
    return f"{point.label}  {point.model}", _outcome(point)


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
            return f"unfinished: {waiting} of {total} not run yet" + f", {failed} failed" * bool(
                failed
            )
        return f"incomplete: {failed} of {total} failed" if failed else None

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
        counts = ("operators", "selection_strings", "optimization_strings", "shots")
        writer.writerow(("label", "value", "model", *_COLUMNS, *counts, "failure", *_NEWER))
        for point in self.points:
            cells: list[Any] = [None] * (len(_COLUMNS) + len(counts))
            if (content := point.content) is not None:
                cost = content["cost"]
                cells = [content[name] for name in _COLUMNS] + [len(content["operators"])]
                cells += [cost["selection"], cost["optimization"], cost["shots"]["total"]]
            newer = (point.content or {}) | {"jump": point.jump}
            cells += [point.failure, *map(newer.get, _NEWER)]
            writer.writerow(map(_inert, (point.label, point.value, point.model, *cells)))
        return text.getvalue()

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        save_document(path, self.to_json(), overwrite)

    def _rows(self) -> Rows:
        return [point_row(point) for point in self.points]

    def __repr__(self) -> str:
        done = sum(point.content is not None for point in self.points)
        return f"<Scan over {self.variable}: {done} of {len(self.points)} points>"

    def __str__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._rows())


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
