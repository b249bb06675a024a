"""Total spin: the multiplicity 2S + 1, and S² as an operator."""

from typing import Any

import numpy as np

from qrse.chemistry.integrals import Integrals, Occupation
from qrse.errors import InputError, whole_number

PURE = 0.01
"""A state counts as pure if its ⟨S²⟩ is this close to some S(S + 1)."""

_NAMES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")


def spin_for(multiplicity: Any, spin: int | None) -> int | None:
    """Nα − Nβ. A multiplet is sought as its highest component, which no lower spin has."""
    if multiplicity is None:
        return spin
    unpaired = whole_number("multiplicity", multiplicity, 1) - 1
    if spin is not None and abs(whole_number("spin", spin)) != unpaired:
        raise InputError(
            f"multiplicity {multiplicity} is sought with Nα − Nβ = {unpaired}, not {spin}; "
            "drop --spin, since every component of a multiplet has the same energy"
        )
    return unpaired if spin is None else spin


def check_multiplicity(multiplicity: int | None, electrons: int, orbitals: int) -> None:
    if multiplicity is None or not 0 < electrons <= 2 * orbitals:
        return
    possible = range(1 + electrons % 2, 2 + min(electrons, 2 * orbitals - electrons), 2)
    if multiplicity not in possible:
        listed = ", ".join(map(str, possible[:4])) + (", …" if len(possible) > 4 else "")
        raise InputError(
            f"multiplicity {multiplicity} is impossible for {electrons} electrons in {orbitals} "
            f"orbitals; check the charge, or choose from {listed}"
        )


def spin_squared_of(multiplicity: int) -> float:
    """S(S + 1)."""
    return (multiplicity**2 - 1) / 4


def lowest_multiplicity(electrons: tuple[int, int]) -> int:
    return abs(electrons[0] - electrons[1]) + 1


def nearest_multiplicity(spin_squared: float, electrons: tuple[int, int]) -> int:
    """Of those that these Nα and Nβ allow, the one whose S(S + 1) is nearest."""
    possible = range(lowest_multiplicity(electrons), sum(electrons) + 2, 2)
    return min(possible, key=lambda multiplicity: abs(spin_squared_of(multiplicity) - spin_squared))


def pure_multiplicity(spin_squared: float | None, electrons: tuple[int, int]) -> int | None:
    """The multiplicity that ⟨S²⟩ stands for; None for a mixture of spins."""
    if spin_squared is None:
        return None
    nearest = nearest_multiplicity(spin_squared, electrons)
    return nearest if abs(spin_squared_of(nearest) - spin_squared) <= PURE else None


def spin_name(multiplicity: int) -> str:
    return _NAMES[multiplicity - 1] if multiplicity <= len(_NAMES) else f"{multiplicity}-plet"


def spin_excess(orbitals: int, electrons: tuple[int, int], weight: float = 1.0) -> Integrals:
    """`weight` × [S² − S(S + 1)] with S = |Nα − Nβ| / 2: zero on the lowest spin, else positive.

    For N electrons S² = N (4 − N) / 4 − ½ Σ_pq Σ_στ a†_pσ a†_qτ a_pτ a_qσ (Dirac's exchange
    identity), so its only integrals are (pq|qp) = −1. They are the same in any orbitals.
    """
    count, identity = sum(electrons), np.eye(orbitals)
    constant = count * (4 - count) / 4 - spin_squared_of(lowest_multiplicity(electrons))
    two = -weight * np.einsum("ps,qr->pqrs", identity, identity)
    return Integrals(weight * constant, np.zeros_like(identity), two, "4-fold")


def determinant_excess(occupied: Occupation) -> float:
    """The value of `spin_excess` on a determinant: its unpaired electrons of the rarer spin."""
    alpha, beta = map(set, occupied)
    return float(min(len(alpha - beta), len(beta - alpha)))
