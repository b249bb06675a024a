from dataclasses import replace

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qrse.estimation.energy import Accuracy
from qrse.estimation.simulated import SimulatedShots
from qrse.execution.budget import Budget
from qrse.measurement.ledger import Meter, cost_of
from qrse.optimizers.sweep import sweep
from tests.support.shots import STRETCHED_H4, converged
from tests.support.systems import H4


def swept(geometry, position, offset, negligible, seed=0):
    """The energy above the optimum before and after a sweep, and the sweep's calls."""
    result = converged(geometry)
    point = result.state.point
    point = replace(
        point, angles=point.angles + offset * (np.arange(len(point.angles)) == position)
    )
    meter = Meter(SimulatedShots(Accuracy(1000), Budget(), seed), fine_effort=16)
    excess = [
        Statevector(each.ansatz.circuit(each.angles)).expectation_value(result.hamiltonian()).real
        - result.energy
        for each in (point, sweep(meter, point, negligible, False))
    ]
    return *excess, meter.take()


@pytest.mark.parametrize("position", [0, 3])
@pytest.mark.parametrize("geometry", [H4, STRETCHED_H4])
def test_a_displaced_angle_is_brought_back(geometry, position):
    before, after = np.mean([swept(geometry, position, 0.3, 1e-5, k)[:2] for k in range(3)], axis=0)
    assert after < 1e-3 < before / 3


def test_angles_that_are_right_cost_one_shared_measurement_and_stay():
    _, after, calls = swept(H4, 0, 0.0, 1e-4)
    assert after == pytest.approx(0, abs=1e-9)
    assert {entry.question for entry in calls} == {"one-circuit"}


def test_a_large_gain_is_followed_by_a_coarse_sweep():
    coarse, fine = (cost_of(swept(H4, 0, 0.3, each)[2]).shots.total for each in (1e-3, 1e-6))
    assert coarse < fine / 10
