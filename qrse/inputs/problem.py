"""`Problem`: the one form that every input is brought into."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qrse.chemistry import scf
from qrse.chemistry.active import select
from qrse.chemistry.exact import Exact, solve
from qrse.chemistry.integrals import Integrals, Occupation, check_size
from qrse.chemistry.irreps import PointGroup
from qrse.chemistry.molecule import Molecule
from qrse.chemistry.properties import DipoleIntegrals
from qrse.chemistry.reference import (
    checked_reference,
    fermi_order,
    lowest_determinant,
    split_electrons,
)
from qrse.errors import InputError, whole_number
from qrse.files import PathLike
from qrse.inputs.arrays import checked_integrals
from qrse.inputs.fcidump import is_fcidump, parse_fcidump
from qrse.inputs.geometry import parse_geometry
from qrse.inputs.nature import read_nature
from qrse.inputs.options import Reference
from qrse.inputs.text import read_lines
from qrse.inputs.xyz import parse_xyz


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """An electronic Hamiltonian with its electrons. Build one with a `from_…` method.

    The methods share these arguments:

    - `spin` is Nα − Nβ, by default the lowest possible.
    - `active_space` is (electrons, spatial orbitals), round the Fermi level.
    - `frozen_core` freezes each atom's noble-gas core.
    - `reference` overrides the starting determinant: its α orbitals and its β orbitals, counted
      from 0 within the active space.
    """

    integrals: Integrals
    reference: Occupation
    name: str
    source: dict[str, Any] = field(default_factory=dict)
    coefficients: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    multiplicity: int | None = None
    irrep: str | None = None
    point_group: PointGroup | None = None
    dipole_integrals: DipoleIntegrals | None = None
    reference_given: bool = False

    @staticmethod
    def from_geometry(
        geometry: str | Sequence[tuple[str, Sequence[float]]],
        basis: str = "sto-3g",
        *,
        charge: int = 0,
        spin: int | None = None,
        unit: str = "angstrom",
        active_space: tuple[int, int] | None = None,
        frozen_core: bool = False,
        reference: Reference | None = None,
    ) -> "Problem":
        """Run RHF or ROHF on "Li 0 0 0; H 0 0 1.6", a Z-matrix, a list of atoms or "lih"."""
        molecule = replace(parse_geometry(geometry, unit), charge=charge, spin=spin)
        return from_molecule(molecule, basis, active_space, frozen_core, reference)

    @staticmethod
    def from_file(
        path: PathLike,
        basis: str | None = None,
        *,
        charge: int | None = None,
        spin: int | None = None,
        unit: str | None = None,
        active_space: tuple[int, int] | None = None,
        frozen_core: bool = False,
        reference: Reference | None = None,
        frame: int | None = None,
    ) -> "Problem":
        """Read XYZ or FCIDUMP, told apart by content. Arguments override what the file says.

        `frame` picks one of an XYZ file's frames, counted from 0.
        """
        lines, name = read_lines(path), os.fspath(path)
        if is_fcidump(lines):
            given = {"basis": basis, "charge": charge, "unit": unit, "frame": frame}
            for option, value in (given | {"frozen-core": frozen_core or None}).items():
                if value is not None:
                    raise InputError(f"{name} holds integrals, not atoms; drop --{option}")
            dump = parse_fcidump(lines, name, spin, active_space is None)
            label = os.path.basename(name)
            return _from_integrals(dump.integrals, dump.electrons, label, active_space, reference)
        frames = parse_xyz(lines, name)
        if frame is None and len(frames) > 1:
            raise InputError(
                f"{name} holds {len(frames)} frames; pick one with --frame 0 to "
                f"{len(frames) - 1}, or run them all with qrse scan"
            )
        if not 0 <= (index := whole_number("frame", frame or 0)) < len(frames):
            raise InputError(f"{name} has no frame {frame}; pick from 0 to {len(frames) - 1}")
        molecule = frames[index].molecule(unit, charge, spin)
        return from_molecule(molecule, basis, active_space, frozen_core, reference)

    @staticmethod
    def from_pyscf(
        mean_field: Any,
        *,
        active_space: tuple[int, int] | None = None,
        frozen_core: bool = False,
        reference: Reference | None = None,
    ) -> "Problem":
        """Use the orbitals of a converged RHF or ROHF object, which is left unchanged."""
        space = scf.active_integrals(mean_field, active_space, frozen_core)
        problem = Problem(
            space.integrals.tidied(),
            space.occupied,
            "PySCF mean field",
            coefficients=space.coefficients,
            notes=space.notes,
        )
        return _with_reference(problem, reference)

    @staticmethod
    def from_qiskit_nature(
        problem: Any,
        *,
        active_space: tuple[int, int] | None = None,
        reference: Reference | None = None,
    ) -> "Problem":
        """Use a restricted `ElectronicStructureProblem`, its energy constants included."""
        integrals, electrons, occupied = read_nature(problem)
        electrons = split_electrons(sum(electrons), electrons[0] - electrons[1], integrals.size)
        name = "Qiskit Nature problem"
        return _from_integrals(integrals, electrons, name, active_space, reference, occupied)

    @staticmethod
    def from_integrals(
        one_body: Any,
        two_body: Any,
        electrons: int | tuple[int, int],
        constant: float = 0.0,
        *,
        active_space: tuple[int, int] | None = None,
        reference: Reference | None = None,
    ) -> "Problem":
        """Use real spatial-orbital integrals in hartree, `two_body` in chemists' order (pq|rs).

        `electrons` is (Nα, Nβ), or their sum for the lowest spin.
        """
        integrals = checked_integrals(constant, one_body, two_body)
        if np.shape(electrons) == (2,):
            alpha, beta = (whole_number("electrons", n, 0) for n in np.asarray(electrons).tolist())
            counts = split_electrons(alpha + beta, alpha - beta, integrals.size)
        else:
            counts = split_electrons(whole_number("electrons", electrons), None, integrals.size)
        return _from_integrals(integrals, counts, "integrals", active_space, reference)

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
        """The energy of the starting determinant, in hartree."""
        return self.integrals.determinant_energy(self.reference)

    def exact_energy(self) -> float:
        """The lowest FCI energy with these Nα and Nβ, in hartree. Computed once."""
        return self.exact.energy

    @cached_property
    def exact(self) -> Exact:
        return solve(self.integrals, self.reference)

    def __repr__(self) -> str:
        return f"<Problem {describe(self)}>"


def describe(problem: Problem) -> str:
    """The problem in one line, with the charge and unit that a file's comment may have set."""
    source = problem.source
    details = [source["basis"]] if source else []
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
    molecule: Molecule,
    basis: str | None = None,
    active_space: tuple[int, int] | None = None,
    frozen_core: bool = False,
    reference: Reference | None = None,
) -> Problem:
    basis = "sto-3g" if basis is None else basis
    mole = scf.build(molecule, basis)
    core, _ = scf.window(mole, mole.nao, active_space, frozen_core)  # refuses before the SCF runs
    problem = Problem.from_pyscf(
        scf.mean_field(mole), active_space=active_space, frozen_core=frozen_core
    )
    alpha, beta = problem.reference
    source = {
        "atoms": [[symbol, list(position)] for symbol, position in molecule.in_angstrom()],
        "input_unit": molecule.unit,
        "basis": basis,
        "charge": int(mole.charge),
        "core_orbitals": int(core),
    }
    problem = replace(
        problem,
        reference=(beta, alpha) if (molecule.spin or 0) < 0 else (alpha, beta),
        name=molecule.formula,
        source=source,
        notes=molecule.notes + problem.notes,
    )
    return _with_reference(problem, reference)


