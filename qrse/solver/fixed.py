"""Fixed ansätze, as baselines: UCCSD, tiles, or the caller's own list. Only angles are sought."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qrse.errors import InputError
from qrse.measurement.landscapes import FLAT
from qrse.operators.own_pool import own_generators
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point
from qrse.optimizers.sweep import settle
from qrse.solver import tiles
from qrse.solver.growth import NEGLIGIBLE, Growth
from qrse.solver.state import State

_SIGMAS = 2.0
"""Under shots a round must gain this many standard errors. Fewer go on for longer, in vain."""


def optimizing_step(growth: Growth, state: State) -> State:
    """One round of the optimiser, as an iteration. The first one puts the operators in place."""
    meter, before = growth.meter, growth.penalty.applied(state)
    least = max(growth.settings.threshold and growth.settings.least_gain, FLAT)
    optimizer = growth.optimizer(state.penalty, max(NEGLIGIBLE * least, FLAT))

    def optimized(point: Point) -> Point:
        # Under shots the sweep looks only at the angles that a new operator may have disturbed.
        for position in range(len(point.angles) if meter.planned else 0):
            point, _ = settle(meter, point, position)
        return optimizer(point)

    first = not len(before.ansatz)
    found = list(map(optimized, _guesses(growth, state, before) if first else [before]))
    if not found:
        return replace(state, stop_reason="optimized")
    point = tiles.lowest(found)
    point = measure_energy(meter, point) if meter.noisy else point
    gain = before.energy - point.energy
    if not first and gain < least + _SIGMAS * (before.variance + point.variance) ** 0.5:
        return replace(state, stop_reason="noise" if meter.noisy else "optimized")
    state = growth.penalty.removed(state, point)
    return growth.recorded(state, point.ansatz.operators[-1], gain, [])


def _guesses(growth: Growth, state: State, start: Point) -> Iterator[Point]:
    """The ansatz at its starting angles, with its energy there."""
    settings, size = growth.settings, start.ansatz.orbitals
    if settings.model == "tups":
        yield from _tilings(growth, state, start)
        return
    own = settings.ansatz
    operators = (growth.pool_for(start) if own is None else own_generators(own, size)).items
    if operators:
        ansatz = replace(start.ansatz, operators=operators, tailored=settings.fewest_gates)
        yield replace(start, ansatz=ansatz, angles=np.zeros(len(ansatz)))


def _tilings(growth: Growth, state: State, start: Point) -> Iterator[Point]:
    """A layer is two rows of tiles. Their gates are the general ones, like any other baseline's."""
    pairs = tiles.matched_pairs(start.hamiltonian.integrals, start.ansatz.reference)
    if not pairs:
        raise InputError("--model tups needs a doubly occupied orbital and an empty one to pair")
    integrals, rng = growth.penalty.integrals(state.penalty), np.random.default_rng(0)
    optimized = growth.optimizer(state.penalty, tiles.NEGLIGIBLE)
    pairing = tiles.best_pairing(growth.meter, integrals, start, pairs, optimized)
    for spread in tiles.SPREADS * 2:
        guess = tiles.tiling_guess(integrals, pairing, 2 * growth.settings.layers, spread, rng)
        general = replace(guess.ansatz, tailored=False)
        yield measure_energy(growth.meter, replace(guess, ansatz=general))
