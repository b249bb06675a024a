"""What a run starts from: its arguments alone, or those and a stored run."""

import os
from dataclasses import dataclass, replace
from typing import Any

from qrse.backends.choice import Access, access_of, backend_name
from qrse.chemistry.exact import ROUTINE_DETERMINANTS, Exact, determinants
from qrse.chemistry.problem import Problem, describe, same_problem
from qrse.errors import InputError
from qrse.files import PathLike, read_document
from qrse.solver.loop import start
from qrse.solver.result import Result
from qrse.solver.settings import STOPPING, Settings, checked, settings_of
from qrse.solver.state import UNFINISHED, State
from qrse.solver.storage import result_from


@dataclass(frozen=True)
class Plan:
    problem: Problem
    settings: Settings
    access: Access
    state: State
    stored: Result | None = None

    @property
    def routine(self) -> bool:
        """Whether the problem is small enough to solve classically on the side."""
        problem = self.problem
        return determinants(problem.num_orbitals, problem.electrons) <= ROUTINE_DETERMINANTS

    def exact(self) -> Exact | None:
        if self.stored is not None and self.stored._exact is not None:
            return self.stored._exact
        wanted = self.routine or self.settings.target_error is not None
        return self.problem._exact if wanted else None


def plan_of(
    problem: Problem, method: dict[str, Any], access: dict[str, Any], resume_from: PathLike | None
) -> Plan:
    """`method` and `access` hold `adapt`'s keywords, None where the caller gave none."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"expected a Problem, not {type(problem).__name__}; build one with "
            "Problem.from_geometry or Problem.from_file"
        )
    method = checked(method)
    access = {name: value for name, value in access.items() if value is not None}
    if resume_from is None or not os.path.exists(resume_from):
        reach = access_of(**access)
        return Plan(problem, settings_of(method, reach.shots is not None), reach, start(problem))
    stored = read_document(resume_from, {"result": result_from})
    if not same_problem(problem, stored.problem):
        raise InputError(
            f"{resume_from} holds another problem ({describe(stored.problem)}; reference energy "
            f"{stored.reference_energy:.8f} against {problem.reference_energy:.8f}); give that "
            "run's input, or another --output"
        )
    for name, value in method.items():
        if name not in STOPPING and value != (before := getattr(stored._settings, name)):
            raise InputError(
                f"{resume_from} was run with {name} {before}, not {value}; a resumed run keeps "
                "its method, so drop that option or choose another --output"
            )
    settings = replace(stored._settings, **method)
    reach = _resumed_access(stored._access, access, resume_from)
    state = stored._state
    if (settings, reach) != (stored._settings, stored._access) or state.stop_reason == "budget":
        # The closing calls will be made again just as they were, unless their shots differ now.
        same = replace(reach, budget=None, mode=None) == replace(
            stored._access, budget=None, mode=None
        )
        repeated = state.stop_reason != UNFINISHED and (same or reach.shots is None)
        state = replace(state, stop_reason=UNFINISHED, closing=() if repeated else state.closing)
    return Plan(stored.problem, settings, reach, state, stored)


def _resumed_access(before: Access, given: dict[str, Any], path: PathLike) -> Access:
    if "backend" not in given and before.backend.startswith("object:"):
        raise InputError(f"{path} was run on a caller's {before.backend}; pass it as backend again")
    same = "backend" not in given or backend_name(given["backend"]) == before.backend
    access = access_of(**(before.to_dict() if same else {}) | given)
    if (access.shots is None) != (before.shots is None) or (access.shots and not same):
        noise = "with" if before.shots else "without"
        raise InputError(
            f"{path} was run on {before.backend} {noise} shots, and cannot go on under other "
            "noise; keep its backend, or evaluate it elsewhere with qrse measure"
        )
    return access
