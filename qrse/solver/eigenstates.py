"""The states of a run: H is diagonalised among the images of the starts under their ansatz."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from qrse.chemistry.determinants import SlaterCondon, Superposition, determinant_labels
from qrse.chemistry.symmetry import mask_labels
from qrse.inputs.problem import Problem
from qrse.measurement.ledger import Meter
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.orbitals import symmetries_of
from qrse.optimizers.point import Point
from qrse.solver.averaging import started
from qrse.solver.state import UNFINISHED, State

_KEY = "subspaces"
_LEAST_MIXING = 1e-6
"""A start with a smaller coefficient is left out of a state's circuit, for 1e-12 of its energy."""
_DEGENERATE = 3e-4
"""Hartree. The default stop does not tell closer states apart."""


class Eigenstate(NamedTuple):
    point: Point
    irrep: str | None
    """None if the orbitals, the start or the ansatz have no symmetry."""


@dataclass(frozen=True, eq=False)
class Subspace:
    """Orthonormal starts, the route that they share, and H among the states that it makes of them.

    The route's own energy is the mean over the starts.
    """

    route: State
    starts: tuple[Superposition, ...]
    ceilings: list[tuple[float, float]] | None = None
    """As in `LowStates`. None until the survey has seen this Hamiltonian."""
    readings: Sequence[tuple[int, int, float, float]] = ()
    """(k, l, energy, variance) of start k if k = l, and else of (start k + start l) / √2."""
    score: float | None = None
    """Of the route's latest operator."""
    ended: list[Any] | None = None
    """Why the route has ended, and under which stopping options."""

    def point_of(self, mixing: np.ndarray, energy: float = np.nan, variance: float = 0.0) -> Point:
        """The state that the ansatz makes of a combination of the starts."""
        amplitudes: dict[int, float] = defaultdict(float)
        for k in np.roll(range(len(mixing)), -np.abs(mixing).round(6).argmax()):
            for mask, value in self.starts[k] if abs(mixing[k]) > _LEAST_MIXING else ():
                amplitudes[mask] += float(mixing[k]) * value
        shared = self.route.point
        ansatz, angles = started(tuple(amplitudes.items()), shared.ansatz, shared.angles)
        return Point(ansatz, angles, shared.hamiltonian, energy, variance, shared.rotation)

    def measured(self, meter: Meter) -> "Subspace":
        """With H among its states. Without operators that is classical, and free."""
        shared, size = self.route.point, len(self.starts)
        if size == 1:
            return replace(self, readings=[(0, 0, shared.energy, shared.variance)])
        firsts = np.array([start[0][0] for start in self.starts])
        symmetries, readings = determinant_labels(firsts, symmetries_of(shared)), []
        if not len(shared.ansatz):
            bare = SlaterCondon(shared.hamiltonian.integrals).among(self.starts)
        for k, l in combinations_with_replacement(range(size), 2):  # noqa: E741
            if symmetries[k] == symmetries[l]:
                mixing = np.isin(range(size), (k, l)) / (1.0 if k == l else np.sqrt(2))
                if len(shared.ansatz):
                    point = measure_energy(meter, self.point_of(mixing))
                    readings.append((k, l, point.energy, point.variance))
                else:
                    readings.append((k, l, float(mixing @ bare @ mixing), 0.0))
        return replace(self, readings=readings)

    def roots(self) -> list[tuple[np.ndarray, float, float]]:
        """Each state's coefficients over the starts, energy and variance, by rising energy."""
        return _diagonalized(tuple(map(tuple, self.readings)))


@lru_cache(maxsize=64)
def _diagonalized(readings: tuple[Any, ...]) -> list[tuple[np.ndarray, float, float]]:
    """H[k,l] = E(k + l) − [E(k) + E(l)] / 2, so a state's energy is linear in the readings."""
    rows, columns, energies, variances = map(np.array, zip(*readings, strict=True))
    size, terms = rows.max() + 1, np.arange(len(rows))
    # dH/d(reading), shape (readings, size, size)
    slopes, own = np.zeros((len(rows), size, size)), rows == columns
    slopes[terms, rows, columns] = slopes[terms, columns, rows] = 1.0
    coupled = slopes[~own].sum(axis=0)
    slopes[own] -= (slopes[own] @ coupled + coupled @ slopes[own]) / 2
    matrix, found = np.tensordot(energies, slopes, 1), []
    # Degenerate states of two symmetries must not be mixed.
    for block in np.unique(coupled + np.eye(size), axis=0)[::-1].astype(bool):
        values, vectors = np.linalg.eigh(matrix[np.ix_(block, block)])
        for value, mixing in zip(values.tolist(), vectors.T @ np.eye(size)[block], strict=True):
            found.append((mixing, value, float((slopes @ mixing @ mixing) ** 2 @ variances)))
    return sorted(found, key=lambda root: round(root[1], 10))


