"""`Problem`: the one form that every input is brought into."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from qrse.chemistry.exact import Exact, determinants, solve
from qrse.chemistry.integrals import Integrals, Occupation
from qrse.chemistry.irreps import PointGroup, irrep_filter, point_group_of
from qrse.chemistry.molecular_orbitals import MolecularOrbitals
from qrse.chemistry.molecule import Molecule
from qrse.chemistry.properties import DipoleIntegrals, dipole_integrals
from qrse.chemistry.sought import InitialState, start_energy
from qrse.errors import InputError
from qrse.files import PathLike, plain
from qrse.inputs import sources
from qrse.inputs.file_fields import file_fields
from qrse.inputs.integral_fields import array_fields, nature_fields
from qrse.inputs.options import (
    FileKeywords,
    GeometryKeywords,
    IntegralKeywords,
    MeanFieldKeywords,
    MoleculeKeywords,
    Names,
    ReadingKeywords,
)
from qrse.inputs.pyscf_states import other_state
from qrse.options import checked, takes

_INSTANT = 5000
"""FCI over this many determinants takes a moment, so it can check what a PySCF object found."""


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """An electronic Hamiltonian, its electrons and the state that is sought.

    Build one with a `from_…` method.
    """

    integrals: Integrals
    reference: Occupation
    """The starting determinant: its α and its β orbitals, counted from 0 in the active space."""
    name: str
    source: dict[str, Any] = field(default_factory=dict)
    """The atoms, basis and charge, if the problem was built from a geometry."""
    coefficients: np.ndarray | None = None
    """The active orbitals as columns in the basis; if unrestricted, an array for each spin."""
    notes: tuple[str, ...] = ()
    multiplicity: int | None = None
    irrep: str | None = None
    point_group: PointGroup | None = None
    dipole_integrals: DipoleIntegrals | None = None
    reference_given: bool = False
    molecular_orbitals: MolecularOrbitals | None = None
    """The molecule and all its orbitals. None for bare integrals and for unrestricted orbitals."""
    states: int = 1
    """How many of the lowest states are sought. Several always have a `multiplicity`."""
    initial_state: InitialState | None = None
    """The caller's start, largest coefficient first. Its first determinant is the `reference`."""
    options: dict[str, Any] = field(default_factory=dict)
    """The keywords that it was built with, which a resumed command need not repeat."""

    @staticmethod
    @takes(MoleculeKeywords)
    def from_geometry(
        geometry: str | Sequence[tuple[str, Sequence[float]]],
        basis: Names | None = "sto-3g",
        **keywords: Unpack[GeometryKeywords],
    ) -> "Problem":
        """Run RHF or ROHF on "Li 0 0 0; H 0 0 1.6", a Z-matrix, "Be", a list of atoms or "lih"."""
        options = checked(MoleculeKeywords, {**keywords, "basis": basis})
        return Problem(**sources.geometry_fields(geometry, options), options=plain(options))

    @staticmethod
    @takes(FileKeywords)
    def from_file(
        path: PathLike,
        basis: Names | None = None,
        **keywords: Unpack[ReadingKeywords],
    ) -> "Problem":
        """Read a geometry or an FCIDUMP, told apart by content. Keywords override the file."""
        options = checked(FileKeywords, {**keywords, "basis": basis})
        return Problem(**file_fields(path, options), options=plain(options))

    @staticmethod
    @takes(MeanFieldKeywords)
    def from_pyscf(mean_field: Any, **keywords: Unpack[MeanFieldKeywords]) -> "Problem":
        """Use the orbitals of an RHF, ROHF, UHF, CASCI or CASSCF object. It is left unchanged."""
        options = checked(MeanFieldKeywords, keywords)
        problem = Problem(**sources.pyscf_fields(mean_field, options), options=plain(options))
        if options or determinants(problem.num_orbitals, problem.electrons) > _INSTANT:
            return problem
        return replace(problem, notes=problem.notes + other_state(mean_field, problem.exact_energy))

    @staticmethod
    @takes(IntegralKeywords)
    def from_qiskit_nature(
        problem: Any,
        electrons: int | tuple[int, int] | None = None,
        **keywords: Unpack[IntegralKeywords],
    ) -> "Problem":
        """Use an `ElectronicStructureProblem`, a `LatticeModelProblem` or a `FermionicOp`.

        `electrons` is (Nα, Nβ) or their sum. An operator needs it; a lattice is else half filled.
        """
        return Problem(**nature_fields(problem, checked(IntegralKeywords, keywords), electrons))

    @staticmethod
    @takes(IntegralKeywords)
    def from_integrals(
        one_body: Any,
        two_body: Any,
        electrons: int | tuple[int, int],
        constant: float = 0.0,
        **keywords: Unpack[IntegralKeywords],
    ) -> "Problem":
        """Use real spatial-orbital integrals in hartree, `two_body` in chemists' order (pq|rs).

        `electrons` is (Nα, Nβ), or their sum for the lowest spin. Unrestricted integrals come as
        `one_body` = (α, β) and `two_body` = (αα, αβ, ββ).
        """
        options = checked(IntegralKeywords, keywords)
        return Problem(**array_fields(one_body, two_body, electrons, constant, options))

    @property
    def num_orbitals(self) -> int:
        """Spatial orbitals."""
        return self.integrals.size

    @property
    def num_qubits(self) -> int:
        """All α spin orbitals, then all β, as in Qiskit Nature."""
        return 2 * self.num_orbitals

    @property
    def electrons(self) -> tuple[int, int]:
        """(Nα, Nβ)."""
        return len(self.reference[0]), len(self.reference[1])

    @property
    def reference_energy(self) -> float:
        """The energy of the starting determinant, or of the `initial_state`, in hartree."""
        if self.initial_state is not None:
            return start_energy(self.integrals, self.initial_state)
        return self.integrals.determinant_energy(self.reference)

    def exact_energy(self) -> float:
        """The lowest FCI energy with these Nα, Nβ, multiplicity and irrep, in hartree."""
        return self.exact.energy

    @cached_property
    def exact(self) -> Exact:
        irrep = irrep_filter(self.point_group, self.irrep)
        return solve(self.integrals, self.reference, self.multiplicity, irrep, self.states)

    def __repr__(self) -> str:
        return f"<Problem {describe(self)}>"


