"""`auto`: an active space from MP2's natural orbitals, and from CIS for excited states."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qrse.chemistry.atomic_shells import FreeAtoms, open_metal_shells
from qrse.chemistry.correlation import (
    deep_places,
    double_excitations,
    excitation_density,
    largest_changes,
    mp2_density,
    rank_by_correlation,
)
from qrse.chemistry.exact import determinants
from qrse.chemistry.orbital_blocks import ChosenSpace, OrbitalBlocks, whole_counts
from qrse.errors import InputError

_VALENCE, _NOTABLE, _STRONG = 0.01, 0.05, 0.1
"""MP2 occupations. From the first an antibonding orbital is worth a place, from the second any
empty orbital is, and from the third it is worth a slower run. Single bonds have about 0.02."""
_MULTIPLE_BOND = 0.03
"""Several states do without weaker antibonding orbitals, but for those of their own π system.
Single bonds slow them, and do not better their energies."""
_CLEAR_GAP = 1.25
"""Occupations in this ratio belong to different kinds of bond, so a space may end between them."""
_PARTNER = 0.01
"""A filled orbital joins if it loses this many electrons to the active empty and open ones."""
_EXCITED = 0.15
"""An orbital is needed if the excited states together move this many electrons out or in."""
_USED = 0.02
"""It is dropped again if in CISD no state moves this many. It would only slow CASSCF down."""
_QUICK, _AFFORDABLE = 7, 8
"""Limits on the orbitals, which trade run time for energy. The second is for strong correlation.
Several states get one less, since each orbital makes their run four times as long."""
_MOST_DETERMINANTS = 65_000
"""Even the orbitals that cannot be done without are refused beyond (10,10), which takes minutes."""
_SPARE = 5
"""For a given size, this many further filled and empty orbitals are weighed."""
_HIGHER_ORDERS = 0.6
"""Doubles of large weight strengthen each other, by about this many hartree for each unit of it.
More would rank by occupation alone, and less would favour tight σ bonds over a π system."""
_FINALISTS = 3
"""This many choices of the filled orbitals get empty ones of their own, at one MP2 each."""
_WINDOW = 24
"""CIS takes this many filled and this many empty orbitals, which bounds its matrix."""


class _Proposal(NamedTuple):
    """Active places, the reason for those that are not needed anyway, and a further remark."""

    active: np.ndarray
    reason: str | None
    remark: str


class _Ranking(NamedTuple):
    """The places that must be active and why, and the others, the most correlated first."""

    blocks: OrbitalBlocks
    needed: np.ndarray
    reasons: list[str]
    has_metal: bool
    filled: np.ndarray
    empty: np.ndarray
    strengths: np.ndarray

    def leading(self, places: np.ndarray, count: int) -> np.ndarray:
        """The first `count` places, and those that are degenerate with them."""
        cuts = whole_counts(self.strengths[places])
        return places[: next((cut for cut in cuts if cut >= count), None)]

    def explained(self, active: np.ndarray, reason: str | None, more: str = "") -> ChosenSpace:
        blocks, reasons = self.blocks, "; ".join([*self.reasons, *filter(None, [reason])])
        note = "auto chose ({},{}): {}.{}".format(*blocks.size_of(active), reasons, more)
        correlation = float(self.strengths[np.intersect1d(active, blocks.empty)].sum())
        return blocks.chosen(active, note)._replace(correlation=correlation)


def automatic_space(
    blocks: OrbitalBlocks, size: tuple[int, int] | None, states: int, irrep: str | None
) -> ChosenSpace:
    """`size` is the electrons and the orbitals, if the caller has chosen them."""
    deep = deep_places(blocks, (blocks.mole.nelectron - (size[0] if size else 1)) // 2)
    density = mp2_density(blocks, deep)
    excited = _excited(blocks, len(deep), states, irrep) if states > 1 or irrep else None
    rankings = [_ranked(blocks.copy(), density, excited, with_metals=True)]
    if size is None:
        ranking, space = rankings[0], _of_free_size(rankings[0], states)
        if excited is not None and not ranking.has_metal and len(space.active) <= _AFFORDABLE + 2:
            changes = largest_changes(ranking.blocks, space.active, states, irrep)
            used = np.union1d(space.active[changes > _USED], blocks.open)
            needed = np.intersect1d(ranking.needed, used)
            ranking = _ranked_around(ranking.blocks, density, needed, ranking.reasons, False)
            space = _of_free_size(ranking, states)
        return ranking.explained(*space)
    if rankings[0].has_metal:
        rankings.append(_ranked(blocks, density, excited, with_metals=False))
    found = [each for ranking in rankings for each in _of_given_size(ranking, size)]
    if found:
        return max(found, key=lambda best: round(best[0], 4))[1]
    asked, ranking = "auto:{},{}".format(*size), rankings[-1]
    if min(_counts(ranking, size)) < 0:
        raise InputError(
            "the states that are sought need orbitals that make a space of ({},{}), which does "
            "not fit into {}; enlarge it, or leave the size to auto".format(
                *blocks.size_of(ranking.needed), asked
            )
        )
    raise InputError(
        f"{asked} would split a degenerate set; choose another size, or leave it to auto"
    )


def _excited(blocks: OrbitalBlocks, frozen: int, states: int, irrep: str | None) -> np.ndarray:
    """CIS sees only the empty orbitals of the atoms' valence shells, and so no Rydberg state."""
    atoms = FreeAtoms(blocks.mole, [])
    weights = blocks.turn(atoms.projector(list(atoms.labels)), blocks.empty)
    valence = blocks.empty[weights > 0.1][: max(0, len(atoms.labels) - blocks.mole.nelec[0])]
    if len(valence) * (len(blocks.filled) - frozen + len(blocks.open)) < states:
        valence = blocks.empty  # as in helium, where no state is a valence state
    blocks.turn(-blocks.fock, valence)
    window = (blocks.filled[frozen:][-_WINDOW:], blocks.open, valence[:_WINDOW])
    return excitation_density(blocks, np.concatenate(window), states, irrep)


