"""exp(θτ) in the fewest CNOTs for the determinants that can be present. It is exact at all angles.

The gates act on the particle–hole register, occupation XOR reference, where a qubit that no earlier
operator has touched is 0. Each gate has three parts:

1. a *frame* of CNOTs, after which the generator flips one qubit alone, the *root*;
2. a rotation of the root under m controls, as 2^m `ry` along a Gray code with a CZ after each;
3. the frame undone.

A CNOT from an untouched qubit does nothing, and nor does the first CZ onto an untouched root. The
last CZ and the first CNOT of part 3 make one gate if they are on the same two qubits. So a double
takes 3, 4, 6 or 10 two-qubit gates with an untouched root, and 6, 6, 9 or 13 without.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import permutations
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qrse.circuits import reachable
from qrse.circuits.gates import append_givens
from qrse.operators.excitations import Excitation, qubits_of

Cnot = tuple[int, int]
"""Control and target."""

_SLACK = 1
"""A form may cost this much more than the cheapest, since its frame may cancel a neighbour's."""


@dataclass(frozen=True)
class GateForm:
    """One way to build a gate."""

    frame: tuple[Cnot, ...]
    controls: tuple[int, ...]
    """The qubits that hold the controls inside the frame. The last is switched least often."""
    string: tuple[int, ...]
    untouched: int

    @property
    def root(self) -> int:
        return self.frame[-1][0]

    @cached_property
    def fresh(self) -> bool:
        return bool(self.untouched >> self.root & 1)

    @cached_property
    def fused(self) -> bool:
        """Whether the frame's last CNOT and the rotation's last CZ make one gate."""
        return not self.fresh and self.controls[-1:] == self.frame[-1][1:]

    @cached_property
    def givens(self) -> bool:
        """Whether the frame's last CNOT and the rotation are together a Givens rotation."""
        return self.fused and len(self.controls) == 1

    @cached_property
    def opening(self) -> tuple[Cnot, ...]:
        frame = self.frame[:-1] if self.givens else self.frame
        return tuple(cnot for cnot in frame if not self.untouched >> cnot[0] & 1)

    @cached_property
    def closing(self) -> tuple[Cnot, ...]:
        return (self.frame[:-1] if self.fused else self.frame)[::-1]

    @cached_property
    def partners(self) -> tuple[int, ...]:
        """Between opening and closing, the qubit that meets the root in each two-qubit gate."""
        steps = [self.controls[k] for k in _gray_steps(len(self.controls))]
        if self.fresh:
            return (*steps[::-1], *self.string)
        return (*self.string, *steps, *self.controls[-1:], *self.string)

    @cached_property
    def cost(self) -> int:
        return len(self.opening) + len(self.partners) + len(self.closing)


def _gray_steps(controls: int) -> list[int]:
    """The control that switches between each code word and the next."""
    return [(k & -k).bit_length() - 1 for k in range(1, 1 << controls)]


@dataclass(frozen=True)
class TailoredGate:
    """An excitation at its place in an ansatz. It has no forms if it can never act."""

    forms: tuple[GateForm, ...]
    witness: int = 0
    """A determinant that τ moves forwards, on the particle–hole register."""
    sign: int = 1
    """τ|witness⟩ = sign |witness with the generator's qubits flipped⟩."""


def tailor(
    excitation: Excitation, determinants: np.ndarray, reference: int, touched: int
) -> TailoredGate:
    """`determinants` can be present before the gate; if there are none, any may be."""
    source, target, string, second, _ = excitation.masks
    flips = source | target
    if len(determinants):
        generator = np.array(excitation.masks)
        active = reachable.active_part(determinants, generator)
        if not len(active):
            return TailoredGate(())
        present = set((active & flips).tolist())
        sources = [s for s in (source, second) if s and present & {s, s ^ flips}]
        rest, signs = int(active[0]) & ~flips, reachable.shortest_string(active, generator)
        needed = reachable.control_sets(determinants, active, generator).tolist()
    else:
        sources = [s for s in (source, second) if s]
        rest, signs, needed = reference & ~flips, string & touched, []
    # With two moves the root must be a qubit that both of them empty, or that both fill.
    mixed = sources[0] ^ sources[-1]
    if not needed and mixed:
        needed = [[mixed, flips ^ mixed]]
    if len(excitation.source) == 1 and needed != [[]]:
        needed = []  # a Givens rotation is as short as any other form
    forms = _forms(flips, flips ^ mixed, tuple(map(tuple, needed)), signs, flips & ~touched)
    # The controls and the string's qubits read the same on all active determinants, on either side.
    start = next((s for s in sources if len(determinants) and _on(active[0], s, flips)), sources[0])
    return TailoredGate(forms, (start | rest) ^ reference, -1 if _odd(rest & string) else 1)


