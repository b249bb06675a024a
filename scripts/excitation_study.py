"""Singlet valence excitations from the geometry alone, with `auto`, CASSCF and NEVPT2.

The geometries, in bohr, and the best estimates in aug-cc-pVTZ, in eV, are figures from the QUEST
database of Loos, Jacquemin and others (GitHub pfloos/QUESTDB, CC BY-SA). The states were listed
before the first run. Formaldehyde and butadiene were looked at while `auto` was written.

The arguments are a basis, by default aug-cc-pVDZ, and molecules, by default all.
"""

import sys

import numpy as np
from pyscf.data.nist import HARTREE2EV
from reporting import table, target

import qrse

# Each molecule's geometry, its number of states with the ground state and all partners, and for
# each excitation its name, its irrep in PySCF's group, which root of that it is, and QUEST's value.
CASES = {
    "formaldehyde": (
        "C 0 0 -1.13948; O 0 0 1.14403; H 0 1.76628 -2.23399; H 0 -1.76628 -2.23399",
        4,
        [("n→π*", "A2", 0, 3.966), ("σ→π*", "B1", 0, 9.187), ("π→π*", "A1", 1, 9.432)],
    ),
    "CO": (
        "C 0 0 -1.24942; O 0 0 0.89267",
        6,
        [("Π", "B1", 0, 8.482), ("Σ−", "A2", 0, 9.931), ("Δ", "A1", 1, 10.065)],
    ),
    "N2": (
        "N 0 0 1.04009; N 0 0 -1.04009",
        6,
        [("Πg", "B2g", 0, 9.319), ("Σu−", "Au", 0, 9.877), ("Δu", "B1u", 0, 10.286)],
    ),
    "acetylene": (
        "C 0 0 1.14048; C 0 0 -1.14048; H 0 0 3.14009; H 0 0 -3.14009",
        4,
        [("Σu−", "Au", 0, 7.086), ("Δu", "B1u", 0, 7.430)],
    ),
    "methanimine": (
        "C 0.10697 0 1.11091; N 0.10764 0 -1.29678; H -1.59141 0 2.27297; H 1.90475 0 2.09394; "
        "H -1.69956 0 -1.96217",
        2,
        [("n→π*", 'A"', 0, 5.193)],
    ),
    "ketene": (
        "C 0 0 -2.44810; C 0 0 0.03499; O 0 0 2.23664; H 0 1.77432 -3.43706; H 0 -1.77432 -3.43706",
        2,
        [("π→π*", "A2", 0, 3.860)],
    ),
    "CF2": (
        "C 0 0 -1.14171; F 0 1.94811 0.36114; F 0 -1.94811 0.36114",
        2,
        [("n→π*", "B1", 0, 5.066)],
    ),
    "acetaldehyde": (
        "C -0.00235 0 0.87125; C -1.75848 0 -1.34974; O 2.27947 0 0.71968; H -0.92905 0 2.73929; "
        "H -2.97955 1.66046 -1.25209; H -2.97955 -1.66046 -1.25209; H -0.70043 0 -3.11066",
        2,
        [("n→π*", 'A"', 0, 4.304)],
    ),
    "butadiene": (
        "C 1.14656 0 0.75469; C -1.14656 0 -0.75469; C 3.48133 0 -0.22483; C -3.48133 0 0.22483; "
        "H 0.90771 0 2.78884; H -0.90771 0 -2.78884; H 3.77526 0 -2.24895; H -3.77526 0 2.24895; "
        "H 5.13665 0 0.96862; H -5.13665 0 -0.96862",
        3,
        [("π→π*", "Bu", 0, 6.222), ("π→π*", "Ag", 1, 6.515)],
    ),
}


def main(basis: str, names: list[str]) -> bool:
    rows, errors, missed = [], [], 0
    for name in names:
        geometry, count, excitations = CASES[name]
        problem = qrse.Problem.from_geometry(
            geometry, basis, unit="bohr", active_space="auto", states=count
        )
        result = qrse.adapt(problem, casscf=True, correction="nevpt2", backend="sector")
        space = f"({sum(problem.electrons)},{problem.num_orbitals})"
        for kind, irrep, root, best in excitations:
            found = sorted(s.excitation_energy for s in result.states if s.irrep == irrep)[root:]
            cells = ("not found", "")
            if found:
                errors.append(HARTREE2EV * found[0] - best)
                cells = (f"{best + errors[-1]:.2f}", f"{errors[-1]:+.2f}")
            missed += not found
            rows.append((name, space, f"{irrep} {kind}", f"{best:.2f}", *cells, result.stop_reason))
            print(*rows[-1], file=sys.stderr, flush=True)
    table(("", "space", "state", "QUEST, eV", "qrse", "error", "stop"), rows)
    print(f"{len(errors)} excitations were found, and {missed} were not.")
    return target("mean absolute error, eV", float(np.mean(np.abs(errors))), most=0.3)


if __name__ == "__main__":
    sys.exit(not main((*sys.argv, "aug-cc-pvdz")[1], sys.argv[2:] or list(CASES)))
