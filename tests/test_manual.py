"""The manual's examples, page by page and in order. `<!-- not run -->` before a block skips it.

A `text` block right after an example shows lines of its output.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "circuits/README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(python|sh)\n(.*?)```", re.DOTALL)
SHOWN = re.compile(r"```\n\n```text\n(.*?)```", re.DOTALL)
ON_A_CLUSTER = ("tutorial.md", "pyscf.md")
"""These run on one thread and in 4 GB of address space, as many batch jobs must."""
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


def examples(page, language):
    blocks = BLOCK.findall(page.read_text())
    return "\n".join(code for skipped, kind, code in blocks if kind == language and not skipped)


def agree(shown, printed):
    """The same words, and the same numbers as far as shots and rounding on another CPU allow."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    ours, theirs = (
        [float(number.replace(",", "")) for number in NUMBER.findall(line)]
        for line in (shown, printed)
    )
    if "mHa" in shown or "Dipole" in shown:
        return ours == pytest.approx(theirs, rel=0.5, abs=0.3)
    return all(
        a == pytest.approx(b, rel=0.25 if a.is_integer() else 0, abs=5e-3)
        for a, b in zip(ours, theirs, strict=True)
    )


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p, "sh") + examples(p, "python")], ids=name
)
def test_examples_run_without_warnings(page, tmp_path):
    for folder in ("scripts", "circuits"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed, environment, shell = [], os.environ | {"PATH": path}, 'exec "$@"'
    if page.name in ON_A_CLUSTER:
        environment["OMP_NUM_THREADS"], shell = "1", f"ulimit -v 4000000; {shell}"
    for language, command in (("sh", ["bash", "-ec"]), ("python", [sys.executable, "-c"])):
        done = subprocess.run(
            ["bash", "-ec", shell, "-", *command, examples(page, language)],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert "Warning" not in done.stderr
        printed += done.stdout.splitlines()
    shown = "".join(SHOWN.findall(page.read_text())).splitlines()
    assert [line for line in shown if not any(agree(line, other) for other in printed)] == []


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    links = re.findall(r"""(?:\]\(|src=")([^)"#:]*)(?:#([^)]+))?[)"]""", page.read_text())
    for target, anchor in links:
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
