"""Each generator on the compact register, as a few commuting Pauli rotations.

A generator acts as τ|b⟩ = s(b) |b XOR flip⟩, with s = ±1 on the states that it turns and 0 on the
others. Only the states that can be present matter, so k parities that tell the two kinds apart give
s(b) = ±(−1)^(z·b) Π_c (1 ± (−1)^(c·b)) / 2, which is a sum of 2^k Pauli strings.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.register import Register, parities, signs

_LISTED_STATES = 4096
"""Beyond this many reachable states, each generator keeps all of its own conditions."""
_SEARCHED_QUBITS = 10
"""Up to this width every parity is tried as a condition."""


class Rotation(NamedTuple):
    """exp(weight · θ · X^x Z^z), where θ is the angle at `position` and x·z is odd."""

    position: int
    x: int
    z: int
    weight: float


def turning_signs(masks: np.ndarray, determinants: np.ndarray) -> np.ndarray:
    """s in τ|d⟩ = s |d XOR flip⟩, for one row of `Generators.masks`; 0 where τ gives nothing."""
    source, target, string, *coupled = masks.tolist()
    pattern = determinants & (source | target)
    way = (pattern == source).astype(float) - (pattern == target)
    if any(coupled):
        way += (pattern == coupled[0]).astype(float) - (pattern == coupled[1])
    return way * signs(determinants & string)


def compact_rotations(ansatz: Ansatz) -> tuple[Register, list[Rotation]]:
    """The smallest register for the ansatz, and its rotations in order, starting from |0…0⟩."""
    register, rotations = Register(ansatz.reference_mask, ()), []
    present: np.ndarray | None = np.array([register.origin])
    for position, masks in enumerate(ansatz.generators.masks):
        flip = int(masks[0] | masks[1])
        turned = idle = None
        if present is not None:
            turns = turning_signs(masks, present) != 0
            turned, idle = present[turns], present[~turns]
            if not len(turned):
                continue
            present = np.union1d(present, turned ^ flip)
            present = present if len(present) <= _LISTED_STATES else None
        register = Register.spanning(register.origin, (*register.vectors, flip))
        x = int(register.coordinates(np.array([flip]))[0])
        sign, conditions, example = _own_conditions(masks)
        own = register.parity_masks(np.array([sign, *conditions]))
        if turned is None or idle is None:
            values = signs(np.array(conditions, dtype=np.int64) & (example ^ register.origin))
            z, chosen = int(own[0]), own[1:]
            first = signs(sign & (example ^ register.origin))
        else:
            example = int(turned[0])
            states = [register.coordinates(each ^ register.origin) for each in (turned, idle)]
            z, chosen = _fewest_conditions(register.qubits, x, own, *states)
            values, first = signs(chosen & states[0][0]), signs(z & states[0][0])
        terms = {z: float(first * turning_signs(masks, np.array([example]))[0])}
        for condition, value in zip(chosen.tolist(), values.tolist(), strict=True):
            terms = {
                mask: (terms.get(mask, 0.0) + value * terms.get(mask ^ condition, 0.0)) / 2
                for mask in sorted({*terms, *(mask ^ condition for mask in terms)})
            }
        rotations += [Rotation(position, x, mask, w) for mask, w in terms.items() if w]
    return register, rotations


def _own_conditions(masks: np.ndarray) -> tuple[int, list[int], int]:
    """On the full register: the parity that gives s its sign, those that are constant just where
    s is not 0, and a determinant there."""
    source, target, string, *coupled = masks.tolist()
    other = coupled[0] if any(coupled) else source
    bits = [1 << qubit for qubit in range((source | target).bit_length())]
    bits = [bit for bit in bits if bit & (source | target)]
    pairs = [a | b for a, b in combinations(bits, 2) if not parities((a | b) & (source ^ other))]
    shared = source & other
    return string ^ (shared & -shared), list(Register.spanning(0, pairs).vectors), source


def _fewest_conditions(
    qubits: int, x: int, own: np.ndarray, turned: np.ndarray, idle: np.ndarray
) -> tuple[int, np.ndarray]:
    """The sign's parity, and few parities that are constant on `turned` and rule out all `idle`."""
    if qubits <= _SEARCHED_QUBITS:
        candidates = np.arange(1 << qubits)
    else:
        candidates = np.concatenate([[0], own[1:], np.bitwise_xor.outer(own[1:], own[1:]).ravel()])
        candidates = np.union1d(candidates, 1 << np.arange(qubits))
    for difference in np.append(turned ^ turned[0], x):
        candidates = candidates[parities(candidates & difference) == 0]
    candidates = candidates[np.argsort(np.bitwise_count(candidates), kind="stable")]
    equivalent = own[0] ^ candidates
    z = int(equivalent[np.argmin(np.bitwise_count(equivalent))])
    if not len(idle):
        return z, candidates[:0]
    misses = 1.0 - parities(candidates[:, None] & (idle ^ turned[0]))
    if len(single := np.flatnonzero(~misses.any(axis=1))):
        return z, candidates[single[:1]]
    if len(pairs := np.argwhere(misses @ misses.T == 0)):
        return z, candidates[pairs[np.argmin(np.bitwise_count(candidates[pairs]).sum(axis=1))]]
    return z, own[1:]
