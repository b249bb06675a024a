"""`adapt`, the entry to a run."""

from collections.abc import Callable
from typing import Any, Literal, overload

from qrse.backends.choice import check_keeping, opened
from qrse.backends.rehearsal import Estimate, Rehearsal, total
from qrse.backends.sector.simulator import SectorSimulator
from qrse.chemistry.problem import Problem
from qrse.errors import InputError, interruptible
from qrse.files import PathLike, write_atomically
from qrse.machine import serial_blas
from qrse.measurement.ledger import Meter, cost_of
from qrse.solver.loop import Run, pool_of
from qrse.solver.result import Result, conclude
from qrse.solver.selection import screen
from qrse.solver.starting import Plan, plan_of
from qrse.solver.state import UNFINISHED, Iteration, State

_SAMPLE = 40


@overload
def adapt(problem: Problem, *, dry_run: Literal[True], **options: Any) -> Estimate: ...
@overload
def adapt(problem: Problem, *, dry_run: Literal[False] = False, **options: Any) -> Result: ...
def adapt(  # type: ignore[misc]
    problem: Problem,
    *,
    model: str | None = None,
    selection: str | None = None,
    reoptimize: str | None = None,
    orbital_optimization: bool | None = None,
    pool: str | None = None,
    symmetry: bool | None = None,
    optimizer: str | None = None,
    prune: bool | None = None,
    shortlist: bool | None = None,
    skip_idle: bool | None = None,
    max_operators: int | None = None,
    tolerance: float | None = None,
    target_error: float | None = None,
    backend: Any = None,
    shots: int | None = None,
    seed: int | None = None,
    budget: int | None = None,
    mode: str | None = None,
    resilience_level: int | None = None,
    runtime_options: dict[str, Any] | None = None,
    dry_run: bool = False,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    callback: Callable[[Iteration], object] | None = None,
) -> Result | Estimate:
    """Grow an ansatz for the problem's ground state. None leaves a choice to the model.

    Args:
        model: "default", "lean", or the paper's "[oo-]{GB,RS,RSe}-{last,full}".
        selection: "gb", "rs", "rse" or "one-circuit".
        reoptimize: "last" for the new angle alone, or "full".
        orbital_optimization: Also optimise the orbitals; the pool then has no singles.
        pool: "paper", "gsd", "sd" or "qeb".
        symmetry: Drop the generators that break a symmetry of the Hamiltonian.
        optimizer: "slsqp", "quasi-newton" or "sweep", which is the only one under shots.
        prune: Remove operators whose angle has faded.
        shortlist: Between full screenings, screen only the leading candidates.
        skip_idle: Do not measure the angles that are unlikely to move.
        max_operators: Stop at this size of the ansatz.
        tolerance: Stop when the best gain in hartree, or for "gb" the best gradient, is below it.
        target_error: Stop this many hartree above FCI. It turns the default tolerance off.
        backend: "aer" (the default), "aer-stock", "sector", "fake:NAME", "ibm:NAME", or any
            `BaseEstimatorV2` or `BackendV2`.
        shots: For each measurement basis, on average. Close candidates get multiples of it.
        seed: Makes a run with shots repeatable.
        budget: The most shots in all. A real device needs it.
        mode: IBM Runtime's "job", "batch" or "session".
        resilience_level: IBM Runtime's error mitigation: 0, 1 (the default) or 2.
        runtime_options: Other options of the Runtime Estimator, as nested dicts.
        dry_run: Send nothing, and return an `Estimate` of the run's bill.
        output: Save the run here after every iteration.
        resume: Carry on from `output` if it exists. Options that are left out keep their values.
        overwrite: Replace `output` if it exists.
        callback: Gets each `Iteration`, after it is saved.
    """
    method = {
        "model": model,
        "selection": selection,
        "reoptimize": reoptimize,
        "orbital_optimization": orbital_optimization,
        "pool": pool,
        "symmetry": symmetry,
        "optimizer": optimizer,
        "prune": prune,
        "shortlist": shortlist,
        "skip_idle": skip_idle,
        "max_operators": max_operators,
        "tolerance": tolerance,
        "target_error": target_error,
    }
    access = {
        "backend": backend,
        "shots": shots,
        "seed": seed,
        "budget": budget,
        "mode": mode,
        "resilience_level": resilience_level,
        "runtime_options": runtime_options,
    }
    if callback is not None and not callable(callback):
        raise InputError("callback must be a function that takes an Iteration")
    with serial_blas(), interruptible():
        plan = plan_of(problem, method, access, output if resume else None)
        if dry_run:
            return _rehearsed(plan)
        check_keeping(plan.access, output, resume, overwrite)
        if plan.stored is not None and plan.state.stop_reason != UNFINISHED:
            return plan.stored
        return _carried_out(plan, output, overwrite, callback)


def _carried_out(
    plan: Plan,
    output: PathLike | None,
    overwrite: bool,
    callback: Callable[[Iteration], object] | None,
) -> Result:
    state, point = plan.state, plan.state.point
    lasting = None if plan.settings.orbital_optimization else point.hamiltonian
    spent = cost_of(state.ledger).shots.total
    with opened(plan.access, point.ansatz, lasting, output, spent, overwrite) as backend:
        exact = plan.exact()

        def saved(state: State) -> Result:
            result = conclude(plan.problem, plan.settings, plan.access, state, exact)
            if output is not None:
                write_atomically(output, result.to_json().encode())
            return result

        if output is not None:
            saved(state)  # the orbitals and the seed are on disk before anything is paid for
        exact_energy = None if exact is None else exact.energy
        for state in Run(plan.problem, plan.settings, backend, plan.state, exact_energy):
            if state.stop_reason == UNFINISHED:
                if output is not None:
                    saved(state)
                if callback is not None:
                    callback(state.iterations[-1])
        return saved(state)


def _rehearsed(plan: Plan) -> Estimate:
    problem, settings, point = plan.problem, plan.settings, plan.state.point
    if not plan.routine:
        rehearsal = Rehearsal(plan.access, problem.num_qubits, "one screening")
        pool = pool_of(problem, settings)
        # Strings that one circuit shares do not scale with the pool; all other prices do.
        stride = 1 if settings.selection == "one-circuit" else 1 + len(pool) // _SAMPLE
        sample = pool.take(range(stride // 2, len(pool), stride))
        if len(sample):
            screen(Meter(rehearsal), settings.selection, point, sample)
        return total([rehearsal.estimate()], len(pool) / max(1, len(sample)))
    simulator = SectorSimulator(problem.num_orbitals, problem.reference)
    covers = "the whole run" if plan.stored is None else "the rest of the run"
    rehearsal = Rehearsal(plan.access, problem.num_qubits, covers, simulator)
    exact_energy = None if settings.target_error is None else problem.exact_energy()
    list(Run(problem, settings, rehearsal, plan.state, exact_energy))
    return rehearsal.estimate()
