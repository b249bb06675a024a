"""Table I of Rossi et al.: the ratios of one screening's cost, beside the published ones."""

from itertools import product

import numpy as np
from reporting import table

import qrse
from qrse.operators.fragment_kernels import FRAGMENTS, GRADIENT
from qrse.operators.fragments import string_counts
from qrse.operators.hamiltonian import Hamiltonian
from qrse.operators.pools import build_pool

PUBLISHED = {
    "lih": "2.13, 1.97, 1.09",
    "lih-stretched": "2.13, 1.97, 1.09",
    "beh2": "2.18, 2.06, 1.06",
    "beh2-stretched": "2.18, 2.06, 1.06",
    "h2o": "2.48, 2.11, 1.17",
    "h2o-stretched": "2.08, 2.04, 1.02",
}


def null_generators(qubits: int) -> int:
    """The doubles with a repeated index that a loop over unordered pairs would list."""
    return sum(
        (i == j or a == b) and min(a, b) > max(i, j) and i % 2 + j % 2 == a % 2 + b % 2
        for i, j, a, b in product(range(qubits), repeat=4)
    )


def ratios(name: str, looped: bool) -> str:
    """RS/GB, RS/RSe and RSe/GB.

    In the `looped` reading each double is listed four times, beside null generators, and an empty
    operator counts as one string.
    """
    problem = qrse.Problem.from_geometry(name)
    hamiltonian = Hamiltonian(problem.integrals)
    pool = build_pool("paper", problem.num_orbitals, problem.reference)
    fragments = np.vstack((string_counts(hamiltonian, pool, FRAGMENTS), [hamiltonian.size, 0, 0]))
    gradients = np.append(string_counts(hamiltonian, pool, GRADIENT), 0)
    copies = np.array([1] * len(pool) + [0])  # the last entry stands for a null generator
    if looped:
        copies = np.array(
            [len(e.source) ** 2 for e in pool] + [null_generators(problem.num_qubits)]
        )
        fragments, gradients = np.maximum(fragments, 1), np.maximum(gradients, 1)
    rse = copies @ (2 * fragments[:, 1:].sum(axis=1) + np.sort(fragments)[:, :2].sum(axis=1))
    rs, gb = 4 * hamiltonian.size * copies.sum(), copies @ gradients
    return f"{rs / gb:.3f}, {rs / rse:.3f}, {rse / gb:.3f}"


if __name__ == "__main__":
    print("Each cell: RS/GB, RS/RSe, RSe/GB\n")
    table(
        ("system", "published", "looped pool", "distinct generators"),
        (
            (name, theirs, ratios(name, True), ratios(name, False))
            for name, theirs in PUBLISHED.items()
        ),
    )
