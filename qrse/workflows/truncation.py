"""A run on `--backend selected`: what it refuses, and how far its energy can be trusted."""

from dataclasses import asdict, replace

from qrse.chemistry.coupled_cluster import ccsd_energy
from qrse.chemistry.spin import lowest_multiplicity, spin_excess, spin_squared_of
from qrse.errors import InputError
from qrse.inputs.problem import Problem
from qrse.measurement.estimated import COUNTED_UP_TO
from qrse.measurement.ledger import Backend, Meter
from qrse.measurement.questions import Energies
from qrse.operators.hamiltonian import Hamiltonian
from qrse.optimizers.point import Point
from qrse.progress import step
from qrse.results.truncation import TRUNCATION, Truncation
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.simulators.selected.simulator import DETERMINANTS, LARGER, SelectedSimulator, fits_whole
from qrse.solver.candidates import pool_of
from qrse.solver.penalty import SpinPenalty
from qrse.solver.state import UNFINISHED, State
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

    A run may have been resumed on another backend or in another space, so a finished one gets its
    energy afresh. Nothing here is billed.
    """
    problem, state, selected = stage.problem, stage.state, isinstance(backend, SelectedSimulator)
    finished = state.stop_reason != UNFINISHED
    if not (selected or TRUNCATION in state.memory) or not (finished or len(state.point.ansatz)):
        return stage
    memory = {key: value for key, value in state.memory.items() if key != TRUNCATION}
    point = SpinPenalty(problem, Meter(backend)).applied(state)
    if getattr(backend, "truncates", False) or TRUNCATION in state.memory:
        question = Energies(point.hamiltonian, point.ansatz, point.angles[None])
        energy = backend.answer(question, 1, state.serial).values.mean.item()
        energy -= state.penalty * state.spin.excess if state.spin else 0.0
        state = replace(state, point=replace(state.point, energy=energy))
    if isinstance(backend, SelectedSimulator):
        known = _estimated(backend, state, point, stage.exact is not None)
        memory[TRUNCATION] = asdict(
            _checked(backend, problem, state, point, known) if finished else known
        )
    return stage._replace(state=replace(state, memory=memory))


def _estimated(
    simulator: SelectedSimulator, state: State, penalized: Point, affordable: bool
) -> Truncation:
    """From the run's own space. `sector` is `affordable` where FCI was."""
    point, classical = state.point, None
    ansatz, plain = point.ansatz, point.hamiltonian
    if simulator.truncates or (
        state.stop_reason != UNFINISHED and ansatz.reference_mask.bit_count() > 1
    ):
        lowest = simulator.selected_ci(penalized.hamiltonian, ansatz)
        classical = lowest.energy + penalized.hamiltonian.integrals.constant
    if not simulator.truncates:
        return Truncation(0.0, None, 0.0, classical, point.energy)
    own, true = simulator.truncated_energy(penalized.hamiltonian, ansatz, point.angles), None
    if affordable:
        true = SectorSimulator(ansatz.orbitals, ansatz.reference).energy(
            plain, ansatz, point.angles
        )
    error = own.excitation_energy * own.lost_weight
    return Truncation(error, own.determinants, own.lost_weight, classical, true)


def _checked(
    simulator: SelectedSimulator,
    problem: Problem,
    state: State,
    penalized: Point,
    known: Truncation,
) -> Truncation:
    """error = |the energy in a larger space − the run's| + what that space still misses."""
    point = state.point
    with step("CCSD"):
        known = replace(
            known, ccsd_energy=ccsd_energy(point.hamiltonian.integrals, point.ansatz.reference)
        )
    if not simulator.truncates:
        return known
    gap = simulator.truncated_energy(
        penalized.hamiltonian, point.ansatz, point.angles
    ).excitation_energy
    larger, spin = simulator.state(point.ansatz, point.angles, LARGER), None
    energy = larger.expectation(point.hamiltonian)
    if problem.integrals.kind != "unrestricted":
        excess = larger.expectation(
            Hamiltonian(spin_excess(problem.num_orbitals, problem.electrons))
        )
        spin = max(0.0, excess) + spin_squared_of(lowest_multiplicity(problem.electrons))
    return replace(
        known,
        error=abs(energy - point.energy) + _STILL_AT_STAKE * gap * larger.lost,
        spin_squared=spin,
        checked_energy=energy,
        checked_determinants=len(larger.masks),
    )
