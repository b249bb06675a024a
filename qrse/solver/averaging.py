"""One ansatz on several starts. The loop sees their mean energy, as if it were one state's.

Every question is linear in the state, so its answer for the mean is the mean of its answers. In
particular the landscapes add up, and one screening finds the best operator and angle for all.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from qrse.chemistry.determinants import SlaterCondon, Superposition
from qrse.chemistry.integrals import Integrals
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.preparation import preparation
from qrse.measurement.ledger import Meter
from qrse.measurement.probes import Values
from qrse.measurement.questions import Gradient, Question
from qrse.measurement.screenings import Screening


@lru_cache(maxsize=64)
def _after(start: Superposition, shared: Ansatz) -> Ansatz:
    """Backends keep what they derive from an ansatz for as long as it is the same object."""
    first, _ = preparation(shared.orbitals, start)
    return replace(first, operators=first.operators + shared.operators, tailored=shared.tailored)


def started(start: Superposition, shared: Ansatz, angles: np.ndarray) -> tuple[Ansatz, np.ndarray]:
    """The start's preparation followed by the `shared` operators, and the angles of both."""
    _, fixed = preparation(shared.orbitals, start)
    rows = np.broadcast_to(fixed, (*angles.shape[:-1], len(fixed)))
    return _after(start, shared), np.concatenate((rows, angles), axis=-1)


class AveragingMeter(Meter):
    """Asks each question once for each of the `starts`. All its books are those of `meter`."""

    def __init__(self, meter: Meter, starts: Sequence[Superposition]) -> None:
        self._meter, self.starts = meter, starts

    def __getattr__(self, name: str) -> Any:
        return getattr(self._meter, name)

    def ask(self, question: Question, phase: str, effort: int | None = None) -> Values:
        answers = [self._meter.ask(self._on(s, question), phase, effort) for s in self.starts]
        covariances = [each.covariance for each in answers if each.covariance is not None]
        count = len(answers)
        mean = np.sum([each.mean for each in answers], axis=0) / count
        return Values(mean, np.sum(covariances, axis=0) / count**2 if covariances else None)

    def _on(self, start: Superposition, question: Question) -> Question:
        ansatz, angles = started(start, question.ansatz, question.angles)
        question = replace(question, ansatz=ansatz, angles=angles)
        if isinstance(question, Gradient):
            question.positions = question.positions + ansatz.prepared
        elif isinstance(question, Screening):  # all answers share the mean energy, and its error
            question.variance *= len(self.starts)
        return question


def start_value(meter: Meter, ansatz: Ansatz, operator: Integrals) -> float:
    """The operator's value before the ansatz acts, which is classical and free."""
    if isinstance(meter, AveragingMeter):
        return float(SlaterCondon(operator).among(meter.starts).diagonal().mean())
    return operator.determinant_energy(ansatz.reference)
