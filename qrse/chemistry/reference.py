"""Electron counts and the reference determinant."""

from math import comb
from typing import Any

import numpy as np
from pyscf.fci import cistring

from qrse.chemistry.integrals import Occupation, SpinBlocks, occupations
from qrse.errors import InputError, whole_number

_EXHAUSTIVE = 2_000_000
_TIE = 1e-9


def split_electrons(electrons: int, spin: int | None, orbitals: int) -> tuple[int, int]:
    """(Nα, Nβ) for `spin` = Nα − Nβ, by default the lowest that there can be."""
    if not 0 < electrons <= 2 * orbitals:
        raise InputError(
            f"{electrons} electrons are impossible in {orbitals} orbitals; check the charge"
        )
    spin = electrons % 2 if spin is None else whole_number("spin", spin)
    if (electrons + spin) % 2 or abs(spin) > min(electrons, 2 * orbitals - electrons):
        raise InputError(
            f"spin {spin} is impossible for {electrons} electrons in {orbitals} orbitals; "
            f"spin is Nα − Nβ, not the multiplicity: try --spin {electrons % 2}"
        )
    return (electrons + spin) // 2, (electrons - spin) // 2


def checked_reference(reference: Any, electrons: tuple[int, int], orbitals: int) -> Occupation:
    """A caller's determinant: the occupied α orbitals and the occupied β orbitals."""
    try:
        alpha, beta = (
            tuple(sorted(whole_number("a reference orbital", p, 0) for p in spin))
            for spin in reference
        )
    except (TypeError, ValueError):
        raise InputError(
            f"reference {reference!r} must be two lists of orbitals counted from 0: α, then β"
        ) from None
    for spin, count in zip((alpha, beta), electrons, strict=True):
        if len(spin) != count or len(set(spin)) != count or max(spin, default=0) >= orbitals:
            raise InputError(
                f"reference {reference!r} does not fit; list {electrons[0]} different α and "
                f"{electrons[1]} different β orbitals from 0 to {orbitals - 1}"
            )
    return alpha, beta


def lowest_determinant(blocks: SpinBlocks, electrons: tuple[int, int]) -> Occupation:
    """The determinant of lowest energy: of all where they can be listed, else by local search."""
    size = len(blocks.one_a)
    own, repulsion = blocks.diagonal()
    counts = [comb(size, count) for count in electrons]
    if counts[0] * counts[1] > _EXHAUSTIVE or max(counts) * size > 30 * _EXHAUSTIVE:
        return _searched(own, repulsion, electrons)
    lists = [np.asarray(cistring.gen_occslst(range(size), count)) for count in electrons]
    alpha, beta = (np.zeros((len(rows), size)) for rows in lists)
    for filled, rows in zip((alpha, beta), lists, strict=True):
        np.put_along_axis(filled, rows, 1.0, axis=1)
    alone = [
        n @ own[spin] + np.sum(n @ repulsion[spin, spin] * n, axis=1) / 2
        for n, spin in ((alpha, slice(size)), (beta, slice(size, None)))
    ]
    energies = alone[0][:, None] + alone[1] + alpha @ repulsion[:size, size:] @ beta.T
    paired = np.where(energies <= energies.min() + _TIE, alpha @ beta.T, -1)
    first, second = np.unravel_index(np.argmax(paired), paired.shape)
    return tuple(lists[0][first].tolist()), tuple(lists[1][second].tolist())


def _searched(own: np.ndarray, repulsion: np.ndarray, electrons: tuple[int, int]) -> Occupation:
    """Steepest descent over one-electron moves, from the aufbau fillings and seeded random ones.

    `own` and `repulsion` are h and V of `SpinBlocks.diagonal`. Moving an electron from i to a
    changes the energy by F[a] − F[i] − V[i,a], with F = h + V·f.
    """
    size = len(own) // 2
    is_beta = np.arange(2 * size) >= size
    rng = np.random.default_rng(0)
    orders = [np.arange(size), np.argsort(own[:size], kind="stable")]
    found = []
    for order in orders + [rng.permutation(size) for _ in range(64 if size <= 64 else 4)]:
        filled = np.zeros(2 * size, dtype=bool)
        filled[order[: electrons[0]]] = filled[size + order[: electrons[1]]] = True
        for _ in range(100 * size):  # rounding in huge integrals could otherwise make it circle
            field = own + repulsion @ filled
            allowed = filled[:, None] & ~filled & np.equal.outer(is_beta, is_beta)
            change = np.where(allowed, field - field[:, None] - repulsion, 0.0)
            if change.min() > -_TIE:
                break
            source, target = np.unravel_index(np.argmin(change), change.shape)
            filled[source], filled[target] = False, True
        found.append(filled)
    best = min(found, key=lambda f: round(f @ own + f @ repulsion @ f / 2, 9))
    alpha, beta = (tuple(np.flatnonzero(half).tolist()) for half in best.reshape(2, size))
    return alpha, beta


def fermi_order(blocks: SpinBlocks, occupied: Occupation, restricted: bool) -> Occupation:
    """Each spin's orbitals, the fuller first and then by their diagonal Fock elements."""
    own, repulsion = blocks.diagonal()
    filled = occupations(occupied, len(blocks.one_a))
    fock, filled = (own + repulsion @ filled).reshape(2, -1), filled.reshape(2, -1)
    if restricted:
        fock, filled = (np.tile(each.mean(axis=0), (2, 1)) for each in (fock, filled))
    alpha, beta = np.lexsort((fock.round(8), -filled)).tolist()
    return tuple(alpha), tuple(beta)
