"""How many shots each circuit and basis gets, for an accuracy and within a budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qrse.errors import InputError
from qrse.estimation.energy import Accuracy
from qrse.estimation.verdicts import NO_ROOM, shrunk_note
from qrse.execution.executor import CircuitSet, Executor

FLOOR_DIVISOR = 32
"""A basis gets at least the mean number of shots over this, in case the forecast is wrong."""
TRAINING_SHARE = 2.0
"""With --shots, the training circuits together get this many times the ansatz's shots."""
LEAST_CALIBRATION = 64

_MOST_SHOTS = 10**11
_BLOCKS_A_SETTING, _BLOCK_SIZES = 8, (16, 1 << 16)
"""More and smaller blocks follow the best shares more closely, and fill a job sooner."""
_PASSES = (3, 10)
"""The fit's weights depend on the shots, and the best shots on those weights. So they are
found in turn, at least and at most this often."""
_NEGLIGIBLE = 0.25
"""A shot error this share of the bias widens the error bar by 3%."""
_FIRST_ROUND, _LEAST_ROUND = 0.2, 10.0
"""A job that outlasts the time budget is cancelled, and all its shots are lost. So this share of a
long measurement goes first, if it is worth these seconds, and its bill shows the device's pace."""
_TIME_MARGIN = 0.97
"""The share of the time that is planned. The rest is what a job may overrun."""


