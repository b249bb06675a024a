import json
import subprocess
import sys

import pytest
from qiskit import qasm3, qpy
from qiskit.quantum_info import SparsePauliOp, Statevector

from qrse.cli.arguments import PURPOSES, flags_in, help_of, help_page
from qrse.cli.main import main
from qrse.files import locked
from tests.support.systems import H2


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        assert main(arguments) == status
        return capsys.readouterr()

    return run


def test_json_stands_alone_on_stdout_and_progress_goes_to_stderr(command):
    out, err = command("run", H2, "--json")
    result = json.loads(out)
    assert result["energy"] == pytest.approx(result["exact_energy"], abs=1e-9)
    assert result.keys() >= {"format_version", "reference_energy", "stop_reason", "operators"}
    assert "0a 0b -> 1a 1b" in err


def test_flags_override_the_model(command):
    flags = "--model oo-GB-last --selection rs --no-orbital-optimization --symmetry --pool sd"
    problem = "--active-space 2,3 --reference 0/0 --backend sector --max-operators 1 --json"
    settings = json.loads(command("run", "lih", *flags.split(), *problem.split()).out)["settings"]
    names = ("selection", "reoptimize", "orbital_optimization", "symmetry", "pool", "optimizer")
    assert [settings[name] for name in names] == ["rs", "last", False, True, "sd", "slsqp"]


def test_cost(command):
    costs = json.loads(command("cost", "lih", "--json").out)
    assert (costs["pool_size"], costs["rse"], costs["one_circuit"]) == (235, 355927, 52113)
    assert "156 generators" in command("cost", "lih", "--model", "lean").out


def test_from_a_file_to_an_energy_a_picture_and_a_circuit(command, tmp_path):
    (tmp_path / "heh.xyz").write_text("2\ncharge=1\nHe 0 0 0\nH 0 0 0.8\n")
    assert (
        "charge +1" in command("run", "heh.xyz", "--orbital-optimization", "--output", "a.json").out
    )
    assert command("plot", "a.json").out == "a.png\n"
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    for name in ("a.qasm", "a.qpy", "h.json"):
        command("export", "a.json", "--output", name)
    assert command("export", "a.json").out == (tmp_path / "a.qasm").read_text()
    observable = SparsePauliOp.from_list(json.loads((tmp_path / "h.json").read_text()))
    energy = json.loads((tmp_path / "a.json").read_text())["energy"]
    with open("a.qpy", "rb") as file:
        for circuit in (qasm3.load("a.qasm"), *qpy.load(file)):
            assert Statevector(circuit).expectation_value(observable) == pytest.approx(
                energy, abs=1e-8
            )
    assert json.loads(command("measure", "a.json", "--json").out)["energy"] == pytest.approx(energy)
    assert (
        "is the input"
        in command("export", "a.json", "--output", "a.json", "--overwrite", status=2).err
    )


def test_a_resumed_run_needs_only_its_input_and_its_output(command, tmp_path):
    (tmp_path / "h2.xyz").write_text("".join(f"2\n\nH 0 0 0\nH 0 0 {r}\n" for r in (1.4, 2.0)))
    flags = "--frame 1 --unit bohr --basis 6-31g --active-space 2,3 --model lean --backend sector"
    whole = command("run", "h2.xyz", *flags.split(), "--json").out
    command("run", "h2.xyz", *flags.split(), "--max-operators", "1", "--output", "a.json")
    resume = ("--output", "a.json", "--resume", "--max-operators", "300", "--json")
    assert "another" in command("run", "h2.xyz", "--frame", "0", *resume, status=2).err
    assert "took --basis, --active-space" in command("run", "He", *resume, status=2).err
    assert command("run", "h2.xyz", *resume).out == whole


def test_an_output_in_use_is_refused_before_the_problem_is_built(command):
    with locked("a.json"):
        for words in (["run", H2, "--basis", "none"], ["scan", "H 0 0 0; H 0 0 {r}"]):
            said = command(*words, "--output", "a.json", "--overwrite", status=2).err
            assert "another run is writing a.json" in said


def test_odd_file_names_are_written_as_given_and_printed_as_text(command, h2_result, tmp_path):
    h2_result.save("a\udcff\x1b.json")
    assert command("plot", "a\udcff\x1b.json").out == "a??.png\n"
    assert (tmp_path / "a\udcff\x1b.png").exists()


