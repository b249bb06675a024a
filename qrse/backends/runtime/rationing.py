"""How many shots each circuit and basis of one energy gets, for a wish and within a budget."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qrse.backends.runtime.counting import Counter, Settings
from qrse.backends.runtime.device import NO_ROOM, TRAINING_SHARE, Wish, least_budget, shrunk_note
from qrse.errors import InputError
from qrse.measurement.allotment import shared_out

MOST_SHOTS = 10**11
_BLOCKS_A_SETTING = 8
_BLOCK_SIZES = (16, 1 << 16)
_LEAST_CALIBRATION = 64
_ROUNDS = 3
_NEGLIGIBLE = 0.25
"""A shot error this share of the bias widens the error bar by 3%."""


class Outlook(NamedTuple):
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


class Rations(NamedTuple):
    """Blocks of `size` shots: for each circuit and basis, and to calibrate the readout."""

    size: int
    blocks: np.ndarray
    calibration: int
    notes: tuple[str, ...] = ()

    @property
    def executions(self) -> int:
        return self.size * (int(self.blocks.sum()) + self.calibration)

    def plain(self) -> dict[str, Any]:
        return self._asdict() | {"blocks": self.blocks.tolist()}

    @staticmethod
    def from_plain(content: dict[str, Any]) -> "Rations":
        blocks, notes = np.array(content["blocks"]), tuple(content["notes"])
        return Rations(content["size"], blocks, content["calibration"], notes)


@dataclass(frozen=True)
class Rationer:
    counter: Counter
    wish: Wish
    settings: Sequence[Settings]
    shape: tuple[int, int]
    """Circuits × bases."""
    outlook: Callable[[np.ndarray], Outlook]
    full_bases: Callable[[], int]
    """Counts the Hamiltonian's bases on the full register."""

    def rations(self, room: float) -> Rations:
        """What the wish takes; or less, with a note, if that is over the `room` and may shrink."""
        wanted = self._wanted()
        if wanted.executions <= room:
            return wanted
        if self.wish.shots:
            plain = min(
                self._even(self.wish.shots).executions,
                least_budget(self.wish.shots, self.full_bases()),
            )
            if room < plain or not self.wish.trained:
                return self._even(self.wish.shots)
        notes = (shrunk_note(int(room), wanted.executions),)
        shares = wanted.blocks / wanted.blocks.sum()
        calibrating = wanted.calibration * wanted.size / wanted.executions
        for circuits, more in ((len(shares), ()), (1, (NO_ROOM,))):
            own = shares[:circuits] / shares[:circuits].sum()
            fitted = self._in_blocks(own, int(room), calibrating)
            if fitted.executions <= room:
                return fitted._replace(notes=more or notes)
        return self._even(self.wish.shots) if self.wish.shots else wanted

    def _even(self, shots: int) -> Rations:
        """The ansatz alone, with the same shots for each basis."""
        size, count = self.counter.blocks_for(shots, 1, 1, self.settings)
        calibration = max(count, -(-_LEAST_CALIBRATION // size)) * self.counter.techniques.readout
        return Rations(
            size, np.full((1, self.shape[1]), count), calibration, (NO_ROOM,) * (self.shape[0] > 1)
        )

    def _wanted(self) -> Rations:
        (circuits, bases), (shots, precision, _) = self.shape, self.wish
        if shots and circuits == 1:
            return self._even(shots)
        shares = (
            np.full(self.shape, 1 / bases) / np.append(1, [circuits - 1] * (circuits - 1))[:, None]
        )
        total = (1 + TRAINING_SHARE) * shots * bases if shots else (precision or 1.0) ** -2
        shares, calibrating = shares / shares.sum(), 0.01
        for rounds_left in reversed(range(_ROUNDS if circuits > 1 else 1)):
            outlook = self.outlook(np.maximum(total * shares, 2))
            shares = outlook.shares()
            spread = outlook._replace(bias=0.0, calibration=0.0).uncertainty(shares, 1)
            calibrating = float(np.clip(outlook.calibration / (spread + 1e-12), 0.01, 0.5))
            if precision:
                allowed = max(precision**2 - outlook.bias**2, precision**2 / 2)
                if rounds_left == 0:  # shots cannot remove a bias, so they are not spent on trying
                    allowed = max(allowed, (_NEGLIGIBLE * outlook.bias) ** 2)
                total = outlook._replace(bias=0.0).uncertainty(shares, calibrating) ** 2 / allowed
                total = max(total, outlook.least)
            else:
                shares[0] /= shares[0].sum() * (1 + TRAINING_SHARE)
                shares[1:] *= TRAINING_SHARE / (1 + TRAINING_SHARE) / shares[1:].sum()
        if total > MOST_SHOTS:
            raise InputError(
                f"that energy would take about {total:.0e} shots on {self.counter.device.name}; "
                "ask for a larger --precision or fewer --shots, or use a shorter ansatz"
            )
        whole, share = round(total * (1 + calibrating)), calibrating / (1 + calibrating)
        return self._in_blocks(shares, whole, share, (shots or 0) * bases)

    def _in_blocks(
        self, shares: np.ndarray, total: int, calibrating: float, own: int = 0
    ) -> Rations:
        """At most `total` shots, unless one block for each setting is more. If given, `own` of them
        are the ansatz's."""
        counter = self.counter
        size = int(np.clip(total / shares.size / _BLOCKS_A_SETTING, *_BLOCK_SIZES))
        size = min(size, counter.room(self.settings) // 2)
        dividing = (k for k in range(size, size // 4, -1) if not own % k and counter.block(k) == k)
        size = counter.block(next(dividing, size))
        least = max(round(calibrating * total / size), -(-_LEAST_CALIBRATION // size))
        calibration, first = least * counter.techniques.readout, -(-own // size)
        rest = shares[1:] if own else shares
        count = max(total // size - calibration - first, rest.size)
        blocks = shared_out(rest.ravel(), count, 1).reshape(rest.shape)
        if own:
            blocks = np.vstack([shared_out(shares[0], max(first, shares.shape[1]), 1), blocks])
        return Rations(size, blocks, calibration)
