"""Real sums of Pauli strings, as bit masks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qrse.operators.bits import kernel, scatter

if TYPE_CHECKING:
    from qiskit.quantum_info import SparsePauliOp

CUTOFF = 1e-8
"""Coefficients up to this size are dropped, as every Qiskit Estimator drops them."""

ZERO = 1e-14
"""Weights up to this size are rounding error, and are not worked on at all."""


@dataclass(frozen=True, eq=False)
class Paulis:
    """Σ coefficient · string. Qubit q has X for bit q of `x`, Z for bit q of `z`, Y for both."""

    qubits: int
    x: np.ndarray
    z: np.ndarray
    coefficients: np.ndarray

    @staticmethod
    def from_products(qubits: int, x: np.ndarray, z: np.ndarray, weights: np.ndarray) -> "Paulis":
        """From the weights of the real matrices X^x Z^z, each with an even number of Ys."""
        return Paulis(qubits, x, z, weights * product_signs(x, z))

    def __len__(self) -> int:
        return len(self.x)

    def take(self, rows: np.ndarray | slice) -> "Paulis":
        return Paulis(self.qubits, self.x[rows], self.z[rows], self.coefficients[rows])

    def operator(self) -> "SparsePauliOp":
        from qiskit.quantum_info import PauliList, SparsePauliOp

        if not len(self):
            return SparsePauliOp("I" * self.qubits, 0.0)
        z, x = (
            np.unpackbits(
                masks.astype("<i8").view(np.uint8).reshape(-1, 8), 1, self.qubits, "little"
            ).view(bool)
            for masks in (self.z, self.x)
        )
        return SparsePauliOp(PauliList.from_symplectic(z, x), self.coefficients)


def product_signs(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """X^x Z^z over the Pauli string with the same masks: each pair of Ys gives −1."""
    return 1.0 - (np.bitwise_count(x & z) & 2)


@kernel
def distinct(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first position of each distinct string, and each string's rank among those."""
    bits = 4
    while (1 << bits) < 2 * len(x):
        bits += 1
    table = np.zeros(1 << bits, dtype=np.int32)
    first = np.empty(len(x), dtype=np.int64)
    ranks = np.empty(len(x), dtype=np.int64)
    count = 0
    for k in range(len(x)):
        slot = scatter(x[k] * 0x2545F4914F6CDD1D + z[k], bits)
        while table[slot] and (
            x[first[table[slot] - 1]] != x[k] or z[first[table[slot] - 1]] != z[k]
        ):
            slot = (slot + 1) & (len(table) - 1)
        if not table[slot]:
            first[count] = k
            count += 1
            table[slot] = count
        ranks[k] = table[slot] - 1
    return first[:count], ranks
