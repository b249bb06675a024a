import codecs

import numpy as np
import pytest

from qrse import InputError, Problem
from qrse.inputs.series import series
from qrse.inputs.text import read_lines
from qrse.inputs.xyz import read_xyz
from tests.support.systems import molecule

ATOMS = "He 0.000000 0.000000 0.000000\nH 0.000000 0.000000 0.800000\n"
CATION = "He 0 0 0; H 0 0 0.8"


def read(tmp_path, content, **options):
    path = tmp_path / "molecule.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Problem.from_file(path, **options)


@pytest.mark.parametrize(
    "text",
    [
        f"2\nhelium hydride\n{ATOMS}",
        f"  2  \n\n{ATOMS}\n\n",
        f"2\n{ATOMS}",
        ATOMS,
        "2\n\n2 0 0 0\n1 0 0 .8\n",
        "2\n\nHE\t0\t0\t0\nh\t0\t0\t8.0D-1\n",
        "2\n\nHe1 0 0 0 0.3 9\nH2 0 0 0.8 -0.3 9\n",
        "2\n\nHe 2.0 0 0 0\nH 1.0 0 0 0.8\n",
        "2\nProperties=forces:R:3:species:S:1:pos:R:3\n1 1 1 He 0 0 0\n2 2 2 H 0 0 0.8\n",
        "2\ncoordinates in bohr\nHe 0 0 0\nH 0 0 1.51178089965\n",
    ],
)
def test_layouts(tmp_path, text):
    energy = read(tmp_path, text).reference_energy
    assert energy == pytest.approx(molecule(CATION).reference_energy, abs=1e-8)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    content = f"2\nin Å\n{ATOMS}".replace("\n", ending).encode(encoding)
    assert read(tmp_path, content).reference_energy == pytest.approx(
        molecule(CATION).reference_energy
    )


@pytest.mark.parametrize(
    ("comment", "electrons"),
    [
        ("charge=1=", (1, 1)),
        ("Charge: +1", (1, 1)),
        ("1 3", (2, 0)),
        ("charge=1 multiplicity=3", (2, 0)),
        ("charge -1", (2, 2)),
        ("energy: -2.8", (2, 1)),
    ],
)
def test_the_comment_gives_charge_and_spin(tmp_path, comment, electrons):
    assert read(tmp_path, f"2\n{comment}\n{ATOMS}").electrons == electrons


def commented(comment, **options):
    return read_xyz(["2", comment, "F 0 0 0", "H 0 0 1", ""], "file")[0].molecule(**options)


@pytest.mark.parametrize(
    "comment",
    [
        "-1,1",
        "-1, 1",
        "-1;1",
        "(-1 1)",
        "# -1 1",
        "q=-1",
        "Q = -1",
        "q -1",
        "chg=-1",
        "charge=–1",
        "Charge: - 1",
        "charge 1-",
        "net charge of -1",
        "the charge is -1.",
        "formal_charge=-1.0",
        '{"charge": -1, "step": 3}',
        "hydroxide, charge(-1)",
        "charge/mult: -1/1",
        "ICHARG=-1",
        "charge:-1/mult:1",
        "total-charge=-1",
        "Charge = -1 Multiplicity = 1",
        "charge, multiplicity = -1, 1",
        "charge=-1,mult=1",
        'total_charge="-1" dipole_charge=0.3 Properties=species:S:1:pos:R:3:charge:R:1',
    ],
)
def test_ordinary_spellings_of_a_charge(comment):
    assert (commented(comment).charge, commented(comment).notes) == (-1, ())


@pytest.mark.parametrize(
    "comment",
    [
        "OH-",
        "[OH]- optimised",
        "OH⁻",
        "NH4+",
        "Fe(3+)",
        "SO4 2-",
        "SO4^2-",
        "-1",
        "hydroxide -1 1",
        "hydroxide anion",
        "dianionic",
        "run charge1",
        "charge - 1",
        "charge: minus one",
        "q=-0.98",
        "OH (-1)",
        "c=-1 m=1",
        "1 1 ammonium",
        "-1.0 1.0",
        "C7H8O2_-1",
        "negative",
        "Properties=species:S:1:pos:R:3:initial_charges:R:1",
    ],
)
def test_what_only_looks_like_a_charge_gets_a_note(comment):
    assert commented(comment).charge is None and "pass --charge" in commented(comment).notes[0]
    assert commented(comment, charge=-1).notes == ()


@pytest.mark.parametrize(
    "comment",
    [
        "",
        "frame 1",
        "12",
        "E = -75.4 Ha",
        "energy: -3",
        "B3LYP/6-31+G* geometry",
        "2024-01-05",
        "cis-1,2-dichloroethene",
        "optimization, conformation 2",
        "Q1 mode",
        "O-H stretch",
        "gdb 1",
        "i = 0, time = 0.000, E = -17.1",
        "6-311++G(d,p)",
        "aug-cc-pVDZ",
        "box 4.0 4.0 4.0",
        "energies in a.u.",
    ],
)
def test_other_comments_are_passed_over(comment):
    assert (commented(comment).charge, commented(comment).notes) == (None, ())


