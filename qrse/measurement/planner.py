"""Planning an energy for the fewest shots: which bases, and what share of the terms for each."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from qrse.measurement.cliffords import cnots
from qrse.measurement.commuting import greedy_group, heaviest_first, sorted_insertion
from qrse.measurement.plans import Plan
from qrse.measurement.span import Span
from qrse.measurement.splitting import Group, Split, best_split
from qrse.measurement.stand_in import StandIn, covariance, means, stand_in_for
from qrse.operators.paulis import CUTOFF, Paulis
from qrse.progress import reported

SEARCHES = 12
"""Rounds of looking for better bases. Each adds up to ten, or a fifth of the first ones."""

_CANDIDATES = 160
_SCATTER = 4.0
_PASSES = 6
_IDLE_SHARE = 1e-3
_LEAST_DOUBT = 0.003
_COINS_A_DOUBT = 0.01
_FORECAST_CAUTION = 0.25


class GateNoise(NamedTuple):
    """What a noisy device does to a measurement. A `gate_error` of 1 asks for qubit-wise bases."""

    gate_error: float
    """The chance that one CNOT of a basis change spoils a shot, its routing included."""
    state_error: float = 0.0
    """The chance that the ansatz or the readout does."""
    precision: float = 1e-3
    """The error, in hartree, that this bias and the shots have to share."""


def plan_energy(
    observable: Paulis,
    reference: int,
    flips: Iterable[int] | None = None,
    noise: GateNoise | None = None,
    searches: int = SEARCHES,
) -> Plan:
    """The plan for a Hamiltonian, on a real state near its ground state.

    `reference` is the Hartree–Fock determinant as a bit mask, and `flips` are the qubits that each
    generator flips (None: any). More `searches` give more bases and fewer shots.
    """
    span = Span.of(
        reference, (1 << q for q in range(observable.qubits)) if flips is None else flips
    )
    row = sparse.csr_array(observable.coefficients[None])
    noise = noise or GateNoise(0.0)
    strings, weights, constants = span.reduced(observable, row, merge=not noise.gate_error)
    if not len(strings):
        return Plan.of_constants(observable.qubits, constants)
    terms = Paulis(strings.qubits, strings.x, strings.z, weights.toarray()[0])
    search = _Search(terms, constants, stand_in_for(terms, reference), noise)
    if not noise.gate_error:
        return search.plan((False,), searches)
    kinds = [(True,)] if noise.gate_error >= 1 else [(True,), (True, False)]
    return min((search.plan(kind, searches) for kind in kinds), key=search.shots)


@dataclass(frozen=True)
class _Search:
    terms: Paulis
    constants: np.ndarray
    state: StandIn
    noise: GateNoise

    def plan(self, kinds: tuple[bool, ...], searches: int) -> Plan:
        """`kinds` are the groups that may be formed: True for qubit-wise, False for commuting."""
        terms, rng = self.terms, np.random.default_rng(0)
        groups = [self._group(members) for kind in kinds for members in self._first(kind)]
        added, shares = max(10, len(groups) // 5), np.full(len(groups), 1 / len(groups))
        split = best_split(groups, terms.coefficients, shares, np.zeros(len(terms)), 2 * _PASSES)
        for _ in reported("planning the shots", range(searches), searches):
            better = self._better(groups, split, kinds, added, rng)
            if not better:
                break
            groups, shares = _busy(groups, split.shares, len(terms))
            groups, shares = groups + better, np.append(shares, [0.1 / added] * len(better))
            split = best_split(groups, terms.coefficients, shares, split.prices, _PASSES)
        groups, shares = _busy(groups, split.shares, len(terms))
        split = best_split(groups, terms.coefficients, shares, split.prices, _PASSES)
        return self._finished(groups, split)

    def _first(self, qubit_wise: bool) -> list[np.ndarray]:
        """Sorted insertion, after which each group takes in all other strings that fit it."""
        x, z, order = self.terms.x, self.terms.z, heaviest_first(self.terms.coefficients)
        home = sorted_insertion(x, z, order, qubit_wise)
        orders = (np.append(np.flatnonzero(home == g), order) for g in range(home.max() + 1))
        return [greedy_group(x, z, own_first, qubit_wise) for own_first in orders]

    def _survival(self, strings: Paulis) -> float:
        """The chance that a shot gets through the basis change unspoilt."""
        error = self.noise.gate_error
        return max((1 - error) ** cnots(strings.x, strings.z), 1e-3) if error else 1.0

    def _covariance(self, members: np.ndarray, caution: float = 1.0) -> np.ndarray:
        """The stand-in's, widened by its doubt, so that no cancellation is trusted too far."""
        strings = self.terms.take(members)
        survival, doubt = self._survival(strings), caution * (_LEAST_DOUBT + self.state.doubt)
        kept = survival * max(1 - self.noise.state_error, 1e-3)
        kept *= 1 - _COINS_A_DOUBT * caution * doubt
        matrix = covariance(self.state, strings.x, strings.z, 1 - kept)
        matrix[np.diag_indices(len(members))] *= 1 + doubt
        return matrix / survival**2

    def _group(self, members: np.ndarray) -> Group:
        matrix = self._covariance(members)
        return Group(members, matrix, np.linalg.inv(matrix))

    def _better(
        self,
        groups: list[Group],
        split: Split,
        kinds: tuple[bool, ...],
        most: int,
        rng: np.random.Generator,
    ) -> list[Group]:
        """New groups in which a shot is worth more than in the present ones.

        A shot of group g is worth y_gᵀ C_g⁻¹ y_g. Candidates form round the dearest strings.
        """
        x, z, prices = self.terms.x, self.terms.z, split.prices
        seen, found = {group.members.tobytes() for group in groups}, []
        for number in range(min(_CANDIDATES, len(x))):
            order = heaviest_first(prices**2 * np.exp(_SCATTER * rng.normal(size=len(x))))
            members = greedy_group(x, z, order, kinds[number % len(kinds)])
            if members.tobytes() not in seen:
                seen.add(members.tobytes())
                factor = np.linalg.cholesky(self._covariance(members))
                whitened = linalg.blas.dtrsv(factor, prices[members], lower=True)
                found.append((whitened @ whitened / split.deviations.sum() ** 2, members))
        found.sort(key=lambda candidate: -candidate[0])
        return [self._group(members) for worth, members in found[:most] if worth > 1.02]

    def _finished(self, groups: list[Group], split: Split) -> Plan:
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
        return Plan(
            Paulis(strings.qubits, strings.x, strings.z, np.ones(len(kept))),
            np.append(start, len(kept)),
            sparse.csc_array(parts[kept][None]),
            self.constants,
            np.sqrt(variances),
            self.state.doubt,
        )

    def shots(self, plan: Plan) -> float:
        """What it takes to bring the root mean square error down to the precision."""
        losses = np.array(
            [
                (1 - self._survival(part)) * part.coefficients @ means(self.state, part.x, part.z)
                for part in (basis.observable for basis in plan.bases)
            ]
        )
        # Gates differ from their average, so losses of opposite sign need not cancel.
        squared_bias = losses.sum() ** 2 + losses @ losses
        room = self.noise.precision**2 - squared_bias
        return plan.variance / room if room > 0 else np.inf


def _busy(groups: list[Group], shares: np.ndarray, strings: int) -> tuple[list[Group], np.ndarray]:
    """Leave out the groups that get next to no shots, unless a string is in no other."""
    covered, kept = np.zeros(strings, dtype=bool), []
    idle = _IDLE_SHARE * min(1.0, 100 / len(groups))
    for number in np.argsort(-shares, kind="stable"):
        if shares[number] > idle or not covered[groups[number].members].all():
            covered[groups[number].members] = True
            kept.append(number)
    return [groups[number] for number in kept], shares[kept]
