"""The Clifford circuit that turns a group of commuting strings into strings of Zs."""

import numpy as np

from qrse.operators.bits import kernel, popcount

H, SDG, CX = range(3)
GATE_NAMES = ("h", "sdg", "cx")


@kernel
def diagonalized(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gates U (rows of kind, qubit, target), and U P U† for each string P, as Z masks and signs.

    A qubit on which all strings have the same letter needs no CNOT. When none is left, the string
    with the fewest letters on the open qubits is gathered on one of them, which settles that qubit.
    """
    x, z, signs = x.copy(), z.copy(), np.ones(len(x))
    unsettled = 0
    for k in range(len(x)):
        unsettled |= x[k] | z[k]
    gates = np.empty((3 * popcount(unsettled) * (popcount(unsettled) + 1), 3), dtype=np.int64)
    count = 0
    while unsettled:
        with_x = with_y = with_z = 0
        for k in range(len(x)):
            with_x, with_y, with_z = (
                with_x | x[k] & ~z[k],
                with_y | x[k] & z[k],
                with_z | z[k] & ~x[k],
            )
        alike = unsettled & ~(with_x & with_y | with_x & with_z | with_y & with_z)
        if alike:
            count = _turn(x, z, signs, gates, count, (with_x | with_y) & alike, with_y)
            unsettled ^= alike
            continue
        own_x, own_z = _lightest(x, z, unsettled)
        count = _turn(x, z, signs, gates, count, own_x, own_z)
        letters = own_x | own_z
        while letters & (letters - 1):
            control = letters & -letters
            letters ^= control
            count = _apply(x, z, signs, gates, count, CX, control, letters & -letters)
        # The strings commute with Z on the last of those qubits, so the next pass settles it.
    return gates[:count].copy(), z, signs


@kernel
def _lightest(x: np.ndarray, z: np.ndarray, qubits: int) -> tuple[int, int]:
    """Of the strings and their products in pairs, the one with the fewest letters on `qubits`."""
    best, fewest = (0, 0), 65
    for j in range(len(x)):
        for k in range(j + 1):
            own_x = (x[j] if j == k else x[j] ^ x[k]) & qubits
            own_z = (z[j] if j == k else z[j] ^ z[k]) & qubits
            letters = popcount(own_x | own_z)
            if 0 < letters < fewest:
                best, fewest = (own_x, own_z), letters
        if fewest <= 2:
            break
    return best


@kernel
def _turn(
    x: np.ndarray, z: np.ndarray, signs: np.ndarray, gates: np.ndarray, count: int, xs: int, ys: int
) -> int:
    """On each qubit of `xs`, turn X into Z, or Y where `ys` has the qubit too."""
    while xs:
        bit = xs & -xs
        xs ^= bit
        if ys & bit:
            count = _apply(x, z, signs, gates, count, SDG, bit, bit)
        count = _apply(x, z, signs, gates, count, H, bit, bit)
    return count


@kernel
def _apply(
    x: np.ndarray,
    z: np.ndarray,
    signs: np.ndarray,
    gates: np.ndarray,
    count: int,
    kind: int,
    bit: int,
    target: int,
) -> int:
    """Conjugate the strings by one gate, record it, and count the gates anew."""
    for k in range(len(x)):
        has_x, has_z = x[k] & bit != 0, z[k] & bit != 0
        if kind == H:
            flipped = has_x and has_z
            if has_x != has_z:
                x[k] ^= bit
                z[k] ^= bit
        elif kind == SDG:
            flipped = has_x and not has_z
            z[k] ^= x[k] & bit
        else:
            target_x, target_z = x[k] & target != 0, z[k] & target != 0
            flipped = has_x and target_z and target_x == has_z
            x[k] ^= target if has_x else 0
            z[k] ^= bit if target_z else 0
        signs[k] *= -1.0 if flipped else 1.0
    gates[count, 0], gates[count, 1] = kind, popcount(bit - 1)
    gates[count, 2] = popcount(target - 1)
    return count + 1
