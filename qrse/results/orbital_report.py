"""What the active orbitals are, and whether they were the right ones."""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
from pyscf import lo

from qrse.chemistry.atomic_shells import FreeAtoms, open_metal_shells
from qrse.chemistry.correlation import deep_places, mp2_density, rank_by_correlation
from qrse.chemistry.irreps import PointGroup
from qrse.chemistry.molecular_orbitals import MolecularOrbitals
from qrse.chemistry.orbital_blocks import OrbitalBlocks
from qrse.chemistry.scf import reproducibly
from qrse.inputs.options import AUTO
from qrse.results.record import RunRecord
from qrse.solver.state import UNFINISHED

_IDLE = 1e-3
"""An orbital this close to empty or full adds next to nothing. Bonds have 0.02 or more."""
_LEFT_EMPTY, _LEFT_FILLED = 0.05, 0.09
"""MP2's occupation of an empty orbital, and loss from a filled one, that call for a warning. π
bonds reach the first, and ordinary dynamic correlation stays below both."""
_MOST_AMPLITUDES = 2e7
"""Beyond this many MP2 amplitudes, the check for orbitals left out would not be cheap."""


def final_group(result: RunRecord) -> PointGroup | None:
    group = result.problem.point_group
    return group and group.rotated(result.orbital_rotation)


def mean_density(result: RunRecord) -> np.ndarray | None:
    """The simulated γ[p, q] in the final orbitals, averaged over the states, if it is cheap."""
    densities = result.mean_densities
    return None if densities is None else densities.rdm1()


def orbital_table(result: RunRecord) -> list[str]:
    """A line for each final active orbital: its number, irrep, occupation and atomic character."""
    if (orbitals := result.problem.molecular_orbitals) is None:
        return []
    group, density = final_group(result), mean_density(result)
    characters = _characters(orbitals, orbitals.active_columns @ result.orbital_rotation)
    columns = [[str(p) for p in range(orbitals.active)]]
    if group is not None:
        columns.append([group.irreps[number] for number in group.orbitals])
    if density is not None:
        columns.append([f"{abs(n):.3f}" for n in density.diagonal()])
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(cells) for cells in zip(*padded, characters, strict=True)]


def _characters(orbitals: MolecularOrbitals, columns: np.ndarray) -> list[str]:
    """Each column's largest shares, as in "O 2px 62%, C 2px 37%", by meta-Löwdin populations."""
    mole, overlap = orbitals.mole, orbitals.mole.intor("int1e_ovlp")
    with warnings.catch_warnings(action="ignore"):
        weights = (lo.orth_ao(mole, s=overlap).T @ overlap @ columns) ** 2
    names = [
        f"{mole.atom_pure_symbol(atom)} {shell}{component}"
        for atom, _, shell, component in mole.ao_labels(fmt=False)
    ]
    found = []
    for column in weights.T:
        shares: Counter[str] = Counter()
        for name, weight in zip(names, column, strict=True):
            shares[name] += weight
        largest = sorted(shares.items(), key=lambda share: -round(share[1], 3))[:3]
        shown = [(name, share) for name, share in largest if share >= 0.1] or largest[:1]
        found.append(", ".join(f"{name} {share:.0%}" for name, share in shown))
    return found


def orbital_notes(result: RunRecord) -> list[str]:
    """Warnings of idle orbitals and of important ones that were left out, each with its cure."""
    problem, orbitals = result.problem, result.problem.molecular_orbitals
    options = problem.options
    if orbitals is None or not options.keys() & {"active_space", "active_orbitals"}:
        return []
    if result.stop_reason == UNFINISHED or orbitals.active == orbitals.coefficients.shape[1]:
        return []
    with reproducibly(orbitals.mole.nao):
        blocks, active = _reference_blocks(result, orbitals)
        missing, metal = _on_metals(blocks.copy(), orbitals)
        return missing + _on_idle(result, metal) + _on_left_out(result, blocks, active)


