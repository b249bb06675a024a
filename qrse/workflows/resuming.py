"""What a run starts from: its arguments alone, or those and a stored run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from qrse.backends.options import BackendKeywords, BackendOptions, backend_options, resumed_keywords
from qrse.backends.registry import backend_name
from qrse.chemistry.exact import Exact
from qrse.errors import InputError
from qrse.files import PathLike
from qrse.inputs.comparison import difference
from qrse.inputs.problem import Problem
from qrse.measurement.ledger import cost_of
from qrse.options import checked, declared
from qrse.results.loading import load_as
from qrse.results.result import Result
from qrse.solver.candidates import pool_of
from qrse.solver.loop import start
from qrse.solver.settings import Settings, SettingsKeywords, StoppingKeywords, settings_of
from qrse.solver.state import UNFINISHED, State
from qrse.workflows.remeasuring import as_grown
from qrse.workflows.stages import affordable_exact
from qrse.workflows.total_energy import check_molecule


@dataclass(frozen=True)
class RunPlan:
    problem: Problem
    settings: Settings
    backend_options: BackendOptions
    state: State
    stored: Result | None = None

    @property
    def spent_shots(self) -> int:
        """A simulator repeats the closing calls of a reopened run; a device was paid for them."""
        paid = self.stored if self.stored and self.backend_options.on_runtime else self.state
        return cost_of(paid.ledger).shots.total

    def exact(self) -> Exact | None:
        if self.stored is not None and self.stored.exact is not None:
            return self.stored.exact
        return None if self.settings.casscf else affordable_exact(self.problem, self.settings)


def _default_backend(problem: Problem, given: Mapping[str, Any]) -> dict[str, str]:
    """Several states take millions of circuits, and `sector` gives the same ansatz and bill."""
    return {"backend": "sector"} if problem.states > 1 and "shots" not in given else {}


def plan_of(problem: Problem, keywords: Mapping[str, Any], resume_from: PathLike | None) -> RunPlan:
    """`keywords` are those of `adapt`."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"expected a Problem, not {type(problem).__name__}; build one with "
            "Problem.from_geometry or Problem.from_file"
        )
    method = checked(SettingsKeywords, keywords)
    given = {k: keywords[k] for k in declared(BackendKeywords) if keywords.get(k) is not None}
    if resume_from is None or not os.path.exists(resume_from):
        given = resumed_keywords(given | {"resume": True, "output": resume_from})  # by a journal
        options = backend_options(_default_backend(problem, given) | given)
        settings = settings_of(method, options.shots is not None)
        if not isinstance(settings.pool, str):
            pool_of(problem, settings)  # a bad label is refused before anything is written
        check_molecule(problem, settings)
        return RunPlan(problem, settings, options, start(problem))
    stored = load_as(resume_from, "result")
    if (differs := difference(stored.problem, problem, stored.method.casscf)) is not None:
        raise InputError(
            f"{resume_from} holds another problem, with {differs}; give that run's input, or "
            "another --output"
        )
    for name, value in method.items():
        free = name in declared(StoppingKeywords) or name == "correction"
        free = free or (name == "casscf" and value)  # the run so far is then its first
        if not free and value != (before := getattr(stored.method, name)):
            own = isinstance(before, list) or isinstance(value, list)
            differs = f"another {name}" if own else f"{name} {before}, not {value}"
            raise InputError(
                f"{resume_from} was run with {differs}; a resumed run keeps its method, so "
                "drop that option or choose another --output"
            )
    settings = stored.method.replace(**method)
    options = _resumed_options(stored.backend_options, given, resume_from)
    state = stored.state
    changed = (settings, options) != (stored.method, stored.backend_options)
    if changed or state.stop_reason in ("budget", "orbital_steps") or stored.correction is None:
        # The closing calls will be made again just as they were, unless their shots differ now.
        unlimited = {"budget": None, "mode": None}
        same = options.replace(**unlimited) == stored.backend_options.replace(**unlimited)
        repeated = state.stop_reason != UNFINISHED and (same or options.shots is None)
        closing = () if repeated else state.closing
        state = replace(as_grown(state), stop_reason=UNFINISHED, closing=closing)
    problem = _resumed_problem(stored.problem, problem)
    if stored.problem.molecular_orbitals is None and (settings.casscf or settings.correction):
        raise InputError(
            f"{resume_from} holds only the active orbitals, which are too few for --casscf and "
            "--correction; start a new run from a geometry, with another --output"
        )
    check_molecule(problem, settings)
    return RunPlan(problem, settings, options, state, stored)


def _resumed_problem(stored: Problem, given: Problem) -> Problem:
    """The stored problem, whose orbitals the ansatz belongs to, with what its file did not keep."""
    orbitals, live = stored.molecular_orbitals, given.molecular_orbitals
    if orbitals is not None and live is not None and orbitals.own_repulsion:
        orbitals = live.with_coefficients(orbitals.coefficients)
    fixed = stored.reference_given or given.reference_given  # format 1 lacks it
    return replace(stored, reference_given=fixed, molecular_orbitals=orbitals)


def _resumed_options(
    before: BackendOptions, given: dict[str, Any], path: PathLike
) -> BackendOptions:
    if "backend" not in given and before.backend.startswith("object:"):
        raise InputError(f"{path} was run on a caller's {before.backend}; pass it as backend again")
    same = "backend" not in given or backend_name(given["backend"]) == before.backend
    options = backend_options((before.to_dict() if same else {}) | given)
    if (options.shots is None) != (before.shots is None) or (options.shots and not same):
        noise = "with" if before.shots else "without"
        raise InputError(
            f"{path} was run on {before.backend} {noise} shots, and cannot go on under other "
            "noise; keep its backend, or evaluate it elsewhere with qrse measure"
        )
    return options
