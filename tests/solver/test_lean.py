"""The parts beyond the paper, alone and together."""

import pytest
from qiskit.quantum_info import Statevector

import qrse
from tests.support.systems import H4, energies, labels, molecule


def run(geometry, **options):
    return qrse.adapt(molecule(geometry), **{"backend": "sector", "target_error": 1e-5} | options)


@pytest.mark.parametrize(
    ("name", "strings", "operators"),
    [
        ("lih", 1.8e6, 24),
        ("lih-stretched", 4.5e6, 35),
        ("beh2", 2.6e7, 65),
        ("beh2-stretched", 2.9e7, 70),
        ("h2o", 2.6e7, 56),
        ("h2o-stretched", 4.0e7, 60),
    ],
)
def test_lean_meets_its_limits(name, strings, operators):
    result = run(name, model="lean")
    assert result.converged
    assert result.cost.total <= strings
    assert len(result.operators) <= operators


def test_qubit_excitations_reach_chemical_accuracy_in_few_gates():
    result = run("lih-stretched", pool="qeb", target_error=1.6e-3)
    assert result.converged
    assert result.circuit().num_nonlocal_gates() == result.two_qubit_gates <= 107


def test_one_circuit_picks_what_rse_picks_on_lih():
    rse, shared = (
        run("lih", model="RSe-last", selection=rule, backend=backend, max_operators=6)
        for rule, backend in (("rse", "sector"), ("one-circuit", "aer"))
    )
    assert labels(shared) == labels(rse)
    assert [s.score for s in shared.iterations] == pytest.approx([s.score for s in rse.iterations])
    assert (shared.cost.selection, shared.cost.circuits.selection) == (6 * 52113, 6)


@pytest.mark.parametrize("selection", ["gb", "rse"])
@pytest.mark.parametrize("optimizer", ["slsqp", "quasi-newton", "sweep"])
@pytest.mark.parametrize(
    "options",
    [
        {"pool": "qeb"},
        {"orbital_optimization": True, "prune": True},
        {"prune": True, "shortlist": True, "skip_idle": True},
        {"reoptimize": "last", "orbital_optimization": True},
    ],
    ids=str,
)
def test_every_combination_descends_and_reports_its_circuits_energy(selection, optimizer, options):
    result = run(H4, selection=selection, optimizer=optimizer, target_error=1e-3, **options)
    assert result.converged
    path = [result.reference_energy, *energies(result)]
    assert path == sorted(path, reverse=True)
    value = Statevector(result.circuit()).expectation_value(result.hamiltonian())
    assert value == pytest.approx(result.energy, abs=1e-7)


def test_pruning_removes_operators_and_keeps_the_books():
    pruned, whole = (run("h2o-stretched", model="lean", prune=prune) for prune in (True, False))
    removed = sum(len(step.removed) for step in pruned.iterations)
    assert removed > 0
    assert len(pruned.operators) == len(pruned.iterations) - removed < len(whole.operators)
    value = Statevector(pruned.circuit()).expectation_value(pruned.hamiltonian())
    assert value == pytest.approx(pruned.energy, abs=1e-8)


@pytest.mark.parametrize(
    ("part", "phase"), [("shortlist", "selection"), ("skip_idle", "optimization")]
)
def test_each_economy_saves_strings(part, phase):
    on, off = (
        getattr(run("h2o", model="lean", **{part: use}).cost, phase) for use in (True, False)
    )
    assert on < 0.8 * off


def test_quasi_newton_is_far_cheaper_than_slsqp():
    ours, slsqp = (run("lih", optimizer=name) for name in ("quasi-newton", "slsqp"))
    assert ours.cost.optimization < slsqp.cost.optimization / 10
    assert len(ours.operators) <= len(slsqp.operators) + 1
