import numpy as np
import pytest

from qrse.backends.estimator_blocks import in_blocks
from qrse.errors import BudgetError, InputError
from qrse.estimation.allocation import shared_out
from qrse.estimation.pilot import RoundOfShots, forecast, to_precision


def test_shots_follow_the_deviations_and_none_is_left_without():
    assert shared_out(np.array([100.0, 10.0, 0.0]), 1131, 31).tolist() == [1000, 100, 31]
    assert shared_out(np.array([5.0, 1.0]), 4).tolist() == [2, 2]
    assert shared_out(np.zeros(3), 30).tolist() == [10, 10, 10]


@pytest.mark.parametrize("mean", [2, 9, 4096, 10**12])
@pytest.mark.parametrize("bases", [1, 2, 150])
def test_rounding_for_jobs_keeps_the_total_and_loses_little(bases, mean):
    deviations = np.exp(1.5 * np.random.default_rng(bases).normal(size=bases))
    shots = shared_out(deviations, bases * mean, max(2, mean // 32))
    sizes, repeats = in_blocks(shots, 256)
    assert shots.sum() == bases * mean
    assert 0.99 * shots.sum() <= sizes @ repeats <= shots.sum()
    assert len(set(sizes)) <= 3
    assert repeats.min() >= 2
    assert np.sum(deviations**2 / (sizes * repeats)) < 1.05 * np.sum(deviations**2 / shots)


def coins(chances, rng, taken=None):
    """Rare outcomes, whose sample variance goes with their sample mean: the worst for a bias."""

    def draw(shots):
        means = rng.binomial(shots, chances) / shots
        if taken is not None:
            taken.append(shots)
        return RoundOfShots(means, means * (1 - means) * shots / (shots - 1), shots)

    return draw


@pytest.mark.parametrize("misjudged", [1.0, 0.1, 10.0, np.geomspace(1e-4, 3, 20)], ids=np.size)
def test_a_wrong_forecast_changes_neither_the_mean_nor_the_precision(misjudged):
    chances, rng = np.geomspace(0.002, 0.3, 20), np.random.default_rng(0)
    deviations = misjudged * np.sqrt(chances * (1 - chances))
    runs = [to_precision(deviations, 0.01, coins(chances, rng)) for _ in range(600)]
    errors = np.array([run.mean for run in runs]) - chances.sum()
    assert abs(errors.mean()) < 3 * errors.std() / 600**0.5
    assert errors.std() == pytest.approx(0.01, rel=0.15)
    assert np.mean([run.variance for run in runs]) == pytest.approx(errors.var(), rel=0.15)


def test_a_budget_is_never_passed_and_the_pilot_is_billed():
    chances, rng, taken = np.full(5, 0.5), np.random.default_rng(0), []
    hopeful = np.full(5, 0.1)
    needed = int(np.sum(forecast(hopeful, 0.01)))
    with pytest.raises(BudgetError, match=f"about {needed:,} shots.*nothing was sent"):
        to_precision(hopeful, 0.01, coins(chances, rng, taken), needed - 1)
    assert not taken
    short = to_precision(hopeful, 0.01, coins(chances, rng, taken), needed)
    assert np.sum(taken) == needed
    assert not short.reached and short.variance > 0.04**2


def test_an_absurd_precision_is_refused():
    with pytest.raises(InputError, match="larger --precision"):
        forecast(np.ones(2), 1e-200)
