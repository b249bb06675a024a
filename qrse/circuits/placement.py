"""An ansatz in a device's own gates, on the register and the qubits that expect the fewest
errors."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from cachetools import LRUCache
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.providers import BackendV2
from qiskit.transpiler import (
    CouplingMap,
    PassManager,
    TranspilerError,
    generate_preset_pass_manager,
)

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.network import Edges, Encoding, compact_encoding, full_encoding
from qrse.circuits.patches import Calibration, QubitPatch
from qrse.circuits.register import Register
from qrse.circuits.rotations import compact_rotations
from qrse.errors import BackendError, InputError, one_line

Remember = Callable[[str, Callable[[], Any]], Any]
"""Gives the plain value stored under a name, or else works it out and stores it."""

_KEPT_GATES = 5_000_000
_GROWING_BEAM, _FINAL_BEAM = 24, 768
"""Partial circuits that the search keeps: more find fewer gates, and take longer."""
_CROWDINGS = (0.0, 0.01, 0.1, 0.3)
"""Those that are tried in packing copies: more fit more of them, on poorer qubits."""
_WORTH_AN_ERROR = 2.0
"""A copy's precision falls as exp(−this × its expected errors), since they both damp its signal
and scatter its outcomes."""


@dataclass(frozen=True, eq=False)
class PlacedCircuit:
    """An encoding whose two-qubit gates lie on the patch. Its circuits span the patch alone."""

    name: str
    """A digest of the ansatz's shape."""
    encoding: Encoding
    patch: QubitPatch
    device: BackendV2
    translated: Callable[[str], QuantumCircuit]
    """Gives each form of the circuit in the device's gates, and translates it once."""

    @property
    def register(self) -> Register:
        return self.encoding.register

    @property
    def compact(self) -> bool:
        return bool(self.register.origin)

    @property
    def circuit(self) -> QuantumCircuit:
        return self.translated("bare")

    def measured(self, idle: bool = False) -> QuantumCircuit:
        """The circuit, then a free basis and a measurement on each qubit.

        If `idle` it is the last two alone, which calibrate the readout.
        """
        return self.translated("idle" if idle else "measured")


def widened(copies: Sequence[tuple[PlacedCircuit, QuantumCircuit]]) -> QuantumCircuit:
    """Forms of placed circuits side by side on their device, with the bits `meas`, `meas1`, ….

    It spans all the device's qubits, unless that is a simulator which couples any two.
    """
    device = copies[0][0].device
    coupled = device.coupling_map is not None
    wide = QuantumCircuit(device.num_qubits if coupled else 1 + max(copies[0][0].patch.qubits))
    for number, (placed, circuit) in enumerate(copies):
        bits = ClassicalRegister(circuit.num_clbits, f"meas{number or ''}")
        wide.add_register(*[bits] * bool(bits.size))
        wide.compose(circuit, placed.patch.qubits, bits, inplace=True)
    check_isa(wide, device)
    return wide


@cache
def _readout_parameters(qubits: int) -> list[ParameterVector]:
    return [ParameterVector(name, qubits) for name in ("azimuth", "polar")]


def _with_readout(body: QuantumCircuit) -> QuantumCircuit:
    circuit, (azimuth, polar) = body.copy(), _readout_parameters(body.num_qubits)
    for qubit in range(circuit.num_qubits):
        circuit.rz(azimuth[qubit], qubit)
        circuit.ry(polar[qubit], qubit)
    circuit.measure_all()
    return circuit


def check_isa(circuit: QuantumCircuit, device: BackendV2) -> None:
    """Refuse a gate that the device lacks. The Runtime client would send it unchecked."""
    target = device.target
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    for name, qubits in {(item.name, tuple(index[q] for q in item.qubits)) for item in circuit}:
        if name != "barrier" and not target.instruction_supported(name, qubits):
            raise BackendError(
                f"{device.name} has no {name} on qubits {qubits}, so the circuit was not sent; "
                "choose another device"
            )


def parameter_values(
    circuit: QuantumCircuit, angles: np.ndarray, **readout: np.ndarray
) -> np.ndarray:
    """Rows × `circuit.parameters`, from rows of the ansatz's angles and of `readout_angles`."""
    columns = [readout.get(p.vector.name, angles)[:, p.index] for p in circuit.parameters]
    return np.array(columns).T.reshape(len(angles), len(columns))


def readout_angles(
    qubits: int, x: np.ndarray, z: np.ndarray, inverted: np.ndarray
) -> dict[str, np.ndarray]:
    """What makes `PlacedCircuit.measured` read each row's Pauli basis, with all bits flipped if
    inverted."""
    x, z = (masks[:, None] >> np.arange(qubits) & 1 for masks in (x, z))
    return {"azimuth": -np.pi / 2 * (x & z), "polar": np.pi * (inverted[:, None] - x / 2)}


