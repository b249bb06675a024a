"""Screenings that are cut into tasks, on threads and on a Dask cluster of local processes."""

import subprocess
import sys
from contextlib import ExitStack

import pytest

import qrse
from qrse import machine
from qrse.backends import aer_backend as aer
from qrse.simulators.sector import block
from qrse.workflows import workers
from tests.support.systems import H2, H4, molecule

CASES = {"sector": "; ".join(f"H 0 0 {1.1 * k}" for k in range(6)), "aer": H4}


@pytest.fixture
def many_tasks(monkeypatch):
    monkeypatch.setattr(block, "_ROWS_FROM", 20)
    monkeypatch.setattr(aer, "_WORK_A_CALL", 5e5)


def grown(backend, **options):
    return qrse.adapt(molecule(CASES[backend]), backend=backend, max_operators=3, **options)


@pytest.mark.parametrize("backend", CASES)
def test_threads_change_no_bit(many_tasks, monkeypatch, backend):
    monkeypatch.setattr(machine, "threads", lambda: 1)
    alone = grown(backend)
    monkeypatch.setattr(machine, "threads", lambda: 3)
    assert grown(backend).to_json() == alone.to_json()


def test_a_backend_that_cannot_be_spread_is_refused_before_any_connection():
    with pytest.raises(qrse.InputError, match="--scheduler needs --backend sector"):
        qrse.adapt(molecule(H2), shots=100, scheduler=object())


@pytest.mark.slow
def test_a_cluster_gives_the_same_run_also_when_a_worker_is_lost(many_tasks, monkeypatch, tmp_path):
    from distributed import Client

    def launch(role, *arguments):
        command = [sys.executable, "-m", "dask", role, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact, *arguments]
        process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
        stack.callback(process.wait)
        stack.callback(process.kill)
        return process

    def counted(client, future):
        """The worker dies with the first screening's other tasks still to be collected."""
        answers.append(awaited(client, future))
        if len(answers) == 2:
            processes[0].kill()
            processes[0].wait()
        return answers[-1]

    contact, answers, awaited = str(tmp_path / "contact"), [], workers._awaited
    expected = {backend: grown(backend).to_json() for backend in CASES}
    monkeypatch.setattr(workers, "_awaited", counted)
    with ExitStack() as stack:
        launch("scheduler", "--port", "0")
        processes = [launch("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        client = stack.enter_context(Client(scheduler_file=contact, timeout=120))
        client.wait_for_workers(2, timeout=120)
        assert grown("sector", scheduler=client.scheduler.address).to_json() == expected["sector"]
        assert (before := len(answers)) >= 30
        assert len(client.nthreads()) == 1
        assert grown("aer", scheduler=client).to_json() == expected["aer"]
        assert len(answers) > before
