"""The twelve models of the paper. Reference energies come from an independent NumPy calculation."""

import pytest
from qiskit.quantum_info import Statevector

import qrse
from qrse.solver.settings import PAPER_MODELS
from tests.support.estimators import Counting
from tests.support.systems import H3, H4, energies, labels, molecule

FIRST_ENERGIES = {
    ("lih", "RSe-last"): (-7.876536614, -7.878434814, -7.880565812, -7.881095898, -7.881599143),
    ("lih", "RSe-full"): (-7.876536614, -7.878435492, -7.880769799, -7.88126456, -7.881738929),
    ("lih", "GB-last"): (-7.876536614, -7.878434814, -7.880188702, -7.880276265, -7.880856086),
    ("lih", "GB-full"): (-7.876536614, -7.878435492, -7.880194031, -7.880281612, -7.880871966),
    ("h2o", "RSe-last"): (-74.975979414, -74.979894303, -74.983838678, -74.987486514),
    ("h2o", "RSe-full"): (-74.975979414, -74.979896736, -74.983847669, -74.98749539),
    ("h2o", "GB-last"): (-74.975979414, -74.979658906, -74.982377464, -74.985129944),
    ("h2o", "GB-full"): (-74.975979414, -74.979658906, -74.982377692, -74.985131255),
}
SLOW_AER = pytest.param("aer", marks=pytest.mark.slow)


@pytest.mark.parametrize("backend", ["sector", SLOW_AER])
@pytest.mark.parametrize(("name", "model"), FIRST_ENERGIES)
def test_first_energies(name, model, backend):
    expected = FIRST_ENERGIES[name, model]
    result = qrse.adapt(molecule(name), model=model, backend=backend, max_operators=len(expected))
    assert energies(result) == pytest.approx(expected, abs=1e-7)


def test_four_operators_bring_lih_to_chemical_accuracy_on_aer():
    result = qrse.adapt(molecule("lih"), model="RSe-last", target_error=1.6e-3)
    assert energies(result) == pytest.approx(FIRST_ENERGIES["lih", "RSe-last"][:4], abs=1e-7)
    assert (result.converged, result.cost.selection, result.cost.optimization) == (
        True,
        4 * 355927,
        0,
    )


@pytest.mark.parametrize(
    ("model", "operators"),
    [
        ("RSe-last", 39),
        ("RSe-full", 24),
        ("GB-last", 64),
        ("GB-full", 35),
        ("oo-RSe-last", 27),
        ("oo-RSe-full", 22),
        ("oo-GB-last", 60),
        ("oo-GB-full", 25),
    ],
)
def test_lih_converges_in_all_eight_models(model, operators):
    result = qrse.adapt(molecule("lih"), model=model, backend="sector", target_error=1e-5)
    assert result.converged
    assert len(result.operators) == pytest.approx(operators, rel=0.1)  # depends on the optimiser


@pytest.mark.parametrize("model", ["RSe-last", "RSe-full", "oo-RSe-last", "oo-RSe-full"])
def test_all_three_energy_rules_build_one_ansatz(model):
    options = {"model": model, "backend": "aer", "max_operators": 3}
    rse, *others = (
        qrse.adapt(molecule(H3), selection=rule, **options) for rule in ("rse", "rs", "one-circuit")
    )
    for other in others:
        assert labels(other) == labels(rse)
        assert energies(other) == pytest.approx(energies(rse), abs=1e-9)


@pytest.mark.parametrize("geometry", [H3, pytest.param(H4, marks=pytest.mark.slow)])
@pytest.mark.parametrize("model", [*PAPER_MODELS, "default", "lean"])
def test_sector_stands_in_for_aer(model, geometry):
    aer, sector = (
        qrse.adapt(molecule(geometry), model=model, backend=backend, max_operators=4)
        for backend in ("aer", "sector")
    )
    assert labels(sector) == labels(aer)
    assert energies(sector) == pytest.approx(energies(aer), abs=1e-8)
    assert sector.cost.selection == aer.cost.selection
    for mine, theirs in zip(sector.iterations, aer.iterations, strict=True):
        assert {entry[:4] for entry in mine.ledger} == {entry[:4] for entry in theirs.ledger}
    value = Statevector(aer.circuit()).expectation_value(aer.hamiltonian())
    assert value == pytest.approx(aer.energy, abs=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        *({"model": model} for model in PAPER_MODELS),
        {"model": "lean"},
        {"model": "lean", "pool": "qeb", "optimizer": "sweep", "orbital_optimization": True},
    ],
    ids=str,
)
def test_a_counting_wrapper_sees_the_ledger_call_by_call(options):
    counter = Counting(qrse.AerEstimator())
    result = qrse.adapt(molecule(H3), backend=counter, max_operators=2, **options)
    billed = [entry.strings for entry in result.ledger for _ in range(entry.calls)]
    assert sorted(counter.strings) == sorted(billed)
    assert (result.cost.total, result.cost.calls.total) == (sum(billed), len(billed))
