"""Active spaces that are asked for in words: by atomic orbitals, or `auto`."""

from dataclasses import replace

import numpy as np

from qrse.chemistry.active import active_window
from qrse.chemistry.atomic_shells import valence_space
from qrse.chemistry.automatic_space import automatic_space
from qrse.chemistry.integrals import check_size
from qrse.chemistry.irreps import checked_irrep, point_group_of
from qrse.chemistry.molecular_orbitals import MolecularOrbitals, own_copy
from qrse.chemistry.orbital_blocks import ChosenSpace, OrbitalBlocks, eigenvectors
from qrse.chemistry.transform import AtomicIntegrals
from qrse.errors import InputError
from qrse.inputs.options import AUTO, given_size
from qrse.inputs.pyscf_orbitals import SourceOrbitals
from qrse.inputs.state_fields import Options
from qrse.progress import step


def _blocks_of(
    orbitals: SourceOrbitals, atomic: AtomicIntegrals, options: Options
) -> OrbitalBlocks:
    """The source's determinant. Unrestricted orbitals give way to their natural orbitals."""
    mole, columns = orbitals.mole, orbitals.columns(orbitals.orders)[0]
    if not mole.natm or len(columns) != mole.nao or atomic.one.ndim != 2:
        raise InputError(
            f"the active space {options['active_space']!r} needs atoms, and a Hamiltonian that is "
            "the same for both spins; give electrons and orbitals, such as 2,5"
        )
    if not orbitals.restricted:
        occupied = tuple(o[:n] for o, n in zip(orbitals.orders, orbitals.electrons, strict=True))
        parts = columns.T @ mole.intor("int1e_ovlp") @ np.hstack(orbitals.columns(occupied))
        group = point_group_of(mole, columns)
        irreps = np.array(group.orbitals) if group else np.zeros(len(parts))
        occupations, rotation = eigenvectors(parts @ parts.T, irreps)
        columns = columns @ rotation[:, np.argsort(-occupations.round(9), kind="stable")]
    alpha, beta = orbitals.electrons_for(options)
    mole = own_copy(mole, abs(alpha - beta), point_group_of(mole, columns) is not None)
    return OrbitalBlocks(MolecularOrbitals(mole, columns, 0, 0, atomic))


def chosen_space(
    orbitals: SourceOrbitals, atomic: AtomicIntegrals, options: Options
) -> ChosenSpace:
    text = options["active_space"]
    with step("active space"):
        blocks = _blocks_of(orbitals, atomic, options)
        if not text.startswith(AUTO):
            return valence_space(blocks, text)
        if (size := given_size(text)) is not None:
            check_size(active_window(size, blocks.mole.nelec, blocks.coefficients.shape[1])[1])
        irrep = checked_irrep(options.get("irrep"), blocks.group)
        return automatic_space(blocks, size, options.get("states", 1), irrep)


def as_window(
    orbitals: SourceOrbitals, space: ChosenSpace, options: Options
) -> tuple[SourceOrbitals, Options]:
    """Orbitals and options in which the chosen space is a plain one, round the Fermi level."""
    order = tuple(range(space.coefficients.shape[1]))
    both = (space.coefficients,) * 2
    plain = {**options, "active_space": (space.electrons, space.size), "frozen_core": False}
    return replace(orbitals, coefficients=both, orders=(order, order), energies=None), plain
