"""One RSe screening of LiH on `aer` against `aer-stock`. Target: at least 10 times faster."""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
from reporting import best_time, target

import qrse
from qrse.backends.options import backend_options
from qrse.backends.registry import open_backend
from qrse.backends.workload import Workload
from qrse.measurement.ledger import Meter
from qrse.operators.hamiltonian import Hamiltonian
from qrse.solver.candidates import pool_of
from qrse.solver.selection import screen
from qrse.solver.settings import settings_of


def main() -> int:
    problem = qrse.Problem.from_geometry("lih")
    point = qrse.adapt(problem, model="RSe-last", max_operators=4).state.point
    pool, values = pool_of(problem, settings_of({"model": "RSe-last"})), {}

    def screening(name: str) -> None:
        """From nothing: no fragment or observable is left over from an earlier screening."""
        fresh = replace(point, hamiltonian=Hamiltonian(problem.integrals))
        with open_backend(backend_options({"backend": name}), Workload(point.ansatz)) as backend:
            values[name] = screen(Meter(backend), "rse", fresh, pool).mean

    own, stock = best_time(partial(screening, "aer")), best_time(partial(screening, "aer-stock"), 1)
    difference = np.abs(values["aer"] - values["aer-stock"]).max()
    print(f"after 4 operators: aer {own:.2f} s, aer-stock {stock:.1f} s")
    met = [target("speed-up", stock / own, least=10), target("difference", difference, most=1e-9)]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
