"""What an energy to a stated precision costs, and whether its error bar can be trusted.

    python scripts/precision_study.py [shots] [coverage] [planning]

Each part states its targets. With no argument all run, which takes about ten minutes. The peak
memory is read as Linux gives it.
"""

import math
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import numpy as np
from reporting import chain, table, target

import qrse
from qrse.results.measurement import Measurement

PRECISION, SEEDS = 1e-3, 200


def water(bond: float) -> str:
    angle = math.radians(107.6)
    return f"O 0 0 0; H {bond} 0 0; H {bond * math.cos(angle)} {bond * math.sin(angle)} 0"


MOLECULES = {
    "H2": chain(2),
    "LiH": "Li 0 0 0; H 0 0 1",
    "BeH2": "H 0 0 -1; Be 0 0 0; H 0 0 1",
    "H2O": water(1.0),
    "H3": chain(3),
    "H4": chain(4),
    "H6": chain(6),
    "OH": "O 0 0 0; H 0 0 1",
    "H4, 2.5 Å": chain(4, 2.5),
    "H2O, 2 Å": water(2.0),
    "N2 (6,6), 2 Å": "N 0 0 0; N 0 0 2",
    "H4, 1.5 Å, `oo-RSe-full`": chain(4, 1.5),
    "H4, 1.5 Å, `short`": chain(4, 1.5),
}
TWENTY_QUBITS = {"N2": "N 0 0 0; N 0 0 1.1", "H10": chain(10)}
PROBLEMS = {"H3": {"spin": 1}, "OH": {"spin": 1}, "N2 (6,6), 2 Å": {"active_space": (6, 6)}}
MODELS = {
    "H4, 1.5 Å, `oo-RSe-full`": {"model": "oo-RSe-full"},
    "H4, 1.5 Å, `short`": {"model": "short", "target_error": 1.6e-3},
    **{
        name: {"model": "lean", "max_operators": 60, "state_search": False}
        for name in TWENTY_QUBITS
    },
}
# Variance × shots in Ha², the best of Yen, Ganeshram and Izmaylov (arXiv:2201.01471).
PUBLISHED = {"H2": 0.136, "LiH": 0.232, "BeH2": 0.459, "H2O": 1.50}


@cache
def grown(name: str) -> qrse.Result:
    geometry = (MOLECULES | TWENTY_QUBITS)[name]
    problem = qrse.Problem.from_geometry(geometry, **PROBLEMS.get(name, {}))
    return qrse.adapt(problem, backend="sector", **MODELS.get(name, {"model": "lean"}))


@cache
def measured(name: str, **options: object) -> list[Measurement]:
    return [qrse.measure(grown(name), seed=seed, **options) for seed in range(SEEDS)]


def shots() -> list[bool]:
    rows, figures = [], {}
    for name in MOLECULES:
        forecast = qrse.measure(grown(name), precision=PRECISION, dry_run=True)
        runs = measured(name, precision=PRECISION)
        figures[name] = fmean(run.uncertainty**2 * run.cost.shots.total for run in runs)
        taken = [run.cost.shots.total for run in runs]
        bill = (forecast.shots, fmean(taken), np.quantile(taken, 0.95))
        rounded = (f"{round(each, -3):,.0f}" for each in bill)
        rows.append(
            (name, forecast.bases, *rounded, f"{figures[name]:.3f}", PUBLISHED.get(name, ""))
        )
    shots = "forecast shots", "mean shots", "95% take under"
    table(("molecule", "bases", *shots, "variance × shots", "published"), rows)
    return [target(name, figures[name], most=PUBLISHED[name]) for name in ("LiH", "BeH2", "H2O")]


def honesty(cases: list[tuple[str, dict[str, float]]]) -> list[bool]:
    """Without a precision, the scatter is held against the mean error bar."""
    rows, met = [], []
    for name, options in cases:
        runs = measured(name, **options)
        errors = 1e3 * np.array([run.energy - grown(name).energy for run in runs])
        bars = 1e3 * np.array([run.uncertainty for run in runs])
        covered, scatter = np.mean(np.abs(errors) < bars), errors.std(ddof=1)
        wanted = 1e3 * options.get("precision", 0) or bars.mean()
        asked = f"{wanted:g} mHa" if "precision" in options else f"`--shots {options['shots']}`"
        bias, doubt = errors.mean(), scatter / SEEDS**0.5
        spread = f"{scatter:.2f}", f"{bars.min():.2f} to {bars.max():.2f}"
        rows.append((name, asked, f"{covered:.1%}", f"{bias:+.2f} ± {doubt:.2f}", *spread))
        met += [
            target(f"{name}: coverage", covered, least=0.60, most=0.76),
            target(f"{name}: bias in standard errors", abs(bias) / doubt, most=3),
            target(f"{name}: scatter off the precision", abs(scatter / wanted - 1), most=0.15),
        ]
    table(("molecule", "asked for", "covered", "mean error", "scatter", "error bars"), rows)
    return met


def coverage() -> list[bool]:
    cases = [(name, {"precision": PRECISION}) for name in MOLECULES]
    return honesty([*cases, ("LiH", {"precision": 1e-2}), ("H4", {"shots": 1000})])


def planning_cost(path: Path) -> tuple[int, int, int, float, float, float]:
    """That of a dry run on a stored result, with the kernels' loading."""
    result, began = qrse.load(path), time.process_time()
    bill = qrse.measure(result, precision=PRECISION, dry_run=True)
    seconds, variance = time.process_time() - began, bill.shots * PRECISION**2
    # ru_maxrss would count the parent's memory too.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return bill.qubits, bill.strings, bill.bases, variance, seconds, peak / 1024


def planning() -> list[bool]:
    costs = {name: fresh(name) for name in ("H2O", *TWENTY_QUBITS)}
    rows = [
        (name, qubits, f"{strings:,}", bases, f"{variance:.2f}", f"{seconds:.1f}", f"{peak:.0f}")
        for name, (qubits, strings, bases, variance, seconds, peak) in costs.items()
    ]
    table(("molecule", "qubits", "strings", "bases", "forecast, Ha²", "CPU s", "peak MB"), rows)
    return [target("seconds to plan H2O", costs["H2O"][4], most=10)]


def fresh(name: str) -> tuple[int, int, int, float, float, float]:
    """In a process of its own, so that no plan is cached and the peak memory is this one's."""
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        grown(name).save(path := Path(folder) / "result.json")
        return pool.submit(planning_cost, path).result()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (shots, coverage, planning)}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    targets = [met for name in sys.argv[1:] or parts for met in parts[name]()]
    sys.exit(not all(targets))
