"""Starts for the lowest few states, from a selected CI that follows several roots in each symmetry.

Like the survey of the lowest state it holds a few hundred determinants at most, and not over half
of those that it has seen unless the states need more. Each start is one configuration, coupled to
the lowest total spin.
"""

from typing import NamedTuple

import numpy as np

from qrse.chemistry.determinants import Superposition, determinant_labels, excited
from qrse.chemistry.integrals import Integrals, Occupation
from qrse.chemistry.irreps import IrrepFilter
from qrse.chemistry.selected_ci import Roots, SelectedCI, configurations, heaviest, leaders_of
from qrse.chemistry.survey import Survey
from qrse.errors import InputError
from qrse.progress import reported

_ROUNDS, _FIRST_SIZE = 5, 32
_SPARE_ROOTS = 3
"""At most so many states are solved for beyond those sought. Each guards against a wrong order,
and costs about as much as a state that is sought."""
_DOUBT, _LEAST_DOUBT = 0.5, 2e-3
"""A root may be off by this share of its second-order correction, and by this many hartree."""
_SHARES = (1.0, 0.5, 0.05)
"""In the selection, the say of a chosen root, of the next one, and of others."""
_PENALTY_GAP = 0.1
"""Hartree. The penalty lifts other spins this far above the states. More slows the optimiser."""


class LowStates(NamedTuple):
    """The states of one symmetry that may be among the lowest."""

    starts: list[Superposition]
    ceilings: list[float]
    """Each state lies at or below its ceiling, by the variational principle."""
    likely: int
    """So many of them are expected among the lowest; the others are spares."""
    penalty: float
    """The weight of S² that keeps states of a higher spin out of their way."""


def low_states(
    integrals: Integrals, reference: Occupation, irrep: IrrepFilter | None, count: int
) -> list[LowStates]:
    """For the `count` lowest states of the lowest spin that the reference's electrons allow."""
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
        likely, chosen = _counts(found, count)
        for k, roots in found.items():
            shares = np.interp(
                np.arange(len(roots.energies)), chosen[k] + np.arange(-1, 2), _SHARES
            )
            seen[k], weights[k], wanted[k] = *roots.weights(shares), chosen[k]
    if sum(likely.values()) < count:
        raise InputError(
            f"starts were found for only {sum(likely.values())} of the {count} states; ask for "
            "fewer with --states"
        )
    return [
        LowStates(
            _starts(roots, chosen[k], size),
            roots.energies[: chosen[k]].tolist(),
            likely[k],
            _penalty(solver, roots, chosen[k]),
        )
        for k, roots in found.items()
        if chosen[k]
    ]


def _counts(found: dict[int, Roots], count: int) -> tuple[dict[int, int], dict[int, int]]:
    """For each symmetry: its states among the `count` lowest, and those with the spares."""
    rows = []
    for k, roots in found.items():
        estimates = roots.energies - roots.corrections
        doubts = _LEAST_DOUBT + _DOUBT * roots.corrections
        rows += [(e, e - doubt, e + doubt, k) for e, doubt in zip(estimates, doubts, strict=True)]
    rows.sort(key=lambda row: round(row[0], 8))
    bar = max((row[2] for row in rows[:count]), default=0.0)
    spares = sorted((row for row in rows[count:] if row[1] < bar), key=lambda row: round(row[1], 8))
    likely = [row[3] for row in rows[:count]]
    chosen = likely + [row[3] for row in spares[:_SPARE_ROOTS]]
    return {k: likely.count(k) for k in found}, {k: chosen.count(k) for k in found}


def _starts(roots: Roots, count: int, orbitals: int) -> list[Superposition]:
    """Orthonormal states of one configuration each, which between them cover the lowest roots.

    Each is the state that overlaps most with what the earlier ones leave uncovered.
    """
    masks, left = roots.masks, roots.vectors[:, :count].copy()
    kinds, starts = configurations(masks, orbitals), []
    blocks = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
    for _ in range(count):
        rows = max(blocks, key=lambda rows: round(float(np.linalg.norm(left[rows], 2)), 8))
        coupling, _, mixture = np.linalg.svd(left[rows], full_matrices=False)
        start = coupling[:, 0] * np.sign(coupling[np.abs(coupling[:, 0]).round(8).argmax(), 0])
        left -= np.outer(left @ mixture[0], mixture[0])
        kept = np.abs(start) > 1e-9
        starts.append(tuple(zip(masks[rows[kept]].tolist(), start[kept].tolist(), strict=True)))
    return starts


def _penalty(solver: SelectedCI, roots: Roots, count: int) -> float:
    assert solver.excess is not None
    energies, vectors = np.linalg.eigh(solver.hamiltonian.matrix(roots.masks))
    excess = np.sum(vectors * (solver.excess.matrix(roots.masks) @ vectors), axis=0)
    below = roots.energies[count - 1] + _PENALTY_GAP - energies
    return round(float(np.max(below[excess > 1] / excess[excess > 1], initial=0.0)), 2)
