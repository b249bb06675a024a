"""An energy as parts that noise damps differently, the bases that read them, and their tallies.

The strings that flip the same qubits make one part. On a narrow register each determinant's share
of the diagonal is a part too, and an outcome with the wrong number of electrons counts for none:
the ansatz cannot give it, so it is known to be an error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.register import Register, signs
from qrse.estimation.basis_search import plan_energy
from qrse.estimation.plan import Basis
from qrse.estimation.symmetry import span_of
from qrse.estimation.tally import damping
from qrse.operators.paulis import Paulis

_SORTED_QUBITS = 10
"""Up to this width the diagonal is sorted by determinant, which takes all 2^n strings of Zs."""


@dataclass(frozen=True, eq=False)
class Readout:
    """One qubit-wise basis: the Pauli (`x`, `z`) on each qubit."""

    x: int
    z: int
    masks: np.ndarray
    """The parities of the outcome that are wanted."""
    plain: np.ndarray
    """Their weights in the Hamiltonian."""
    parts: np.ndarray
    weights: np.ndarray
    """`parts` × `masks`."""


@dataclass(frozen=True, eq=False)
class Parts:
    """The energy is `constant` + the sum of the parts, or `identity` + the sum of plain terms."""

    readouts: tuple[Readout, ...]
    diagonal: np.ndarray
    constant: float
    identity: float
    strings: int


def parts_of(
    hamiltonian: Paulis, register: Register, ansatz: Ansatz, determinant: int, spoilt: float
) -> Parts:
    """The parts on that register, for states of the ansatz that lie nearest to `determinant`.

    `spoilt` is the chance that gates spoil a shot. The bases are qubit-wise, since the gates of any
    other would damp each basis in a way of its own.
    """
    span, orbitals = span_of(ansatz, register), ansatz.orbitals
    observable = span.within(register.projected(hamiltonian))
    state = int(register.coordinates(np.array([determinant ^ register.origin]))[0])
    diagonal = observable.take((observable.x == 0) & (observable.z != 0))
    identity = float(observable.coefficients[(observable.x | observable.z) == 0].sum())
    if register.qubits <= _SORTED_QUBITS:
        masks = np.arange(1 << register.qubits)
        plain = np.bincount(diagonal.z, diagonal.coefficients, len(masks))
        table = signs(masks[:, None] & masks)
        energies, determinants = table @ plain, register.determinants(masks)
        allowed = np.ones(len(masks), dtype=bool)
        for spin in ((1 << orbitals) - 1, -1 << orbitals):
            allowed &= np.bitwise_count(determinants & spin) == (determinant & spin).bit_count()
        weights = ((energies - energies[state])[:, None] * table / len(masks))[allowed]
        constant = identity + energies[state]
    else:
        masks, plain, constant = diagonal.z, diagonal.coefficients, identity
        weights = np.diag(plain)
    readouts = [Readout(0, 0, masks, plain, np.arange(len(weights)), weights)]
    flips = np.unique(observable.x[observable.x != 0])
    for basis in plan_energy(observable, span._replace(reference=state), True, spoilt).bases:
        if basis.strings.x.any():
            readouts.append(_off_diagonal(basis, flips, len(weights)))
    kinds = np.arange(len(weights) + len(flips)) < len(weights)
    strings = len(diagonal) + sum(len(readout.masks) for readout in readouts[1:])
    return Parts(tuple(readouts), kinds, float(constant), identity, strings)


def _off_diagonal(basis: Basis, flips: np.ndarray, first: int) -> Readout:
    strings = basis.observable.take(basis.strings.x != 0)
    x, z = (int(np.bitwise_or.reduce(masks)) for masks in (strings.x, strings.z))
    masks, plain = strings.x | strings.z, strings.coefficients
    own, rows = np.unique(np.searchsorted(flips, strings.x), return_inverse=True)
    return Readout(x, z, masks, plain, first + own, np.eye(len(own))[:, rows] * plain)


class ReadoutCounts:
    """The outcomes of one readout on each circuit, with the readout's damping divided out.

    `counts` is circuits × 2^n, and `contrast` has one entry for each bit of the outcome.
    """

    def __init__(self, readout: Readout, counts: sparse.csr_array, contrast: np.ndarray) -> None:
        self.readout, self.shots = readout, counts.sum(axis=1)
        self._outcomes, columns = np.unique(counts.indices, return_inverse=True)
        shares = counts.data / np.repeat(self.shots, np.diff(counts.indptr))
        shape = (len(self.shots), len(self._outcomes))
        self._frequencies = sparse.csr_array((shares, columns, counts.indptr), shape=shape)
        self._damping = damping(readout.masks, contrast)

    @cached_property
    def _parities(self) -> np.ndarray:
        """Outcomes × masks, as ±1."""
        odd = np.bitwise_count(self._outcomes[:, None] & self.readout.masks) & 1
        return 1 - 2 * odd.astype(np.int8)

    @cached_property
    def means(self) -> np.ndarray:
        """Circuits × masks."""
        return self._frequencies @ self._parities / self._damping

    def shot_variances(self, coefficients: np.ndarray) -> np.ndarray:
        """For each circuit, the variance of one shot of Σ coefficient · parity, covariance
        included."""
        values = self._parities @ (coefficients / self._damping)
        return np.maximum(self._frequencies @ values**2 - (self._frequencies @ values) ** 2, 0.0)
