"""This checkout beside the release 17b456e, which is taken from git. CPU seconds on one thread.

Targets: `qrse run h2o`, and H10 to 1.6 mHa with `large` against the release's `lean`, are each at
least 3 times faster. The paper's systems are to be no slower.

    python scripts/benchmark_release.py [paper] [h10] [h2o]
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from reporting import chain, table, target

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "17b456e"
SYSTEMS = [f"{name}{bonds}" for bonds in ("", "-stretched") for name in ("lih", "beh2", "h2o")]
MODELS = ["GB-full", "RSe-full", "oo-RSe-last", "lean"]


Row = tuple[float, int, float]
"""Seconds, operators and energy."""


def cpu_seconds() -> float:
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def timed(geometry: str, repeats: int = 1, **options: object) -> Row:
    """From the geometry on, by whichever qrse is on the path."""
    import qrse

    times = []
    for _ in range(repeats):
        began = cpu_seconds()
        result = qrse.adapt(qrse.Problem.from_geometry(geometry), backend="sector", **options)
        times.append(cpu_seconds() - began)
    return min(times), len(result.operators), result.energy


def command(*arguments: str) -> Row:
    """The whole process, with its imports."""
    began, words = cpu_seconds(), [sys.executable, "-m", "qrse", "run", *arguments, "--json"]
    result = json.loads(subprocess.check_output(words, stderr=subprocess.DEVNULL))
    return cpu_seconds() - began, len(result["operators"]), result["energy"]


def measured(case: str) -> dict[str, Row]:
    """A small run comes first, so that no time goes into compiling."""
    if case == "h2o":
        command("h2o", "--max-operators=2")
        return {"`qrse run h2o`": command("h2o")}
    if case == "h10":
        model = "lean" if Path.cwd().name == RELEASE else "large"
        timed(chain(8), model=model, max_operators=40)
        return {"H10": timed(chain(10), model=model, target_error=1.6e-3, max_operators=999)}
    timed(chain(8), model="lean", max_operators=40)
    timed("lih", model="oo-RSe-last", max_operators=2)
    return {
        f"{system}, {model}": timed(system, 2, model=model, target_error=1e-5, max_operators=60)
        for system in SYSTEMS
        for model in MODELS
    }


def in_tree(tree: Path, case: str) -> dict[str, Row]:
    serial = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
    done = subprocess.run(
        [sys.executable, str(Path(__file__).resolve()), "--alone", case],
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
    parser.add_argument("--alone", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - {"h2o", "h10", "paper"}:
        parser.error(f"unknown case {unknown.pop()!r}")
    if arguments.alone:
        print(json.dumps(measured(arguments.cases[0])))
        return 0
    with tempfile.TemporaryDirectory() as folder:
        (release := Path(folder, RELEASE)).mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE, "qrse"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
        old, new = dict[str, Row](), dict[str, Row]()
        for case in arguments.cases:
            for _ in range(1 if case == "h10" else 2):  # in turns, as a machine's speed drifts
                keep_fastest(new, in_tree(ROOT, case))
                keep_fastest(old, in_tree(release, case))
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
                f"{ratios[name]:.3g}",
                f"{a[1]}, {b[1]}",
                f"{b[2] - a[2]:.0e}",
            )
            for name, a, b in zip(old, old.values(), new.values(), strict=True)
        ),
    )
    paper = {name: ratio for name, ratio in ratios.items() if name.split(",")[0] in SYSTEMS}
    met = [target(name, ratio, least=3) for name, ratio in ratios.items() if name not in paper]
    if paper:
        met.append(target("the paper's systems, least ratio", min(paper.values()), least=1))
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
