"""A short circuit for a superposition of determinants, made of excitations at fixed angles.

It is found backwards: each step rotates one determinant into another, until one is left. Where the
rotation would also spread other determinants, it is done in two halves, which add up on the two
determinants and cancel on the others. Every backend knows excitations, so every backend can run it.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain

import numpy as np

from qrse.chemistry.determinants import Superposition, excited, occupation_of
from qrse.circuits.ansatz import Ansatz
from qrse.errors import InputError
from qrse.operators.excitations import Excitation, qubits_of

Turn = tuple[Excitation, float]
_Amplitudes = dict[int, float]

_ZERO = 1e-12
_PAIRS, _CONTROLLED_PAIRS = 400, 6
"""The pairs that one step weighs, and of those that need halves. More find shorter circuits, and
take longer."""


@lru_cache(maxsize=512)
def preparation(orbitals: int, state: Superposition) -> tuple[Ansatz, np.ndarray]:
    """The ansatz and the angles that make the normalised `state`, up to its sign."""
    amplitudes = {mask: value for mask, value in state if abs(value) > _ZERO}
    turns: list[Turn] = []
    visited: set[frozenset[int]] = set()
    while len(amplitudes) > 1:
        visited.add(frozenset(amplitudes))
        tiers = chain([_near_pairs(amplitudes)], _approaches(orbitals, amplitudes, visited))
        step = next(filter(None, (_best_step(orbitals, amplitudes, each) for each in tiers)), None)
        step = step or _exchange(orbitals, amplitudes, visited)
        for turn in step:
            amplitudes = _turned(amplitudes, *turn)
        turns += step
    operators = tuple(excitation for excitation, _ in reversed(turns))
    reference = occupation_of(next(iter(amplitudes)), orbitals)
    angles = -np.array([angle for _, angle in reversed(turns)])
    return Ansatz(orbitals, reference, operators, prepared=len(operators)), angles


def _move(origin: int, goal: int, fermionic: bool = False) -> Excitation:
    source, target = qubits_of(origin & ~goal), qubits_of(goal & ~origin)
    return Excitation(tuple(source), tuple(target), fermionic)


def _acts(source: np.ndarray | int, target: np.ndarray | int, masks: np.ndarray) -> np.ndarray:
    pattern = masks & (source | target)
    return (pattern == source) | (pattern == target)


def _turned(amplitudes: _Amplitudes, excitation: Excitation, angle: float) -> _Amplitudes:
    """exp(angle · τ) applied to the amplitudes."""
    source, target, string, *_ = excitation.masks
    flips, cosine, sine = source | target, np.cos(angle), np.sin(angle)
    result: _Amplitudes = {}
    for mask, value in amplitudes.items():
        if way := (mask & flips == source) - (mask & flips == target):
            moved = way * (-1) ** (mask & string).bit_count() * sine * value
            result[mask ^ flips], value = result.get(mask ^ flips, 0.0) + moved, cosine * value
        result[mask] = result.get(mask, 0.0) + value
    return {mask: value for mask, value in result.items() if abs(value) > _ZERO}


def _by_weight(amplitudes: _Amplitudes) -> np.ndarray:
    return np.array(sorted(amplitudes, key=lambda mask: (round(abs(amplitudes[mask]), 9), -mask)))


def _near_pairs(amplitudes: _Amplitudes) -> np.ndarray:
    """Rows of a determinant and a heavier one within two electrons of it, the lightest first."""
    masks = _by_weight(amplitudes)
    near = np.triu(np.bitwise_count(masks[:, None] ^ masks) <= 4, 1)
    return masks[np.argwhere(near)[:_PAIRS]]


def _approaches(
    orbitals: int, amplitudes: _Amplitudes, visited: set[frozenset[int]]
) -> Iterator[np.ndarray]:
    """Rows of a determinant and a new one to move it to, by how near that is to the others."""
    masks, found = _by_weight(amplitudes), []
    for mask, around in zip(masks[:-1].tolist(), excited(masks, orbitals), strict=False):
        others = masks[masks != mask]
        distances = np.bitwise_count(around[:, None] ^ others).min(axis=1)
        for goal, distance in zip(around.tolist(), distances.tolist(), strict=True):
            if distance and frozenset((*others.tolist(), goal)) not in visited:
                found.append((max(distance, 4), mask, goal))
    for least in sorted({row[0] for row in found}):
        yield np.array([row[1:] for row in found if row[0] == least][:_PAIRS])


def _exchange(orbitals: int, amplitudes: _Amplitudes, visited: set[frozenset[int]]) -> list[Turn]:
    """A quarter turn that moves several determinants, for those that no half can tell apart."""
    origin = _by_weight(amplitudes)[:1]
    for goal in excited(origin, orbitals)[0].tolist():
        turn = _move(int(origin[0]), goal), np.pi / 2
        if frozenset(_turned(amplitudes, *turn)) not in visited:
            return [turn]
    raise InputError("no circuit was found for this start; give it fewer determinants")


def _best_step(orbitals: int, amplitudes: _Amplitudes, pairs: np.ndarray) -> list[Turn] | None:
    """The cheapest way to empty the first determinant of some pair into its second."""
    if not len(pairs):
        return None
    masks, (origins, goals) = np.array(list(amplitudes)), pairs.T[:, :, None]
    acts = _acts(origins & ~goals, goals & ~origins, masks)
    spread = acts & ~np.isin(masks ^ origins ^ goals, masks) & (masks != origins)
    order = np.lexsort((np.bitwise_count(origins ^ goals)[:, 0], spread.sum(axis=1)))
    steps: list[list[Turn]] = []
    for row in order:
        origin, goal = pairs[row].tolist()
        angle = float(np.arctan2(amplitudes[origin], amplitudes.get(goal, 0.0)))
        if not spread[row].any():
            return [(_move(origin, goal), angle)]
        steps += _selective(orbitals, origin, goal, angle, masks[spread[row]])
        if len(steps) >= _CONTROLLED_PAIRS:
            break
    return min(steps, key=len, default=None)


def _selective(
    orbitals: int, origin: int, goal: int, angle: float, spared: np.ndarray
) -> Iterator[list[Turn]]:
    """Ways to rotate `origin` into `goal` that change the `spared` determinants only in sign."""
    move, signed = _move(origin, goal), _move(origin, goal, fermionic=True)
    # With and without its Jordan–Wigner string, a rotation cancels where that has the other parity.
    string = signed.masks[2]
    halves = [(move, angle / 2), (signed, angle / 2 * (-1) ** (origin & string).bit_count())]
    alike = np.bitwise_count((spared ^ origin) & string) % 2 == 0
    for turns, left in (([(move, angle)], spared), (halves, spared[alike])):
        mirrors = _mirrors(orbitals, origin, goal, left)
        if mirrors is None:
            continue
        for mirror, reverses in mirrors:
            first, second = (
                [(e, share * a if e in (move, signed) else a) for e, a in turns]
                for share in (0.5, -0.5 if reverses else 0.5)
            )
            turns = [*first, (mirror, np.pi), *second, (mirror, np.pi)]
        yield turns[: len(turns) - bool(mirrors)]  # the last mirror would only restore signs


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