def test_a_state_and_the_integrals_are_exported(command, tmp_path):
    command("run", H2, "--states", "2", "--backend", "sector", "--output", "a.json")
    energies = [
        state["energy"] for state in json.loads((tmp_path / "a.json").read_text())["states"]
    ]
    terms = json.loads(command("export", "a.json", "--format", "observable").out)
    state = Statevector(qasm3.loads(command("export", "a.json", "--state", "1").out))
    assert state.expectation_value(SparsePauliOp.from_list(terms)) == pytest.approx(energies[1])
    assert "states 0 to 1" in command("export", "a.json", "--state", "2", status=2).err
    for name in ("FCIDUMP", "a.molden"):
        command("export", "a.json", "--output", name)
    again = json.loads(command("run", "FCIDUMP", "--backend", "sector", "--json").out)
    assert again["energy"] == pytest.approx(energies[0])
    assert (tmp_path / "a.molden").read_text().startswith("[Molden Format]")


def test_a_dry_run_prints_the_bill(command):
    out = command("run", H2, "--backend", "fake:manila", "--dry-run").out
    for row in ("Qubits", "Two-qubit gates", "Depth", "Circuits", "Shots", "Jobs", "QPU time"):
        assert f"\n{row}" in out


def test_scan(command, tmp_path):
    options = "--values 0:1:3 --model lean,GB-full --backend sector --workers 1 --csv a.csv"
    _, err = command("scan", "H 0 0 0; H 0 0 {r}", *options.split(), "--output", "a.json")
    assert "2 of 6 points failed" in err
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 7
    assert command("plot", "a.json", "--output", "a.pdf").out == "a.pdf\n"
    options = "--values 1 --basis none --workers 1"
    assert "unknown basis" in command("scan", "He 0 0 {r}", *options.split(), status=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required: COMMAND"),
        ("run", "required: INPUT"),
        ("run water.xyz", "no file 'water.xyz'"),
        ("run .", "cannot read ."),
        ("run lih --active-space 4", "such as 2,5"),
        ("run lih --shots many", "not a whole number"),
        ("run lih --mod lean", "did you mean --mode"),
        ("run lih --active_space 2,2", "did you mean --active-space?"),
        ("run lih --colour red", "see qrse run --help-all"),
        ("run H 0 0 0", "put quotes round"),
        ("run lih --frame 1", "drop it"),
        ("run lih --spin 1", "not the multiplicity"),
        ("run h2o --basis cc-pvdz", "48 qubits on Aer needs"),
        ("run lih --output nowhere/a.json", "cannot write"),
        ("cost lih --pool all", "unknown pool"),
        ("measure a.json", "cannot read a.json"),
        ("plot a.json", "cannot read a.json"),
        ("scan lih --values 1:2", "FIRST:LAST:COUNT"),
        (
            "scan lih --values 0.5:3:1000000000",
            "1,000,000,000 geometries, and a scan takes at most",
        ),
        ("scan lih --values 0.5:3:0.1", "not with the step"),
    ],
)
def test_refused_input_gets_one_line_and_status_2(command, arguments, message):
    out, err = command(*arguments.split(), status=2)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_an_interrupt_inside_a_kernel_is_still_an_interrupt(command, monkeypatch):
    def kernel(*arguments):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr("qrse.operators.fragments.expand", kernel)
    for arguments in (["run", H2], ["cost", H2], ["scan", "H 0 0 0; H 0 0 {r}", "--values", "1"]):
        assert command(*arguments, status=130).err == "qrse: interrupted\n"


@pytest.mark.parametrize("words", [["--help"], ["run", "lih", "-h"], ["run", "--help-all"]])
def test_help_imports_nothing_heavy(words):
    command = [sys.executable, "-X", "importtime", "-m", "qrse", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "qrse run lih" in done.stdout
    assert not any(package in done.stderr for package in ("numpy", "qiskit", "pyscf", "rich"))


@pytest.mark.parametrize("name", PURPOSES)
def test_the_help_pages_are_those_of_the_declared_options(name):
    stored, made = help_page(name, brief=False), help_of(name)
    assert "".join(stored.split()) == "".join(made.split()), "run scripts/write_help.py"


@pytest.mark.parametrize("name", PURPOSES)
def test_help_fits_on_a_screen_and_names_only_real_flags(name):
    page = help_page(name, brief=True)
    assert len(page.splitlines()) <= 24
    assert max(map(len, page.splitlines())) <= 80
    assert flags_in(page) <= flags_in(help_of(name))
    assert "--help-all" in page
