"""`scan`: one run for each geometry and model, in parallel, saved as the points come in."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qrse.backends.options import BackendKeywords, backend_options
from qrse.chemistry.basis import DEFAULT_BASIS
from qrse.chemistry.molecule import Molecule
from qrse.errors import BackendError, InputError, one_line, whole_number
from qrse.files import (
    PathLike,
    check_output,
    check_resumable,
    checksum,
    locked,
    plain,
    write_atomically,
)
from qrse.inputs.options import MoleculeKeywords
from qrse.inputs.problem import from_molecule
from qrse.inputs.series import series
from qrse.options import checked, declared
from qrse.results.loading import load_as
from qrse.results.scan import Scan, ScanPoint
from qrse.results.storage import content_of
from qrse.solver.settings import SettingsKeywords, settings_of
from qrse.workflows.adapt import adapt
from qrse.workflows.continuity import FollowedOrbitals, Runner, followed_orbitals, with_jumps
from qrse.workflows.workers import run_locally, run_on_dask

_METHOD = declared(SettingsKeywords).keys() - {"model"}
_BACKEND = declared(BackendKeywords).keys()
_PROBLEM = declared(MoleculeKeywords).keys()
_IN_THE_MOLECULE = ("unit", "charge", "spin")


@dataclass(frozen=True)
class ScanTask:
    """All that a worker needs for one point: the keywords of its problem and of `adapt`."""

    molecule: Molecule
    problem: dict[str, Any]
    options: dict[str, Any]
    followed: FollowedOrbitals | None = None

    @property
    def key(self) -> str:
        """Equal for tasks that ask for the same run. It is stored, so it must never change."""
        molecule = self.molecule
        problem: dict[str, Any] = {"basis": molecule.basis or DEFAULT_BASIS, "active_space": None}
        problem |= {"frozen_core": False, "reference": None, **self.problem}
        if molecule.multiplicity is not None:
            problem["multiplicity"] = molecule.multiplicity
        asked = [
            molecule.atoms,
            molecule.unit,
            molecule.charge,
            molecule.spin,
            problem,
            self.options,
        ]
        return checksum(plain(asked))[:16]


def run_task(task: ScanTask) -> dict[str, Any] | str:
    """The result's content, or why there is none."""
    try:
        options = dict(task.options)
        if "seed" in options:  # each point has noise of its own, whichever others are in the scan
            options["seed"] = int(task.key[:8], 16)
        if task.followed is None:
            problem = from_molecule(task.molecule, **task.problem)
        else:
            by_energy = settings_of(checked(SettingsKeywords, options)).pool == "paper"
            problem = task.followed.problem(task.molecule, task.problem, by_energy)
        return content_of(adapt(problem, **options))
    except (InputError, BackendError) as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {one_line(error)}"


def scan(
    geometry: PathLike | Sequence[Any],
    values: Iterable[float] | None = None,
    *,
    model: str | Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    output: PathLike | None = None,
    csv: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    callback: Callable[[ScanPoint], object] | None = None,
    **options: Any,
) -> Scan:
    """Run every geometry under every model. A point that fails is recorded, and the rest go on.

    Each geometry's orbitals continue its neighbour's. A point whose active space or state does not
    continue that of the point before has a `jump`.

    Args:
        geometry: A template such as "Li 0 0 0; H 0 0 {r}", in which {-r} is the negative; a
            multi-frame XYZ file; or a list of geometries.
        values: The template's values.
        model: One model's name, or several. Without one, it is "default".
        workers: Local processes; by default one for each core.
        scheduler: A Dask scheduler's address, or a `distributed.Client`, to use instead.
        output: The JSON file, with every point's whole result.
        csv: A table of the points.
        resume: Keep the finished points of `output`, and run the others. The values, models and
            options that are left out are those stored there.
        callback: Gets each `ScanPoint` as it ends.
        options: The keywords of `Problem.from_geometry`, and `adapt`'s for the method, the
            stopping and the backend, which is given by name.
    """
    workers = None if workers is None else whole_number("workers", workers, 1)
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes; drop it, or drop --scheduler")
    if csv is not None and output is not None and os.path.realpath(csv) == os.path.realpath(output):
        raise InputError("--csv and --output name the same file; choose two names")
    run: Runner = partial(run_on_dask, scheduler=scheduler)
    if scheduler is None:
        run = partial(run_locally, workers=workers)
    models = None if model is None else [model] if isinstance(model, str) else list(model)
    with locked(output), locked(csv):
        check_resumable(output, resume, overwrite)
        stored = load_as(output, "scan") if resume and output and os.path.exists(output) else None
        if csv is not None:
            check_output(csv, overwrite or stored is not None)
        so_far, tasks = _planned(geometry, values, models, _checked(options), stored)
        return _completed(so_far, tasks, run, partial(_save, output=output, csv=csv), callback)


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given. A slip fails here, once and at once, and not in every point."""
    for name in sorted(options.keys() - _METHOD - _BACKEND - _PROBLEM):
        raise InputError(f"scan takes no {name}; give a geometry's keywords, or adapt's")
    measuring = {k: v for k, v in options.items() if k in _BACKEND and v is not None}
    return checked(MoleculeKeywords, options) | checked(SettingsKeywords, options) | measuring


def _planned(
    geometry: Any,
    values: Iterable[float] | None,
    models: list[str] | None,
    options: dict[str, Any],
    stored: Scan | None,
) -> tuple[Scan, list[ScanTask]]:
    """The scan with the points that are `stored` filled in, and a task for each of its points."""
    if stored is not None:
        options = _checked(stored.options) | options
        models = stored.models if models is None else models
        values = _stored_values(geometry, stored) if values is None else values
    variable, samples = series(geometry, values, checked(MoleculeKeywords, options))
    problem = {k: v for k, v in options.items() if k in _PROBLEM and k not in _IN_THE_MOLECULE}
    runs = _runs(["default"] if models is None else models, options)
    tasks = [ScanTask(sample.molecule, problem, run) for sample in samples for run in runs]
    places = [(sample.label, sample.value, run["model"]) for sample in samples for run in runs]
    points = (ScanPoint(*at, None, task.key, None) for at, task in zip(places, tasks, strict=True))
    planned = Scan(variable, tuple(points), plain(options))
    return planned if stored is None else _with_stored(planned, stored), tasks


def _stored_values(geometry: Any, stored: Scan) -> list[float] | None:
    """Those of a template, or of a list that has not grown. A file's frames have their own."""
    values = [point.value for point in stored.points if point.model == stored.models[0]]
    if isinstance(geometry, str | os.PathLike):
        return None if os.path.exists(geometry) else values
    return values if isinstance(geometry, Sequence) and len(geometry) == len(values) else None