def _ranked(
    blocks: OrbitalBlocks, density: np.ndarray, excited: np.ndarray | None, with_metals: bool
) -> _Ranking:
    shells, needed = open_metal_shells(blocks) if with_metals else ([], blocks.open)
    needed, reasons = np.union1d(needed, blocks.open), [", ".join(map(str, shells))] * bool(shells)
    reasons += ["the open shells"] * bool(len(blocks.open))
    if excited is not None:
        free = [np.setdiff1d(places, needed) for places in (blocks.filled, blocks.empty)]
        more = np.concatenate([places[blocks.turn(excited, places) > _EXCITED] for places in free])
        needed = np.union1d(needed, more)
        reasons += ["the orbitals of the lowest excited states in CIS"] * bool(len(more))
    return _ranked_around(blocks, density, needed, reasons, bool(shells))


def _ranked_around(
    blocks: OrbitalBlocks, density: np.ndarray, needed: np.ndarray, reasons: list[str], metal: bool
) -> _Ranking:
    filled, empty = (np.setdiff1d(places, needed) for places in (blocks.filled, blocks.empty))
    strengths = rank_by_correlation(blocks, density, filled, empty)
    return _Ranking(blocks, needed, reasons, metal, filled, empty, strengths)


def _worthy(ranking: _Ranking, states: int) -> np.ndarray:
    """The empty places that are worth having, if there is room. Beside a metal, few are."""
    blocks, empty, strengths = ranking.blocks, ranking.empty, ranking.strengths[ranking.empty]
    atoms = FreeAtoms(blocks.mole, [])
    antibonding = blocks.diagonal(atoms.projector(list(atoms.labels)))[empty] > 0.3
    least = _NOTABLE if ranking.has_metal else _MULTIPLE_BOND if states > 1 else _VALENCE
    worthy = strengths > np.where(antibonding, least, _NOTABLE)
    if states > 1 and not ranking.has_metal:
        conjugated = blocks.conjugated(empty, np.intersect1d(ranking.needed, blocks.empty))
        worthy |= antibonding & conjugated & (strengths > 2 * _VALENCE)
    if not worthy.any() and not len(ranking.needed):
        return ranking.leading(empty, 1)
    return ranking.leading(empty[worthy], 2 * _AFFORDABLE)


def _of_free_size(ranking: _Ranking, states: int) -> _Proposal:
    """Take empty orbitals in order, each with the filled ones that it correlates.

    The space ends at the last clear gap in the occupations that keeps it small enough.
    """
    blocks, empty = ranking.blocks, _worthy(ranking, states)
    filled = ranking.leading(ranking.filled, 12)
    window = np.concatenate((ranking.needed, filled, ranking.leading(ranking.empty, 4), empty))
    window = np.unique(window)  # the first empty ones may be partners of an open shell
    _check_affordable(ranking, ranking.needed)
    weights, partners = double_excitations(blocks, window)[1], blocks.symmetry_partners(window)
    weights = weights + weights.transpose(1, 0, 3, 2)

    def with_partners(count: int) -> np.ndarray:
        inside = np.isin(window, (*ranking.needed, *empty[:count]))
        inside |= partners[inside].any(axis=0)
        moved = np.einsum("ijab,b->ia", weights, inside)
        moved *= np.outer(np.isin(window, blocks.filled), inside)
        lost = moved.sum(axis=1)
        inside |= lost > max(_PARTNER, 3 * _PARTNER * lost.max())
        own = moved[:, np.isin(window, empty[:count])]
        inside |= (own > 0.99 * own.max(axis=0)).any(axis=1)  # each antibond's own bond
        return window[inside | partners[inside].any(axis=0)]

    occupations = np.concatenate(([np.inf], ranking.strengths[empty], [0]))
    cuts = whole_counts(ranking.strengths[empty])
    spaces = {cut: with_partners(cut) for cut in cuts if cut or len(ranking.needed)}
    if not spaces:
        return _Proposal(blocks.filled[:1], "the basis has no empty orbital", "")
    strong = np.isfinite(occupations) & (occupations > _STRONG)
    limits = np.where(strong, _AFFORDABLE, _QUICK) - (states > 1)
    fitting = [cut for cut, space in spaces.items() if len(space) <= limits[cut]]
    clear = [cut for cut in fitting if occupations[cut] >= _CLEAR_GAP * occupations[cut + 1]]
    cut = max(clear or fitting or [min(spaces)])
    _check_affordable(ranking, spaces[cut])
    reason = "their partners" if len(spaces[cut]) > len(ranking.needed) else None
    if cut:
        reason = (
            f"MP2's empty natural orbitals down to the occupation {occupations[cut]:.3f}, with the "
            "filled ones that they correlate"
        )
    more = ""
    if (left := ranking.strengths[np.setdiff1d(ranking.empty, spaces[cut])].max(initial=0)) > 5e-4:
        limit = "" if cut == len(empty) else "; more would slow the run, but auto:NE,NO takes them"
        more = f" The strongest empty orbital left out has the occupation {left:.3f}{limit}."
    return _Proposal(spaces[cut], reason, more)