def routed(encoding: Encoding, edges: Edges) -> Encoding:
    """The encoding with every two-qubit gate on one of the edges. No calibration enters."""
    circuit, register = encoding
    if all(pair in edges for pair in _pairs(circuit)):
        return encoding
    done = _routing(edges).run(circuit)
    order = np.argsort(done.layout.final_index_layout())
    moved = Register(register.origin, tuple(register.vectors[qubit] for qubit in order))
    return Encoding(QuantumCircuit(done.num_qubits).compose(done), moved)


@lru_cache(maxsize=16)
def _routing(edges: Edges) -> PassManager:
    return generate_preset_pass_manager(
        2,
        coupling_map=CouplingMap([*edges, *(edge[::-1] for edge in edges)]),
        basis_gates=["cx", "rz", "sx", "x"],
        seed_transpiler=0,
    )


def _pairs(circuit: QuantumCircuit) -> Counter[Any]:
    index = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    gates = (item.qubits for item in circuit if len(item.qubits) > 1)
    return Counter(tuple(sorted(index[qubit] for qubit in qubits)) for qubits in gates)


def _load(circuit: QuantumCircuit, edges: Edges) -> tuple[np.ndarray, int, float]:
    """The gates on each edge, the qubits, and the layers of two-qubit gates."""
    pairs, depth = _pairs(circuit), circuit.depth(lambda item: len(item.qubits) == 2)
    return np.array([pairs[edge] for edge in edges], dtype=float), circuit.num_qubits, depth


