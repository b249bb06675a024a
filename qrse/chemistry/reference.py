"""Electron counts, the reference determinant and the active space."""

from math import comb
from typing import Any

import numpy as np
from pyscf.fci import cistring

from qrse.chemistry.integrals import Integrals, Occupation
from qrse.errors import InputError, whole_number

_EXHAUSTIVE = 2_000_000
_RESTARTS = 64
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


def lowest_determinant(integrals: Integrals, electrons: tuple[int, int]) -> Occupation:
    """The determinant of lowest energy: of all where they can be listed, else by local search."""
    size = integrals.size
    if comb(size, electrons[0]) * comb(size, electrons[1]) > _EXHAUSTIVE:
        return _searched(integrals, electrons)
    coulomb, exchange = integrals.coulomb_and_exchange()
    lists = [np.asarray(cistring.gen_occslst(range(size), count)) for count in electrons]
    alpha, beta = (np.zeros((len(rows), size)) for rows in lists)
    for filled, rows in zip((alpha, beta), lists, strict=True):
        np.put_along_axis(filled, rows, 1.0, axis=1)
    own = [
        n @ integrals.one.diagonal() + np.sum(n @ (coulomb - exchange) * n, axis=1) / 2
        for n in (alpha, beta)
    ]
    energies = own[0][:, None] + own[1] + alpha @ coulomb @ beta.T
    paired = np.where(energies <= energies.min() + _TIE, alpha @ beta.T, -1)
    first, second = np.unravel_index(np.argmax(paired), paired.shape)
    return tuple(lists[0][first].tolist()), tuple(lists[1][second].tolist())


def _searched(integrals: Integrals, electrons: tuple[int, int]) -> Occupation:
    """Steepest descent over one-electron moves, from the aufbau fillings and seeded random ones."""
    size = integrals.size
    coulomb, exchange = integrals.coulomb_and_exchange()
    repulsion = np.block([[coulomb - exchange, coulomb], [coulomb, coulomb - exchange]])
    diagonal = np.tile(integrals.one.diagonal(), 2)
    same_spin = np.kron(np.eye(2), np.ones((size, size))) > 0
    rng = np.random.default_rng(0)
    orders = [np.arange(size), np.argsort(diagonal[:size], kind="stable")]
    found = []
    for order in orders + [rng.permutation(size) for _ in range(_RESTARTS)]:
        filled = np.zeros(2 * size, dtype=bool)
        filled[order[: electrons[0]]] = filled[size + order[: electrons[1]]] = True
        while True:
            field = diagonal + repulsion @ filled
            allowed = filled[:, None] & ~filled & same_spin
            change = np.where(allowed, field - field[:, None] - repulsion, 0.0)
            if change.min() > -_TIE:
                break
            source, target = np.unravel_index(np.argmin(change), change.shape)
            filled[source], filled[target] = False, True
        alpha, beta = (tuple(np.flatnonzero(half).tolist()) for half in filled.reshape(2, size))
        found.append((alpha, beta))
    return min(found, key=lambda occupied: round(integrals.determinant_energy(occupied), 9))


def active_window(
    active_space: Any, electrons: tuple[int, int], orbitals: int, frozen: int = 0
) -> tuple[int, int]:
    """The numbers of core and active orbitals, of which at least `frozen` are core."""
    total = sum(electrons)
    if active_space is None:
        if frozen > min(electrons) or 2 * frozen == total:
            raise InputError(
                f"freezing {frozen} core orbitals leaves no valence electrons of {total}; "
                "drop --frozen-core"
            )
        return frozen, orbitals - frozen
    try:
        count, size = (whole_number("active space", value, 1) for value in active_space)
    except (TypeError, ValueError):
        raise InputError(
            f"active space {active_space!r} must be two positive whole numbers: electrons, orbitals"
        ) from None
    core = (total - count) // 2
    if count > total or (total - count) % 2 or core > min(electrons):
        cause = f"its electrons must be the system's {total} less whole pairs, every open shell in"
    elif core < frozen:
        cause = f"the frozen core leaves {total - 2 * frozen} electrons; ask for no more"
    elif core + size > orbitals:
        cause = f"only {orbitals - core} orbitals lie above the core; ask for no more"
    elif max(electrons) - core > size:
        cause = f"its electrons need at least {max(electrons) - core} orbitals"
    else:
        return core, size
    raise InputError(f"active space {count},{size} is impossible: {cause}")


def active_part(
    integrals: Integrals, occupied: Occupation, active_space: Any
) -> tuple[Integrals, Occupation]:
    """The active space round the Fermi level of `occupied`, for orbitals in any order."""
    size = integrals.size
    core, count = active_window(active_space, (len(occupied[0]), len(occupied[1])), size)
    filling = np.bincount([*occupied[0], *occupied[1]], minlength=size)
    coulomb, exchange = integrals.coulomb_and_exchange()
    fock = integrals.one.diagonal() + (coulomb - exchange / 2) @ filling
    order = np.lexsort((fock.round(8), -filling)).tolist()
    if (filling[order[:core]] < 2).any() or filling[order[core + count :]].any():
        raise InputError(
            "the active space leaves out an open shell of the reference determinant; enlarge it"
        )
    active = order[core : core + count]
    alpha, beta = (tuple(k for k, p in enumerate(active) if p in spin) for spin in occupied)
    return integrals.restricted(order[:core], active), (alpha, beta)
