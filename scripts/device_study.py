"""How close a mitigated energy comes on fake devices: the tables and picture of docs/hardware.md.

    python scripts/device_study.py [budget] [few] [callers] [rough] [--figure FILE]

budget: within ten minutes of QPU time. few: with few shots. callers: on Qiskit's own backends and
Samplers. rough: with coherent errors and drift added. Each part states its targets.
"""

import argparse
import copy
import sys
from functools import cache
from itertools import permutations
from typing import NamedTuple
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from qiskit.circuit.library import RXGate, RZGate, RZZGate
from qiskit.primitives import StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, coherent_unitary_error, depolarizing_error
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import Estimator
from reporting import chain, table, target

import qrse
from qrse.circuits.patches import QubitPatch
from qrse.estimation.device import DeviceBackend
from qrse.execution.runtime import client, limits
from qrse.progress import watched
from qrse.results.measurement import Measurement

SHORT = {"model": "short", "target_error": 1e-3}
MOLECULES = {
    "H2": (chain(2, 0.74), {}, SHORT),
    "LiH": ("lih", {}, SHORT),
    "H4": (chain(4), {}, SHORT),
    "BeH2": ("beh2", {}, SHORT),
    "H2O": ("h2o", {}, SHORT),
    "N2 (6,6)": ("N 0 0 0; N 0 0 1.1", {"active_space": (6, 6)}, SHORT),
    "OH": ("O 0 0 0; H 0 0 0.97", {"spin": 1}, SHORT),
    "H2, 5 Å": (chain(2, 5.0), {}, {}),
    "H2, B1u": (
        chain(2, 0.9),
        {"basis": "6-31g", "irrep": "B1u"},
        {"pool": ["1a 0b -> 2a 1b"], "orbital_optimization": True},
    ),
}
LARGEST_BARS = {"H4": 1.6, "BeH2": 1.6, "H2O": 2.2, "OH": None, "N2 (6,6)": None}
"""In millihartree, within ten minutes. Nothing was tuned on OH."""
DEVICES = ("fez", "marrakesh", "kingston")
DRIFT = (1.0, 1.25, 1.5, 1.75)
"""Factors on the calibrated gate and readout errors, from the first quarter of the jobs on."""
COHERENT = {
    "cz": Operator(RZZGate(0.04)).compose(Operator(RZGate(0.02)).tensor(RZGate(-0.02))),
    "sx": Operator(RXGate(0.01)),
}


class Runs(NamedTuple):
    """Errors from the ansatz's noiseless energy, and error bars, in millihartree."""

    raw: np.ndarray
    errors: np.ndarray
    bars: np.ndarray
    first: Measurement

    @property
    def covered(self) -> float:
        return float(np.mean(np.abs(self.errors) < 2 * self.bars))

    def columns(self) -> list[str]:
        spread = self.errors.std(ddof=1) / len(self.errors) ** 0.5
        mean = f"{self.errors.mean():+.1f} ± {spread:.1f}".replace("-", "−")
        return [mean, f"{self.bars.mean():.2f}", f"{self.covered:.0%}"]


ERRORS = ["mean error", "error bar", "within two bars"]


@cache
def grown(name):
    geometry, problem, method = MOLECULES[name]
    return qrse.adapt(qrse.Problem.from_geometry(geometry, **problem), backend="sector", **method)


@cache
def fake(name):
    return client.find_device("fake", name)


def runs(name, seeds, **options):
    """The seeds share the first one's circuits, plan and simulated probabilities."""
    result, kept, new = grown(name), [], DeviceBackend.experiment

    def shared(backend, question):
        if not kept:
            kept.append(new(backend, question))
        experiment = copy.copy(kept[0])
        experiment._executor = backend._executor
        experiment._executor.model = kept[0]._executor.model
        return experiment

    options["raw"] = options["backend"] != "aer"
    with mock.patch.object(DeviceBackend, "experiment", shared):
        each = [qrse.measure(result, seed=seed, **options) for seed in range(seeds)]
    energies = np.array([(m.raw_energy or m.energy, m.energy) for m in each])
    raw, errors = 1e3 * (energies - result.noiseless_energy).T
    return Runs(raw, errors, 1e3 * np.array([m.uncertainty for m in each]), each[0])


def budget(arguments):
    found, rows, met = {}, [], []
    for name in arguments.molecules or LARGEST_BARS:
        for device in arguments.devices:
            own = runs(name, arguments.seeds or 30, backend=fake(device), budget="10min")
            found[name, device], used, label = own, own.first.device, f"{name} on {device}"
            sizes = [len(used["qubits"]), used["two_qubit_gates"], len(used.get("copies", [0]))]
            rows.append([name, device, *sizes, f"{own.raw.mean():+.0f}", *own.columns()])
            met += [
                target(f"{label}: mean error, mHa", abs(own.errors.mean()), most=1.6),
                target("  within two bars", own.covered, least=0.9),
                target("  QPU seconds", used["qpu_seconds"], most=600),
            ]
            if LARGEST_BARS.get(name):
                met.append(target("  error bar, mHa", own.bars.mean(), most=LARGEST_BARS[name]))
    table(["molecule", "device", "qubits", "gates", "copies", "raw", *ERRORS], rows)
    if arguments.figure:
        draw(found, arguments.figure)
    return met


