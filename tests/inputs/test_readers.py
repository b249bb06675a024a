import gzip
import random

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from qrse import InputError, Problem
from qrse.inputs.geometry import parse_geometry
from qrse.inputs.readers import READERS, frames_of, read_frames
from scripts.fuzz_readers import PARSERS, fuzz
from tests.inputs.samples import ATOMS, SAMPLES, WATER

EVERY = [pytest.param(s, id=f"{kind} {k}") for kind in SAMPLES for k, s in enumerate(SAMPLES[kind])]
GAUSSIAN, PDB, SDF, MOL2 = (SAMPLES[k][0].text for k in ("Gaussian", "PDB", "MOL or SDF", "MOL2"))


def read(text, name="file", **options):
    (frame,) = frames_of(text.split("\n"), name)
    return frame.molecule(**options)


def distances(molecule):
    return pdist([position for _, position in molecule.in_angstrom()])


def test_every_format_has_samples():
    assert SAMPLES.keys() == READERS.keys()


@pytest.mark.parametrize("sample", EVERY)
def test_atoms_charge_spin_unit_and_basis(sample):
    molecule = read(sample.text)
    assert molecule.nuclei == ["O", "H", "H"]
    assert distances(molecule) == pytest.approx(pdist([xyz for _, xyz in WATER]), abs=2e-6)
    assert (molecule.charge or 0, molecule.multiplicity, molecule.basis) == sample[1:4]
    assert sample.note in " ".join(molecule.notes) and bool(molecule.notes) == bool(sample.note)


@pytest.mark.parametrize("sample", EVERY)
def test_as_windows_saves_it_and_gzipped(sample, tmp_path):
    (path := tmp_path / "any").write_bytes(
        gzip.compress(sample.text.replace("\n", "\r\n").encode("utf-16"))
    )
    assert read_frames(path)[0].molecule() == read(sample.text)


def test_flags_override_the_file(tmp_path):
    (path := tmp_path / "water.gjf").write_text(GAUSSIAN)
    own = Problem.from_file(path, active_space=(1, 2))
    assert (own.source["basis"], own.source["charge"], own.multiplicity) == ("cc-pvdz", 1, 2)
    other = Problem.from_file(path, "sto-3g", charge=0, multiplicity=3)
    assert (other.electrons, other.multiplicity) == ((6, 4), 3)
    assert "basis 'cc-pvdz' is not used" in other.notes[0]
    assert (read(GAUSSIAN, spin=3).multiplicity, read(GAUSSIAN, spin=-1).multiplicity) == (None, 2)
    with pytest.raises(InputError, match="multiplicity 2 is impossible for 10 electrons"):
        Problem.from_file(path, charge=0)
    with pytest.raises(InputError, match="holds atoms, not integrals; drop --integral-symmetry"):
        Problem.from_file(path, integral_symmetry="4-fold")


@pytest.mark.parametrize(
    "text",
    [
        "2\n\nHe 0 0 0\nghost-He 0 0 2\n",
        "2\n\nHe 0 0 0\nX-He 0 0 2\n",
        "# HF\n\nt\n\n0 1\nHe 0 0 0\nHe-Bq 0 0 2\nBq 0 0 1\n",
        "* xyz 0 1\nHe 0 0 0\nHe : 0 0 2\n*\n",
        "molecule {\nHe 0 0 0\n@He 0 0 2\n}\n",
        "molecule {\nHe 0 0 0\n--\nGh(He) 0 0 2\n}\n",
    ],
)
def test_ghost_atoms(text):
    assert read(text).atoms == (("He", (0, 0, 0)), ("ghost-He", (0, 0, 2)))


def test_a_z_matrix_keeps_the_sign_of_its_dihedral():
    molecule = parse_geometry("H; O 1 0.95; O 2 1.45 1 100; H 3 0.95 2 100 1 -d; d=-115")
    first, axis, last = np.diff([position for _, position in molecule.atoms], axis=0)
    sine = np.linalg.norm(axis) * first @ np.cross(axis, last)
    assert np.degrees(
        np.arctan2(sine, np.cross(first, axis) @ np.cross(axis, last))
    ) == pytest.approx(115)


