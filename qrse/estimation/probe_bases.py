"""A plan for each probe of a question: the full planner for an energy, a quick one for the rest."""

import hashlib
from threading import Lock
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from cachetools import LRUCache, cached
from scipy import sparse

from qrse.estimation.basis_search import plan_energy
from qrse.estimation.cisd import CISDState, cisd_state, covariance
from qrse.estimation.commuting import heaviest_first, sorted_insertion
from qrse.estimation.plan import MeasurementPlan
from qrse.estimation.symmetry import Span
from qrse.measurement.probes import Probe
from qrse.operators.bits import kernel
from qrse.operators.paulis import Paulis

_RANDOM_NEAR, _RANDOM_FAR = 0.01, 0.1
"""The share of outcomes that the forecast takes as random, for the ansatz as it is and with an
angle shifted. More spreads the shots more evenly, in case CISD is wrong."""
_KEPT_WEIGHTS = 3_000_000
_DIGESTS: WeakKeyDictionary[Paulis, bytes] = WeakKeyDictionary()


class ProbePlan(NamedTuple):
    """A probe, the span that its states lie in, and its plan."""

    probe: Probe
    span: Span
    plan: MeasurementPlan


def probe_plan(
    hamiltonian: Paulis, probe: Probe, span: Span, spoilt: float | None, searches: int = 0
) -> ProbePlan:
    """`spoilt` is None for perfect gates, and otherwise asks for qubit-wise bases. It and
    `searches` are `plan_energy`'s. The plan does not depend on the angles."""
    far = probe.appended is not None or len(probe.angles) > 1
    return ProbePlan(probe, span, _planned(hamiltonian, probe, span, far, spoilt, searches))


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
def _cisd_state(hamiltonian: Paulis, span: Span) -> CISDState:
    return cisd_state(span.within(hamiltonian), span.reference)


@cached(
    LRUCache(_KEPT_WEIGHTS, lambda plan: 200 + plan.weights.nnz),
    lambda hamiltonian, probe, *rest: (
        _digest(hamiltonian),
        _digest(probe.paulis, probe.matrix),
        *rest,
    ),
    Lock(),
)
def _planned(
    hamiltonian: Paulis, probe: Probe, span: Span, far: bool, spoilt: float | None, searches: int
) -> MeasurementPlan:
    """`far` says that the probe's states have an angle shifted, and are unlike CISD's."""
    noisy, spoilt = spoilt is not None, max(spoilt or 0.0, far * _RANDOM_FAR)
    if probe.matrix is None and _digest(probe.paulis) == _digest(hamiltonian):
        return plan_energy(hamiltonian, span, noisy, spoilt, searches)
    matrix = (
        sparse.csr_array(probe.paulis.coefficients[None]) if probe.matrix is None else probe.matrix
    )
    strings, weights, constants = span.reduced(probe.paulis, matrix, merge=not noisy)
    if not len(strings):
        return MeasurementPlan.of_constants(probe.paulis.qubits, constants)
    # Overlapping groups gain little for outputs that pull in many directions, so these are apart.
    wanted = weights
    if probe.emphasis is not None:
        items = sparse.eye_array(weights.shape[0] // probe.width)
        wanted = sparse.csr_array(sparse.kron(items, probe.emphasis, format="csr") @ weights)
    order = heaviest_first(np.bincount(wanted.indices, wanted.data**2, len(strings)))
    home = sorted_insertion(strings.x, strings.z, order, noisy)
    order = np.lexsort((strings.x, home))
    members, start = strings.take(order), np.searchsorted(home[order], np.arange(home.max() + 2))
    wanted = sparse.csc_array(wanted)[:, order]
    columns = wanted.indptr.astype(np.int64), wanted.indices.astype(np.int64), wanted.data
    state, mixing = _cisd_state(hamiltonian, span), max(_RANDOM_NEAR, spoilt)
    variances = _variances(state, members.x, members.z, start, *columns, wanted.shape[0], mixing)
    return MeasurementPlan(
        members, start, sparse.csc_array(weights)[:, order], constants, np.sqrt(variances)
    )


@kernel
def _variances(
    state: CISDState,
    x: np.ndarray,
    z: np.ndarray,
    start: np.ndarray,
    column_start: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    outputs: int,
    mixing: float,
) -> np.ndarray:
    """For each group, Σ_output wᵀ C w, where the weights (outputs × strings) come by column."""
    variances, column = np.zeros(len(start) - 1), np.zeros(outputs)
    for group in range(len(variances)):
        first, stop = start[group], start[group + 1]
        matrix = covariance(state, x[first:stop], z[first:stop], mixing)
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
