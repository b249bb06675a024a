"""The determinants that an ansatz can reach at any angles, and what they let a gate leave out.

A generator is *active* on the determinants that it rotates, and must leave the others alone. Its
gate needs only the controls that tell these two kinds apart among the determinants that can be
present. Determinants are bit masks of occupied qubits, and generators are rows of five masks (see
`Excitation.masks`). A control is a parity: the mask of one qubit, or of two of the generator's own.
"""

import numpy as np

from qrse.operators.bits import kernel, popcount

MOST_DETERMINANTS = 20_000
"""Beyond this many, the list is given up (it is then empty), and gates keep all their controls."""

_MOST_CHOICES = 12


@kernel
def _is_active(determinant: int, generator: np.ndarray) -> bool:
    pattern = determinant & (generator[0] | generator[1])
    if pattern == generator[0] or pattern == generator[1]:
        return True
    return generator[3] != 0 and (pattern == generator[3] or pattern == generator[4])


@kernel
def active_part(determinants: np.ndarray, generator: np.ndarray) -> np.ndarray:
    """The determinants that the generator rotates."""
    active, count = np.empty_like(determinants), 0
    for determinant in determinants:
        active[count] = determinant
        count += _is_active(determinant, generator)
    return active[:count]


@kernel
def after(determinants: np.ndarray, generator: np.ndarray) -> np.ndarray:
    """The sorted determinants that can be present once the generator has acted."""
    partners = active_part(determinants, generator) ^ (generator[0] | generator[1])
    merged, count = np.empty(len(determinants) + len(partners), dtype=np.int64), len(determinants)
    merged[:count] = determinants
    for partner in partners:
        place = np.searchsorted(determinants, partner)
        if place == len(determinants) or determinants[place] != partner:
            merged[count] = partner
            count += 1
    return np.sort(merged[: count if count <= MOST_DETERMINANTS else 0])


@kernel
def _candidate_controls(determinants: np.ndarray, active: np.ndarray, flips: int) -> np.ndarray:
    """The parities that have one value on all active determinants, but not on all others."""
    varies_on_active = varies = 0
    for determinant in active:
        varies_on_active |= determinant ^ active[0]
    for determinant in determinants:
        varies |= determinant ^ active[0]
    parities, count = np.empty(62, dtype=np.int64), 0
    first = flips
    while first:
        second = first & (first - 1)
        while second:
            pair, odd = (first & -first) | (second & -second), 0
            for determinant in active:
                odd |= popcount((determinant ^ active[0]) & pair) & 1
            parities[count] = pair
            count += 1 - odd
            second &= second - 1
        first &= first - 1
    outside = varies & ~varies_on_active & ~flips
    while outside:
        parities[count] = outside & -outside
        outside &= outside - 1
        count += 1
    return parities[:count]


@kernel
def control_sets(determinants: np.ndarray, active: np.ndarray, generator: np.ndarray) -> np.ndarray:
    """The smallest sets of controls that shut out every inactive determinant.

    Shape (choices, m) for sets of m = 0, 1 or 2 controls, or (0, 3) if no two suffice.
    """
    if len(active) == len(determinants):
        return np.empty((1, 0), dtype=np.int64)
    parities = _candidate_controls(determinants, active, generator[0] | generator[1])
    # Bit k of `rest[j]`: control k shuts out all that control j lets through.
    alone, rest = -1, np.full(len(parities), -1)
    for determinant in determinants:
        if _is_active(determinant, generator):
            continue
        shut_out_by = 0
        for k in range(len(parities)):
            shut_out_by |= (popcount((determinant ^ active[0]) & parities[k]) & 1) << k
        alone &= shut_out_by
        for k in range(len(parities)):
            if not shut_out_by >> k & 1:
                rest[k] &= shut_out_by
    sets, count = np.empty((_MOST_CHOICES, 1 if alone else 2), dtype=np.int64), 0
    for k in range(len(parities)):
        for j in range(k, k + 1) if alone else range(k):
            if count < _MOST_CHOICES and (alone if alone else rest[j]) >> k & 1:
                sets[count, 0], sets[count, -1] = parities[j], parities[k]
                count += 1
    return sets[:count] if count else np.empty((0, 3), dtype=np.int64)


@kernel
def shortest_string(active: np.ndarray, generator: np.ndarray) -> int:
    """Few qubits whose parity is, up to a constant, the Z string's on the active determinants."""
    string, outside = generator[2], ~(generator[0] | generator[1])
    if not string:
        return 0
    # Over a basis of the determinants' differences, each qubit's values make its signature.
    basis, signatures, rank = np.empty(64, dtype=np.int64), np.zeros(62, dtype=np.int64), 0
    for determinant in active:
        difference = (determinant ^ active[0]) & outside
        for k in range(rank):
            difference = min(difference, difference ^ basis[k])
        if difference:
            for qubit in range(62):
                signatures[qubit] |= (difference >> qubit & 1) << rank
            basis[rank] = difference
            rank += 1
    wanted = kept = 0
    for qubit in range(62):
        if string >> qubit & 1 and signatures[qubit]:
            wanted ^= signatures[qubit]
            twin = 0
            while signatures[twin] != signatures[qubit]:
                twin += 1
            kept ^= 1 << twin  # two qubits that are always equal cancel
    for qubit in range(62):
        if signatures[qubit] == wanted:
            return 1 << qubit if wanted else 0
    return kept
