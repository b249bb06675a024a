"""CNOTs to chemical accuracy under `--model short`, beside the published ones and the targets.

The constants of `short` were tuned on the first five molecules and on the paper's systems. The
other six were chosen before any tuning, and were not used for it.
"""

import sys
import time
from dataclasses import replace
from statistics import geometric_mean

from qiskit import transpile
from qiskit.quantum_info import Statevector
from reporting import chain, short, table, target

import qrse

OPTIONS = {"backend": "sector", "target_error": 1.5936e-3}
TARGETS = {  # geometry, the most CNOTs, the greatest depth
    "LiH, 3 Å": ("Li 0 0 0; H 0 0 3.0", 10, 30),
    "BeH2, 2 Å": ("Be 0 0 0; H 0 0 2.0; H 0 0 -2.0", 160, 95),
    "H6, 1.5 Å": (chain(6, 1.5), 180, 282),
    "H2O": ("h2o", 120, None),
    "H4, 1.5 Å": (chain(4, 1.5), 60, None),
}
HELD_OUT = {
    "BH, 1.23 Å": ("B 0 0 0; H 0 0 1.23", {}),
    "HF, 1.4 Å": ("F 0 0 0; H 0 0 1.4", {}),
    "NH2 radical": ("N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", {}),
    "N2 (6,6), 1.3 Å": ("N 0 0 0; N 0 0 1.3", {"active_space": (6, 6)}),
    "H5 radical, 1.2 Å": (chain(5, 1.2), {}),
    "NH3, frozen core": (
        "N 0 0 0; H 0.9377 0 0.3816; H -0.46885 0.812072 0.3816; H -0.46885 -0.812072 0.3816",
        {"frozen_core": True},
    ),
}
# The baseline is plain ADAPT on qubit excitations, with no spin penalty and one start.
BASELINE = {"model": "lean", "pool": "qeb", "pure_spin": False, "state_search": False}


def check(result: qrse.Result) -> None:
    """Qiskit must find the result's counts and its energy in its circuit."""
    circuit = transpile(result.circuit(), basis_gates=["u", "cx"], optimization_level=0)
    sizes = circuit.count_ops()["cx"], circuit.depth(lambda item: item.name == "cx")
    energy = Statevector(circuit).expectation_value(result.hamiltonian()).real
    agree = sizes == (result.two_qubit_gates, result.two_qubit_depth)
    if not (result.converged and agree and abs(energy - result.energy) < 1e-6):
        sys.exit(f"Qiskit finds {sizes} and {energy} for\n{result}")


def compare(name: str, problem: qrse.Problem) -> dict:
    began = time.process_time()
    result = qrse.adapt(problem, model="short", **OPTIONS)
    seconds = time.process_time() - began
    check(result)
    lean = qrse.adapt(problem, **BASELINE, **OPTIONS)
    return {
        "": name,
        "`lean --pool qeb`": lean.two_qubit_gates,
        "in general gates": replace(result.state.point.ansatz, tailored=False).two_qubit_gates,
        "CNOTs": result.two_qubit_gates,
        "depth": result.two_qubit_depth,
        "⟨S²⟩": f"{result.spin_squared:.4f}",
        "strings": short(result.cost.total),
        "`lean`'s strings": short(lean.cost.total),
        "seconds": round(seconds, 1),
    }


def main() -> bool:
    qrse.adapt(qrse.Problem.from_geometry(chain(4)), model="short", **OPTIONS)  # compiles
    tuned = [compare(name, qrse.Problem.from_geometry(g)) for name, (g, *_) in TARGETS.items()]
    others = [compare(n, qrse.Problem.from_geometry(g, **o)) for n, (g, o) in HELD_OUT.items()]
    for rows in (tuned, others):
        table(list(rows[0]), [list(row.values()) for row in rows])
    met = []
    for row, (_, gates, depth) in zip(tuned, TARGETS.values(), strict=True):
        met.append(target(f"{row['']}, CNOTs", row["CNOTs"], most=gates))
        met.append(target(f"{row['']}, seconds", row["seconds"], most=180))
        met += [target(f"{row['']}, depth", row["depth"], most=depth)] if depth else []
    ratio = geometric_mean(row["CNOTs"] / row["`lean --pool qeb`"] for row in others)
    return all([*met, target("the other six, over `lean --pool qeb`", ratio, most=0.5)])


if __name__ == "__main__":
    sys.exit(not main())
