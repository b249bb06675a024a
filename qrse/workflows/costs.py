"""One screening's price under each selection rule, with nothing simulated."""

from qrse.inputs.problem import Problem
from qrse.measurement.screenings import SCREENINGS
from qrse.operators.fragment_kernels import GRADIENT
from qrse.operators.fragments import shared_count
from qrse.solver.candidates import pool_of
from qrse.solver.loop import start
from qrse.solver.settings import Settings


def screening_costs(problem: Problem, settings: Settings) -> dict[str, int]:
    """Pauli strings. `gb_shared` is GB with each distinct string measured once, as one-circuit."""
    pool, point = pool_of(problem, settings), start(problem).point
    costs = {"pool_size": len(pool), "hamiltonian_strings": point.hamiltonian.size}
    for name, kind in SCREENINGS.items():
        question = kind(point.hamiltonian, point.ansatz, point.angles, pool)
        costs[name.replace("-", "_")] = question.price().strings
    return costs | {"gb_shared": shared_count(point.hamiltonian, pool, GRADIENT)}
