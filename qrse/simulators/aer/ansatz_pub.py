"""Pubs whose circuits are an ansatz of excitations, and a short way to their values.

A screening has thousands of pubs, and making their Qiskit objects takes longer than evaluating
them. So an `AnsatzPub` builds those only if something other than `AerEstimator` looks inside.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BindingsArray, DataBin, EstimatorPub, ObservablesArray, PubResult

from qrse.circuits.ansatz import Ansatz
from qrse.measurement.probes import Probe
from qrse.operators.bits import kernel, popcount, sign, vectorised
from qrse.operators.excitations import Excitation
from qrse.progress import step
from qrse.simulators.aer import states
from qrse.simulators.aer.observables import ObservableTerms, observables_of
from qrse.simulators.arrays import with_room

_AMPLITUDES_AT_ONCE = 2**24
"""Rows of angles go together, so that they share the search for pairs, as far as this allows."""


class AnsatzPub(EstimatorPub):
    """A `probe` on an `ansatz`. `terms` are its strings."""

    def __init__(self, ansatz: Ansatz, probe: Probe, terms: ObservableTerms) -> None:
        self.ansatz, self.probe, self.terms, self._precision = ansatz, probe, terms, None
        singly = probe.matrix is not None
        self._shape = (terms.outputs,) if singly else (len(probe.angles),)

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return self.ansatz.extensions([self.probe.appended], compact=True)[0]

    @cached_property
    def observables(self) -> ObservablesArray:
        return observables_of(self.probe.paulis, self.probe.matrix is not None)

    @cached_property
    def parameter_values(self) -> BindingsArray:
        angles = self.probe.angles if self.probe.matrix is None else self.probe.angles[0]
        return BindingsArray({tuple(self.circuit.parameters): angles}, shape=angles.shape[:-1])


class AnsatzPubResult(PubResult):
    """The `values` of an `AnsatzPub`. It too builds Qiskit's object only on demand."""

    def __init__(self, values: np.ndarray) -> None:
        self.values, self._metadata = values, {"target_precision": 0.0}

    @cached_property
    def data(self) -> DataBin:
        return DataBin(evs=self.values, stds=0 * self.values, shape=self.values.shape)


class _SharedState(NamedTuple):
    """The basis states that have an amplitude, and those real amplitudes."""

    support: np.ndarray
    amplitudes: np.ndarray


@lru_cache(maxsize=4)
def state_on_aer(ansatz: Ansatz, angles: bytes) -> _SharedState:
    """After as many of the ansatz's operators as there are `angles`, given as their bytes."""
    if not angles:
        return _SharedState(np.array([ansatz.reference_mask]), np.ones(1))
    qubits, values = tuple(range(2 * ansatz.orbitals)), np.frombuffer(angles).tolist()
    path: list[states.Step] = [("x", (q,), ()) for q in qubits if ansatz.reference_mask >> q & 1]
    path += [
        (gate, qubits, (angle,)) for gate, angle in zip(ansatz.operators, values, strict=False)
    ]
    ((_, state),) = states.simulate(len(qubits), {0: tuple(path)})
    support = np.flatnonzero(np.abs(state.real) > 1e-15)  # the rest is the gates' rounding error
    return _SharedState(support, state.real[support])


