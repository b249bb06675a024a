"""The service's limits on a job, and what a circuit takes of them."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qrse.errors import InputError

MAX_EXECUTIONS = 10_000_000
MAX_INSTRUCTIONS = 26_800_000
"""Low-level instructions on any one qubit, over all of a job's circuits, angles and twirls."""
MAX_TWO_QUBIT_GATES = 5_000_000
MAX_SECONDS = 10_800
FREE_SECONDS = 600
"""The Open plan's QPU time in 28 days."""
JOB_OVERHEAD = 2.0
"""The seconds that are billed for loading a job, by IBM's guide to a workload's usage."""

# A job is planned to well under the limits, which also include 300 MB. The plan uses no
# calibration data, so that a resumed run cuts its jobs in the same places.
JOB_EXECUTIONS = MAX_EXECUTIONS // 2
JOB_SECONDS = 5400.0
JOB_BYTES = 1e8
SECONDS_A_GATE = 3e-6  # a two-qubit gate, on the slowest devices
REPETITION_DELAY = 250e-6

_INSTRUCTIONS = {"rz": 1, "delay": 1, "barrier": 0, "sx": 2, "x": 2, "measure": 10, "reset": 17}
_TWO_QUBIT, _ANY_ROTATION, _START = 5, 7, 50


def instructions(circuit: QuantumCircuit) -> np.ndarray:
    """For each qubit, the low-level instructions of a circuit in the device's gates."""
    return _START + _summed(circuit, _INSTRUCTIONS, _ANY_ROTATION, _TWO_QUBIT)


def most_instructions(circuit: QuantumCircuit) -> int:
    """A bound on the busiest qubit's instructions, once a routed circuit has been translated,
    twirled and given its readout."""
    counts = _summed(circuit, {}, 2 * _ANY_ROTATION + 1, 2 * _ANY_ROTATION + _TWO_QUBIT)
    return 2 * _START + int(counts.max(initial=0))


def _summed(circuit: QuantumCircuit, named: dict[str, int], single: int, pair: int) -> np.ndarray:
    counts = dict.fromkeys(circuit.qubits, 0)
    for item in circuit:
        for qubit in item.qubits:
            counts[qubit] += named.get(item.name, single if len(item.qubits) == 1 else pair)
    return np.array(list(counts.values()), dtype=np.int64)


def most_executions(delay: float, gates: int) -> int:
    """In one job, of circuits with that many two-qubit gates and that pause after each."""
    return int(min(JOB_EXECUTIONS, JOB_SECONDS / (delay + gates * SECONDS_A_GATE)))


def chosen_delay(options: dict[str, Any]) -> float | None:
    """The pause between shots, if the Runtime options set one."""
    return options.get("execution", {}).get("rep_delay")


def repetition_delay(device: BackendV2, options: dict[str, Any]) -> float:
    """The pause between shots: the options', if the device allows it, or else the device's."""
    configuration = device.configuration() if hasattr(device, "configuration") else None
    if (delay := chosen_delay(options)) is None:
        return getattr(configuration, "default_rep_delay", None) or REPETITION_DELAY
    least, most = getattr(configuration, "rep_delay_range", None) or (0.0, np.inf)
    if not least * (1 - 1e-9) <= delay <= most * (1 + 1e-9):
        raise InputError(
            f"{device.name} takes a rep_delay from {least:g} to {most:g} s, not {delay:g}; change "
            "it in --runtime-options"
        )
    return delay


def seconds_a_shot(
    circuit: QuantumCircuit,
    qubits: tuple[int, ...],
    device: BackendV2,
    stretch: float = 1.0,
) -> float:
    """The gates on those `qubits` times `stretch`, and their reset and readout."""
    target, index = device.target, dict(zip(circuit.qubits, qubits, strict=True))

    def duration(name: str, places: tuple[int, ...]) -> float:
        known = target[name].get(places) if name in target else None
        return getattr(known, "duration", None) or 0.0

    ends = dict.fromkeys(qubits, 0.0)
    for item in circuit:
        places = tuple(index[qubit] for qubit in item.qubits)
        end = max(ends[place] for place in places) + duration(item.name, places)
        ends.update(dict.fromkeys(places, end))
    reset, readout = (
        max((duration(n, (q,)) for q in qubits), default=0.0) for n in ("reset", "measure")
    )
    return reset + stretch * max(ends.values(), default=0.0) + readout
