"""Inputs that once gave a wrong energy or a refusal, with energies from dense diagonalisation."""

import json
from pathlib import Path

import pytest

from qrse.cli.main import main

CASES = Path(__file__).parent / "cases"
WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


@pytest.mark.parametrize(
    ("source", "flags", "energy"),
    [
        ("ring3_momentum.fcidump", "", -3.12310563),
        ("h3_spin_orbitals.fcidump", "", -1.56997969),
        ("ring3_sites.fcidump.gz", "", -3.12310563),
        ("water.pdb", "", -75.01264712),
        ("water.mol2", "", -75.01264712),
        ("hydroxide.sdf", "", -74.08172336),
        ("hydroxide.gjf", "", -74.08172336),
        ("hydroxide_orca.inp", "", -74.08172336),
        ("hydroxide_psi4.in", "", -74.08172336),
        ("hydroxide_comma.xyz", "", -74.08172336),
        ("hydroxide_q.xyz", "", -74.08172336),
        ("water_zmatrix.gjf", "", -75.01315470),
        ("Be", "", -14.40365511),
        ("He 0 0 0; ghost-He 0 0 2", "--basis 6-31g", -2.87026860),
        ("Li 0 0 0; H 0 0 1.6", "--basis Li:sto-3g,H:6-31g", -7.89473864),
        (WATER, "--basis ccecp-cc-pvdz --active-space 4,4", -16.93373282),
        (WATER, "--basis bfd-vdz --active-space 4,4", -16.94915287),
        (WATER, "--basis gth-dzvp --active-space 4,4", -16.95982573),
        ("I 0 0 0; H 0 0 1.61", "--basis unc-def2-svp --active-space 6,4", -297.24028735),
        ("Zn", "--basis aug-cc-pvdz-pp --active-space 2,4", -225.953656),
        ("K 0 0 0; F 0 0 2.17", "--frozen-core", -691.091108),
    ],
)
def test_the_exact_energy_from_the_command_line(source, flags, energy, capsys):
    source = str(CASES / source) if (CASES / source).exists() else source
    main(["run", source, *flags.split(), "--backend", "sector", "--max-operators", "0", "--json"])
    assert json.loads(capsys.readouterr().out)["exact_energy"] == pytest.approx(energy, abs=2e-6)
