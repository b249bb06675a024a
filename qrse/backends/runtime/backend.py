"""Questions answered from a device's counted outcomes, so that error bars include covariance."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qrse.backends.runtime.counting import Counter, Order, Settings
from qrse.backends.runtime.device import (
    DeviceBackend,
    DeviceEnergy,
    Forecast,
    Subject,
    Wish,
    projected_probe,
    shape_of,
    typical_noise,
)
from qrse.backends.runtime.experiment import Experiment
from qrse.backends.runtime.limits import Bill
from qrse.circuits.placement import Placed, Placer
from qrse.measurement.allotment import shared_out
from qrse.measurement.ledger import Answer
from qrse.measurement.parts import contrasts, damping, span_on
from qrse.measurement.planner import GateNoise
from qrse.measurement.plans import Plan, add_outcomes
from qrse.measurement.probe_plans import probe_plan
from qrse.measurement.probes import Probe, Values
from qrse.measurement.questions import Question

_NOISE = GateNoise(gate_error=1.0, state_error=0.1)
"""Qubit-wise bases, for a state that is somewhat spoilt. No calibration may change a job."""
_BLOCKS, _LEAST_BLOCK = 4, 64
_PRICED_PROBES = 12


class _Task(NamedTuple):
    probe: Probe
    plan: Plan
    settings: Settings
    """Each basis in turn, for one row of angles after another."""


class RuntimeBackend(DeviceBackend):
    planned = True

    def __init__(self, counter: Counter, placer: Placer, wish: Wish) -> None:
        self._counter, self._placer, self._wish = counter, placer, wish

    def energy(self, subject: Subject, serial: int) -> DeviceEnergy:
        return Experiment(self._counter, self._placer, subject, self._wish).run(serial)

    def forecast(self, subject: Subject, energy: float) -> Forecast:
        return Experiment(self._counter, self._placer, subject, self._wish).forecast(energy)

    def answer(self, question: Question, effort: int, serial: int) -> Answer:
        tasks = [self._task(question, probe) for probe in question.probes()]
        order = self._order(tasks, effort)
        counts = dict(zip(order.settings, self._counter.run(order, str(serial)), strict=True))
        contrast = {
            each.placed.patch: contrasts(counts[each], each.placed.patch.qubits)[0]
            for each in order.settings
            if each.idle
        }
        readings = [
            _reading(task, counts.get(task.settings), contrast.get(task.settings.placed.patch))
            for task in tasks
        ]
        return Answer(question.decode(readings), *_sent(tasks, order))

    def price(self, question: Question, effort: int) -> tuple[Answer, Bill]:
        """Of many probes, each with a circuit of its own, a dozen stand for all."""
        probes = question.probes()
        busy = [probe for probe in probes if probe.strings]
        sample = busy[:: -(-len(busy) // _PRICED_PROBES) or 1]
        tasks = [self._task(question, probe) for probe in sample]
        order = self._order(tasks, effort)
        bill = self._counter.bill(order)._replace(strings=_sent(tasks, order)[2])
        factor = sum(p.strings for p in busy) / max(1, sum(p.strings for p in sample))
        noise = [typical_noise(probe, self._shots(effort)) for probe in probes]
        circuits = round(factor * _sent(tasks, order)[3])
        return Answer(question.decode(noise), circuits=circuits), bill.times(factor)

    def _shots(self, effort: int) -> int:
        return (self._wish.shots or 0) * effort

    def _task(self, question: Question, probe: Probe) -> _Task:
        ansatz = shape_of(question.ansatz, probe) if probe.strings else question.ansatz
        placed: Placed = self._placer.common(ansatz)
        register, far = placed.register, probe.appended is not None or len(probe.angles) > 1
        own = projected_probe(probe, register)
        if register.qubits and own.strings:
            hamiltonian = register.projected(question.hamiltonian.paulis)
            plan = probe_plan(hamiltonian, own, span_on(register, ansatz), far, _NOISE, 0)
        else:
            rows = own.paulis.coefficients[None] if own.matrix is None else own.matrix
            plan = Plan.of_constants(register.qubits, rows @ np.ones(len(own.paulis)))
        x, z = (
            np.tile(np.bitwise_or.reduceat(masks, plan.start[:-1]), len(probe.angles))
            for masks in (plan.members.x, plan.members.z)
        )
        return _Task(own, plan, Settings(placed, probe.angles.repeat(len(plan), axis=0), x, z))

    def _order(self, tasks: list[_Task], effort: int) -> Order:
        """Each probe's bases share their shots by deviation. Each patch is calibrated once."""
        counter, shots = self._counter, self._shots(effort)
        sent = [task for task in tasks if len(task.settings)]
        settings = [task.settings for task in sent]
        size, count = counter.blocks_for(shots, _BLOCKS, _LEAST_BLOCK, settings)
        blocks = [
            np.tile(
                shared_out(plan.deviations, count * len(plan), max(1, count // 32)),
                len(probe.angles),
            )
            for probe, plan, _ in sent
        ]
        patches = {each.placed.patch: each.placed for each in settings}
        for placed in patches.values() if counter.techniques.readout else ():
            settings.append(Settings.calibrating(placed))
            blocks.append(np.array([max(count, -(-_LEAST_BLOCK // size))]))
        return Order(settings, blocks, size)


def _sent(tasks: list[_Task], order: Order) -> tuple[int, int, int, int]:
    """Bases, shots, strings and circuits."""
    rows = [len(task.probe.angles) if len(task.plan) else 0 for task in tasks]
    strings = sum(count * task.plan.strings for count, task in zip(rows, tasks, strict=True))
    return sum(len(task.settings) for task in tasks), order.executions, strings, sum(rows)


def _reading(task: _Task, counts: sparse.csr_array | None, contrast: np.ndarray | None) -> Values:
    probe, plan, _ = task
    rows, width = len(probe.angles), probe.width
    mean = np.tile(plan.constants.reshape(-1, width), (rows, 1, 1)).astype(float)
    covariance = np.zeros((*mean.shape, width))
    for number, basis in enumerate(plan.bases if counts is not None else ()):
        assert counts is not None
        terms, masks = basis.weights.tocoo(), basis.strings.x | basis.strings.z
        weights = terms.data / (1.0 if contrast is None else damping(masks, contrast)[terms.col])
        for row in range(rows):
            own = slice(*counts.indptr[row * len(plan) + number :][:2])
            outcomes, outputs = counts.indices[own].astype(np.int64), terms.row.astype(np.int64)
            add_outcomes(
                outcomes,
                counts.data[own],
                outputs,
                masks[terms.col],
                weights,
                mean[row],
                covariance[row],
            )
    return Values(mean.reshape(-1, width), covariance.reshape(-1, width, width))
