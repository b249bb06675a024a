"""The one ADAPT loop, as start, step and stop over an explicit state."""

from collections.abc import Iterator
from dataclasses import replace

from qrse.errors import BudgetError
from qrse.inputs.problem import Problem
from qrse.measurement.ledger import Backend
from qrse.solver.growth import ErrorGauge, Growth
from qrse.solver.purity import is_mixed
from qrse.solver.search import Search, StateSearch
from qrse.solver.settings import CHEMICAL_ACCURACY, Settings
from qrse.solver.several import SubspaceSearch, needs_subspaces
from qrse.solver.short import ShortSearch
from qrse.solver.starts import own_reference
from qrse.solver.state import UNFINISHED, State, first_state, merged


def start(problem: Problem) -> State:
    return first_state(problem, own_reference(problem))


def _search_of(growth: Growth) -> Search:
    if needs_subspaces(growth.problem, settings := growth.settings):
        return SubspaceSearch(growth)
    if settings.fixed_ansatz:
        return Search(growth)
    if settings.fewest_gates and not growth.meter.noisy:
        return ShortSearch(growth)
    return (StateSearch if settings.state_search else Search)(growth)


class Run:
    """Carries `state` on. `error_of` is for the record and for stopping, never for steering."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        backend: Backend,
        state: State,
        error_of: ErrorGauge,
    ) -> None:
        self.growth, self._first = Growth(problem, settings, backend, state, error_of), state
        self._search = _search_of(self.growth)

    def __iter__(self) -> Iterator[State]:
        """The state after each iteration, and last the one that has a reason to stop."""
        state, meter = self._first, self.growth.meter
        while state.stop_reason == UNFINISHED:
            try:
                state = self._advanced(state)
            except BudgetError:
                stopped = self._search.review(replace(state, stop_reason="budget"))
                state = replace(stopped, closing=meter.take())
            yield state

    def _advanced(self, first: State) -> State:
        """Go on until there is one more iteration, or a stop that the search does not take back."""
        state = first
        while state.stop_reason == UNFINISHED:
            state = self._search.review(state)
            if state.stop_reason != UNFINISHED:
                break
            reason = self._reason_to_stop(state)
            state = replace(state, stop_reason=reason) if reason else self._search.step(state)
            if state.stop_reason == UNFINISHED:
                return state
            state = self._search.review(state)
        meter, state = self.growth.meter, replace(state, stop_reason=self._verdict(state))
        if (state.memory, state.penalty) == (first.memory, first.penalty):
            return replace(state, closing=meter.take())
        # A resumed run repeats the closing calls. These have changed the state, so it would not.
        calls = merged((*state.set_aside, *meter.take()))
        return replace(state, set_aside=calls, closing=(), serial=meter.serial)

    def _reason_to_stop(self, state: State) -> str | None:
        growth, steps = self.growth, state.iterations
        settings, error = growth.settings, steps[-1].error if steps else None
        if settings.target_error is not None:
            error = self._search.error(state) if error is None else error
            mixed = is_mixed(growth.problem, state)
            if error is not None and abs(error) < settings.target_error and not mixed:
                return "target_error"
        return self._search.limit(state)

    def _verdict(self, state: State) -> str:
        """With no operator worth adding: only a tolerance of the caller's excuses a large error."""
        settings = self.growth.settings
        if state.stop_reason != "tolerance" or settings.tolerance is not None:
            return state.stop_reason
        error = abs(self._search.error(state) or 0.0)
        far = settings.target_error is not None or error > CHEMICAL_ACCURACY
        return "stalled" if far else "tolerance"
