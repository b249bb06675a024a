"""A run that grows on a device ends by measuring its energy as `measure` does."""

from dataclasses import replace

from qrse.backends.device_dry_run import DeviceDryRun
from qrse.backends.runtime.device import UNTRAINED, DeviceBackend, Subject
from qrse.errors import BudgetError
from qrse.measurement.ledger import Backend
from qrse.solver.state import State

_GROWN = "energy as grown"
_NO_ROOM = "The budget has no room to measure the last energy again; raise --budget and --resume."


def remeasured(backend: Backend, state: State) -> tuple[State, tuple[str, ...]]:
    """The run's last state with its mitigated energy, and notes on that. Simulators change
    nothing."""
    point = state.point
    subject = Subject(point.hamiltonian, point.ansatz, point.angles)
    if isinstance(backend, DeviceDryRun):
        backend.finish(subject, point.energy)
    if not (isinstance(backend, DeviceBackend) and backend.remeasures):
        return state, ()
    if state.stop_reason == "budget":
        return state, (UNTRAINED,)
    try:
        found = backend.energy(subject, state.serial)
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
