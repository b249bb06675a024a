"""An ansatz carried over to a slightly different Hamiltonian."""

from dataclasses import replace

import numpy as np

from qrse.chemistry.symmetry import mask_labels
from qrse.inputs.problem import Problem
from qrse.optimizers.evaluations import measure_energy
from qrse.solver.growth import Growth
from qrse.solver.state import State, first_state

TIGHT = 1e-10
"""Hartree. Forces are right only where the energy is stationary in every angle."""


def carried(growth: Growth, before: State) -> State | None:
    """The earlier ansatz, re-optimised; or None if it no longer suits the problem."""
    problem = growth.problem
    if not _fits(problem, before):
        return None
    old = before.point
    bare = first_state(problem, old.ansatz.reference, old.rotation).point
    point = replace(old, hamiltonian=bare.hamiltonian, surprised=False)
    point = measure_energy(growth.meter, point)
    correlation = old.energy - old.hamiltonian.integrals.determinant_energy(old.ansatz.reference)
    if point.energy - bare.energy > correlation / 2 + 3 * point.variance**0.5:
        return None  # the orbitals have changed their order or their signs
    return growth.reoptimized(State(point, penalty=before.penalty, spin=before.spin), TIGHT)


def _fits(problem: Problem, before: State) -> bool:
    """Whether an ansatz has the problem's orbitals, electrons and irrep."""
    point, group = before.point, problem.point_group
    ansatz, rotation = point.ansatz, point.rotation
    shape = ansatz.orbitals, tuple(map(len, ansatz.reference))
    if shape != (problem.num_orbitals, problem.electrons) or not len(ansatz):
        return False
    if group is None or problem.irrep is None:
        return True
    if rotation is not None and group.rotated(rotation) != group:
        return False
    flips = ansatz.generators.orbital_flips(ansatz.orbitals)
    keeps = not mask_labels(flips, np.array(group.orbitals)).any()
    return keeps and group.irrep_of(ansatz.reference) == problem.irrep
