"""The states of a result: their circuits, and what is computed classically for each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qrse.chemistry.symmetry import mask_labels
from qrse.inputs.problem import Problem
from qrse.optimizers.point import Point
from qrse.solver.state import State


@dataclass(frozen=True)
class Level:
    """The classical values of one state, none of which is billed. Each is None if it is unknown."""

    noiseless_energy: float | None
    spin_squared: float | None
    correction: float | None = 0.0
    """The correlation outside the active space: 0 if none is asked for, None until it is known."""
    transition_dipole: list[float] | None = None
    """⟨lowest state|μ|this state⟩ in atomic units, for an excited state."""


class Eigenstate(NamedTuple):
    point: Point
    irrep: str | None


def eigenstates(problem: Problem, state: State) -> tuple[Eigenstate, ...]:
    group, point = problem.point_group, state.point
    group = group and (group if point.rotation is None else group.rotated(point.rotation))
    if group is None:
        return (Eigenstate(point, None),)
    flips = point.ansatz.generators.orbital_flips(len(group.orbitals))
    breaking = mask_labels(flips, np.array(group.orbitals)).any()
    return (Eigenstate(point, None if breaking else group.irrep_of(point.ansatz.reference)),)
