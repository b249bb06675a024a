"""Copies of a circuit side by side, and error bars with few shots."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

import qrse
from qrse import InputError
from qrse.execution.fake import FakeDevice
from qrse.execution.runtime import client
from tests.support.service import Cloud, own_noise
from tests.support.shots import pulls
from tests.support.systems import H2, H3, molecule


@cache
def fake(name):
    return client.find_device("fake", name)


@cache
def h3():
    return qrse.adapt(molecule(H3, spin=1), backend="sector", pool="qeb", max_operators=2)


def test_copies_lie_apart_and_cut_the_time_for_a_precision():
    options = {"backend": (device := fake("guadalupe")), "precision": 1e-3, "seed": 0}
    one, many = (qrse.measure(h3(), copies=copies, **options) for copies in (1, None))
    copies = many.device["copies"]
    assert "copies" not in one.device and len(copies) >= 4
    for first, second in combinations(copies, 2):
        pairs = ((a, b) for a in first["qubits"] for b in second["qubits"])
        assert min(device.coupling_map.distance(*pair) for pair in pairs) >= 2
    assert many.device["qpu_seconds"] < one.device["qpu_seconds"] / 2.5
    assert many.uncertainty == pytest.approx(1e-3, rel=0.15) and abs(pulls([many])[0]) < 3
    best, worst = (f(copies, key=lambda copy: copy["uncertainty"]) for f in (min, max))
    assert best["weight"] > worst["weight"] and sum(c["weight"] for c in copies) == pytest.approx(1)
    assert qrse.measure(h3(), dry_run=True, **options).copies == len(copies)
    with pytest.raises(InputError, match=r"room for \d of the 9 copies"):
        qrse.measure(h3(), copies=9, **options)


@pytest.mark.parametrize(
    ("copies", "fault", "note"),
    [
        (4, "turned", "disagrees with the rest"),
        (4, "dead", "has lost its signal"),
        (4, "unreadable", "reads almost at random"),
        (2, "turned", "no majority"),
    ],
)
def test_a_faulty_copy_is_reported_and_does_not_spoil_the_energy(
    h2_result, monkeypatch, copies, fault, note
):
    options = {"backend": fake("guadalupe"), "shots": 10**6, "seed": 0, "copies": copies}
    bad, counts = (
        qrse.measure(h2_result, **options).device["copies"][1]["qubits"],
        FakeDevice.counts,
    )
    angle = h2_result.state.point.angles[0]

    def faulty(self, circuit, qubits, values, *rest):
        values, idle = values.copy(), values.shape[1] == 2
        if list(qubits) == bad and fault == "unreadable":
            values[:, 1] = np.pi / 2
        elif list(qubits) == bad and not idle:
            turned = values[:, 2] + 0.15 * (values[:, 2] == angle)
            values[:, 2] = turned if fault == "turned" else 0.0
        return counts(self, circuit, qubits, values, *rest)

    monkeypatch.setattr(FakeDevice, "counts", faulty)
    measured = qrse.measure(h2_result, **options)
    assert note in measured.notes[0] and abs(pulls([measured])[0]) < 3
    assert copies == 2 or (f"qubits {bad[0]} " in measured.notes[0] and measured.uncertainty < 1e-3)


class Crosstalk(GenericBackendV2):
    """A line that runs the whole wide circuit. Each CNOT also turns its target against every busy
    qubit within three places, about ZZ."""

    def run(self, circuits, **options):
        coupled = []
        for circuit in circuits:
            busy = {circuit.find_bit(q).index for item in circuit for q in item.qubits}
            coupled.append(new := QuantumCircuit(*circuit.qregs, *circuit.cregs))
            for item in circuit:
                own = [circuit.find_bit(q).index for q in item.qubits]
                new.append(item)
                for other in sorted(busy - set(own)) if item.name == "cx" else ():
                    if abs(other - own[1]) <= 3:
                        new.rzz(0.1, own[1], other)
        return AerSimulator(method="density_matrix", noise_model=own_noise(0.01)).run(
            coupled, **options
        )


@pytest.mark.slow
def test_error_bars_hold_when_the_copies_disturb_each_other():
    device = Crosstalk(5, coupling_map=CouplingMap.from_line(5), seed=1)
    result = qrse.adapt(molecule("lih"), model="short", target_error=1e-3, backend="sector")
    runs = [qrse.measure(result, backend=device, copies=2, shots=20_000, seed=k) for k in range(3)]
    assert np.abs(pulls(runs)).max() < 3 and abs(pulls(runs).mean()) < 3 / 3**0.5
    assert max(run.uncertainty for run in runs) < 2.5e-3


def test_the_service_gets_the_copies_in_one_circuit_and_each_is_read_from_its_own_bits(
    h2_result, tmp_path, monkeypatch
):
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    options = {"shots": 4000, "seed": 0, "mitigation": "none", "resilience_level": 0, "copies": 3}
    options |= {"budget": 10**5}
    cloud = Cloud(noisy=True)
    real = qrse.measure(h2_result, backend=cloud.device(), output=tmp_path / "m", **options)
    assert cloud.shots == real.cost.shots.total == 2 * 4000
    noisy = AerSimulator.from_backend(fake("manila"))
    del options["resilience_level"]
    corrected = qrse.measure(h2_result, backend=noisy, **options)
    assert [c["qubits"] for c in corrected.device["copies"]] == [
        c["qubits"] for c in real.device["copies"]
    ]
    assert all(
        abs(c["energy"] - h2_result.energy) < 4 * c["uncertainty"]
        for c in corrected.device["copies"]
    )
    simulated = qrse.measure(h2_result, backend=fake("manila"), resilience_level=0, **options)
    for ours, theirs in zip(real.device["copies"], simulated.device["copies"], strict=True):
        assert ours["energy"] == pytest.approx(theirs["energy"], abs=5 * ours["uncertainty"])


FEW_SHOTS = {
    "H2": lambda: qrse.adapt(molecule(H2), backend="sector"),
    "one operator": lambda: qrse.adapt(
        molecule("H 0 0 0; H 0 0 0.9", basis="6-31g", irrep="B1u"),
        pool=["1a 0b -> 2a 1b"],
        orbital_optimization=True,
        backend="sector",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "copies"), [("H2", 1), ("one operator", 1), ("one operator", 8)])
def test_training_with_few_shots_has_no_bias(name, copies):
    result, options = (
        FEW_SHOTS[name](),
        {"backend": fake("fez"), "precision": 1e-2, "copies": copies},
    )
    runs = [qrse.measure(result, seed=seed, **options) for seed in range(100)]
    errors, bars = np.transpose([(run.energy - result.energy, run.uncertainty) for run in runs])
    assert abs(errors.mean()) < 0.3 * bars.mean() and np.mean(np.abs(errors) < 2 * bars) >= 0.9


@pytest.mark.parametrize("options", [{"precision": 1e-3}, {"shots": 500}], ids=str)
def test_outcomes_that_were_not_seen_count_in_the_error_bar(options):
    result = qrse.adapt(molecule("H 0 0 0; H 0 0 5"), backend="sector")
    scores = np.abs(pulls([qrse.measure(result, seed=seed, **options) for seed in range(100)]))
    assert scores.max() < 4 and np.mean(scores < 2) >= 0.9
