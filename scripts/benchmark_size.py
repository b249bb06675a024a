"""Time and memory against qubits, with `lean`. Each run has a process of its own, under a cap.

    sizes    50 operators on 12 to 32 qubits, in CPU seconds on one thread
    n2       N2 in 6-31G with a frozen core. Target: 50 operators within 80 of PySCF's H·ψ
             (`direct_spin1_symm.contract_2e`), in under 8 GB. `--operators 200` goes on from there
    threads  H12 by the clock, on an idle machine. Target: two threads give 1.6 times one

Times run from the geometry on, and leave out imports and compilation.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from typing import Any

from reporting import chain, table, target

N2 = {"geometry": "N 0 0 0; N 0 0 1.1", "basis": "6-31g", "frozen_core": True}
SIZES = {
    "LiH": {"geometry": "lih"},
    "H2O": {"geometry": "h2o"},
    "H8": {"geometry": chain(8)},
    "H10": {"geometry": chain(10)},
    "H12": {"geometry": chain(12)},
    "N2, 6-31G, (10, 14)": N2 | {"frozen_core": False, "active_space": [10, 14]},
    "N2, 6-31G, frozen core": N2,
}
AER_UP_TO = "H8"
MOST_GB, MOST_SECONDS = 12, 3600


def peak_gb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def grow(system: dict[str, Any], backend: str, operators: int) -> None:
    """Prints a row at every 50 operators, and one at the end."""
    import qrse

    def report(size: int, energy: float) -> None:
        row = {"qubits": problem.num_qubits, "operators": size, "energy": energy}
        row |= {"cpu": time.process_time() - cpu, "clock": time.perf_counter() - clock}
        row |= {"gb": peak_gb()}
        print(json.dumps(row), flush=True)

    def watch(step: Any) -> None:
        if step.num_operators % 50 == 0 and step.num_operators < operators:
            report(step.num_operators, step.energy)

    warm = qrse.Problem.from_geometry(chain(8 if backend == "sector" else 4, 1.1))
    qrse.adapt(warm, model="lean", backend=backend, max_operators=30)
    cpu, clock = time.process_time(), time.perf_counter()
    problem = qrse.Problem.from_geometry(system.pop("geometry"), **system)
    result = qrse.adapt(
        problem, model="lean", backend=backend, max_operators=operators, callback=watch
    )
    report(len(result.operators), result.energy)


def pyscf_unit() -> None:
    """Prints the CPU seconds of one H·ψ on N2's block of D2h, the better of two."""
    import numpy as np
    from pyscf import gto, mcscf, scf
    from pyscf.fci import direct_spin1_symm

    molecule = gto.M(atom=N2["geometry"], basis=N2["basis"], symmetry="D2h", verbose=0)
    field = scf.RHF(molecule).run()
    active, irreps = mcscf.CASCI(field, 16, 10), np.array(field.get_orbsym()[2:])
    solver = direct_spin1_symm.FCI(molecule)
    absorbed = solver.absorb_h1e(active.get_h1eff()[0], active.get_h2eff(), 16, (5, 5), 0.5)
    size = sum(map(len, direct_spin1_symm.sym_allowed_indices((5, 5), irreps, 0)))
    state, times = np.random.default_rng(0).normal(size=size), []
    for _ in range(2):
        began = time.process_time()
        direct_spin1_symm.contract_2e(absorbed, state, 16, (5, 5), orbsym=irreps, wfnsym=0)
        times.append(time.process_time() - began)
    print(json.dumps(min(times)))


def capped() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MOST_GB * 10**9,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS,) * 2)


def apart(*call: Any, threads: int = 1, script: str = __file__) -> list[Any]:
    """What a `script` prints for a `call`, until it ends or meets a cap."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS")
    rows = []
    with subprocess.Popen(
        [sys.executable, script, "--call", json.dumps(call)],
        env=os.environ | dict.fromkeys(names, str(threads)),
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=capped,
    ) as process:
        for line in process.stdout or ():
            print(line, end="", file=sys.stderr, flush=True)
            rows.append(json.loads(line))
    if process.returncode and not rows:
        sys.exit(f"{call} failed, or met a cap before its first row")
    return rows


def cells(row: dict[str, float]) -> tuple[Any, ...]:
    return row["operators"], f"{row['cpu']:.3g}", f"{row['gb']:.2f}", f"{row['energy']:.6f}"


def sizes(_: int) -> bool:
    rows, backends = [], ["sector", "aer"]
    for name, system in SIZES.items():
        for backend in backends:
            row = apart("grow", system, backend, 50)[-1]
            rows.append((name, row["qubits"], backend, *cells(row)))
        backends = ["sector"] if name == AER_UP_TO else backends
    table(("system", "qubits", "backend", "operators", "CPU (s)", "GB", "energy (Ha)"), rows)
    return True


def n2(operators: int) -> bool:
    (unit,), rows = apart("pyscf_unit"), apart("grow", N2, "sector", max(50, operators))
    print(f"PySCF's H·ψ: {unit:.2f} s")
    table(("operators", "CPU (s)", "GB", "energy (Ha)"), map(cells, rows))
    quick = target("N2, 50 operators, in PySCF's H·ψ", rows[0]["cpu"] / unit, most=80)
    return target("N2, 50 operators, GB", rows[0]["gb"], most=8) and quick


def threads(operators: int) -> bool:
    """In turns, since a shared machine's speed drifts."""
    runs = [apart("grow", SIZES["H12"], "sector", operators, threads=n)[-1] for n in (1, 2) * 4]
    one, two = (sum(run["clock"] for run in runs[first::2]) / 4 for first in (0, 1))
    print(f"H12, {operators} operators: {one:.1f} s and {two:.1f} s, as means of four")
    return target("two threads against one", one / two, least=1.6)


def main() -> int:
    cases = {case.__name__: case for case in (sizes, n2, threads)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case", nargs="?", choices=cases, help="default: all")
    parser.add_argument("--operators", type=int, default=50, help="for n2 and threads")
    parser.add_argument("--call", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.call:
        name, *values = json.loads(arguments.call)
        {"grow": grow, "pyscf_unit": pyscf_unit}[name](*values)
        return 0
    chosen = [cases[arguments.case]] if arguments.case else cases.values()
    return not all([case(arguments.operators) for case in chosen])  # noqa: C419


if __name__ == "__main__":
    sys.exit(main())