def _save(so_far: Scan, output: PathLike | None, csv: PathLike | None) -> float:
    """Returns when to save next: a large scan spends a tenth of its time on it at most."""
    began = time.monotonic()
    for path, text in ((output, so_far.to_json), (csv, so_far.to_csv)):
        if path is not None:
            write_atomically(path, text().encode())
    took = time.monotonic() - began
    return time.monotonic() + (10 * took if took > 0.5 else 0.0)


def _completed(
    planned: Scan,
    tasks: list[ScanTask],
    run: Runner,
    save: Callable[[Scan], float],
    callback: Callable[[ScanPoint], object] | None,
) -> Scan:
    """Run the tasks of the points that have no result yet, and save as they end."""
    points, problem = list(planned.points), tasks[0].problem
    pending = [index for index, point in enumerate(points) if point.content is None]
    models = len(planned.models)
    molecules = [task.molecule for task in tasks[::models]]
    orbitals = followed_orbitals(molecules if pending else [], problem, run)
    outcomes = run(run_task, [replace(tasks[k], followed=orbitals[k // models]) for k in pending])
    due, unsaved = 0.0, False
    try:
        with closing(outcomes):
            for position, outcome in outcomes:
                index, done = pending[position], isinstance(outcome, dict)
                failure, content = (None, outcome) if done else (str(outcome), None)
                points[index] = replace(points[index], failure=failure, content=content)
                unsaved = True
                if time.monotonic() >= due:
                    due, unsaved = save(replace(planned, points=tuple(points))), False
                if callback is not None:
                    callback(points[index])
        points, unsaved = with_jumps(points, [task.molecule for task in tasks], problem), True
    finally:
        if unsaved:
            save(replace(planned, points=tuple(points)))
    return replace(planned, points=tuple(points))


def _runs(models: list[str], options: dict[str, Any]) -> list[dict[str, Any]]:
    """`adapt`'s keywords for each model."""
    measuring = {k: v for k, v in options.items() if k in _BACKEND}
    if options.get("states", 1) == 1:  # the stored keys of such tasks name the default backend
        measuring.setdefault("backend", "aer")
    chosen = backend_options(measuring)
    if chosen.backend_object is not None or chosen.backend.startswith("ibm:"):
        raise InputError(
            "a scan runs on a simulator or fake device, given by name; on others, measure its "
            "results one by one"
        )
    if not models:
        raise InputError("a scan needs at least one model")
    method = {name: value for name, value in options.items() if name in _METHOD}
    named = (checked(SettingsKeywords, method | {"model": model}) for model in models)
    runs = list({run["model"]: run for run in named}.values())  # a model named twice runs once
    for run in runs:
        settings_of(run, chosen.shots is not None)
    return [run | measuring for run in runs]


def _with_stored(planned: Scan, stored: Scan) -> Scan:
    finished = {point.task: point for point in stored.points if point.content is not None}
    for key in sorted(finished.keys() - {point.task for point in planned.points}):
        cure = "repeat its geometries and options"
        for name, value in planned.options.items() if stored.options else ():
            if value != (before := stored.options.get(name)):
                had = f"no {name}" if before is None else f"{name} {before}"
                cure = f"it was run with {had}, so leave that option out"
        raise InputError(
            f"the output holds a point ({finished[key].label}, {finished[key].model}) that this "
            f"scan would drop; {cure}, or choose another --output"
        )
    contents = {key: point.content for key, point in finished.items()}
    points = (replace(point, content=contents.get(point.task)) for point in planned.points)
    return replace(planned, points=tuple(points))