def _reference_blocks(
    result: RunRecord, orbitals: MolecularOrbitals
) -> tuple[OrbitalBlocks, np.ndarray]:
    """The problem's determinant, and the places of the active orbitals."""
    filling = np.zeros(orbitals.active)
    for spin in result.problem.reference:
        filling[list(spin)] += 1
    active, columns = orbitals.core + np.arange(orbitals.active), orbitals.coefficients.copy()
    columns[:, active] = columns[:, active[np.argsort(-filling, kind="stable")]]
    return OrbitalBlocks(replace(orbitals, coefficients=columns, own_repulsion=False)), active


def _on_metals(blocks: OrbitalBlocks, orbitals: MolecularOrbitals) -> tuple[list[str], np.ndarray]:
    """A note if an open d or f shell is partly left out, and its projector over the active ones."""
    shells, places = open_metal_shells(blocks)
    if not shells:
        return [], np.zeros((orbitals.active,) * 2)
    atoms, columns = FreeAtoms(blocks.mole, shells), orbitals.active_columns
    projector = columns.T @ atoms.projector(atoms.named) @ columns
    held, names = int(np.sum(np.linalg.eigvalsh(projector) > 0.4)), ", ".join(map(str, shells))
    note = (
        f"The active space holds only {held} of the {len(places)} orbitals of the open shell "
        f'{names}, so energies of different spins will not compare. --active-space "{names}" '
        "holds them all."
    )
    return [note] * (held < len(places)), projector


def _on_idle(result: RunRecord, metal: np.ndarray) -> list[str]:
    """An open d shell belongs in the space whole, and so does whatever `auto` chose."""
    density, space = mean_density(result), result.problem.options.get("active_space")
    if density is None or result.converged is False or space == AUTO:
        return []
    occupations, rotation = density.diagonal(), result.orbital_rotation
    spare = (rotation.T @ metal @ rotation).diagonal() < 0.4
    idle = np.flatnonzero((np.minimum(occupations, 2 - occupations) < _IDLE) & spare)
    if not len(idle):
        return []
    listed = ", ".join(map(str, idle))
    subject = f"Orbitals {listed} are" if len(idle) > 1 else f"Orbital {listed} is"
    cure = "a smaller space would give nearly the same energy"
    if not isinstance(space, str):
        size = f"{sum(result.problem.electrons)},{result.problem.num_orbitals}"
        cure = f"--active-space auto:{size} looks for better orbitals, and auto for a better size"
    return [f"{subject} idle, within {_IDLE} of empty or full; {cure}."]


def _on_left_out(result: RunRecord, blocks: OrbitalBlocks, active: np.ndarray) -> list[str]:
    canonical = blocks.copy()
    deep = deep_places(canonical, active[0])
    if ((blocks.mole.nelec[0] - len(deep)) * len(blocks.empty)) ** 2 > _MOST_AMPLITUDES:
        return []
    filled, empty = (np.setdiff1d(places, active) for places in (blocks.filled, blocks.empty))
    strengths = rank_by_correlation(blocks, mp2_density(canonical, deep), filled, empty)
    filled, empty = filled[strengths[filled] > _LEFT_FILLED], empty[strengths[empty] > _LEFT_EMPTY]
    if not len(filled) + len(empty):
        return []
    occupations = [*(2 - strengths[filled]), *strengths[empty]]
    shown = ", ".join(f"{n:.2f}" for n in occupations[:6]) + ", …" * (len(occupations) > 6)
    electrons, size = blocks.size_of(np.concatenate((active, filled, empty)))
    cure = f"auto:{electrons},{size} makes room"
    if not isinstance(result.problem.options.get("active_space"), str):
        cure = 'auto, or atomic orbitals such as "C 2pz", chooses by more than orbital energies'
    subject = "orbitals were" if len(occupations) > 1 else "orbital was"
    return [
        f"{len(occupations)} strongly correlated {subject} left out (occupation in MP2: {shown}); "
        f"--active-space {cure}."
    ]
