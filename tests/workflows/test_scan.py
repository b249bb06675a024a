import csv
import io
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, mrpt

import qrse
from qrse import BackendError, InputError
from qrse.workflows.workers import run_locally
from tests.support.systems import molecule

TEMPLATE = "H 0 0 {-r}; H 0 0 {r}"
FAST = {"backend": "sector", "workers": 1}


def interrupt(point):
    raise KeyboardInterrupt


def test_points_equal_single_runs_and_a_failed_one_loses_nothing(tmp_path):
    files = {"output": tmp_path / "scan.json", "csv": tmp_path / "scan.csv"}
    scan = qrse.scan(TEMPLATE, [0.4, 0.0, 0.7], model=["lean", "gb-last"], **files, **FAST)
    assert [point.model for point in scan.points] == ["lean", "GB-last"] * 3
    assert [point.result is None for point in scan.points] == [False] * 2 + [True] * 2 + [False] * 2
    assert "on top of each other" in scan.points[2].failure
    single = qrse.adapt(molecule("H 0 0 -0.7; H 0 0 0.7"), model="lean", backend="sector")
    assert scan.points[4].result.to_json() == single.to_json()
    assert qrse.load(files["output"]).to_json() == scan.to_json()
    rows = list(csv.DictReader(io.StringIO(files["csv"].read_text())))
    assert (float(rows[4]["energy"]), rows[2]["energy"]) == (single.energy, "")


