"""The Hamiltonian that a PySCF object really uses, with all that was added to the molecule's.

External charges, scalar relativity and core potentials are in its `get_hcore` and `energy_nuc`.
Density fitting, a solvent and dispersion are carried over here. Whatever else it adds shows as an
energy that the integrals do not reproduce, and is refused.
"""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pyscf import scf

from qrse.chemistry.active import ActiveSpace
from qrse.chemistry.integrals import Integrals
from qrse.chemistry.molecular_orbitals import are_orthonormal
from qrse.chemistry.transform import AtomicIntegrals, repulsion_of
from qrse.errors import InputError
from qrse.inputs.pyscf_orbitals import SourceOrbitals, is_multiconfigurational

_REPRODUCED = 1e-6
_STATIONARY = 1e-3

Notes = tuple[str, ...]


def atomic_integrals(source: Any, orbitals: SourceOrbitals) -> tuple[AtomicIntegrals, Notes]:
    """The Hamiltonian in the basis, once it is known to reproduce the object's energy."""
    multiple = is_multiconfigurational(source)
    field = _scratch(vars(source)["_scf"] if multiple else source)
    _check_orthonormal(field, orbitals)
    spins = zip(orbitals.orders, orbitals.electrons, strict=True)
    occupied = orbitals.columns(tuple(order[:count] for order, count in spins))
    constant, one, notes = _one_electron(source, field, occupied)
    candidates = (AtomicIntegrals(constant, one, each) for each in _repulsions(source, field))
    if multiple:
        atomic, more = _checked_casscf(source, candidates, orbitals)
    else:
        atomic, more = _checked_mean_field(field, candidates, occupied)
    if atomic.fitted:
        more += ("The two-electron integrals are density-fitted, as the PySCF object's are.",)
    return atomic, notes + more


def _solved(source: Any) -> tuple[Any, float] | None:
    """A CASSCF or CASCI object's state, or its average of states, and the energy of that."""
    if not is_multiconfigurational(source) or not isinstance(source.ci, np.ndarray | list | tuple):
        return None
    several = np.ndim(source.e_tot) > 0
    return (source.ci[0], source.e_tot[0]) if several else (source.ci, source.e_tot)


def _scratch(source: Any) -> Any:
    """A copy on which energies can be evaluated, since PySCF records them on the object."""
    scratch = copy.copy(source)
    vars(scratch).update(vars(source))  # copying drops the stored integrals
    for name, value in vars(source).items():
        if name == "with_solvent" and value is not None:
            setattr(scratch, name, _scratch(value))
        elif isinstance(value, dict):
            setattr(scratch, name, dict(value))
    scratch.verbose = 0
    return scratch


def _repulsions(source: Any, field: Any) -> Iterator[Any]:
    """What may give the object's (pq|rs), each computed only if the one before it is not that.

    A fitted Hessian leaves the energy exact, so a `with_df` alone does not tell. Seminumerical
    exchange has an auxiliary basis too, but no integrals.
    """
    if hasattr(fitting := getattr(source, "with_df", None), "ao2mo"):
        yield fitting
    stored = vars(field).get("_eri")  # set by hand for model Hamiltonians
    yield repulsion_of(source.mol) if stored is None else stored


def _check_orthonormal(field: Any, orbitals: SourceOrbitals) -> None:
    overlap = field.get_ovlp()
    for each in orbitals.coefficients:
        if not are_orthonormal(each, overlap):
            raise InputError(
                "the orbitals are not orthonormal in the molecule's basis; they belong to another "
                "geometry or basis, so run the mean field again"
            )


