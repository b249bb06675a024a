"""What each format may say beyond its atoms: it is read, named in a note, or refused."""

import basis_set_exchange
import numpy as np
import pytest

from qrse import InputError
from qrse.chemistry.libraries import is_orbital_basis
from qrse.inputs.geometry import is_geometry, parse_geometry
from qrse.inputs.harmless import GAUSSIAN, ORCA
from tests.inputs.samples import ATOMS, SAMPLES, WATER
from tests.inputs.test_readers import MOL2, PDB, SDF, read

DIMER = "molecule m {\nHe 0 0 0\n--\n1 1\nLi 0 0 2\n--\nNe 0 0 5\n}\nset basis sto-3g\n"


def gaussian(route, atoms=ATOMS):
    return f"#P {route}\n\ntitle\n\n0 1\n{atoms}\n"


def orca(head, atoms=ATOMS):
    return f"! HF STO-3G\n{head}\n* xyz 0 1\n{atoms}*\n"


def psi4(program):
    return f"molecule m {{\n{ATOMS}}}\nset basis sto-3g\n{program}\n"


def record(name, residue, tail="", serial=1):
    place = f"{0:8.3f}{0:8.3f}{serial:8.3f}"
    return f"ATOM  {serial:5d} {name:4} {residue:4}    1    {place}  1.00  0.00{tail}\n"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (gaussian("HF/STO-3G Int=(UltraFine,DKH2)"), "DKH2"),
        (gaussian("HF/STO-3G IOp(3/93=1) NewThing = 2"), "IOP, NEWTHING"),
        (gaussian("HF/6-311G(d',p')"), "6-311G"),
        (gaussian("HF/STO-3G", ATOMS.replace("O", "O(RadNuclear=1.0)")), "RADNUCLEAR"),
        (orca("! ddCOSMO(water) NewThing"), "DDCOSMO, NEWTHING"),
        (orca('%pointcharges "a.pc"\n%newblock a 1 end'), "%POINTCHARGES, %NEWBLOCK"),
        (orca("%scf MaxIter 9 FinalMs 0.0\n EField 0,0,1\nend"), "FINALMS, EFIELD"),
        (orca("%geom Scan\n B 0 1 = 1.0, 2.0, 3\n end\nend"), "SCAN"),
        (psi4("psi4.set_global_option_python('EXTERN', field.extern)"), "EXTERN"),
        (psi4("set {\n docc [3, 0, 1, 1]\n maxiter 9\n}\nset scf socc [1, 0]"), "DOCC, SOCC"),
        (psi4("basis {\n assign 3-21g\n}"), "own basis definition is not used"),
        (psi4("psi4.set_options({'relativistic': 'zora'})"), "RELATIVISTIC"),
        (psi4("energy('scf', bsse_type='cp')\nm.new_thing()"), "BSSE_TYPE, NEW_THING"),
        (DIMER + "energy('scf')\nenergy('scf', molecule=m.extract_subsets(1))", "EXTRACT_SUBSETS"),
        ("MTRIX1   1  1.000000  0.000000  0.000000\n" + PDB, "MTRIX1"),
        ("REMARK total charge: -2\n" + PDB, "pass --charge"),
        (MOL2 + "@<TRIPOS>CRYSIN\n9 9 9 90 90 90 1 1\n", "CRYSIN"),
        (MOL2.replace("water", "water, multiplicity 3"), "pass --multiplicity"),
        (SDF.replace("M  END", "A    2\nMe\nM  END"), "ATOM ALIAS"),
        (SDF.replace("M  END", "M  XYZ  1   1   1\nM  END"), "XYZ"),
        (SAMPLES["MOL or SDF"][-1].text.replace("RAD=2", "RAD=2 ZCH=1"), "ZCH"),
    ],
)
def test_what_is_skipped_is_named(text, named):
    assert any(named in note for note in read(text).notes)


@pytest.mark.parametrize(
    "text",
    [
        gaussian("wB97XD/def2TZVP Opt=(Tight,CalcFC) Freq SCF=XQC Int=UltraFine NoSymm Pop=Full"),
        gaussian("CCSD(T,Full)/jun-cc-pVDZ Guess=Mix GFInput EmpiricalDispersion=GD3BJ"),
        gaussian("UM062X/TZVP TD(NStates=5) geom=connectivity"),
        orca("! RIJCOSX def2/J DLPNO-CCSD(T) TightPNO Opt NumFreq PAL4\n%maxcore 4000"),
        orca("%scf\n MaxIter 200\n Convergence Tight\nend\n%casscf nel 2\n norb 2 end"),
        psi4(
            "set scf_type df\nset {\n e_convergence 1e-8\n freeze_core true\n}\nenergy('ccsd(t)')"
        ),
        psi4("e, wfn = optimize('b3lyp', return_wfn=True)\nprint('E (Ha): {}'.format(e))"),
    ],
)
def test_what_is_harmless_is_not(text):
    assert read(text).notes == () and read(text).basis


