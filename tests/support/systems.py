"""Small problems and seeded random states, shared by the tests."""

from functools import cache

import numpy as np

from qrse import Problem
from qrse.circuits.ansatz import Ansatz
from qrse.operators.pools import build_pool

H2 = "H 0 0 0; H 0 0 0.74"
H3 = "H 0 0 0; H 0 0 0.9; H 0 0.3 1.9"
H4 = "H 0 0 0; H 0 0 1.0; H 0 0 2.1; H 0 0 3.1"

AWKWARD = [
    (3, (1, 1)),
    (3, (2, 1)),
    (3, (1, 2)),
    (3, (2, 0)),
    (3, (3, 1)),
    (2, (2, 2)),
    (4, (2, 2)),
    (4, (3, 2)),
]
"""Orbitals and electrons: closed and open shells, an empty spin, a full spin, one determinant."""


@cache
def molecule(geometry, **options):
    return Problem.from_geometry(geometry, **options)


def random_integrals(orbitals, seed=0):
    rng = np.random.default_rng(seed)
    one, two = rng.normal(size=(orbitals,) * 2), rng.normal(size=(orbitals,) * 4)
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = two + two.transpose(axes)
    return one + one.T, two / 8


def random_problem(orbitals, electrons, seed=0):
    return Problem.from_integrals(*random_integrals(orbitals, seed), electrons, constant=0.7)


def random_ansatz(problem, pool="gsd", length=10, seed=0):
    """An ansatz, its angles, and the pool that it was drawn from."""
    rng = np.random.default_rng(seed)
    generators = build_pool(pool, problem.num_orbitals, problem.reference)
    operators = tuple(generators.items[k] for k in rng.integers(len(generators), size=length))
    ansatz = Ansatz(problem.num_orbitals, problem.reference, operators)
    return ansatz, rng.uniform(-np.pi, np.pi, length), generators


def labels(result):
    return [operator.label for operator in result.operators]


def energies(result):
    return [step.energy for step in result.iterations]
