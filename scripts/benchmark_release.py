"""This checkout beside the release a3e28f2, which is taken from git. CPU seconds on one thread.

Targets: H10 with `lean` to 1.6 mHa and `qrse run h2o` are each at least 5 times faster, and no
system of the paper is slower. The release needs about a quarter of an hour for all three. It is
stopped once it has taken `--enough` times as long as this checkout, which leaves a lower bound.

    python scripts/benchmark_release.py [paper] [h10] [h2o]
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from reporting import chain, table, target

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "a3e28f2"
SYSTEMS = [f"{name}{bonds}" for bonds in ("", "-stretched") for name in ("lih", "beh2", "h2o")]
MODELS = ["GB-full", "RSe-full", "oo-RSe-last", "lean"]


Row = tuple[float, int | None, float | None]
"""Seconds, operators and energy. A run that was stopped has only the first."""


def cpu_seconds() -> float:
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def timed(geometry: str, repeats: int = 1, limit: float = math.inf, **options: object) -> Row:
    """From the geometry on, by whichever qrse is on the path."""
    import qrse

    def watch(_: object) -> None:
        if cpu_seconds() - began > limit:
            raise TimeoutError

    times = []
    for _ in range(repeats):
        began = cpu_seconds()
        problem = qrse.Problem.from_geometry(geometry)
        try:
            result = qrse.adapt(problem, backend="sector", callback=watch, **options)
        except TimeoutError:
            return cpu_seconds() - began, None, None
        times.append(cpu_seconds() - began)
    return min(times), len(result.operators), result.energy


def command(*arguments: str, limit: float = math.inf) -> Row:
    """The whole process, with its imports."""
    began, words = cpu_seconds(), [sys.executable, "-m", "qrse", "run", *arguments, "--json"]
    with tempfile.TemporaryFile() as printed:
        process = psutil.Popen(words, stdout=printed, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            if sum(process.cpu_times()[:2]) > limit:
                process.kill()
                process.wait()
                return cpu_seconds() - began, None, None
            time.sleep(0.2)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, words)
        printed.seek(0)
        result = json.load(printed)
    return cpu_seconds() - began, len(result["operators"]), result["energy"]


def measured(case: str, limit: float) -> dict[str, Row]:
    """A small run comes first, so that no time goes into compiling."""
    if case == "h2o":
        command("h2o", "--max-operators=2")
        return {"`qrse run h2o`": command("h2o", limit=limit)}
    timed(chain(8), model="lean", max_operators=40)
    if case == "h10":
        goal = {"target_error": 1.6e-3, "max_operators": 999}
        return {"H10, lean": timed(chain(10), limit=limit, model="lean", **goal)}
    timed("lih", model="oo-RSe-last", max_operators=2)
    return {
        f"{system}, {model}": timed(system, 2, model=model, target_error=1e-5, max_operators=60)
        for system in SYSTEMS
        for model in MODELS
    }


def in_tree(tree: Path, case: str, limit: float = math.inf) -> dict[str, Row]:
    serial = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
    done = subprocess.run(
        [sys.executable, str(Path(__file__).resolve()), f"--alone={limit}", case],
        cwd=tree,
        env=os.environ | serial | {"PYTHONPATH": str(tree)},
        stdout=subprocess.PIPE,
        check=True,
    )
    print(f"{tree.name}: {done.stdout.decode()}", end="", file=sys.stderr, flush=True)
    return json.loads(done.stdout)


def keep_fastest(known: dict[str, Row], rows: dict[str, Row]) -> None:
    for name, row in rows.items():
        known[name] = min(known.get(name, row), row, key=lambda each: each[0])


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=["h2o", "h10", "paper"])
    parser.add_argument("--enough", type=float, default=math.inf, metavar="RATIO")
    parser.add_argument("--alone", type=float, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - {"h2o", "h10", "paper"}:
        parser.error(f"unknown case {unknown.pop()!r}")
    if arguments.alone:
        print(json.dumps(measured(arguments.cases[0], arguments.alone)))
        return 0
    with tempfile.TemporaryDirectory() as folder:
        (release := Path(folder, RELEASE)).mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE, "qrse"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
        old, new = dict[str, Row](), dict[str, Row]()
        for case in arguments.cases:
            for _ in range(3 if case == "paper" else 1):  # in turns, as a machine's speed drifts
                keep_fastest(new, rows := in_tree(ROOT, case))
                limit = arguments.enough * max(row[0] for row in rows.values())
                keep_fastest(old, in_tree(release, case, limit))
    ratios = {name: old[name][0] / new[name][0] for name in old}
    table(
        (
            "run",
            f"{RELEASE} (s)",
            "this checkout (s)",
            "ratio",
            "operators",
            "change in energy (Ha)",
        ),
        (
            (
                name,
                f"{a[0]:.3g}",
                f"{b[0]:.3g}",
                f"{'over ' * (a[1] is None)}{ratios[name]:.3g}",
                f"{a[1] or 'stopped'}, {b[1]}",
                "" if a[2] is None else f"{b[2] - a[2]:.0e}",
            )
            for name, a, b in zip(old, old.values(), new.values(), strict=True)
        ),
    )
    paper = {name: ratio for name, ratio in ratios.items() if name.split(",")[0] in SYSTEMS}
    met = [target(name, ratio, least=5) for name, ratio in ratios.items() if name not in paper]
    if paper:
        met.append(target("the paper's systems, least ratio", min(paper.values()), least=1))
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
