"""Real signals, sent to real processes."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

import qrse
from tests.support.systems import molecule


def started(path, *arguments):
    """The process, once it has finished an iteration."""
    command = [sys.executable, "-m", "qrse", "run", *arguments, "--output", str(path), "--resume"]
    process = subprocess.Popen(
        command,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    next(line for line in process.stderr if "->" in line)
    return process


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_last_state_and_says_how_to_go_on(tmp_path, number):
    with started(path := tmp_path / "out.json", "lih", "--model", "GB-last") as process:
        process.send_signal(number)
        said = process.stderr.read()
    assert process.returncode == 128 + number
    assert "--resume carries on" in said
    assert "Traceback" not in said
    assert qrse.load(path).iterations


STAND_IN = """
import ctypes, os, signal, subprocess, sys, time, types
from qrse.cli import main
from qrse.files import locked
from qrse.progress import paid_session

def say(text):
    print(text, file=sys.stderr, flush=True)

def deaf():
    "As Aer and the transpiler are: in native code that holds the interpreter's lock."
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    say(f"{os.getpid()} {subprocess.Popen(['sleep', '600'], stderr=subprocess.DEVNULL).pid}")
    ctypes.PyDLL(None).sleep(600)

def session():
    with paid_session():
        try:
            say(os.getpid())
            time.sleep(600)
        finally:
            sys.stdin.readline()
            say("closed")

def disguised():
    try:
        say(os.getpid())
        time.sleep(600)
    except KeyboardInterrupt:
        pass
    raise ImportError("initialization failed")

def run(arguments):
    with locked(arguments["output"]):
        globals()[sys.argv[1]]()

sys.modules["qrse.cli.commands"] = types.SimpleNamespace(COMMANDS={"run": run})
main.parse = lambda _: {"command": "run", "resume": False, "output": sys.argv[2]}
main.entry()
"""


@pytest.fixture
def command(tmp_path):
    """Starts a stand-in for `run`, and gives it with the processes under its supervisor."""
    (output := tmp_path / "out.json").touch()
    with ExitStack() as stack:

        def start(work):
            process = subprocess.Popen(
                [sys.executable, "-c", STAND_IN, work, output],
                stdin=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                process_group=0,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process, [psutil.Process(int(n)) for n in process.stderr.readline().split()]

        yield start


def ended(process):
    for _ in range(2000):
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.01)
    return False


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_command_that_cannot_answer_is_ended_with_its_workers(command, number, tmp_path):
    process, others = command("deaf")
    process.send_signal(number)
    said = process.stderr.read()
    assert process.wait() == 128 + number
    assert said.startswith("qrse: interrupted; ") and said.endswith("carries on from it\n")
    assert all(map(ended, others))
    assert os.listdir(tmp_path) == ["out.json"]


def test_an_interrupt_that_a_library_turns_into_an_error_is_reported_once(command):
    process, _ = command("disguised")
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    (line,) = process.stderr.readlines()
    assert (process.wait(), line[:17]) == (130, "qrse: interrupted")


@pytest.mark.parametrize("again", [False, True])
def test_a_paid_session_gets_time_to_close_unless_the_user_insists(command, again):
    process, _ = command("session")
    process.terminate()
    assert "interrupt again" in process.stderr.readline()
    process.terminate() if again else process.stdin.close()
    assert ("closed" in process.stderr.read()) != again
    assert process.wait() == 143


def test_a_command_does_not_outlive_a_killed_supervisor(command):
    process, (child,) = command("disguised")
    process.kill()
    assert ended(child)


def test_a_command_that_the_system_kills_says_so(command, tmp_path):
    process, (child,) = command("disguised")
    child.kill()
    assert "lack of memory" in process.stderr.read()
    assert process.wait() == 137
    assert os.listdir(tmp_path) == ["out.json"]


@pytest.mark.slow
def test_twenty_kills_at_random_moments(tmp_path):
    path, rng = tmp_path / "out.json", np.random.default_rng(0)
    options = {
        "model": "oo-RSe-last",
        "backend": "sector",
        "target_error": 1e-5,
        "max_operators": 300,
    }
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    for _ in range(20):
        with started(path, "h2o-stretched", *flags) as process:
            time.sleep(rng.uniform(0, 0.15))
            process.kill()
        assert json.loads(path.read_text())["stop_reason"] == "unfinished"
    resumed = qrse.adapt(molecule("h2o-stretched"), output=path, resume=True)
    assert resumed.to_json() == qrse.adapt(molecule("h2o-stretched"), **options).to_json()