def _from_integrals(
    integrals: Integrals,
    electrons: tuple[int, int],
    name: str,
    active_space: tuple[int, int] | None,
    reference: Reference | None,
    occupied: Occupation | None = None,
) -> Problem:
    if active_space is None:
        check_size(integrals.size)
    occupied = occupied or lowest_determinant(integrals.spin_blocks, electrons)
    if active_space is not None:
        blocks, kind = integrals.spin_blocks, integrals.kind
        order = fermi_order(blocks, occupied, kind != "unrestricted")
        core, active, occupied = select(order, occupied, active_space)
        integrals = blocks.folded(integrals.constant, kind, core, active)
    return _with_reference(Problem(integrals.tidied(), occupied, name), reference)


def _with_reference(problem: Problem, reference: Reference | None) -> Problem:
    if reference is None:
        return problem
    chosen = checked_reference(reference, problem.electrons, problem.num_orbitals)
    return replace(problem, reference=chosen, reference_given=True)


def same_problem(first: Problem, second: Problem) -> bool:
    """Whether both are one problem, whatever signs and degenerate mixtures their SCFs chose."""

    def invariants(problem: Problem) -> np.ndarray:
        integrals = problem.integrals
        pairs = integrals.two.reshape(integrals.size**2, -1)
        spectra = (np.linalg.eigvalsh(matrix) for matrix in (integrals.one, pairs))
        return np.concatenate(([integrals.constant, problem.reference_energy], *spectra))

    return (
        (first.num_orbitals, first.reference) == (second.num_orbitals, second.reference)
    ) and bool(np.abs(invariants(first) - invariants(second)).max() < 1e-7)
