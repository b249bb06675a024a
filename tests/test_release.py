"""A program and files written for release 0.1.0. They must keep working, so add but never edit."""

import inspect
import json
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Statevector

import qrse
from qrse.cli.main import main
from tests.support.service import Cloud
from tests.support.systems import H2, molecule

DATA = Path(__file__).parent / "data"
NAMES = (
    "AerEstimator BackendError InputError Problem Result __version__ adapt load measure plot scan"
)
METHOD = {
    "model": "lean",
    "selection": "rse",
    "reoptimize": "full",
    "orbital_optimization": False,
    "pool": "gsd",
    "symmetry": True,
    "optimizer": "sweep",
    "prune": True,
    "shortlist": True,
    "skip_idle": True,
    "max_operators": 1,
    "tolerance": 1e-6,
    "target_error": 1e-3,
}
RUNTIME = {"mode": None, "resilience_level": None, "runtime_options": None}
SHOTS = {"backend": "aer", "shots": 1000, "seed": 0, "budget": 10**9, **RUNTIME}
SPACE = {"active_space": (2, 2), "reference": [[0], [0]]}
ATOMS = {"charge": 0, "spin": 0, "unit": "angstrom", "frozen_core": False, **SPACE}
FCI = -1.13728383


def has(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)] == []


def test_names():
    assert set(NAMES.split()) <= set(qrse.__all__) and has(qrse, NAMES)
    assert issubclass(qrse.InputError, ValueError) and issubclass(qrse.BackendError, RuntimeError)


