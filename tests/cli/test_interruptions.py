"""Real signals, sent to real processes."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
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


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_last_state_and_says_how_to_go_on(tmp_path, number):
    with started(path := tmp_path / "out.json", "lih", "--model", "GB-last") as process:
        process.send_signal(number)
        said = process.stderr.read()
    assert process.returncode == 128 + number
    assert "--resume carries on" in said
    assert "Traceback" not in said
    assert qrse.load(path).iterations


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
