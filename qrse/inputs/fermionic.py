"""A Qiskit Nature `FermionicOp` over spin orbitals → integrals over spatial orbitals."""

from contextlib import suppress
from typing import Any

import numpy as np

from qrse.chemistry.integrals import ROUNDING, SAME, Integrals, check_size
from qrse.errors import InputError
from qrse.inputs.arrays import checked_integrals

_Terms = dict[tuple[int, ...], float]
"""The coefficients of 1, a†p aq and a†p a†r as aq, under (), (p, q) and (p, r, s, q)."""


def operator_integrals(operator: Any, lattice: bool) -> tuple[Integrals, bool]:
    """The integrals, and whether the operator's spin orbitals alternate between α and β.

    Nature's molecules have all α before all β, and its lattices alternate. The order that
    conserves Nα and Nβ is taken, or if both do, the one in which both spins act alike.
    """
    count = operator.register_length
    if not count or count % 2:
        raise InputError(f"the operator has {count} spin orbitals; give an α and a β for each site")
    check_size(size := count // 2)
    terms, found = _normal_ordered(operator), []
    for alternating in (True,) if lattice else (False, True):
        places = [divmod(k, 2)[::-1] if alternating else divmod(k, size) for k in range(count)]
        if all(_conserves(indices, places) for indices in terms):
            found.append((_integrals(terms, places), alternating))
    if not found:
        raise InputError(
            "the operator does not conserve Nα and Nβ, whether its spin orbitals are all α and "
            "then all β or alternate; terms that flip a spin are not supported"
        )
    usable = [(integrals, order) for integrals, order in found if integrals is not None]
    if not usable:
        raise InputError(
            "the operator is not Hermitian, or its two-body terms differ between the spins and "
            "lack the symmetry (pq|rs) = (qp|rs) of real orbitals; neither is supported"
        )
    return min(usable, key=lambda each: each[0].kind == "unrestricted")


def _normal_ordered(operator: Any) -> _Terms:
    if operator.is_parameterized():
        raise InputError("the operator has parameters; assign their values first")
    terms: _Terms = {}
    for factors, value in operator.normal_order().terms():
        if not np.isfinite(value) or abs(np.imag(value)) > SAME:
            raise InputError(f"the operator has the coefficient {value}; all must be real numbers")
        if abs(value) < ROUNDING:
            continue
        label = " ".join(f"{action}_{index}" for action, index in factors)
        if 2 * label.count("+") != len(factors):
            raise InputError(f"the term {label!r} changes the number of electrons; remove it")
        if len(factors) > 4:
            raise InputError(f"the term {label!r} acts on over two electrons; remove it")
        terms[tuple(index for _, index in factors)] = float(np.real(value))
    return terms


def _conserves(indices: tuple[int, ...], places: list[tuple[int, int]]) -> bool:
    spins = [places[index][0] for index in indices]
    return 2 * sum(spins[: len(spins) // 2]) == sum(spins)


def _integrals(terms: _Terms, places: list[tuple[int, int]]) -> Integrals | None:
    """`places` holds each spin orbital's spin and spatial orbital. None if no kind fits.

    The operator fixes (pq|rs) between opposite spins, but between like spins only
    A = (pq|rs) − (ps|rq). Those are the opposite spins' if these give the same A, and else
    (A_pqrs + A_qprs)/3, which gives A if any integrals of real orbitals do.
    """
    size = len(places) // 2
    one, like, mixed = np.zeros((2, size, size)), np.zeros((2, *[size] * 4)), np.zeros([size] * 4)
    for indices, value in terms.items():
        sites = [places[index] for index in indices]
        if len(sites) == 2:
            one[sites[0][0], sites[0][1], sites[1][1]] += value
        elif sites:
            # With each pair in the order of its spins, the term is ±a†p a†r as aq.
            created, removed = sorted(sites[:2]), sorted(sites[2:], reverse=True)
            sign = 1 if (created == sites[:2]) == (removed == sites[2:]) else -1
            ((spin, p), (other, r)), ((_, s), (_, q)) = created, removed
            (like[spin] if spin == other else mixed)[p, q, r, s] += sign * value
    like = _exchanged(like + like.transpose(0, 3, 4, 1, 2))
    constant = terms.get((), 0.0)
    if _same(one[0], one[1]) and _same(like, _exchanged(mixed)):
        with suppress(InputError):
            return checked_integrals(constant, one[0], mixed, "4-fold")
    if _same(like, _exchanged(real := (like + like.swapaxes(1, 2)) / 3)):
        with suppress(InputError):
            return checked_integrals(constant, one, [real[0], mixed, real[1]])
    return None


def _exchanged(two: np.ndarray) -> np.ndarray:
    """(pq|rs) − (ps|rq), on the last four axes."""
    return two - two.swapaxes(-1, -3)


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(first - second).max() <= SAME)
