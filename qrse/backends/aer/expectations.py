"""Many Pauli strings on one state vector."""

import numpy as np

from qrse.operators.bits import kernel, popcount, sign

_NEGLIGIBLE = 1e-30


@kernel
def walsh_hadamard(values: np.ndarray) -> None:
    """In place, values[z] becomes Σ_b (−1)^|b & z| values[b]."""
    half = 1
    while half < len(values):
        for start in range(0, len(values), 2 * half):
            for k in range(start, start + half):
                first, second = values[k], values[k + half]
                values[k], values[k + half] = first + second, first - second
        half *= 2


@kernel
def expectations(state: np.ndarray, x: np.ndarray, z: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The value of each string; `order` sorts them by `x`.

    Strings with one X mask share their products of amplitudes. A molecular state has few, which are
    summed directly; many go through one Walsh–Hadamard transform.
    """
    support = np.empty(len(state), dtype=np.int64)
    size = 0
    for b in range(len(state)):
        support[size] = b
        size += state[b].real ** 2 + state[b].imag ** 2 > _NEGLIGIBLE
    places, products = np.empty(size, dtype=np.int64), np.empty(size, dtype=np.complex128)
    values = np.zeros(len(x))
    start = 0
    while start < len(x):
        flips, stop, count = x[order[start]], start, 0
        while stop < len(x) and x[order[stop]] == flips:
            stop += 1
        for b in support[:size]:
            other = state[b ^ flips]
            if other.real**2 + other.imag**2 > _NEGLIGIBLE:
                places[count], products[count] = b, other.conjugate() * state[b]
                count += 1
        dense = (stop - start) * count > len(state) * popcount(len(state) - 1)
        spectrum = np.zeros(len(state) if dense else 0, dtype=np.complex128)
        if dense:
            for k in range(count):
                spectrum[places[k]] = products[k]
            walsh_hadamard(spectrum)
        for string in order[start:stop]:
            total = spectrum[z[string]] if dense else 0j
            for k in range(0 if dense else count):
                total += sign(places[k] & z[string]) * products[k]
            ys = popcount(flips & z[string])  # the string is i^ys X^x Z^z
            values[string] = (-total.imag if ys & 1 else total.real) * (1 - (ys & 2))
        start = stop
    return values