def test_doubts_about_the_spin_and_contradictions():
    assert "pass --multiplicity" in commented("triplet oxygen").notes[0]
    for comment in ("Q=0 M=3", "S=1", "unpaired_electrons=2", "0 3 oxygen"):
        assert "pass --multiplicity" in commented(comment).notes[0]
    assert (commented("2S+1=3").spin, commented("spin=2").spin, commented("spin=3").spin) == (
        2,
        2,
        2,
    )
    with pytest.raises(InputError, match="charge is stated as both -1 and 0"):
        commented("charge=0 q=-1")


def test_a_unit_that_is_only_suggested_gets_a_note():
    assert commented("coordinates in a.u.").unit == "bohr"
    for comment in ("atomic units", "AU", "units: nm"):
        assert commented(comment).unit == "angstrom" and "--unit" in commented(comment).notes[0]


def test_odd_electrons_without_a_charge_get_a_note(tmp_path):
    assert "pass --charge if it is an ion" in read(tmp_path, f"2\n\n{ATOMS}").notes[0]
    assert read(tmp_path, f"2\nthe radical\n{ATOMS}").notes == ()
    assert read(tmp_path, f"2\n\n{ATOMS}", spin=1).notes == ()


def test_arguments_override_the_comment(tmp_path):
    assert read(tmp_path, f"2\ncharge=1\n{ATOMS}", charge=0).electrons == (2, 1)


