"""Problems for the study of several states, and their exact spectra from dense matrices."""

import numpy as np
from hard_cases import ring
from pyscf import fci
from reporting import chain

import qrse

_METHYLENE = "C 0 0 0; H 0 0.862 0.699; H 0 -0.862 0.699"
_FORMALDEHYDE = "C 0 0 0; O 0 0 1.205; H 0 0.943 -0.587; H 0 -0.943 -0.587"
_ETHYLENE = (
    "C 0 0 0.67; C 0 0 -0.67; H 0 0.92 1.23; H 0 -0.92 1.23; H 0 0.92 -1.23; H 0 -0.92 -1.23"
)


def _water(bond: float) -> str:
    return f"O 0 0 0; H 0 {0.79 * bond} {0.612 * bond}; H 0 {-0.79 * bond} {0.612 * bond}"


def _case(geometry: str, *active_space: int, **options: object) -> dict[str, object]:
    return {"geometry": geometry, "active_space": active_space or None, **options}


DEVELOPMENT = {
    "H4 chain, 1.5 Å": _case(chain(4, 1.5)),
    "H2O (8,6)": _case(_water(0.958), 8, 6),
    "CH2O (6,5)": _case(_FORMALDEHYDE, 6, 5),
    "N2, 1.5 Å (6,6)": _case("N 0 0 0; N 0 0 1.5", 6, 6, basis="6-31g"),
    "LiH": _case("Li 0 0 0; H 0 0 1.6"),
    "H4 chain, 3 Å": _case(chain(4, 3.0)),
    "N2, 2.5 Å (6,6)": _case("N 0 0 0; N 0 0 2.5", 6, 6),
    "OH (7,5)": _case("O 0 0 0; H 0 0 0.97", 7, 5),
    "H2O triplets (6,5)": _case(_water(1.5), 6, 5, multiplicity=3),
}
"""The constants were set on these, and on curves of small molecules with breaking bonds."""

TEN = {
    "H2O, bonds of 2 Å (8,6)": _case(_water(2.0), 8, 6),
    "LiH, 3 Å": _case("Li 0 0 0; H 0 0 3.0"),
    "H6 chain, 1.8 Å": _case(chain(6, 1.8)),
    "square H4, 1.2 Å": _case(ring(4, 1.2)),
    "C2 (6,6)": _case("C 0 0 0; C 0 0 1.25", 6, 6),
    "Be (2,4)": _case("Be 0 0 0", 2, 4),
    "ethylene (4,4)": _case(_ETHYLENE, 4, 4),
    "NH2 doublets (7,6)": _case("N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", 7, 6),
    "CH2 triplets (6,6)": _case(_METHYLENE, 6, 6, multiplicity=3),
    "O2 triplets (8,6)": _case("O 0 0 0; O 0 0 1.21", 8, 6, multiplicity=3),
}
"""Chosen before any run, and not used to set any constant."""


def dense_states(problem: qrse.Problem) -> tuple[np.ndarray, np.ndarray]:
    """Energies and CI vectors (as rows) of the problem's spin and irrep, by PySCF alone."""
    integrals, size, electrons = problem.integrals, problem.num_orbitals, problem.electrons
    strings = [fci.cistring.gen_occslst(range(size), count) for count in electrons]
    count = len(strings[0]) * len(strings[1])
    order, matrix = fci.direct_spin1.pspace(integrals.one, integrals.two, size, electrons, np=count)
    matrix = matrix[np.ix_(*[np.argsort(order)] * 2)]
    spin = np.array([fci.spin_op.contract_ss(v, size, electrons).ravel() for v in np.eye(count)])
    matrix += 10 * (spin - (problem.multiplicity**2 - 1) / 4 * np.eye(count))
    if problem.irrep is not None:
        group = problem.point_group
        alpha, beta = (np.bitwise_xor.reduce(np.array(group.orbitals)[s], axis=1) for s in strings)
        matrix += 100 * np.diag(
            (alpha[:, None] ^ beta).ravel() != group.irreps.index(problem.irrep)
        )
    energies, vectors = np.linalg.eigh(matrix)
    return integrals.constant + energies, vectors.T
