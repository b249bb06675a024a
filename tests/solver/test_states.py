"""Runs end in the state that was sought, pure in spin, with every measurement on the bill."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
from qiskit.quantum_info import Statevector

import qrse
from qrse import InputError
from qrse.cli.main import main
from qrse.errors import BudgetError
from qrse.inputs import problem as problems
from qrse.measurement.ledger import cost_of
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.solver.growth import Growth
from qrse.solver.loop import Run, start
from qrse.solver.purity import purified
from qrse.solver.search import TRIED
from qrse.solver.settings import PAPER_MODELS, settings_of
from qrse.solver.state import SpinReading
from tests.support.estimators import Counting
from tests.support.states import METHYLENE, SQUARE_H4, STRETCHED_H4, hubbard_ring, lowest
from tests.support.systems import H2, H4, energies, labels, molecule

CASES = Path(__file__).parent / "cases"
OXYGEN = "O 0 0 0; O 0 0 1.21"
WIDE_SQUARE = "H 0 0 0; H 2.5 0 0; H 2.5 2.5 0; H 0 2.5 0"
LEAN = {"model": "lean", "backend": "sector"}


def says(result, text):
    return any(text in note for note in result.notes)


@pytest.mark.parametrize("model", ["lean", pytest.param("default", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("source", "flags", "energy"),
    [
        (CASES / "hubbard6_sites.fcidump", "1", -6.60115829),
        (CASES / "c2_cas66.fcidump", "1", -75.52013372),
        (OXYGEN, "1 --active-space 8,6", -147.68912754),
        (METHYLENE, "1 --active-space 6,6", -38.43244504),
        ("Be 0 0 0; H 0 0.675 1.455; H 0 -0.675 1.455", "1 --active-space 4,6", -15.37638760),
        (SQUARE_H4, "1", -1.96754988),
        ("N 0 0 0; N 0 0 3.0", "1 --active-space 6,6", -107.43671996),
        ("; ".join(f"H 0 0 {3 * k}" for k in range(6)), "1", -2.80095890),
        ("Li 0 0 0; H 0 0 1.6", "3", -7.76666901),
    ],
    ids=["hubbard", "C2", "O2", "CH2", "BeH2", "H4", "N2", "H6", "LiH"],
)
def test_hard_molecules(source, flags, energy, model, capsys):
    """The energies are from dense diagonalisation."""
    arguments = f"--json --backend sector --model {model} --multiplicity {flags}".split()
    assert main(["run", str(source), *arguments]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["exact_energy"] == pytest.approx(energy, abs=2e-6)
    assert found["energy"] == pytest.approx(energy, abs=1.6e-3)
    assert found["spin_squared"] == pytest.approx((int(flags[0]) ** 2 - 1) / 4, abs=0.01)
    assert found["converged"]


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        ("N 0 0 0; N 0 0 4", {"active_space": (6, 6)}),
        ("O 0 0 0; O 0 0 3", {"active_space": (8, 6)}),
        ("O 0 0 0; O 0 0 3.33", {"active_space": (8, 6), "irrep": "B1g"}),
    ],
)
def test_a_kick_gets_a_dissociated_molecule_out_of_its_trough(geometry, options):
    """Each ends over 40 mHa too high without `_trapped`; the last without `_stuck` or `_lost`."""
    result = qrse.adapt(molecule(geometry, multiplicity=1, **options), **LEAN)
    assert result.converged
    assert result.multiplicity == 1
    assert result.iterations[-1].energy == result.energy


@pytest.mark.parametrize(("multiplicity", "irrep"), [(1, "B1"), (1, "A2"), (3, "A1"), (3, "B2")])
def test_open_shells_of_a_chosen_irrep(multiplicity, irrep):
    problem = molecule(METHYLENE, active_space=(4, 4), multiplicity=multiplicity, irrep=irrep)
    result = qrse.adapt(problem, target_error=1e-5, **LEAN)
    assert result.energy == pytest.approx(lowest(problem, multiplicity, irrep), abs=1e-5)
    assert (result.multiplicity, result.irrep) == (multiplicity, irrep)


def test_a_reference_of_another_irrep_is_refused():
    options = {"active_space": (4, 4), "irrep": "B1", "reference": ((0, 1), (0, 1))}
    with pytest.raises(InputError, match="has the irrep A1, not B1"):
        qrse.adapt(molecule(METHYLENE, **options), **LEAN)


def test_a_given_reference_keeps_its_symmetry():
    free = qrse.adapt(molecule(SQUARE_H4, multiplicity=1), **LEAN)
    assert free.energy == pytest.approx(lowest(free.problem, 1), abs=1e-5)
    other = next(r for r in (((0, 1), (0, 1)), ((0, 1), (0, 2))) if _irrep(free, r) != free.irrep)
    held = qrse.adapt(molecule(SQUARE_H4, multiplicity=1, reference=other), **LEAN)
    assert held.energy == pytest.approx(lowest(held.problem, 1, _irrep(free, other)), abs=1e-5)
    assert not held.converged
    assert says(held, "another symmetry")


def _irrep(result, reference):
    return result.problem.point_group.irrep_of(reference)


@pytest.mark.parametrize(
    "options",
    [{}, {"orbital_optimization": True}, {"selection": "gb"}, {"max_operators": 2}],
    ids=str,
)
def test_the_energy_never_includes_the_penalty(options):
    result = qrse.adapt(molecule(STRETCHED_H4, multiplicity=1), backend="sector", **options)
    assert result.state.penalty > 0
    value = Statevector(result.circuit()).expectation_value(result.hamiltonian())
    assert result.energy == result.iterations[-1].energy == pytest.approx(value, abs=1e-9)


def test_site_orbitals_give_way_to_a_mean_field():
    result = qrse.adapt(hubbard_ring(4, 4.0, 4, multiplicity=1), **LEAN)
    value = Statevector(result.circuit()).expectation_value(result.hamiltonian())
    assert result.energy == pytest.approx(value, abs=1e-9)
    assert result.energy == pytest.approx(lowest(result.problem, 1), abs=1e-4)


def test_the_exact_energy_never_steers(monkeypatch):
    honest = qrse.adapt(molecule(WIDE_SQUARE, multiplicity=1), **LEAN)
    false = replace(honest.exact, energy=-9.0, reachable_energy=-9.0, low_spin_energy=-9.0)
    monkeypatch.setattr(problems, "solve", lambda *_: false)
    misled = qrse.adapt(qrse.Problem.from_geometry(WIDE_SQUARE, multiplicity=1), **LEAN)
    assert misled.exact_energy == -9.0
    assert (labels(misled), energies(misled)) == (labels(honest), energies(honest))
    assert misled.ledger == honest.ledger


@pytest.mark.slow
def test_spin_readings_and_dropped_routes_are_on_the_bill():
    problem, counting = molecule(WIDE_SQUARE, multiplicity=1), Counting(qrse.AerEstimator())
    result = qrse.adapt(problem, model="lean", backend=counting)
    assert len(result.state.memory[TRIED]) > 1
    assert says(result, "all are on the bill")
    assert any("spin" in entry.question for entry in result.ledger)
    assert result.cost.total == sum(counting.strings)
    assert (result.converged, result.multiplicity) == (True, 1)


def test_shots_reach_a_pure_state():
    problem = molecule("H 0 0 0; H 0 0 3", multiplicity=1, reference=((0,), (1,)))
    result = qrse.adapt(problem, shots=2000, seed=0)
    assert result.spin_squared < 0.01
    assert result.noiseless_energy == pytest.approx(lowest(problem, 1, "B1u"), abs=2e-3)
    assert result.energy == pytest.approx(
        result.noiseless_energy, abs=4 * result.uncertainty + 1e-9
    )
    assert any("spin" in entry.question and entry.shots for entry in result.ledger)


@pytest.mark.slow
def test_under_shots_the_penalty_rises_and_stays_out_of_the_error_bar():
    result = qrse.adapt(molecule(SQUARE_H4, multiplicity=1), model="lean", shots=2000, seed=2)
    assert result.state.penalty > 0.1
    assert result.spin_squared < 0.03
    assert result.energy == pytest.approx(result.noiseless_energy, abs=4 * result.uncertainty)
    assert result.uncertainty < 5e-3


def test_a_backends_own_bias_does_not_raise_the_penalty():
    class Biased(SectorSimulator):
        """Reads every ⟨S²⟩ too high, as depolarising gates do."""

        noisy = True

        def answer(self, question, effort, serial):
            answer = super().answer(question, effort, serial)
            values = answer.values
            return answer._replace(values=values._replace(mean=values.mean + 0.3))

    problem = molecule(H2)
    found = qrse.adapt(problem, **LEAN).state
    state = replace(found, penalty=0.1, spin=SpinReading(0.3), stop_reason="noise")
    for kind, penalty in ((Biased, 0.1), (SectorSimulator, 0.4)):
        backend = kind(problem.num_orbitals, problem.reference)
        growth = Growth(problem, settings_of({}), backend, state, lambda point: None)
        assert purified(growth, state).penalty == pytest.approx(penalty)


def test_the_summary_names_the_state_and_a_lower_spin():
    result = qrse.adapt(molecule(OXYGEN, active_space=(2, 2)), **LEAN)
    assert result.exact_energy == pytest.approx(lowest(result.problem, 3), abs=1e-8)
    assert result.energy == pytest.approx(lowest(result.problem, 1), abs=1e-6)
    assert "singlet Ag (D2h)" in str(result)
    assert says(result, "A lower state has another spin: a triplet")
    assert says(result, "--multiplicity 1 judges it as one")
    assert not result.converged


@pytest.mark.parametrize("options", [{"model": "RSe-full"}, {"pure_spin": False}], ids=str)
def test_a_mixture_of_spins_gets_a_warning(options):
    problem = molecule("N 0 0 0; N 0 0 3.0", active_space=(6, 6), multiplicity=1)
    result = qrse.adapt(problem, backend="sector", state_search=False, max_operators=12, **options)
    assert result.spin_squared > 0.1
    assert (result.multiplicity, result.converged) == (None, False)
    assert says(result, "Spin contamination")
    assert "mixed spin" in str(result)


def test_a_mixed_state_does_not_meet_a_target():
    result = qrse.adapt(molecule(STRETCHED_H4), target_error=5e-3, state_search=False, **LEAN)
    assert result.stop_reason == "target_error"
    assert result.multiplicity is not None


@pytest.mark.parametrize("model", PAPER_MODELS)
def test_the_papers_models_neither_search_nor_measure_spin(model):
    result = qrse.adapt(molecule(SQUARE_H4), model=model, backend="sector", max_operators=2)
    assert result.state.point.ansatz.reference == result.problem.reference
    assert not any("spin" in entry.question for entry in result.ledger)


@pytest.mark.parametrize("geometry", [H2, H4])
def test_an_easy_molecule_pays_for_one_spin_reading(geometry):
    result = qrse.adapt(molecule(geometry), **LEAN)
    plain = qrse.adapt(molecule(geometry), pure_spin=False, state_search=False, **LEAN)
    assert labels(result) == labels(plain)
    assert result.cost.calls.total == plain.cost.calls.total + 1


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        (WIDE_SQUARE, {}),
        pytest.param(
            "O 0 0 0; O 0 0 3.33", {"active_space": (8, 6), "irrep": "B1g"}, marks=pytest.mark.slow
        ),
    ],
)
def test_a_search_resumes_from_any_iteration(geometry, options, tmp_path):
    def interrupt(step):
        raise KeyboardInterrupt

    problem, result = molecule(geometry, multiplicity=1, **options), None
    while result is None:
        with suppress(KeyboardInterrupt):
            saving = {"output": tmp_path / "run.json", "resume": True}
            result = qrse.adapt(problem, callback=interrupt, **saving, **LEAN)
    assert result.to_json() == qrse.adapt(problem, **LEAN).to_json()


def test_a_budget_that_ends_a_trial_reports_the_best_route_and_resumes_the_trial():
    class Rationed(SectorSimulator):
        calls = 0

        def answer(self, question, effort, serial):
            if serial >= self.calls:
                raise BudgetError("the budget is spent")
            return super().answer(question, effort, serial)

    def states(state, calls):
        backend = Rationed(problem.num_orbitals, problem.reference)
        backend.calls = calls
        return list(Run(problem, settings_of({"model": "lean"}), backend, state, lambda _: None))

    problem = molecule(WIDE_SQUARE, multiplicity=1)
    *steps, whole = states(start(problem), 10**6)
    trial = next(state for state in steps if state.parked)
    stopped = states(start(problem), trial.serial)[-1]
    assert stopped.stop_reason == "budget"
    assert stopped.point.energy == trial.parked[0].point.energy < trial.point.energy
    resumed = states(replace(stopped, stop_reason="unfinished"), 10**6)[-1]
    assert resumed.point.energy == whole.point.energy
    assert cost_of(resumed.ledger) == cost_of(whole.ledger)
