"""`auto:NE,NO` with CASSCF, against PySCF's CASSCF from the better of AVAS and MP2's orbitals.

The molecules were listed before their first run. CrH then showed a flaw, which was mended, so the
last five were added after that. With `curve`, it is N2's curve from 0.9 to 5 Å instead, against
PySCF carried along from point to point.
"""

import math
import sys

import numpy as np
from pyscf import gto, mcscf, mp, scf
from pyscf.mcscf import avas
from reporting import table, target

import qrse


def hexagon(element: str, radius: float) -> str:
    angles = (k * math.pi / 3 for k in range(6))
    return "; ".join(f"{element} {radius * math.cos(a)} {radius * math.sin(a)} 0" for a in angles)


_PYRROLE = (
    "N 0 0 1.12; C 0 1.125 0.333; C 0 -1.125 0.333; C 0 0.712 -0.983; C 0 -0.712 -0.983; "
    "H 0 0 2.127; H 0 2.113 0.769; H 0 -2.113 0.769; H 0 1.362 -1.847; H 0 -1.362 -1.847"
)
_ACETYLENE = "C 0 0 0.602; C 0 0 -0.602; H 0 0 1.663; H 0 0 -1.663"
_AMIDOGEN = "N 0 0 0; H 0 0.803 0.635; H 0 -0.803 0.635"
_SULFIDE = "S 0 0 0; H 0 1.58 1.53; H 0 -1.58 1.53"
_FORMAMIDE = (
    "C 0 0 0.42; O 1.2 0 0.232; N -0.936 0 -0.562; H -0.445 0 1.423; H -0.642 0 -1.522; "
    "H -1.914 0 -0.344"
)
_BENZENE = f"{hexagon('C', 1.397)}; {hexagon('H', 2.481)}"

CASES = {  # geometry, basis, multiplicity, electrons, orbitals, and AVAS's atomic orbitals
    "CO": ("C 0 0 0; O 0 0 1.128", "aug-cc-pvdz", 1, 6, 6, ["C 2p", "O 2p"]),
    "acetylene": (_ACETYLENE, "6-31++g*", 1, 4, 4, ["C 2px", "C 2py"]),
    "HCl at 2.6 Å": ("Cl 0 0 0; H 0 0 2.6", "aug-cc-pvdz", 1, 2, 2, ["Cl 3pz", "H 1s"]),
    "P2 at 3 Å": ("P 0 0 0; P 0 0 3", "6-31g*", 1, 6, 6, ["P 3p"]),
    "benzene": (_BENZENE, "6-31g", 1, 6, 6, ["C 2pz"]),
    "pyrrole": (_PYRROLE, "6-31g", 1, 6, 5, ["C 2px", "N 2px"]),
    "NH2": (_AMIDOGEN, "aug-cc-pvdz", 2, 5, 5, ["N 2p", "H 1s"]),
    "SO": ("S 0 0 0; O 0 0 1.481", "6-31+g*", 3, 8, 6, ["S 3p", "O 2p"]),
    "CrH": ("Cr 0 0 0; H 0 0 1.655", "6-31g", 6, 7, 7, ["Cr 3d", "Cr 4s", "H 1s"]),
    "VCl2": ("V 0 0 0; Cl 0 0 2.17; Cl 0 0 -2.17", "6-31g", 4, 3, 5, ["V 3d"]),
    "NiH": ("Ni 0 0 0; H 0 0 1.475", "6-31g", 2, 11, 7, ["Ni 3d", "Ni 4s", "H 1s"]),
    "ScO": ("Sc 0 0 0; O 0 0 1.668", "6-31g", 2, 7, 7, ["Sc 3d", "Sc 4s", "O 2p"]),
    "HCO": ("C 0 0 0; O 0 0 1.175; H 0 0.92 -0.64", "6-31+g*", 2, 5, 5, ["C 2p", "O 2p"]),
    "H2S, stretched": (_SULFIDE, "aug-cc-pvdz", 1, 4, 4, ["S 3py", "S 3pz", "H 1s"]),
    "formamide": (_FORMAMIDE, "6-31+g", 1, 4, 3, ["C 2py", "N 2py", "O 2py"]),
}


