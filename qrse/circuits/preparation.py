"""A short circuit for a superposition of determinants, made of excitations at fixed angles.

It is found backwards: each step rotates one determinant into another, until one is left. Where the
rotation would also spread other determinants, it is done in two halves, which add up on the two
determinants and cancel on the others. Every backend knows excitations, so every backend can run it.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from qrse.chemistry.determinants import Superposition, excited, occupation_of
from qrse.circuits.ansatz import Ansatz
from qrse.errors import InputError
from qrse.operators.excitations import Excitation, qubits_of

_ZERO = 1e-12
_PAIRS, _CONTROLLED_PAIRS = 400, 6
"""The pairs that one step weighs, and of those that need halves. More find shorter circuits, and
take longer."""


class _Transfer(NamedTuple):
    """Empties one determinant into another, which takes some angle θ."""

    origin: int
    goal: int
    turns: list[tuple[Excitation, float | None]]
    """Each rotates by its share of θ, or for None by π."""


@lru_cache(maxsize=512)
def preparation(orbitals: int, state: Superposition) -> tuple[Ansatz, np.ndarray]:
    """The ansatz and angles that make the normalised `state`, up to its sign.

    The last determinants are emptied first, so the leading one should come first.
    """
    amplitudes = {mask: value for mask, value in state if abs(value) > _ZERO}
    ranks = {mask: -rank for rank, mask in enumerate(amplitudes)}
    operators, angles, visited = [], [], frozenset[frozenset[int]]()
    while (count := len(amplitudes)) > 1:
        visited = frozenset(each for each in visited if len(each) == count) | {
            frozenset(amplitudes)
        }
        masks = sorted(amplitudes, key=lambda mask: (ranks.get(mask, -len(ranks)), mask))
        origin, goal, turns = _next_transfer(orbitals, tuple(masks), visited)
        whole = float(np.arctan2(amplitudes[origin], amplitudes.get(goal, 0.0)))
        for excitation, share in turns:
            operators.append(excitation)
            angles.append(np.pi if share is None else share * whole)
            amplitudes = _turned(amplitudes, excitation, angles[-1])
    reference = occupation_of(next(iter(amplitudes)), orbitals)
    ansatz = Ansatz(orbitals, reference, tuple(operators[::-1]), prepared=len(operators))
    return ansatz, -np.array(angles[::-1])


@lru_cache(maxsize=4096)
def _next_transfer(
    orbitals: int, present: tuple[int, ...], visited: frozenset[frozenset[int]]
) -> _Transfer:
    """A merger if there is one, else a move that leads to no set of determinants `visited`."""
    masks = np.array(present)
    near = np.triu(np.bitwise_count(masks[:, None] ^ masks) <= 4, 1)
    # Excitations act alike on a determinant and on its complement, so such pairs are parted first.
    movers = [mask for mask in present if mask ^ (4**orbitals - 1) in present] or present[:-1]
    moves = _approaches(orbitals, masks, movers, visited)
    for pairs in chain([masks[np.argwhere(near)[:_PAIRS]]], moves):
        if len(pairs) and (transfer := _cheapest(orbitals, masks, pairs)):
            return transfer
    # No halves tell these determinants apart, so several move at once.
    for goal in np.setdiff1d(excited(np.array(movers[:1]), orbitals), masks).tolist():
        move = _move(movers[0], goal)
        if frozenset(_turned(dict.fromkeys(present, 1.0), move, np.pi / 2)) not in visited:
            return _Transfer(movers[0], goal, [(move, 1.0)])
    raise InputError("no circuit was found for this start; give it fewer determinants")


def _move(origin: int, goal: int, fermionic: bool = False) -> Excitation:
    source, target = qubits_of(origin & ~goal), qubits_of(goal & ~origin)
    return Excitation(tuple(source), tuple(target), fermionic)


def _acts(source: np.ndarray | int, target: np.ndarray | int, masks: np.ndarray) -> np.ndarray:
    pattern = masks & (source | target)
    return (pattern == source) | (pattern == target)


def _turned(amplitudes: dict[int, float], excitation: Excitation, angle: float) -> dict[int, float]:
    """exp(angle · τ) applied to the amplitudes."""
    source, target, string, *_ = excitation.masks
    flips, cosine, sine = source | target, np.cos(angle), np.sin(angle)
    result: dict[int, float] = {}
    for mask, value in amplitudes.items():
        if way := (mask & flips == source) - (mask & flips == target):
            moved = way * (-1) ** (mask & string).bit_count() * sine * value
            result[mask ^ flips], value = result.get(mask ^ flips, 0.0) + moved, cosine * value
        result[mask] = result.get(mask, 0.0) + value
    return {mask: value for mask, value in result.items() if abs(value) > _ZERO}


def _approaches(
    orbitals: int, masks: np.ndarray, movers: Sequence[int], visited: frozenset[frozenset[int]]
) -> Iterator[np.ndarray]:
    """Rows of a determinant and a new one to move it to, by how near that is to the others."""
    found = []
    for mask, around in zip(movers, excited(np.array(movers), orbitals), strict=True):
        others = masks[masks != mask]
        distances = np.bitwise_count(around[:, None] ^ others).min(axis=1)
        for goal, distance in zip(around.tolist(), distances.tolist(), strict=True):
            if distance and frozenset((*others.tolist(), goal)) not in visited:
                found.append((max(distance, 4), mask, goal))
    for least in sorted({row[0] for row in found}):
        yield np.array([row[1:] for row in found if row[0] == least][:_PAIRS])


def _cheapest(orbitals: int, masks: np.ndarray, pairs: np.ndarray) -> _Transfer | None:
    """Of the ways to empty the first determinant of some pair into its second."""
    origins, goals = pairs.T[:, :, None]
    acts = _acts(origins & ~goals, goals & ~origins, masks)
    spread = acts & ~np.isin(masks ^ origins ^ goals, masks) & (masks != origins)
    found: list[_Transfer] = []
    for row in np.lexsort((np.bitwise_count(origins ^ goals)[:, 0], spread.sum(axis=1))):
        origin, goal = pairs[row].tolist()
        if not spread[row].any():
            return _Transfer(origin, goal, [(_move(origin, goal), 1.0)])
        found += _selective(orbitals, origin, goal, masks[spread[row]])
        if len(found) >= _CONTROLLED_PAIRS:
            break
    return min(found, key=lambda transfer: len(transfer.turns), default=None)


def _selective(orbitals: int, origin: int, goal: int, spared: np.ndarray) -> Iterator[_Transfer]:
    """Ways to rotate `origin` into `goal` that change the `spared` determinants only in sign."""
    move, signed = _move(origin, goal), _move(origin, goal, fermionic=True)
    # With and without its Jordan–Wigner string, a rotation cancels where that has the other parity.
    string = signed.masks[2]
    halves = [(move, 0.5), (signed, 0.5 * (-1) ** (origin & string).bit_count())]
    alike = np.bitwise_count((spared ^ origin) & string) % 2 == 0
    for first, left in (([(move, 1.0)], spared), (halves, spared[alike])):
        if (mirrors := _mirrors(orbitals, origin, goal, left)) is None:
            continue
        turns: list[tuple[Excitation, float | None]] = [*first]
        for mirror, reverses in mirrors:
            turns = [
                turn
                for half in (0.5, -0.5 if reverses else 0.5)
                for turn in (*((e, share and half * share) for e, share in turns), (mirror, None))
            ]
        # The last mirror would only restore signs.
        yield _Transfer(origin, goal, turns[: len(turns) - bool(mirrors)])


def _mirrors(
    orbitals: int, origin: int, goal: int, spared: np.ndarray
) -> list[tuple[Excitation, bool]] | None:
    """Few doubles that tell the pair from each spared one, and whether each reverses the pair.

    A rotation by π changes the sign of the determinants that it acts on. That reverses the rotation
    between two determinants if it acts on just one of them.
    """
    ends = np.append(spared, origin)
    ends = np.stack((ends, ends ^ origin ^ goal))
    bases = ends[:, [-1, 0]].ravel()
    around = excited(bases, orbitals)
    sources, targets = (bases[:, None] & ~around).ravel(), (around & ~bases[:, None]).ravel()
    acts = _acts(sources[:, None, None], targets[:, None, None], ends)
    reverses = acts[:, 0] ^ acts[:, 1]
    tells, chosen = reverses[:, :-1] != reverses[:, -1:], []
    while tells.shape[1]:
        if not tells[best := int(tells.sum(axis=1).argmax())].any():
            return None
        chosen.append((_move(int(sources[best]), int(targets[best])), bool(reverses[best, -1])))
        tells = tells[:, ~tells[best]]
    return chosen