@pytest.mark.parametrize("units", ["Units(Deg AU)", "units=(deg, au)", "Unit = Bohr", "Units (AU)"])
def test_gaussian_s_units(units):
    assert read(gaussian(f"HF/STO-3G {units}")).unit == "bohr"


@pytest.mark.parametrize("form", ["{} {} L H 1", "{} -1 {} M", "{},{},2", "{}(Fragment=1) 0 {}"])
def test_gaussian_s_codes_round_the_coordinates(form):
    part = "," if "," in form else " "
    atoms = "".join(form.format(e, part.join(map(str, xyz))) + "\n" for e, xyz in WATER)
    assert read(gaussian("HF/STO-3G", atoms)).atoms == WATER


@pytest.mark.parametrize("side", [1, -1])
def test_two_angles_and_their_side(side):
    molecule = read(gaussian("HF", f"N\nH 1 1.\nF 1 1. 2 100.\nCl 1 1. 2 105. 3 110. {side}\n"))
    centre, *others = np.array([position for _, position in molecule.atoms])
    first, second, new = others - centre
    assert np.degrees(np.arccos([new @ first, new @ second])) == pytest.approx([105, 110])
    assert np.sign(new @ np.cross(first, second)) == side


def test_orca_s_ghost_fragments(tmp_path):
    atoms = "He(1) 0 0 0\nHe(2) 0 0 2\nNe(3) 0 0 5\n"
    expected = ["He", "ghost-He", "ghost-Ne"]
    (tmp_path / "a.xyz").write_text(f"3\n\n{atoms}")
    for text in (
        orca("%geom GhostFrags { 2:3 } end end", atoms),
        orca(
            "%frag Definition\n1 {0} end\n4 {1 2} end\nend end\n%geom GhostFrags {4} end end", atoms
        ),
        "%geom GhostFrags {2, 3} end end\n* xyzfile 0 1 a.xyz\n",
    ):
        assert [symbol for symbol, _ in read(text, str(tmp_path / "a.inp")).atoms] == expected


@pytest.mark.parametrize(
    ("program", "symbols", "charge"),
    [
        ("a = m.extract_subsets(1, 2)\nenergy('scf', molecule=a)", ["He", "ghost-Li"], None),
        ("a = m.extract_subsets([2, 3])\nactivate(a)\nenergy('scf')", ["Li", "Ne"], 1),
        ("energy('scf', molecule=m.extract_subsets(3, [1]))", ["ghost-He", "Ne"], None),
    ],
)
def test_psi4_s_subsets(program, symbols, charge):
    found = read(DIMER + program)
    assert ([symbol for symbol, _ in found.atoms], found.charge, found.notes) == (
        symbols,
        charge,
        (),
    )


def test_psi4_couples_fragments_to_the_highest_spin():
    text = "molecule {\nH 0 0 0\n--\nH 0 0 1\n}\nset basis sto-3g\n"
    assert read(text).multiplicity == 3 and "highest" in read(text).notes[0]
    assert read(text, multiplicity=1).notes == ()
    assert read(text.replace("--\n", "")).multiplicity is None


@pytest.mark.parametrize(
    ("name", "residue", "tail", "symbol"),
    [
        (" CAL", "CAL", "", "Ca"),
        (" CES", "CES", "", "Cs"),
        (" ZN ", "ZN2", "", "Zn"),
        (" NA ", "NA+", "", "Na"),
        (" CU ", " CU", "", "Cu"),
        (" OH2", "TIP3", "", "O"),
        (" CLB", "LIG", "", "Cl"),
        (" SG ", "CYS", "", "S"),
        ("CL1 ", "LIG", "      HETACL", "Cl"),
        (" POT", "POT", "      IONS K", "K"),
        (" CA ", "ALA", "      1CRN  45", "C"),
        (" N1 ", "LIG", "    -0.300 NA", "N"),
    ],
)
def test_a_pdb_atom_s_element(name, residue, tail, symbol):
    assert read(record(name, residue, tail)).nuclei == [symbol]


