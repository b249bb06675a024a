"""`casscf` and `correction` on `sector`, against the same calculation by PySCF alone.

Both sides start from the geometry, and run in turns in this process, with the kernels compiled.
Targets: the energies agree within 0.1 mHa, and qrse takes at most three times as long.
"""

import argparse
import sys
import time
from typing import NamedTuple

from pyscf import gto, mcpdft, mcscf, mrpt, scf
from pyscf.mcscf import avas
from reporting import table, target

import qrse

IRON_HEXAAQUA = """Fe 0 0 0
O 2.12 0 0; H 2.70 0.77 0; H 2.70 -0.77 0; O -2.12 0 0; H -2.70 0.77 0; H -2.70 -0.77 0
O 0 2.12 0; H 0 2.70 0.77; H 0 2.70 -0.77; O 0 -2.12 0; H 0 -2.70 0.77; H 0 -2.70 -0.77
O 0 0 2.12; H 0.77 0 2.70; H -0.77 0 2.70; O 0 0 -2.12; H 0.77 0 -2.70; H -0.77 0 -2.70"""
IRON_BASIS = {"Fe": "6-31g", "O": "6-31g", "H": "sto-3g"}


class Case(NamedTuple):
    atoms: str
    basis: str | dict[str, str]
    shell: str
    size: tuple[int, int]
    """The active orbitals and electrons that PySCF is told."""
    correction: str | None = None
    charge: int = 0
    multiplicity: int = 1


CASES = {
    f"N2 at {length} Å, {name}": Case(f"N 0 0 0; N 0 0 {length}", "cc-pvtz", "N 2p", (6, 6), name)
    for length in (1.0977, 5.0)
    for name in ("nevpt2", "tpbe")
} | {
    f"[Fe(H2O)6]2+, {name}": Case(IRON_HEXAAQUA, IRON_BASIS, "Fe 3d", (5, 6), None, 2, spin)
    for name, spin in (("quintet", 5), ("singlet", 1))
}


def by_qrse(case: Case) -> float:
    state = {"charge": case.charge, "multiplicity": case.multiplicity}
    problem = qrse.Problem.from_geometry(case.atoms, case.basis, active_space=case.shell, **state)
    result = qrse.adapt(problem, backend="sector", casscf=True, correction=case.correction)
    assert result.converged
    return result.total_energy


def by_pyscf(case: Case) -> float:
    """As a practised user would write it: AVAS where it gives the size, else the frontier."""
    state = {"charge": case.charge, "spin": case.multiplicity - 1}
    symmetry = "D2h" if case.shell == "N 2p" else True
    mole = gto.M(atom=case.atoms, basis=case.basis, symmetry=symmetry, verbose=0, **state)
    field = scf.RHF(mole).run()
    *size, orbitals = avas.avas(field, case.shell, threshold=0.5, openshell_option=3)
    orbitals = orbitals if tuple(size) == case.size else field.mo_coeff
    if case.correction == "tpbe":
        run = mcpdft.CASSCF(field, "tPBE", *case.size)
    else:
        run = mcscf.CASSCF(field, *case.size)
    run.fix_spin_(ss=mole.spin * (mole.spin + 2) / 4).run(orbitals)
    return run.e_tot + (mrpt.NEVPT(run).kernel() if case.correction == "nevpt2" else 0.0)


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=2)
    repeats, rows, gaps, ratios = parser.parse_args().repeats, [], [], []
    by_qrse(next(iter(CASES.values())))  # loads the kernels
    for name, case in CASES.items():
        seconds, energies = {by_qrse: [], by_pyscf: []}, {}
        for side in (by_qrse, by_pyscf) * repeats:
            began, energies[side] = time.process_time(), side(case)
            seconds[side].append(time.process_time() - began)
        ours, theirs = min(seconds[by_qrse]), min(seconds[by_pyscf])
        gaps.append(1e3 * abs(energies[by_qrse] - energies[by_pyscf]))
        ratios.append(ours / theirs)
        cells = f"{energies[by_qrse]:.6f}", f"{gaps[-1]:.3f}", f"{ours:.1f}", f"{theirs:.1f}"
        rows.append((name, *cells, f"{ratios[-1]:.1f}"))
    table(("case", "total energy", "from PySCF's, mHa", "qrse, s", "PySCF, s", "ratio"), rows)
    agree = target("largest difference in mHa", max(gaps), most=0.1)
    return target("largest ratio of CPU times", max(ratios), most=3) and agree


if __name__ == "__main__":
    sys.exit(not main())
