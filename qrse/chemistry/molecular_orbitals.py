"""All the orbitals of a molecule, for the methods that look beyond the active space."""

import copy
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import gto, scf

from qrse.chemistry.integrals import Integrals
from qrse.chemistry.scf import new_field, reproducibly
from qrse.chemistry.transform import AtomicIntegrals, repulsion_of
from qrse.errors import InputError

_LABEL = re.compile(r"[\w@:^*+-]{1,40}", re.ASCII)


@dataclass(frozen=True, eq=False)
class MolecularOrbitals:
    """Restricted orbitals as columns in the basis of `mole`: `core` filled, `active`, then empty.

    The spin of `mole` is the problem's, and it has a point group only if the orbitals have one.
    """

    mole: gto.Mole
    coefficients: np.ndarray
    core: int
    active: int
    atomic: AtomicIntegrals | None = None
    """The Hamiltonian in the basis. By default it is the bare molecule's."""
    own_repulsion: bool = False
    """Whether (pq|rs) is density-fitted or set by hand, so that `mole` does not give it."""

    @property
    def core_columns(self) -> np.ndarray:
        return self.coefficients[:, : self.core]

    @property
    def active_columns(self) -> np.ndarray:
        return self.coefficients[:, self.core : self.core + self.active]

    @cached_property
    def hamiltonian(self) -> AtomicIntegrals:
        """With the two-electron integrals in memory if they fit, so they are computed once."""
        mole = self.mole
        atomic = self.atomic or AtomicIntegrals(mole.energy_nuc(), scf.hf.get_hcore(mole), mole)
        if not isinstance(atomic.repulsion, gto.Mole):
            return atomic
        if self.own_repulsion:
            raise InputError(
                "this problem's two-electron integrals were density-fitted or set by hand, and "
                "only the active ones were stored; build it again with Problem.from_pyscf"
            )
        return replace(atomic, repulsion=repulsion_of(mole))

    def with_coefficients(self, coefficients: np.ndarray) -> "MolecularOrbitals":
        """Other orbitals of the same molecule, which share its integrals."""
        return replace(self, coefficients=np.array(coefficients), atomic=self.hamiltonian)

    def integrals(self) -> Integrals:
        """Those of the active orbitals, in the field of the core."""
        with reproducibly(self.mole.nao):
            return self.hamiltonian.restricted(self.core_columns, self.active_columns).tidied()

    def mean_field(self) -> Any:
        """A new RHF or ROHF object with these orbitals, for CASSCF, CASCI or MC-PDFT. No SCF runs.

        Its Hamiltonian is the problem's, with any relativity, charges, fixed solvent and fitting.
        """
        atomic, field = self.hamiltonian, new_field(self.mole)
        if atomic.fitted:
            field = field.density_fit(with_df=atomic.repulsion)
        elif isinstance(atomic.repulsion, np.ndarray):
            vars(field)["_eri"] = atomic.repulsion
        field.get_hcore = lambda *_: atomic.one.copy()
        field.energy_nuc = lambda *_: atomic.constant
        places = np.arange(self.coefficients.shape[1])
        field.mo_occ = np.sum([places < count for count in self.mole.nelec], axis=0, dtype=float)
        field.mo_coeff, field.converged = self.coefficients.copy(), True
        return field

    def __getstate__(self) -> dict[str, Any]:
        """Without the molecule's two-electron integrals, which are large and can be recomputed."""
        state = {name: value for name, value in vars(self).items() if name != "hamiltonian"}
        if self.atomic is not None and not self.own_repulsion:
            state["atomic"] = replace(self.atomic, repulsion=self.mole)
        return state

    def to_content(self) -> dict[str, Any]:
        """As plain JSON values. The molecule is spelt out in numbers, with positions in bohr."""
        return self._molecule_content | {
            "coefficients": self.coefficients.tolist(),
            "core": self.core,
            "active": self.active,
        }

    @cached_property
    def _molecule_content(self) -> dict[str, Any]:
        mole, atomic, built = self.mole, self.atomic, vars(self.mole)
        content: dict[str, Any] = {
            "atoms": [[mole.atom_symbol(k), mole.atom_coord(k).tolist()] for k in range(mole.natm)],
            **{name: _tables(built[f"_{name}"]) for name in ("basis", "ecp", "pseudo")},
            "cart": bool(mole.cart),
            "charge": int(mole.atom_charges().sum() - mole.nelectron),
            "spin": int(mole.spin),
            "symmetry": mole.symmetry if isinstance(mole.symmetry, str) else bool(mole.symmetry),
            "subgroup": mole.symmetry_subgroup,
            "own_repulsion": self.own_repulsion,
            "constant": None,
            "one": None,
        }
        if atomic is not None and (
            mole.nucmod
            or abs(atomic.constant - gto.mole.energy_nuc(mole)) > 1e-10
            or np.abs(atomic.one - scf.hf.get_hcore(mole)).max() > 1e-10
        ):
            content |= {"constant": float(atomic.constant), "one": atomic.one.tolist()}
        return content

    @staticmethod
    def from_content(content: dict[str, Any]) -> "MolecularOrbitals | None":
        """None if the orbitals do not fit the molecule as PySCF builds it now.

        PySCF evaluates parts of an atom or basis that is given as text, so it gets only numbers.
        """
        symmetry, subgroup = content["symmetry"], content["subgroup"]
        mole = gto.M(
            atom=[(_label(symbol), [float(x) for x in at]) for symbol, at in content["atoms"]],
            unit="bohr",
            basis=_tables(content["basis"]),
            ecp=_tables(content["ecp"]),
            pseudo=_tables(content["pseudo"]) or None,
            cart=bool(content["cart"]),
            charge=int(content["charge"]),
            spin=int(content["spin"]),
            symmetry=symmetry if isinstance(symmetry, bool) else _label(symmetry),
            symmetry_subgroup=subgroup and _label(subgroup),
            verbose=0,
        )
        coefficients, atomic = np.array(content["coefficients"], dtype=float), None
        if not are_orthonormal(coefficients, mole.intor_symmetric("int1e_ovlp")):
            return None
        if content["one"] is not None:
            one = np.array(content["one"], dtype=float)
            atomic = AtomicIntegrals(float(content["constant"]), one, mole)
        sizes = int(content["core"]), int(content["active"])
        return MolecularOrbitals(mole, coefficients, *sizes, atomic, bool(content["own_repulsion"]))