def casscf(
    field: scf.hf.SCF, electrons: int, size: int, orbitals: np.ndarray
) -> mcscf.casci.CASBase:
    spin = field.mol.spin / 2
    solver = mcscf.CASSCF(field, size, electrons).fix_spin_(ss=spin * (spin + 1))
    return solver.run(orbitals, chkfile=None, conv_tol=1e-8, max_cycle_macro=100)


def from_avas(field: scf.hf.SCF, labels: list[str]) -> np.ndarray:
    """The orbitals of largest weight lie round the Fermi level, whatever AVAS's own count is."""
    space = avas.AVAS(field, labels, threshold=-1, canonicalize=False, openshell_option=3).run()
    occupied = field.mol.nelec[0]
    return np.hstack((space.mo_coeff[:, :occupied], space.mo_coeff[:, : occupied - 1 : -1]))


def from_mp2(field: scf.hf.SCF) -> np.ndarray:
    return mcscf.addons.make_natural_orbitals(mp.MP2(field).run())[1]


def molecules(names: list[str]) -> bool:
    rows, worst = [], -math.inf
    for name in names:
        geometry, basis, multiplicity, electrons, size, labels = CASES[name]
        space = f"auto:{electrons},{size}"
        problem = qrse.Problem.from_geometry(
            geometry, basis, multiplicity=multiplicity, active_space=space
        )
        result = qrse.adapt(problem, casscf=True, backend="sector")
        field = scf.RHF(gto.M(atom=geometry, basis=basis, spin=multiplicity - 1, verbose=0)).run()
        starts = from_avas(field, labels), from_mp2(field)
        rivals = [casscf(field, electrons, size, start).e_tot for start in starts]
        worst = max(worst, excess := 1e3 * (result.energy - min(rivals)))
        energies = (f"{energy:.6f}" for energy in (result.energy, *rivals))
        rows.append((name, basis, space, *energies, f"{excess:+.2f}", result.stop_reason))
        print(*rows[-1], file=sys.stderr, flush=True)
    table(("", "basis", "space", "qrse", "AVAS", "MP2", "above the better, mHa", "stop"), rows)
    return target("most above PySCF, mHa", max(worst, 0), most=0.1)


def curve(space: str) -> bool:
    lengths = [0.9, 1.0, 1.1, 1.2, 1.4, 1.6, 1.8, 2.0, 2.3, 2.6, 3.0, 3.5, 4.0, 5.0]
    template, options = "N 0 0 0; N 0 0 {r}", {"backend": "sector", "workers": 1, "casscf": True}
    scan = qrse.scan(template, lengths, basis="cc-pvdz", active_space=space, **options)
    rows, worst, before = [], 0.0, None
    for length, point in zip(lengths, scan.points, strict=True):
        field = scf.RHF(gto.M(atom=template.format(r=length), basis="cc-pvdz", verbose=0)).run()
        start = from_mp2(field)
        if before is not None:
            start = mcscf.project_init_guess(mcscf.CASSCF(field, 6, 6), before.mo_coeff)
        before, result = casscf(field, 6, 6, start), point.result
        worst = max(worst, abs(error := 1e3 * (result.energy - before.e_tot)))
        size = sum(result.problem.electrons), result.problem.num_orbitals
        rows.append((length, size, f"{result.energy:.6f}", f"{error:+.3f}", point.jump or ""))
    table(("Å", space, "qrse", "above PySCF, mHa", "jump"), rows)
    return target("largest difference from PySCF, mHa", worst, most=0.1)


if __name__ == "__main__":
    if sys.argv[1:2] == ["curve"]:
        sys.exit(False in [curve(space) for space in sys.argv[2:] or ("N 2p", "auto")])
    sys.exit(not molecules(sys.argv[1:] or list(CASES)))