def few(arguments):
    cases = [
        (name, "fez") for name in arguments.molecules or ("H2", "H2, B1u", "H2, 5 Å", "LiH", "H4")
    ]
    rows, met = [], []
    for name, device in [*cases, ("H2, 5 Å", "aer")]:
        rows.append([name, device])
        for accuracy in (
            {"precision": 1e-2},
            {"precision": 3e-3},
            {"precision": 1e-3},
            {"shots": 4096},
        ):
            backend = device if device == "aer" else fake(device)
            own = runs(name, arguments.seeds or 100, backend=backend, **accuracy)
            offset = own.errors.mean() / own.bars.mean()
            rows[-1].append(f"{offset:+.2f}; {own.covered:.0%}".replace("-", "−"))
            met += [
                target(
                    f"{name} on {device}, {accuracy}: mean in error bars", abs(offset), most=0.3
                ),
                target("  within two bars", own.covered, least=0.9),
            ]
    table(["molecule", "backend", "10 mHa", "3 mHa", "1 mHa", "4096 shots"], rows)
    return met


def callers(arguments):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), "cx")
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.03, 0.97]]))
    backends = {
        "`GenericBackendV2(5)`": GenericBackendV2(5, seed=1),
        "a noisy `AerSimulator`": AerSimulator(noise_model=noise),
        "`StatevectorSampler`": StatevectorSampler(),
        "Aer's `SamplerV2`, noisy": SamplerV2(options={"backend_options": {"noise_model": noise}}),
    }
    rows, met = [], []
    for label, backend in backends.items():
        own = runs("LiH", arguments.seeds or 100, backend=backend, shots=2048)
        rows.append(
            [label, len(own.first.device["qubits"]), f"{own.raw.mean():+.0f}", *own.columns()]
        )
        met.append(target(f"{label}: within two bars", own.covered, least=0.9))
    table(["backend", "qubits", "raw", *ERRORS], rows)
    return met


class RoughDevice(AerSimulator):
    """Some qubits of a fake, whose gates turn too far and whose errors grow from job to job."""

    def __init__(self, device, qubits, steps):
        patch = QubitPatch(tuple(qubits), tuple(permutations(range(len(qubits)), 2)))
        self._steps, calibrated = steps, patch.target(device)
        self._models = [noise_model(calibrated, factor, COHERENT) for factor in DRIFT]
        self._calibrated = noise_model(calibrated, 1.0, {})
        super().__init__(target=calibrated, noise_model=self._calibrated)

    @property
    def options(self):
        jobs = [step for step in self._steps if step.activity == "jobs"]
        stage = int(len(DRIFT) * jobs[0].done / jobs[0].total) if jobs else None
        self._options.noise_model = self._calibrated if stage is None else self._models[stage]
        return self._options


def noise_model(calibrated, factor, coherent):
    drifted, model = copy.deepcopy(calibrated), NoiseModel()
    for name in drifted:
        for known in drifted[name].values():
            known.error = (known.error or 0.0) * factor
    for qubits, error in basic_device_readout_errors(target=drifted):
        model.add_readout_error(error, qubits)
    for name, qubits, error in basic_device_gate_errors(target=drifted):
        turned = (
            error.compose(coherent_unitary_error(coherent[name])) if name in coherent else error
        )
        model.add_quantum_error(turned, name, qubits)
    return model


def rough(arguments):
    """One copy, in eight jobs or more, so that even a small molecule's run meets the drift."""
    device, rows, covered = fake(arguments.devices[0]), [], []
    for name, precision in {"LiH": 1e-3, "H4": 2e-3, "BeH2": 2e-3, "H2O": 3e-3}.items():
        calm = qrse.measure(grown(name), backend=device, precision=precision, copies=1, seed=0)
        executions = min(limits.JOB_EXECUTIONS, calm.cost.shots.total // 8)
        for twirled in (False, True):
            options = {"runtime_options": {"twirling": {"enable_gates": twirled}}, "copies": 1}
            with watched() as steps, mock.patch.object(limits, "JOB_EXECUTIONS", executions):
                backend = Estimator(RoughDevice(device, calm.device["qubits"], steps))
                own = runs(
                    name, arguments.seeds or 5, backend=backend, precision=precision, **options
                )
            rows.append(
                [name, "yes" if twirled else "no", f"{own.raw.mean():+.0f}", *own.columns()]
            )
            covered.append(own.covered)
    table(["molecule", "gates twirled", "raw", *ERRORS], rows)
    return [target("within two bars", np.mean(covered), least=0.85)]


def draw(found, path):
    names, devices = (list(dict.fromkeys(key[k] for key in found)) for k in (0, 1))
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    raw, mitigated = figure.subplots(2, sharex=True)
    for number, device in enumerate(devices):
        own = [found[name, device] for name in names]
        places = np.arange(len(names)) + 0.16 * (number - (len(devices) - 1) / 2)
        raw.semilogy(places, [abs(each.raw.mean()) for each in own], "o", label=f"fake:{device}")
        spread = [each.errors.std(ddof=1) for each in own]
        mitigated.errorbar(places, [each.errors.mean() for each in own], spread, fmt="o", capsize=2)
    raw.axhspan(0, 1.6, color="0.9", zorder=0, label="chemical accuracy")
    raw.set(ylabel="error (mHa)", title="Raw")
    raw.legend(loc="lower right")
    mitigated.axhspan(-1.6, 1.6, color="0.9", zorder=0)
    mitigated.set(ylabel="error (mHa)", title="Mitigated: mean and scatter of the seeds")
    mitigated.set_xticks(range(len(names)), names)
    figure.savefig(path, dpi=110)


def main() -> None:
    parts = {part.__name__: part for part in (budget, few, callers, rough)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--molecules", nargs="+", choices=MOLECULES)
    parser.add_argument("--devices", nargs="+", default=DEVICES)
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--figure", metavar="FILE")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"unknown part {unknown.pop()!r}")
    targets = [met for name in arguments.parts or parts for met in parts[name](arguments)]
    sys.exit(not all(targets))


if __name__ == "__main__":
    main()