def test_several_molecules_are_frames():
    models = PDB.replace("END", "ENDMDL") * 2
    for text in (models, SDF * 2, MOL2 * 2, SAMPLES["Psi4"][0].text * 2):
        assert [len(frame.stated.atoms) for frame in frames_of(text.split("\n"), "file")] == [3, 3]


def test_an_orca_input_may_name_an_xyz_file_beside_it(tmp_path):
    (tmp_path / "w.xyz").write_text(f"3\ncharge=5\n{ATOMS}")
    (path := tmp_path / "w.inp").write_text("! STO-3G\n* xyzfile 1 2 w.xyz\n")
    molecule = read_frames(path)[0].molecule()
    assert (molecule.atoms, molecule.charge) == (WATER, 1)
    path.write_text("! STO-3G Bohrs\n* xyzfile 1 2 w.xyz\n")
    with pytest.raises(InputError, match=r"says Bohrs.*pass --unit"):
        read_frames(path)[0].molecule()


def test_a_flat_molfile_may_be_a_drawing():
    flat = SDF.replace("0.1173", "0.0000").replace("-0.4692", " 0.0000")
    assert read(flat).notes == () and "no drawing" in read(flat.replace("3D", "")).notes[0]


def test_a_pdb_file_may_have_lost_its_charge():
    hydroxide = "".join(PDB.splitlines(True)[:3]) + "END\n"
    assert "pass --charge if it is an ion" in read(hydroxide).notes[0]
    assert read(hydroxide, charge=-1).notes == ()


def test_a_psi4_file_is_never_executed(tmp_path):
    mark = tmp_path / "mark"
    text = f"open({str(mark)!r}, 'w')\nmolecule m {{\n{ATOMS}}}\nm.set_molecular_charge(1)\n"
    with pytest.raises(InputError, match="never executed; pass --charge"):
        read(text)
    assert read(text, charge=1).charge == 1 and not mark.exists()


def test_a_molfile_s_radicals_and_missing_hydrogens():
    hydroxyl = SDF.replace("  3  2", "  2  1").replace("  1  3  1  0\n", "")
    hydroxyl = "".join(line for line in hydroxyl.splitlines(True) if "-0.7572" not in line)
    with pytest.raises(InputError, match="imply 1 more hydrogen"):
        read(hydroxyl)
    assert read(hydroxyl, multiplicity=2).nuclei == ["O", "H"]
    assert read(hydroxyl.replace("M  END", "M  RAD  1   1   2\nM  END")).spin == 1


