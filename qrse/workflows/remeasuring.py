"""A run that grows on a device ends by measuring its energy as `measure` does."""

from dataclasses import replace

from qrse.backends.dry_run import DryRun
from qrse.errors import BudgetError
from qrse.estimation.energy import PricedBackend
from qrse.estimation.verdicts import UNTRAINED
from qrse.measurement.ledger import Backend
from qrse.measurement.questions import Energies
from qrse.solver.state import State

_GROWN = "energy as grown"
_NO_ROOM = "The budget has no room to measure the last energy again; raise --budget and --resume."


def remeasured(backend: Backend, state: State) -> tuple[State, tuple[str, ...]]:
    """The run's last state with its mitigated energy, and notes on that. Simulators change
    nothing."""
    point = state.point
    question = Energies(point.hamiltonian, point.ansatz, point.angles[None])
    if isinstance(backend, DryRun) and backend.remeasures:
        backend.finish(question, point.energy)
    if not (isinstance(backend, PricedBackend) and backend.remeasures):
        return state, ()
    if state.stop_reason == "budget":
        return state, (UNTRAINED,)
    try:
        found = backend.energy(question, state.serial)
    except BudgetError:
        return state, (_NO_ROOM, UNTRAINED)
    return replace(
        state,
        point=replace(point, energy=found.energy, variance=found.uncertainty**2),
        closing=state.closing + found.ledger,
        memory={**state.memory, _GROWN: [point.energy, point.variance]},
    ), found.notes


def as_grown(state: State) -> State:
    """The state with the energy that the loop had measured, which is what it compares others to."""
    memory = dict(state.memory)
    energy, variance = memory.pop(_GROWN, (state.point.energy, state.point.variance))
    return replace(
        state, point=replace(state.point, energy=energy, variance=variance), memory=memory
    )
