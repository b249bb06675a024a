"""How close a mitigated energy comes on fake devices: the tables and picture of docs/hardware.md.

    python scripts/device_study.py --figure docs/figures/devices.png

Each ansatz is grown on the simulator to 1 mHa, then measured with ten seeds on each device. The
second table repeats the first device's runs with coherent errors and drift added.
"""

import argparse
import copy
import sys
import time
from itertools import permutations
from typing import NamedTuple
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from qiskit.circuit.library import RXGate, RZGate, RZZGate
from qiskit.quantum_info import Operator
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, coherent_unitary_error
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from reporting import chain, short, table, target

import qrse
from qrse.circuits.patches import QubitPatch
from qrse.execution.runtime import client, limits
from qrse.progress import watched
from qrse.results.measurement import Measurement


class Case(NamedTuple):
    geometry: str
    precision: float
    """In hartree."""
    bar: float
    """The most that the mean may be off, in millihartree."""


CASES = {
    "H2": Case(chain(2, 0.74), 1e-3, 1.6),
    "LiH": Case("lih", 1e-3, 1.6),
    "stretched LiH": Case("lih-stretched", 1e-3, 1.6),
    "H4": Case(chain(4), 2e-3, 3.0),
    "BeH2": Case("beh2", 2e-3, 3.0),
    "H2O": Case("h2o", 3e-3, 10.0),
}
DEVICES = ("fez", "marrakesh", "brisbane")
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
    seconds: float

    @property
    def covered(self) -> np.ndarray:
        return np.abs(self.errors) < 2 * self.bars

    def columns(self) -> list[str]:
        mean = (
            f"{self.errors.mean():+.1f} ± {self.errors.std(ddof=1) / len(self.errors) ** 0.5:.1f}"
        )
        covered = f"{self.covered.sum()} of {len(self.errors)}"
        return [
            f"{self.raw.mean():+.0f}",
            mean.replace("-", "−"),
            f"{self.bars.mean():.1f}",
            covered,
        ]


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


def runs(result, backend, precision, seeds, **options):
    measured, seconds = [], []
    for seed in range(seeds):
        began = time.process_time()
        measured.append(
            qrse.measure(
                result, backend=backend, precision=precision, seed=seed, raw=True, **options
            )
        )
        seconds.append(time.process_time() - began)
    energies = np.array([(each.raw_energy, each.energy) for each in measured])
    raw, errors = 1e3 * (energies - result.noiseless_energy).T
    bars = 1e3 * np.array([each.uncertainty for each in measured])
    return Runs(raw, errors, bars, measured[0], max(seconds))


def rough_runs(result, device, calm, precision, seeds, **options):
    """In eight jobs or more, so that even a small molecule's run meets the drift."""
    from qiskit_ibm_runtime import Estimator

    executions = min(limits.JOB_EXECUTIONS, calm.first.cost.shots.total // 8)
    with watched() as steps, mock.patch.object(limits, "JOB_EXECUTIONS", executions):
        rough = RoughDevice(device, calm.first.device["qubits"], steps)
        return runs(result, Estimator(rough), precision, seeds, **options)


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
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--molecules", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--devices", nargs="+", default=DEVICES)
    parser.add_argument("--model", default="short")
    parser.add_argument("--pool")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--rough-seeds", type=int, default=5)
    parser.add_argument("--figure", metavar="FILE")
    arguments = parser.parse_args()
    devices = {name: client.find_device("fake", name) for name in arguments.devices}
    method = {"model": arguments.model, "pool": arguments.pool, "target_error": 1e-3}
    found, rows, rough_rows, met = {}, [], [], True
    for name in arguments.molecules:
        geometry, precision, bar = CASES[name]
        result = qrse.adapt(qrse.Problem.from_geometry(geometry), backend="sector", **method)
        for label, device in devices.items():
            found[name, label] = own = runs(result, device, precision, arguments.seeds)
            used, shots = own.first.device, own.first.cost.shots.total
            sizes = [len(used["qubits"]), used["two_qubit_gates"]]
            bill = [short(shots), f"{used['qpu_seconds'] / 60:,.0f}"]
            rows.append([name, label, *sizes, *own.columns(), *bill])
            met &= target(f"{name} on {label}, mHa", abs(own.errors.mean()), most=bar)
            if name in ("H2", "LiH"):
                met &= target("  executions", shots, most=1e7)
                met &= target("  CPU seconds", own.seconds, most=180)
        label, device = next(iter(devices.items()))
        for twirled in (False, True) if arguments.rough_seeds else ():
            options = {"runtime_options": {"twirling": {"enable_gates": twirled}}}
            rough = rough_runs(
                result, device, found[name, label], precision, arguments.rough_seeds, **options
            )
            rough_rows.append([name, "yes" if twirled else "no", *rough.columns()])
    covered = np.concatenate([own.covered for own in found.values()])
    met &= target("share within two error bars", covered.mean(), least=0.85)
    print(f"longest run: {max(own.seconds for own in found.values()):.0f} CPU seconds\n")
    errors = ["raw", "mitigated", "error bar", "within two bars"]
    table(["molecule", "device", "qubits", "gates", *errors, "shots", "QPU minutes"], rows)
    table(["molecule", "gates twirled", *errors], rough_rows)
    if arguments.figure:
        draw(found, arguments.figure)
    sys.exit(not met)


if __name__ == "__main__":
    main()