def are_orthonormal(orbitals: np.ndarray, overlap: np.ndarray) -> bool:
    if len(orbitals) != len(overlap):
        return False
    return bool(np.abs(orbitals.T @ overlap @ orbitals - np.eye(orbitals.shape[1])).max() < 1e-5)


def own_copy(mole: gto.Mole, spin: int, symmetric: bool) -> gto.Mole:
    """A silent copy with this Nα − Nβ, and with its point group only if `symmetric`."""
    mole = mole.copy()
    mole.spin, mole.verbose, mole.output = spin, 0, None
    if not symmetric:
        mole.symmetry, mole.symmetry_subgroup = False, None
        mole.groupname = mole.topgroup = "C1"
        mole.symm_orb = mole.irrep_id = mole.irrep_name = None
    return mole


def detached(atomic: AtomicIntegrals, mole: gto.Mole) -> AtomicIntegrals:
    """The same Hamiltonian on `mole`, which no later change to the caller's objects reaches."""
    repulsion = mole if isinstance(atomic.repulsion, gto.Mole) else atomic.repulsion
    if atomic.fitted:
        repulsion = copy.copy(atomic.repulsion)
        vars(repulsion).update(vars(atomic.repulsion), mol=mole, verbose=0)
    return AtomicIntegrals(atomic.constant, np.array(atomic.one), repulsion)


def _label(text: Any) -> str:
    if not isinstance(text, str) or not _LABEL.fullmatch(text):
        raise ValueError(f"{text!r} is no label of an atom or a point group")
    return text


def _tables(tables: dict[str, Any]) -> dict[str, Any]:
    """Each atom's basis or potential, as nested lists that hold nothing but numbers."""

    def numbers(value: Any) -> Any:
        if isinstance(value, list | tuple | np.ndarray):
            return [numbers(each) for each in value]
        if isinstance(value, int | np.integer):
            return int(value)
        if isinstance(value, float | np.floating):
            return float(value)
        raise ValueError(f"a basis or core potential holds {value!r}, which is no number")

    return {_label(atom): numbers(table) for atom, table in tables.items()}