def shared_out(deviations: np.ndarray, total: int, floor: int = 2) -> np.ndarray:
    """Exactly `total` shots by deviation, but at least `floor` each, whatever the forecast."""
    if not len(deviations):
        return np.zeros(0, dtype=np.int64)
    floor = min(floor, total // len(deviations))
    weights = deviations if deviations.sum() > 0 else np.ones(len(deviations))
    above = np.ones(len(weights), dtype=bool)
    while True:
        shots = (total - floor * np.count_nonzero(~above)) * weights / weights[above].sum()
        if (shots[above] >= floor).all() or not (above & (shots >= floor)).any():
            break
        above &= shots >= floor
    spare = np.cumsum(np.where(above, np.maximum(shots - floor, 0.0), 0.0))
    edges = np.rint(spare / (spare[-1] or 1.0) * (total - floor * len(weights))).astype(np.int64)
    return floor + np.diff(edges, prepend=0)


def least_budget(shots: int, full_bases: int) -> int:
    """A budget that about covers a plain energy on the full register must give an energy."""
    return int(0.8 * shots * full_bases)


class ErrorModel(NamedTuple):
    """What an energy's error would be made of."""

    deviations: np.ndarray
    """Circuits × bases: of one shot."""
    influences: np.ndarray
    """Each circuit's on the energy."""
    calibration: float
    bias: float
    notes: tuple[str, ...]
    least: float = 0.0
    """The fewest shots in all with which the training tells the signal from the noise."""

    def uncertainty(self, shots: np.ndarray, calibrating: float) -> float:
        variance = ((self.influences[:, None] * self.deviations) ** 2 / shots).sum()
        return float(variance + self.calibration**2 / max(calibrating, 1) + self.bias**2) ** 0.5

    def shares(self) -> np.ndarray:
        """Of the shots, for each setting. No training circuit is starved, as each checks the
        rest."""
        influences = self.influences.copy()
        if len(influences) > 1:
            influences[1:] = np.maximum(
                influences[1:], max(influences[1:].sum(), 1) / 2 / len(influences)
            )
        wanted = influences[:, None] * (self.deviations + 1e-3 * self.deviations.mean() + 1e-12)
        return wanted / wanted.sum()


class ShotAllocation(NamedTuple):
    """Blocks of `size` shots: for each circuit and basis, and to calibrate the readout."""

    size: int
    blocks: np.ndarray
    calibration: int
    shares: np.ndarray | None = None
    """What the `blocks` were rounded from."""

    @property
    def executions(self) -> int:
        return self.size * (int(self.blocks.sum()) + self.calibration)

    def plain(self) -> dict[str, Any]:
        return {"size": self.size, "blocks": self.blocks.tolist(), "calibration": self.calibration}

    @staticmethod
    def from_plain(content: dict[str, Any]) -> "ShotAllocation":
        return ShotAllocation(content["size"], np.array(content["blocks"]), content["calibration"])


@dataclass(frozen=True)
class ShotAllocator:
    executor: Executor
    accuracy: Accuracy
    sets: Sequence[CircuitSet]
    shape: tuple[int, int]
    """Circuits × bases."""
    model: Callable[[np.ndarray], ErrorModel]
    seconds: Callable[[ShotAllocation], float]
    full_bases: Callable[[], int]
    """Counts the Hamiltonian's bases on the full register."""

    def rounds(self) -> tuple[list[ShotAllocation], tuple[str, ...]]:
        """What the accuracy takes, or less with a note, if the budget is too small for that."""
        (shots, precision, trained), budget = self.accuracy, self.executor.budget
        wanted, time = self.wanted(), _TIME_MARGIN * budget.time_left
        found, notes = wanted, tuple[str, ...]()
        if not self._fits(wanted, time):
            even = self._even(shots) if shots else wanted
            least = min(even.executions, least_budget(shots, self.full_bases())) if shots else 0
            if shots and (budget.room < least or not trained):
                return [even], (NO_ROOM,) * (self.shape[0] > 1)
            for circuits in (self.shape[0], 1):
                if self._fits(found := self._within(wanted, circuits, budget.room, time), time):
                    break
            else:
                return [even], (NO_ROOM,) * (len(even.blocks) < self.shape[0])
            if len(found.blocks) < self.shape[0]:
                return [found], (NO_ROOM,)
            notes = (shrunk_note(found.executions, wanted.executions),) * bool(shots or precision)
        if shots or self.seconds(found) < max(time / 2, _LEAST_ROUND / _FIRST_ROUND):
            return [found], notes
        first = self._within(wanted, self.shape[0], _FIRST_ROUND * found.executions, time)
        rest = found.executions - first.executions, time - self.seconds(first)
        second = self._within(wanted, self.shape[0], *rest)
        return [first, second] if self._fits(second, rest[1]) else [found], notes

    def refitted(self, wanted: ShotAllocation) -> dict[str, Any]:
        """In plain values, as much of it as the time left allows."""
        time = _TIME_MARGIN * self.executor.budget.time_left
        if self._fits(wanted, time):
            return wanted.plain()
        return self._within(wanted, self.shape[0], wanted.executions, time).plain()

    def _fits(self, allocation: ShotAllocation, time: float) -> bool:
        timely = time == np.inf or self.seconds(allocation) <= time
        return allocation.executions <= self.executor.budget.room and timely

    def _within(
        self, like: ShotAllocation, circuits: int, shots: float, time: float
    ) -> ShotAllocation:
        """The first `circuits` in the same proportions, within those limits if they can be."""
        shares = like.blocks if like.shares is None else like.shares
        shares = shares[:circuits] / shares[:circuits].sum()
        calibrating = like.calibration * like.size / like.executions
        total = min(shots, like.executions)
        while True:
            found = self._in_blocks(shares, int(total), calibrating)
            if time == np.inf or found.executions > total or (taken := self.seconds(found)) <= time:
                return found
            total = found.executions * min(time / taken, 0.998)

    def _even(self, shots: int) -> ShotAllocation:
        """The ansatz alone, with the same shots for each basis."""
        size, count = self.executor.blocks_for(shots, 1, 1, self.sets)
        calibration = max(count, -(-LEAST_CALIBRATION // size)) * self.executor.corrects_readout
        return ShotAllocation(size, np.full((1, self.shape[1]), count), calibration)

    def wanted(self) -> ShotAllocation:
        """What the accuracy takes. With neither shots nor a precision, that is all the time."""
        (circuits, bases), (shots, precision, _) = self.shape, self.accuracy
        if shots and circuits == 1:
            return self._even(shots)
        budget, a_shot = self.executor.budget, self.executor.seconds_a_shot(self.sets[0])
        most = max(1.0, min(budget.room, budget.time_left / (a_shot or 1.0)))
        shares = 1 / np.append(1, [circuits - 1] * (circuits - 1))[:, None] * np.ones(self.shape)
        total = (
            (1 + TRAINING_SHARE) * shots * bases if shots else precision**-2 if precision else most
        )
        shares, calibrating = shares / shares.sum(), 0.01
        for number in range(1, _PASSES[1] + 1):
            model = self.model(np.maximum(min(total, most) * shares, 2))
            shares, before = model.shares(), total
            spread = model._replace(bias=0.0, calibration=0.0).uncertainty(shares, 1)
            calibrating = float(np.clip(model.calibration / (spread + 1e-12), 0.01, 0.5))
            if precision:
                allowed = max(precision**2 - model.bias**2, precision**2 / 2)
                if number >= _PASSES[0] and total < most:  # shots cannot remove a bias
                    allowed = max(allowed, (_NEGLIGIBLE * model.bias) ** 2)
                total = model._replace(bias=0.0).uncertainty(shares, calibrating) ** 2 / allowed
                total = max(total, model.least)
            elif shots:
                shares[0] /= shares[0].sum() * (1 + TRAINING_SHARE)
                shares[1:] *= TRAINING_SHARE / (1 + TRAINING_SHARE) / shares[1:].sum()
            if number >= _PASSES[0] and 0.9 < min(total, most) / min(before, most) < 1.1:
                break
            if (
                number > 1
            ):  # outcomes that were not seen weigh less with more shots, so it may swing
                total = (total * before) ** 0.5
        if total > _MOST_SHOTS:
            raise InputError(
                f"that energy would take about {total:.0e} shots on {self.executor.device.name}; "
                "ask for a larger --precision or fewer --shots, or use a shorter ansatz"
            )
        whole, share = round(total * (1 + calibrating)), calibrating / (1 + calibrating)
        found = self._in_blocks(shares, whole, share, (shots or 0) * bases)._replace(shares=shares)
        if precision:  # the settings that get a block for less take none from the others
            return found._replace(
                blocks=np.maximum(found.blocks, np.rint(total * shares / found.size).astype(int))
            )
        return found

    def _in_blocks(
        self, shares: np.ndarray, total: int, calibrating: float, own: int = 0
    ) -> ShotAllocation:
        """At most `total` shots, unless one block for each setting is more. If given, `own` of them
        are the ansatz's."""
        executor = self.executor
        size = int(np.clip(total / shares.size / _BLOCKS_A_SETTING, *_BLOCK_SIZES))
        size = min(size, executor.largest_job(self.sets) // 2)
        dividing = (k for k in range(size, size // 4, -1) if not own % k and executor.block(k) == k)
        size = executor.block(next(dividing, size))
        least = max(round(calibrating * total / size), -(-LEAST_CALIBRATION // size))
        calibration, first = least * executor.corrects_readout, -(-own // size)
        rest = shares[1:] if own else shares
        count = max(total // size - calibration - first, rest.size)
        blocks = shared_out(rest.ravel(), count, 1).reshape(rest.shape)
        if own:
            blocks = np.vstack([shared_out(shares[0], max(first, shares.shape[1]), 1), blocks])
        return ShotAllocation(size, blocks, calibration)
