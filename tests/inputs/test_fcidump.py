from itertools import product

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from pyscf.tools import fcidump

from qrse import InputError, Problem
from tests.support.systems import H4, molecule

HEADER = "&FCI NORB=4,NELEC=4,MS2=0,\n ORBSYM=1,1,1,1,\n ISYM=1,\n&END\n"


def body(order=(0, 1, 2, 3), form="{:24.16E}", repeated=False):
    """H4's integrals, with the orbitals in that order."""
    integrals = molecule(H4).integrals.folded([], list(order))
    entries = [
        (integrals.two[p, q, r, s], p + 1, q + 1, r + 1, s + 1)
        for p, q, r, s in product(range(4), repeat=4)
        if repeated or (p >= q and r >= s and (p, q) >= (r, s))
    ]
    entries += [(integrals.one[p, q], p + 1, q + 1, 0, 0) for p in range(4) for q in range(p + 1)]
    entries.append((integrals.constant, 0, 0, 0, 0))
    return "".join(
        form.format(value) + "".join(f"{index:4d}" for index in indices) + "\n"
        for value, *indices in entries
        if value
    )


def read(tmp_path, text, encoding="utf-8", **options):
    (path := tmp_path / "INTDUMP").write_bytes(text.encode(encoding))
    return Problem.from_file(path, **options)


def assert_h4(problem):
    assert problem.exact_energy() == pytest.approx(molecule(H4).exact_energy(), abs=1e-9)
    assert problem.reference_energy == pytest.approx(molecule(H4).reference_energy, abs=1e-9)


@pytest.mark.parametrize(
    "header",
    [
        HEADER,
        " &FCI NORB=  4,NELEC= 4,MS2= 0,\n  ORBSYM=1,5,1,5\n  ISYM=1\n /\n",
        "&FCI\nNORB=4,\nNELEC=4,\nMS2=0,\nUHF=.FALSE.,\nORBSYM=1,1,1,1,\n&END\n",
        "&fci norb=4 nelec=4 ms2=0\n orbsym= 1, 1, 1, 1 isym=0 iuhf=0 &end\n",
        "$FCI NORB=4 ,NELEC=4 ,ORBSYM=4*1, SYMLZ=0,0,0,0 TITLE='a/b' $END\n",
        "&FCI NELEC=4, NORB=4 /\n",
    ],
)
def test_namelist_layouts(tmp_path, header):
    assert_h4(read(tmp_path, header + body()))


def test_quirks_of_the_body(tmp_path):
    orbital_energies = "".join(f" -0.{k} {k} 0 0 0\n" for k in range(1, 5))
    assert_h4(read(tmp_path, HEADER + body().replace("E", "D")))
    assert_h4(read(tmp_path, HEADER + body(repeated=True)))
    assert_h4(read(tmp_path, HEADER + orbital_energies + body() + "\n\n"))
    assert_h4(read(tmp_path, HEADER + "".join(reversed(body().splitlines(keepends=True)))))
    assert_h4(
        read(tmp_path, (HEADER + body().replace("   ", "\t")).replace("\n", "\r\n"), "utf-16")
    )
    assert_h4(read(tmp_path, HEADER + body(), "utf-8-sig"))


def test_the_reference_is_chosen_by_energy_and_can_be_overridden(tmp_path):
    text = HEADER + body(order=(0, 2, 1, 3))
    assert_h4(problem := read(tmp_path, text))
    assert problem.reference == ((0, 2), (0, 2))
    first = read(tmp_path, text, reference=([0, 1], [0, 1]))
    assert first.reference_energy > problem.reference_energy + 0.1


def test_open_shells_and_active_spaces(tmp_path):
    assert read(tmp_path, HEADER.replace("MS2=0,", "MS2=2") + body()).electrons == (3, 1)
    assert read(tmp_path, HEADER + body(), spin=2).electrons == (3, 1)
    active = read(tmp_path, HEADER + body(order=(3, 1, 0, 2)), active_space=(2, 2))
    assert active.exact_energy() == pytest.approx(molecule(H4, active_space=(2, 2)).exact_energy())


def test_a_file_from_pyscf(tmp_path):
    field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", symmetry="C2v", verbose=0)).run()
    fcidump.from_scf(field, str(tmp_path / "lih"), molpro_orbsym=True)
    exact = mcscf.CASCI(field, 6, 4).kernel()[0]
    assert Problem.from_file(tmp_path / "lih").exact_energy() == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("old", "new", "extra", "message"),
    [
        ("ISYM=1", "IUHF=1", "", "line 3: IUHF is set, but .* neither five unrestricted blocks"),
        ("ISYM=1", "UHF=.TRUE.", "", "line 3: UHF is set, but .* spin orbitals"),
        ("", "", "0.5 5 5 5 5\n", "line 5: orbital 5 is beyond NORB=4.*unrestricted"),
        ("", "", "(0.5,0.1) 1 1 1 1\n", "line 5: complex"),
        ("", "", "0.5 1 3 0 0\n", r"line \d+: .* contradicts 0.5 on line 5.*non-Hermitian"),
        ("", "", "nan 1 1 1 1\n", "line 5: expected a number"),
        ("", "", "0.5 1 1 1\n", "line 5: expected a number and four indices"),
        ("NELEC=4", "NELEC=5", "", "line 1: NELEC, MS2 and NORB are inconsistent"),
        ("NELEC=4,", "", "", "no NELEC"),
        ("NORB=4", "NORB=5", "", "line 2: ORBSYM lists 4 orbitals"),
        ("NORB=4", "NORB=4000", "", "limit of 1 to 500"),
        ("NORB=4", "NORB=40", "", "80 qubits.*--active-space"),
        ("&END\n", "", "", "never ends"),
    ],
)
def test_refusals_name_the_cause_and_the_line(tmp_path, old, new, extra, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, HEADER.replace(old, new) + extra + body())


def test_options_for_atoms_are_refused(tmp_path):
    with pytest.raises(InputError, match="drop --basis"):
        read(tmp_path, HEADER + body(), basis="6-31g")


def test_mutated_files_give_the_right_integrals_or_a_refusal(tmp_path):
    """Cuts, and repeated, swapped or garbled lines. A changed digit is another valid file."""
    text, rng, read_whole = HEADER + body(), np.random.default_rng(0), 0
    right = read(tmp_path, text)
    mutants = [text[:cut] for cut in (*range(0, len(text), 7), *range(len(text) - 90, len(text)))]
    for _ in range(400):
        lines = text.splitlines(keepends=True)
        at, other = rng.integers(len(lines), size=2)
        column = rng.integers(len(lines[at]))
        garbled = lines[at][:column] + rng.choice(list("?*\0x\n ,/")) + lines[at][column:]
        if rng.random() < 0.3:
            lines[at], lines[other] = lines[other], lines[at]
        else:
            lines[at] = rng.choice([lines[at] * 2, "\n" + lines[at], garbled, garbled])
        mutants.append("".join(lines))
    for mutant in mutants:
        try:
            problem = read(tmp_path, mutant)
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert problem.reference == right.reference, mutant
            assert np.array_equal(problem.integrals.packed, right.integrals.packed), mutant
            read_whole += 1
    assert 0 < read_whole < len(mutants)
