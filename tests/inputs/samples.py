"""One small, whole file for each dialect of each geometry format, shared with the fuzzer."""

from typing import NamedTuple

from pyscf.data.nist import BOHR

WATER = (("O", (0.0, 0.0, 0.1173)), ("H", (0.0, 0.7572, -0.4692)), ("H", (0.0, -0.7572, -0.4692)))
BOND, ANGLE = 0.957776, 104.479848


class Sample(NamedTuple):
    """Every file holds the atoms of `WATER`, in some orientation."""

    text: str
    charge: int = 0
    multiplicity: int | None = None
    basis: str | None = None
    note: str = ""


def rows(form, scale=1.0):
    return "".join(
        form.format(k=k, e=symbol, x=x * scale, y=y * scale, z=z * scale) + "\n"
        for k, (symbol, (x, y, z)) in enumerate(WATER, start=1)
    )


ATOMS = rows("{e} {x:.4f} {y:.4f} {z:.4f}")
IN_BOHR = rows("{e} {x:.6f} {y:.6f} {z:.6f}", 1 / BOHR)
Z_MATRIX = "O1\nH2 O1 r\nH3 O1 r H2 a\n"
WITH_DUMMY = f"X\nO 1 1.0\nH 2 r 1 {ANGLE / 2}\nH 2 r 1 {ANGLE / 2} 3 -d"
_RECORD = "HETATM{k:5d}  {e}{k}  HOH A   1    {x:8.3f}{y:8.4f}{z:8.4f}  1.00  0.00"
_PDB = rows(_RECORD + "           {e}")
_V2000 = "water\n  example           3D\n\n  3  2  0  0  0  0  0  0  0  0999 V2000\n"
_V2000 += (
    rows("{x:10.4f}{y:10.4f}{z:10.4f} {e}   0  0  0  0  0  0") + "  1  2  1  0\n  1  3  1  0\n"
)
_MOL2 = "@<TRIPOS>MOLECULE\nwater\n3 2\nSMALL\nUSER_CHARGES\n\n@<TRIPOS>ATOM\n"
_MOL2 += rows("{k} {e}{k} {x:.4f} {y:.4f} {z:.4f} {e} 1 HOH 0.0000").replace(" O 1", " O.3 1")
_BONDS = "@<TRIPOS>BOND\n1 1 2 1\n2 1 3 1\n"

