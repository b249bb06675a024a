"""Molecules on which a plain ADAPT run finds the wrong state, or a mixture of spins."""

import math

from reporting import chain


def ring(atoms: int, side: float) -> str:
    """A regular polygon of hydrogen atoms, in ångström."""
    radius, step = side / (2 * math.sin(math.pi / atoms)), 2 * math.pi / atoms
    return "; ".join(
        f"H {radius * math.cos(k * step)} {radius * math.sin(k * step)} 0" for k in range(atoms)
    )


def _case(geometry: str, multiplicity: int, **options: object) -> dict[str, object]:
    return {"geometry": geometry, "multiplicity": multiplicity, **options}


_METHYLENE = "C 0 0 0; H 0 0.862 0.699; H 0 -0.862 0.699"
_TWISTED = "C 0 0 0.73; C 0 0 -0.73; H 0 0.92 1.29; H 0 -0.92 1.29; H 0.92 0 -1.29; H -0.92 0 -1.29"

HELD_OUT = {
    "H6 ring, 2.2 Å": _case(ring(6, 2.2), 1),
    "H5 chain, 2.5 Å": _case(chain(5, 2.5), 2),
    "H2O, bonds of 2.6 Å": _case(
        "O 0 0 0; H 0 2.056 1.592; H 0 -2.056 1.592", 1, active_space=(8, 6)
    ),
    "C2, 1.8 Å": _case("C 0 0 0; C 0 0 1.8", 1, active_space=(6, 7)),
    "NH singlet": _case("N 0 0 0; H 0 0 1.04", 1),
    "twisted ethylene": _case(_TWISTED, 1, active_space=(6, 6)),
    "CH2, open-shell singlet": _case(_METHYLENE, 1, active_space=(6, 6), irrep="B1"),
    "CO, 2.4 Å": _case("C 0 0 0; O 0 0 2.4", 1, active_space=(6, 6)),
    "N2 triplet, 2.2 Å": _case("N 0 0 0; N 0 0 2.2", 3, active_space=(6, 6)),
    "N atom, doublet": _case("N 0 0 0", 2, basis="6-31g", active_space=(5, 7)),
}
"""Chosen before the search, the penalty and the escapes were written, and not used to set them."""
