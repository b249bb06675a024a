"""A run on `--backend selected`: what it refuses, and how far its energy can be trusted."""

from dataclasses import asdict, replace

from qrse.chemistry.coupled_cluster import ccsd_energy
from qrse.chemistry.spin import lowest_multiplicity, spin_excess, spin_squared_of
from qrse.errors import InputError
from qrse.inputs.problem import Problem
from qrse.measurement.estimated import COUNTED_UP_TO
from qrse.measurement.ledger import Backend, Meter
from qrse.operators.hamiltonian import Hamiltonian
from qrse.optimizers.evaluations import energy_at
from qrse.optimizers.point import Point
from qrse.progress import step
from qrse.results.truncation import TRUNCATION, Truncation, truncation_of
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.simulators.selected.circuit_state import CircuitState
from qrse.simulators.selected.simulator import DETERMINANTS, LARGER, SelectedSimulator, fits_whole
from qrse.solver.candidates import pool_of
from qrse.solver.penalty import SpinPenalty
from qrse.solver.state import UNFINISHED
from qrse.workflows.resuming import RunPlan
from qrse.workflows.stages import Stage

_STILL_AT_STAKE = 2.0
"""What the larger space misses, in excitation energies times its lost weight. That weight adds up
losses one by one, while the amplitudes that reach one determinant reinforce each other."""


def check_large_run(plan: RunPlan) -> None:
    """Refuse, before any work, what `--model large` or a truncated space cannot do."""
    problem, settings, point = plan.problem, plan.settings, plan.state.point
    if settings.model == "large" and (problem.states > 1 or problem.initial_state is not None):
        given = "--states" if problem.states > 1 else "initial_state"
        raise InputError(f"--model large grows one state from one determinant; drop it or {given}")
    if plan.backend_options.backend != "selected":
        return
    size = plan.backend_options.determinants or DETERMINANTS
    fixed = None if settings.orbital_optimization or settings.casscf else point.hamiltonian
    if fits_whole(problem.num_orbitals, point.ansatz.reference, fixed, size):
        return
    truncated = (
        f"this problem has more than the {size:,} determinants that --backend selected keeps"
    )
    if settings.model != "large":
        raise InputError(f"{truncated}, and only --model large can work on a part; add that")
    pool = pool_of(problem, settings)
    refused = {
        "--orbital-optimization": settings.orbital_optimization,
        "--casscf": settings.casscf,
        "--correction nevpt2": settings.correction == "nevpt2",
        "a --pool of qubit or coupled excitations": any(e.coupled or not e.fermionic for e in pool),
        "--selection one-circuit, whose strings are too many to count": (
            settings.selection == "one-circuit"
            and len(pool) * point.hamiltonian.size > COUNTED_UP_TO
        ),
    }
    if name := next((name for name, asked in refused.items() if asked), None):
        raise InputError(
            f"{truncated}, so it cannot take {name}; drop that, or use --backend sector"
        )


def with_truncation(backend: Backend, stage: Stage) -> Stage:
    """The stage as it is to be saved: its state's memory holds a `Truncation` if there is one.

    A truncated run may have been resumed on another backend or in another space, so it gets its
    energy afresh. Nothing here is billed.
    """
    state, earlier = stage.state, truncation_of(stage.state)
    simulator = backend if isinstance(backend, SelectedSimulator) else None
    begun = state.stop_reason != UNFINISHED or len(state.point.ansatz)
    if not ((simulator or earlier) and begun):
        return stage
    memory = {key: value for key, value in state.memory.items() if key != TRUNCATION}
    penalized = SpinPenalty(stage.problem, Meter(backend)).applied(state)
    if (simulator and simulator.truncates) or (earlier and earlier.determinants):
        energy = energy_at(Meter(backend), penalized, penalized.angles)
        energy -= state.penalty * state.spin.excess if state.spin else 0.0
        state = replace(state, point=replace(state.point, energy=energy))
    if simulator is not None:
        memory[TRUNCATION] = asdict(_assessed(simulator, stage._replace(state=state), penalized))
    return stage._replace(state=replace(state, memory=memory))


def _assessed(simulator: SelectedSimulator, stage: Stage, penalized: Point) -> Truncation:
    """A checkpoint gets what the run's own space tells, and a finished run the rest."""
    point, finished = stage.state.point, stage.state.stop_reason != UNFINISHED
    ansatz, minimized, lowest, ccsd = point.ansatz, penalized.hamiltonian, None, None
    if simulator.truncates or (finished and sum(stage.problem.electrons) > 1):
        lowest = simulator.selected_ci(minimized, ansatz).energy + minimized.integrals.constant
    if finished:
        with step("CCSD"):
            ccsd = ccsd_energy(point.hamiltonian.integrals, ansatz.reference)
    if not simulator.truncates:
        return Truncation(0.0, None, 0.0, lowest, point.energy, ccsd)
    size, lost, gap = simulator.loss(minimized, ansatz, point.angles)
    true = None
    if stage.exact is not None:  # `sector` is affordable where FCI was
        sector = SectorSimulator(ansatz.orbitals, ansatz.reference)
        true = sector.energy(point.hamiltonian, ansatz, point.angles)
    known = Truncation(gap * lost, size, lost, lowest, true, ccsd)
    if not finished:
        return known
    larger = simulator.state(ansatz, point.angles, LARGER)
    energy = larger.expectation(point.hamiltonian)
    return replace(
        known,
        error=abs(energy - point.energy) + _STILL_AT_STAKE * gap * larger.lost,
        spin_squared=_spin_squared(stage.problem, larger),
        checked_energy=energy,
        checked_determinants=len(larger.masks),
    )


def _spin_squared(problem: Problem, state: CircuitState) -> float | None:
    if problem.integrals.kind == "unrestricted":
        return None
    excess = state.expectation(Hamiltonian(spin_excess(problem.num_orbitals, problem.electrons)))
    return max(0.0, excess) + spin_squared_of(lowest_multiplicity(problem.electrons))
