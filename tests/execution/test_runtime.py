import json
import time
from dataclasses import replace

import pytest
import qiskit_ibm_runtime

import qrse
from qrse import BackendError, InputError
from qrse.execution.runtime import client, limits, service
from qrse.execution.runtime.journal import Journal
from tests.support.service import Cloud, Killed
from tests.support.systems import H2, H3, molecule

OPTIONS = {"shots": 2000, "seed": 0, "resilience_level": 0, "mitigation": "none", "budget": 10**7}
pytestmark = pytest.mark.filterwarnings(
    "ignore:the service may still run", "ignore:the client sent"
)


@pytest.fixture(autouse=True, scope="module")
def no_waiting():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "sleep", lambda seconds: None)
        yield


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.json"


def grow(cloud, output, **options):
    options = OPTIONS | {"max_operators": 1, "resume": True} | options
    return qrse.adapt(molecule(H2), backend=cloud.device(), output=output, **options)


@pytest.fixture
def measure(h2_result, output):
    def on(cloud, **options):
        options = OPTIONS | {"resume": True} | options
        return qrse.measure(h2_result, backend=cloud.device(), output=output, **options)

    return on


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    cloud = Cloud()
    return grow(cloud, tmp_path_factory.mktemp("unbroken") / "out.json"), cloud


def test_the_ledger_counts_what_the_service_got(unbroken):
    result, cloud = unbroken
    assert result.settings["backend"] == "ibm:double"
    assert result.error < 1.6e-3
    assert result.cost.shots.total == cloud.shots


@pytest.mark.parametrize("death", ["killed before", "killed after", "killed waiting"])
def test_a_kill_at_every_submission_sends_nothing_twice(unbroken, output, death):
    expected, whole = unbroken
    stride = 2 if death == "killed before" else 1
    cloud, deaths = Cloud({stride * k: death for k in range(len(whole.jobs))}), 0
    while True:
        try:
            result = grow(cloud, output)
            break
        except Killed:
            deaths += 1
    assert deaths == len(whole.jobs) == len(cloud.jobs)
    assert result.to_json() == expected.to_json()


def test_the_id_is_on_disk_before_the_wait(measure, output):
    with pytest.raises(Killed):
        measure(cloud := Cloud({0: "killed waiting"}))
    last = output.with_suffix(".json.journal").read_text().splitlines()[-1]
    assert json.loads(last)["job"] == cloud.jobs[0].id


@pytest.mark.parametrize(
    ("script", "jobs"), [({0: "failed", 1: "failed"}, 3), ({0: "refused"}, 1), ({0: "no reply"}, 1)]
)
def test_mishaps_that_are_retried(measure, h2_result, script, jobs):
    measurement = measure(cloud := Cloud(script))
    assert len(cloud.jobs) == jobs
    assert measurement.energy == pytest.approx(h2_result.energy, abs=5 * measurement.uncertainty)


@pytest.mark.parametrize(
    ("fate", "jobs", "message"),
    [
        ("failed", 3, "control system faltered.*last of 3 attempts"),
        ("cancelled", 1, "cancelled.*--resume sends it again"),
        ("timed out", 1, "ran too long.*max_execution_time"),
        ("refused", 0, "did not take the job.*refused"),
    ],
)
def test_mishaps_that_stop_the_run_until_it_is_resumed(measure, fate, jobs, message):
    with pytest.raises(BackendError, match=message):
        measure(cloud := Cloud(dict.fromkeys(range(9), fate)))
    assert len(cloud.jobs) == jobs
    cloud.script.clear()
    assert measure(cloud).uncertainty > 0
    assert len(cloud.jobs) == jobs + 1


def test_a_lost_connection_never_costs_a_job(measure):
    (cloud := Cloud()).outage = len(service.PAUSES) + 3
    with pytest.raises(BackendError, match=r"lost touch.*--resume collects"):
        measure(cloud)
    assert measure(cloud).uncertainty > 0
    assert (cloud.outage, len(cloud.jobs)) == (0, 1)