def test_problems(tmp_path):
    from qiskit_nature.second_q.drivers import PySCFDriver

    (path := tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.74\n")
    field = scf.RHF(gto.M(atom=H2, verbose=0)).run()
    one = field.mo_coeff.T @ field.get_hcore() @ field.mo_coeff
    two, constant = ao2mo.full(field.mol, field.mo_coeff), field.energy_nuc()
    for problem in (
        qrse.Problem.from_geometry(H2, "sto-3g"),
        qrse.Problem.from_geometry(geometry=H2, basis="sto-3g", **ATOMS),
        qrse.Problem.from_file(path, "sto-3g"),
        qrse.Problem.from_file(path=path, basis="sto-3g", frame=0, **ATOMS),
        qrse.Problem.from_pyscf(mean_field=field, frozen_core=False, **SPACE),
        qrse.Problem.from_qiskit_nature(problem=PySCFDriver(H2).run(), **SPACE),
        qrse.Problem.from_integrals(one, two, 2, constant),
        qrse.Problem.from_integrals(
            one_body=one, two_body=two, electrons=(1, 1), constant=constant, **SPACE
        ),
    ):
        assert (problem.num_orbitals, problem.num_qubits, problem.electrons) == (2, 4, (1, 1))
        assert problem.name and problem.reference == ((0,), (0,))
        assert problem.reference_energy == pytest.approx(field.e_tot, abs=1e-8)
        assert problem.exact_energy() == pytest.approx(FCI, abs=1e-7)


def test_runs_and_results(tmp_path):
    steps, saving = [], {"output": tmp_path / "a.json", "resume": False, "overwrite": True}
    result = qrse.adapt(
        problem=molecule(H2), **METHOD, **SHOTS, **saving, dry_run=False, callback=steps.append
    )
    assert isinstance(result, qrse.Result) and result.converged
    assert has(result, "energy uncertainty noiseless_energy exact_energy error reference_energy")
    assert has(result, "spin_squared stop_reason notes two_qubit_gates problem versions")
    assert result.settings.items() >= (METHOD | {"backend": "aer", "shots": 1000}).items()
    label, source, target, fermionic, angle = operator = result.operators[0]
    assert (label, source, target, fermionic) == ("0a 0b -> 1a 1b", (0, 2), (1, 3), True)
    assert has(operator, "label source target fermionic") and operator.angle == angle
    assert tuple(steps) == result.iterations
    assert has(steps[0], "number operator score energy uncertainty error num_operators")
    assert has(steps[0], "two_qubit_gates removed cost ledger")
    entry = result.ledger[0]
    names = "phase question strings circuits bases shots calls"
    assert tuple(entry) == tuple(getattr(entry, name) for name in names.split())
    cost = result.cost
    for tally in (cost, cost.circuits, cost.calls, cost.bases, cost.shots):
        assert tally.total == tally.selection + tally.optimization > 0
    bound = result.circuit(bound=False).assign_parameters([angle])
    for circuit in (result.circuit(), result.circuit(True), bound):
        value = Statevector(circuit).expectation_value(result.hamiltonian())
        assert value == pytest.approx(result.noiseless_energy, abs=1e-8)
    assert np.allclose(result.orbital_rotation, np.eye(2)) and result.orbitals.shape == (2, 2)
    result.save(path=tmp_path / "a.json", overwrite=True)
    assert qrse.load(path=tmp_path / "a.json").to_json() == result.to_json()


def test_none_leaves_a_choice_to_the_model():
    unset = dict.fromkeys([*METHOD, *SHOTS, "output", "callback"])
    assert qrse.adapt(molecule(H2), **unset).energy == pytest.approx(FCI, abs=1e-7)
    with pytest.raises(TypeError, match="unexpected keyword argument 'modle'"):
        qrse.adapt(molecule(H2), modle="lean")


def test_help_shows_each_keyword_with_its_type():
    for function, names in ((qrse.adapt, METHOD | SHOTS), (qrse.measure, SHOTS)):
        parameters = inspect.signature(function).parameters
        for name in [*names, "dry_run", "output", "resume", "overwrite"]:
            assert parameters[name].annotation is not inspect.Parameter.empty


@pytest.mark.parametrize("backend", ["aer-stock", "sector", StatevectorEstimator()])
def test_backends(backend):
    assert qrse.adapt(molecule(H2), backend=backend).energy == pytest.approx(FCI, abs=1e-7)


def test_the_estimator(h2_result):
    pubs = [(h2_result.circuit(), h2_result.hamiltonian())]
    assert qrse.AerEstimator().run(pubs, precision=None).result()[0].data.evs == pytest.approx(FCI)


def test_measurements_and_estimates(h2_result, tmp_path):
    saving = {"output": tmp_path / "m.json", "resume": False, "overwrite": False}
    measured = qrse.measure(result=h2_result, **SHOTS, **saving, raw=False, dry_run=False)
    assert measured.energy == pytest.approx(FCI, abs=5 * measured.uncertainty)
    assert has(measured, "raw_energy raw_uncertainty noiseless_energy exact_energy cost ledger")
    assert has(measured, "notes settings versions")
    measured.save(tmp_path / "m.json", overwrite=True)
    assert qrse.load(tmp_path / "m.json").to_json() == measured.to_json()
    for estimate in (
        qrse.measure(h2_result, **SHOTS, dry_run=True),
        qrse.adapt(molecule(H2), **SHOTS, dry_run=True),
    ):
        assert has(estimate, "backend covers qubits two_qubit_gates depth strings circuits bases")
        assert has(estimate, "jobs qpu_seconds") and estimate.shots > 0


def test_scans_and_pictures(h2_result, tmp_path):
    seen, files = [], {"output": tmp_path / "s.json", "csv": tmp_path / "s.csv"}
    scan = qrse.scan(
        geometry="H 0 0 0; H 0 0 {r}",
        values=[0.74],
        basis="sto-3g",
        **(ATOMS | METHOD | SHOTS | files),
        workers=1,
        scheduler=None,
        resume=False,
        overwrite=False,
        callback=seen.append,
    )
    (point,) = scan.points
    assert (point.label, point.value, point.model, point.failure) == ("r=0.74", 0.74, "lean", None)
    assert point.result.converged and len(seen) == 1 and scan.variable == "r"
    assert scan.to_csv().startswith("label,value,model,energy,")
    scan.save(tmp_path / "s.json", overwrite=True)
    assert qrse.load(tmp_path / "s.json").to_json() == scan.to_json()
    assert qrse.plot(scan, "curve").axes
    for kind in ("convergence", "cost", "landscape"):
        operator, output = 1 if kind == "landscape" else None, tmp_path / "p.svg"
        assert qrse.plot(
            source=h2_result, kind=kind, operator=operator, output=output, overwrite=True
        ).axes


PROBLEM_FLAGS = (
    "--basis sto-3g --charge 0 --spin 0 --unit angstrom --active-space 2,2 --frozen-core "
    "--reference 0/0"
)
POOL_FLAGS = "--model lean --pool gsd --no-symmetry --symmetry --orbital-optimization"
METHOD_FLAGS = (
    f"{POOL_FLAGS} --no-orbital-optimization --selection rse --reoptimize full --optimizer sweep "
    "--prune --no-prune --shortlist --no-shortlist --skip-idle --no-skip-idle --max-operators 1 "
    "--tolerance 1e-6 --target-error 1e-3 --backend aer --shots 1e3 --seed 0 --budget 1e9"
)
DEVICE_FLAGS = (
    "--backend fake:manila --shots 64 --seed 0 --budget 1e6 --mode job --resilience-level 1 "
    '--runtime-options {"max_execution_time":600}'
)


def test_flags(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.74\n")
    for line in (
        f"run h2.xyz --frame 0 {PROBLEM_FLAGS} {METHOD_FLAGS} --output a.json --overwrite --json",
        "run h2.xyz --output a.json --resume",
        f"run h2.xyz {DEVICE_FLAGS} --max-operators 1 --dry-run",
        f"cost h2.xyz --frame 0 {PROBLEM_FLAGS} {POOL_FLAGS} --json",
        f"measure a.json {DEVICE_FLAGS} --raw --output m.json --overwrite --json",
        "measure a.json --shots 100 --output n.json --resume --dry-run",
        f"scan H,0,0,0;H,0,0,{{r}} --values 0.7:0.8:2 --workers 1 {PROBLEM_FLAGS} {METHOD_FLAGS} "
        "--output s.json --csv s.csv --resume --json",
        "plot a.json --kind landscape --operator 1 --output a.svg --overwrite",
        "export a.json --format qpy --output a.bin --overwrite",
        "export a.json --format observable",
        "export a.json --format qasm",
    ):
        assert main(line.split()) == 0, line
    assert main(["scan", "h2.xyz", "--workers", "1", "--scheduler", "127.0.0.1:1"]) == 2
    assert "drop --scheduler" in capsys.readouterr().err


MEASURING = {"shots": 2000, "seed": 0, "budget": 10**5, "resume": True}


def test_a_finished_journal_gives_its_energy_and_sends_nothing(tmp_path):
    result, cloud = qrse.load(DATA / "journalled-result-v1.json"), Cloud()
    shutil.copy(DATA / "finished-v1.journal", tmp_path / "m.json.journal")
    measured = qrse.measure(result, backend=cloud.device(), output=tmp_path / "m.json", **MEASURING)
    assert measured.energy == pytest.approx(-1.1339715374141115, abs=1e-12)
    assert (measured.cost.shots.total, cloud.submissions) == (12288, 0)


def test_a_queued_journal_collects_its_job_and_sends_nothing(tmp_path, monkeypatch):
    """The service holds the job just as the released code posted it."""
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    result, cloud = qrse.load(DATA / "journalled-result-v1.json"), Cloud()
    journal = Path(shutil.copy(DATA / "queued-v1.journal", tmp_path / "m.json.journal"))
    *_, intent, sent = map(json.loads, journal.read_text().splitlines())
    cloud.hold(json.loads((DATA / "queued-v1.job").read_text()), ["qrse", sent["tag"]])
    assert (cloud.jobs[0].id, cloud.shots) == (sent["job"], intent["shots"])
    measured = qrse.measure(result, backend=cloud.device(), output=tmp_path / "m.json", **MEASURING)
    assert measured.energy == pytest.approx(-1.1339715374141115, abs=1e-12)
    assert cloud.submissions == 0


def test_a_growing_run_takes_its_finished_jobs_from_the_journal(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    shutil.copy(DATA / "growing-v1.json", output := tmp_path / "a.json")
    finished = (DATA / "growing-v1.journal").read_text().splitlines(True)[:-2]
    (tmp_path / "a.json.journal").write_text("".join(finished))
    cloud = Cloud()
    result = qrse.adapt(molecule(H2), backend=cloud.device(), output=output, resume=True)
    assert result.error < 1.6e-3
    assert result.cost.shots.total - cloud.shots == 10_000 + 108_000
