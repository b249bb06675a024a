"""The sector simulator against TenCirChem and PySCF's `contract_2e`, with the ledger on.

Target: H2O at least 60 times faster than TenCirChem, in CPU seconds.
Run it with OMP_NUM_THREADS=1. For the peer:

    python3 -m venv ../peer && ../peer/bin/pip install tencirchem-ng
    python scripts/benchmark_sector.py --peer ../peer/bin/python
"""

import argparse
import gc
import json
import subprocess
import sys
import time
import timeit
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from pyscf.fci import cistring, direct_spin1
from reporting import best_time, chain, table, target

import qrse
from qrse.inputs.geometry import SYSTEMS
from qrse.machine import serial_blas, threads
from qrse.measurement.ledger import Meter
from qrse.operators.pools import build_pool
from qrse.optimizers.evaluations import energy_at, gradient_at
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.solver.loop import start
from qrse.solver.selection import screen

GB_FULL = {"model": "GB-full", "pool": "gsd", "backend": "sector"}
ROUNDS = 3


def against_peer(name: str, python: str) -> float:
    problem = qrse.Problem.from_geometry(SYSTEMS[name])
    run = partial(qrse.adapt, problem, target_error=1e-5, **GB_FULL)
    operators = len(run().operators)
    size = problem.num_orbitals
    pool = [
        [(qubit + size) % (2 * size) for qubit in (*e.target, *reversed(e.source))]  # β first there
        for e in build_pool("gsd", size, problem.reference)
    ]
    job = json.dumps({"atoms": SYSTEMS[name], "pool": pool, "target_error": 1e-5})
    command = [python, str(Path(__file__).with_name("peer_tencirchem.py"))]
    ours, theirs = [], []
    for _ in range(ROUNDS):  # in turns, as a machine's speed drifts
        ours += timeit.repeat(run, gc.enable, time.process_time, repeat=10, number=1)
        done = subprocess.run(command, input=job, stdout=subprocess.PIPE, text=True, check=True)
        theirs.append(peer := json.loads(done.stdout.splitlines()[-1]))
        ours += timeit.repeat(run, gc.enable, time.process_time, repeat=10, number=1)
    seconds, other = np.mean(ours), np.mean([each["seconds"] for each in theirs])
    print(
        f"{name}: qrse {seconds:.3f} s ({operators} operators), "
        f"TenCirChem {other:.2f} s ({peer['operators']} operators)"
    )
    return float(other / seconds)


def in_contractions(atoms: int) -> tuple[float, ...]:
    """Seconds for one `contract_2e`; then, in those units, what the loop asks for.

    The state has 50 random operators. Every timing starts from a new simulator, so it includes
    preparing ψ and Hψ. The ledger's strings are counted once, as in a run.
    """
    problem, rng = qrse.Problem.from_geometry(chain(atoms)), np.random.default_rng(0)
    integrals, electrons, point = problem.integrals, problem.electrons, start(problem).point
    pool, occupied = (build_pool(name, atoms, problem.reference) for name in ("gsd", "sd"))
    operators = tuple(occupied.items[k] for k in rng.integers(len(occupied), size=50))
    ansatz = replace(point.ansatz, operators=operators)
    point = replace(point, ansatz=ansatz, angles=rng.normal(size=50) / 3)
    sample = pool.take(sorted(rng.permutation(len(pool))[:400].tolist()))

    def meter() -> Meter:
        return Meter(SectorSimulator(atoms, problem.reference))

    def energy_and_gradient() -> None:
        energy_at(both := meter(), point, point.angles)
        gradient_at(both, point, point.angles, np.arange(50))

    absorbed = direct_spin1.absorb_h1e(integrals.one, integrals.two, atoms, electrons, 0.5)
    links = [cistring.gen_linkstr_index_trilidx(range(atoms), n) for n in electrons]
    state = SectorSimulator(atoms, problem.reference).state(point.ansatz, point.angles)
    contract = partial(direct_spin1.contract_2e, absorbed, state, atoms, electrons, links)
    actions = (
        contract,
        energy_and_gradient,
        lambda: screen(meter(), "gb", point, pool),
        lambda: screen(meter(), "rse", point, sample),
    )
    # In turns, so that a drift in the machine's speed touches all alike.
    rounds = [[best_time(action, 2) for action in actions] for _ in range(2 if atoms > 10 else 7)]
    unit, both, gradients, landscapes = np.min(rounds, axis=0)
    return unit, both / unit, gradients / unit, landscapes / unit / len(sample)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--peer", help="the Python of an environment with tencirchem-ng")
    peer = parser.parse_args().peer
    print(f"threads: {threads()}")
    met = []
    if peer:
        print(f"LiH, speed-up: {against_peer('lih', peer):.3g}")
        met.append(target("H2O, speed-up", against_peer("h2o", peer), least=60))
    with serial_blas():
        chains = {atoms: in_contractions(atoms) for atoms in range(4, 13, 2)}
    names = ("energy and gradient", "GB screening", "RSe, a generator")
    table(
        ("chain", "`contract_2e` (ms)", *names),
        ((f"H{n}", *(f"{v:.3g}" for v in (1e3 * row[0], *row[1:]))) for n, row in chains.items()),
    )
    for name, value, most in zip(names, chains[10][1:], (2, 5, 0.1), strict=True):
        met.append(target(f"H10, {name}", value, most=most))
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
