"""A scan follows one active space and one state, and flags where it cannot."""

import csv
import io

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from scipy.spatial.transform import Rotation

import qrse
from tests.support.systems import molecule

NITROGEN = "N 0 0 0; N 0 0 {r}"
FLUORIDE = "F 0 0 0; H 0 0 {r}"
FAST = {"backend": "sector", "workers": 1, "model": "lean"}
BARE = FAST | {"max_operators": 0, "state_search": False}


def active_irreps(point):
    group = point.result.problem.point_group
    return [group.irreps[number] for number in group.orbitals]


def jumps(scan):
    return [point.jump for point in scan.points]


def test_a_squeezed_first_geometry_does_not_choose_the_active_space():
    options, values = {"basis": "6-31g", "active_space": (6, 6)}, [0.9, 1.2, 1.5, 1.8]
    scan, back = (qrse.scan(NITROGEN, v, **options, **BARE) for v in (values, values[::-1]))
    valence = sorted(["Ag", "B2u", "B3u", "B2g", "B3g", "B1u"])
    assert [sorted(active_irreps(point)) for point in scan.points] == [valence] * 4
    assert len({tuple(active_irreps(point)) for point in scan.points}) == 1
    assert jumps(scan) == [None] * 4
    exact = [[point.result.exact_energy for point in each.points] for each in (scan, back)]
    assert exact[0] == pytest.approx(exact[1][::-1], abs=1e-7)
    mole = gto.M(atom=NITROGEN.format(r=0.9), basis="6-31g", symmetry="D2h", verbose=0)
    casci = mcscf.CASCI(scf.RHF(mole).run(conv_tol=1e-12), 6, 6)
    orbitals = casci.sort_mo_by_irrep(dict.fromkeys(valence, 1), {"Ag": 2, "B1u": 2})
    assert exact[0][0] == pytest.approx(casci.kernel(orbitals)[0], abs=1e-6)
    moved = [any("single run" in note for note in p.result.problem.notes) for p in scan.points]
    assert moved == [True, False, False, False]
    assert not any(point.result.problem.notes for point in scan.points[1:])


def test_listed_orbitals_are_those_of_the_first_geometry():
    values, listed = [0.9, 1.3, 1.7, 2.1, 2.5], [2, 5]
    scan = qrse.scan(FLUORIDE, values, active_orbitals=listed, **FAST)
    assert [active_irreps(point) for point in scan.points] == [["A1", "A1"]] * 5
    alone = molecule(FLUORIDE.format(r=2.5), active_orbitals=tuple(listed))
    assert scan.points[-1].result.energy < alone.exact_energy() - 0.1
    assert jumps(scan) == [None] * 5


def test_a_change_of_state_is_flagged(tmp_path):
    """As H3 passes the equilateral triangle, its lowest state changes its irrep."""
    files = {"output": tmp_path / "scan.json", "csv": tmp_path / "scan.csv"}
    triangle = "H 0 0.5 0; H 0 -0.5 0; H 0 0 {z}"
    scan = qrse.scan(triangle, [0.7, 0.8, 0.95, 1.1], **files, **FAST)
    assert [jump is not None for jump in jumps(scan)] == [False, False, True, False]
    assert (
        "the state jumps from that of z=0.8, from doublet B2 to doublet A1" in scan.points[2].jump
    )
    assert "JUMP" in str(scan)
    assert jumps(qrse.load(files["output"])) == jumps(scan)
    rows = list(csv.DictReader(io.StringIO(files["csv"].read_text())))
    assert (rows[2]["jump"], rows[2]["multiplicity"]) == (scan.points[2].jump, "2")


def test_turning_the_molecule_is_no_jump():
    atoms = np.array([[0, 0, 0], [0, 0.757, 0.587], [0, -0.757, 0.587]])
    turns = [Rotation.from_rotvec(k * np.array([0.9, 0.5, -0.7])) for k in range(3)]
    frames = [list(zip("OHH", turn.apply(atoms).tolist(), strict=True)) for turn in turns]
    scan = qrse.scan(frames, active_space=(4, 4), **FAST)
    assert jumps(scan) == [None] * 3
    assert np.ptp([point.result.exact_energy for point in scan.points]) < 1e-8


def test_other_molecules_are_not_compared():
    scan = qrse.scan(["H 0 0 0; H 0 0 0.7", "He 0 0 0; He 0 0 2", "lih"], **BARE)
    assert jumps(scan) == [None] * 3
    assert scan.points[2].result.reference_energy == molecule("lih").reference_energy


def test_the_papers_models_run_as_they_do_alone():
    options = {"model": "RSe-last", "backend": "sector", "max_operators": 3}
    scan = qrse.scan(FLUORIDE, [0.9, 1.6, 2.3], workers=1, **options)
    alone = qrse.adapt(molecule(FLUORIDE.format(r=2.3)), **options)
    assert scan.points[-1].result.to_json() == alone.to_json()


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_workers_and_interruptions_change_nothing(workers, tmp_path):
    def interrupt(point):
        raise KeyboardInterrupt

    arguments, options = (FLUORIDE, [0.9, 1.5, 2.1]), FAST | {"active_orbitals": [2, 5]}
    saving = {"output": tmp_path / "scan.json", "resume": True, "workers": workers}
    with pytest.raises(KeyboardInterrupt):
        qrse.scan(*arguments, callback=interrupt, **options | saving)
    resumed = qrse.scan(*arguments, **options | saving)
    assert resumed.to_json() == qrse.scan(*arguments, **options).to_json()


@pytest.mark.parametrize("space", ["auto", "C 2p, H 1s"])
def test_a_space_in_words_is_one_space_along_the_curve(space):
    scan = qrse.scan("C 0 0 0; H 0 0 {r}", [0.9, 1.4, 2.0, 2.8], active_space=space, **FAST)
    assert len({tuple(sorted(active_irreps(point))) for point in scan.points}) == 1
    assert not any("active space" in (jump or "") for jump in jumps(scan))
    assert {point.result.problem.options["active_space"] for point in scan.points} == {space}


def test_auto_keeps_the_space_of_the_broken_bond():
    lengths, options = [0.8, 1.0, 1.4, 2.0], {"basis": "6-31g", "active_space": "auto"}
    water = "O 0 0 0; H 0 0 {r}; H 0 0.93 -0.24"
    scan = qrse.scan(water, lengths, **options, **BARE)
    assert len({point.result.problem.num_orbitals for point in scan.points}) == 1
    assert jumps(scan) == [None] * 4
    alone = molecule(water.format(r=2.0), **options)
    assert scan.points[-1].result.exact_energy == pytest.approx(alone.exact_energy(), abs=1e-8)
