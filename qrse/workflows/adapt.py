"""`adapt`: grow an ansatz, save it as it grows, or only estimate the bill."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Literal, Unpack, overload

from qrse.backends.dry_run import DryRun, Estimate, total
from qrse.backends.options import BackendKeywords, check_outputs
from qrse.backends.registry import open_backend
from qrse.backends.workload import Workload
from qrse.chemistry.exact import Exact
from qrse.errors import InputError, interruptible
from qrse.estimation.verdicts import UNTRAINED
from qrse.files import PathLike, locked, write_atomically
from qrse.inputs.problem import Problem
from qrse.machine import serial_blas
from qrse.measurement.ledger import Backend, Meter
from qrse.options import OutputKeywords, takes
from qrse.results.result import Result
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.solver.candidates import pool_of
from qrse.solver.selection import screen
from qrse.solver.settings import SettingsKeywords
from qrse.solver.state import UNFINISHED, Iteration, State
from qrse.workflows.casscf import Casscf
from qrse.workflows.diagnostics import appraised, conclude
from qrse.workflows.forecast import warn_if_long
from qrse.workflows.remeasuring import remeasured
from qrse.workflows.resuming import RunPlan, plan_of
from qrse.workflows.stages import Stage, in_fixed_orbitals, is_routine
from qrse.workflows.total_energy import corrections
from qrse.workflows.truncation import check_large_run, with_truncation
from qrse.workflows.workers import ClusterKeywords, on_cluster

Callback = Callable[[Iteration], object]
Corrections = Sequence[float | None]

_SAMPLE = 40


class AdaptKeywords(
    SettingsKeywords, BackendKeywords, ClusterKeywords, OutputKeywords, total=False
):
    pass


@overload
def adapt(
    problem: Problem,
    *,
    dry_run: Literal[False] = False,
    callback: Callback | None = None,
    **keywords: Unpack[AdaptKeywords],
) -> Result: ...
@overload
def adapt(
    problem: Problem,
    *,
    dry_run: Literal[True],
    callback: Callback | None = None,
    **keywords: Unpack[AdaptKeywords],
) -> Estimate: ...
@takes(AdaptKeywords)
def adapt(
    problem: Problem,
    *,
    dry_run: bool = False,
    callback: Callback | None = None,
    **keywords: Unpack[AdaptKeywords],
) -> Result | Estimate:
    """Grow an ansatz for the states that the problem seeks. None leaves a choice to the model.

    Args:
        dry_run: Send nothing, and return an `Estimate` of the run's bill.
        callback: Gets each `Iteration`, after it is saved.
    """
    if callback is not None and not callable(callback):
        raise InputError("callback must be a function that takes an Iteration")
    output = keywords.get("output")
    resume, overwrite = bool(keywords.get("resume")), bool(keywords.get("overwrite"))
    with serial_blas(), interruptible(), locked(None if dry_run else output):
        plan = plan_of(problem, keywords, output if resume else None)
        check_large_run(plan)
        if dry_run:
            return _estimate(plan)
        check_outputs(plan.backend_options, output, resume, overwrite)
        if plan.stored is not None and plan.state.stop_reason != UNFINISHED:
            return plan.stored
        with on_cluster(keywords.get("scheduler"), plan.backend_options):
            return _run(plan, output, overwrite, callback)


def _stages(plan: RunPlan, backend: Backend, exact: Exact | None) -> Iterable[Stage]:
    if plan.settings.casscf:
        return Casscf(plan.problem, plan.settings, backend, plan.state)
    return in_fixed_orbitals(plan.problem, plan.settings, backend, plan.state, exact)


def _last_energy(backend: Backend, stage: Stage) -> tuple[State, tuple[str, ...]]:
    """Of several states none is mitigated, or their differences would not be like with like."""
    if stage.problem.states == 1:
        return remeasured(backend, stage.state)
    cure = "qrse measure --state I gives each state's mitigated energy."
    return stage.state, (UNTRAINED, cure) if getattr(backend, "remeasures", False) else ()


def _run(
    plan: RunPlan, output: PathLike | None, overwrite: bool, callback: Callback | None
) -> Result:
    settings, point = plan.settings, plan.state.point
    fixed = None if settings.orbital_optimization or settings.casscf else point.hamiltonian
    work = Workload(point.ansatz, fixed, output, overwrite, plan.spent_shots)

    def saved(stage: Stage, notes: Sequence[str] = (), added: Corrections = ()) -> Result:
        problem, state, exact, _ = with_truncation(backend, stage)
        result = conclude(problem, settings, plan.backend_options, state, exact, added)
        if state.stop_reason != UNFINISHED:
            result = appraised(replace(result, notes=(*result.notes, *notes)))
        if output is not None:
            write_atomically(output, result.to_json().encode())
        return result

    with open_backend(plan.backend_options, work) as backend:
        warn_if_long(plan)
        first = Stage(plan.problem, plan.state, plan.exact(), Meter(backend))
        if output is not None:
            saved(first)  # the orbitals and the seed are on disk before anything is paid for
        for stage in _stages(plan, backend, first.exact):
            if stage.state.stop_reason == UNFINISHED:
                if output is not None:
                    saved(stage)
                if callback is not None:
                    callback(stage.state.iterations[-1])
        state, notes = _last_energy(backend, stage)
        added = corrections(stage._replace(state=state), settings.correction)
        state = replace(state, closing=state.closing + stage.meter.take())
        return saved(stage._replace(state=state), notes, added)


def _estimate(plan: RunPlan) -> Estimate:
    """Rehearse the run on the sector simulator; if it is too large, price a sample of the pool."""
    problem, settings, point = plan.problem, plan.settings, plan.state.point
    if not is_routine(problem):
        dry_run = DryRun(plan.backend_options, problem.num_qubits, "one screening")
        pool = pool_of(problem, settings)
        # Strings that one circuit shares do not scale with the pool; all other prices do.
        stride = 1 if settings.selection == "one-circuit" else 1 + len(pool) // _SAMPLE
        sample = pool.take(range(stride // 2, len(pool), stride))
        if len(sample):
            screen(Meter(dry_run), settings.selection, point, sample)
        return total([dry_run.estimate()], len(pool) / max(1, len(sample)))
    simulator = SectorSimulator(problem.num_orbitals, problem.reference)
    covers = "the whole run" if plan.stored is None else "the rest of the run"
    dry_run = DryRun(plan.backend_options, problem.num_qubits, covers, simulator)
    exact = None if settings.target_error is None else problem.exact
    stage = Stage(problem, plan.state, exact, Meter(dry_run))
    if plan.state.stop_reason == UNFINISHED:
        *_, stage = _stages(plan, dry_run, exact)
    _last_energy(dry_run, stage)
    if settings.correction == "tpbe":  # the only one that measures
        corrections(stage, settings.correction)
    return dry_run.estimate()
