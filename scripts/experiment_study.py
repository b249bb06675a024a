"""Bond energies and spin gaps in kcal/mol by `casscf` and `correction`, beside experiment.

All are in cc-pVTZ at experimental geometries, with no zero-point energy. The experimental values
are De and Te as they are commonly quoted, rounded, and were not checked against their sources.
"""

from tempfile import TemporaryDirectory
from typing import Any

from reporting import table

import qrse
from qrse.units import KCAL_PER_HARTREE

APART = 5.0
"""Ångström. The bond counts as broken here, with the same active space."""

BONDS = {
    "N2": ("N 0 0 0; N 0 0 {}", 1.0977, "N 2p", 1, 228),
    "O2": ("O 0 0 0; O 0 0 {}", 1.2075, "O 2p", 3, 121),
    "F2": ("F 0 0 0; F 0 0 {}", 1.4119, "F 2p", 1, 39),
    "HF": ("F 0 0 0; H 0 0 {}", 0.9168, "F 2p, H 1s", 1, 141),
}
GAPS = {
    "O2": ("O; O 1 1.2075", "O; O 1 1.2156", "O 2p", 22.6),
    "NH": ("N; H 1 1.036", "N; H 1 1.034", "N 2s, N 2p, H 1s", 35.9),
    "CH2": (
        "C; H 1 1.075; H 1 1.075 2 133.9",
        "C; H 1 1.107; H 1 1.107 2 102.4",
        "C 2s, C 2p, H 1s",
        9.4,
    ),
}
"""The triplet's geometry, the singlet's, the active space, and the singlet's height."""


def energies(atoms: str, space: str, multiplicity: int) -> list[Any]:
    """CASSCF, with NEVPT2, and tPBE. The second correction resumes the run of the first."""
    problem = qrse.Problem.from_geometry(
        atoms, "cc-pvtz", active_space=space, multiplicity=multiplicity
    )
    with TemporaryDirectory() as folder:
        options = {"backend": "sector", "casscf": True, "output": f"{folder}/run", "resume": True}
        runs = [qrse.adapt(problem, correction=name, **options) for name in ("nevpt2", "tpbe")]
    for run in runs:
        assert run.converged, run
    return [runs[0].energy, *(run.total_energy for run in runs)]


def row(name: str, space: str, lower: list[float], upper: list[float], known: float) -> list[Any]:
    gaps = [KCAL_PER_HARTREE * (b - a) for a, b in zip(lower, upper, strict=True)]
    return [name, f"`{space}`", *(f"{gap:.1f}" for gap in gaps), known]


def main() -> None:
    rows = []
    for name, (atoms, length, space, spin, known) in BONDS.items():
        both = (energies(atoms.format(r), space, spin) for r in (length, APART))
        rows.append(row(f"bond energy of {name}", space, *both, known))
    for name, (triplet, singlet, space, known) in GAPS.items():
        both = energies(triplet, space, 3), energies(singlet, space, 1)
        rows.append(row(f"singlet above triplet {name}", space, *both, known))
    table(("kcal/mol", "active space", "CASSCF", "NEVPT2", "tPBE", "experiment"), rows)


if __name__ == "__main__":
    main()
