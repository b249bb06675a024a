"""Finite shots: each basis's outcomes are drawn from Aer's state, as a device would give them."""

from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qrse.backends.circuit_backend import circuits_of
from qrse.backends.planned import Drawn, PlannedBackend, Request
from qrse.circuits.ansatz import Ansatz
from qrse.measurement.cliffords import CX, H, diagonalized
from qrse.measurement.plans import Plan, add_outcomes
from qrse.measurement.probes import Probe
from qrse.measurement.span import Span
from qrse.operators.bits import kernel
from qrse.simulators.aer import states


class _Readout(NamedTuple):
    """A plan on the span's own qubits: its gates, and its terms by basis and then by output."""

    determinants: np.ndarray
    gate_start: np.ndarray
    gates: np.ndarray
    term_start: np.ndarray
    output: np.ndarray
    z: np.ndarray
    weights: np.ndarray


_READOUTS: WeakKeyDictionary[Plan, _Readout] = WeakKeyDictionary()


class ShotSampler(PlannedBackend):
    _last: tuple[Ansatz, bytes, np.ndarray] | None = None

    def _states(
        self, ansatz: Ansatz, probes: list[Probe]
    ) -> Iterable[tuple[tuple[int, int], np.ndarray]]:
        """Each probe's state for each row of angles. Rounds on one state simulate it once."""
        alone = len(probes) == len(probes[0].angles) == 1 and probes[0].appended is None
        key = ansatz, probes[0].angles.tobytes()
        if alone and self._last is not None and self._last[:2] == key:
            return [((0, 0), self._last[2])]
        wanted = {
            (number, row): path
            for number, circuit in enumerate(circuits_of(ansatz, probes, compact=True))
            for row, path in enumerate(states.paths(circuit, probes[number].angles))
        }
        simulated = states.simulate(2 * ansatz.orbitals, wanted)
        if not alone:
            return simulated
        self._last = (*key, next(simulated)[1])
        return [((0, 0), self._last[2])]

    def draw(
        self, ansatz: Ansatz, requests: list[Request], rng: np.random.Generator
    ) -> list[Drawn]:
        drawn = [Drawn.blank(request) for request in requests]
        for (number, row), state in self._states(ansatz, [request.probe for request in requests]):
            (_, span, plan, shots), got = requests[number], drawn[number]
            if plan not in _READOUTS:
                _READOUTS[plan] = _readout(plan, span)
            _sample(state, _READOUTS[plan], shots, got.mean[row], got.covariance[row], rng)
        return drawn


def _readout(plan: Plan, span: Span) -> _Readout:
    """The pivot qubits tell the span's determinants apart, so the strings need no others."""
    x, z = span.on_pivots(plan.members.x), span.on_pivots(plan.members.z)
    stretches = zip(np.split(x, plan.start[1:-1]), np.split(z, plan.start[1:-1]), strict=True)
    gates, parities, signs = zip(*(diagonalized(*masks) for masks in stretches), strict=True)
    terms = plan.weights.tocoo()
    order = np.lexsort((terms.row, plan.owners[terms.col]))
    members = terms.col[order]
    return _Readout(
        span.determinants(),
        np.cumsum([0, *map(len, gates)]),
        np.concatenate(gates),
        np.searchsorted(plan.owners[members], np.arange(len(plan) + 1)),
        terms.row[order].astype(np.int64),
        np.concatenate(parities)[members],
        np.concatenate(signs)[members] * terms.data[order],
    )


@kernel
def _turn(state: np.ndarray, gates: np.ndarray) -> None:
    """Apply a basis change in place, but for a constant factor."""
    for gate in range(len(gates)):
        kind, bit, target = gates[gate, 0], 1 << gates[gate, 1], 1 << gates[gate, 2]
        for start in range(bit, len(state), 2 * bit):
            for k in range(start, start + bit):
                if kind == H:
                    state[k - bit], state[k] = state[k - bit] + state[k], state[k - bit] - state[k]
                elif kind != CX:
                    state[k] *= -1j
                elif k & target:
                    state[k], state[k - target] = state[k - target], state[k]


@kernel
def _counts(state: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """One multinomial draw: from the last outcome down, each is binomial in the shots left."""
    shares = state.real**2 + state.imag**2
    counts, below = np.zeros(len(state), dtype=np.int64), np.cumsum(shares)
    for k in range(len(state) - 1, -1, -1):
        if shots and shares[k] > 1e-24 * below[-1]:
            last = shares[k] >= (1 - 1e-15) * below[k]
            counts[k] = shots if last else rng.binomial(shots, shares[k] / below[k])
            shots -= counts[k]
    return counts


@kernel
def _sample(
    state: np.ndarray,
    readout: _Readout,
    shots: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Add up the outputs' `mean`, and its `covariance` as the same shots estimate it."""
    determinants, gate_start, gates, term_start, output, z, weights = readout
    inside = state[determinants]
    for basis in range(len(shots)):
        turned, own = inside.copy(), slice(term_start[basis], term_start[basis + 1])
        _turn(turned, gates[gate_start[basis] : gate_start[basis + 1]])
        counts = _counts(turned, shots[basis], rng)
        seen = np.flatnonzero(counts)
        add_outcomes(seen, counts[seen], output[own], z[own], weights[own], mean, covariance)
