import numpy as np

from qrse.estimation.commuting import qubit_wise_bases
from qrse.measurement.probes import Probe
from qrse.operators.paulis import Paulis


def test_each_of_1e5_strings_is_read_by_its_basis():
    rng = np.random.default_rng(0)
    x, z = rng.integers(2**10, size=(2, 100_000))
    x[0] = z[0] = 0
    member = qubit_wise_bases(Probe(Paulis(10, x, z, rng.normal(size=len(x))), np.empty((1, 0))))
    assert np.array_equal(member < 0, (x | z) == 0)
    for masks in (x, z):
        np.bitwise_or.at(letters := np.zeros(member.max() + 1, dtype=int), member, masks)
        assert np.array_equal(letters[member] & (x | z), masks)
    assert member.max() < len(x) / 3
