import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.prices import estimated_gates, idle_operators, prices_of
from qrse.operators.own_pool import own_generators

REFERENCE = ((0, 1), (0, 1))


def ansatz_of(*labels):
    return Ansatz(4, REFERENCE, own_generators(labels, 4).items, tailored=True)


def test_prices_after_one_pair_double():
    beside, behind, idle = "1a 1b -> 3a 3b", "1a 1b -> 2a 2b", "2a 3b -> 3a 2b"
    ansatz = ansatz_of("0a 0b -> 2a 2b")
    gates, layers, gaps = prices_of(ansatz, own_generators([beside, behind, idle], 4))
    assert estimated_gates(ansatz) == gates[0] == 3 < gates[1] < gates[2] == np.inf
    assert layers[0] == 0 < layers[1]
    assert gaps.tolist() == [2, 0, 0]


def test_an_operator_is_idle_until_its_determinants_can_be_present():
    onwards = "2a 2b -> 3a 3b"
    assert idle_operators(ansatz_of(onwards, "0a 0b -> 2a 2b", onwards)).tolist() == [0]
