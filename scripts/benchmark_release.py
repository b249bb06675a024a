"""This checkout beside the release a3e28f2, which is taken from git. CPU seconds on one thread.

Targets: H10 with `lean` to 1.6 mHa and `qrse run h2o` are each at least 5 times faster, and no
system of the paper is slower. The release needs about ten minutes for all three.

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
RELEASE = "a3e28f2"
SYSTEMS = [f"{name}{bonds}" for bonds in ("", "-stretched") for name in ("lih", "beh2", "h2o")]
MODELS = ["GB-full", "RSe-full", "oo-RSe-last", "lean"]


def cpu_seconds() -> float:
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def timed(geometry: str, repeats: int = 1, **options: object) -> tuple[float, int, float]:
    """Seconds from the geometry on, operators, and energy, by whichever qrse is on the path."""
    import qrse

    times = []
    for _ in range(repeats):
        began = cpu_seconds()
        result = qrse.adapt(qrse.Problem.from_geometry(geometry), backend="sector", **options)
        times.append(cpu_seconds() - began)
    return min(times), len(result.operators), result.energy


def command(*arguments: str) -> tuple[float, int, float]:
    """The whole process, with its imports."""
    began, words = cpu_seconds(), [sys.executable, "-m", "qrse", "run", *arguments, "--json"]
    result = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    return cpu_seconds() - began, len(result["operators"]), result["energy"]


def measured(case: str) -> dict[str, tuple[float, int, float]]:
    """A small run comes first, so that no time goes into compiling."""
    if case == "h2o":
        command("lih", "--max-operators=3")
        return {"`qrse run h2o`": command("h2o")}
    timed(chain(8), model="lean", max_operators=40)
    if case == "h10":
        return {"H10, lean": timed(chain(10), model="lean", target_error=1.6e-3, max_operators=999)}
    timed("lih", model="oo-RSe-last", max_operators=2)
    return {
        f"{system}, {model}": timed(system, 2, model=model, target_error=1e-5, max_operators=60)
        for system in SYSTEMS
        for model in MODELS
    }


def in_tree(tree: Path, case: str) -> dict[str, tuple[float, int, float]]:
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


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", default=["h2o", "h10", "paper"])
    parser.add_argument("--alone", action="store_true", help="time only the qrse on the path")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - {"h2o", "h10", "paper"}:
        parser.error(f"unknown case {unknown.pop()!r}")
    if arguments.alone:
        print(json.dumps({k: v for case in arguments.cases for k, v in measured(case).items()}))
        return 0
    with tempfile.TemporaryDirectory() as folder:
        (release := Path(folder, RELEASE)).mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE, "qrse"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=release, check=True)
        old, new = (
            {name: row for case in arguments.cases for name, row in in_tree(tree, case).items()}
            for tree in (release, ROOT)
        )
    ratios = {name: old[name][0] / new[name][0] for name in old}
    table(
        ("run", f"{RELEASE} (s)", "now (s)", "ratio", "operators", "change in energy (Ha)"),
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
    met = [target(name, ratio, least=5) for name, ratio in ratios.items() if name not in paper]
    if paper:
        met.append(target("the paper's systems, least ratio", min(paper.values()), least=1))
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
