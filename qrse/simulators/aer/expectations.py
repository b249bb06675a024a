"""Many Pauli strings on one state vector, from its non-zero amplitudes."""

import numpy as np

from qrse.operators.bits import kernel, popcount, sign
from qrse.simulators.aer.observables import ObservableTerms


@kernel
def _present(amplitude: complex) -> bool:
    """Whether it is more than the rounding error that gates leave where an amplitude is 0."""
    return abs(amplitude.real) + abs(amplitude.imag) > 1e-15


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
def support_of(state: np.ndarray) -> np.ndarray:
    """The basis states that have an amplitude."""
    support, size = np.empty(len(state) + 1, np.int64), 0
    for b in range(len(state)):
        support[size] = b
        size += _present(state[b])
    return support[:size]


@kernel
def expectations(
    state: np.ndarray, support: np.ndarray, terms: ObservableTerms, values: np.ndarray
) -> None:
    """Add each observable's ⟨ψ|O|ψ⟩ to `values`. ψ is `state`, with amplitudes on `support`.

    Strings with one X mask share their products of amplitudes. A molecular state has few, which are
    summed directly; many go through one Walsh–Hadamard transform.
    """
    x, z, start = terms.x, terms.z, 0
    places, products = np.empty(len(support) + 1, np.int64), np.empty(len(support), np.complex128)
    while start < len(x):
        flips, stop, count = x[start], start, 0
        while stop < len(x) and x[stop] == flips:
            stop += 1
        for b in support:  # b and b ^ flips give conjugate products, so the smaller counts twice
            other, places[count] = state[np.uint64(b ^ flips)], b
            count += (b <= b ^ flips) & _present(other)
        for k in range(count):
            products[k] = state[places[k] ^ flips].conjugate() * state[places[k]]
        dense = (stop - start) * count > len(state) * popcount(len(state) - 1)
        spectrum = products
        if dense:
            spectrum = np.zeros(len(state), np.complex128)
            for k in range(count):
                spectrum[places[k]] = products[k]
            walsh_hadamard(spectrum)
        for string in range(start, stop if count else start):
            total = spectrum[z[string]] if dense else 0j
            for k in range(0 if dense else count):
                parity = sign(places[k] & z[string])
                total += complex(parity * products[k].real, parity * products[k].imag)
            ys = popcount(flips & z[string])  # the string is i^ys X^x Z^z
            value = (-total.imag if ys & 1 else total.real) * (1 - (ys & 2)) * (2 if flips else 1)
            values[terms.owner[string]] += terms.coefficients[string] * value
        start = stop