class Placer:
    """Transpiles each ansatz shape once, with free angles.

    What the calibration decides goes through `remember`, so that a resumed run decides alike.
    """

    def __init__(self, device: BackendV2, compact: bool, remember: Remember | None = None) -> None:
        self._device, self._compact = device, compact
        self._remember: Remember = remember or (lambda _, decide: decide())
        self.calibration = Calibration(device)
        self._kept: LRUCache[str, PlacedCircuit] = LRUCache(
            _KEPT_GATES, lambda placed: 10 * len(placed.encoding.circuit) + 100
        )
        self._common: dict[int, QubitPatch] = {}
        self._passes: dict[QubitPatch, PassManager] = {}

    def common(self, ansatz: Ansatz) -> PlacedCircuit:
        """On the patch that all circuits of its width share, so that they meet like noise."""
        if (key := shape_name(ansatz)) in self._kept:
            return self._kept[key]
        width = compact_rotations(ansatz)[0].qubits if self._compact else 2 * ansatz.orbitals
        if width not in self._common:
            self._common[width] = _patch_from(
                self._remember(f"patch {width}", lambda: vars(self._good_patch(width)))
            )
        patch = self._common[width]
        placed = self._on(
            key, patch, self._encoded(ansatz, self._compact, patch.edges, _GROWING_BEAM)
        )
        if self._kept.getsizeof(placed) <= _KEPT_GATES:
            self._kept[key] = placed
        return placed

    def best(self, ansatz: Ansatz) -> PlacedCircuit:
        """On the register and the patch that suit this ansatz alone."""
        tried: dict[tuple[bool, Edges], Encoding] = {}

        def decide() -> dict[str, Any]:
            options: list[tuple[float, bool, QubitPatch, int]] = []
            for compact in (True, False) if self._compact else (False,):
                width = compact_rotations(ansatz)[0].qubits if compact else 2 * ansatz.orbitals
                if options and not self._could_win(ansatz, min(o[3] for o in options)):
                    break
                for edges in self.calibration.shapes(width):
                    tried[compact, edges] = self._encoded(ansatz, compact, edges, _FINAL_BEAM)
                    errors, patch = self._fitted(tried[compact, edges].circuit, edges)
                    gates = _pairs(tried[compact, edges].circuit).total()
                    options.append((errors, compact, patch, gates))
            _, compact, patch, _ = min(options, key=lambda option: option[0])
            return {"compact": compact} | vars(patch)

        choice = self._remember(f"placement {self._compact} {shape_name(ansatz)}", decide)
        key = (choice["compact"], (patch := _patch_from(choice)).edges)
        return self._on(
            shape_name(ansatz), patch, tried.get(key) or self._encoded(ansatz, *key, _FINAL_BEAM)
        )

    def side_by_side(
        self, placed: PlacedCircuit, count: int | None = None
    ) -> tuple[list[tuple[int, ...]], np.ndarray]:
        """The qubits of `count` copies, or of as many as fit, and the precision that each should
        give against the best."""
        edges, packings = placed.patch.edges, []
        for crowding in _CROWDINGS:
            found = self.calibration.packed(edges, *_load(placed.encoding.circuit, edges), crowding)
            packings.append(found[:count] or [(0.0, placed.patch)])
        if count and (most := max(map(len, packings))) < count:
            raise InputError(
                f"{self._device.name} has room for {most} of the {count} copies, with an idle "
                "qubit between any two; lower --copies or leave it out"
            )
        packings = [each for each in packings if len(each) >= (count or 1)]
        worths = [np.exp([-_WORTH_AN_ERROR * errors for errors, _ in each]) for each in packings]
        best = int(np.argmax([each.sum() for each in worths]))
        return [patch.qubits for _, patch in packings[best]], worths[best] / (worths[best][0] or 1)

    def moved(
        self, placed: PlacedCircuit, copies: Sequence[tuple[int, ...]]
    ) -> list[PlacedCircuit]:
        """The circuit on each of those qubits. Where the gates are the same, so is the circuit."""

        def gates(patch: QubitPatch) -> str:
            target = patch.target(self._device)
            return str([(name, sorted(target[name])) for name in target])

        kinds, found = {gates(placed.patch): placed}, []
        for patch in (QubitPatch(qubits, placed.patch.edges) for qubits in copies):
            if (kind := gates(patch)) not in kinds:
                kinds[kind] = self._on(placed.name, patch, placed.encoding)
            found.append(replace(kinds[kind], patch=patch))
        return found

    def spoilt_share(self, placed: PlacedCircuit) -> float:
        """The chance that gates spoil a shot. One-qubit gates add 40% to the couplers' errors."""
        qubits, known = placed.patch.qubits, self.calibration.couplers
        errors = sum(
            count * max(known.get((qubits[a], qubits[b]), 0.0), 1e-3)
            for (a, b), count in _pairs(placed.encoding.circuit).items()
        )
        return float(-np.expm1(-1.4 * errors))

    def _could_win(self, ansatz: Ansatz, gates: int) -> bool:
        """Whether the full register fits, and has fewer gates than these even before routing."""
        try:
            return ansatz.two_qubit_gates < gates and bool(
                self.calibration.shapes(2 * ansatz.orbitals)
            )
        except InputError:
            return False

    def _encoded(self, ansatz: Ansatz, compact: bool, edges: Edges, beam: int) -> Encoding:
        encoding = compact_encoding(ansatz, edges, beam) if compact else full_encoding(ansatz)
        return routed(encoding, edges)

    def _good_patch(self, width: int) -> QubitPatch:
        edges = self.calibration.shapes(width)[0]
        return self._embedded(edges, np.full(len(edges), 10.0), width, 5.0 * width)[1]

    def _fitted(self, circuit: QuantumCircuit, edges: Edges) -> tuple[float, QubitPatch]:
        return self._embedded(edges, *_load(circuit, edges))

    def _embedded(
        self, edges: Edges, uses: np.ndarray, width: int, depth: float
    ) -> tuple[float, QubitPatch]:
        if not width:
            return 0.0, QubitPatch((), ())
        if (found := self.calibration.best(edges, uses, width, depth)) is None:
            raise InputError(f"{self._device.name} has too few working qubits; choose another")
        return found

    def _on(self, name: str, patch: QubitPatch, encoding: Encoding) -> PlacedCircuit:
        @cache
        def translate(form: str) -> QuantumCircuit:
            circuit = QuantumCircuit(len(patch.qubits)) if form == "idle" else encoding.circuit
            circuit = circuit if form == "bare" else _with_readout(circuit)
            if not circuit.num_qubits:
                return circuit
            if patch not in self._passes:
                self._passes[patch] = generate_preset_pass_manager(
                    1,
                    target=patch.target(self._device),
                    layout_method="trivial",
                    routing_method="none",
                )
            try:
                return self._passes[patch].run(circuit)
            except TranspilerError as error:
                raise InputError(
                    f"the circuit does not fit {self._device.name} ({one_line(error)}); choose "
                    "another device"
                ) from None

        return PlacedCircuit(name, encoding, patch, self._device, translate)


def _patch_from(content: dict[str, Any]) -> QubitPatch:
    return QubitPatch(tuple(content["qubits"]), tuple((a, b) for a, b in content["edges"]))


def shape_name(ansatz: Ansatz) -> str:
    head = f"{ansatz.orbitals} {ansatz.reference_mask}".encode()
    return hashlib.sha256(head + ansatz.generators.masks.astype("<i8").tobytes()).hexdigest()[:24]
