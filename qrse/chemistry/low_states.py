"""Starts for the lowest few states, from a selected CI that follows several roots in each symmetry.

Like the survey of the lowest state, it diagonalises among a few hundred determinants at most, and
not over half of those that it has seen unless the states need more. Each start is a few
configurations, coupled to the lowest total spin.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from qrse.chemistry.determinants import SlaterCondon, Superposition, determinant_labels, excited
from qrse.chemistry.integrals import Integrals, Occupation
from qrse.chemistry.irreps import IrrepFilter
from qrse.chemistry.localization import determinant_overlaps, roughly_localized_orbitals
from qrse.chemistry.selected_ci import Roots, SelectedCI, configurations, heaviest, leaders_of
from qrse.chemistry.survey import Survey
from qrse.errors import InputError
from qrse.progress import reported

_ROUNDS, _FIRST_SIZE = 5, 32
_SPARE_ROOTS = 3
"""At most so many states are solved for beyond those sought. Each guards against a wrong order,
and costs about as much as a state that is sought."""
_DOUBT, _LEAST_DOUBT = 0.75, 3e-3
"""A root may be off by this share of its second-order correction, and by this many hartree. More
skips fewer states, and solves for more spares."""
_SHARES = (1.0, 0.5, 0.05)
"""In the selection, the say of a chosen root, of the next one, and of others."""
_RELIABLE = 0.01
"""Hartree. A larger correction calls for a second survey, in localised orbitals."""
_MOST_PROJECTED = 600
"""The determinants on which the two surveys are mixed. The time goes with their square."""
_LEAST_GAP, _INFLATED = 0.2, 0.04
"""Hartree. A correction's least denominator, and how far it may exceed twice the usual one."""
_COVER, _MOST_DETERMINANTS = 0.5, 16
"""A start takes configurations until it has this weight in its state, or so many determinants.
More save operators and local minima, and lengthen the preparation."""
_PENALTY_GAP = 0.1
"""Hartree. The penalty lifts other spins this far above the states. More slows the optimiser."""


class LowStates(NamedTuple):
    """The states of one symmetry that may be among the lowest."""

    starts: list[Superposition]
    ceilings: list[tuple[float, float]]
    """For each state, a variational upper bound, and a likely one with half its correction."""
    likely: int
    """So many of them are expected among the lowest; the others are spares."""
    penalty: float
    """The weight of S² that keeps states of a higher spin out of their way."""


def low_states(
    integrals: Integrals, reference: Occupation, irrep: IrrepFilter | None, count: int
) -> list[LowStates]:
    """For the `count` lowest states of the lowest spin that the reference's electrons allow."""
    size, solver = integrals.size, SelectedCI.of(integrals, (len(reference[0]), len(reference[1])))
    found = _roots_by_symmetry(integrals, reference, irrep, count)
    likely, chosen = _counts(found, count)
    doubtful = any(np.any(r.corrections[: chosen[k]] > _RELIABLE) for k, r in found.items())
    if doubtful or not Survey(integrals, reference, irrep).isolated:
        found = _with_localized(
            integrals, reference, found, (count + _SPARE_ROOTS) * (1 if irrep is None else 4)
        )
        likely, chosen = _counts(found, count)
    if sum(likely.values()) < count:
        raise InputError(
            f"starts were found for only {sum(likely.values())} of the {count} states; ask for "
            "fewer with --states"
        )
    return [
        LowStates(
            _starts(roots, chosen[k], size),
            [
                (e, e - c / 2)
                for e, c in zip(
                    roots.energies.tolist()[: chosen[k]], roots.corrections.tolist(), strict=False
                )
            ],
            likely[k],
            _penalty(solver, roots, chosen[k]),
        )
        for k, roots in found.items()
        if chosen[k]
    ]


