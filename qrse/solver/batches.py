"""The step of `--model large`: one screening, many operators, one optimisation of all angles."""

from dataclasses import replace

import numpy as np

from qrse.chemistry.mp2_orbitals import mp2_natural_orbitals
from qrse.machine import in_threads
from qrse.measurement import landscapes
from qrse.measurement.estimated import COUNTED_UP_TO, EstimatedFragments
from qrse.measurement.landscapes import FLAT
from qrse.measurement.ledger import SELECTION
from qrse.operators.excitations import Excitation, Generators
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.limited_memory import limited_memory_bfgs
from qrse.optimizers.orbitals import relax_orbitals
from qrse.optimizers.point import Point
from qrse.solver.growth import Growth
from qrse.solver.selection import screen
from qrse.solver.starts import Starts
from qrse.solver.state import State, first_state

CURVATURES = "curvatures"
"""The key in a state's memory of each angle's d²E/dθ², as it was when its operator joined."""

_SHARE = 0.2
"""A batch is this share of the ansatz. Larger ones need fewer screenings, and more operators."""
_LEAST_BATCH = 0.25
"""Times the root of the pool's size. It spares a large pool many early screenings."""
_WEAKEST = 0.01
"""An operator joins only if it gains this share of what the best one gains."""
_FADED = 0.3
"""An operator leaves if it is worth less than this share of the weakest that joins."""
_NEGLIGIBLE = 0.01
"""The share of a batch's expected gain below which a step of the optimiser counts as idle."""
_LANDSCAPES_A_TASK = 5000
_LEAST_CURVATURE, _USUAL_CURVATURE = 1e-5, 1.0


def grow_batch(growth: Growth, state: State) -> State:
    """As `Growth.step`. An iteration's score is the sum of its operators' expected gains."""
    if not (state.iterations or len(state.point.ansatz) or CURVATURES in state.memory):
        state = _started(growth, state)
    meter, settings = growth.meter, growth.settings
    pool, before = growth.pool_for(state.point), growth.penalty.applied(state)
    if not len(pool):
        return replace(state, stop_reason="tolerance")
    values = _screened(growth, before, pool)
    parts = np.array_split(values, 1 + len(values) // _LANDSCAPES_A_TASK)
    angles, gains = np.hstack(in_threads(landscapes.minima, parts))
    size = max(2, _LEAST_BATCH * len(pool) ** 0.5, _SHARE * len(before.ansatz))
    chosen = _leaders(gains, int(size))
    if (score := float(gains[chosen].sum())) < settings.threshold:
        return replace(state, stop_reason="tolerance")
    if gains.max() <= FLAT:
        return replace(state, stop_reason="stalled")
    curvatures = np.array(state.memory.get(CURVATURES, ()))
    if len(curvatures) != len(before.ansatz):  # the ansatz comes from another run
        curvatures = np.full(len(before.ansatz), _USUAL_CURVATURE)
    faded = _faded(before.angles, curvatures, gains[chosen]) if settings.prune else []
    chosen = chosen[: settings.max_operators - len(before.ansatz) + len(faded)]
    new, bends = pool.take(chosen.tolist()).items, _bends(values[chosen], angles[chosen])
    curvatures = np.append(np.delete(curvatures, faded), bends)
    base = measure_energy(meter, _exchanged(before, faded, new))
    point = _opened(growth, base, angles[chosen], float(gains[chosen[0]]))
    point = limited_memory_bfgs(meter, point, curvatures, _NEGLIGIBLE * score)
    if settings.orbital_optimization:
        point = relax_orbitals(meter, growth.penalty.integrals(state.penalty), point)
        point = limited_memory_bfgs(meter, point, curvatures, _NEGLIGIBLE * score)
    if base.energy - point.energy < FLAT / 100:
        return replace(state, stop_reason="stalled")
    memory = {**state.memory, CURVATURES: curvatures.tolist()}
    state = replace(growth.penalty.removed(state, point), memory=memory)
    state = growth.recorded(state, new[0], score, [before.ansatz.operators[k] for k in faded])
    *earlier, last = state.iterations
    named = last.operator + f" +{len(new) - 1}" * (len(new) > 1)
    return replace(state, iterations=(*earlier, replace(last, operator=named)))


def _started(growth: Growth, state: State) -> State:
    """From the survey's most promising determinant, in its natural orbitals."""
    problem, settings = growth.problem, growth.settings
    starts = Starts(problem, settings)
    if not starts.easy:
        state = state.switched(starts.route(starts.ranked[0], starts.ranked[0].references[0]))
    point = state.point
    integrals, reference = point.hamiltonian.integrals, point.ansatz.reference
    if isinstance(settings.pool, str) and integrals.kind == "8-fold":
        rotation = mp2_natural_orbitals(integrals, reference)
        rotation = rotation if point.rotation is None else point.rotation @ rotation
        state = replace(state, point=first_state(problem, reference, rotation).point)
    return replace(state, memory={**state.memory, CURVATURES: []})


def _screened(growth: Growth, point: Point, pool: Generators) -> np.ndarray:
    rule = growth.settings.selection
    if rule != "rse" or len(pool) * point.hamiltonian.size <= COUNTED_UP_TO:
        return screen(growth.meter, rule, point, pool).mean
    question = EstimatedFragments(point.hamiltonian, point.ansatz, point.angles, pool, point.energy)
    return growth.meter.ask(question, SELECTION).mean


def _leaders(gains: np.ndarray, count: int) -> np.ndarray:
    """The best generators, best first. Those that differ only by rounding keep their order."""
    order = np.argsort(-gains, kind="stable")
    ranked = gains[order]
    ties = np.cumsum(np.append(False, ranked[1:] < (1 - 1e-6) * ranked[:-1] - FLAT / 100))
    order = order[np.lexsort((order, ties))][:count]
    return order[gains[order] >= _WEAKEST * ranked[0]]


def _bends(values: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Each landscape's curvature at its angle."""
    return np.maximum(landscapes.derivatives(values, angles[:, None])[1][:, 0], _LEAST_CURVATURE)


def _faded(angles: np.ndarray, curvatures: np.ndarray, gains: np.ndarray) -> list[int]:
    """The operators that make way for a batch with these `gains`.

    They are at most half as many, so the ansatz always grows and a run cannot go round in circles.
    """
    worth = curvatures * (1 - np.cos(angles))
    weakest = np.argsort(worth.astype(np.float32), kind="stable")[: len(gains) // 2]
    return sorted(weakest[worth[weakest] < _FADED * gains[-1]].tolist())


def _exchanged(point: Point, faded: list[int], new: tuple[Excitation, ...]) -> Point:
    """Without the `faded` operators, and with the `new` ones at angle 0. Its energy is stale."""
    gone = set(faded)
    kept = (each for k, each in enumerate(point.ansatz.operators) if k not in gone)
    angles = np.append(np.delete(point.angles, faded), np.zeros(len(new)))
    return replace(point, ansatz=replace(point.ansatz, operators=(*kept, *new)), angles=angles)


def _opened(growth: Growth, point: Point, angles: np.ndarray, best_gain: float) -> Point:
    """The new `angles` in place of the point's last ones, as far as they work together.

    Each stands at its own minimum, so together they may overshoot. The first alone never does.
    """
    tried = point
    for share in (1.0, 0.4, 0.0):
        shares = np.append(1.0, np.full(len(angles) - 1, share))
        trial = np.append(point.angles[: -len(angles)], shares * angles)
        tried = measure_energy(growth.meter, replace(point, angles=trial))
        if tried.energy < point.energy - best_gain:
            break
    return min(tried, point, key=lambda each: each.energy)
