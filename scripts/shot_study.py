"""The shots that each selection rule needs to reach chemical accuracy, over 20 seeds.

For each rule, `--shots` doubles until 18 of the 20 runs get there. A run ends as soon as its ansatz
is within chemical accuracy without noise, or when its gains are lost in the noise. Arguments name
the rules to study; by default all are.
"""

import sys
from statistics import median

from reporting import chain, short, table, target

import qrse
from qrse.measurement.screenings import SCREENINGS
from qrse.solver.settings import CHEMICAL_ACCURACY
from qrse.workflows.workers import run_locally

SYSTEMS = {"H4, 1.0 Å": (chain(4), None), "LiH (2,5)": ("lih", (2, 5))}
TARGETS = {"H4, 1.0 Å": 2.7e6, "LiH (2,5)": 5.6e5}
SEEDS, NEEDED = 20, 18


def run(task: tuple[str, str, int, int]) -> tuple[bool, int, int, int]:
    system, rule, shots, seed = task
    problem = qrse.Problem.from_geometry(SYSTEMS[system][0], active_space=SYSTEMS[system][1])
    options = {"target_error": CHEMICAL_ACCURACY, "max_operators": 40}
    result = qrse.adapt(problem, selection=rule, shots=shots, seed=seed, **options)
    bill = result.cost.shots
    return bool(result.converged), bill.total, bill.selection, len(result.operators)


def least_shots(system: str, rule: str) -> tuple[object, ...]:
    for shots in (2**power for power in range(2, 14)):
        tasks = [(system, rule, shots, seed) for seed in range(SEEDS)]
        reached: list[list[int]] = []
        for count, (_, (converged, *figures)) in enumerate(run_locally(run, tasks, None), start=1):
            reached += [figures] * converged
            if count - len(reached) > SEEDS - NEEDED:
                break
        if len(reached) >= NEEDED:
            total, selection, operators = map(median, zip(*reached, strict=True))
            return (
                shots,
                f"{len(reached)} of {SEEDS}",
                short(total),
                short(selection),
                f"{operators:g}",
            )
    return "over 8192", "", "", "", ""


if __name__ == "__main__":
    rules = sys.argv[1:] or SCREENINGS
    rows = [(system, rule, *least_shots(system, rule)) for system in SYSTEMS for rule in rules]
    table(
        ("system", "rule", "`--shots`", "reached", "median shots", "in selection", "operators"),
        rows,
    )
    met = [
        target(f"{system}, one-circuit", float(str(total) or "inf"), most=TARGETS[system])
        for system, rule, _, _, total, *_ in rows
        if rule == "one-circuit"
    ]
    sys.exit(not all(met))