def _roots_by_symmetry(
    integrals: Integrals, reference: Occupation, irrep: IrrepFilter | None, count: int
) -> dict[int, Roots]:
    size, solver = integrals.size, SelectedCI.of(integrals, (len(reference[0]), len(reference[1])))
    lowest = [seeds[0] for seeds in Survey(integrals, reference, irrep, 8 + count).seeds]
    around = np.union1d(lowest, excited(np.array(lowest), size))
    symmetries, most = determinant_labels(around, solver.labels), solver.capacity(around[0])
    seen = [around[symmetries == s] for s in determinant_labels(np.array(lowest), solver.labels)]
    weights = [-solver.hamiltonian.energies(masks) for masks in seen]
    wanted, found = [count] * len(seen), dict[int, Roots]()
    for number in reported("surveying the states", range(_ROUNDS), _ROUNDS):
        for k, masks in enumerate(seen):
            if number < 2 or wanted[k]:
                room = min(_FIRST_SIZE << number, most, len(masks) // 2)
                leaders = masks[leaders_of(masks, weights[k], size, wanted[k] + 1)]
                held = heaviest(leaders, np.zeros(len(leaders)), size, most)
                held = np.union1d(held, heaviest(masks, weights[k], size, room))
                if len(held):
                    found[k] = solver.roots(held, count + _SPARE_ROOTS)
        _, chosen = _counts(found, count)
        for k, roots in found.items():
            shares = np.interp(
                np.arange(len(roots.energies)), chosen[k] + np.arange(-1, 2), _SHARES
            )
            seen[k], weights[k], wanted[k] = *roots.weights(shares), chosen[k]
    return found


def _with_localized(
    integrals: Integrals, reference: Occupation, found: dict[int, Roots], count: int
) -> dict[int, Roots]:
    """Each symmetry's roots, mixed with those that localised orbitals show.

    Where bonds are broken, a small CI in delocalised orbitals can miss states altogether.
    """
    size, rotation, better = integrals.size, roughly_localized_orbitals(integrals), dict(found)
    local = _roots_by_symmetry(integrals.rotated(rotation), reference, None, count).values()
    rules = SlaterCondon(integrals)

    def amplitudes(masks: np.ndarray) -> np.ndarray:
        return np.hstack(
            [determinant_overlaps(rotation, masks, r.masks) @ r.vectors for r in local]
        )

    for k, own in found.items():
        seen, weights = own.weights(np.ones(len(own.energies)))
        seen = seen[np.argsort(-weights.round(9), kind="stable")[:_MOST_PROJECTED]]
        masks = heaviest(seen, np.sum(amplitudes(seen) ** 2, axis=1), size, _MOST_PROJECTED)
        masks = np.union1d(masks, own.masks)
        # The mixtures of the localised roots that lie in this symmetry, beside its own roots.
        vectors, shares, _ = np.linalg.svd(amplitudes(masks), full_matrices=False)
        both = np.hstack(((masks[:, None] == own.masks) @ own.vectors, vectors[:, shares**2 > 0.5]))
        basis, matrix = scipy.linalg.orth(both, rcond=1e-4), rules.matrix(masks)
        energies, turn = np.linalg.eigh(basis.T @ matrix @ basis)
        energies, vectors = energies[: len(own.energies)], basis @ turn[:, : len(own.energies)]
        residuals = matrix @ vectors - vectors * energies
        gaps = np.maximum(matrix.diagonal()[:, None] - energies, _LEAST_GAP)
        left = np.maximum(
            np.sum(residuals**2 / gaps, axis=0), own.corrections - own.energies + energies
        )
        better[k] = Roots(masks, vectors, energies, left, masks[:0], np.empty((len(left), 0)))
    return better


def _counts(found: dict[int, Roots], count: int) -> tuple[dict[int, int], dict[int, int]]:
    """For each symmetry: its states among the `count` lowest, and those with the spares."""
    # A high root has neighbours of about its own energy, which inflate its correction.
    rows, most = [], _INFLATED + 2 * np.median([roots.corrections[0] for roots in found.values()])
    for k, roots in found.items():
        corrections = np.minimum(roots.corrections, most)
        estimates, doubts = roots.energies - corrections, _LEAST_DOUBT + _DOUBT * corrections
        rows += [(e, e - doubt, e + doubt, k) for e, doubt in zip(estimates, doubts, strict=True)]
    rows.sort(key=lambda row: round(row[0], 8))
    bar = max((row[2] for row in rows[:count]), default=0.0)
    spares = sorted((row for row in rows[count:] if row[1] < bar), key=lambda row: round(row[1], 8))
    likely = [row[3] for row in rows[:count]]
    chosen = likely + [row[3] for row in spares[:_SPARE_ROOTS]]
    return {k: likely.count(k) for k in found}, {k: chosen.count(k) for k in found}


def _starts(roots: Roots, count: int, orbitals: int) -> list[Superposition]:
    """Orthonormal states of few configurations, which between them cover the lowest roots.

    Each comes from the mixture of the roots left that has the most weight in one configuration.
    """
    masks, left = roots.masks, roots.vectors[:, :count].copy()
    _, kinds, sizes = np.unique(
        configurations(masks, orbitals), return_inverse=True, return_counts=True
    )
    starts = np.empty((len(masks), 0))
    for _ in range(count):
        blocks = (left[kinds == kind] for kind in range(len(sizes)))
        block = max(blocks, key=lambda block: round(float(np.linalg.norm(block, 2)), 8))
        mixture = np.linalg.svd(block, full_matrices=False)[2][0]
        state = left @ mixture
        left -= np.outer(state, mixture)
        weights = np.bincount(kinds, state**2)
        order = np.argsort(-weights.round(8), kind="stable")
        more = (weights[order].cumsum()[:-1] < _COVER) & (
            sizes[order].cumsum()[1:] <= _MOST_DETERMINANTS
        )
        start = state * np.isin(kinds, order[: 1 + more.sum()])
        start -= starts @ (start @ starts)
        start *= np.sign(start[np.abs(start).round(8).argmax()]) / np.linalg.norm(start)
        starts = np.column_stack((starts, start))
    return [
        tuple((int(masks[k]), float(start[k])) for k in order if abs(start[k]) > 1e-9)
        for start, order in zip(
            starts.T, np.argsort(-np.abs(starts.T).round(8), kind="stable"), strict=True
        )
    ]


def _penalty(solver: SelectedCI, roots: Roots, count: int) -> float:
    assert solver.excess is not None
    energies, vectors = np.linalg.eigh(solver.hamiltonian.matrix(roots.masks))
    excess = np.sum(vectors * (solver.excess.matrix(roots.masks) @ vectors), axis=0)
    below = roots.energies[count - 1] + _PENALTY_GAP - energies
    return round(float(np.max(below[excess > 1] / excess[excess > 1], initial=0.0)), 2)
