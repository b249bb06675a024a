"""`--model large` on `--backend selected`. Each run has a process of its own, under a cap.

    n2          N2 in 6-31G at 1.2 Å, on 32 qubits. Target: the circuit's true energy within 1.6 mHa
                of FCI, with at most 4,000 operators, within 200 of PySCF's symmetric H·ψ
    stretched   the same at 2.4 Å, without a target
    52          N2 in cc-pVDZ at 1.2 Å. Target: energy + truncation_error below CCSD, with at most
                6,000 operators, within 400 of that H·ψ and in 8 GB. Draws docs/figures/large.png
    truncation  six problems that `sector` can check, in three sizes of the space. Target: the true
                gap under twice truncation_error, and in the median over a fifth of it
    threads     N2 in cc-pVDZ by the clock, on an idle machine. Target: two give 1.5 times one

All have a frozen core. Times run from the geometry to the result, without imports or compilation.
N2's exact energies are from github.com/kevinsung/lucj: FCI in 6-31G, and selected CI in cc-pVDZ.
"""

import argparse
import json
import sys
import time
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

from benchmark_size import apart, peak_gb
from reporting import chain, table, target

FIGURE = Path(__file__).resolve().parents[1] / "docs/figures/large.png"
EXACT = {("6-31g", 1.2): -109.09813082, ("6-31g", 2.4): -108.84268348}
EXACT["cc-pvdz", 1.2] = -109.26475399
CCSD = -109.247058
CHECKABLE = {
    "H2O": {"geometry": "h2o", "basis": "6-31g", "frozen_core": True},
    "H10 at 1.5 Å": {"geometry": chain(10, 1.5)},
    "C2": {"geometry": "C 0 0 0; C 0 0 1.25", "basis": "6-31g", "active_space": [8, 13]},
    "triplet O2": {
        "geometry": "O 0 0 0; O 0 0 1.21",
        "basis": "6-31g",
        "spin": 2,
        "active_space": [12, 12],
    },
    "NH2": {"geometry": "N; H 1 1.02; H 1 1.02 2 103", "basis": "6-31g", "spin": 1},
    "HF at 1.8 Å": {"geometry": "H 0 0 0; F 0 0 1.8", "basis": "6-31g"},
}
SIZES, CHECKED_OPERATORS = (500, 2000, 8000), 500


def nitrogen(basis: str, bond: float) -> dict[str, Any]:
    return {"geometry": f"N 0 0 0; N 0 0 {bond}", "basis": basis, "frozen_core": True}


def grow(system: dict[str, Any], runs: list[dict[str, int]], on_sector: bool) -> None:
    """Prints a row for each of the `runs`, which are keywords of `adapt`."""
    import qrse

    large: dict[str, Any] = {"model": "large", "backend": "selected"}
    qrse.adapt(qrse.Problem.from_geometry(chain(6)), **large, determinants=50, max_operators=20)
    cpu, clock = time.process_time(), time.perf_counter()
    problem = qrse.Problem.from_geometry(system.pop("geometry"), **system)
    for keywords in runs:
        curve: list[list[float]] = []

        def note(step: Any, curve: list[list[float]] = curve, began: float = cpu) -> None:
            seconds = time.process_time() - began
            curve.append([step.num_operators, step.two_qubit_gates, step.energy, seconds])

        result = qrse.adapt(problem, **large, **keywords, callback=note)
        row = {"cpu": time.process_time() - cpu, "clock": time.perf_counter() - clock}
        row |= result.state.memory["truncation"] | {"energy": result.energy, "gb": peak_gb()}
        row |= {"operators": len(result.operators), "gates": result.two_qubit_gates}
        true = qrse.measure(result, backend="sector").energy if on_sector else None
        print(json.dumps(row | {"true": true, "curve": curve}), flush=True)
        cpu, clock = time.process_time(), time.perf_counter()


def rows_of(*call: Any, threads: int = 1) -> list[Any]:
    return apart(*call, threads=threads, script=__file__)


@cache
def unit() -> float:
    (seconds,) = apart("pyscf_unit")
    print(f"PySCF's H·ψ: {seconds:.2f} s")
    return seconds


