"""Qiskit Nature at the boundary. It takes seconds to import, so only its callers pay for it."""

from typing import Any, NamedTuple

import numpy as np

from qrse.chemistry.integrals import Integrals, Occupation
from qrse.errors import InputError
from qrse.inputs.arrays import checked_integrals
from qrse.inputs.fermionic import operator_integrals

_TERMS = ("", "+-", "++--")


class NatureSource(NamedTuple):
    """A Hamiltonian, with what its Qiskit Nature object says about the electrons."""

    integrals: Integrals
    electrons: tuple[int, int] | None = None
    occupied: Occupation | None = None
    notes: tuple[str, ...] = ()
    lattice: bool = False


def read_nature(source: Any, symmetry: str | None = None) -> NatureSource:
    """From an `ElectronicStructureProblem`, a `LatticeModelProblem` or a `FermionicOp`."""
    from qiskit_nature.second_q.operators import FermionicOp
    from qiskit_nature.second_q.problems import ElectronicStructureProblem, LatticeModelProblem

    if isinstance(source, ElectronicStructureProblem):
        return _electronic(source, symmetry)
    lattice = isinstance(source, LatticeModelProblem)
    operator = source.hamiltonian.second_q_op() if lattice else source
    if not isinstance(operator, FermionicOp):
        raise InputError(
            "expected an ElectronicStructureProblem, a LatticeModelProblem of electrons or a "
            f"FermionicOp, not {type(operator).__name__}; pass the Hamiltonian's one- and "
            "two-electron integrals to Problem.from_integrals"
        )
    integrals, alternating = operator_integrals(operator, lattice)
    note = (
        "The operator's even spin orbitals are taken as α and its odd ones as β; the qubits hold "
        "all α and then all β."
    )
    return NatureSource(integrals, notes=(note,) * alternating, lattice=lattice)


def _electronic(problem: Any, symmetry: str | None) -> NatureSource:
    from qiskit_nature.second_q.problems import ElectronicBasis

    if problem.basis == ElectronicBasis.AO:
        raise InputError("the problem is in atomic orbitals; transform it to molecular orbitals")
    integrals = _integrals(problem.hamiltonian, symmetry)
    if problem.num_particles is None:
        return NatureSource(integrals)
    electrons = (int(problem.num_alpha or 0), int(problem.num_beta or 0))
    fillings = (problem.orbital_occupations, problem.orbital_occupations_b)
    first, second = (
        tuple(np.flatnonzero(np.asarray(filling) > 0.5).tolist()) if filling is not None else ()
        for filling in fillings
    )
    fits = (len(first), len(second)) == electrons and max((0, *first, *second)) < integrals.size
    return NatureSource(integrals, electrons, (first, second) if fits else None)


def _integrals(hamiltonian: Any, symmetry: str | None) -> Integrals:
    """The operator that Nature's own `second_q_op` builds, plus the `constants` beside it."""
    tensors = hamiltonian.electronic_integrals
    blocks = (tensors.alpha, tensors.beta, tensors.beta_alpha)
    for key in sorted({key for block in blocks for key in block} - set(_TERMS)):
        raise InputError(
            f"the Hamiltonian has a term {key!r}; only one- and two-electron terms are supported"
        )
    constant = sum(hamiltonian.constants.values())
    constant += sum(_dense(block[""]).item() for block in blocks if "" in block)
    size = tensors.register_length or 0

    def part(block: Any, key: str) -> np.ndarray:
        return _dense(block[key]) if key in block else np.zeros((size,) * len(key))

    alpha, beta, mixed = blocks
    if beta.is_empty() and mixed.is_empty():
        return checked_integrals(constant, part(alpha, "+-"), part(alpha, "++--"), symmetry)
    # Nature's mixed block has the β pair first.
    two = [part(alpha, "++--"), part(mixed, "++--").transpose(2, 3, 0, 1), part(beta, "++--")]
    if "++--" in alpha and ("++--" not in beta or "++--" not in mixed):
        raise InputError(
            "the problem is unrestricted but lacks its ββ or βα two-electron integrals; give all "
            "three blocks, or only α's"
        )
    return checked_integrals(constant, [part(alpha, "+-"), part(beta, "+-")], two)


def _dense(tensor: Any) -> np.ndarray:
    """A tensor as an array, in chemists' order."""
    from qiskit_nature.second_q.operators.symmetric_two_body import (
        SymmetricTwoBodyIntegrals,
        unfold,
    )

    if isinstance(tensor, SymmetricTwoBodyIntegrals):
        return np.asarray(unfold(tensor).to_dense().array)
    array = np.asarray(tensor.to_dense().array)
    return array.transpose(0, 3, 1, 2) if array.ndim == 4 else array
