"""What each part beyond the paper buys, to 1e-5 Ha, on the paper's six systems and six more."""

from statistics import geometric_mean

from reporting import chain, short, table

import qrse
from qrse.inputs.geometry import SYSTEMS
from qrse.workflows.workers import run_locally

MOLECULES = {name: (name, None) for name in SYSTEMS} | {
    "H4, 1.5 Å": (chain(4, 1.5), None),
    "H6, 1.0 Å": (chain(6), None),
    "N2 (6,6), 1.1 Å": ("N 0 0 0; N 0 0 1.1", (6, 6)),
    "N2 (6,6), 1.8 Å": ("N 0 0 0; N 0 0 1.8", (6, 6)),
    "BeH radical": ("Be 0 0 0; H 0 0 1.34", None),
    "NH2 radical": ("N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", None),
}
PAPER, LEAN = "`RSe-full`, the paper's", "+ `--prune` = `lean`"
PLAIN = {"pure_spin": False, "state_search": False}
VARIANTS = {
    PAPER: {"model": "RSe-full"},
    "+ `--pool gsd`": {"model": "RSe-full", "pool": "gsd"},
    "+ `--symmetry`": {"optimizer": "slsqp", **PLAIN},
    "+ `--optimizer quasi-newton`": PLAIN,
    "+ `--pure-spin --state-search` = `default`": {},
    "+ `--selection one-circuit`": {"selection": "one-circuit"},
    "+ `--shortlist`": {"selection": "one-circuit", "shortlist": True},
    "+ `--skip-idle`": {"model": "lean", "prune": False},
    LEAN: {"model": "lean"},
    "`lean --no-skip-idle`": {"model": "lean", "skip_idle": False},
    "`lean --selection gb`": {"model": "lean", "selection": "gb"},
    "`lean --optimizer sweep`": {"model": "lean", "optimizer": "sweep"},
    "`lean --orbital-optimization`": {"model": "lean", "orbital_optimization": True},
    "`lean --pool qeb`": {"model": "lean", "pool": "qeb"},
}


def run(task: tuple[str, str]) -> tuple[bool, int, int, int, int]:
    geometry, active_space = MOLECULES[task[0]]
    problem = qrse.Problem.from_geometry(geometry, active_space=active_space)
    options = {"backend": "sector", "target_error": 1e-5, "max_operators": 200}
    result = qrse.adapt(problem, **options, **VARIANTS[task[1]])
    sizes = len(result.operators), result.two_qubit_gates
    return bool(result.converged), result.cost.total, result.cost.circuits.total, *sizes


def main() -> None:
    tasks = [(molecule, variant) for molecule in MOLECULES for variant in VARIANTS]
    found = {tasks[position]: outcome for position, outcome in run_locally(run, tasks, None)}
    rows = []
    for variant in VARIANTS:
        converged, *columns = zip(*(found[name, variant] for name in MOLECULES), strict=True)
        strings, circuits, operators, gates = map(geometric_mean, columns)
        counts = (short(strings), short(circuits), f"{operators:.0f}", f"{gates:.0f}")
        rows.append((variant, *counts, f"{sum(converged)} of {len(converged)}"))
    print("Geometric means\n")
    table(("", "strings", "circuits", "operators", "two-qubit gates", "converged"), rows)
    rows = []
    for name in MOLECULES:
        paper, lean = found[name, PAPER], found[name, LEAN]
        cells = (
            f"{short(r[1])} / {r[3]}{'' if r[0] else ', not converged'}" for r in (paper, lean)
        )
        rows.append((name, *cells, f"{paper[1] / lean[1]:.0f}"))
    table(("strings / operators", "`RSe-full`", "`lean`", "ratio"), rows)


if __name__ == "__main__":
    main()
