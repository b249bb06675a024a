"""A run's ansätze carried over to a slightly different Hamiltonian."""

from dataclasses import replace

import numpy as np

from qrse.chemistry.determinants import determinant_labels
from qrse.chemistry.integrals import Integrals
from qrse.chemistry.symmetry import mask_labels, orbital_labels
from qrse.inputs.problem import Problem
from qrse.operators.hamiltonian import Hamiltonian
from qrse.optimizers.evaluations import measure_energy
from qrse.solver.averaging import start_value
from qrse.solver.eigenstates import Subspace, eigenstates, holding, subspaces_of
from qrse.solver.growth import Growth
from qrse.solver.several import needs_subspaces
from qrse.solver.state import State

TIGHT = 1e-10
"""Hartree. Forces are right only where the energy is stationary in every angle."""


def carried(growth: Growth, before: State) -> State | None:
    """The earlier ansätze, re-optimised; or None if they no longer suit the problem."""
    problem, old, subspaces = growth.problem, before.point, subspaces_of(before)
    if bool(subspaces) != needs_subspaces(problem, growth.settings) or not _fits(problem, before):
        return None
    own = problem.integrals
    hamiltonian = Hamiltonian(own if old.rotation is None else own.rotated(old.rotation))
    if not subspaces:
        return _moved(growth, before, hamiltonian) if len(old.ansatz) else None
    if not _still_orthogonal(hamiltonian.integrals, subspaces):
        return None
    moved = []
    for each in subspaces:
        if (route := _moved(growth.averaged_over(each.starts), each.route, hamiltonian)) is None:
            return None
        moved.append(Subspace(route, each.starts).measured(growth.meter))
    return holding(State(old), moved)


def reoptimized(growth: Growth, state: State, negligible: float) -> State:
    """The state with all its angles optimised afresh, and its states diagonalised again."""
    if not (subspaces := subspaces_of(state)):
        return growth.reoptimized(state, negligible)
    for k, each in enumerate(subspaces):
        route = growth.averaged_over(each.starts).reoptimized(each.route, negligible)
        subspaces[k] = replace(each, route=route).measured(growth.meter)
    return holding(state, subspaces)


def _moved(growth: Growth, route: State, hamiltonian: Hamiltonian) -> State | None:
    meter, old = growth.meter, route.point
    bare = start_value(meter, old.ansatz, hamiltonian.integrals)
    point = replace(old, hamiltonian=hamiltonian, energy=bare, surprised=False)
    if len(old.ansatz):
        point = measure_energy(meter, point)
        correlation = old.energy - start_value(meter, old.ansatz, old.hamiltonian.integrals)
        if point.energy - bare > correlation / 2 + 3 * point.variance**0.5:
            return None  # the orbitals have changed their order or their signs
    return growth.reoptimized(State(point, penalty=route.penalty, spin=route.spin), TIGHT)


def _fits(problem: Problem, before: State) -> bool:
    """Whether the states have the problem's number, orbitals, electrons and irrep."""
    ansatz = before.point.ansatz
    shape = ansatz.orbitals, tuple(map(len, ansatz.reference))
    if shape != (problem.num_orbitals, problem.electrons):
        return False
    states = eigenstates(problem, before)
    return len(states) == problem.states and problem.irrep in (None, states[0].irrep)


def _still_orthogonal(integrals: Integrals, subspaces: list[Subspace]) -> bool:
    """Whether symmetry still keeps those of two ansätze apart."""
    if len(subspaces) < 2:
        return True
    labels, symmetries = orbital_labels(integrals), list[int]()
    for each in subspaces:
        flips = each.route.point.ansatz.generators.orbital_flips(len(labels))
        if mask_labels(flips, labels).any():
            return False
        masks = np.array([start[0][0] for start in each.starts])
        symmetries += set(determinant_labels(masks, labels).tolist())
    return len(set(symmetries)) == len(symmetries)
