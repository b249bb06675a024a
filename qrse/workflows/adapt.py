"""`adapt`: grow an ansatz, save it as it grows, or only estimate the bill."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, Unpack, overload

from qrse.backends.device_dry_run import dry_run_for
from qrse.backends.dry_run import Estimate, total
from qrse.backends.options import BackendKeywords, check_outputs
from qrse.backends.registry import open_backend
from qrse.backends.workload import Workload
from qrse.errors import InputError, interruptible
from qrse.files import PathLike, locked, write_atomically
from qrse.inputs.problem import Problem
from qrse.machine import serial_blas
from qrse.measurement.ledger import Meter
from qrse.options import OutputKeywords, takes
from qrse.results.result import Result
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.solver.candidates import pool_of
from qrse.solver.loop import Run
from qrse.solver.selection import screen
from qrse.solver.settings import SettingsKeywords
from qrse.solver.state import UNFINISHED, Iteration, State
from qrse.workflows.diagnostics import conclude, error_gauge
from qrse.workflows.forecast import warn_if_long
from qrse.workflows.remeasuring import remeasured
from qrse.workflows.resuming import RunPlan, plan_of
from qrse.workflows.workers import ClusterKeywords, on_cluster

Callback = Callable[[Iteration], object]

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
    """Grow an ansatz for the problem's ground state. None leaves a choice to the model.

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
        if dry_run:
            return _estimate(plan)
        check_outputs(plan.backend_options, output, resume, overwrite)
        if plan.stored is not None and plan.state.stop_reason != UNFINISHED:
            return plan.stored
        with on_cluster(keywords.get("scheduler"), plan.backend_options):
            return _run(plan, output, overwrite, callback)


def _run(
    plan: RunPlan, output: PathLike | None, overwrite: bool, callback: Callback | None
) -> Result:
    state, point = plan.state, plan.state.point
    fixed = None if plan.settings.orbital_optimization else point.hamiltonian
    work = Workload(point.ansatz, fixed, output, overwrite, plan.spent_shots)
    with open_backend(plan.backend_options, work) as backend:
        warn_if_long(plan)
        exact = plan.exact()

        def saved(state: State, notes: tuple[str, ...] = ()) -> Result:
            result = conclude(plan.problem, plan.settings, plan.backend_options, state, exact)
            result = replace(result, notes=result.notes + notes)
            if output is not None:
                write_atomically(output, result.to_json().encode())
            return result

        if output is not None:
            saved(state)  # the orbitals and the seed are on disk before anything is paid for
        gauge = error_gauge(None if exact is None else exact.energy, backend.noisy)
        for state in Run(plan.problem, plan.settings, backend, plan.state, gauge):
            if state.stop_reason == UNFINISHED:
                if output is not None:
                    saved(state)
                if callback is not None:
                    callback(state.iterations[-1])
        return saved(*remeasured(backend, state))


def _estimate(plan: RunPlan) -> Estimate:
    """Rehearse the run on the sector simulator; if it is too large, price a sample of the pool."""
    problem, settings, point = plan.problem, plan.settings, plan.state.point
    if not plan.routine:
        dry_run = dry_run_for(plan.backend_options, problem.num_qubits, "one screening")
        pool = pool_of(problem, settings)
        # Strings that one circuit shares do not scale with the pool; all other prices do.
        stride = 1 if settings.selection == "one-circuit" else 1 + len(pool) // _SAMPLE
        sample = pool.take(range(stride // 2, len(pool), stride))
        if len(sample):
            screen(Meter(dry_run), settings.selection, point, sample)
        return total([dry_run.estimate()], len(pool) / max(1, len(sample)))
    simulator = SectorSimulator(problem.num_orbitals, problem.reference)
    covers = "the whole run" if plan.stored is None else "the rest of the run"
    dry_run = dry_run_for(plan.backend_options, problem.num_qubits, covers, simulator)
    exact_energy = None if settings.target_error is None else problem.exact_energy()
    gauge = error_gauge(exact_energy, dry_run.noisy)
    *_, state = plan.state, *Run(problem, settings, dry_run, plan.state, gauge)
    remeasured(dry_run, state)
    return dry_run.estimate()