def test_frames_must_be_picked(tmp_path):
    text = f"2\n\n{ATOMS.replace('0.8', '0.9')}2\n\n{ATOMS}"
    with pytest.raises(InputError, match="2 frames; pick one with --frame 0 to 1"):
        read(tmp_path, text)
    with pytest.raises(InputError, match="no frame 2"):
        read(tmp_path, text, frame=2)
    energy = read(tmp_path, text, frame=1).reference_energy
    assert energy == pytest.approx(molecule(CATION).reference_energy)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"3\n\n{ATOMS}", "line 1: 3 atoms are announced but 2 follow"),
        (f"1\n\n{ATOMS}", "line 4: expected an XYZ atom count"),
        (f"2\n\n{ATOMS}"[:-6], "line 4: the file seems truncated"),
        ("2\n\nHe 0 0 0\nQ 0 0 1\n", "line 4: unknown element"),
        ("2\n\nHe 0,0 0,0 0,0\nH 0,0 0,0 0,8\n", "line 3:.*decimal points"),
        (f"2\ncharge=0.5\n{ATOMS}", "not a whole number"),
        ("5000\n\n", "from 1 to 1000"),
        ("", "empty"),
        (codecs.BOM_UTF8, "empty"),
        (bytes(range(256)), "not text"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_only_the_chosen_frame_is_parsed(tmp_path):
    text = f"2\ncharge=1\n{ATOMS}2\n\nHe 0 0 0\nH 0 0 ?\n" * 2
    assert read(tmp_path, text, frame=2).electrons == (1, 1)
    with pytest.raises(InputError, match=r"line 8: .* is not an atom"):
        read(tmp_path, text, frame=1)


def test_a_frame_of_a_long_trajectory(tmp_path):
    text = f"2\n\n{ATOMS}" * 120_000 + "1\n\nLi 0 0 0\n"
    assert read(tmp_path, text, frame=120_000).electrons == (2, 1)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with open(path := tmp_path / "huge.xyz", "wb") as file:
        file.truncate(2**28 + 1)
    with pytest.raises(InputError, match="256 MiB"):
        Problem.from_file(path)


def test_mutated_files_give_the_right_atoms_or_a_refusal(tmp_path):
    """Cuts, and lost, repeated or garbled lines. A changed digit is another valid file."""
    text = "3\nwater\nO 0.000000 0.000000 0.117300\nH 0.000000 0.757200 -0.469200\n"
    text += "H 0.000000 -0.757200 -0.469200\n"
    rng, path, read_whole = np.random.default_rng(0), tmp_path / "a.xyz", 0
    right = read_xyz(text.split("\n"), "")[0].stated.atoms
    mutants = [text[:cut] for cut in range(len(text))]
    for _ in range(300):
        lines, at = text.splitlines(keepends=True), rng.integers(5)
        column = rng.integers(len(lines[at]))
        garbled = lines[at][:column] + rng.choice(list("?*\0x\n")) + lines[at][column:]
        lines[at] = rng.choice(["", lines[at] * 2, "\n" + lines[at], garbled])
        mutants.append("".join(lines))
    for mutant in mutants:
        path.write_text(mutant)
        try:
            (frame,) = read_xyz(read_lines(path), "a.xyz")
            atoms = frame.molecule(None, None, None).in_angstrom()
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert tuple(atoms) == right, mutant
            read_whole += 1
    assert 0 < read_whole < len(mutants)


@pytest.fixture
def trajectory(tmp_path):
    """Megabytes of frames, and then what no reader could pass."""
    (path := tmp_path / "long.xyz").write_text(f"2\ncharge=1\n{ATOMS}" * 50_000 + "\0")
    return path


def test_a_trajectory_is_read_no_further_than_needed(trajectory):
    assert Problem.from_file(trajectory, frame=5).electrons == (1, 1)
    with pytest.raises(InputError, match="over 10,000 frames; pick one"):
        Problem.from_file(trajectory)
    with pytest.raises(InputError, match="more frames than the 10,000 that a scan takes"):
        series(trajectory, None, {})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_lines_do_not_depend_on_where_the_chunks_end(tmp_path, monkeypatch, encoding, ending):
    lines = ["in Å", "", "a", "bc é", ""]
    (path := tmp_path / "text").write_bytes(ending.join(lines).encode(encoding))
    for size in range(4, 12):
        monkeypatch.setattr("qrse.inputs.text._CHUNK", size)
        assert read_lines(path) == lines


def frame_of(comment, *rows):
    return read_xyz([str(len(rows)), comment, *rows, ""], "file")[0].molecule()


@pytest.mark.parametrize(
    "rows",
    [
        ("F 0 0.0000 0.0000 0.0000", "H 0 0.0000 0.0000 0.9000"),
        ("F 1 0.0000 0.0000 0.0000 0.5", "H 2 0.0000 0.0000 0.9000 0.5"),
        ("F 18.998 0.0 0.0 0.0", "H 1.008 0.0 0.0 0.9"),
        ("F -0.41 0.0000 0.0000 0.0000", "H 0.41 0.0000 0.0000 0.9000"),
        ("F 0.0000 0.0000 0.0000 -0.41", "H 0.0000 0.0000 0.9000 0.41"),
        ("F 0 0 0 T", "H 0 0 0.9 ghost"),
    ],
)
def test_a_note_says_which_of_more_columns_are_the_coordinates(rows):
    found = frame_of("", *rows)
    assert found.atoms == (("F", (0, 0, 0)), ("H", (0, 0, 0.9)))
    assert "read as x, y and z" in found.notes[0]


@pytest.mark.parametrize(
    "rows",
    [
        ("F 0 0.0 0.0 0.1", "H 0 0.0 0.9 0.1"),
        ("1 9 0.0000 0.0000 0.0000", "2 1 0.0000 0.0000 0.9000"),
        ("1 9 0 0.0000 0.0000 0.0000", "2 1 0 0.0000 0.0000 0.9000"),
    ],
)
def test_unclear_columns_are_refused(rows):
    with pytest.raises(InputError, match="unclear which numbers"):
        frame_of("", *rows)


@pytest.mark.parametrize(
    ("column", "values", "keys", "charge", "spin", "note"),
    [
        ("initial_magmoms", (1, 1), "", None, 2, ""),
        ("magmoms", (-1.7, -0.31), "", None, 2, ""),
        ("initial_magmoms", (0.6, 0.6), "", None, None, "pass --multiplicity"),
        ("initial_magmoms", (1, 1), "mult=1", None, 0, "INITIAL_MAGMOMS is not used"),
        ("initial_charges", (1, 1), "", 2, None, ""),
        ("charges", (-0.4, 0.4), "", None, None, ""),
        ("ghost", (0, 1), "", None, None, "GHOST is not used"),
        ("tags", (0, 1), "total_spin=3 energy=-1 config_type=a", None, 2, ""),
        ("tags", (0, 1), "magmom=2.0", None, 2, ""),
        ("tags", (0, 1), 'external_field="0 0 0.1"', None, None, "EXTERNAL_FIELD is not used"),
    ],
)
def test_extended_xyz_s_columns_and_keys(column, values, keys, charge, spin, note):
    comment = f"Properties=species:S:1:pos:R:3:{column}:R:1 {keys}"
    found = frame_of(comment, f"F 0 0 0 {values[0]}", f"H 0 0 0.9 {values[1]}")
    assert (found.charge, found.spin) == (charge, spin)
    assert note in " ".join(found.notes) and bool(found.notes) == bool(note)


def test_labels():
    assert frame_of("H2O 1.0 2.0 3.0", "O(1) 0 0 0", "H1A 0 0 1", "H2' 0 1 0").formula == "H2O"
    with pytest.raises(InputError, match="unknown element 'H2O'"):
        frame_of("", "He 0 0 0", "H2O 0 0 3")
