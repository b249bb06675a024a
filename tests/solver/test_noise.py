import numpy as np
import pytest

import qrse
from tests.support.systems import H2, H3, H4, molecule


@pytest.mark.parametrize(
    "options",
    [
        *({"selection": rule} for rule in ("gb", "rs", "rse", "one-circuit")),
        {"model": "RSe-last"},
        {"model": "lean", "pool": "qeb"},
    ],
    ids=str,
)
def test_a_noisy_run_gets_there_and_then_stops(options):
    result = qrse.adapt(molecule(H3), shots=400, seed=1, **options)
    assert result.stop_reason == "noise"
    assert result.error < 1.6e-3
    assert abs(result.energy - result.noiseless_energy) < 4 * result.uncertainty


@pytest.mark.parametrize("seed", range(2))
def test_noise_in_the_optimisers_does_not_keep_a_run_going(seed):
    options = {"model": "oo-RSe-full", "selection": "one-circuit", "max_operators": 25}
    result = qrse.adapt(molecule(H4), shots=400, seed=seed, **options)
    assert result.stop_reason == "noise"
    assert result.error < 1.6e-3


def test_the_seed_repeats_a_run_and_one_is_drawn_if_none_is_given():
    first = qrse.adapt(molecule(H2), shots=100)
    again, other = (
        qrse.adapt(molecule(H2), shots=100, seed=first.settings["seed"] + k) for k in (0, 1)
    )
    assert again.to_json() == first.to_json()
    assert (other.operators, other.energy) != (first.operators, first.energy)


def test_reported_energies_are_not_biased_low():
    runs = [qrse.adapt(molecule(H3), shots=100, seed=seed, max_operators=1) for seed in range(40)]
    pulls = [(run.energy - run.noiseless_energy) / run.uncertainty for run in runs]
    assert abs(np.mean(pulls)) < 3 / np.sqrt(len(runs))


def test_shots_go_to_the_candidates_still_in_the_race():
    result = qrse.adapt(molecule(H3), selection="rs", shots=10, seed=0, max_operators=1)
    rounds = [entry for entry in result.iterations[0].ledger if entry.question == "rs"]
    assert rounds[0].circuits > rounds[1].circuits
    assert rounds[0].shots / rounds[0].bases < rounds[1].shots / rounds[1].bases


def test_a_budget_stops_the_sampler():
    result = qrse.adapt(molecule(H3), shots=100, seed=0, budget=50_000)
    assert result.stop_reason == "budget"
    assert 0 < result.cost.shots.total <= 50_000


def test_a_dry_run_foretells_the_bill():
    exact = qrse.adapt(molecule(H3), dry_run=True)
    assert (exact.strings, exact.shots) == (qrse.adapt(molecule(H3)).cost.total, 0)
    options = {"shots": 400, "seed": 0, "max_operators": 3}
    shots = qrse.adapt(molecule(H3), **options).cost.shots.total
    assert 1 / 3 < qrse.adapt(molecule(H3), dry_run=True, **options).shots / shots < 3


@pytest.mark.parametrize("rule", ["rse", "one-circuit"])
def test_a_dry_run_too_large_to_rehearse_prices_one_screening(rule, monkeypatch):
    options = {"selection": rule, "symmetry": False}
    real = qrse.adapt(molecule(H4), backend="sector", max_operators=1, **options).cost.selection
    monkeypatch.setattr("qrse.workflows.stages.ROUTINE_DETERMINANTS", 0)
    estimate = qrse.adapt(molecule(H4), shots=10, dry_run=True, **options)
    assert estimate.covers == "one screening"
    assert estimate.strings == pytest.approx(real, rel=0.1)


@pytest.mark.slow
def test_lih_reaches_chemical_accuracy_in_18_of_20_seeds():
    problem = molecule("lih", active_space=(2, 5))
    runs = [qrse.adapt(problem, shots=256, seed=seed, budget=2 * 10**8) for seed in range(20)]
    assert sum(run.error < 1.6e-3 for run in runs) >= 18
