"""Why a run ends, and what it then says."""

import numpy as np
import pytest

import qrse
from qrse import InputError, Problem
from qrse.workflows import stages
from tests.support.systems import H2, H4, energies, labels, molecule, random_problem


def run(problem, **options):
    return qrse.adapt(problem, backend="sector", **options)


def said(result, words):
    return any(words in note for note in result.notes)


def test_the_usual_reasons():
    problem = molecule(H4)
    for options, reason, converged in [
        ({}, "tolerance", True),
        ({"target_error": 1e-3}, "target_error", True),
        ({"max_operators": 2}, "max_operators", False),
        ({"max_operators": 0}, "max_operators", False),
        ({"tolerance": 0.01}, "tolerance", False),
        ({"tolerance": 1e-4, "target_error": 1e-9}, "tolerance", False),
    ]:
        result = run(problem, **options)
        assert (result.stop_reason, result.converged) == (reason, converged)
        assert said(result, "Not converged") != converged


def test_the_screening_that_ends_a_run_is_billed():
    result = run(molecule(H2))
    assert result.cost.selection == 2 * result.iterations[0].cost.selection


def test_a_target_turns_the_default_tolerance_off():
    assert run(molecule("lih"), target_error=1e-7).error < 1e-7 < run(molecule("lih")).error


@pytest.mark.parametrize("options", [{}, {"target_error": 1e-5}, {"selection": "gb"}])
def test_a_stall_is_not_convergence(options):
    """Methylene's triplet lies below its singlet, in another symmetry."""
    problem = molecule("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", active_space=(2, 2))
    result = run(problem, **options)
    assert (result.stop_reason, result.converged) == ("stalled", False)
    assert said(result, "the symmetry filter bars it")
    assert said(result, "⟨S²⟩ = 2.000")


def test_spin_contamination_is_reported():
    assert not said(run(molecule(H2)), "contamination")
    broken = Problem.from_geometry(H2, reference=([0], [1]))
    result = run(broken, max_operators=0)
    assert result.spin_squared == pytest.approx(1.0)
    assert said(result, "Spin contamination")


def test_the_exact_energy_stops_a_run_but_never_steers_it(monkeypatch):
    targeted = run(molecule(H4), model="lean", target_error=1e-4)
    monkeypatch.setattr(stages, "ROUTINE_DETERMINANTS", 0)
    blind = run(molecule(H4), model="lean")
    assert (blind.exact_energy, blind.converged) == (None, None)
    assert said(blind, "cannot be told from convergence")
    assert energies(blind)[: len(targeted.iterations)] == energies(targeted)


@pytest.mark.parametrize("backend", ["aer", "sector"])
@pytest.mark.parametrize("model", ["default", "lean", "oo-GB-full"])
@pytest.mark.parametrize("shape", [(1, (1, 1)), (1, (1, 0)), (2, (2, 2)), (2, (2, 0))])
def test_a_single_determinant_needs_no_operator(shape, model, backend):
    result = qrse.adapt(random_problem(*shape), model=model, backend=backend)
    assert (labels(result), result.converged) == ([], True)
    assert result.energy == pytest.approx(result.exact_energy)


@pytest.mark.parametrize("seed", range(6))
def test_random_hamiltonians_are_solved_or_say_that_they_are_not(seed):
    problem = random_problem(4, [(2, 2), (2, 1), (3, 0)][seed % 3], seed)
    result = run(problem, model=["default", "lean"][seed % 2], target_error=1e-6)
    assert result.error > -1e-10
    assert result.converged == (result.error < 1e-6)
    assert np.all(np.diff(energies(result)) < 0)


def test_the_callback_gets_each_iteration():
    seen = []
    assert run(molecule(H4), max_operators=3, callback=seen.append).iterations == tuple(seen)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "fast"}, "unknown model 'fast'; choose from default, lean"),
        ({"selection": "best"}, "unknown selection"),
        ({"pool": "all"}, "unknown pool"),
        ({"max_operators": -1}, "at least 0"),
        ({"tolerance": float("nan")}, "positive number"),
        ({"target_error": 0}, "positive number"),
        ({"symmetry": "no"}, "True or False"),
        ({"optimizer": "slsqp", "shots": 100}, "--optimizer sweep"),
        ({"callback": 3}, "must be a function"),
        ({"resume": True}, "needs the --output"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        qrse.adapt(molecule(H2), **options)
    with pytest.raises(InputError, match="expected a Problem"):
        qrse.adapt("lih")
