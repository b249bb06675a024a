"""Inputs that once gave a wrong energy or a refusal, with energies from dense diagonalisation."""

import json
import re
from pathlib import Path

import pytest

from qrse import InputError, Problem
from qrse.cli.main import main
from qrse.inputs.readers import read_frames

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
        ("kcl_charmm.pdb", "--active-space 6,4", -1047.73910746),
        ("na2_charmm.pdb", "--active-space 2,2", -319.36500633),
        ("naf_amber.mol2", "--active-space 6,4", -257.81769876),
        ("nacl_amber.mol2", "--active-space 6,4", -614.52441234),
        ("lih_freeze_flags.xyz", "", -7.88276121),
        ("hf_label_charge.xyz", "", -98.59881225),
        ("h2_zero_imaginary.fcidump", "", -1.13679562),
        ("h4_zero_imaginary.fcidump", "", -2.18031661),
        ("lih_magmoms.xyz", "", -7.76392909),
        ("h2_total_spin.xyz", "", -0.55439473),
        ("hydronium_no_chg.sdf", "", -75.39399578),
        ("he2_ghostfrags.inp", "", -2.87025206),
        ("h2_he_ghostfrags.inp", "", -1.13681906),
        ("h2_units_space.gjf", "", -1.13646851),
        ("water_segment.pdb", "", -75.01376359),
        ("hf_segment.pdb", "", -98.59881225),
        ("water_qm9.xyz", "", -75.01376359),
        ("h2_dimer_fragment_numbers.gjf", "", -2.27132490),
        ("water_layers.gjf", "", -75.01376359),
        ("ammonia_two_angles.gjf", "", -55.52067130),
        ("water_bracket_names.gjf", "", -75.01616270),
        ("beh2_dash_dummy.gjf", "", -15.59521629),
        ("water_letter_labels.gjf", "", -75.01616270),
        ("lih_brace_below.dat", "", -7.88276121),
        ("water_tda.dat", "", -75.01201602),
        ("h2_dimer_fragments.xyz", "", -2.27132490),
        ("h2_paras_list.inp", "", -1.13679562),
        ("ammonium_no_chg.sdf", "--charge 1", -55.94962135),
        ("be", "", -14.40365511),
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


@pytest.mark.parametrize("name", ["h2_kramers.fcidump", "he_kramers.fcidump"])
def test_kramers_pairs_are_refused(name):
    with pytest.raises(InputError, match="no integrals between opposite spins"):
        Problem.from_file(CASES / name)


def test_an_ion_that_lost_its_charge_gets_a_note():
    (note,) = read_frames(CASES / "ammonium_no_chg.sdf")[0].molecule().notes
    assert "N has the bonds of an ion" in note and "pass --charge" in note


def test_only_a_zero_imaginary_part_is_read(tmp_path):
    text = (CASES / "h2_zero_imaginary.fcidump").read_text()
    (path := tmp_path / "dump").write_text(re.sub(r"(?m)^(\S+) (0\.0+E\+00)", r"(\1,\2)", text))
    assert Problem.from_file(path).exact_energy() == pytest.approx(-1.13679562)
    path.write_text(text.replace("0.000000000000000E+00 2 1 0 0", "0.01 2 1 0 0"))
    with pytest.raises(InputError, match="line 10: complex"):
        Problem.from_file(path)


def test_an_fcidump_s_unknown_key_is_named(tmp_path):
    text = (CASES / "h2_zero_imaginary.fcidump").read_text()
    (path := tmp_path / "dump").write_text(text.replace("ISYM=1,", "ISYM=1,ECORE=2.0,PNTGRP=C1,"))
    assert Problem.from_file(path).notes == ("The header's 'ECORE' is not used.",)
