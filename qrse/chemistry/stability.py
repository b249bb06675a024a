"""An SCF may stop at a saddle point or an excited solution. This looks for a lower one."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from pyscf import gto, lib, scf
from pyscf.data.elements import charge
from pyscf.soscf import newton_ah
from scipy.linalg import expm

from qrse.chemistry.scf import FAILURES, new_field, reproducibly, with_fixed_signs

_LOWER = 1e-6
_WORTH_THE_SYMMETRY = 5e-3
_CURVATURE = -1e-5
_ROUNDS = 8
_SAME_SPACE = 0.95
_SMALL_BASIS = 60
"""Up to this many functions the whole search takes seconds, so it is never cut short."""
_OTHER_CONFIGURATION = 2e-3
"""A gain in hartree, or a curvature, beyond what turning degenerate open orbitals gives."""


def settled(
    field: Any, active: Callable[[Any], np.ndarray] | None, keep_symmetry: bool
) -> tuple[Any, tuple[str, ...]]:
    """The mean field to use in place of `field`, and notes that say what was found.

    `active` gives a mean field's active orbitals as columns. A closed shell is left only if the
    lower solution has another active space, since the run itself moves electrons within one.
    Spatial symmetry is given up only by an open shell without like atoms, for a clear gain:
    between like atoms, a lower solution merely localises the electrons.

    Without `active` the space is yet to be made from the orbitals. A closed shell is then left
    for any lower solution that keeps its degenerate levels.
    """
    mole = field.mol
    whole = active is not None and active(field).shape[1] == field.mo_coeff.shape[1]
    if mole.nelectron == 1 or (whole and not mole.spin):
        return field, ()
    with reproducibly(mole.nao):
        brief = active is None and mole.nao > _SMALL_BASIS
        symmetric, lowest = (_brief_search(field),) * 2 if brief else _search(field)

    def moved(first: Any, second: Any) -> bool:
        if active is None:
            return bool(mole.spin) or _degeneracies(second) >= _degeneracies(first)
        overlap = active(first).T @ field.get_ovlp() @ active(second)
        return bool(np.linalg.svd(overlap, compute_uv=False)[-1] ** 2 < _SAME_SPACE)

    unlike = len({mole.atom_symbol(k) for k in range(mole.natm)}) == mole.natm
    clear = bool(mole.spin) and lowest.e_tot < symmetric.e_tot - _WORTH_THE_SYMMETRY
    chosen = symmetric if mole.spin or moved(field, symmetric) else field
    if clear and unlike and not keep_symmetry:
        chosen = lowest
    if active is None and chosen is field:
        return field, ()
    notes = []
    if chosen is not field:
        broken = ", without spatial symmetry" if chosen is not symmetric else ""
        notes.append(
            f"The first SCF solution, at {field.e_tot:.6f} Ha, was unstable or excited; the "
            f"orbitals are those of a lower one at {chosen.e_tot:.6f} Ha{broken}."
        )
    if chosen is field and symmetric is not field:
        notes.append(
            f"The SCF solution is unstable, but the lower one, at {symmetric.e_tot:.6f} Ha, has "
            "nearly the same active space, so the orbitals are kept."
        )
    elif active is not None and lowest.e_tot < chosen.e_tot - _LOWER and moved(chosen, lowest):
        notes.append(
            f"The SCF solution is unstable towards one at {lowest.e_tot:.6f} Ha that breaks the "
            "spatial symmetry. The symmetric orbitals are kept; Problem.from_pyscf takes others."
        )
    return (field if chosen is field else with_fixed_signs(chosen)), tuple(notes)


def _degeneracies(field: Any) -> int:
    return int(np.sum(np.diff(np.sort(field.mo_energy)) < 1e-5))


def _search(field: Any) -> tuple[Any, Any]:
    """The lowest solution found that has the molecule's symmetry, and the lowest of all."""
    mole, symmetric, other = field.mol, field, None
    for density in _other_guesses(field):
        symmetric = _lower(symmetric, _from_density(field, density))
    if _has_metal(mole) and mole.spin:
        other = _from_free_atoms(field)
    lowest = symmetric
    for _ in range(_ROUNDS):
        descended, other = _lower(_descended(symmetric), other), None
        if descended is symmetric:
            break
        lowest = _lower(lowest, descended)
        # The way to another symmetric solution may lead through orbitals that have no symmetry.
        restored = (
            _from_density(field, descended.make_rdm1()) if mole.groupname != "C1" else descended
        )
        if _lower(symmetric, restored) is symmetric:
            break
        symmetric = restored
    return symmetric, _lower(symmetric, lowest)


