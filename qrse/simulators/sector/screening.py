"""A whole pool's gradients or landscapes, in tasks that threads or a cluster's workers can share.

With u and v as in `moves`, the landscape of `qrse.measurement.landscapes` has

    a1 = 2 (⟨u|H|ψ⟩ − ⟨u|H|u⟩)        a2 = (⟨u|H|u⟩ − ⟨v|H|v⟩) / 2
    b1 = 2 (⟨v|H|ψ⟩ − ⟨u|H|v⟩)        b2 = ⟨u|H|v⟩

The three forms come from `fields` for the fermionic generators of a large pool, else from `forms`.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from qrse.machine import spread
from qrse.simulators.sector.block import block_of
from qrse.simulators.sector.fields import fields_of, has_fields, shared_forms
from qrse.simulators.sector.forms import direct_forms, scratch_for
from qrse.simulators.sector.moves import ElectronMoves, moves_of
from qrse.simulators.sector.overlaps import U_H, V_H, EffectiveOperators, image_overlaps, overlaps
from qrse.simulators.sector.shares import EnergyShares, shares_of
from qrse.simulators.sector.wavefunction import Wavefunction

SHARED_FROM = 50
"""The shared intermediates cost about as much as the forms of so many generators one by one."""

_AMPLITUDES_A_TASK = 400_000

Task = tuple[int, int] | np.ndarray


class PoolScreening:
    """Call it with a task: a chunk of the block's rows, or an array of generators' numbers."""

    def __init__(self, wave: Wavefunction, generators: np.ndarray, landscapes: bool) -> None:
        self._wave, self._generators, self._landscapes = wave, generators, landscapes
        block = wave.layout.block
        self._moves, keeping = _moves(wave.layout.symmetry, generators.tobytes())
        # To break a symmetry gives no slope.
        self._summed = np.arange(len(generators)) if landscapes else keeping
        self._fields: EffectiveOperators | None = None
        self._served = np.zeros(len(generators), bool)
        if landscapes and len(generators) >= SHARED_FROM:
            served = has_fields(generators, self._moves)
            if np.count_nonzero(served) >= SHARED_FROM:
                self._served = served
                self._fields, self._constants = fields_of(
                    block, wave.operator.blocks, generators, served
                )

    def __reduce__(self) -> tuple[Any, ...]:
        return PoolScreening, (self._wave, self._generators, self._landscapes)

    def __call__(self, task: Task) -> Any:
        wave, block, filled = self._wave, self._wave.layout.block, self._wave.layout.filled
        couplings, state = wave.operator.couplings(block), wave.whole
        if isinstance(task, np.ndarray):
            scratch = scratch_for(block)
            return direct_forms(block, couplings, self._moves, task, state, filled, scratch)
        image = wave.image_rows(*task)
        if self._fields is None:
            asked = (self._moves, self._summed, state, filled, image, *task, self._landscapes)
            return (image_overlaps(block, *asked),)
        sums = overlaps(block, self._moves, self._fields, state, filled, image, *task)
        return sums, *shares_of(block, couplings, state, filled, *task)

    def values(self) -> np.ndarray:
        """(generators, 4) of landscapes, or (generators, 1) of gradients."""
        layout, forms = self._wave.layout, np.empty((len(self._generators), 3))
        direct = np.flatnonzero(~self._served & self._landscapes)
        size = max(1, _AMPLITUDES_A_TASK // layout.plan.size)
        tasks: list[Task] = [
            *layout.chunks,
            *(direct[k : k + size] for k in range(0, len(direct), size)),
        ]
        totals: Any = None
        for task, value in zip(tasks, spread(self, tasks, "screening"), strict=True):
            if isinstance(task, np.ndarray):
                forms[task] = value
            else:
                totals = value if totals is None else tuple(map(np.add, totals, value))
        sums, *shares = totals
        v_h = np.add.reduceat(sums[:, V_H], self._moves.first[:-1])
        if not self._landscapes:
            return 2 * v_h[:, None]
        u_h = np.add.reduceat(sums[:, U_H], self._moves.first[:-1])
        if shares:
            arguments = (self._served, self._constants, sums, EnergyShares(*shares), forms)
            shared_forms(layout.block, self._moves, *arguments)
        uu, uv, vv = forms.T
        return np.column_stack((2 * (u_h - uu), 2 * (v_h - uv), (uu - vv) / 2, uv))


@lru_cache(maxsize=8)
def _moves(symmetry: tuple[Any, ...], generators: bytes) -> tuple[ElectronMoves, np.ndarray]:
    """A pool's moves, and the generators that keep the block's symmetry."""
    moves = moves_of(block_of(*symmetry), np.frombuffer(generators, np.int64).reshape(-1, 5).copy())
    return moves, np.flatnonzero(moves.masks[moves.first[:-1], 3] == 0)
