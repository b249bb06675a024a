"""The search of `--model short`: the next ansatz on the front of energy against two-qubit gates.

Several routes grow side by side, and the one with the fewest gates always goes next. They start
from the reference determinant and from tiles. An ansatz is reported once every route is well past
its size, so that trimming has had its chance to beat it. The exact energy plays no part, so every
target sees the same sequence.
"""

from collections import Counter
from dataclasses import replace
from functools import cache, partial

import numpy as np

from qrse import progress
from qrse.chemistry.spin import determinant_excess
from qrse.chemistry.symmetry import mask_labels
from qrse.circuits.prices import estimated_gates
from qrse.measurement.landscapes import FLAT
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.orbitals import symmetries_of
from qrse.optimizers.point import Point
from qrse.solver import tiles
from qrse.solver.candidates import pool_of
from qrse.solver.front import Front, Route, beats, extended
from qrse.solver.gate_selection import select_by_gates
from qrse.solver.growth import NEGLIGIBLE, Growth
from qrse.solver.kicks import kicked
from qrse.solver.pruning import trimmed
from qrse.solver.purity import FIRST_PENALTY
from qrse.solver.search import Search
from qrse.solver.state import SpinReading, State

# Most of these trade the search's time and Pauli strings against the gates that it ends with.
_LEAD, _LEAD_GATES = 1.15, 10
"""An ansatz of g gates is reported when every route has 1.15 g + 10."""
_BEHIND, _BEHIND_GATES = 0.75, 15
"""A route of g gates is dropped if another has reached its energy with 0.75 g − 15."""
_TRIM = 0.8
"""An operator goes if it earns less for each gate than this share of what the newest earned."""
_PRICE_EXPONENTS = (1.0, 0.6, 1.5)
"""One route for each power of the price: a greedy choice is often unlucky."""
_CLIFF, _KICKS = 0.01, (2, 3, 4, 6)
"""Gains that fall by this factor, to below the tolerance, get kicks of so many operators."""
_SYMMETRIES = 2
_TILE_ROUNDS = 4
_TILE_LEAD, _TILE_MISSES = 0.8, 3
"""A tiling is tried when the routes have this share of its gates, until so many in a row fail."""