def _brief_search(field: Any) -> Any:
    """A solution with a clearly better configuration, or else `field`.

    An active space that is made from the orbitals needs no more, and the whole search spends ten
    times an SCF on the flat directions within a metal's d shell.
    """
    best = field
    for density in _other_guesses(field):
        with suppress(*FAILURES):
            rough = _like(field, field.mol).run(density, max_cycle=10, conv_tol=1e-4)
            if rough.e_tot < best.e_tot - _OTHER_CONFIGURATION:
                best = _lower(best, _minimised(field, field.mol, rough.mo_coeff, rough.mo_occ))
    if (descended := _descended(best, -_OTHER_CONFIGURATION)) is not best and best.mol.symmetry:
        descended = _from_density(field, descended.make_rdm1())
    return _lower(best, descended)


def _has_metal(mole: gto.Mole) -> bool:
    return any(charge(mole.atom_symbol(k)) > 20 for k in range(mole.natm))


def _other_guesses(field: Any) -> list[np.ndarray]:
    """Transition metals have many local minima, which no stability analysis tells apart."""
    densities = []
    for guess in ("atom", "huckel") if _has_metal(field.mol) else ():
        with (
            warnings.catch_warnings(action="ignore"),
            suppress(*FAILURES, AssertionError, IndexError),
        ):
            densities.append(field.get_init_guess(key=guess))
    return densities


def _lower(best: Any, other: Any) -> Any:
    return other if other is not None and other.e_tot < best.e_tot - _LOWER else best


def _from_density(field: Any, density: np.ndarray) -> Any:
    """The symmetric solution nearest to a density matrix, or None."""
    with suppress(*FAILURES):
        start = _like(field, field.mol).run(density, max_cycle=1)
        return _minimised(field, field.mol, start.mo_coeff, start.mo_occ)
    return None


def _from_free_atoms(field: Any) -> Any:
    """The minimum below the free atoms' own configurations, or None.

    Filling orbitals by their energies often moves a metal's electrons between 3d, 4s and 4p. So
    this fills the natural orbitals of the atoms' summed densities, by their occupations.
    """
    with warnings.catch_warnings(action="ignore"), suppress(*FAILURES, AssertionError, IndexError):
        overlap, density = field.get_ovlp(), scf.hf.init_guess_by_minao(field.mol)
        emptiness, orbitals = _like(field, field.mol).eig(-overlap @ density @ overlap, overlap)
        rank = np.argsort(np.argsort(emptiness.round(8), kind="stable"))
        filling = np.sum([rank < count for count in field.mol.nelec], axis=0, dtype=float)
        start = _minimised(field, field.mol, orbitals, filling)
        return None if start is None else _descended(start)
    return None


def _descended(field: Any, curvature: float = _CURVATURE) -> Any:
    """Follow the orbital Hessian's negative directions, with no regard for symmetry."""
    free = field.mol.copy()
    free.symmetry = False
    free.build()
    for _ in range(_ROUNDS):
        rotated = _downhill(_like(field, free), field.mo_coeff, field.mo_occ, curvature)
        lower = field
        with suppress(*FAILURES):
            if rotated is not None:
                lower = _lower(field, _minimised(field, free, rotated, field.mo_occ))
        if lower is field:
            break
        field = lower
    return field


def _like(field: Any, mole: gto.Mole) -> Any:
    """A new mean field that shares the two-electron integrals of `field`."""
    return new_field(mole).set(**{"_eri": vars(field).get("_eri")})


def _minimised(field: Any, mole: gto.Mole, orbitals: np.ndarray, filling: np.ndarray) -> Any:
    """By second-order steps, which keep the occupations. None if they do not converge."""
    solver = _like(field, mole).newton().run(orbitals, filling, conv_tol=1e-11, conv_tol_grad=1e-6)
    return (
        solver if np.linalg.norm(solver.get_grad(solver.mo_coeff, solver.mo_occ)) < 1e-4 else None
    )


def _downhill(
    field: Any, orbitals: np.ndarray, filling: np.ndarray, curvature: float
) -> np.ndarray | None:
    """The orbitals one step along the Hessian's lowest eigenvector, if it is below `curvature`.

    PySCF's own analysis starts from a symmetric vector, and so can miss a direction.
    """
    orbitals = np.array(orbitals)
    hessian = newton_ah.gen_g_hop_rohf if field.mol.spin else newton_ah.gen_g_hop_rhf
    _, product, diagonal = hessian(field, orbitals, filling, with_symmetry=False)
    if not len(diagonal):
        return None
    guess = np.random.default_rng(0).normal(size=len(diagonal)) / (np.abs(diagonal) + 0.1) ** 2
    _, values, vectors = lib.davidson1(
        lambda batch: [product(vector) for vector in batch],
        guess / np.linalg.norm(guess),
        lambda residual, value, _: residual / (np.abs(diagonal - value) + 0.05),
        tol=1e-7,
        max_cycle=60,
        max_space=40,
        verbose=0,
    )
    if values[0] > curvature:
        return None
    return orbitals @ expm(scf.hf.unpack_uniq_var(vectors[0], filling))
