"""`measure(precision=…)` and the error bars, on every backend that takes shots by a plan."""

import json
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.primitives import (
    BackendEstimatorV2,
    BaseEstimatorV2,
    DataBin,
    EstimatorPub,
    PubResult,
    StatevectorEstimator,
)
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2

import qrse
from qrse import BackendError, InputError
from qrse.cli.main import main
from qrse.errors import BudgetError
from tests.support.shots import STRETCHED_H4, converged, pulls
from tests.support.systems import H2, H3, H4, molecule


class Recording(AerSimulator):
    """Keeps each job's circuits and shots."""

    def __init__(self, **options):
        super().__init__(**options)
        self.jobs = []

    def run(self, circuits, **options):
        self.jobs.append((circuits, options["shots"]))
        return super().run(circuits, **options)

    @property
    def shots(self):
        return sum(len(circuits) * shots for circuits, shots in self.jobs)


class Foreign(BaseEstimatorV2):
    """An Estimator that qrse does not know. Like Runtime's, it takes one precision a job."""

    def __init__(self, inner):
        self.inner, self.jobs, self.strings = inner, 0, 0

    def run(self, pubs, *, precision=None):
        pubs = [EstimatorPub.coerce(pub, precision) for pub in pubs]
        assert {pub.precision for pub in pubs} == {precision}
        self.jobs += 1
        for pub in pubs:
            terms = sum(len(observable) for observable in pub.observables.ravel())
            self.strings += terms * pub.parameter_values.size
        return self.inner.run(pubs, precision=precision)


class Drawing(BaseEstimatorV2):
    """Draws 1 / precision² shots of an observable of Zs, and reports no error bar of its own."""

    def __init__(self, seed):
        self.rng, self.shots = np.random.default_rng(seed), 0

    def run(self, pubs, *, precision=None):
        results, shots = [], math.ceil(precision**-2)
        for pub in pubs:
            state = Statevector(pub.parameter_values.bind(pub.circuit, (0, 0)))
            terms = pub.observables.ravel()[0]
            values = SparsePauliOp.from_list(terms.items()).to_matrix().diagonal().real
            counts = self.rng.multinomial(shots, state.probabilities(), pub.shape)
            self.shots += counts.sum()
            results.append(PubResult(DataBin(evs=counts @ values / shots, shape=pub.shape)))
        return SimpleNamespace(result=lambda: results)


@pytest.mark.parametrize("geometry", [H4, STRETCHED_H4])
def test_the_precision_is_delivered_with_honest_error_bars(geometry):
    runs = [qrse.measure(converged(geometry), precision=1e-3, seed=seed) for seed in range(200)]
    assert 0.60 <= np.mean(np.abs(pulls(runs)) < 1) <= 0.76
    assert abs(pulls(runs).mean()) < 3 / 200**0.5
    assert np.std([run.energy for run in runs]) == pytest.approx(1e-3, rel=0.15)
    assert [run.uncertainty for run in runs] == pytest.approx([1e-3] * 200, rel=0.15)


def scrambled(result):
    point = result.state.point
    angles = np.random.default_rng(0).uniform(-3, 3, len(point.angles))
    return replace(result, state=replace(result.state, point=replace(point, angles=angles)))


def test_wrong_angles_measure_their_own_energy_to_the_precision():
    result = scrambled(converged(H4))
    own = Statevector(result.circuit()).expectation_value(result.hamiltonian()).real
    measured = qrse.measure(result, precision=1e-3, seed=0)
    assert measured.energy == pytest.approx(own, abs=4e-3)
    assert measured.uncertainty == pytest.approx(1e-3, rel=0.1)


def test_the_dry_run_shows_the_bill_and_the_budget_holds():
    result = converged(H4)
    estimate = qrse.measure(result, precision=1e-3, budget=1000, dry_run=True)
    cost = qrse.measure(result, precision=1e-3, seed=0).cost
    taken = [qrse.measure(result, precision=1e-3, seed=k).cost.shots.total for k in range(10)]
    assert estimate.shots == pytest.approx(np.mean(taken), rel=0.15)
    assert (estimate.strings, estimate.bases) == (cost.total, cost.bases.total)
    assert estimate.uncertainty == pytest.approx(1e-3, rel=0.01)
    assert "more than the budget" in estimate.notes[0]
    with pytest.raises(BudgetError, match=f"about {estimate.shots:,} shots"):
        qrse.measure(result, precision=1e-3, budget=estimate.shots - 1)
    short = qrse.measure(scrambled(result), precision=1e-3, budget=estimate.shots, seed=0)
    assert short.cost.shots.total == estimate.shots
    assert short.uncertainty > 1.2e-3 and "budget ran out" in short.notes[0]


def test_the_dry_run_says_when_its_forecast_is_rough():
    near, far = (
        qrse.measure(converged(g), precision=1e-3, dry_run=True) for g in (H4, STRETCHED_H4)
    )
    assert not near.notes and "describes this state poorly" in far.notes[0]


def test_the_command_stores_the_precision(tmp_path, capsys):
    converged(H2).save(path := tmp_path / "h2.json")
    assert main(["measure", str(path), "--precision", "2e-3", "--seed", "1", "--json"]) == 0
    content = json.loads(capsys.readouterr().out)
    assert (content["settings"]["precision"], content["settings"]["shots"]) == (2e-3, None)
    assert content["energy"] == qrse.measure(converged(H2), precision=2e-3, seed=1).energy


