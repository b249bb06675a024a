import pytest

from qrse.solver.settings import Settings
from qrse.workflows.costs import screening_costs
from tests.support.systems import molecule


@pytest.mark.parametrize(
    ("name", "strings", "paper", "gsd"),
    [
        ("lih", 631, (593140, 355927, 314168), (1438680, 882212, 808864)),
        ("lih-stretched", 631, (593140, 355927, 314168), (1438680, 882212, 808864)),
        ("beh2", 666, (1193472, 673084, 615728), (3020976, 1732502, 1630672)),
        ("beh2-stretched", 666, (1193472, 672596, 614992), (3020976, 1732502, 1630672)),
        ("h2o", 1086, (1946112, 1103840, 1048240), (4926096, 2842994, 2778048)),
        ("h2o-stretched", 1086, (1946112, 1103992, 1048800), (4926096, 2842994, 2778048)),
    ],
)
def test_counts_equal_an_independent_calculations(name, strings, paper, gsd):
    for pool, expected in (("paper", paper), ("gsd", gsd)):
        costs = screening_costs(molecule(name), Settings(pool=pool, symmetry=False))
        assert (costs["hamiltonian_strings"], costs["rs"], costs["rse"], costs["gb"]) == (
            strings,
            *expected,
        )
        if (name, pool) == ("lih", "paper"):
            assert (costs["one_circuit"], costs["gb_shared"]) == (52113, 35968)