def test_resuming_runs_only_what_is_missing(tmp_path):
    options = {"output": tmp_path / "scan.json", "shots": 100, "seed": 1, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        qrse.scan(TEMPLATE, [0.4, 0.5], callback=interrupt, **options)
    seen = []
    resumed = qrse.scan(TEMPLATE, [0.3, 0.4, 0.5], resume=True, callback=seen.append, **options)
    assert [point.value for point in seen] == [0.3, 0.5]
    whole = qrse.scan(TEMPLATE, np.array([0.3, 0.4, 0.5]), **options | {"output": None})
    assert resumed.to_json() == whole.to_json()
    for other in ({"basis": "6-31g"}, {"pool": "sd"}):
        with pytest.raises(InputError, match="would drop"):
            qrse.scan(TEMPLATE, [0.3, 0.4, 0.5], resume=True, **options, **other)


def test_what_a_resumed_scan_leaves_out_keeps_its_stored_value(tmp_path):
    (pool := tmp_path / "pool.txt").write_text("0a 0b -> 1a 1b\n")
    options = {"basis": "6-31g", "active_space": (2, 2), "unit": "bohr", "pool": pool, **FAST}
    arguments, path = (TEMPLATE, [0.7, 0.9]), tmp_path / "scan.json"
    whole = qrse.scan(*arguments, model=["lean", "GB-last"], **options)
    with pytest.raises(KeyboardInterrupt):
        qrse.scan(*arguments, model=whole.models, output=path, callback=interrupt, **options)
    pool.unlink()
    assert qrse.scan(TEMPLATE, output=path, resume=True, workers=1).to_json() == whole.to_json()
    with pytest.raises(InputError, match="run with basis 6-31g, so leave that option out"):
        qrse.scan(TEMPLATE, basis="sto-3g", output=path, resume=True)


@pytest.mark.parametrize("name", ["output", "csv"])
def test_a_second_scan_cannot_take_a_running_ones_files(tmp_path, name):
    def intrude(point):
        with pytest.raises(InputError, match="another run is writing"):
            qrse.scan(TEMPLATE, [0.9], overwrite=True, **{name: tmp_path / "a"}, **FAST)

    qrse.scan(TEMPLATE, [0.4], callback=intrude, **{name: tmp_path / "a"}, **FAST)
    assert os.listdir(tmp_path) == ["a"]
    assert "r=0.4" in (tmp_path / "a").read_text()


def test_a_corrected_scan_shows_pyscfs_total_energies_and_their_differences():
    options = {"basis": "6-31g", "active_space": (2, 2), "casscf": True, "correction": "nevpt2"}
    scan, totals = qrse.scan(TEMPLATE, [0.37, 1.0], **options, **FAST), []
    for half in (0.37, 1.0):
        mole = gto.M(atom=f"H 0 0 {-half}; H 0 0 {half}", basis="6-31g", verbose=0)
        casscf = mcscf.CASSCF(mole.RHF().run(), 2, 2).run(conv_tol=1e-11)
        totals.append(casscf.e_tot + mrpt.NEVPT(casscf).kernel())
    height = 627.5095 * (totals[1] - totals[0])
    rows = list(csv.DictReader(io.StringIO(scan.to_csv())))
    assert [float(row["total_energy"]) for row in rows] == pytest.approx(totals, abs=1e-5)
    assert [float(row["relative_kcal_mol"]) for row in rows] == pytest.approx([0, height], abs=0.01)
    assert float(str(scan).splitlines()[1].split()[4]) == pytest.approx(height, abs=0.02)
    assert "nevpt2 correction, which is classical" in str(scan)
    (axes, _), (curve, *_) = (figure := qrse.plot(scan)).axes, figure.axes[0].lines
    assert curve.get_ydata() == pytest.approx(totals, abs=1e-5)
    figure.draw_without_rendering()
    limits = 627.5095 * (np.array(axes.get_ylim()) - totals[0])
    assert axes.child_axes[0].get_ylim() == pytest.approx(limits, abs=0.01)


def test_a_scan_of_several_states_has_a_curve_and_columns_for_each():
    scan, exact = qrse.scan(TEMPLATE, [0.4, 0.7], states=3, **FAST), []
    for half in (0.4, 0.7):
        field = gto.M(atom=f"H 0 0 {-half}; H 0 0 {half}", verbose=0).RHF().run()
        exact.append(fci.FCI(field, singlet=True).kernel(nroots=3)[0])
    curves = qrse.plot(scan).axes[0].lines
    assert [curve.get_label() for curve in curves] == ["0: ¹Ag", "1: ¹B1u", "2: ¹Ag"]
    assert pytest.approx(np.array(exact), abs=1e-6) == np.array([c.get_ydata() for c in curves]).T
    last, gaps = list(csv.DictReader(io.StringIO(scan.to_csv())))[1], exact[1][1:] - exact[1][0]
    assert [float(last[f"state_{k}_excitation_energy"]) for k in (1, 2)] == pytest.approx(gaps)
    assert f"excitations {27.211386 * gaps[0]:.3f} {27.211386 * gaps[1]:.3f} eV" in str(scan)


def test_different_molecules_are_not_subtracted_from_each_other():
    rows = csv.DictReader(io.StringIO(qrse.scan(["He", "H; H 1 0.7"], **FAST).to_csv()))
    assert [row["relative_kcal_mol"] for row in rows] == ["0.0", "0.0"]


def test_released_columns_keep_their_places_and_alike_notes_are_shown_once():
    scan = qrse.scan(TEMPLATE, [0.4, 0.5, 0.6], **FAST)
    assert scan.to_csv().startswith(
        "label,value,model,energy,uncertainty,reference_energy,exact_energy,error,spin_squared,"
        "two_qubit_gates,stop_reason,converged,operators,selection_strings,optimization_strings,"
        "shots,failure,multiplicity,irrep,jump,two_qubit_depth,"
    )
    for point, notes in zip(scan.points, (["Gap 1e-3."], ["Gap 0.2.", "Other."], []), strict=True):
        point.content["notes"] = notes
    shown = [line.split(None, 1)[1] for line in str(scan).splitlines()[3:]]
    assert shown == ["r=0.4 and 1 more: Gap 1e-3.", "r=0.5: Other."]


def test_frames_of_a_diatomic_stand_at_their_bond_lengths(tmp_path):
    (path := tmp_path / "a.xyz").write_text(
        "".join(f"2\n\nH 0 0 0\nH 0 {r} 0\n" for r in (0.7, 1.5))
    )
    scan = qrse.scan(path, **FAST)
    assert [point.value for point in scan.points] == [0.7, 1.5]
    assert all(point.result.converged for point in scan.points)


def test_text_in_the_csv_is_never_a_formula():
    scan = qrse.scan(TEMPLATE, [0.4], **FAST)
    hostile = replace(scan, points=(replace(scan.points[0], label="=1+1", failure=" @x"),))
    (row,) = csv.DictReader(io.StringIO(hostile.to_csv()))
    assert (row["label"], row["failure"], row["energy"][0]) == ("'=1+1", "' @x", "-")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((TEMPLATE,), {}, "needs --values"),
        (("H 0 0 {a}; H 0 0 {b}", [1]), {}, "one name"),
        (("H 0 0 0; H 0 0 {r.__class__}", [1]), {}, "neither a file nor a template"),
        ((TEMPLATE, []), {}, "finite numbers"),
        ((TEMPLATE, [np.nan]), {}, "finite numbers"),
        ((TEMPLATE, [1]), {"model": "best"}, "unknown model"),
        ((TEMPLATE, [1]), {"colour": "red"}, "scan takes no colour"),
        ((TEMPLATE, [1]), {"backend": "ibm:fez"}, "simulator or fake device"),
        ((TEMPLATE, [1]), {"workers": 0}, "at least 1"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(InputError, match=message):
        qrse.scan(*arguments, **options)


@pytest.mark.slow
def test_a_worker_that_dies_takes_only_its_own_task():
    def task(number):
        return os._exit(1) if number == 1 else os.environ["OMP_NUM_THREADS"]

    outcomes = dict(run_locally(task, range(4), workers=4))
    assert isinstance(outcomes.pop(1), BackendError)
    assert sorted(outcomes) == [0, 2, 3]
    assert all(4 * int(threads) <= max(4, os.cpu_count()) for threads in outcomes.values())


@pytest.mark.slow
def test_local_processes_equal_the_serial_scan():
    serial, parallel = (qrse.scan(TEMPLATE, [0.4, 0.6], **FAST | {"workers": n}) for n in (1, 2))
    assert parallel.to_json() == serial.to_json()


@pytest.mark.slow
@pytest.mark.parametrize("kill", [False, True])
def test_a_dask_cluster_equals_the_serial_scan(tmp_path, kill):
    from distributed import Client

    def launch(role, *arguments):
        command = [sys.executable, "-m", "dask", role, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact, *arguments]
        process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    arguments, contact = (
        ("Li 0 0 0; H 0 0 {r}", np.linspace(1.0, 3.2, 12)),
        str(tmp_path / "contact"),
    )
    with ExitStack() as stack:
        launch("scheduler", "--port", "0")
        workers = [launch("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        client = stack.enter_context(Client(scheduler_file=contact, timeout=60))
        client.wait_for_workers(2, timeout=120)
        seen = []

        def watch(point):
            seen.append(point)
            if kill and len(seen) == 3:
                time.sleep(0.05)
                workers[0].send_signal(signal.SIGKILL)

        scheduler = client.scheduler.address if kill else client
        scan = qrse.scan(*arguments, backend="sector", scheduler=scheduler, callback=watch)
        assert (workers[0].poll() is not None) == kill
    assert scan.to_json() == qrse.scan(*arguments, **FAST).to_json()
