"""The molecular orbitals that are the atoms' noble-gas cores.

They need not be the lowest: in KF the valence 2s of fluorine lies below the core 3p of potassium.
So they are found by their overlap with the free atoms' core orbitals.
"""

import warnings
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.scf import atom_hf

_NOBLE_GASES = (2, 10, 18, 36, 54, 86)
_MIXED = 0.7


def core_counts(mole: gto.Mole) -> list[int]:
    """The orbitals of each atom's noble-gas core, less those that a core potential replaces."""
    counts = []
    for index in range(mole.natm):
        replaced = mole.atom_nelec_core(index)
        protons = mole.atom_charge(index) + replaced
        noble = max((z for z in _NOBLE_GASES if z < protons), default=0)
        counts.append(int(max(0, noble - replaced) // 2))
    return counts


def core_first(
    mole: gto.Mole, orbitals: np.ndarray, order: tuple[int, ...], filled: int
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """`order` with the core moved to its front, chosen among its first `filled`; and notes."""
    count = sum(core_counts(mole))
    if not 0 < count < filled:
        return order, ()
    cores = _atomic_cores(mole)
    overlap = mole.intor_symmetric("int1e_ovlp")
    projections = cores.T @ overlap @ orbitals[:, order[:filled]]
    weights = np.sum(projections * np.linalg.solve(cores.T @ overlap @ cores, projections), axis=0)
    chosen = np.sort(np.argsort(-weights.round(6), kind="stable")[:count])
    core = tuple(order[k] for k in chosen)
    note = (
        f"A frozen orbital has only {weights[chosen].min():.0%} core character, since core and "
        "valence shells mix; consider --active-orbitals instead of --frozen-core."
    )
    notes = (note,) if weights[chosen].min() < _MIXED else ()
    return core + tuple(p for p in order if p not in core), notes


def _atomic_cores(mole: gto.Mole) -> np.ndarray:
    """The spherical free atoms' core orbitals, as columns in the molecule's basis."""
    with warnings.catch_warnings(action="ignore"):
        spherical = mole.copy().set(cart=False, verbose=0)
        atoms: dict[str, Any] = atom_hf.get_atm_nrhf(spherical)
    momenta = np.array([label[2][-1] for label in spherical.ao_labels(fmt=False)])
    columns = []
    for index, count in enumerate(core_counts(mole)):
        _, energies, vectors, filling = atoms[mole.atom_symbol(index)]
        rows = slice(*spherical.aoslice_by_atom()[index, 2:])
        # Up to radon, the 4f shell belongs to no noble-gas core, however low it lies.
        is_f = np.abs(vectors[momenta[rows] == "f"]).sum(axis=0) > 1e-6
        late = is_f & (mole.atom_charge(index) + mole.atom_nelec_core(index) <= _NOBLE_GASES[-1])
        block = np.zeros((spherical.nao, count))
        block[rows] = vectors[:, np.lexsort((energies, late, filling == 0))[:count]]
        columns.append(block)
    cores = np.hstack(columns)
    return mole.cart2sph_coeff() @ cores if mole.cart else cores
