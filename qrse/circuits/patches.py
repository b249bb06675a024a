"""Which of a device's qubits to use, by its calibration.

A patch is a tree of coupled qubits. Its cost is the number of errors that a circuit should expect
there: from two-qubit gates, from one-qubit gates, from readout and from waiting.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import log1p
from typing import Any

import numpy as np
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qrse.circuits.network import Edges
from qrse.errors import InputError

DEAD_COUPLER, DEAD_READOUT = 0.25, 0.3
"""A coupler or a qubit with an error this large is never used."""
_BEAM = 2000


@dataclass(frozen=True)
class QubitPatch:
    """A circuit's qubit k is the device's `qubits[k]`, and `edges` are the couplers between its
    k."""

    qubits: tuple[int, ...]
    edges: Edges

    def target(self, device: BackendV2) -> Target:
        """The device's gates and calibration on these qubits alone, numbered from 0."""
        whole, places = device.target, [(k,) for k in range(len(self.qubits))]
        properties = whole.qubit_properties and [whole.qubit_properties[q] for q in self.qubits]
        target = Target(num_qubits=len(places), dt=whole.dt, qubit_properties=properties)
        pairs = [*self.edges, *(edge[::-1] for edge in self.edges)]
        for name, width in _gates(whole).items():
            known, kept = whole[name], {}
            for place in places if width == 1 else pairs:
                if (qubits := tuple(self.qubits[k] for k in place)) in known or None in known:
                    kept[place] = known.get(qubits)
            if kept:
                target.add_instruction(get_standard_gate_name_mapping()[name], kept, name=name)
        return target


def _gates(target: Target) -> dict[str, int]:
    """The width of each standard gate that a circuit may use there, and of `measure`."""
    standard = get_standard_gate_name_mapping()
    return {
        name: standard[name].num_qubits
        for name in sorted(target.operation_names)
        if name in ("cx", "cz", "ecr")
        or (name in standard and standard[name].num_qubits == 1 and name not in ("reset", "delay"))
    }


def line(qubits: int) -> Edges:
    return tuple((k, k + 1) for k in range(qubits - 1))


