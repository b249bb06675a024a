"""What guards the account: time budgets, duplicates, live jobs, and the options of a resume."""

import errno
import json
import os
import shutil
import time
from pathlib import Path

import pytest

import qrse
from qrse import BackendError, InputError
from qrse.cli.main import main
from qrse.errors import BudgetError
from qrse.execution.runtime import limits
from qrse.execution.runtime.journal import Journal
from qrse.files import locked
from tests.support.service import Cloud, Killed, over_http

DATA = Path(__file__).parents[1] / "data"
PLAIN = {"shots": 2000, "seed": 0, "mitigation": "none", "budget": 10**6}


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    monkeypatch.setenv("USAGE_DATA_OPT_OUT", "True")  # spares the client a walk up the stack


@pytest.fixture
def output(tmp_path):
    return tmp_path / "m.json"


@pytest.fixture
def measure(h2_result, output):
    def on(device, **options):
        device = device.device() if isinstance(device, Cloud) else device
        return qrse.measure(h2_result, backend=device, output=output, **PLAIN | options)

    return on


def spent(output):
    (journal := Journal(Path(f"{output}.journal"))).close()
    return journal.spent


@pytest.mark.parametrize("gateways", [2, 6], ids=["the third post is answered", "none is"])
def test_jobs_that_the_client_posts_again_are_cancelled_and_counted(measure, output, gateways):
    (cloud := Cloud()).bad_gateways = gateways
    with over_http(cloud) as device, pytest.warns(UserWarning, match="again as .* was cancelled"):
        measured = measure(device, budget=7000)
    posts = min(gateways + 1, 6)
    assert [job.ending for job in cloud.jobs].count("cancelled") == len(cloud.jobs) - 1 == posts - 1
    assert spent(output) == cloud.shots == posts * measured.cost.shots.total


def test_the_accounts_allowance_is_read_before_anything_is_sent(measure):
    (cloud := Cloud()).allowance = 20
    timed = {"shots": None, "mitigation": "trained", "copies": 1, "resume": True}
    with over_http(cloud) as device:
        with pytest.raises(BudgetError, match=r"the account has 20 s left.*--budget 20s fits"):
            measure(device, **timed, budget="10min")
        assert not cloud.jobs
        measured = measure(device, **timed, budget="20s")
    assert 18 < cloud.seconds <= cloud.jobs[0].limit <= 20 and not measured.notes
    assert measured.device["qpu_seconds"] == pytest.approx(cloud.seconds, rel=0.05)


@pytest.mark.parametrize("pace", [1.0, 1.6])
def test_a_device_that_is_slower_than_forecast_loses_no_job_to_the_time_limit(measure, pace):
    (cloud := Cloud()).seconds_a_shot *= pace
    options = {"shots": None, "budget": "1min", "resume": True}
    measured = measure(cloud, **options)
    assert [job.ending for job in cloud.jobs] == [None, None] and 52 < cloud.seconds <= 60
    assert any("took longer" in note for note in measured.notes) == (pace > 1)
    assert measured.cost.shots.total == cloud.shots
    assert (measure(cloud, **options).energy, len(cloud.jobs)) == (measured.energy, 2)


@pytest.mark.parametrize(
    ("budget", "backend", "message"),
    [
        ("10", "fake:manila", "a number of shots, or a time such as 10min"),
        ("0s", "fake:manila", "a number of shots, or a time such as 10min"),
        ("10min", "aer", "bills no QPU time"),
    ],
)
def test_bad_budgets(h2_result, budget, backend, message):
    with pytest.raises(InputError, match=message):
        qrse.measure(h2_result, backend=backend, shots=100, budget=budget)


def test_a_time_that_fits_no_job_is_refused_and_a_run_stops_at_its_end(h2_result):
    with pytest.raises(BudgetError, match=r"1.0 s of the budget of 1 s are left"):
        qrse.measure(h2_result, backend="fake:manila", budget="1s")
    grown = qrse.adapt(h2_result.problem, backend="fake:manila", budget="9s", shots=500, seed=0)
    assert grown.stop_reason == "budget" and grown.cost.calls.total <= 4


def test_the_service_validates_the_jobs_without_a_qpu(measure, output):
    estimate = measure(cloud := Cloud(), dry_run=True, validate=True)
    assert [job.mock for job in cloud.jobs] == [True] and cloud.shots == estimate.shots
    assert "has validated" in estimate.notes[-1] and not list(output.parent.iterdir())
    with pytest.raises(BackendError, match=r"did not validate.*a circuit is at fault"):
        measure(Cloud({0: "faulty"}), dry_run=True, validate=True)
    with pytest.raises(InputError, match="--validate needs --dry-run"):
        measure(cloud, validate=True)


def slow_cloud():
    (cloud := Cloud()).seconds_a_shot = 4e-3
    configuration = cloud.fake.configuration()
    cloud.fake.configuration = lambda: configuration
    configuration.default_rep_delay, configuration.rep_delay_range = 4e-3, [1e-3, 5e-3]
    return cloud


