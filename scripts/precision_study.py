"""What an energy to a stated precision costs, and whether its error bar can be trusted.

    python scripts/precision_study.py [shots] [coverage] [device] [planning]

Each part states its targets. With no argument all run, which takes about twenty minutes.
"""

import math
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from statistics import fmean

import numpy as np
from qiskit_aer import AerSimulator
from reporting import chain, table, target

import qrse
from qrse.measurement.planner import plan_energy
from qrse.measurement.probe_plans import span_of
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
    "H4": chain(4),
    "H6": chain(6),
    "HF": "F 0 0 0; H 0 0 1",
    "H2, 2.5 Å": chain(2, 2.5),
    "H4, 2.5 Å": chain(4, 2.5),
    "LiH, 3.2 Å": "Li 0 0 0; H 0 0 3.2",
    "H2O, 2 Å": water(2.0),
    "N2": "N 0 0 0; N 0 0 1.1",
    "H10": chain(10),
}
# Variance × shots in Ha², the best of Yen, Ganeshram and Izmaylov (arXiv:2201.01471).
PUBLISHED = {"H2": 0.136, "LiH": 0.232, "BeH2": 0.459, "H2O": 1.50}


@cache
def grown(name: str, most: int = 300) -> qrse.Result:
    problem = qrse.Problem.from_geometry(MOLECULES[name])
    return qrse.adapt(problem, model="lean", backend="sector", max_operators=most)


def measured(name: str, seeds: int, backend: object = "aer") -> list[Measurement]:
    options = {"backend": backend, "precision": PRECISION}
    return [qrse.measure(grown(name), seed=seed, **options) for seed in range(seeds)]


def shots() -> list[bool]:
    rows, figures = [], {}
    for name in list(MOLECULES)[:-2]:
        runs, forecast = (
            measured(name, 20),
            qrse.measure(grown(name), precision=PRECISION, dry_run=True),
        )
        figures[name] = fmean(run.uncertainty**2 * run.cost.shots.total for run in runs)
        taken = round(fmean(run.cost.shots.total for run in runs), -3)
        bill = f"{round(forecast.shots, -3):,}", f"{taken:,.0f}", f"{figures[name]:.3f}"
        rows.append((name, forecast.bases, *bill, PUBLISHED.get(name, "")))
    table(("molecule", "bases", "forecast shots", "shots", "variance × shots", "published"), rows)
    return [target(name, figures[name], most=PUBLISHED[name]) for name in ("LiH", "BeH2", "H2O")]


def honesty(names: tuple[str, ...], backend: object) -> list[bool]:
    rows, met = [], []
    for name in names:
        runs = measured(name, SEEDS, backend)
        errors = np.array([run.energy - grown(name).energy for run in runs]) / PRECISION
        bars = np.array([run.uncertainty for run in runs]) / PRECISION
        covered, scatter = np.mean(np.abs(errors) < bars), errors.std(ddof=1)
        bias = f"{errors.mean():+.2f} ± {scatter / SEEDS**0.5:.2f}"
        rows.append(
            (
                name,
                f"{covered:.1%}",
                bias,
                f"{scatter:.2f}",
                f"{bars.min():.2f} to {bars.max():.2f}",
            )
        )
        met += [
            target(f"{name}: coverage", covered, least=0.60, most=0.76),
            target(
                f"{name}: bias in standard errors",
                abs(errors.mean()) / scatter * SEEDS**0.5,
                most=3,
            ),
            target(f"{name}: scatter off the precision", abs(scatter - 1), most=0.15),
        ]
    table(("molecule", "covered", "mean error, mHa", "scatter, mHa", "error bars, mHa"), rows)
    return met


def coverage() -> list[bool]:
    return honesty(("LiH", "BeH2", "H2O", "H4", "H4, 2.5 Å", "LiH, 3.2 Å", "H2O, 2 Å"), "aer")


def device() -> list[bool]:
    return honesty(("H2", "H4, 2.5 Å", "H4"), AerSimulator(max_parallel_threads=1))


def planning_cost(name: str) -> tuple[int, int, int, float, float, float]:
    """In a process of its own, so that the peak memory is this plan's."""
    small, point = grown("H4").state.point, grown(name, 60).state.point
    for each in (small, point):  # the first loads the kernels
        span, strings, began = span_of(each.ansatz), each.hamiltonian.paulis, time.process_time()
        plan = plan_energy(strings, span.reference, span.masks)
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return strings.qubits, plan.strings, len(plan), plan.variance, seconds, peak / 1024


def planning() -> list[bool]:
    costs = {name: fresh(name) for name in ("H2O", "N2", "H10")}
    rows = [
        (name, qubits, f"{strings:,}", bases, f"{variance:.2f}", f"{seconds:.1f}", f"{peak:.0f}")
        for name, (qubits, strings, bases, variance, seconds, peak) in costs.items()
    ]
    table(("molecule", "qubits", "strings", "bases", "forecast, Ha²", "CPU s", "peak MB"), rows)
    return [target("seconds to plan H2O", costs["H2O"][4], most=10)]


def fresh(name: str) -> tuple[int, int, int, float, float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(planning_cost, name).result()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (shots, coverage, device, planning)}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    targets = [met for name in sys.argv[1:] or parts for met in parts[name]()]
    sys.exit(not all(targets))
