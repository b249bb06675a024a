"""The benchmark of Rossi et al.: six systems under eight models, RS against RSe, and four figures.

Target: under five minutes on two cores, with LiH converged in all eight models.
"""

import argparse
import sys
import time
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from reporting import short, table, target

import qrse
from qrse.inputs.geometry import SYSTEMS
from qrse.results.plots import STYLE, draw_convergence, draw_costs
from qrse.solver.settings import CHEMICAL_ACCURACY

MODELS = [f"{o}{r}-{a}" for o in ("", "oo-") for a in ("last", "full") for r in ("GB", "RSe")]
RIVALS = ["RS-last", "RSe-last", "oo-RS-last", "oo-RSe-last"]

Results = dict[tuple[str, str], qrse.Result]


def draw(results: Results, systems: list[str], models: list[str], path: Path) -> None:
    with rc_context(STYLE):
        figure = Figure(figsize=(10, 9), layout="constrained")
        for system, (left, right) in zip(systems, figure.subplots(3, 2), strict=True):
            chosen = {model: results[system, model] for model in models}
            draw_convergence(left, chosen, legend=False)
            for line, model in zip(left.lines, models, strict=False):
                line.set(marker="", linewidth=4 if "RS-" in model else 1.5)
            draw_costs(right, chosen, legend=system == systems[0])
            left.set_title(system)
        key = (
            "Lines have the bars' colours. Grey: chemical accuracy. Bold: within 1e-5 Ha (dotted)."
        )
        figure.suptitle(key, size="medium")
        figure.savefig(path, dpi=80)


def cell(result: qrse.Result) -> str:
    accurate = next((s.number for s in result.iterations if s.error < CHEMICAL_ACCURACY), "–")
    end = len(result.iterations) if result.converged else f"({short(result.error)})"
    return f"{accurate} / {end} / {short(result.cost.total)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", type=Path, default=Path(__file__).parents[1] / "docs/figures")
    parser.add_argument("--scheduler", help="a Dask scheduler's address")
    arguments, began = parser.parse_args(), time.perf_counter()
    scan = qrse.scan(
        list(SYSTEMS),
        model=list(dict.fromkeys(MODELS + RIVALS)),
        backend="sector",
        target_error=1e-5,
        scheduler=arguments.scheduler,
    )
    if any(point.failure for point in scan.points):
        sys.exit(str(scan))
    results = {(point.label, point.model): point.result for point in scan.points}
    arguments.figures.mkdir(parents=True, exist_ok=True)
    for geometry, stretched in (("equilibrium", False), ("stretched", True)):
        systems = [system for system in SYSTEMS if system.endswith("stretched") == stretched]
        draw(results, systems, MODELS, arguments.figures / f"models-{geometry}.png")
        draw(results, systems, RIVALS, arguments.figures / f"rs-rse-{geometry}.png")
    seconds = time.perf_counter() - began

    print("Iterations to chemical accuracy / to 1e-5 Ha, or (the final error) / Pauli strings\n")
    table(("model", *SYSTEMS), ((m, *(cell(results[s, m]) for s in SYSTEMS)) for m in MODELS))
    rows = []
    for slow, fast in (RIVALS[:2], RIVALS[2:]):
        pairs = [(results[system, slow], results[system, fast]) for system in SYSTEMS]
        alike = ([o.label for o in a.operators] == [o.label for o in b.operators] for a, b in pairs)
        rows.append((f"{slow}: same ansatz", *("yes" if same else "no" for same in alike)))
        rows.append(("cost against RSe", *(f"{a.cost.total / b.cost.total:.2f}" for a, b in pairs)))
    table(("", *SYSTEMS), rows)
    converged = sum(bool(results["lih", model].converged) for model in MODELS)
    met = [target("seconds", seconds, most=300), target("LiH models converged", converged, least=8)]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
