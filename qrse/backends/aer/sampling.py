"""Finite shots: each basis's outcomes are drawn from Aer's state, as a device would give them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qrse.backends.aer import states
from qrse.backends.aer.expectations import walsh_hadamard
from qrse.backends.circuit_backend import (
    CircuitBackend,
    Readings,
    StringCache,
    check_budget,
    circuits_of,
)
from qrse.circuits.ansatz import Ansatz
from qrse.measurement.grouping import Groups, allotted, grouped
from qrse.measurement.probes import Probe, Values, joined
from qrse.operators.bits import kernel, popcount


class _Plan(NamedTuple):
    """A probe's terms in order of basis, then output. The identity's come before `start[0]`."""

    groups: Groups
    start: np.ndarray
    output: np.ndarray
    support: np.ndarray
    weight: np.ndarray


class ShotSampler(CircuitBackend):
    """`shots` is the mean for a basis; an observable's bases share theirs by weight."""

    noisy = True

    def __init__(self, shots: int, seed: int, budget: int | None = None, spent: int = 0) -> None:
        self._shots, self._seed, self._budget, self._spent = shots, seed, budget, spent
        self._plans = StringCache(_plan)

    def read(self, ansatz: Ansatz, probes: list[Probe], effort: int, serial: int) -> Readings:
        bases = sum(len(self._plans(probe).groups.x) * len(probe.angles) for probe in probes)
        total = bases * self._shots * effort
        check_budget(total, self._spent, self._budget)
        self._spent += total
        rng = np.random.default_rng([self._seed, serial])
        wanted = {
            (number, row): path
            for number, circuit in enumerate(circuits_of(ansatz, probes, compact=True))
            for row, path in enumerate(states.paths(circuit, probes[number].angles))
        }
        read: dict[tuple[int, int], Values] = {}
        for (number, row), state in states.simulate(2 * ansatz.orbitals, wanted):
            probe, plan = probes[number], self._plans(probes[number])
            items = 1 if probe.matrix is None else probe.matrix.shape[0] // probe.width
            shots = allotted(plan.groups.weights, self._shots * effort)
            read[number, row] = Values(*_sample(state, plan, shots, items, probe.width, rng))
        values = [
            joined([read[number, row] for row in range(len(probe.angles))])
            for number, probe in enumerate(probes)
        ]
        return Readings(values, bases, total)


def _plan(probe: Probe) -> _Plan:
    groups, paulis = grouped(probe), probe.paulis
    terms = sparse.coo_array(paulis.coefficients[None] if probe.matrix is None else probe.matrix)
    order = np.lexsort((terms.row, groups.member[terms.col]))
    strings = terms.col[order]
    start = np.searchsorted(groups.member[strings], np.arange(len(groups.x) + 1))
    output = terms.row[order].astype(np.int64)
    return _Plan(groups, start, output, (paulis.x | paulis.z)[strings], terms.data[order])


@kernel
def _turn(state: np.ndarray, x: int, z: int) -> None:
    """Into the basis with those masks, but for a constant factor."""
    while x:
        bit = x & -x
        x ^= bit
        phase = -1j if z & bit else 1 + 0j
        for start in range(0, len(state), 2 * bit):
            for k in range(start, start + bit):
                first, second = state[k], phase * state[k + bit]
                state[k], state[k + bit] = first + second, first - second


@kernel
def _independent(supports: np.ndarray, codes: np.ndarray, generators: np.ndarray) -> int:
    """Find parities that determine all the others, and code each support in terms of them."""
    rank = 0
    for k in range(len(supports)):
        rest, codes[k] = supports[k], 0
        for j in range(rank):
            if rest & generators[j] & -generators[j]:
                rest ^= generators[j]
                codes[k] |= 1 << j
        if rest:
            generators[rank] = rest
            codes[k] |= 1 << rank
            rank += 1
    return rank


@kernel
def _frequencies(
    state: np.ndarray, generators: np.ndarray, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """One multinomial draw of the generators' joint outcome, as shares of the shots."""
    outcome = np.zeros(len(state), dtype=np.int64)
    for qubit in range(popcount(len(state) - 1)):
        change = 0
        for j in range(len(generators)):
            change |= (generators[j] >> qubit & 1) << j
        for k in range(1 << qubit):
            outcome[k + (1 << qubit)] = outcome[k] ^ change
    shares = np.zeros(1 << len(generators))
    for k in range(len(state)):
        shares[outcome[k]] += state[k].real ** 2 + state[k].imag ** 2
    # From the last outcome down, each is binomial among the shots that are left.
    below, left = np.cumsum(shares), shots
    for k in range(len(shares) - 1, -1, -1):
        drawn = 0
        if left and shares[k] > 1e-24 * below[-1]:
            last = shares[k] >= (1 - 1e-15) * below[k]
            drawn = left if last else rng.binomial(left, shares[k] / below[k])
        shares[k], left = drawn / shots, left - drawn
    return shares


@kernel
def _sample(
    state: np.ndarray,
    plan: _Plan,
    shots: np.ndarray,
    items: int,
    width: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The outputs' means, and the covariance of those means as the same shots estimate it."""
    groups, start, output, support, weight = plan
    mean, covariance = np.zeros((items, width)), np.zeros((items, width, width))
    for term in range(start[0]):
        mean[output[term] // width, output[term] % width] += weight[term]
    codes, generators = np.empty(len(support), dtype=np.int64), np.empty(64, dtype=np.int64)
    for group in range(len(shots)):
        first, stop = start[group], start[group + 1]
        turned = state.copy()
        _turn(turned, groups.x[group], groups.z[group])
        rank = _independent(support[first:stop], codes[first:stop], generators)
        parities = _frequencies(turned, generators[:rank], shots[group], rng)
        walsh_hadamard(parities)  # the sample mean of every product of the generators
        for term in range(first, stop):
            item, column, value = output[term] // width, output[term] % width, parities[codes[term]]
            mean[item, column] += weight[term] * value
            for other in range(term, stop):
                if output[other] >= (item + 1) * width:
                    break
                together = parities[codes[term] ^ codes[other]] - value * parities[codes[other]]
                share = weight[term] * weight[other] * together / (shots[group] - 1)
                covariance[item, column, output[other] - item * width] += share
                if other != term:
                    covariance[item, output[other] - item * width, column] += share
    return mean, covariance