def fork(qubits: int) -> Edges:
    """A line with one more qubit at its middle, which brings more qubits close together."""
    return (*line(qubits - 1), ((qubits - 2) // 2, qubits - 1))


class Calibration:
    """A device's expected errors: for each use of a qubit or coupler, and for each second."""

    def __init__(self, device: BackendV2) -> None:
        self.name, target = device.name, device.target
        self.size = size = device.num_qubits or 64
        self.readout, self.single, self.decay = np.zeros((3, size))
        self.couplers: dict[tuple[int, int], float] = {}
        self.all_to_all, durations = False, [0.0]
        for name, width in _gates(target).items():
            self.all_to_all |= width == 2 and None in target[name]
            for qubits, known in target[name].items():
                error = getattr(known, "error", None) or 0.0
                if qubits is None:
                    continue
                if name == "measure":
                    self.readout[qubits] = -log1p(-2 * error) if error < DEAD_READOUT else np.inf
                elif width == 1:
                    self.single[qubits] = max(self.single[qubits], error)
                else:  # the transpiler may use either direction, so the worse one counts
                    price = -log1p(-error) if error < DEAD_COUPLER else np.inf
                    for pair in (qubits, qubits[::-1]):
                        self.couplers[pair] = max(self.couplers.get(pair, 0.0), price)
                    durations.append(getattr(known, "duration", None) or 0.0)
        for qubit, known in enumerate(target.qubit_properties or ()):
            t1, t2 = (getattr(known, name, None) or np.inf for name in ("t1", "t2"))
            self.decay[qubit] = (1 / t1 + 2 / min(t2, 2 * t1)) / 6
        alive, self._touching = np.isfinite(self.readout), np.zeros((size, size), dtype=int)
        for pair in self.couplers:  # a coupler that is too poor for gates still carries crosstalk
            self._touching[pair] = 1
        self.couplers = {
            pair: price
            for pair, price in self.couplers.items()
            if price < np.inf and alive[list(pair)].all()
        }
        self.gate_seconds = float(np.median(durations))

    def shapes(self, qubits: int) -> list[Edges]:
        """The couplings for which a circuit of this width is worth writing."""
        if qubits > self.size:
            raise InputError(
                f"the problem needs {qubits} qubits and {self.name} has {self.size}; "
                "choose a larger device, or fewer orbitals with --active-space NE,NO"
            )
        if self.all_to_all:
            return [tuple(combinations(range(qubits), 2))]
        trees = [line(qubits), *([fork(qubits)] if qubits > 3 else [])]
        found = [edges for edges in trees if self.best(edges, np.ones(len(edges)), qubits)]
        return found or [self._spanning_tree(qubits)]

    def best(
        self, edges: Edges, uses: np.ndarray, qubits: int, depth: float = 0.0, tolls: Any = 0.0
    ) -> tuple[float, QubitPatch] | None:
        """The expected errors and the patch with the fewest, for `uses[k]` gates on `edges[k]` in
        `depth` layers. Edge k joins qubit k + 1 to an earlier one. None if no patch has that shape.
        `tolls` are added to each qubit's errors.
        """
        if self.all_to_all:
            return float(uses.sum()) * 1e-3, QubitPatch(tuple(range(qubits)), edges)
        own, (price, neighbours) = (
            self.readout + self.decay * depth * self.gate_seconds + tolls,
            self._prices,
        )
        degree = neighbours.shape[1]
        paths, costs = np.arange(self.size)[:, None], own + 4 * self.single
        for (parent, _), count in zip(edges, uses, strict=True):
            options = neighbours[paths[:, parent]]
            totals = price[paths[:, parent, None], options] * (count + 1e-3) + own[options]
            totals += costs[:, None]
            totals[(paths[:, :, None] == options[:, None]).any(axis=1)] = np.inf
            order = np.argsort(totals.ravel(), kind="stable")[:_BEAM]
            rows, columns = np.divmod(order[np.isfinite(totals.ravel()[order])], max(degree, 1))
            paths, costs = np.c_[paths[rows], options[rows, columns]], totals[rows, columns]
        if not np.isfinite(costs).any():
            return None
        return float(costs.min()), QubitPatch(tuple(paths[costs.argmin()].tolist()), edges)

    @cached_property
    def _prices(self) -> tuple[np.ndarray, np.ndarray]:
        """The errors of a gate between each two qubits, and each qubit's partners, best first."""
        price = np.full((self.size, self.size), np.inf)
        for (a, b), error in self.couplers.items():
            price[a, b] = error + 2 * (self.single[a] + self.single[b])
        degree = int(np.isfinite(price).sum(axis=1).max())
        return price, np.argsort(price, axis=1, kind="stable")[:, :degree]

    def packed(
        self, edges: Edges, uses: np.ndarray, qubits: int, depth: float, crowding: float
    ) -> list[tuple[float, QubitPatch]]:
        """Patches with an idle qubit between any two, each with its errors, best first.

        They are taken one by one. `crowding` counts as an error for each free neighbour of a
        qubit, which pushes them towards the edges and each other, so that more fit.
        """
        found, free = [], np.isfinite(self.readout)
        while not self.all_to_all:
            tolls = np.where(free, crowding * (self._touching @ free), np.inf)
            if (best := self.best(edges, uses, qubits, depth, tolls)) is None:
                break
            own = list(best[1].qubits)
            found.append((best[0] - tolls[own].sum(), best[1]))
            free[own], free[self._touching[own].any(axis=0)] = False, False
        return sorted(found, key=lambda each: each[0])

    def _spanning_tree(self, qubits: int) -> Edges:
        """The shape of some patch, where the working qubits have no line that long."""
        working = sorted((error, pair) for pair, error in self.couplers.items())
        for _, (root, _) in working:
            members, edges = [root], []
            while len(members) < qubits:
                leaving = [(a, b) for _, (a, b) in working if a in members and b not in members]
                if not leaving:
                    break
                edges.append((members.index(leaving[0][0]), len(members)))
                members.append(leaving[0][1])
            else:
                return tuple(edges)
        raise InputError(
            f"{self.name} has no {qubits} working qubits that are coupled together; choose another "
            "device, or fewer orbitals with --active-space NE,NO"
        )