SAMPLES = {
    "XYZ": [
        Sample(f"3\nwater\n{ATOMS}"),
        Sample(f"3\ncharge=1 multiplicity=2 in bohr\n{IN_BOHR}", 1),
        Sample(
            f'3\nLattice="9 0 0 0 9 0 0 0 9" Properties=species:S:1:pos:R:3\n{ATOMS}',
            note="lattice",
        ),
        Sample(
            "3\ngdb 3\t799.5\n"
            + rows("{e}({k})\t{x:.4f}\t{y:.4f}\t{z:.4f}\t0.1")
            + "1650.1\t3790.2\nO\tO\nInChI=1S/H2O/h1H2\n"
        ),
        Sample("3\n\n" + rows("{e} -1 {x:.4f} {y:.4f} {z:.4f}"), note="Columns 3 to 5"),
        Sample(
            "3\nProperties=species:S:1:pos:R:3:charges:R:1:magmoms:R:1 energy=-1.0\n"
            + rows("{e} {x:.4f} {y:.4f} {z:.4f} 0.333 0.333"),
            1,
        ),
        Sample(f"4\n# HF/STO-3G * xyz\n{ATOMS}X 1.0000 0.0000 0.0000\n"),
    ],
    "Z-matrix": [
        Sample(f"{Z_MATRIX}\nr = {BOND}\na = {ANGLE}\n"),
        Sample(f"# water\n{WITH_DUMMY}\nVariables:\nR={BOND}\nd=180.0\n"),
    ],
    "Gaussian": [
        Sample(f"%mem=1GB\n#P B3LYP/cc-pVDZ\n opt\n\nwater\n\n1 2\n{ATOMS}\n", 1, 2, "cc-pvdz"),
        Sample(
            f"$RunGauss\n# HF/cc-pVDZ 6D\n\ngeometry(opt)\n\n0 1\n{ATOMS}\n",
            multiplicity=1,
            basis="cc-pvdz",
            note="Cartesian",
        ),
        Sample("# HF/3-21G opt=qst2\n\n" + f"t\n\n0 1\n{ATOMS}\n" * 2, 0, 1, "3-21g", "first of"),
        Sample(f"# hf 3-21g units=au\n\n0 1\n\n0,3 ! triplet\n{IN_BOHR}\n", 0, 3, "3-21g"),
        Sample(f"# MP2/6-31G(d,p)//HF/3-21G\n\nt\n\n0 1\n{ATOMS}", 0, 1, "6-31g(d,p)", "Cartesian"),
        Sample(
            f"# HF/Gen\n\nt\n\n0 1\n{Z_MATRIX}\nr {BOND}\n\na={ANGLE}\n\nO H 0\n6-31G\n****\n\n",
            multiplicity=1,
            basis="6-31g",
        ),
        Sample(
            f"# HF/Gen\n\nt\n\n0 1\n{ATOMS}\nO H 0\nS 1 1.00\n1.0 1.0\n****\n\n",
            multiplicity=1,
            note="own basis definition is not used",
        ),
        Sample(
            "# HF/GenECP Units(Deg Ang) Counterpoise=2\n\nt\n\n0 1\n"
            + rows("{e}{k}a {x:.4f} {y:.4f} {z:.4f} {k}")
            + "\n-O 0\nLANL2DZ\n****\n2 3 0\nSTO-3G\n****\n\nO 0\nLANL2DZ\n\n",
            0,
            1,
            "H:sto-3g,O:lanl2dz",
            "COUNTERPOISE is not used",
        ),
        Sample(
            f"# HF/SVP\n\nt\n\n0 1\nO H\n-,1,1.\nH,1,R(1,3),2,90.\nH,1,R(1,3),2,90.,3,A(H-H),-1,H\n"
            f"Variable:\nR(1,3)={BOND}\nA(H-H) {ANGLE}\n\n",
            0,
            1,
            "svp",
        ),
        Sample(
            f"# HF/STO-3G scan\n\nt\n\n0 1\n{WITH_DUMMY} 0\n Variables:\nr {BOND} S 5 0.1\n"
            " Constants:\nd=180.\n\n--Link1--\n# HF geom=check\n",
            0,
            1,
            "sto-3g",
            "first job",
        ),
        Sample(
            "# HF/STO-3G SCRF=(PCM) geom=connectivity\n\nt\n\n0 1 0 2 0 2\n"
            + rows("{e}-{e}W-0.4(Fragment=1,Iso=2) -1 {x:.4f} {y:.4f} {z:.4f}")
            + "\n1 2 1.0 3 1.0\n2\n3\n\n",
            0,
            1,
            "sto-3g",
            "SCRF is not used",
        ),
    ],
    "ORCA": [
        Sample(
            f"# cation\n! UHF def2-SVP def2/J\n%pal nprocs 2 end\n* xyz 1 2\n{ATOMS}*\n",
            1,
            2,
            "def2-svp",
        ),
        Sample(f"! cc-pVDZ Decontract\n* xyz 0,1\n{ATOMS}*\n", 0, 1, "cc-pvdz", "stays contracted"),
        Sample(f"! 3-21G\n! cc-pVDZ\n* xyz 0 1\n{ATOMS}*\n", 0, 1, "3-21g", "first of several"),
        Sample(
            f"! STO-3G\n%basis\n Basis def2_SVP\nend\n%casscf mult 3 end\n* xyz 0 1\n{ATOMS}*\n",
            multiplicity=1,
            basis="def2_svp",
            note="not the method's Mult",
        ),
        Sample(
            f"!HF Bohrs CPCM(water) 6-31G\n*xyz 0 1\n{IN_BOHR.rstrip()} *\n", 0, 1, "6-31g", "CPCM"
        ),
        Sample(
            f'! HF sto-3g\n%basis basis "3-21G" end\n* int 0 3\nO(1) 0 0 0 0.0 0.0 0.0\n'
            f"H 1 0 0 {BOND} 0.0 0.0\nH 1 2 0 {BOND} {ANGLE}$ 0.0 M=2.014\n*\n",
            0,
            3,
            "3-21g",
        ),
        Sample(
            f"! HF-3c\n%paras r = {BOND},2.0,5\n end\n"
            f"* gzmt 0 1\nO\nH 1 {{r}}\nH 1 {{r}} 2 {ANGLE}\n*\n",
            multiplicity=1,
            note="its basis is not used",
        ),
        Sample(
            f"! STO-3G\n%coords\n CTyp xyz\n Charge -1\n Mult 2\n Units Bohrs\n coords\n{IN_BOHR}"
            "DA 0.0 0.0 5.0\n end\nend\n$new_job\n* xyz 0 1\nHe 0 0 0\n*\n",
            -1,
            2,
            "sto-3g",
            "first job",
        ),
        Sample(
            '! B3LYP D3BJ TightSCF 3-21G\n%basis NewGTO O "sto-3g" end end\n'
            "%paras r [0.1173 0.2] end\n"
            "%geom\n Fragments\n 1 {0:2} end\n 2 {3} end\n end\n GhostFrags {2} end\nend\n"
            f"* xyz 0 1\n{ATOMS.replace('0.1173', '{r}')}DA 0 0 9\n*\n",
            0,
            1,
            "H:3-21g,O:sto-3g",
            "starting value",
        ),
    ],
    "Psi4": [
        Sample(
            f"memory 1 GB\nmolecule w {{\n1 2\n{ATOMS}no_com\n}}\nset basis 6-31G*\n",
            1,
            2,
            "6-31g*",
            "Cartesian",
        ),
        Sample(
            f"molecule {{\n{Z_MATRIX}\nr = {BOND}\na = {ANGLE}\nsymmetry c1}}\n"
            "set {\n  df_basis_scf cc-pvdz-jkfit\n  basis cc-pVDZ\n}\nenergy('scf')\n",
            basis="cc-pvdz",
        ),
        Sample(
            f'import psi4\nmol = psi4.geometry("""\n0 3\n{IN_BOHR}units au\n""")\n'
            "psi4.set_options({'basis': 'sto-3g'})\npsi4.energy('mp2/3-21g')\n",
            0,
            3,
            "3-21g",
        ),
        Sample(
            f'import psi4\ntext = """\n{Z_MATRIX}"""\nmol = psi4.geometry(text)\n'
            f"mol.r = {BOND}\nmol.a = {ANGLE}\npsi4.frequency('scf/3-21g')\n",
            basis="3-21g",
        ),
        Sample(
            f"m = psi4.geometry(\n'''\n{ATOMS}'''\n)\nset basis cc-pvdz\nset puream false\n",
            basis="cc-pvdz",
            note="Cartesian",
        ),
        Sample(
            "molecule {\n-1 2\n"
            + ATOMS.replace("\nH", "\n--\n1 1\nH_a", 1).replace("\nH ", "\n--\n0 2\nH@2.01 ")
            + "}\nbasis {\n assign sto-3g\n}\n",
            0,
            3,
            "sto-3g",
        ),
        Sample(
            "molecule m\n{\n"
            + ATOMS
            + "--\nHe 0 0 9\n}\nbasis {\n assign 3-21g\n assign O sto-3g\n}\nset scf maxiter 9\n"
            "w = m.extract_subsets([1])\nenergy('scf', molecule=w)\n",
            basis="H:3-21g,O:sto-3g",
        ),
    ],
    "PDB": [
        Sample(f"COMPND    water\n{_PDB}CONECT    1    2    3\nEND\n"),
        Sample(rows(_RECORD[:-12] + " -0.3333  1.5200") + "END\n", note="partial charges"),
        Sample("MODEL        1\n" + _PDB.replace("O\n", "O1+\n") + "ENDMDL\n", 1),
        Sample(
            "CRYST1   20.000   20.000   20.000  90.00  90.00  90.00 P 1\n" + rows(_RECORD),
            note="cell",
        ),
        Sample(
            _PDB.replace(" HOH", "AHOH") + _PDB.replace(" HOH", "BHOH").replace("0.000", "0.300"),
            note="alternate",
        ),
        Sample(
            rows(_RECORD + "    +0.000 {e}A")
            .replace("HA\nH", "HD\nENDROOT\nH")
            .replace("HA", "HD"),
            note="PDBQT",
        ),
    ],
    "MOL or SDF": [
        Sample(f"{_V2000}M  END\n> <name>\nwater\n\n$$$$\n"),
        Sample(f"962{_V2000[5:]}M  CHG  1   1   1\nM  RAD  1   1   2\nM  END\n", 1),
        Sample(f"{_V2000}M  ZCH  1   1  -1\nM  ZBO  1   1   1\nM  HYD  1   1   0\nM  END\n", -1),
        Sample(f"{_V2000}M  STY  1   1 SRU\nM  END\n> <TOTAL_CHARGE>\n1\n\n$$$$\n", 1, note="SRU"),
        Sample(_V2000.replace("O   0  0", "O   0  5").replace(" V2000", "") + "M  END\n", -1),
        Sample(
            "\n\n\n  0  0  0     0  0            999 V3000\n"
            "M  V30 BEGIN CTAB\nM  V30 COUNTS 3 2 0 0 0\n"
            "M  V30 BEGIN ATOM\n"
            + rows("M  V30 {k} {e} {x} {y} {z} 0").replace(
                "0.1173 0", "0.1173 0 CHG=1 -\nM  V30 RAD=2"
            )
            + "M  V30 END ATOM\nM  V30 BEGIN BOND\n"
            "M  V30 1 1 1 2\nM  V30 2 1 1 3\nM  V30 END BOND\n"
            "M  V30 END CTAB\nM  END\n",
            1,
        ),
    ],
    "MOL2": [
        Sample(f"# a comment\n{_MOL2}{_BONDS}"),
        Sample(_MOL2.replace("HOH 0.0000", "HOH 0.3333").replace("water", "12") + _BONDS, 1),
        Sample(f"{_MOL2}@<TRIPOS>UNITY_ATOM_ATTR\n1 1\ncharge -1\n{_BONDS}", -1),
        Sample(_MOL2.replace("O.3", "oh").replace(" H 1", " ho 1") + _BONDS),
    ],
}