def test_a_bare_reference_is_known_without_a_shot():
    result = qrse.adapt(molecule(H2), max_operators=0)
    measured = qrse.measure(result, precision=1e-3)
    assert measured.energy == pytest.approx(result.reference_energy)
    assert (measured.uncertainty, measured.cost.shots.total) == (0, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": 1e-3, "shots": 10}, "either it or --shots"),
        ({"precision": 0}, "precision must be"),
        ({"precision": float("nan")}, "precision must be"),
        ({"precision": 1e-30}, "larger --precision"),
        ({"precision": 1e-3, "backend": "sector"}, "takes no shots"),
        ({"precision": 1e-3, "backend": qrse.AerEstimator()}, "takes no shots"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        qrse.measure(converged(H2), **options)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"precision": 0.01}, {"shots": 500}], ids=str)
def test_a_foreign_estimator_has_the_error_bar_of_aer_and_is_billed_what_it_got(options):
    result, device = converged(H3), Recording()
    backend = Foreign(BackendEstimatorV2(backend=device))
    measured = qrse.measure(result, backend=backend, seed=0, **options)
    sampled = np.mean([qrse.measure(result, seed=k, **options).uncertainty for k in range(10)])
    assert measured.uncertainty == pytest.approx(sampled, rel=0.35)
    assert abs(pulls([measured])[0]) < 5
    assert measured.cost.shots.total == device.shots
    assert measured.cost.total == backend.strings and backend.jobs <= 9


@pytest.mark.slow
@pytest.mark.parametrize("wrapped", [False, True])
def test_the_dry_run_counts_the_jobs_and_strings_that_are_then_sent(wrapped):
    result, device = converged(H3), Recording()
    device.max_shots = 150
    backend = Foreign(Drawing(0)) if wrapped else device
    for options, slack in (({"shots": 200}, 0), ({"precision": 0.02}, 0.4)):
        before = backend.jobs if wrapped else len(device.jobs)
        estimate = qrse.measure(result, backend=backend, dry_run=True, **options)
        cost = qrse.measure(result, backend=backend, seed=0, **options).cost
        jobs = (backend.jobs if wrapped else len(device.jobs)) - before
        assert jobs > 1
        assert (estimate.jobs, estimate.strings, estimate.shots) == pytest.approx(
            (jobs, cost.total, cost.shots.total), rel=slack, abs=0
        )


def test_a_devices_limit_on_shots_is_kept_and_missing_shots_are_an_error():
    device = Recording()
    device.max_shots = 300
    assert qrse.measure(converged(H2), backend=device, shots=1000).cost.shots.total == device.shots
    assert max(shots for _, shots in device.jobs) == 300

    class Stingy(AerSimulator):
        def run(self, circuits, **options):
            return super().run(circuits, shots=10)

    with pytest.raises(BackendError, match="returned 10 shots of the"):
        qrse.measure(converged(H2), backend=Stingy(), shots=1000)


@pytest.mark.parametrize("options", [{"precision": 0.01}, {"shots": 100}], ids=str)
@pytest.mark.parametrize("kind", [StatevectorEstimator, EstimatorV2])
def test_the_seed_reaches_estimators_that_add_normal_noise(kind, options):
    runs = [qrse.measure(converged(H2), backend=kind(), seed=k, **options) for k in (0, 0, 1)]
    assert runs[0].energy == runs[1].energy != runs[2].energy


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator",
    [StatevectorEstimator(seed=7), EstimatorV2(options={"run_options": {"seed_simulator": 7}})],
)
def test_an_estimators_own_seed_repeats_a_run_but_not_the_noise_within_it(estimator):
    assert qrse.measure(converged(H2), backend=estimator, shots=10).settings["seed"] == 7
    runs = [
        qrse.measure(converged(H2), backend=estimator, precision=0.01, seed=k) for k in range(40)
    ]
    assert 0.7 < pulls(runs).std() < 1.3 and abs(pulls(runs).mean()) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("selection", ["rse", "one-circuit"])
def test_a_run_grows_through_a_foreign_estimator(selection):
    backend = Foreign(StatevectorEstimator(seed=np.random.default_rng(0)))
    options = {"selection": selection, "max_operators": 1, "shots": 10_000}
    result = qrse.adapt(molecule(H2), backend=backend, **options)
    assert result.error < 1.6e-3
    assert result.cost.total == backend.strings


@pytest.mark.slow
def test_a_foreign_estimators_error_bars_cover_two_times_in_three():
    result, estimator = converged("H 0 0 0; H 0 0 2.5"), Drawing(0)
    runs = [qrse.measure(result, backend=estimator, precision=1e-3, seed=k) for k in range(200)]
    assert 0.60 <= np.mean(np.abs(pulls(runs)) < 1) <= 0.76
    assert abs(pulls(runs).mean()) < 3 / 200**0.5
    assert np.std([run.energy for run in runs]) == pytest.approx(1e-3, rel=0.15)
    assert sum(run.cost.shots.total for run in runs) == estimator.shots


@pytest.mark.slow
def test_a_plain_backends_error_bars_cover_two_times_in_three():
    result, device = converged("H 0 0 0; H 0 0 2.5"), AerSimulator()
    runs = [qrse.measure(result, backend=device, precision=1e-3, seed=k) for k in range(200)]
    assert 0.60 <= np.mean(np.abs(pulls(runs)) < 1) <= 0.76
    assert np.std([run.energy for run in runs]) == pytest.approx(1e-3, rel=0.15)