def describe(problem: Problem) -> str:
    """The problem in one line, with all that a file or a basis may have set for it."""
    source = problem.source
    details = [source["basis"]] if source else []
    if source.get("ecp"):
        details.append(f"core potential {source['ecp']}")
    if problem.integrals.kind != "8-fold":
        details.append(f"{problem.integrals.kind} integrals")
    if source.get("charge"):
        details.append(f"charge {source['charge']:+d}")
    if source.get("input_unit") == "bohr":
        details.append("read in bohr")
    return (
        problem.name
        + (f" ({', '.join(details)})" if details else "")
        + f": {problem.electrons[0]}α + {problem.electrons[1]}β electrons, "
        f"{problem.num_orbitals} orbitals, {problem.num_qubits} qubits"
    )


def from_molecule(
    molecule: Molecule, solve: Callable[[Any], Any] | None = None, **keywords: Any
) -> Problem:
    """`keywords` are `MoleculeKeywords`; the molecule has its own charge, spin and unit.

    `solve` turns the PySCF molecule into its mean field, in place of `sources.stable_field`.
    """
    options = checked(MoleculeKeywords, keywords)
    fields = sources.molecule_fields(molecule, options, solve)
    options = checked(MoleculeKeywords, {"basis": fields["source"]["basis"], **options})
    return Problem(**fields, options=plain(options))


def in_orbitals(problem: Problem, coefficients: np.ndarray) -> Problem:
    """The same problem in other orbitals: all of them, as columns ordered core, active, virtual."""
    assert problem.molecular_orbitals is not None
    orbitals = problem.molecular_orbitals.with_coefficients(coefficients)
    mole, active = orbitals.mole, orbitals.active_columns
    group = point_group_of(mole, active)
    if group is None and problem.irrep is not None:
        raise InputError(f"the new orbitals have no symmetry, so {problem.irrep} cannot be sought")
    return replace(
        problem,
        integrals=orbitals.integrals(),
        coefficients=active,
        point_group=group,
        dipole_integrals=dipole_integrals(mole, orbitals.core_columns, active),
        molecular_orbitals=orbitals,
    )
