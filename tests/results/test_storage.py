"""Saving, loading and resuming."""

import errno
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qrse
from qrse import InputError, files
from qrse.chemistry.integrals import Integrals
from tests.support.systems import H2, H3, H4, molecule

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.json"


def interrupt(step):
    raise KeyboardInterrupt


def test_a_result_comes_back_whole(h4_result, path):
    h4_result.save(path)
    loaded = qrse.load(path)
    assert loaded.to_json() == h4_result.to_json()
    assert loaded.iterations == h4_result.iterations
    assert loaded.hamiltonian() == h4_result.hamiltonian()
    content = json.loads(path.read_text())
    assert (
        content["cost"]["total"] == content["cost"]["selection"] + content["cost"]["optimization"]
    )
    assert content["iterations"][-1]["energy"] == content["energy"]
    assert content["versions"].keys() >= {"qrse", "qiskit", "pyscf"}


def holds(new, old):
    """Whether `new` has all that `old` has. It may have more keys."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("name", ["result", "checkpoint", "scan", "measurement"])
def test_stored_samples_of_format_1_open_whole(name):
    path = DATA / f"{name}-v1.json"
    stored, again = json.loads(path.read_text()), json.loads(qrse.load(path).to_json())
    for key in stored.keys() - {"checksum", "format_version", "reference_energy"}:
        assert holds(again[key], stored[key]), key  # the reference energy is computed afresh


def test_the_stored_samples_still_evaluate_and_resume(path):
    result = qrse.load(DATA / "result-v1.json")
    value = Statevector(result.circuit()).expectation_value(result.hamiltonian())
    assert value == pytest.approx(result.energy, abs=1e-8)
    path.write_bytes((DATA / "checkpoint-v1.json").read_bytes())
    before = qrse.load(path)
    resumed = qrse.adapt(molecule(H4), output=path, resume=True)
    assert resumed.iterations[: len(before.iterations)] == before.iterations
    assert resumed.converged
    path.write_bytes((DATA / "scan-v1.json").read_bytes())
    options = {"workers": 1, "shots": 100, "seed": 0, "output": path, "resume": True}
    assert qrse.scan("H 0 0 0; H 0 0 {r}", [0.74], callback=interrupt, **options).points[0].result


@pytest.mark.parametrize("name", ["result", "checkpoint", "scan", "measurement", "densities"])
@pytest.mark.parametrize("version", [2, 3])
def test_stored_samples_of_later_formats_open_whole(name, version):
    path = DATA / f"{name}-v{version}.json"
    stored, again = json.loads(path.read_text()), json.loads(qrse.load(path).to_json())
    assert stored["format_version"] == version
    computed = {"reference_energy", "natural_occupations", "dipole"}
    for key in stored.keys() - {"checksum", "format_version"} - computed:
        assert holds(again[key], stored[key]), key
    for key in stored.keys() & computed:
        assert again[key] == (stored[key] and pytest.approx(stored[key], abs=1e-10))


def test_the_samples_of_format_2_still_evaluate_and_resume(path):
    result = qrse.load(DATA / "result-v2.json")
    value = Statevector(result.circuit()).expectation_value(result.hamiltonian())
    assert value == pytest.approx(result.energy, abs=1e-8)
    assert result.dipole() == pytest.approx(qrse.load(DATA / "densities-v2.json").dipole(), abs=0.2)
    path.write_bytes((DATA / "checkpoint-v2.json").read_bytes())
    before = qrse.load(path)
    assert before.state.parked and before.state.penalty
    resumed = qrse.adapt(before.problem, output=path, resume=True)
    assert (resumed.converged, resumed.multiplicity) == (True, 1)
    assert resumed.cost.total > before.cost.total
    path.write_bytes((DATA / "scan-v2.json").read_bytes())
    seen, options = [], {"backend": "sector", "workers": 1, "output": path, "resume": True}
    triangle = "H 0 0.5 0; H 0 -0.5 0; H 0 0 {z}"
    scan = qrse.scan(triangle, [0.8, 0.95, 1.1], multiplicity=2, callback=seen.append, **options)
    assert [point.value for point in seen] == [1.1]
    assert [bool(point.jump) for point in scan.points] == [False, True, False]


def test_the_samples_of_format_3_still_evaluate_and_resume(path):
    result = qrse.load(DATA / "result-v3.json")
    for state in result.states:
        value = Statevector(state.circuit()).expectation_value(result.hamiltonian())
        assert value == pytest.approx(state.energy, abs=1e-8)
    path.write_bytes((DATA / "checkpoint-v3.json").read_bytes())
    problem = molecule("Li 0 0 0; H 0 0 1.6", active_space=(2, 2), states=2)
    resumed = qrse.adapt(problem, output=path, resume=True)
    totals = [[state.total_energy for state in run.states] for run in (result, resumed)]
    assert resumed.converged and totals[1] == pytest.approx(totals[0], abs=1e-5)
    path.write_bytes((DATA / "scan-v3.json").read_bytes())
    options = {"workers": 1, "output": path, "resume": True, "callback": interrupt}
    assert qrse.scan("H 0 0 0; H 0 0 {r}", [0.74, 1.5], **options).points[1].result.correction


def test_a_result_of_format_1_has_density_matrices_but_no_dipole():
    result = qrse.load(DATA / "result-v1.json")
    assert result.rdm1().trace() == pytest.approx(sum(result.problem.electrons))
    with pytest.raises(InputError, match="format 1"):
        result.dipole()


@pytest.mark.parametrize(
    "options",
    [
        {"model": "lean", "backend": "sector"},
        {"model": "oo-RSe-full", "backend": "sector", "max_operators": 8},
        {"model": "oo-GB-last", "backend": "sector", "max_operators": 8},
        {"orbital_optimization": True, "backend": "sector"},
        {"max_operators": 3},
        {"selection": "gb", "shots": 50, "seed": 0, "max_operators": 3},
    ],
    ids=str,
)
def test_stopping_after_every_iteration_changes_nothing(options, path):
    expected, stops = qrse.adapt(molecule(H4), **options), 0
    while True:
        try:
            result = qrse.adapt(
                molecule(H4), output=path, resume=True, callback=interrupt, **options
            )
            break
        except KeyboardInterrupt:
            stops += 1
            assert qrse.load(path).stop_reason == "unfinished"
    assert stops == len(expected.iterations)
    assert result.to_json() == expected.to_json() == path.read_text()


def test_resuming_keeps_the_options_and_the_stored_orbitals(path):
    problem = molecule(H4)
    expected = qrse.adapt(problem, model="lean", backend="sector", max_operators=7)
    qrse.adapt(problem, model="lean", backend="sector", max_operators=3, output=path)
    flipped = Integrals.rotated(problem.integrals, np.diag([1.0, -1.0, 1.0, 1.0]))
    resumed = qrse.adapt(
        replace(problem, integrals=flipped), max_operators=7, output=path, resume=True
    )
    assert resumed.to_json() == expected.to_json()


def test_resuming_a_finished_run_does_and_bills_nothing(path):
    loose = qrse.adapt(molecule(H4), backend="sector", tolerance=1e-3, output=path)
    assert qrse.adapt(molecule(H4), output=path, resume=True, callback=interrupt).cost == loose.cost
    tight = qrse.adapt(molecule(H4), tolerance=1e-5, output=path, resume=True)
    assert tight.cost == qrse.adapt(molecule(H4), backend="sector", tolerance=1e-5).cost


def test_shots_spent_before_a_change_of_shots_stay_on_the_bill(path):
    first = qrse.adapt(molecule(H2), shots=100, seed=0, output=path)
    second = qrse.adapt(molecule(H2), shots=1000, output=path, resume=True)
    assert set(first.ledger) < set(second.ledger)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (H3, {"resume": True}, "holds another problem, with the molecule H2, not H3"),
        ("H 0 0 0; H 0 0 0.741", {"resume": True}, "holds another problem, with another geometry"),
        (H2, {"resume": True, "pool": "sd"}, "was run with pool gsd"),
        (H2, {"resume": True, "backend": "aer", "shots": 10}, "other noise"),
        (H2, {"resume": True, "overwrite": True}, "no --overwrite"),
        (H2, {}, "exists already; pass --resume or --overwrite"),
    ],
)
def test_a_refusal_leaves_the_file_alone(h2_result, path, problem, options, message):
    h2_result.save(path)
    with pytest.raises(InputError, match=message):
        qrse.adapt(molecule(problem), output=path, **options)
    assert path.read_text() == h2_result.to_json()


def test_resuming_with_another_irrep_names_it(path):
    qrse.adapt(molecule(H2, irrep="Ag"), backend="sector", output=path)
    with pytest.raises(InputError, match="with irrep Ag, not B1u"):
        qrse.adapt(molecule(H2, irrep="B1u"), output=path, resume=True)


def test_a_second_run_on_one_output_is_refused(path):
    def second_run(step):
        for how in ("overwrite", "resume"):
            with pytest.raises(InputError, match="another run is writing"):
                qrse.adapt(molecule(H4), max_operators=1, output=path, **{how: True})

    result = qrse.adapt(molecule(H4), backend="sector", output=path, callback=second_run)
    assert result.converged and path.read_text() == result.to_json()


def test_overwriting_must_be_asked_for(h2_result, h4_result, path):
    h2_result.save(path)
    with pytest.raises(InputError, match="overwrite=True"):
        h4_result.save(path)
    h4_result.save(path, overwrite=True)
    assert qrse.load(path).energy == h4_result.energy


def test_an_unwritable_path_is_found_before_the_run(tmp_path):
    for path in (tmp_path / "missing" / "out.json", tmp_path):
        with pytest.raises(InputError, match="cannot write"):
            qrse.adapt(molecule(H2), output=path, callback=interrupt)


def test_the_draft_of_a_killed_save_is_cleared_away(path):
    mine, other = files._beside(path), files._beside(path.with_name("other.json"))
    mine.touch()
    other.touch()
    qrse.adapt(molecule(H2), backend="sector", output=path, resume=True)
    assert set(path.parent.iterdir()) == {path, other}


def test_a_full_disk_leaves_the_last_good_state(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill(step):
        if step.number == 2:
            monkeypatch.setattr(os, "fsync", full)

    with pytest.raises(OSError, match="No space left"):
        qrse.adapt(molecule(H4), backend="sector", output=path, callback=fill)
    assert list(path.parent.iterdir()) == [path]
    assert len(qrse.load(path).iterations) == 2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[1, 2]", "not a qrse result"),
        (lambda text: text.replace('"energy": -1.1', '"energy": -1.2'), "checksum"),
        (lambda text: text.replace('"format_version": ', '"format_version": 9'), "upgrade qrse"),
    ],
)
def test_damaged_and_newer_files(h2_result, path, damage, message):
    path.write_text(damage(h2_result.to_json()))
    with pytest.raises(InputError, match=message):
        qrse.load(path)


def test_users_text_stays_text(h2_result):
    hostile = replace(h2_result, problem=replace(h2_result.problem, name="<b>\x1b[2J"))
    assert "<b>" not in hostile._repr_html_()
    assert "\x1b" not in str(hostile)
