"""A result's several states: their properties, their stored form, and CASSCF averaged over them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, mrpt, scf
from qiskit.quantum_info import Statevector

import qrse
from qrse import InputError
from qrse.results.state_table import notes_on_states
from tests.support.states import WATER
from tests.support.systems import H2, molecule

pytestmark = pytest.mark.usefixtures("one_thread")

LIH = "Li 0 0 0; H 0 0 1.6"


@cache
def water(**options):
    return qrse.adapt(molecule(WATER, active_space=(4, 4), states=3), tolerance=1e-9, **options)


@cache
def averaged():
    problem = molecule(LIH, basis="6-31g", active_space=(2, 2), states=2)
    return qrse.adapt(problem, casscf=True, correction="nevpt2")


@pytest.mark.parametrize("options", [{}, {"orbital_optimization": True}], ids=str)
def test_energies_and_strengths_agree_with_pyscf(options):
    result, field = water(**options), scf.RHF(gto.M(atom=WATER, verbose=0)).run(conv_tol=1e-11)
    theirs = mcscf.CASCI(field, 4, 4).fix_spin_(ss=0, shift=1)
    theirs.fcisolver.nroots = 3
    active = theirs.run().mo_coeff[:, 3:7]
    position = active.T @ field.mol.intor("int1e_r") @ active
    assert result.converged and result.settings["backend"] == "sector"
    assert [state.irrep for state in result.states] == ["A1", "B1", "A2"]
    for k, state in enumerate(result.states):
        assert (state.energy, state.exact_energy) == pytest.approx([theirs.e_tot[k]] * 2, abs=1e-6)
        gap = theirs.e_tot[k] - theirs.e_tot[0]
        between = fci.direct_spin1.trans_rdm1(theirs.ci[0], theirs.ci[k], 4, 4)
        strength = 2 / 3 * gap * np.sum(np.tensordot(position, between) ** 2)
        assert state.excitation_energy == pytest.approx(gap, abs=1e-6)
        assert state.oscillator_strength == pytest.approx(strength, abs=1e-5)
        occupations = np.linalg.eigvalsh(fci.direct_spin1.make_rdm1(theirs.ci[k], 4, 4))
        assert np.linalg.eigvalsh(state.rdm1()) == pytest.approx(occupations, abs=1e-3)


def test_stored_states_keep_their_circuits(tmp_path):
    water().save(tmp_path / "water.json")
    result = qrse.load(tmp_path / "water.json")
    assert (result.to_json(), str(result)) == (water().to_json(), str(water()))
    for number, state in enumerate(result.states):
        value = Statevector(state.circuit()).expectation_value(result.hamiltonian())
        assert value == pytest.approx(state.energy, abs=1e-8)
        assert qrse.measure(result.of_state(number)).energy == pytest.approx(value, abs=1e-8)
    with pytest.raises(InputError, match="no state 3; this result holds states 0 to 2"):
        result.of_state(3)


def test_the_summary_lists_each_state():
    (row,) = (line.split() for line in str(water()).splitlines() if line.startswith("  1 "))
    state = water().states[1]
    assert row[1:3] == ["singlet", "B1"] and row[-2:-1] == ["2110"]
    assert float(row[4]) == pytest.approx(27.2114 * state.excitation_energy, abs=1e-3)
    assert float(row[5]) == pytest.approx(45.5634 / state.excitation_energy, abs=1)


def test_one_state_that_is_off_keeps_the_run_from_converging():
    first, second, third = water().levels
    high = replace(third, noiseless_energy=third.noiseless_energy + 0.002)
    for last in (high, replace(third, spin_squared=2.0)):
        assert replace(water(), levels=(first, second, last)).converged is False


def test_casscf_averages_over_the_states_and_corrects_each():
    field = scf.RHF(gto.M(atom=LIH, basis="6-31g", verbose=0)).run(conv_tol=1e-11)
    theirs = mcscf.CASSCF(field, 2, 2).fix_spin_(ss=0, shift=1).state_average_().run(conv_tol=1e-10)
    roots = mcscf.CASCI(field, 2, 2).fix_spin_(ss=0, shift=1)
    roots.fcisolver.nroots = 2
    roots.run(theirs.mo_coeff)
    totals = [roots.e_tot[k] + mrpt.NEVPT(roots, root=k).kernel() for k in range(2)]
    result = averaged()
    assert result.converged
    assert [state.energy for state in result.states] == pytest.approx(theirs.e_states, abs=2e-5)
    assert [state.total_energy for state in result.states] == pytest.approx(totals, abs=2e-5)
    assert result.states[1].excitation_energy == pytest.approx(totals[1] - totals[0], abs=2e-5)


def test_a_correction_that_changes_the_order_says_so():
    first, second = averaged().levels
    assert notes_on_states(averaged()) == []
    swapped = replace(averaged(), levels=(first, replace(second, correction=-1.0)))
    assert notes_on_states(swapped) == ["NEVPT2 changes the order of the states, to 1, 0."]


def test_an_averaged_casscf_resumes_exactly(tmp_path):
    def interrupt(step):
        raise KeyboardInterrupt

    problem = molecule(LIH, basis="6-31g", active_space=(2, 2), states=2)
    options = {"casscf": True, "correction": "nevpt2", "output": tmp_path / "out", "resume": True}
    for _ in averaged().iterations:
        with pytest.raises(KeyboardInterrupt):
            qrse.adapt(problem, callback=interrupt, **options)
    assert qrse.adapt(problem, callback=interrupt, **options).to_json() == averaged().to_json()


@pytest.mark.slow
def test_on_a_device_no_state_is_mitigated_unless_all_are():
    result = qrse.adapt(molecule(H2, states=2), backend="fake:manila", seed=0, max_operators=1)
    assert "energy as grown" not in result.state.memory
    assert any("measure --state" in note for note in result.notes)