def test_jobs_are_cut_by_the_devices_own_pause(measure, monkeypatch):
    monkeypatch.setattr(limits, "JOB_SECONDS", 10.0)
    measure(cloud := slow_cloud())
    assert len(cloud.jobs) >= 3 and max(map(cloud.billed, cloud.jobs)) <= 12


def test_a_journal_of_format_2_with_no_job_to_keep_is_cut_anew(measure, output, monkeypatch):
    monkeypatch.setattr(limits, "JOB_SECONDS", 10.0)
    header = (DATA / "trained-v2.journal").read_text().splitlines(True)[0]
    Path(f"{output}.journal").write_text(header)
    first, sent = measure(cloud := slow_cloud(), resume=True), len(cloud.jobs)
    assert (measure(cloud, resume=True).energy, len(cloud.jobs)) == (first.energy, sent)
    assert sent >= 3


def test_a_pause_outside_the_devices_range_is_refused(measure):
    with pytest.raises(InputError, match=r"rep_delay from 0.001 to 0.005 s, not 0.00025"):
        measure(cloud := slow_cloud(), runtime_options={"execution": {"rep_delay": 250e-6}})
    assert not cloud.submissions


def test_ctrl_c_names_the_queued_jobs_and_overwrite_keeps_their_record(measure, output, h2_result):
    cloud = Cloud({0: "interrupted"})
    with pytest.warns(match=r"--resume collects.*cancel") as said, pytest.raises(KeyboardInterrupt):
        measure(cloud)
    assert cloud.jobs[0].id in str(said[-1].message)
    for backend in (cloud.device(), "fake:manila", "aer"):
        with pytest.raises(InputError, match=f"job {cloud.jobs[0].id}, which may be billed"):
            qrse.measure(
                h2_result, backend=backend, output=output, overwrite=True, shots=9, budget=999
            )
        cloud.jobs[0].polls = 0
    assert (spent(output), len(cloud.jobs)) == (cloud.shots, 1)
    cloud.device().service.job(cloud.jobs[0].id).cancel()
    assert measure(cloud, overwrite=True).cost.shots.total == spent(output)


def test_a_job_that_failed_and_was_billed_is_not_sent_again(measure):
    with pytest.raises(BackendError, match=r"a circuit is at fault.*may be billed"):
        measure(cloud := Cloud(dict.fromkeys(range(3), "faulty")))
    assert len(cloud.jobs) == 1


def test_a_session_lasts_as_long_as_its_work_whatever_the_budget(measure):
    measure(cloud := Cloud(), mode="session", budget=10**8)
    assert cloud.seconds < cloud.sessions["session-0"].max_time < 62 + 2 * cloud.seconds


def test_a_resume_finds_its_jobs_though_rounding_would_now_choose_other_bases(
    h4_result, output, monkeypatch
):
    options = {"backend": "fake:manila", "output": output, "resume": True, "shots": 64, "seed": 0}
    first = qrse.measure(h4_result, mitigation="none", **options)
    monkeypatch.setattr("qrse.estimation.parts.plan_energy", None)
    assert qrse.measure(h4_result, **options).energy == first.energy


@pytest.mark.parametrize("lost", [None, "m.json", "m.json.journal"])
def test_a_resume_keeps_the_options_that_are_left_out(h2_result, tmp_path, monkeypatch, lost):
    monkeypatch.chdir(tmp_path)
    h2_result.save("h2.json")
    line = "measure h2.json --output m.json "
    assert main((line + "--backend fake:manila --precision 1e-2 --seed 1 --raw").split()) == 0
    before = json.loads(Path("m.json").read_text())
    if lost:
        os.remove(lost)
    assert main((line + "--resume").split()) == 0
    assert json.loads(Path("m.json").read_text()) == before
    assert main((line + "--resume --backend aer").split()) == 2
    assert main((line + "--resume --shots 100").split()) == 0
    assert qrse.load("m.json").settings["backend"] == "fake:manila"


def test_a_journal_without_options_is_not_resumed_on_a_simulator(h2_result, output):
    shutil.copy(DATA / "trained-v2.journal", f"{output}.journal")
    with pytest.raises(InputError, match="is from a device, not from aer"):
        qrse.measure(h2_result, output=output, resume=True)
    assert not output.exists()


def test_a_resume_by_the_journal_alone_sends_nothing_again(measure, h2_result, output):
    with pytest.raises(Killed):
        measure(cloud := Cloud({0: "killed waiting"}))
    qrse.measure(h2_result, backend=cloud.device(), output=output, resume=True)
    assert len(cloud.jobs) == 1


def test_an_output_in_use_is_refused(h2_result, output):
    with locked(output), pytest.raises(InputError, match=r"m\.json"):
        qrse.measure(h2_result, output=output)


def test_a_full_disk_names_the_journal(measure, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*m\.json\.journal"):
        measure(Cloud())
