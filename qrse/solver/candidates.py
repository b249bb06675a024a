"""The generators that a run screens: its pool, less those that its settings rule out."""

import numpy as np

from qrse.chemistry.integrals import Occupation
from qrse.chemistry.irreps import irrep_filter
from qrse.chemistry.symmetry import orbital_labels
from qrse.errors import InputError
from qrse.inputs.problem import Problem
from qrse.operators.excitations import Generators
from qrse.operators.own_pool import own_generators
from qrse.operators.pools import build_pool, symmetric, without_singles
from qrse.solver.settings import Settings


def pool_of(
    problem: Problem,
    settings: Settings,
    reference: Occupation | None = None,
    labels: np.ndarray | None = None,
) -> Generators:
    """`reference` and the orbitals' symmetry `labels` are the problem's own unless given."""
    _check_fixed_ansatz(problem, settings)
    named = isinstance(settings.pool, str)
    if not settings.symmetry:
        labels = None
    elif labels is None:
        labels = orbital_labels(problem.integrals)
    if named:
        occupied = reference or problem.reference
        pool = build_pool(settings.pool, problem.num_orbitals, occupied, labels=labels)
    else:
        pool = own_generators(settings.pool, problem.num_orbitals)
    # The orbitals replace only the singles at a circuit's end, and singles are the cheapest gates.
    if settings.orbital_optimization and not settings.fewest_gates:
        pool = without_singles(pool)
        if not (named or len(pool)):
            raise InputError(
                "the pool has only singles, which orbital optimisation replaces; add doubles, or "
                "pass --no-orbital-optimization"
            )
    if labels is not None and not named:
        pool = symmetric(pool, labels)
        if not len(pool):
            raise InputError(
                "every generator of the pool breaks a symmetry of the Hamiltonian; check the "
                "orbitals' numbers, or pass --no-symmetry"
            )
    irrep = irrep_filter(problem.point_group, problem.irrep)
    return pool if irrep is None else symmetric(pool, irrep.labels)


def _check_fixed_ansatz(problem: Problem, settings: Settings) -> None:
    """Every run asks for its pool first, so a bad ansatz is refused before anything is measured."""
    if settings.model == "tups" and (problem.states > 1 or problem.initial_state or problem.irrep):
        raise InputError(
            "--model tups pairs the orbitals of one determinant, whatever their symmetry; drop "
            "--states, --irrep and initial_state, or choose --model uccsd"
        )
    if settings.ansatz is not None:
        operators = own_generators(settings.ansatz, problem.num_orbitals)
        irrep = irrep_filter(problem.point_group, problem.irrep)
        if irrep is not None and len(symmetric(operators, irrep.labels)) < len(operators):
            raise InputError(
                f"an operator of the ansatz leads out of the irrep {irrep.name}; check the "
                "orbitals' numbers, or drop --irrep"
            )


def pool_notes(problem: Problem, settings: Settings) -> list[str]:
    """A user is told when part of their own pool goes unused."""
    if isinstance(settings.pool, str):
        return []
    if not (unused := len(settings.pool) - len(pool_of(problem, settings))):
        return []
    causes = ["they break a symmetry (see --no-symmetry)"] * settings.symmetry
    if settings.orbital_optimization and not settings.fewest_gates:
        causes.append("they are singles, which the orbitals replace")
    return [
        f"{unused} of the pool's {len(settings.pool)} generators went unused: "
        f"{', or '.join(causes)}."
    ]
