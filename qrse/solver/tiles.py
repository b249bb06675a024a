"""A paired, tiled start with optimised orbitals, after Burton (arXiv:2312.09761).

Each filled orbital gets a virtual partner, and the pairs stand in a row: occupied, virtual,
occupied, and so on. A tile on two neighbours is a single of each spin, their pair double, and the
singles again. Rows of tiles alternate like bricks. The first row alone is perfect pairing.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from qrse.chemistry.integrals import Integrals, Occupation
from qrse.circuits.ansatz import Ansatz
from qrse.measurement.ledger import Meter
from qrse.operators.excitations import Excitation
from qrse.operators.hamiltonian import Hamiltonian
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point

Pair = tuple[int, int]
"""A doubly occupied orbital and its virtual partner."""

_LEAST_GAIN = 1e-4
"""A pair joins the row if it gains this share of what the best one gains."""
_MIXING = 0.3
_PAIRING_STARTS, SPREADS = 3, (0.1, 0.4, 0.2)
"""Tiles have many local minima. Each random start may find a lower one, at the cost of time."""
NEGLIGIBLE = 1e-7


def _exchange(integrals: Integrals) -> np.ndarray:
    """The coupling (pq|pq) between a pair of electrons in p and one in q, shape (n, n)."""
    return np.abs(np.einsum("pqpq->pq", integrals.spin_blocks.two_ab))


def matched_pairs(integrals: Integrals, reference: Occupation) -> list[Pair]:
    """Greedily, by each pair double's gain on the reference determinant, which is classical."""
    alpha, beta = map(set, reference)
    exchange, energy = _exchange(integrals), integrals.determinant_energy(reference)
    gains = {}
    for i in sorted(alpha & beta):
        for a in sorted(set(range(integrals.size)) - alpha - beta):
            first, second = (tuple(sorted(spin - {i} | {a})) for spin in (alpha, beta))
            half_gap = (integrals.determinant_energy((first, second)) - energy) / 2
            gains[i, a] = round(float(np.hypot(half_gap, exchange[i, a]) - half_gap), 10)
    pairs: list[Pair] = []
    for pair in sorted(gains, key=lambda pair: -gains[pair]):
        free = all(pair[0] != i and pair[1] != a for i, a in pairs)
        if free and gains[pair] >= _LEAST_GAIN * max(gains.values()):
            pairs.append(pair)
    return pairs


def tiled_ansatz(orbitals: int, reference: Occupation, pairs: int, rows: int) -> Ansatz:
    """The first tiles need no singles before them; the orbitals do the work of the last ones'."""
    operators: list[Excitation] = []
    for row in range(rows):
        for p in range(row % 2, 2 * pairs - 1, 2):
            singles = [Excitation((p + spin,), (p + 1 + spin,), False) for spin in (0, orbitals)]
            double = Excitation((p, p + orbitals), (p + 1, p + 1 + orbitals), False)
            operators += [*singles * (row > 0), double, *singles * (row < rows - 1)]
    return Ansatz(orbitals, reference, tuple(operators), tailored=True)


def _lined_up(
    integrals: Integrals, start: Point, pairs: Sequence[Pair], rows: int, mixing: np.ndarray
) -> Point:
    """Tiles at angle 0, in the start's orbitals times `mixing`, with the pairs' orbitals first."""
    size, order = integrals.size, [orbital for pair in pairs for orbital in pair]
    order += [orbital for orbital in range(size) if orbital not in order]
    alpha, beta = (
        tuple(k for k, orbital in enumerate(order) if orbital in spin)
        for spin in start.ansatz.reference
    )
    rotation = (mixing if start.rotation is None else start.rotation @ mixing)[:, order]
    ansatz = tiled_ansatz(size, (alpha, beta), len(pairs), rows)
    hamiltonian = Hamiltonian(integrals.rotated(rotation))
    return Point(ansatz, np.zeros(len(ansatz)), hamiltonian, np.nan, rotation=rotation)


def pairing_guess(
    integrals: Integrals, start: Point, pairs: Sequence[Pair], rng: np.random.Generator
) -> Point:
    """One row, with no energy yet. Its orbitals are mixed at random, so that they can localise."""
    generator = np.zeros((integrals.size,) * 2)
    for alike in zip(*pairs, strict=True):
        generator[np.ix_(alike, alike)] = _MIXING * rng.normal(size=(len(pairs),) * 2)
    point = _lined_up(integrals, start, pairs, 1, expm(generator - generator.T))
    return replace(point, angles=np.full(len(pairs), -0.1))


def best_pairing(
    meter: Meter,
    integrals: Integrals,
    start: Point,
    pairs: Sequence[Pair],
    optimized: Callable[[Point], Point],
) -> Point:
    """Perfect pairing, which is the base of every tiling."""
    rng = np.random.default_rng(1)
    guesses = (pairing_guess(integrals, start, pairs, rng) for _ in range(_PAIRING_STARTS))
    return lowest([optimized(measure_energy(meter, guess)) for guess in guesses])


def lowest(points: list[Point]) -> Point:
    """Of those that only the optimiser's tolerance tells apart, the first."""
    least = min(point.energy for point in points)
    return next(point for point in points if point.energy < least + 100 * NEGLIGIBLE)


def tiling_guess(
    integrals: Integrals, pairing: Point, rows: int, spread: float, rng: np.random.Generator
) -> Point:
    """More rows on an optimised `pairing`, at random angles of that `spread`; no energy yet."""
    order = _chain(pairing)
    pairs = [(2 * k, 2 * k + 1) for k in order]
    point = _lined_up(integrals, pairing, pairs, rows, np.eye(integrals.size))
    operators, angles = point.ansatz.operators, spread * rng.normal(size=len(point.ansatz))
    for k, operator in enumerate(operators):
        if len(operator.source) == 1 and operator.source[0] >= integrals.size:
            angles[k] = angles[k - 1]  # equal α and β singles keep the total spin
    doubles = [k for k, operator in enumerate(operators) if len(operator.source) == 2]
    angles[doubles[: len(order)]] = pairing.angles[order]
    return replace(point, angles=angles)


def _chain(pairing: Point) -> list[int]:
    """The pairs in a row, grown at either end by the pair with the strongest exchange."""
    count, exchange = len(pairing.ansatz), _exchange(pairing.hamiltonian.integrals)
    coupling = exchange[: 2 * count, : 2 * count].reshape(count, 2, count, 2).sum(axis=(1, 3))
    coupling, chain = coupling.round(6), [0]
    while len(chain) < count:
        ends = ((end, pair) for end in (-1, 0) for pair in range(count) if pair not in chain)
        end, pair = max(ends, key=lambda link: coupling[chain[link[0]], link[1]])
        chain.insert(len(chain) if end else 0, pair)
    return chain
