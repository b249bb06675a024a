"""The front of energy against two-qubit gates, and the routes that are pushing it forward."""

from dataclasses import dataclass, field, replace
from typing import Any

from qrse.circuits.prices import estimated_gates
from qrse.measurement.landscapes import FLAT
from qrse.solver.state import State

_KEY = "front"
_STORED = {"thrift": "price_exponent", "trail": "trail", "gain": "gain", "prospect": "final_score"}
"""A route's keys in a checkpoint, and its fields."""
_LEAST_TRUE_SHARE = 0.8
"""A circuit's true count is hardly ever below this share of its estimate."""

Trail = list[list[float]]
"""Points passed, as [estimated gates, energy], without those that another one beats."""


def beats(trail: Trail, gates: float, energy: float) -> bool:
    """Whether the trail has reached that energy with no more gates."""
    return any(g <= gates and e <= energy + FLAT for g, e in trail)


def extended(trail: Trail, gates: float, energy: float) -> Trail:
    if beats(trail, gates, energy):
        return trail
    return [[g, e] for g, e in trail if g < gates or e < energy] + [[gates, energy]]


@dataclass
class Route:
    """One growing ansatz."""

    tip: State
    price_exponent: float = 1.0
    """How hard it weighs gates against gain; see `select_by_gates`."""
    trail: Trail = field(default_factory=list)
    gain: float = 0.0
    """The highest score of the screening that it last grew by."""
    final_score: float | None = None
    """The highest score of its last screening, if that has ended the route for now."""

    @property
    def gates(self) -> float:
        return estimated_gates(self.tip.point.ansatz)


@dataclass
class Front:
    """All that the search knows. Energies include the spin penalty, if there is one."""

    routes: list[Route]
    pairing: State | None = None
    """The optimised perfect pairing, while more rows of tiles are worth trying."""
    waiting: list[State] = field(default_factory=list)
    """The best ansätze beyond the last one reported, by rising gates and falling energy."""
    trail: Trail = field(default_factory=list)
    """Of all routes together."""
    rows: int = 1
    """The rows of tiles that were tried last."""
    misses: int = 0
    """How many tilings in a row have been far behind the other routes."""
    reported: float | None = None
    """The energy of the last ansatz reported."""

    def offer(self, candidate: State) -> None:
        """Keep the ansatz if no other is both as short and as low."""
        ansatz, energy = candidate.point.ansatz, candidate.penalized_energy
        estimate = estimated_gates(ansatz)
        self.trail = extended(self.trail, estimate, energy)
        known = [[s.point.ansatz.two_qubit_gates, s.penalized_energy] for s in self.waiting]
        known += [] if self.reported is None else [[0, self.reported]]
        if beats(known, _LEAST_TRUE_SHARE * estimate, energy):
            return  # spares building its circuit
        if not beats(known, gates := ansatz.two_qubit_gates, energy):
            old = list(zip(self.waiting, known, strict=False))
            plain = replace(candidate.point, inverse_hessian=None)
            self.waiting = [
                *(each for each, (g, _) in old if g < gates),
                replace(candidate, point=plain, shortlist=None),
                *(each for each, (g, e) in old if g > gates and e < energy - FLAT),
            ]

    def stored_in(self, state: State) -> State:
        """The run's state, with this front in its parked routes and its memory."""
        routes = [{key: getattr(r, name) for key, name in _STORED.items()} for r in self.routes]
        notes = {name: getattr(self, name) for name in ("trail", "rows", "misses", "reported")}
        notes |= {"routes": routes, "pairing": self.pairing is not None}
        pairing = [] if self.pairing is None else [self.pairing]
        parked = (*(route.tip for route in self.routes), *pairing, *self.waiting)
        return replace(state, parked=parked, memory={**state.memory, _KEY: notes})

    @staticmethod
    def from_state(state: State) -> "Front | None":
        if _KEY not in state.memory:
            return None
        notes: dict[str, Any] = dict(state.memory[_KEY])
        parked = iter(state.parked)
        routes = [Route(next(parked), *map(route.get, _STORED)) for route in notes.pop("routes")]
        pairing = next(parked) if notes.pop("pairing") else None
        return Front(routes, pairing, list(parked), **notes)
