"""circuits/, checked from its manifest with PySCF, Qiskit Nature and Qiskit alone."""

import json
from pathlib import Path

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf
from qiskit import qasm3
from qiskit.quantum_info import Statevector
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import JordanWignerMapper

FOLDER = Path(__file__).parents[1] / "circuits"
ENTRIES = json.loads((FOLDER / "manifest.json").read_text())["circuits"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ENTRIES)
def test_each_circuit_has_its_energy(name):
    entry = ENTRIES[name]
    mole = gto.M(atom=entry["geometry"], basis=entry["basis"], verbose=0)
    orbitals = np.array(entry["orbitals"])
    one = orbitals.T @ scf.hf.get_hcore(mole) @ orbitals
    two = ao2mo.restore(1, ao2mo.full(mole, orbitals), len(one))
    operator = JordanWignerMapper().map(ElectronicEnergy.from_raw_integrals(one, two).second_q_op())
    circuit = qasm3.load(FOLDER / entry["file"])
    energy = Statevector(circuit).expectation_value(operator).real + mole.energy_nuc()
    assert energy == pytest.approx(entry["energy"], abs=1e-8)
    assert -1e-9 < energy - entry["exact_energy"] < 1e-5
    assert circuit.num_nonlocal_gates() == entry["two_qubit_gates"]


def test_the_manifest_lists_every_file():
    assert {entry["file"] for entry in ENTRIES.values()} == {p.name for p in FOLDER.glob("*.qasm")}
    assert len(ENTRIES) == 7