def _on(determinant: Any, source: int, flips: int) -> bool:
    return int(determinant) & flips in (source, source ^ flips)


def _odd(bits: int) -> bool:
    return bool(bits.bit_count() & 1)


def _frames(qubits: tuple[int, ...]) -> Iterator[tuple[Cnot, ...]]:
    """Every order of CNOTs that leaves the flip of these qubits on one of them."""
    if len(qubits) == 1:
        yield ()
    for control, target in permutations(qubits, 2):
        for rest in _frames(tuple(qubit for qubit in qubits if qubit != target)):
            yield ((control, target), *rest)


@lru_cache(maxsize=4096)
def _forms(
    flips: int, roots: int, needed: tuple[tuple[int, ...], ...], string: int, untouched: int
) -> tuple[GateForm, ...]:
    """The cheapest forms with one of the `needed` sets of controls; failing any, with all."""
    forms: dict[Any, GateForm] = {}
    for frame in _frames(tuple(qubits_of(flips))):
        if not roots >> frame[-1][0] & 1:
            continue
        holder = {1 << control | 1 << target: target for control, target in frame}
        for parities in needed or [tuple(holder)]:
            if all(parity in holder or not parity & flips for parity in parities):
                held = (holder.get(parity, parity.bit_length() - 1) for parity in parities)
                controls = tuple(sorted(held, key=lambda qubit: qubit == frame[-1][1]))
                form = GateForm(frame, controls, tuple(qubits_of(string)), untouched)
                forms.setdefault((frozenset(frame), frame[-1], frozenset(controls)), form)
    least = min(form.cost for form in forms.values())
    return tuple(form for form in forms.values() if form.cost <= least + _SLACK)


def append_rotation(
    circuit: QuantumCircuit, gate: TailoredGate, form: GateForm, angle: Any
) -> None:
    """Append what lies between the form's opening and its closing."""
    root, last, bits = *form.frame[-1], gate.witness
    direction = gate.sign * (-1) ** sum(bits >> qubit & 1 for qubit in form.string)
    for qubit in () if form.fresh else form.string:
        circuit.cz(qubit, root)
    if form.givens:
        turned = [qubit for qubit, wanted in ((root, 1), (last, 0)) if bits >> qubit & 1 != wanted]
        for qubit in turned:
            circuit.x(qubit)
        append_givens(circuit, direction * angle, root, last)
        for qubit in turned:
            circuit.x(qubit)
    else:
        for control, target in form.frame:
            bits ^= (bits >> control & 1) << target
        _append_gray_code(circuit, form, bits, direction * (-1) ** (bits >> root & 1) * angle)
    for qubit in form.string:
        circuit.cz(qubit, root)


def _append_gray_code(circuit: QuantumCircuit, form: GateForm, bits: int, angle: Any) -> None:
    """ry(2 angle) on the root, where the controls are as in `bits`.

    The projector Π (1 ± Z)/2 is a sum over the subsets of the controls, with one `ry` for each.
    """
    root, controls = form.root, form.controls
    switches = [controls[k] for k in _gray_steps(len(controls))]
    weight = 2 / 2 ** len(controls)
    if form.fresh and controls:  # walk backwards, from the code word that the first CZ would give
        switches, weight = switches[::-1], weight * (-1) ** (bits >> controls[-1] & 1)
    circuit.ry(weight * angle, root)
    for control in switches:
        weight *= (-1) ** (bits >> control & 1)
        circuit.cz(control, root)
        circuit.ry(weight * angle, root)
    if form.fused:
        circuit.cy(root, controls[-1])
        circuit.sdg(root)
    elif controls and not form.fresh:
        circuit.cz(controls[-1], root)
