"""Circuits of excitations on no more qubits than they need, which spares Aer most amplitudes.

Such a circuit reaches only the basis states `reference XOR (a sum of its gates' flip masks)`. If
those masks span w dimensions mod 2, then w of the qubits determine all the others. Each *wire*
holds one such qubit, XOR its reference value, and CNOTs change which one as the gates require.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qrse.circuits.register import echelon
from qrse.operators.excitations import Excitation, mask, qubits_of
from qrse.simulators.aer.paths import Path, Step


class WiredExcitation(NamedTuple):
    """An excitation on wires. Its step's first wires are its own, and the rest are its Z string."""

    own: int
    sources: tuple[tuple[int, int], ...]
    """The patterns of its own wires that τ turns into their complements, each with a sign."""


class WireLayout(NamedTuple):
    reference: int
    qubits: tuple[int, ...]
    """The qubit that each wire holds."""
    flips: tuple[int, ...]
    """The qubits that change with each wire."""

    def basis_states(self) -> np.ndarray:
        """The circuit's basis state for each basis state of the wires."""
        states = np.array([self.reference])
        for flip in self.flips:
            states = np.concatenate((states, states ^ flip))
        return states


def narrowed(qubits: int, paths: Sequence[Path]) -> tuple[list[Path], list[WireLayout]] | None:
    """The paths on wires and each one's last register, if all are X gates and then excitations."""
    start = next((k for k, step in enumerate(paths[0]) if step[0] != "x"), len(paths[0]))
    head, everything, reference = paths[0][:start], tuple(range(qubits)), 0
    gates = {id(step[0]): step for path in paths for step in path[start:]}
    if any(path[:start] != head for path in paths) or not gates:
        return None
    if any(not isinstance(gate, Excitation) for gate, _, _ in gates.values()):
        return None
    if any(step[1] != everything for path in paths for step in path[start:]):
        return None
    for _, (qubit,), _ in head:
        reference ^= 1 << qubit
    first = _spanning(reference, [gate.masks[0] | gate.masks[1] for gate, _, _ in gates.values()])
    translated, ends = [], []
    for path in paths:
        register, steps = first, list[Step]()
        for gate, _, values in path[start:]:
            register, changes, rotation, wires = _placed(register, gate.masks)
            steps += (*changes, (rotation, wires, values))
        translated.append(tuple(steps))
        ends.append(register)
    return translated, ends


def on_all_qubits(
    excitation: Excitation, qubits: tuple[int, ...]
) -> tuple[WiredExcitation, tuple[int, ...]]:
    """An excitation's rotation and wires where each of its `qubits` is a wire as it stands."""
    each = range(len(qubits))
    whole = WireLayout(0, tuple(each), tuple(1 << qubit for qubit in each))
    _, _, rotation, wires = _placed(whole, excitation.masks)
    return rotation, tuple(qubits[wire] for wire in wires)


def _spanning(reference: int, masks: list[int]) -> WireLayout:
    rows = echelon(masks, lambda flip: 1 << flip.bit_length() - 1)
    return WireLayout(reference, tuple(p.bit_length() - 1 for p in rows), tuple(rows.values()))


@lru_cache(maxsize=8192)
def _placed(
    register: WireLayout, masks: tuple[int, ...]
) -> tuple[WireLayout, tuple[Step, ...], WiredExcitation, tuple[int, ...]]:
    """A register whose wires tell the excitation's qubits, the CNOTs to it, and the gate on it."""
    reference, held, flips = register.reference, list(register.qubits), list(register.flips)
    modes, string, changes = masks[0] | masks[1], masks[2], list[Step]()
    for qubit in qubits_of(modes):
        deciding = [wire for wire, flip in enumerate(flips) if flip >> qubit & 1]
        free = [wire for wire in deciding if not modes >> held[wire] & 1]
        if free:  # otherwise the gate's own wires already tell this qubit
            held[free[0]] = qubit
            for wire in set(deciding) - {free[0]}:
                changes.append(("cx", (wire, free[0]), ()))
                flips[wire] ^= flips[free[0]]
    own = [wire for wire, qubit in enumerate(held) if modes >> qubit & 1]
    signing = [
        w for w, flip in enumerate(flips) if w not in own and (flip & string).bit_count() % 2
    ]
    sources = []
    for source in filter(None, (masks[0], masks[3])):
        ones, state = (
            [k for k, w in enumerate(own) if (source ^ reference) >> held[w] & 1],
            reference,
        )
        for k in ones:
            state ^= flips[own[k]]
        if state & modes == source:
            sources.append((mask(ones), (-1) ** (state & string).bit_count()))
    register = WireLayout(reference, tuple(held), tuple(flips))
    return register, tuple(changes), WiredExcitation(len(own), tuple(sources)), (*own, *signing)