def test_a_job_of_unknown_fate_is_not_sent_again_while_the_service_is_out(measure):
    (cloud := Cloud({0: "no reply"})).outage = 100
    for _ in range(2):
        with pytest.raises(BackendError, match="lost touch"):
            measure(cloud)
    cloud.outage = 0
    measure(cloud)
    assert len(cloud.jobs) == 1


@pytest.mark.parametrize("share", [0.01, 0.5])
def test_the_budget_stops_the_run_saved_and_a_larger_one_carries_on(unbroken, output, share):
    expected, whole = unbroken
    cloud, budget = Cloud(), int(share * whole.shots)
    stopped = grow(cloud, output, budget=budget)
    assert qrse.load(output).stop_reason == stopped.stop_reason == "budget"
    assert stopped.cost.shots.total == cloud.shots <= budget
    result = grow(cloud, output, budget=whole.shots)
    assert (result.energy, result.cost, cloud.shots) == (
        expected.energy,
        expected.cost,
        whole.shots,
    )


def test_a_budget_without_room_for_the_last_energy_keeps_the_one_as_grown(unbroken, output):
    expected, whole = unbroken
    stopped = grow(cloud := Cloud(), output, budget=whole.shots - 1)
    assert stopped.stop_reason == "max_operators" and "no room" in " ".join(stopped.notes)
    assert stopped.energy == expected.iterations[-1].energy
    result = grow(cloud, output, budget=whole.shots)
    assert (result.energy, result.cost) == (expected.energy, expected.cost)
    assert cloud.shots == whole.shots


def test_a_lost_journal_does_not_renew_the_budget(unbroken, output):
    cloud, budget = Cloud(), unbroken[1].shots + 30_000
    grow(cloud, output, budget=budget)
    output.with_suffix(".json.journal").unlink()
    assert grow(cloud, output, budget=budget, max_operators=2).stop_reason == "budget"
    assert cloud.shots <= budget


def test_failed_jobs_and_calibration_count_against_the_budget(measure, h2_result):
    options = {"resilience_level": 1, "shots": 128}
    estimate = measure(Cloud(), dry_run=True, **options)
    assert estimate.shots > estimate.bases * 128
    with pytest.raises(BackendError, match="raise --budget"):
        measure(cloud := Cloud({0: "failed"}), budget=2 * estimate.shots - 1, **options)
    assert cloud.shots == estimate.shots


@pytest.mark.parametrize(("mode", "opened"), [("job", 0), ("batch", None), ("session", 1)])
def test_modes(output, mode, opened):
    result = grow(cloud := Cloud(), output, mode=mode, selection="gb", reoptimize="last")
    assert result.cost.calls.total == len(cloud.jobs) > 1
    opened = len(cloud.jobs) if opened is None else opened
    kind = "batch" if mode == "batch" else "dedicated"
    assert [(each.mode, each.state) for each in cloud.sessions.values()] == [
        (kind, "closed")
    ] * opened
    assert {job.session for job in cloud.jobs} == (set(cloud.sessions) or {None})


@pytest.mark.parametrize("limit", [2500, 900])
def test_work_is_split_under_the_limit(measure, h2_result, monkeypatch, limit):
    monkeypatch.setattr(limits, "JOB_EXECUTIONS", limit)
    measurement = measure(cloud := Cloud())
    assert len(cloud.jobs) >= 2
    assert max(job.shots for job in cloud.jobs) <= limit
    assert measurement.energy == pytest.approx(h2_result.energy, abs=4 * measurement.uncertainty)
    assert 4e-3 < measurement.uncertainty < 7e-3


