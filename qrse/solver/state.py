"""All that a run knows between two iterations. Resuming is starting from a stored one."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qrse.chemistry.integrals import Occupation
from qrse.circuits.ansatz import Ansatz
from qrse.inputs.problem import Problem
from qrse.measurement.ledger import Cost, Entry, cost_of
from qrse.operators.hamiltonian import Hamiltonian
from qrse.optimizers.point import Point

UNFINISHED = "unfinished"


@dataclass(frozen=True)
class Shortlist:
    """The leaders of the last full screening, and the score that they must beat to be taken."""

    indices: tuple[int, ...]
    bar: float
    effort: int = 1
    """Under shots, the multiple of them that the next race starts with."""


@dataclass(frozen=True)
class Iteration:
    """One step of a run. Energies are in hartree.

    `score` is the selected operator's expected gain, or for GB the size of its gradient. `error` is
    the ansatz's noiseless energy above the exact one, where that is known.
    """

    number: int
    operator: str
    score: float
    energy: float
    uncertainty: float
    error: float | None
    num_operators: int
    two_qubit_gates: int
    removed: tuple[str, ...]
    ledger: tuple[Entry, ...]

    @property
    def cost(self) -> Cost:
        """Of this iteration alone."""
        return cost_of(self.ledger)


@dataclass(frozen=True)
class SpinReading:
    """⟨S²⟩ above the least that the electrons allow, as measured, with one standard error."""

    excess: float
    uncertainty: float = 0.0


@dataclass(frozen=True, eq=False)
class State:
    """A route, which is one ansatz with its history, and the run's books.

    `point` always holds the plain Hamiltonian and its energy, whatever the `penalty`.
    """

    point: Point
    iterations: tuple[Iteration, ...] = ()
    shortlist: Shortlist | None = None
    serial: int = 0
    """The number of primitive calls made so far, without the closing ones."""
    stop_reason: str = UNFINISHED
    closing: tuple[Entry, ...] = ()
    """The calls after the last iteration, such as the screening that ended the run."""
    penalty: float = 0.0
    """The route minimises H + penalty × (S² − its least value), in hartree."""
    spin: SpinReading | None = None
    """Of `point`. It is always known under a penalty."""
    parked: tuple["State", ...] = ()
    """Other routes that the run may return to."""
    set_aside: tuple[Entry, ...] = ()
    """Calls that belong to no iteration of a present route, such as those of a dropped one."""
    memory: Mapping[str, Any] = field(default_factory=dict)
    """What each part of the loop notes for itself, under its own key, as JSON values."""

    @property
    def penalized_energy(self) -> float:
        return self.point.energy + (self.penalty * self.spin.excess if self.spin else 0.0)

    @property
    def outside_iterations(self) -> tuple[Entry, ...]:
        """Every call that is not in `iterations`."""
        return (*self.set_aside, *_calls(self.parked), *self.closing)

    @property
    def ledger(self) -> tuple[Entry, ...]:
        return (*_calls([self]), *self.outside_iterations)

    def switched(self, route: "State", parked: Sequence["State"] = ()) -> "State":
        """The run on another route, with `parked` waiting. The other routes stay on the bill."""
        kept = [each.iterations for each in (route, *parked)]
        dropped = [r for r in (self, *self.parked) if not any(r.iterations is k for k in kept)]
        return replace(
            route,
            serial=self.serial,
            closing=self.closing,
            parked=tuple(
                replace(r, parked=(), set_aside=(), closing=(), memory={}) for r in parked
            ),
            set_aside=merged((*self.set_aside, *_calls(dropped))),
            memory=self.memory,
        )


def _calls(routes: Iterable[State]) -> Iterator[Entry]:
    return (entry for route in routes for step in route.iterations for entry in step.ledger)


def merged(entries: Iterable[Entry]) -> tuple[Entry, ...]:
    """One entry for the calls that cost alike."""
    calls: Counter[tuple[Any, ...]] = Counter()
    for entry in entries:
        calls[entry[:-1]] += entry.calls
    return tuple(Entry._make((*call, count)) for call, count in calls.items())


def first_state(
    problem: Problem, reference: Occupation, rotation: np.ndarray | None = None
) -> State:
    """A route that starts from a determinant, whose energy is classical and free."""
    integrals = problem.integrals if rotation is None else problem.integrals.rotated(rotation)
    ansatz, energy = Ansatz(integrals.size, reference), integrals.determinant_energy(reference)
    return State(Point(ansatz, np.empty(0), Hamiltonian(integrals), energy, rotation=rotation))
