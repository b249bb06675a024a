"""An energy as parts that noise damps differently, and the bases that read them.

The strings that flip the same qubits make one part. On a narrow register each determinant's share
of the diagonal is a part too, and an outcome with the wrong number of electrons counts for none:
the ansatz cannot give it, so it is known to be an error.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from qrse.circuits.ansatz import Ansatz
from qrse.circuits.placement import Remember
from qrse.circuits.register import Register, signs
from qrse.estimation.basis_search import plan_energy
from qrse.estimation.symmetry import lightest_equivalent, span_of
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
    hamiltonian: Paulis,
    register: Register,
    ansatz: Ansatz,
    determinant: int,
    spoilt: float,
    remember: Remember | None,
) -> Parts:
    """The parts on that register, for states of the ansatz that lie nearest to `determinant`.

    `spoilt` is the chance that gates spoil a shot. The bases are qubit-wise, since the gates of any
    other would damp each basis in a way of its own. Rounding error can change which they are, so
    they go through `remember`. Without it they are those of a journal of format 2.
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

    def planned() -> list[list[list[float]]]:
        terms = lightest_equivalent(observable, ansatz, register) if remember else observable
        bases = plan_energy(terms, span._replace(reference=state), True, spoilt).bases
        each = (b.observable.take(b.strings.x != 0) for b in bases if b.strings.x.any())
        return [[own.x.tolist(), own.z.tolist(), own.coefficients.tolist()] for own in each]

    numbers = (
        [state],
        ansatz.generators.masks.ravel(),
        observable.x,
        observable.z,
        np.rint(observable.coefficients * 2**20),
    )
    name = hashlib.sha256(np.concatenate(numbers).astype("<i8").tobytes()).hexdigest()[:24]
    for terms in planned() if remember is None else remember(f"bases {name}", planned):
        strings = Paulis(register.qubits, *map(np.array, terms))
        readouts.append(_off_diagonal(strings, flips, len(weights)))
    kinds = np.arange(len(weights) + len(flips)) < len(weights)
    count = len(diagonal) + sum(len(readout.masks) for readout in readouts[1:])
    return Parts(tuple(readouts), kinds, float(constant), identity, count)


def _off_diagonal(strings: Paulis, flips: np.ndarray, first: int) -> Readout:
    x, z = (int(np.bitwise_or.reduce(masks)) for masks in (strings.x, strings.z))
    masks, plain = strings.x | strings.z, strings.coefficients
    own, rows = np.unique(np.searchsorted(flips, strings.x), return_inverse=True)
    return Readout(x, z, masks, plain, first + own, np.eye(len(own))[:, rows] * plain)