def subspaces_of(state: State) -> list[Subspace]:
    """Empty for a run on one determinant, and before the first review of any other."""
    return [
        Subspace(route, **notes | {"starts": tuple(tuple(map(tuple, s)) for s in notes["starts"])})
        for route, notes in zip(state.parked, state.memory.get(_KEY, ()), strict=False)
    ]


def holding(state: State, subspaces: Sequence[Subspace]) -> State:
    """The run's state with these subspaces. Its own point is their lowest state."""
    notes = [{k: v for k, v in vars(each).items() if k != "route"} for each in subspaces]
    routes = tuple(each.route for each in subspaces)
    spins = [route.spin for route in routes if route.spin is not None]
    return replace(
        state,
        point=next(lowest_points(subspaces)),
        parked=routes,
        penalty=max(route.penalty for route in routes),
        spin=max(spins, key=lambda spin: spin.excess, default=None),
        memory={**state.memory, _KEY: json.loads(json.dumps(notes))},  # as a checkpoint has them
    )


def _ranked(subspaces: Iterable[Subspace]) -> list[tuple[Subspace, np.ndarray, float, float]]:
    roots = [(subspace, *root) for subspace in subspaces for root in subspace.roots()]
    return sorted(roots, key=lambda root: round(root[2], 10))


def lowest_points(subspaces: Iterable[Subspace]) -> Iterator[Point]:
    return (each.point_of(mixing, e, variance) for each, mixing, e, variance in _ranked(subspaces))


def lowest_energies(subspaces: Iterable[Subspace]) -> list[float]:
    return [root[2] for root in _ranked(subspaces)]


def above_ceilings(subspaces: Sequence[Subspace], count: int, likely: bool = False) -> float:
    """How far the worst of the `count` lowest states lies above its sure or its likely bound."""
    ceilings = sorted(top[likely] for each in subspaces for top in each.ceilings or ())
    pairs = zip(_ranked(subspaces)[:count], ceilings, strict=False)
    return max((e - 3 * variance**0.5 - top for (*_, e, variance), top in pairs), default=0.0)


def eigenstates(problem: Problem, state: State) -> tuple[Eigenstate, ...]:
    """The states that are sought, by rising energy. The first has the run's own point."""
    roots = _ranked(subspaces_of(state))[: problem.states]
    if not roots:
        return (Eigenstate(state.point, irrep_of(problem, state.point)),)
    return tuple(
        Eigenstate(
            subspace.point_of(mixing, energy, variance) if number else state.point,
            irrep_of(problem, subspace.route.point, subspace.starts[np.abs(mixing).argmax()]),
        )
        for number, (subspace, mixing, energy, variance) in enumerate(roots)
    )


def irrep_of(problem: Problem, point: Point, start: Superposition | None = None) -> str | None:
    """Of the state that the point's ansatz makes of the `start`, or of its own reference."""
    group, ansatz = problem.point_group, point.ansatz
    group = group and (group if point.rotation is None else group.rotated(point.rotation))
    flips = ansatz.generators.orbital_flips(ansatz.orbitals)
    if group is None or mask_labels(flips, np.array(group.orbitals)).any():
        return None
    masks = [ansatz.reference_mask] if start is None else [mask for mask, _ in start]
    first, *others = set(determinant_labels(np.array(masks), np.array(group.orbitals)).tolist())
    return None if others else group.irreps[first]


def spectrum_notes(problem: Problem, state: State) -> list[str]:
    """What a reader of several states should know about those that were left out."""
    subspaces, count, notes = subspaces_of(state), problem.states, []
    if count == 1 or state.stop_reason == UNFINISHED:
        return []
    if len(roots := _ranked(subspaces)) > count:
        *_, last, variance = roots[count - 1]
        limit = last + _DEGENERATE + 3 * (2 * variance) ** 0.5
        if level := sum(root[2] < limit for root in roots[count:]):
            notes.append(
                f"--states {count} cuts a degenerate level: the next state lies only "
                f"{roots[count][2] - last:.1e} Ha higher. --states {count + level} takes it whole."
            )
        notes.append(
            f"So that none is skipped, {len(roots)} states were solved for; all are on the bill."
        )
    if state.stop_reason == "stalled" and (gap := above_ceilings(subspaces, count)) > _DEGENERATE:
        notes.append(
            f"A state lies {gap:.1e} Ha above its bound from the classical survey, so it has not "
            "converged, or a lower one is missing."
        )
    return notes