@pytest.mark.parametrize("level", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_job_is_no_larger_than_planned(measure, level):
    measure(cloud := Cloud(noisy=True), resilience_level=level, shots=512, register="full")
    fixed, each = client.pub_bytes({"resilience_level": level})
    assert cloud.jobs[0].size < fixed + 13 * each


def test_pubs_are_spread_over_jobs_by_their_size(output, monkeypatch):
    monkeypatch.setattr(limits, "JOB_BYTES", 1)
    result = grow(cloud := Cloud(), output, resilience_level=1)
    assert {len(job.program.items) for job in cloud.jobs} == {1}
    assert len(cloud.jobs) > result.cost.calls.total
    assert result.error < 1.6e-3


def test_one_circuit_screening_and_densities_on_a_device(output):
    problem = molecule("He 0 0 0; H 0 0 0.8", charge=1)
    options = OPTIONS | {"selection": "one-circuit", "orbital_optimization": True}
    result = qrse.adapt(
        problem, backend=Cloud().device(), output=output, max_operators=1, **options
    )
    assert result.error < 1.6e-3


def test_options_pass_through_and_a_callers_estimator_is_journalled(h2_result, output):
    cloud = Cloud()
    estimator = qiskit_ibm_runtime.Estimator(cloud.device(), {"default_shots": 128})
    estimator.options.twirling.num_randomizations = 2
    estimator.options.environment.job_tags = ["mine"]
    with pytest.raises(InputError, match="needs --budget"):
        qrse.measure(h2_result, backend=estimator)
    qrse.measure(h2_result, backend=estimator, budget=10**4, output=output, mitigation="none")
    (job,) = cloud.jobs
    assert (job.program.shots, job.tags[:2]) == (64, ["mine", "qrse"])
    assert estimator.options.environment.job_tags == ["mine"]


def test_a_dry_run_submits_and_writes_nothing(unbroken, output):
    estimate = grow(cloud := Cloud(), output, dry_run=True)
    assert not cloud.submissions and not list(output.parent.iterdir())
    assert (estimate.qubits, estimate.jobs) == (1, len(unbroken[1].jobs))
    assert estimate.shots == unbroken[1].shots
    assert estimate.depth > estimate.two_qubit_gates == 0
    assert 250e-6 < estimate.qpu_seconds / estimate.shots < 400e-6


def test_ibm_names_use_the_saved_account(h2_result, output, monkeypatch):
    cloud, asked = Cloud(), []

    class Service:
        def backend(self, name):
            asked.append(name)
            return cloud.device()

    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", Service)
    qrse.measure(h2_result, backend="ibm:double", output=output, **OPTIONS)
    assert (asked, len(cloud.jobs)) == (["ibm_double"], 1)


def test_account_errors_never_repeat_the_token(monkeypatch):
    def service():
        raise qiskit_ibm_runtime.accounts.InvalidAccountError("Invalid token hunter2")

    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", service)
    with pytest.raises(InputError, match="save_account") as refusal:
        client.find_device("ibm", "fez")
    assert "hunter2" not in str(refusal.value)


def test_the_journal_survives_a_torn_line_and_refuses_damage_and_sharing(tmp_path):
    journal = Journal(path := tmp_path / "journal")
    journal.record("intent", "tag", key="key", bases=1, shots=70)
    with pytest.raises(InputError, match="another run"):
        Journal(path)
    journal.close()
    whole = path.read_bytes()
    path.write_bytes(whole + b'{"event": "se')
    journal = Journal(path)
    assert (journal.spent, journal.live("key").event, path.read_bytes()) == (70, "intent", whole)
    journal.close()
    path.write_bytes(whole.replace(b'"shots": 70', b'"shots": 10'))
    with pytest.raises(InputError, match="line 2, is damaged"):
        Journal(path)


def test_a_journal_is_not_dropped_unasked(measure):
    with pytest.raises(Killed):
        measure(cloud := Cloud({0: "killed waiting"}))
    with pytest.raises(InputError, match="journal exists already"):
        measure(cloud, resume=False)


@pytest.mark.parametrize("fate", ["expired", "private", "garbled"])
def test_a_result_that_cannot_be_read_does_not_block_a_resume(measure, fate):
    with pytest.raises(BackendError, match=r"gave no result.*--resume sends it again"):
        measure(cloud := Cloud({0: fate}))
    assert measure(cloud).uncertainty > 0
    assert len(cloud.jobs) == 2


def test_a_result_that_keeps_failing_is_given_up_only_on_the_second_run(measure):
    with pytest.raises(BackendError, match="lost touch"):
        measure(cloud := Cloud({0: "server error"}))
    with pytest.raises(BackendError, match=r"twice failed.*--resume sends it again"):
        measure(cloud)
    assert len(cloud.jobs) == 1
    assert measure(cloud).uncertainty > 0


@pytest.mark.parametrize("death", ["killed after", "killed waiting"])
def test_a_job_in_another_instance_is_found_and_not_paid_twice(h2_result, output, death):
    (cloud := Cloud({0: death})).instances = ["double", "second", "third"]
    options = OPTIONS | {"output": output, "resume": True}
    with pytest.raises(Killed):
        qrse.measure(h2_result, backend=cloud.device("third"), **options)
    assert "third" not in output.with_suffix(".json.journal").read_text()
    cloud.instances = ["double"]
    with pytest.raises(BackendError, match="instance that this account cannot see"):
        qrse.measure(h2_result, backend=cloud.device(), **options)
    cloud.instances = ["double", "second", "third"]
    assert qrse.measure(h2_result, backend=cloud.device(), **options).uncertainty > 0
    assert len(cloud.jobs) == 1


def test_a_tag_is_found_across_pages(measure):
    with pytest.raises(Killed):
        measure(cloud := Cloud({0: "killed after"}))
    cloud.jobs += [replace(cloud.jobs[0], id=f"copy-{k}") for k in range(2)]
    measure(cloud)
    assert (cloud.pages, cloud.submissions) == (3, 1)


def test_the_budget_bounds_the_clock_of_a_session_whose_work_is_not_known(output):
    times = []
    for budget in (10**5, 10**7):
        grow(cloud := Cloud(), output, mode="session", budget=budget, resume=False, overwrite=True)
        times.append(cloud.sessions["session-0"].max_time)
    for seconds, budget in zip(times, (10**5, 10**7), strict=True):
        assert 250e-6 * budget < seconds < 61 + 600e-6 * budget


def test_an_expired_session_stops_the_run_and_a_resume_opens_another(unbroken, output):
    with pytest.raises(BackendError, match=r"session has expired.*--resume"):
        grow(cloud := Cloud({1: "session over"}), output, mode="session")
    assert (len(cloud.sessions), len(cloud.jobs)) == (1, 1)
    assert grow(cloud, output).energy == unbroken[0].energy
    assert (len(cloud.sessions), cloud.shots) == (2, unbroken[1].shots)


def test_an_expired_batch_is_replaced(measure):
    measure(cloud := Cloud({0: "session over"}), mode="batch")
    assert (len(cloud.sessions), len(cloud.jobs)) == (2, 1)


@pytest.mark.parametrize(
    "options",
    [
        {"mitigation": "trained", "resilience_level": 1},
        {"runtime_options": {"twirling": {"enable_gates": True}}, "register": "full"},
        pytest.param({"resilience_level": 2, "register": "full"}, marks=pytest.mark.slow),
    ],
)
def test_jobs_are_cut_to_the_limit_on_instructions(measure, monkeypatch, options):
    measure(whole := Cloud(), shots=256, **options)
    (cloud := Cloud()).most_instructions = whole.jobs[0].instructions * 3 // 4
    monkeypatch.setattr(limits, "MAX_INSTRUCTIONS", cloud.most_instructions)
    measure(cloud, shots=256, resume=False, overwrite=True, **options)
    assert len(cloud.jobs) > len(whole.jobs) == 1
    assert not any(job.ending for job in cloud.jobs)


@pytest.mark.parametrize(
    "options",
    [
        {"shots": 200, "mitigation": "trained", "resilience_level": 1, "raw": True},
        {"shots": None, "precision": 0.02, "mitigation": "trained"},
        {"shots": 101, "resilience_level": 1},
        {"shots": 100, "runtime_options": {"twirling": {"enable_measure": True}}},
        {"shots": 64, "resilience_level": 2, "raw": True},
    ],
)
def test_the_dry_run_and_the_ledger_count_what_the_service_gets(output, options):
    result = qrse.adapt(molecule(H3, spin=1), backend="sector", pool="qeb", max_operators=2)
    options = OPTIONS | options | {"backend": (cloud := Cloud()).device(), "output": output}
    estimate, cost = (
        qrse.measure(result, dry_run=True, **options),
        qrse.measure(result, **options).cost,
    )
    assert estimate.shots == cost.shots.total == cloud.shots
    assert (estimate.bases, estimate.jobs) == (cost.bases.total, len(cloud.jobs))
    assert estimate.strings == cost.total


def test_the_pause_between_shots_is_priced_and_sent(measure):
    slow = {"runtime_options": {"execution": {"rep_delay": 450e-6}}}
    usual, slower = (measure(Cloud(), dry_run=True, **options) for options in ({}, slow))
    assert slower.qpu_seconds - usual.qpu_seconds == pytest.approx(200e-6 * usual.shots)
    measure(cloud := Cloud(), **slow)
    assert cloud.jobs[0].options.execution.rep_delay == 450e-6


def test_twirling_counts_that_overrule_the_shots_say_so(measure):
    counts = {"enable_measure": True, "num_randomizations": 4, "shots_per_randomization": 25}
    with pytest.warns(UserWarning, match="fix a basis's shots at 100, so --shots 2,000 is not"):
        measured = measure(cloud := Cloud(), runtime_options={"twirling": counts})
    assert cloud.shots == measured.cost.shots.total == 100 * measured.cost.bases.total


@pytest.mark.parametrize(
    "options", [{}, pytest.param({"resilience_level": 2, "shots": 64}, marks=pytest.mark.slow)]
)
def test_a_job_is_prepared_once(measure, monkeypatch, options):
    prepared, prepare = [], client._prepared

    def counted(*arguments):
        prepared.append(program := prepare(*arguments))
        return program

    monkeypatch.setattr(client, "_prepared", counted)
    measure(cloud := Cloud({0: "failed"}), register="full", **options)
    assert len(cloud.jobs) == 2
    assert sum(bool(each.program.items[0].circuit.count_ops().get("cx")) for each in prepared) == 1


def test_a_resume_keeps_its_qubits_and_shots_when_the_calibration_has_changed(measure):
    options = {"shots": None, "precision": 0.02, "mitigation": "trained", "resilience_level": 1}
    expected = measure(Cloud(), **options)
    with pytest.raises(Killed):
        measure(cloud := Cloud({0: "killed waiting"}), resume=False, overwrite=True, **options)
    properties = cloud.fake.properties()
    for entry in properties.qubits[expected.device["qubits"][0]]:
        entry.value = 0.2 if entry.name == "readout_error" else entry.value
    cloud.fake.properties = lambda: properties
    resumed = measure(cloud, **options)
    assert (resumed.energy, resumed.device, len(cloud.jobs)) == (
        expected.energy,
        expected.device,
        1,
    )
    moved = measure(cloud, resume=False, overwrite=True, **options)
    assert moved.device["qubits"] != expected.device["qubits"]


@pytest.mark.filterwarnings("ignore:No positive, finite")
def test_an_extrapolation_that_the_client_cannot_fit_falls_back_to_a_line(measure, h2_result):
    """Without noise some strings never vary, and the client's fit then has an infinite error."""
    measured = measure(Cloud(), resilience_level=2, shots=128, register="full")
    assert measured.energy == pytest.approx(h2_result.energy, abs=4 * measured.uncertainty)
    assert measured.uncertainty < 0.2