@pytest.mark.parametrize(
    ("name", "residue", "symbol"),
    [
        (" CA ", "ALA", "C"),
        ("CA  ", " CA", "Ca"),
        ("HG11", "VAL", "H"),
        ("1HB ", "ALA", "H"),
        ("FE  ", "HEM", "Fe"),
        (" CL ", "UNL", "Cl"),
        ("Na1 ", "UNL", "Na"),
        ("C12 ", "UNL", "C"),
    ],
)
def test_a_pdb_element_from_the_atom_s_name(name, residue, symbol):
    assert read(f"ATOM      1 {name} {residue} A   1       0.000   0.000   0.000\n").nuclei == [
        symbol
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Dear colleague,\n", "line 1: 'Dear colleague,' starts no file that qrse reads"),
        ("O\nH 1 r\n", "line 2: 'r' in the Z-matrix is neither"),
        ("O\nH 1 r\nr = 2*0.5\n", "line 3: .* is not a variable"),
        ("O\nH 1 1.0\nH 1 1.0 H 90\nH 1 1.0 H 90 2 90\n", "line 4: .* not line 4 of a Z-matrix"),
        ("O\nH 1 -1.0\n", "not positive"),
        (
            "C\nC 1 1\nC 2 1 1 180\nH 1 1 2 90 3 0\nH 3 1 2 90 1 90\n",
            "line 5: the dihedral is undefined",
        ),
        (GAUSSIAN.replace("\nH", "\n\nH", 1), "line 10: an atom follows the blank line"),
        ("# HF\n\nt\n\n0 1\nO1\n\nH2 O1 r\n\nr 1.0\n", "line 8: an atom follows"),
        (MOL2[: MOL2.index("@<TRIPOS>BOND")], "2 bonds are announced but 0 follow"),
        (GAUSSIAN.replace("1 2\n", "1\n"), "line 7: expected a charge and a multiplicity"),
        (GAUSSIAN.replace("opt", "geom=check"), "'geom=check' is not supported"),
        (GAUSSIAN.replace("0.7572", "0,7572"), "line 9: .*decimal points"),
        (GAUSSIAN.rstrip()[:-2], "line 10: the file seems truncated"),
        (GAUSSIAN + "\n" * 20_000, "limit of 20,000 lines for Gaussian"),
        (GAUSSIAN.replace("H 0.0000 -0.7572 -0.4692", "H 1 1.0 2 90.0 3 0.0"), "are mixed"),
        (f"* xyz 0 1\n{ATOMS}", "never end with"),
        (f"* xyz 0 1\n{ATOMS}Q 0.5 0 0 3\n*\n", "line 5: point charges"),
        ("* xyzfile 0 1 ../w.xyz\n", "must be a file in the input's own folder"),
        (f"molecule {{\n{ATOMS}", "never ends with }"),
        ("molecule {\npubchem:water\n}\n", "line 2: .* not supported"),
        ("molecule m {\nH\nH 1 r\nr = 1.0\n}\nm.r = 2.0\n", "changes the variable r"),
        ("molecule m {\nH\nH 1 r\n}\nfor m.r in (1, 2): pass\n", "changes the variable r"),
        ("molecule m {\nH\nH 1 r\n}\nif x:\n  m.r = 2.0\n", "changes the variable r"),
        ("molecule m {\nH\nH 1 r\nr = 1\n}\nm.set_variable('r', 2)\n", "computes its geometry"),
        (f'm = psi4.geometry("""{ATOMS}"""\n + "units bohr")\n', "computes its geometry"),
        (f'g = """{ATOMS}"""\ng += "units bohr"\npsi4.geometry(g)\n', "computes its geometry"),
        ("psi4.geometry(open('w.xyz').read())\n", "computes its geometry"),
        (GAUSSIAN.replace("opt", "massage"), "'massage' is not supported"),
        (PDB.replace("HOH A", " HOH A"), "line 2: .* columns are shifted"),
        (PDB.replace("HETATM    3", "HETATM    4"), "CONECT names atom '3'"),
        (PDB.replace("HETATM    3", "HETA?M    3"), "line 4: .* is no ATOM"),
        ("ATOM      1 CA   UNL A   1       0.000   0.000   0.000\n", "may be C or Ca"),
        (SDF.replace("M  END", ""), "never ends with M  END"),
        (
            SDF.replace("3D", "2D").replace("0.1173", "0.0000").replace("-0.4692", " 0.0000"),
            "a drawing",
        ),
        (SDF.replace("  3  2", "  3  1"), "line 9: .* follows the last bond"),
        (SDF.replace("M  END", "M  CHG  2   1  -1\nM  END"), "must list 2 atoms"),
        (MOL2.replace("3 2\n", "4 2\n"), "4 atoms are announced but 3 follow"),
        (MOL2.replace("HOH 0.0000", "HOH 0.1000"), "add up to 0.300; pass --charge"),
        (MOL2.replace("O1", "CA").replace("O.3", "CA"), "element unclear"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("parser", PARSERS)
def test_damaged_files_give_only_results_and_clear_refusals(parser):
    countdown = iter(range(150, -1, -1))
    outcomes = {outcome for outcome, _ in fuzz(parser, random.Random(0), countdown.__next__)}
    assert outcomes - {"slow"} == {"read", "refused"}