def results_of(pubs: Sequence[AnsatzPub]) -> list[AnsatzPubResult]:
    """Each pub's values.

    Aer simulates the start that a pub's rows share. From the first angle that differs, or the
    appended one, the rotations are applied with the observables, to the amplitudes that are not 0.
    """
    tables, places = [], np.zeros(0, np.uint32)
    with step("circuits", sum(len(pub.probe.angles) for pub in pubs)) as advance:
        for pub in pubs:
            ansatz, angles, last = pub.ansatz, pub.probe.angles, pub.probe.appended
            shared, size = len(ansatz), 4**ansatz.orbitals
            if angles[:, :shared].tobytes() != angles[0, :shared].tobytes() * len(angles):
                shared = int((angles != angles[0]).any(axis=0).argmax())
            state = state_on_aer(ansatz, angles[0, :shared].tobytes())
            rest = _generators(last)
            if shared < len(ansatz):
                rest = np.vstack((ansatz.generators.masks[shared:], rest))
            places = places if len(places) == size else np.zeros(size, np.uint32)
            tables.append(table := np.zeros((len(angles), pub.terms.outputs)))
            rows = max(4, 16 * _AMPLITUDES_AT_ONCE // size)  # a molecule fills under a 16th
            for first in range(0, len(angles), rows):
                own = np.ascontiguousarray(angles[first : first + rows, shared:])
                _evaluate(*state, rest, own, *pub.terms[:4], places, table[first:])
                advance(len(own))
    return [AnsatzPubResult(table.ravel()) for table in tables]


@lru_cache(maxsize=2**16)
def _generators(last: Excitation | None) -> np.ndarray:
    return np.array([] if last is None else last.masks, np.int64).reshape(-1, 5)


@kernel
def _reached(support: np.ndarray, generators: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`support`, and then all that the generators reach from it. `places` numbers them from 1."""
    masks, count = support.copy(), len(support)
    for k in range(count):
        places[masks[k]] = k + 1
    for gate in range(len(generators)):
        masks, modes = with_room(masks, 2 * count), generators[gate, 0] | generators[gate, 1]
        one, other = generators[gate, 0], generators[gate, 3 if generators[gate, 3] else 0]
        for k in range(count):
            pattern, partner = masks[k] & modes, masks[k] ^ modes
            forward, flipped = (pattern == one) | (pattern == other), pattern ^ modes
            if (forward | (flipped == one) | (flipped == other)) and not places[partner]:
                masks[count], places[partner] = partner, count + 1
                count += 1
    return masks[:count]


@vectorised
def _evaluate(
    support: np.ndarray,
    amplitudes: np.ndarray,
    generators: np.ndarray,
    angles: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    coefficients: np.ndarray,
    owner: np.ndarray,
    places: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add to `values`, a row for each row of `angles`. `places` is all 0 before and afterwards."""
    masks, rows = _reached(support, generators, places), len(angles)
    state, cosines, sines = np.zeros((len(masks), rows)), np.empty(rows), np.empty(rows)
    for k in range(len(support)):
        for row in range(rows):
            state[k, row] = amplitudes[k]
    for gate in range(len(generators)):
        modes = generators[gate, 0] | generators[gate, 1]
        one, other = generators[gate, 0], generators[gate, 3 if generators[gate, 3] else 0]
        for row in range(rows):
            cosines[row], sines[row] = np.cos(angles[row, gate]), np.sin(angles[row, gate])
        for i in range(len(masks)):
            forward = (masks[i] & modes == one) | (masks[i] & modes == other)
            if forward and places[masks[i] ^ modes]:
                j, factor = places[masks[i] ^ modes] - 1, sign(masks[i] & generators[gate, 2])
                for row in range(rows):
                    before, after, sine = state[i, row], state[j, row], factor * sines[row]
                    state[i, row] = cosines[row] * before - sine * after
                    state[j, row] = cosines[row] * after + sine * before
    lower, weights, start = np.empty(len(masks) + 1, np.int64), np.empty(len(masks)), 0
    sums = np.empty(rows)
    while start < len(x):  # strings with one X mask share their pairs of basis states
        flips, count = x[start], 0
        for b in masks:
            lower[count] = b
            count += (b <= b ^ flips) & (places[np.uint64(b ^ flips)] != 0)
        while start < len(x) and x[start] == flips:
            output = owner[start]
            for k in range(count):
                weights[k] = 0.0
            while start < len(x) and x[start] == flips and owner[start] == output:
                ys = popcount(flips & z[start])  # with an odd number of Ys a real state gives 0
                factor = coefficients[start] * (1 - (ys & 2)) * (~ys & 1) * (2 if flips else 1)
                for k in range(count):
                    weights[k] += -factor if popcount(lower[k] & z[start]) & 1 else factor
                start += 1
            for row in range(rows):
                sums[row] = 0.0
            for k in range(count):
                i, j = places[np.uint64(lower[k])] - 1, places[np.uint64(lower[k] ^ flips)] - 1
                for row in range(rows):
                    sums[row] += weights[k] * state[i, row] * state[j, row]
            for row in range(rows):
                values[row, output] += sums[row]
    for b in masks:
        places[b] = 0