def show(row: dict[str, Any], exact: float) -> None:
    energies = ("energy", "checked_energy", "true", "selected_ci_energy", "ccsd_energy")
    errors = {k: "" if row[k] is None else f"{1e3 * (row[k] - exact):.2f}" for k in energies}
    cells = {name: f"{row[name]:,}" for name in ("operators", "gates", "determinants")}
    cells |= {"CPU (s)": f"{row['cpu']:.0f}", "GB": f"{row['gb']:.1f}"}
    cells |= {f"{name} (mHa)": error for name, error in errors.items()}
    cells["truncation_error (mHa)"] = f"{1e3 * row['error']:.2f}"
    table(list(cells), [list(cells.values())])


def n2(bond: float = 1.2) -> bool:
    (row,) = rows_of(nitrogen("6-31g", bond), [{"max_operators": 4000}], True)
    show(row, exact := EXACT["6-31g", bond])
    return bond != 1.2 or all(
        (
            target("true error (mHa)", 1e3 * (row["true"] - exact), most=1.6),
            target("time, in PySCF's H·ψ", row["cpu"] / unit(), most=200),
        )
    )


def fifty_two() -> bool:
    """The first batch has dozens of operators, so shorter runs give the curve's start."""
    runs = [{"max_operators": count} for count in (6000, 1, 4, 16)]
    row, *short = rows_of(nitrogen("cc-pvdz", 1.2), runs, False)
    show(row, exact := EXACT["cc-pvdz", 1.2])
    draw([*(each["curve"][-1] for each in short), *row["curve"]], row, exact)
    return all(
        (
            target("below CCSD by (mHa)", 1e3 * (CCSD - row["energy"] - row["error"]), least=1e-6),
            target("time, in PySCF's H·ψ", row["cpu"] / unit(), most=400),
            target("GB", row["gb"], most=8),
        )
    )


def draw(curve: list[list[float]], row: dict[str, Any], exact: float) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    gates, errors = [point[1] for point in curve], [1e3 * (point[2] - exact) for point in curve]
    axes.loglog(gates, errors, "o-", markersize=3, label="the circuit, as simulated")
    axes.loglog(gates[-1], 1e3 * (row["checked_energy"] - exact), "*", label="in a larger space")
    for name, key, style in (("CCSD", "ccsd", "--"), ("selected CI", "selected_ci", ":")):
        level = 1e3 * (row[f"{key}_energy"] - exact)
        axes.axhline(level, color="gray", linestyle=style, label=f"{name} (classical)")
    axes.set(xlabel="two-qubit gates", ylabel="error (mHa)", title="N2 in cc-pVDZ, on 52 qubits")
    axes.legend()
    figure.savefig(FIGURE, dpi=110)


def truncation() -> bool:
    runs = [{"determinants": size, "max_operators": CHECKED_OPERATORS} for size in SIZES]
    found = [(n, row) for n, system in CHECKABLE.items() for row in rows_of(system, runs, True)]
    gaps = [row["true"] - row["energy"] for _, row in found]
    ratios = [abs(gap) / row["error"] for gap, (_, row) in zip(gaps, found, strict=True)]
    table(
        ("problem", "determinants", "true − energy (mHa)", "truncation_error (mHa)", "ratio"),
        (
            (name, row["determinants"], f"{1e3 * gap:.3f}", f"{1e3 * row['error']:.3f}", f"{r:.2f}")
            for (name, row), gap, r in zip(found, gaps, ratios, strict=True)
        ),
    )
    met = target("the largest ratio", max(ratios), most=2)
    return target("the median ratio", median(ratios), least=0.2) and met


def threads() -> bool:
    call = (nitrogen("cc-pvdz", 1.2), [{"max_operators": 4000}], False)
    one, two = (rows_of(*call, threads=count)[0]["clock"] for count in (1, 2))
    print(f"N2 in cc-pVDZ, 4,000 operators: {one:.0f} s and {two:.0f} s")
    return target("two threads against one", one / two, least=1.5)


def main() -> int:
    cases = {"n2": n2, "stretched": lambda: n2(2.4), "52": fifty_two}
    cases |= {"truncation": truncation, "threads": threads}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", nargs="?", choices=cases, help="default: all")
    parser.add_argument("--call", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.call:
        grow(*json.loads(arguments.call))
        return 0
    chosen = [cases[arguments.case]] if arguments.case else cases.values()
    return not all([case() for case in chosen])  # noqa: C419


if __name__ == "__main__":
    sys.exit(main())
