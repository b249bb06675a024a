"""Several states: ten problems against dense FCI, RSe against gradients, and the fixed ansätze."""

import argparse
import sys
import time
from statistics import geometric_mean

import numpy as np
from pyscf import fci
from qiskit.quantum_info import Statevector
from reporting import chain, short, table, target
from spectrum_cases import DEVELOPMENT, TEN, dense_states

import qrse

STATES = 4


def strength_error(result: qrse.Result, energies: np.ndarray, vectors: np.ndarray) -> float:
    """The worst difference from FCI's oscillator strengths, summed over each degenerate level.

    A level that is cut has no strength of its own, and nor has any if the lowest is degenerate.
    """
    problem, gaps = result.problem, energies - energies[0]
    shape, worst = (problem.num_orbitals, problem.electrons), 0.0
    for gap in gaps[1:STATES] if gaps[1] > 1e-5 else ():
        level = np.flatnonzero(np.abs(gaps - gap) < 1e-5)
        densities = [fci.direct_spin1.trans_rdm1(vectors[0], vectors[k], *shape) for k in level]
        dipoles = np.einsum("xpq,kpq->kx", problem.dipole_integrals.one, densities)
        if level[-1] < STATES:
            found = sum(result.states[k].oscillator_strength for k in level)
            worst = max(worst, abs(found - 2 / 3 * gap * np.sum(dipoles**2)))
    return worst


def accuracy() -> bool:
    rows, worst = [], np.zeros(4)
    for name, case in TEN.items():
        problem = qrse.Problem.from_geometry(**case, states=STATES)
        energies, vectors = dense_states(problem)
        for model in ("default", "lean"):
            began = time.process_time()
            result = qrse.adapt(problem, model=model, backend="sector")
            seconds, states, matrix = (
                time.process_time() - began,
                result.states,
                result.hamiltonian(),
            )
            found = np.array([state.energy for state in states])
            circuits = [Statevector(state.circuit()).expectation_value(matrix) for state in states]
            errors = [
                1e3 * np.abs(found - energies[:STATES]).max(),
                strength_error(result, energies, vectors),
                np.abs(found - circuits).max(),
                np.abs(
                    np.array([state.exact_energy for state in states]) - energies[:STATES]
                ).max(),
            ]
            worst, size = np.maximum(worst, errors), result.iterations[-1].num_operators
            cells = f"{errors[0]:.3f}", f"{errors[1]:.4f}", size, short(result.cost.total)
            rows.append((name, model, *cells, f"{seconds:.1f}", result.converged))
    heads = "worst error (mHa)", "of a strength", "operators", "strings", "seconds", "converged"
    table(("", "model", *heads), rows)
    names = "error (mHa)", "error of a strength", "circuit against energy", "error of exact_energy"
    bounds = zip(names, worst, (1, 0.01, 1e-8, 1e-6), strict=True)
    met = [target(name, value, most=most) for name, value, most in bounds]
    return all(met)


def selection() -> bool:
    """Everything but the selection rule is the default model's. Every state goes to 1 mHa."""
    rows, rules = [], ("rse", "gb", "one-circuit")
    for name, case in list(DEVELOPMENT.items())[:5] + list(TEN.items()):
        problem = qrse.Problem.from_geometry(**case, states=STATES)
        runs = [
            qrse.adapt(problem, selection=r, backend="sector", target_error=1e-3) for r in rules
        ]
        sizes = [run.iterations[-1].num_operators if run.iterations else 0 for run in runs]
        if all(sizes):
            rows.append((name, *sizes, *(run.cost.total for run in runs)))
        if not all(run.converged for run in runs):
            print(f"{name}: {[run.stop_reason for run in runs]}")
    rows.append(
        ("geometric mean", *(round(geometric_mean(c)) for c in list(zip(*rows, strict=True))[1:]))
    )
    heads = [f"{what}, {rule}" for what in ("operators", "strings") for rule in rules]
    table(("", *heads), [(*row[:4], *map(short, row[4:])) for row in rows])
    return True


def baselines() -> bool:
    molecules = {"LiH": "lih", "H2O": "h2o", "H4, 1.5 Å": chain(4, 1.5), "H6, 1.5 Å": chain(6, 1.5)}
    models = {
        "`uccsd`": {"model": "uccsd"},
        "`tups --layers 1`": {"model": "tups", "layers": 1},
        "`tups --layers 2`": {"model": "tups", "layers": 2},
        "`lean` to 1.6 mHa": {"model": "lean", "target_error": 1.6e-3},
        "`lean`": {"model": "lean"},
    }
    problems, rows = [qrse.Problem.from_geometry(each) for each in molecules.values()], []
    for name, options in models.items():
        runs = (qrse.adapt(problem, backend="sector", **options) for problem in problems)
        cells = (f"{1e3 * r.error:.2f} / {r.two_qubit_gates} / {short(r.cost.total)}" for r in runs)
        rows.append((name, *cells))
    table(("error (mHa) / CNOTs / strings", *molecules), rows)
    return True


def device() -> bool:
    """LiH's first excitation energy, from two circuits that are measured on a fake device."""
    problem = qrse.Problem.from_geometry("lih", states=2)
    result = qrse.adapt(problem, model="short", backend="sector", target_error=1e-3)
    exact, rows = result.states[1].exact_energy - result.states[0].exact_energy, []
    for seed in range(5):
        low, high = (
            qrse.measure(result, state=k, backend="fake:fez", precision=1e-3, seed=2 * seed + k)
            for k in (0, 1)
        )
        bar = np.hypot(low.uncertainty, high.uncertainty)
        rows.append((seed, *(round(1e3 * x, 2) for x in (high.energy - low.energy - exact, bar))))
    print(f"exact: {1e3 * exact:.2f} mHa")
    table(("seed", "error (mHa)", "error bar (mHa)"), rows)
    return target("worst error in error bars", max(abs(e) / bar for _, e, bar in rows), most=3)


PARTS = {part.__name__: part for part in (accuracy, selection, baselines, device)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    names = parser.parse_args().parts or list(PARTS)
    for name in set(names) - PARTS.keys():
        parser.error(f"unknown part {name}")
    met = [PARTS[name]() for name in names]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
