"""Qiskit Nature at the boundary. It takes seconds to import, so only its callers pay for it."""

from typing import Any

import numpy as np

from qrse.chemistry.integrals import Integrals, Occupation
from qrse.errors import InputError
from qrse.inputs.arrays import checked_integrals


def read_nature(problem: Any) -> tuple[Integrals, tuple[int, int], Occupation | None]:
    """The integrals, the electron counts and, if the problem has one, its determinant."""
    from qiskit_nature.second_q.operators.symmetric_two_body import SymmetricTwoBodyIntegrals
    from qiskit_nature.second_q.problems import ElectronicBasis, ElectronicStructureProblem

    if not isinstance(problem, ElectronicStructureProblem):
        raise InputError(f"expected an ElectronicStructureProblem, not {type(problem).__name__}")
    if problem.basis == ElectronicBasis.AO:
        raise InputError("the problem is in atomic orbitals; transform it to molecular orbitals")
    if problem.num_particles is None:
        raise InputError("the problem has no electron count; set its num_particles")

    def dense(tensor: Any) -> np.ndarray:
        if isinstance(tensor, SymmetricTwoBodyIntegrals):
            return np.asarray(tensor.to_dense().array)  # chemists' order, perhaps packed
        array = np.asarray(tensor.to_dense().array)
        return array.transpose(0, 3, 1, 2) if array.ndim == 4 else array

    tensors = problem.hamiltonian.electronic_integrals
    constant = sum(problem.hamiltonian.constants.values())
    size = tensors.register_length or 0
    alpha = {"+-": np.zeros((size, size)), "++--": np.zeros((size,) * 4)}
    alpha |= {key: dense(tensors.alpha[key]) for key in alpha if key in tensors.alpha}
    integrals = checked_integrals(constant, alpha["+-"], alpha["++--"])
    for block in (tensors.beta, tensors.beta_alpha):
        own = alpha | {key: dense(block[key]) for key in alpha if key in block}
        other = checked_integrals(constant, own["+-"], own["++--"])
        if np.abs(other.packed - integrals.packed).max() > 1e-8:
            raise InputError("the problem is unrestricted; build it with RHF or ROHF orbitals")
    electrons = (int(problem.num_alpha or 0), int(problem.num_beta or 0))
    fillings = (problem.orbital_occupations, problem.orbital_occupations_b)
    first, second = (
        tuple(np.flatnonzero(np.asarray(filling) > 0.5).tolist()) if filling is not None else ()
        for filling in fillings
    )
    return integrals, electrons, (first, second) if (len(first), len(second)) == electrons else None
