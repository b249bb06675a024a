"""The final orbitals in the files of quantum chemistry: FCIDUMP and Molden."""

import io
from dataclasses import replace

import numpy as np
from pyscf.tools import fcidump, molden

from qrse.chemistry.irreps import point_group_of
from qrse.chemistry.orbital_blocks import OrbitalBlocks
from qrse.errors import InputError
from qrse.results.orbital_report import final_group, mean_density
from qrse.results.record import RunRecord

_DIGITS = " %.17g"


def fcidump_text(result: RunRecord) -> str:
    """With Molpro's numbers for the irreps, and its five blocks for unrestricted orbitals."""
    problem, integrals = result.problem, result.state.point.hamiltonian.integrals
    size, (alpha, beta), group = integrals.size, problem.electrons, final_group(result)
    numbers = fcidump.ORBSYM_MAP.get(group.name, range(1, 9)) if group else (1,)
    irreps = group.orbitals if group else (0,) * size
    own = group and group.irreps.index(group.irrep_of(result.state.point.ansatz.reference))
    text = io.StringIO()
    text.write(f" &FCI NORB={size},NELEC={alpha + beta},MS2={alpha - beta},\n")
    text.write(f"  ORBSYM={','.join(str(numbers[irrep]) for irrep in irreps)},\n")
    text.write(f"  ISYM={numbers[own or 0]},\n")
    text.write("  IUHF=1,\n" * (integrals.kind == "unrestricted") + " &END\n")

    def close(value: float = 0.0) -> None:
        text.write(f"{_DIGITS % value}    0    0    0    0\n")

    if integrals.kind == "unrestricted":
        pairs = np.tril_indices(size)
        for two in (integrals.two[0], integrals.two[2], integrals.two[1][pairs][:, *pairs]):
            fcidump.write_eri(text, two, size, float_format=_DIGITS)
            close()
        for one in integrals.one:
            fcidump.write_hcore(text, one, size, float_format=_DIGITS)
            close()
    elif integrals.kind == "4-fold":  # zeros too, since a reader takes an absent one for a twin
        for index, value in np.ndenumerate(integrals.two):
            if value or integrals.two[index[1], index[0], *index[2:]]:
                text.write(_DIGITS % value + "".join(f" {p + 1:4d}" for p in index) + "\n")
        fcidump.write_hcore(text, integrals.one, size, float_format=_DIGITS)
    else:
        fcidump.write_eri(text, integrals.two, size, float_format=_DIGITS)
        fcidump.write_hcore(text, integrals.one, size, float_format=_DIGITS)
    close(integrals.constant)
    return text.getvalue()


def molden_text(result: RunRecord) -> str:
    """All the orbitals. The active ones are the circuit's, and the others are canonical.

    An orbital's energy is its diagonal element of the Fock matrix of the state's own density.
    """
    orbitals = result.problem.molecular_orbitals
    if orbitals is None:
        raise InputError(
            "a Molden file needs a molecule with restricted orbitals, and this result holds none; "
            "run it from a geometry, or export its integrals with --format fcidump"
        )
    if (density := mean_density(result)) is None:
        density = result.unmeasured_densities(1).rdm1()
    blocks = OrbitalBlocks(replace(orbitals, own_repulsion=False))
    places = np.arange(orbitals.coefficients.shape[1])
    core, active, virtual = np.split(places, [orbitals.core, orbitals.core + orbitals.active])
    columns = orbitals.active_columns @ result.orbital_rotation
    whole = 2 * orbitals.core_columns @ orbitals.core_columns.T + columns @ density @ columns.T
    fock = blocks.hamiltonian.fock(whole)
    for part in (core, virtual):
        blocks.turn(-fock, part)
    blocks.coefficients[:, active] = columns
    occupations = np.concatenate(([2] * len(core), density.diagonal(), [0] * len(virtual)))
    group = point_group_of(orbitals.mole, blocks.coefficients)
    names = [group.irreps[n] for n in group.orbitals] if group else ["A"] * len(places)
    molden.header(orbitals.mole, text := io.StringIO())
    molden.orbital_coeff(
        orbitals.mole, text, blocks.coefficients, "Alpha", names, blocks.diagonal(fock), occupations
    )
    return text.getvalue()
