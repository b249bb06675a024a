import numpy as np
import pytest

import qrse
from qrse.estimation.energy import Accuracy
from qrse.estimation.simulated import SimulatedShots
from qrse.execution.budget import Budget
from qrse.measurement.screenings import ScreeningWithEnergy
from qrse.operators.hamiltonian import Hamiltonian
from qrse.simulators.sector.simulator import SectorSimulator
from tests.support.systems import H3, H4, molecule, random_ansatz, random_problem


def test_a_survey_gives_the_landscapes_and_the_energy_from_one_state():
    problem = random_problem(3, (2, 1))
    ansatz, angles, pool = random_ansatz(problem)
    question = ScreeningWithEnergy(Hamiltonian(problem.integrals), ansatz, angles, pool)
    answer = SimulatedShots(Accuracy(10**12), Budget()).answer(question, 1, 0)
    exact = SectorSimulator(3, problem.reference)
    landscapes, energy = (exact.answer(part).values.mean for part in question.apart())
    assert answer.values.mean[:-1] == pytest.approx(landscapes, abs=1e-4)
    assert answer.values.mean[-1] == pytest.approx([energy.item(), 0, 0, 0], abs=1e-4)
    assert answer.circuits == 1


def test_energies_from_a_survey_are_unbiased_and_need_no_call_of_their_own():
    options = {"selection": "one-circuit", "reoptimize": "last", "max_operators": 2, "shots": 200}
    runs = [qrse.adapt(molecule(H3), seed=seed, **options) for seed in range(40)]
    pulls = np.array([(run.energy - run.noiseless_energy) / run.uncertainty for run in runs])
    assert abs(pulls.mean()) < 3 / 40**0.5 and 0.7 < pulls.std() < 1.3
    assert "energy" not in {entry.question for run in runs for entry in run.ledger}


@pytest.mark.parametrize("rule", ["rse", "one-circuit"])
def test_a_resumed_run_starts_its_race_where_the_unbroken_one_does(rule, tmp_path):
    options, path = {"selection": rule, "shots": 64, "seed": 3}, tmp_path / "a.json"
    whole = qrse.adapt(molecule(H3), max_operators=6, **options)

    def stop(step):
        if step.number == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        qrse.adapt(molecule(H3), max_operators=6, output=path, callback=stop, **options)
    start = qrse.load(path).state.shortlist
    assert start.indices or start.effort > 1
    assert qrse.adapt(molecule(H3), output=path, resume=True).to_json() == whole.to_json()


@pytest.mark.slow
def test_one_circuit_brings_h4_to_chemical_accuracy_in_under_three_million_shots():
    options = {"selection": "one-circuit", "shots": 128, "target_error": 1.6e-3}
    runs = [qrse.adapt(molecule(H4), seed=seed, **options) for seed in range(20)]
    assert sum(run.converged for run in runs) >= 18
    assert np.median([run.cost.shots.total for run in runs]) < 2.7e6
