"""A plan for each probe of a question: the full planner for an energy, a quick one for the rest."""

import hashlib
from threading import Lock
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from cachetools import LRUCache, cached
from scipy import sparse

from qrse.circuits.ansatz import Ansatz
from qrse.measurement.commuting import heaviest_first, sorted_insertion
from qrse.measurement.planner import GateNoise, plan_energy
from qrse.measurement.plans import Plan
from qrse.measurement.probes import Probe
from qrse.measurement.span import Span
from qrse.measurement.stand_in import StandIn, covariance, stand_in_for
from qrse.operators.bits import kernel
from qrse.operators.excitations import Excitation, Generators
from qrse.operators.paulis import Paulis

# The share of fair coins in the stand-in, for the ansatz as it is and with an angle shifted.
_COINS_NEAR = 0.01
_COINS_FAR = 0.1
_KEPT_WEIGHTS = 3_000_000
_DIGESTS: WeakKeyDictionary[Paulis, bytes] = WeakKeyDictionary()


class ProbePlan(NamedTuple):
    """A probe, the span that its states lie in, and its plan."""

    probe: Probe
    span: Span
    plan: Plan


def span_of(ansatz: Ansatz) -> Span:
    alpha, beta = ansatz.reference
    reference = sum(1 << p for p in alpha) | sum(1 << p + ansatz.orbitals for p in beta)
    return Span.of(reference, _flips(ansatz.generators))


def _flips(generators: Generators) -> list[int]:
    return (generators.masks[:, 0] | generators.masks[:, 1]).tolist()


def _widened(span: Span, appended: Excitation | None) -> Span:
    if appended is None:
        return span
    return Span.of(span.reference, [*span.masks, *_flips(Generators.of([appended]))])


def planned(
    hamiltonian: Paulis,
    ansatz: Ansatz,
    probes: list[Probe],
    noise: GateNoise | None = None,
    searches: int = 0,
) -> list[ProbePlan]:
    """`searches` are `plan_energy`'s. The plans do not depend on the ansatz's angles."""
    own, plans = span_of(ansatz), []
    for probe in probes:
        span, far = (
            _widened(own, probe.appended),
            probe.appended is not None or len(probe.angles) > 1,
        )
        plans.append(
            ProbePlan(probe, span, probe_plan(hamiltonian, probe, span, far, noise, searches))
        )
    return plans


def _digest(paulis: Paulis, matrix: sparse.csr_array | None = None) -> bytes:
    """Plans are kept by content, so that they outlive a run. A matrix goes with its strings."""
    if paulis not in _DIGESTS:
        digest = hashlib.sha256(b"%d %d" % (paulis.qubits, len(paulis)))
        more = () if matrix is None else (matrix.indptr, matrix.indices, matrix.data)
        for part in (paulis.x, paulis.z, paulis.coefficients, *more):
            digest.update(np.ascontiguousarray(part).data)
        _DIGESTS[paulis] = digest.digest()
    return _DIGESTS[paulis]


@cached(LRUCache(256), lambda hamiltonian, span: (_digest(hamiltonian), span), Lock())
def _stand_in(hamiltonian: Paulis, span: Span) -> StandIn:
    return stand_in_for(hamiltonian.take(span.contains(hamiltonian.x)), span.reference)


@cached(
    LRUCache(_KEPT_WEIGHTS, lambda plan: 200 + plan.weights.nnz),
    lambda hamiltonian, probe, *rest: (
        _digest(hamiltonian),
        _digest(probe.paulis, probe.matrix),
        *rest,
    ),
    Lock(),
)
def probe_plan(
    hamiltonian: Paulis, probe: Probe, span: Span, far: bool, noise: GateNoise | None, searches: int
) -> Plan:
    """`far` says that the probe's states have an angle shifted, and are unlike the stand-in."""
    noise = noise or GateNoise(0.0)
    if probe.matrix is None and _digest(probe.paulis) == _digest(hamiltonian):
        noise = noise._replace(state_error=max(noise.state_error, far * _COINS_FAR))
        return plan_energy(hamiltonian, span.reference, span.masks, noise, searches)
    matrix = (
        sparse.csr_array(probe.paulis.coefficients[None]) if probe.matrix is None else probe.matrix
    )
    strings, weights, constants = span.reduced(probe.paulis, matrix, merge=not noise.gate_error)
    if not len(strings):
        return Plan.of_constants(probe.paulis.qubits, constants)
    # Overlapping groups gain little for outputs that pull in many directions, so these are apart.
    wanted = weights
    if probe.emphasis is not None:
        items = sparse.eye_array(weights.shape[0] // probe.width)
        wanted = sparse.csr_array(sparse.kron(items, probe.emphasis, format="csr") @ weights)
    order = heaviest_first(np.bincount(wanted.indices, wanted.data**2, len(strings)))
    home = sorted_insertion(strings.x, strings.z, order, noise.gate_error > 0)
    order = np.lexsort((strings.x, home))
    members, start = strings.take(order), np.searchsorted(home[order], np.arange(home.max() + 2))
    coins = max(_COINS_FAR if far else _COINS_NEAR, noise.state_error)
    wanted = sparse.csc_array(wanted)[:, order]
    columns = wanted.indptr.astype(np.int64), wanted.indices.astype(np.int64), wanted.data
    state = _stand_in(hamiltonian, span)
    variances = _variances(state, members.x, members.z, start, *columns, wanted.shape[0], coins)
    return Plan(members, start, sparse.csc_array(weights)[:, order], constants, np.sqrt(variances))


@kernel
def _variances(
    state: StandIn,
    x: np.ndarray,
    z: np.ndarray,
    start: np.ndarray,
    column_start: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    outputs: int,
    coins: float,
) -> np.ndarray:
    """For each group, Σ_output wᵀ C w, where the weights (outputs × strings) come by column."""
    variances, column = np.zeros(len(start) - 1), np.zeros(outputs)
    for group in range(len(variances)):
        first, stop = start[group], start[group + 1]
        matrix = covariance(state, x[first:stop], z[first:stop], coins)
        for j in range(first, stop):
            for term in range(column_start[j], column_start[j + 1]):
                column[rows[term]] = weights[term]
            for k in range(first, j + 1):
                factor = matrix[j - first, k - first] * (1 if j == k else 2)
                for term in range(column_start[k], column_start[k + 1] if factor else 0):
                    variances[group] += factor * column[rows[term]] * weights[term]
            for term in range(column_start[j], column_start[j + 1]):
                column[rows[term]] = 0.0
    return variances
