import numpy as np

from qrse.measurement.grouping import grouped
from qrse.measurement.probes import Probe
from qrse.operators.paulis import Paulis


def test_each_of_1e5_strings_is_read_by_its_basis():
    rng = np.random.default_rng(0)
    x, z = rng.integers(2**10, size=(2, 100_000))
    x[0] = z[0] = 0
    groups = grouped(Probe(Paulis(10, x, z, rng.normal(size=len(x))), np.empty((1, 0))))
    assert np.array_equal(groups.member < 0, (x | z) == 0)
    assert np.array_equal(groups.x[groups.member] & (x | z), x)
    assert np.array_equal(groups.z[groups.member] & (x | z), z)
    assert len(groups.x) < len(x) / 3