def test_pdb_names_that_are_not_certain_are_named_and_virtual_sites_are_dropped():
    ligand = read(record(" CAL", "LIG") + record(" NA ", "LIG", serial=2))
    assert ligand.nuclei == ["C", "N"] and "'CAL as C, NA as N'" in " ".join(ligand.notes)
    assert read(record(" OW ", "SOL") + record(" MW ", "SOL", serial=2)).nuclei == ["O"]


def mol2(label, kind):
    return f"@<TRIPOS>MOLECULE\nm\n1\n@<TRIPOS>ATOM\n1 {label} 0.0 0.0 0.0 {kind}\n"


@pytest.mark.parametrize(
    ("label", "kind", "symbol"),
    [
        ("CS", "Cs+", "Cs"),
        ("CA", "Ca2+", "Ca"),
        ("SOD", "SOD", "Na"),
        ("CL1", "CLGA1", "Cl"),
        ("Si1", "SI", "Si"),
        ("N1", "na", "N"),
        ("CA", "CX", "C"),
    ],
)
def test_a_mol2_atom_s_element(label, kind, symbol):
    assert read(mol2(label, kind)).nuclei == [symbol]


def test_an_sdf_s_data_fields_give_the_charge_and_spin():
    found = read(SDF.replace("$$$$", "> <PUBCHEM_TOTAL_CHARGE>\n2\n\n> <Multiplicity>\n3\n\n$$$$"))
    assert (found.charge, found.spin, found.notes) == (2, 2, ())


def test_a_lone_atom_in_any_case_unless_it_may_be_a_molecule():
    assert is_geometry("he") and parse_geometry("he").nuclei == parse_geometry("HE").nuclei == [
        "He"
    ]
    for word in ("hf", "co", "NO"):
        with pytest.raises(InputError, match=f"or write {word.capitalize()} for the atom"):
            parse_geometry(word)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("$molecule\n0 1\nHe 0 0 0\n$end\n", "convert it to XYZ"),
        ("# an NWChem job\nstart he\n\ngeometry\nHe 0 0 0\nend\n", "convert it to XYZ"),
        ("data_x\nloop_\n_atom_site.id\nATOM 1 O 0.000 0.000 0.000\n", "convert it to XYZ"),
        (gaussian("HF Units(AU Rad)"), "'units.au rad.' is not supported"),
        (
            gaussian("HF", "N\nH 1 1.\nH 1 1. 2 100.\nH 1 1. 2 20. 3 20. 1\n"),
            "both of these angles",
        ),
        (gaussian("HF", "N\nH 1 1. 2 90\n"), "not line 2 of a Z-matrix"),
        (gaussian("HF", "N\nH 1 1.\nH 1 1. 2 99.\nH 1 1. 2 99. 3 20. 2\n"), "not line 4"),
        (gaussian("HF", "H 0 0. 0. 0. H\n\nH 0 0. 0. 1. H\n"), "an atom follows the blank line"),
        (orca("%geom GhostFrags {2} end end"), "unclear which atoms GhostFrags means"),
        (DIMER + "a = m.extract_subsets(k)\nenergy('scf', molecule=a)", "computes the fragments"),
        (DIMER + "m.set_ghost_fragment(2)", "computes its geometry"),
        (record(" POT", "ION"), "may be P or K"),
        (record(" FE ", "HEM") + record(" NA ", "HEM", serial=2), "may be F or Fe"),
        (record(" SE ", "MET"), "may be S or Se"),
        (record(" NA ", "SOL"), "may be N or Na"),
        ("molecule {\nHe 0 0 0\n--\n1 1\n}\n", "but no atoms"),
        (record(" DOH", "SWM4"), "give the element"),
        (record(" CA ", "ALA", "       PROB"), "is no element"),
        (mol2("Cl1", "cx"), "element unclear"),
        (mol2("H1", "Hal"), "element unclear"),
        (SDF.replace("M  END", "M  HYD  1   1   1\nM  END"), "imply 1 more hydrogen"),
        (SDF.replace("M  END", "M  CHG  1   1  -1\nM  END\n> <charge>\n0\n"), "data field says 0"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_no_basis_passes_for_a_harmless_word():
    names = [name.lower() for name in basis_set_exchange.get_all_basis_names()]
    orbital = [name for name in names if is_orbital_basis(name)]
    assert len(orbital) > 500
    assert not [name for name in orbital if GAUSSIAN.fullmatch(name) or ORCA.fullmatch(name)]
