"""What a run starts from: its arguments alone, or those and a stored run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from qrse.backends.options import BackendKeywords, BackendOptions, backend_options
from qrse.backends.registry import backend_name
from qrse.chemistry.exact import ROUTINE_DETERMINANTS, Exact, determinants
from qrse.errors import InputError
from qrse.files import PathLike
from qrse.inputs.problem import Problem, describe, same_problem
from qrse.measurement.ledger import cost_of
from qrse.options import checked, declared
from qrse.results.loading import load_as
from qrse.results.result import Result
from qrse.solver.candidates import pool_of
from qrse.solver.loop import start
from qrse.solver.settings import Settings, SettingsKeywords, StoppingKeywords, settings_of
from qrse.solver.state import UNFINISHED, State
from qrse.workflows.remeasuring import as_grown


@dataclass(frozen=True)
class RunPlan:
    problem: Problem
    settings: Settings
    backend_options: BackendOptions
    state: State
    stored: Result | None = None

    @property
    def routine(self) -> bool:
        """Whether the problem is small enough to solve classically on the side."""
        problem = self.problem
        return determinants(problem.num_orbitals, problem.electrons) <= ROUTINE_DETERMINANTS

    @property
    def spent_shots(self) -> int:
        """A simulator repeats the closing calls of a reopened run; a device was paid for them."""
        paid = self.stored if self.stored and self.backend_options.on_runtime else self.state
        return cost_of(paid.ledger).shots.total

    def exact(self) -> Exact | None:
        if self.stored is not None and self.stored.exact is not None:
            return self.stored.exact
        wanted = self.routine or self.settings.target_error is not None
        return self.problem.exact if wanted else None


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
        options = backend_options(given)
        settings = settings_of(method, options.shots is not None)
        if not isinstance(settings.pool, str):
            pool_of(problem, settings)  # a bad label is refused before anything is written
        return RunPlan(problem, settings, options, start(problem))
    stored = load_as(resume_from, "result")
    if not same_problem(problem, stored.problem):
        raise InputError(
            f"{resume_from} holds another problem ({describe(stored.problem)}; reference energy "
            f"{stored.reference_energy:.8f} against {problem.reference_energy:.8f}); give that "
            "run's input, or another --output"
        )
    for name, value in method.items():
        if name not in declared(StoppingKeywords) and value != (
            before := getattr(stored.method, name)
        ):
            own = isinstance(before, list) or isinstance(value, list)
            difference = f"another {name}" if own else f"{name} {before}, not {value}"
            raise InputError(
                f"{resume_from} was run with {difference}; a resumed run keeps its method, so "
                "drop that option or choose another --output"
            )
    settings = stored.method.replace(**method)
    options = _resumed_options(stored.backend_options, given, resume_from)
    state = stored.state
    if (settings, options) != (
        stored.method,
        stored.backend_options,
    ) or state.stop_reason == "budget":
        # The closing calls will be made again just as they were, unless their shots differ now.
        unlimited = {"budget": None, "mode": None}
        same = options.replace(**unlimited) == stored.backend_options.replace(**unlimited)
        repeated = state.stop_reason != UNFINISHED and (same or options.shots is None)
        closing = () if repeated else state.closing
        state = replace(as_grown(state), stop_reason=UNFINISHED, closing=closing)
    # Format 1 did not keep whether the reference was the caller's.
    fixed = stored.problem.reference_given or problem.reference_given
    return RunPlan(replace(stored.problem, reference_given=fixed), settings, options, state, stored)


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


Plan = RunPlan