def _check_affordable(ranking: _Ranking, active: np.ndarray) -> None:
    electrons, size = ranking.blocks.size_of(active)
    pairs = (electrons - len(ranking.blocks.open)) // 2
    if (
        size > 2 * _AFFORDABLE
        or determinants(size, (electrons - pairs, pairs)) > _MOST_DETERMINANTS
    ):
        raise InputError(
            f"the least that auto can choose is ({electrons},{size}), which would run for hours; "
            f"ask for it with auto:{electrons},{size}, or name fewer atomic orbitals or states"
        )


def _counts(ranking: _Ranking, size: tuple[int, int]) -> tuple[int, int]:
    """How many filled and empty orbitals are to join those that are needed."""
    electrons, orbitals = ranking.blocks.size_of(ranking.needed)
    pairs = (size[0] - electrons) // 2
    return pairs, size[1] - orbitals - pairs


def _of_given_size(ranking: _Ranking, size: tuple[int, int]) -> Iterator[tuple[float, ChosenSpace]]:
    """A few spaces of that size, each with the energy that its doubles gain.

    MP2's empty orbitals serve all the electrons. So the best choices of filled orbitals, and the
    most correlated ones, each get those of an MP2 of their own electrons alone.
    """
    if min(counts := _counts(ranking, size)) < 0:
        return
    filled, empty = (
        _choices(ranking, places, count)
        for places, count in zip((ranking.filled, ranking.empty), counts, strict=True)
    )
    if not filled or not empty:
        return
    order = np.argsort(-_gains(ranking, filled, empty).max(axis=1), kind="stable")
    strongest = max(range(len(filled)), key=lambda k: ranking.strengths[filled[k]].sum())
    reason = "the natural orbitals of MP2 that gain most together" if any(counts) else None
    for pairs in (filled[k] for k in dict.fromkeys((strongest, *order[:_FINALISTS]))):
        own = ranking._replace(blocks=ranking.blocks.copy(), strengths=ranking.strengths.copy())
        density = mp2_density(own.blocks, np.setdiff1d(ranking.filled, pairs))
        own.strengths[own.empty] = np.maximum(own.blocks.turn(density, own.empty), 0)
        if not (choices := _choices(own, own.empty, counts[1])):
            own, choices = ranking, empty
        (gains,) = _gains(own, [pairs], choices)
        active = np.concatenate((ranking.needed, pairs, choices[gains.argmax()]))
        yield float(gains.max()), own.explained(active, reason)


def _gains(ranking: _Ranking, filled: list[np.ndarray], empty: list[np.ndarray]) -> np.ndarray:
    """The energy gained within each choice of filled places with each choice of empty ones."""
    window = np.unique(np.concatenate((ranking.needed, *filled, *empty)))
    gains, weights = double_excitations(ranking.blocks, window)
    gains = (gains + _HIGHER_ORDERS * weights).reshape(len(window) ** 2, -1)

    def pairs_within(choices: list[np.ndarray]) -> np.ndarray:
        inside = np.array([np.isin(window, (*ranking.needed, *choice)) for choice in choices])
        return (inside[:, :, None] & inside[:, None, :]).reshape(len(choices), -1)

    return np.round(pairs_within(filled) @ gains @ pairs_within(empty).T, 9)


def _choices(ranking: _Ranking, places: np.ndarray, count: int) -> list[np.ndarray]:
    """Every choice of `count` of the leading places that splits no degenerate set."""
    few = ranking.leading(places, count + (_SPARE if count <= 8 else 2))
    correlated = few[ranking.strengths[few] > 1e-6]
    for leading in (correlated, few, ranking.leading(places, count + 3 * _SPARE)):
        sets = np.split(leading, whole_counts(ranking.strengths[leading])[1:-1])
        if choices := [
            np.concatenate((places[:0], *chosen))
            for number in range(min(count, len(sets)) + 1)
            for chosen in combinations(sets, number)
            if sum(map(len, chosen)) == count
        ]:
            break
    return choices