class ShortSearch(Search):
    def __init__(self, growth: Growth) -> None:
        super().__init__(growth)
        unfiltered = self._settings.replace(symmetry=False)  # each route has its own symmetries
        self._pool_for = cache(partial(pool_of, growth.problem, unfiltered))

    def review(self, state: State) -> State:
        """All routes have one penalty from their start, so there is none to raise."""
        return state

    def step(self, state: State) -> State:
        """The state at the front's next ansatz, or with the reason why there is none."""
        front = Front.from_state(state) or self._first_front(state)
        with progress.step("searching for short circuits") as advance:
            while (live := self._live(front)) and not self._may_report(front):
                route = min(live, key=lambda route: route.gates)
                if not self._tried_tiles(front, route.gates):
                    self._grow(front, route)
                advance()
        if not front.waiting:
            reason = "tolerance" if self._settings.threshold else "stalled"
            return replace(front.stored_in(state), stop_reason=reason)
        if len(front.waiting[0].point.ansatz) > self._settings.max_operators:
            return replace(front.stored_in(state), stop_reason="max_operators")
        best = front.waiting.pop(0)
        front.reported, gain = best.penalized_energy, state.point.energy - best.point.energy
        old, new = Counter(state.point.ansatz.operators), Counter(best.point.ansatz.operators)
        newest = [*best.point.ansatz.operators, *(new - old)][-1]
        spin = best.spin
        if spin is None and self._settings.pure_spin and self._growth.penalty.has_spin:
            spin = self._growth.penalty.measure(best.point)  # a mixed state meets no target
        state = replace(state, point=best.point, penalty=best.penalty, spin=spin)
        return self._growth.recorded(front.stored_in(state), newest, gain, list(old - new))

    def _live(self, front: Front) -> list[Route]:
        least = max(self._settings.threshold, FLAT)
        return [r for r in front.routes if r.final_score is None or r.final_score > least]

    def _may_report(self, front: Front) -> bool:
        if not front.waiting:
            return False
        needed = _LEAD * estimated_gates(front.waiting[0].point.ansatz) + _LEAD_GATES
        return all(route.gates >= needed for route in self._live(front))

    def _first_front(self, state: State) -> Front:
        problem, settings = self._problem, self._settings
        tips = [State(state.point)]
        if settings.state_search and not (starts := self._starts).easy:
            bound = min(start.estimate.ceiling for start in starts.ranked)
            first, *others = starts.ranked[:_SYMMETRIES]
            likely = [first, *(start for start in others if start.estimate.floor < bound - 1e-3)]
            tips = [starts.route(start, start.references[0]) for start in likely]
        weight = max(tip.penalty for tip in tips)
        if settings.pure_spin and problem.multiplicity is not None:
            weight = max(weight, FIRST_PENALTY)
        if weight:  # one for all routes, so that their energies can be compared
            spins = (SpinReading(determinant_excess(tip.point.ansatz.reference)) for tip in tips)
            tips = [replace(t, penalty=weight, spin=s) for t, s in zip(tips, spins, strict=True)]
        front = Front([Route(tip, power) for tip in tips for power in _PRICE_EXPONENTS])
        # Tiles mix orbitals of any symmetry, and are not made of a user's own generators.
        if settings.orbital_optimization and isinstance(settings.pool, str) and not problem.irrep:
            self._pair(front, tips[0])
        return front

    def _grow(self, front: Front, route: Route) -> None:
        """Add the operator with the best gain for each gate, then trim those that do not pay."""
        meter, penalty, tip = self._meter, self._growth.penalty, route.tip
        settings = self._settings
        before, pool = penalty.applied(tip), self._pool_for(tip.point.ansatz.reference)
        allowed = np.arange(len(pool))
        if settings.symmetry:
            flips = pool.orbital_flips(before.ansatz.orbitals)
            allowed = np.flatnonzero(mask_labels(flips, symmetries_of(before)) == 0)
        choice, highest, shortlist = select_by_gates(
            meter, settings, before, pool, allowed, tip.shortlist, route.price_exponent
        )
        point = before
        if choice is not None and highest > max(settings.threshold, FLAT):
            point = self._growth.refined(before, tip.penalty, pool.items[choice.index], choice)
        # A route that ends, or drops at once from large gains to none, may be in a trough.
        ended, last = before.energy - point.energy < FLAT / 100, route.gain
        if ended or highest < settings.default_threshold < _CLIFF * last:
            least, choices = settings.least_gain, pool.take(allowed.tolist())
            optimized, seed = self._growth.optimizer(tip.penalty, least / 10), len(before.ansatz)
            start = replace(before, ansatz=replace(before.ansatz, tailored=True))
            point = kicked(meter, start, choices, _KICKS, optimized, 10 * least, seed) or point
        if (gain := before.energy - point.energy) < FLAT / 100:
            route.final_score = highest if highest <= settings.threshold else 0.0
            return
        route.gain, route.final_score = highest, None
        rate = _TRIM * gain / max(1.0, estimated_gates(point.ansatz) - route.gates)
        optimized = self._growth.optimizer(tip.penalty, NEGLIGIBLE * gain)
        while True:
            route.tip = replace(penalty.removed(tip, point), shortlist=shortlist)
            route.trail = extended(route.trail, route.gates, point.energy)
            front.offer(route.tip)
            shorter = trimmed(meter, point, optimized, rate) if settings.prune else None
            # A step back to where the route has been would only be taken again.
            if shorter is None or beats(
                route.trail, estimated_gates(shorter.ansatz), shorter.energy + 0.1 * gain
            ):
                break
            point = shorter
        if beats(front.trail, _BEHIND * route.gates - _BEHIND_GATES, point.energy):
            others = [other for other in front.routes if other is not route]
            if any(other.tip.penalized_energy < point.energy for other in others):
                front.routes = others

    def _pair(self, front: Front, start: State) -> None:
        integrals = self._growth.penalty.integrals(start.penalty)
        pairs = tiles.matched_pairs(start.point.hamiltonian.integrals, start.point.ansatz.reference)
        if len(pairs) < 2:
            return
        optimized = self._growth.optimizer(start.penalty, tiles.NEGLIGIBLE)
        best = tiles.best_pairing(self._meter, integrals, start.point, pairs, optimized)
        front.pairing = self._growth.penalty.removed(start, best)
        front.offer(front.pairing)

    def _tried_tiles(self, front: Front, gates: float) -> bool:
        """Try one more row of tiles, if routes of that many `gates` are nearing its size."""
        if (base := front.pairing) is None:
            return False
        pairing, rows, penalty = base.point, front.rows + 1, self._growth.penalty
        shape = pairing.ansatz
        size = estimated_gates(
            tiles.tiled_ansatz(shape.orbitals, shape.reference, len(shape), rows)
        )
        if gates < _TILE_LEAD * size:
            return False
        integrals, rng = penalty.integrals(base.penalty), np.random.default_rng(rows)
        optimized, found = self._growth.optimizer(base.penalty, tiles.NEGLIGIBLE), list[Point]()
        for _ in range(_TILE_ROUNDS):
            for spread in tiles.SPREADS:
                guess = tiles.tiling_guess(integrals, pairing, rows, spread, rng)
                found.append(optimized(measure_energy(self._meter, guess)))
            if missed := beats(front.trail, size / 2, tiles.lowest(found).energy):
                break
        front.rows, front.misses = rows, front.misses + 1 if missed else 0
        front.pairing = None if front.misses == _TILE_MISSES else base
        point: Point | None = None if missed else tiles.lowest(found)
        leader = None
        while point is not None:
            front.offer(candidate := penalty.removed(base, point))
            size = estimated_gates(point.ansatz)
            leader = candidate if [size, candidate.penalized_energy] in front.trail else leader
            more = size > gates / _LEAD and self._settings.prune
            point = trimmed(self._meter, point, optimized) if more else None
        if leader is not None:
            front.routes.append(Route(leader))
        return True
