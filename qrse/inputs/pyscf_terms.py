"""The Hamiltonian that a PySCF object really uses, with all that was added to the molecule's.

External charges, scalar relativity and core potentials are in its `get_hcore` and `energy_nuc`.
Density fitting, a solvent and dispersion are carried over here. Whatever else it adds shows as an
energy that the integrals do not reproduce, and is refused.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from pyscf import scf

from qrse.chemistry.active import Selection
from qrse.chemistry.integrals import Integrals
from qrse.chemistry.transform import AtomicIntegrals
from qrse.errors import InputError
from qrse.inputs.pyscf_orbitals import Orbitals, is_multiconfigurational

_REPRODUCED = 1e-6
_STATIONARY = 1e-3

Notes = tuple[str, ...]


def active_integrals(
    source: Any, orbitals: Orbitals, selection: Selection
) -> tuple[Integrals, Notes]:
    """The integrals of the selection, once they are known to reproduce the object's energy."""
    multiple = is_multiconfigurational(source)
    field = _scratch(vars(source)["_scf"] if multiple else source)
    _check_orthonormal(field, orbitals)
    occupied = orbitals.columns(
        tuple(o[:n] for o, n in zip(orbitals.orders, orbitals.electrons, strict=True))
    )
    densities = np.array([columns @ columns.T for columns in occupied])
    solved = multiple and isinstance(source.ci, np.ndarray) and np.ndim(source.e_tot) == 0
    solvent = getattr(source, "with_solvent", None)
    density = np.sum(source.make_rdm1s() if solved and solvent else densities, axis=0)
    constant, one, notes = _one_electron(field, solvent, density, multiple)
    stored = vars(field).get("_eri")  # set by hand for model Hamiltonians
    repulsions = [getattr(source, "with_df", None), source.mol if stored is None else stored]
    # A fitted Hessian leaves the energy exact, so a `with_df` alone does not tell.
    candidates = [AtomicIntegrals(constant, one, each) for each in repulsions if _usable(each)]
    if multiple:
        own = orbitals.selected({})[0] if solved and orbitals.restricted else None
        energy = (
            (lambda atomic: _correlated(source, _transformed(atomic, orbitals, own)))
            if own
            else None
        )
        atomic = _reproducing(source, candidates, energy, lambda: source.e_tot)
        if solved and not getattr(source, "converged", True):
            notes += (
                "The CASSCF or CASCI object has not converged; its orbitals are used as they are.",
            )
    else:
        atomic, more = _checked_mean_field(field, candidates, occupied)
        notes += more
    if hasattr(atomic.repulsion, "auxbasis"):
        notes += ("The two-electron integrals are density-fitted, as the PySCF object's are.",)
    return _transformed(atomic, orbitals, selection), notes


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


def _usable(repulsion: Any) -> bool:
    """Seminumerical exchange has an auxiliary basis too, but no integrals."""
    fitted = hasattr(repulsion, "auxbasis")
    return repulsion is not None and (not fitted or hasattr(repulsion, "ao2mo"))


def _check_orthonormal(field: Any, orbitals: Orbitals) -> None:
    overlap = field.get_ovlp()
    for each in orbitals.coefficients:
        fits = len(each) == len(overlap)
        if not fits or not np.abs(each.T @ overlap @ each - np.eye(each.shape[1])).max() < 1e-5:
            raise InputError(
                "the orbitals are not orthonormal in the molecule's basis; they belong to another "
                "geometry or basis, so run the mean field again"
            )


def _one_electron(
    field: Any, solvent: Any, density: np.ndarray, multiple: bool
) -> tuple[float, np.ndarray, Notes]:
    """The constant and h, to which a solvent with the potential V adds E − tr(V D) and V."""
    constant, one, notes = float(field.energy_nuc()), np.asarray(field.get_hcore()), []
    if np.iscomplexobj(one):
        raise InputError("the mean field's core Hamiltonian is complex, which is not supported")
    if solvent is not None:
        solvent = _scratch(solvent)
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


def _transformed(atomic: AtomicIntegrals, orbitals: Orbitals, selection: Selection) -> Integrals:
    cores, actives = orbitals.columns(selection.core), orbitals.columns(selection.active)
    if orbitals.restricted:
        return atomic.restricted(cores[0], actives[0])
    return atomic.unrestricted(cores, actives)


def _correlated(source: Any, integrals: Integrals) -> float:
    """The energy of a CASSCF or CASCI object's own state."""
    one, two = source.fcisolver.make_rdm12(source.ci, source.ncas, source.nelecas)
    return float(integrals.constant + np.vdot(integrals.one, one) + np.vdot(integrals.two, two) / 2)


def _checked_mean_field(
    field: Any, candidates: list[AtomicIntegrals], occupied: list[np.ndarray]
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
        return candidates[0], ()
    energies = {atomic: atomic.determinant_energy(occupied) for atomic in candidates}
    if not field.converged or any(abs(e - field.e_tot) < _REPRODUCED for e in energies.values()):
        return _reproducing(field, candidates, energies.get, lambda: field.e_tot), ()
    atomic = _reproducing(field, candidates, energies.get, field.energy_tot)
    return atomic, ("The orbitals are not those with which the mean field's energy was found.",)


def _reproducing(
    source: Any,
    candidates: list[AtomicIntegrals],
    ours: Callable[[AtomicIntegrals], Any] | None,
    theirs: Callable[[], float],
) -> AtomicIntegrals:
    """The first candidate that gives the object's own energy, if that can be tested."""
    if ours is None:
        return candidates[0]
    expected = theirs()
    for atomic in candidates:
        if abs((energy := ours(atomic)) - expected) < _REPRODUCED:
            return atomic
    raise InputError(
        f"{type(source).__name__} has the energy {expected:.7f} Ha, but its integrals give "
        f"{energy:.7f} Ha, so it holds a term that cannot be carried over, such as seminumerical "
        "exchange, partial density fitting or its own get_veff; use Problem.from_integrals, or if "
        "it is restored from a file, set it up as it was"
    )