def _one_electron(
    source: Any, field: Any, occupied: list[np.ndarray]
) -> tuple[float, np.ndarray, Notes]:
    """The constant and h, to which a solvent with the potential V adds E − tr(V D) and V."""
    multiple, solvent = is_multiconfigurational(source), getattr(source, "with_solvent", None)
    bare = source if solvent is None else field  # a solvated CASSCF has V in its own h already
    constant, one, notes = float(bare.energy_nuc()), np.asarray(bare.get_hcore()), []
    if np.iscomplexobj(one):
        raise InputError("the mean field's core Hamiltonian is complex, which is not supported")
    if solvent is not None:
        solvent, density = _scratch(solvent), sum(columns @ columns.T for columns in occupied)
        if (solved := _solved(source)) is not None:
            density = sum(source.make_rdm1s(ci=solved[0]))
        energy, potential = (solvent.e, solvent.v) if solvent.frozen else solvent.kernel(density)
        constant += float(energy - np.vdot(potential, density))
        one = one + potential
        constant += 0.0 if multiple else float(field.scf_summary.get("e_cds", 0.0))
        notes.append(
            f"The solvent ({type(solvent).__name__}) is included, with its reaction field fixed at "
            "the PySCF object's density."
        )
    elif getattr(field, "with_solvent", None) is not None:
        notes.append(
            "The mean field's solvent is left out, as the CASSCF or CASCI object leaves it."
        )
    if isinstance(field, scf.hf.KohnShamDFT):
        notes.append(
            "The orbitals are Kohn–Sham orbitals; the functional is no part of the energy."
        )
    elif not multiple and (dispersion := field.scf_summary.get("dispersion")):
        constant += float(dispersion)
        notes.append(f"The energy includes the mean field's dispersion term, {dispersion:.6f} Ha.")
    return constant, one, tuple(notes)


def active_integrals(
    atomic: AtomicIntegrals, orbitals: SourceOrbitals, selection: ActiveSpace
) -> Integrals:
    cores, actives = orbitals.columns(selection.core), orbitals.columns(selection.active)
    if orbitals.restricted:
        return atomic.restricted(cores[0], actives[0])
    return atomic.unrestricted(cores, actives)


def _checked_casscf(
    source: Any, candidates: Iterator[AtomicIntegrals], orbitals: SourceOrbitals
) -> tuple[AtomicIntegrals, Notes]:
    """The energy of its own state is tested, if it has one in restricted orbitals."""
    if (solved := _solved(source)) is None or not orbitals.restricted:
        return next(candidates), ()
    one, two = source.fcisolver.make_rdm12(solved[0], source.ncas, source.nelecas)

    def energy(atomic: AtomicIntegrals) -> float:
        own = active_integrals(atomic, orbitals, orbitals.selected({})[0])
        return float(own.constant + np.vdot(own.one, one) + np.vdot(own.two, two) / 2)

    note = "The CASSCF or CASCI object has not converged; its orbitals are used as they are."
    atomic = _reproducing(source, _energies(candidates, energy, solved[1]), solved[1])
    return atomic, () if np.all(source.converged) else (note,)


def _checked_mean_field(
    field: Any, candidates: Iterator[AtomicIntegrals], occupied: list[np.ndarray]
) -> tuple[AtomicIntegrals, Notes]:
    """One that is restored from a checkpoint file is not marked as converged, so that is tested."""
    if not field.converged:
        gradient = field.get_grad(np.asarray(field.mo_coeff), np.asarray(field.mo_occ))
        if not np.linalg.norm(gradient) < _STATIONARY:
            raise InputError(
                "the mean field has not converged; run its kernel() to convergence first, or if it "
                "is restored from a file, set it up as it was, with its solvent and functional"
            )
    if isinstance(field, scf.hf.KohnShamDFT):
        return next(candidates), ()
    energies = _energies(candidates, lambda each: each.determinant_energy(occupied), field.e_tot)
    if not field.converged or any(abs(e - field.e_tot) < _REPRODUCED for e in energies.values()):
        return _reproducing(field, energies, field.e_tot), ()
    atomic = _reproducing(field, energies, field.energy_tot())
    return atomic, ("The orbitals are not those with which the mean field's energy was found.",)


def _energies(
    candidates: Iterator[AtomicIntegrals],
    energy: Callable[[AtomicIntegrals], float],
    expected: float,
) -> dict[AtomicIntegrals, float]:
    """Those of the candidates, up to the first that has the `expected` one."""
    found = {}
    for atomic in candidates:
        found[atomic] = energy(atomic)
        if abs(found[atomic] - expected) < _REPRODUCED:
            break
    return found


def _reproducing(
    source: Any, energies: dict[AtomicIntegrals, float], expected: float
) -> AtomicIntegrals:
    """The first candidate that gives the object's own energy."""
    for atomic, energy in energies.items():
        if abs(energy - expected) < _REPRODUCED:
            return atomic
    raise InputError(
        f"{type(source).__name__} has the energy {expected:.7f} Ha, but its integrals give "
        f"{energy:.7f} Ha, so it holds a term that cannot be carried over, such as seminumerical "
        "exchange, partial density fitting or its own get_veff; use Problem.from_integrals, or if "
        "it is restored from a file, set it up as it was"
    )
