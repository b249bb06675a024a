import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[1] / "scripts"


def output(script, *arguments):
    command = [sys.executable, SCRIPTS / script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_table_one_gives_the_ratios_of_an_independent_calculation():
    rows = [line.strip("| ").split(" | ") for line in output("table_one.py").splitlines()]
    looped = {row[0]: row[2] for row in rows if len(row) == 4}
    assert looped["lih"] == looped["lih-stretched"] == "2.134, 1.967, 1.085"
    assert looped["beh2"] == "2.181, 2.056, 1.061"
    assert looped["h2o"] == "2.089, 2.045, 1.022"
    assert looped["h2o-stretched"] == "2.088, 2.045, 1.021"


@pytest.mark.slow
def test_every_script_imports():
    names = {path.stem for path in SCRIPTS.glob("*.py")} - {"peer_tencirchem"}  # has its own venv
    done = subprocess.run([sys.executable, "-c", f"import {', '.join(names)}"], cwd=SCRIPTS)
    assert done.returncode == 0
