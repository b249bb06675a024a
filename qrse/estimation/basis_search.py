"""Planning an energy for the fewest shots: which bases, and what share of the terms for each."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from qrse.estimation.cisd import CISDState, cisd_state, covariance
from qrse.estimation.commuting import greedy_group, heaviest_first, sorted_insertion
from qrse.estimation.plan import MeasurementPlan
from qrse.estimation.splitting import Group, Split, best_split
from qrse.estimation.symmetry import Span
from qrse.operators.paulis import CUTOFF, Paulis
from qrse.progress import reported

SEARCHES = 12
"""Rounds of looking for better bases. Each adds up to ten, or a fifth of the first ones."""

_CANDIDATES = 160
"""Groups that a round tries: more find better bases, and take longer."""
_SCATTER = 4.0
"""How far a candidate's order of strings strays from their prices, as a logarithm."""
_PASSES = 6
"""Of the splitting after each round. More converge it further, for little gain."""
_IDLE_SHARE = 1e-3
"""A basis with less of the shots is dropped, since it costs a circuit and adds nothing."""
_LEAST_DISTRUST, _RANDOM_SHARE = 0.003, 0.01
"""The covariances are widened by the weight that CISD misses, and at least this much. That times
`_RANDOM_SHARE` of the outcomes are taken as random. More is safer, and splits less well."""
_FORECAST_CAUTION = 0.25
"""The share of that widening which stays in the forecast of the shots."""


def plan_energy(
    observable: Paulis, span: Span, qubit_wise: bool = False, spoilt: float = 0.0, searches: int = 0
) -> MeasurementPlan:
    """The plan for a Hamiltonian, on a real state in the span that is near its ground state.

    Bases that are `qubit_wise` add no two-qubit gate. `spoilt` is the chance that a shot gives a
    random outcome. More `searches` give more bases and fewer shots.
    """
    row = sparse.csr_array(observable.coefficients[None])
    strings, weights, constants = span.reduced(observable, row, merge=not qubit_wise)
    if not len(strings):
        return MeasurementPlan.of_constants(observable.qubits, constants)
    terms = Paulis(strings.qubits, strings.x, strings.z, weights.toarray()[0])
    state = cisd_state(terms, span.reference)
    return _BasisSearch(terms, constants, state, spoilt, qubit_wise).plan(searches)


@dataclass(frozen=True)
class _BasisSearch:
    terms: Paulis
    constants: np.ndarray
    state: CISDState
    spoilt: float
    qubit_wise: bool

    def plan(self, searches: int) -> MeasurementPlan:
        terms, rng = self.terms, np.random.default_rng(0)
        groups = [self._group(members) for members in self._first()]
        added, shares = max(10, len(groups) // 5), np.full(len(groups), 1 / len(groups))
        split = best_split(groups, terms.coefficients, shares, np.zeros(len(terms)), 2 * _PASSES)
        for _ in reported("planning the shots", range(searches), searches):
            better = self._better(groups, split, added, rng)
            if not better:
                break
            groups, shares = _busy(groups, split.shares, len(terms))
            groups, shares = groups + better, np.append(shares, [0.1 / added] * len(better))
            split = best_split(groups, terms.coefficients, shares, split.prices, _PASSES)
        groups, shares = _busy(groups, split.shares, len(terms))
        split = best_split(groups, terms.coefficients, shares, split.prices, _PASSES)
        return self._finished(groups, split)

    def _first(self) -> list[np.ndarray]:
        """Sorted insertion, after which each group takes in all other strings that fit it."""
        x, z, order = self.terms.x, self.terms.z, heaviest_first(self.terms.coefficients)
        home = sorted_insertion(x, z, order, self.qubit_wise)
        orders = (np.append(np.flatnonzero(home == g), order) for g in range(home.max() + 1))
        return [greedy_group(x, z, own_first, self.qubit_wise) for own_first in orders]

    def _covariance(self, members: np.ndarray, caution: float = 1.0) -> np.ndarray:
        """CISD's, widened so that no cancellation is trusted too far."""
        strings = self.terms.take(members)
        distrust = caution * (_LEAST_DISTRUST + self.state.missing_weight)
        kept = max(1 - self.spoilt, 1e-3) * (1 - _RANDOM_SHARE * caution * distrust)
        matrix = covariance(self.state, strings.x, strings.z, 1 - kept)
        matrix[np.diag_indices(len(members))] *= 1 + distrust
        return matrix

    def _group(self, members: np.ndarray) -> Group:
        matrix = self._covariance(members)
        return Group(members, matrix, np.linalg.inv(matrix))

    def _better(
        self, groups: list[Group], split: Split, most: int, rng: np.random.Generator
    ) -> list[Group]:
        """New groups in which a shot is worth more than in the present ones.

        A shot of group g is worth y_gᵀ C_g⁻¹ y_g. Candidates form round the dearest strings.
        """
        x, z, prices = self.terms.x, self.terms.z, split.prices
        seen, found = {group.members.tobytes() for group in groups}, []
        for _ in range(min(_CANDIDATES, len(x))):
            order = heaviest_first(prices**2 * np.exp(_SCATTER * rng.normal(size=len(x))))
            members = greedy_group(x, z, order, self.qubit_wise)
            if members.tobytes() not in seen:
                seen.add(members.tobytes())
                factor = np.linalg.cholesky(self._covariance(members))
                whitened = linalg.blas.dtrsv(factor, prices[members], lower=True)
                found.append((whitened @ whitened / split.deviations.sum() ** 2, members))
        found.sort(key=lambda candidate: -candidate[0])
        return [self._group(members) for worth, members in found[:most] if worth > 1.02]

    def _finished(self, groups: list[Group], split: Split) -> MeasurementPlan:
        """Portions too small for an Estimator to keep go to the string's largest."""
        members = np.concatenate([group.members for group in groups])
        owner = np.repeat(np.arange(len(groups)), [len(group.members) for group in groups])
        parts = np.where(np.abs(split.coefficients) > 10 * CUTOFF, split.coefficients, 0.0)
        order = np.lexsort((-np.abs(split.coefficients), members))
        largest = order[np.searchsorted(members[order], np.arange(len(self.terms)))]
        parts[largest] += self.terms.coefficients - np.bincount(members, parts)
        kept = np.flatnonzero(parts)
        _, start = np.unique(owner[kept], return_index=True)
        strings = self.terms.take(members[kept])
        variances = [
            parts[own] @ self._covariance(members[own], _FORECAST_CAUTION) @ parts[own]
            for own in np.split(kept, start[1:])
        ]
        return MeasurementPlan(
            Paulis(strings.qubits, strings.x, strings.z, np.ones(len(kept))),
            np.append(start, len(kept)),
            sparse.csc_array(parts[kept][None]),
            self.constants,
            np.sqrt(variances),
            self.state.missing_weight,
        )


def _busy(groups: list[Group], shares: np.ndarray, strings: int) -> tuple[list[Group], np.ndarray]:
    """Leave out the groups that get next to no shots, unless a string is in no other."""
    covered, kept = np.zeros(strings, dtype=bool), []
    idle = _IDLE_SHARE * min(1.0, 100 / len(groups))
    for number in np.argsort(-shares, kind="stable"):
        if shares[number] > idle or not covered[groups[number].members].all():
            covered[groups[number].members] = True
            kept.append(number)
    return [groups[number] for number in kept], shares[kept]
