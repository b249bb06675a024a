"""Whether runs end in the right state: hard molecules, curves, spin gaps and CASSCF.

Exact energies are checked against a dense diagonalisation by PySCF that shares no code with qrse's.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from hard_cases import HELD_OUT
from pyscf import gto, mcscf, scf
from reporting import chain, short, table, target
from spectrum_cases import dense_states

import qrse
from qrse.solver.settings import CHEMICAL_ACCURACY

FILES = Path(__file__).parents[1] / "tests/solver/cases"
MODELS = ("lean", "default")
OXYGEN = {"geometry": "O 0 0 0; O 0 0 1.21", "active_space": (8, 6)}
METHYLENE = {"geometry": "C 0 0 0; H 0 0.862 0.699; H 0 -0.862 0.699", "active_space": (6, 6)}
KNOWN: dict[str, dict[str, Any]] = {
    "Hubbard ring, 6 sites": {"path": FILES / "hubbard6_sites.fcidump"},
    "C2 (6,6)": {"path": FILES / "c2_cas66.fcidump"},
    "O2 singlet": OXYGEN,
    "CH2 singlet": METHYLENE,
    "BeH2 insertion": {
        "geometry": "Be 0 0 0; H 0 0.675 1.455; H 0 -0.675 1.455",
        "active_space": (4, 6),
    },
    "square H4": {"geometry": "H 0 0 0; H 1.2 0 0; H 1.2 1.2 0; H 0 1.2 0"},
    "N2, 3.0 Å": {"geometry": "N 0 0 0; N 0 0 3.0", "active_space": (6, 6)},
    "H6 chain, 3.0 Å": {"geometry": chain(6, 3.0)},
    "LiH triplet": {"geometry": "Li 0 0 0; H 0 0 1.6", "multiplicity": 3},
}
"""The search was developed on these. They are singlets unless they say otherwise."""


def problem_of(case: dict[str, Any]) -> qrse.Problem:
    build = qrse.Problem.from_file if "path" in case else qrse.Problem.from_geometry
    return build(**{"multiplicity": 1} | case)


def dense_energy(problem: qrse.Problem) -> float:
    return dense_states(problem)[0][0]


def judged(result: qrse.Result, exact: float) -> tuple[float, float, bool]:
    """The error, ⟨S²⟩ above that of the spin that was sought, and whether all is right."""
    error = result.energy - exact
    excess = abs(result.spin_squared - (result.problem.multiplicity**2 - 1) / 4)
    right = abs(result.exact_energy - exact) < 2e-6 and abs(error) < CHEMICAL_ACCURACY
    return error, excess, right and excess < 0.01 and bool(result.converged)


def _molecules(cases: dict[str, dict[str, Any]], backend: str = "sector") -> bool:
    rows, wrong = [], 0
    for name, case in cases.items():
        problem = problem_of(case)
        exact, cells = dense_energy(problem), []
        for model in MODELS:
            result = qrse.adapt(problem, model=model, backend=backend)
            error, excess, right = judged(result, exact)
            cells.append(f"{1e3 * error:.3f} / {excess:.4f} / {short(result.cost.total)}")
            cells[-1] += "" if right else " WRONG"
            wrong += not right
        rows.append((name, f"{exact:.8f}", *cells))
    print(f"On {backend}: error in mHa / excess ⟨S²⟩ / Pauli strings\n")
    table(("", "exact energy", *MODELS), rows)
    return target("wrong runs", wrong, most=0)


def known() -> bool:
    return _molecules(KNOWN) & _molecules({"square H4": KNOWN["square H4"]}, "aer")


def held_out() -> bool:
    return _molecules(HELD_OUT)


def curves() -> bool:
    # The insertion path, in bohr: the hydrogens are at (x, ±(2.54 − 0.46 x)).
    path = [
        f"Be 0 0 0; H 0 {2.54 - 0.46 * x} {x}; H 0 {0.46 * x - 2.54} {x}"
        for x in np.linspace(0, 4, 17)
    ]
    scans = {
        "N2 (6,6), 6-31G": {"geometry": "N 0 0 0; N 0 0 {r}", "values": np.linspace(0.9, 3.0, 22)}
        | {"basis": "6-31g", "active_space": (6, 6)},
        "BeH2 insertion (4,6)": {"geometry": path, "unit": "bohr", "active_space": (4, 6)},
    }
    rows, wrong = [], 0
    for name, options in scans.items():
        scan = qrse.scan(**options, multiplicity=1, model=MODELS, backend="sector", workers=1)
        exact = [dense_energy(point.result.problem) for point in scan.points[:: len(MODELS)]]
        for first, model in enumerate(MODELS):
            points = scan.points[first :: len(MODELS)]
            verdicts = map(judged, (point.result for point in points), exact)
            errors, excesses, right = zip(*verdicts, strict=True)
            jumps = "; ".join(f"{point.label}: {point.jump}" for point in points if point.jump)
            worst = f"{1e3 * max(errors):.3f}", f"{max(excesses):.4f}"
            rows.append((name, model, len(points), *worst, jumps or "none"))
            wrong += right.count(False)
    table(("", "model", "points", "worst error (mHa)", "worst ⟨S²⟩", "jumps"), rows)
    return target("wrong points", wrong, most=0)


def gaps() -> bool:
    rows, errors = [], []
    for name, case in (("O2", OXYGEN), ("CH2", METHYLENE)):
        singlet, triplet = (problem_of(case | {"multiplicity": each}) for each in (1, 3))
        exact, found = dense_energy(singlet) - dense_energy(triplet), []
        for model in MODELS:
            upper, lower = (
                qrse.adapt(p, model=model, backend="sector") for p in (singlet, triplet)
            )
            found.append(upper.energy - lower.energy)
        rows.append((name, *(f"{1e3 * gap:.3f}" for gap in (exact, *found))))
        errors += [abs(gap - exact) for gap in found]
    table(("singlet − triplet (mHa)", "exact", *MODELS), rows)
    return target("worst error of a gap (mHa)", 1e3 * max(errors), most=1)


def casscf() -> bool:
    cases = {
        "H2O (4,4)": ("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 4),
        "N2 (6,6)": ("N 0 0 0; N 0 0 1.1", 6),
    }
    rows, worst = [], np.zeros(3)
    for name, (atoms, size) in cases.items():
        for symmetry in (False, True):
            mole = gto.M(atom=atoms, basis="6-31g", symmetry=symmetry, verbose=0)
            field, found = scf.RHF(mole).run(conv_tol=1e-11), []
            for model in (None, *MODELS):
                run = mcscf.CASSCF(field, size, size)
                if model is not None:
                    run.fcisolver = qrse.PySCFSolver(model=model, backend="sector", tolerance=1e-10)
                run.kernel()
                dipole = field.dip_moment(dm=run.make_rdm1(), verbose=0)
                found.append((run.e_tot, run.nuc_grad_method().kernel(), dipole))
                if model is not None:
                    apart = [np.abs(a - b).max() for a, b in zip(found[0], found[-1], strict=True)]
                    worst, strings = np.maximum(worst, apart), run.fcisolver.cost.total
                    cells = (f"{value:.0e}" for value in apart)
                    rows.append((name, "on" if symmetry else "off", model, *cells, short(strings)))
    names = ("energy (Ha)", "force (Ha/bohr)", "dipole (D)")
    table(("from PySCF's solver", "symmetry", "model", *names, "strings"), rows)
    bounds = zip(names, worst, (1e-5, 2e-4, 0.005), strict=True)
    met = [target(name, value, most=most) for name, value, most in bounds]
    return all(met)


PARTS = {part.__name__: part for part in (known, held_out, curves, gaps, casscf)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    arguments = parser.parse_args()
    for name in set(arguments.parts) - PARTS.keys():
        parser.error(f"unknown part {name}")
    met = [PARTS[name]() for name in arguments.parts or PARTS]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
