"""Answers each question by its shortest route. The meter still charges the Estimator's price."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from pyscf import ao2mo
from pyscf.fci import cistring, direct_spin1
from scipy import sparse

from qrse.backends.sector import rotations
from qrse.backends.sector.blocks import pool_landscapes
from qrse.chemistry.exact import determinants, spin_squared
from qrse.chemistry.integrals import Integrals, Occupation, packed_positions
from qrse.chemistry.symmetry import orbital_labels
from qrse.circuits.ansatz import Ansatz
from qrse.machine import in_threads, require_memory, serial_pyscf, shares
from qrse.measurement.landscapes import FROM_SHIFTS, SHIFTS
from qrse.measurement.ledger import Answer
from qrse.measurement.probes import Values
from qrse.measurement.questions import Densities, Energies, Gradient, Question
from qrse.measurement.screenings import Commutators, Screening
from qrse.operators.excitations import mask
from qrse.operators.hamiltonian import Hamiltonian

_VECTORS = 8
_MATRIX_UP_TO = 1500
_THREADS_FROM = 4000


def bytes_needed(orbitals: int, electrons: tuple[int, int]) -> int:
    return 8 * _VECTORS * determinants(orbitals, electrons)


class SectorSimulator:
    """A `fixed_hamiltonian` will be applied so often that a small matrix of it pays."""

    noisy = False

    def __init__(
        self, orbitals: int, reference: Occupation, fixed_hamiltonian: Hamiltonian | None = None
    ) -> None:
        self._electrons = (len(reference[0]), len(reference[1]))
        self._size = determinants(orbitals, self._electrons)
        require_memory(
            bytes_needed(orbitals, self._electrons),
            f"simulating {self._size:,} determinants",
            "choose fewer orbitals with --active-space NE,NO",
        )
        alpha, beta = (np.array(cistring.make_strings(range(orbitals), n)) for n in self._electrons)
        self._space = rotations.Space(orbitals, alpha, beta)
        self._fixed_hamiltonian = fixed_hamiltonian if self._size <= _MATRIX_UP_TO else None
        self._key: tuple[Hamiltonian, Ansatz, bytes] | None = None
        self._vectors = (np.empty(0), np.empty(0))

    def answer(self, question: Question, effort: int = 1, serial: int = 0) -> Answer:
        hamiltonian, ansatz, angles = question.hamiltonian, question.ansatz, question.angles
        if isinstance(question, Energies):
            values = np.array([[self.energy(hamiltonian, ansatz, row)] for row in angles])
        elif isinstance(question, Gradient):
            vectors = self._state_and_image(hamiltonian, ansatz, angles)
            masks, owner = ansatz.generators.moves
            slopes = rotations.angle_gradient(self._space, masks, angles[owner], *vectors)
            values = np.bincount(owner, slopes)[question.positions, None]
        elif isinstance(question, Densities):
            values = (self._densities(ansatz, angles) * question.allowed())[:, None]
        elif isinstance(question, Screening):
            values = self._screen(question)
        else:
            raise TypeError(f"the sector simulator cannot answer {type(question).__name__}")
        return Answer(Values(values))

    def state(self, ansatz: Ansatz, angles: np.ndarray) -> np.ndarray:
        masks, owner = ansatz.generators.moves
        (alpha, beta), space = map(mask, ansatz.reference), self._space
        start = space.alpha.searchsorted(alpha) * len(space.beta) + space.beta.searchsorted(beta)
        return rotations.prepare(space, int(start), masks, angles[owner])

    def energy(self, hamiltonian: Hamiltonian, ansatz: Ansatz, angles: np.ndarray) -> float:
        state, image = self._state_and_image(hamiltonian, ansatz, angles)
        return float(np.vdot(state, image)) + hamiltonian.integrals.constant

    def spin_squared(self, ansatz: Ansatz, angles: np.ndarray) -> float:
        with serial_pyscf(self._size < _THREADS_FROM):
            return spin_squared(self.state(ansatz, angles), self._space.orbitals, self._electrons)

    def _state_and_image(
        self, hamiltonian: Hamiltonian, ansatz: Ansatz, angles: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """ψ and Hψ without the constant, kept for the gradient or screening that follows."""
        if self._key != (key := (hamiltonian, ansatz, angles.tobytes())):
            state = self.state(ansatz, angles)
            if hamiltonian is self._fixed_hamiltonian:
                image = self._matrix(hamiltonian) @ state.ravel()
            else:
                image = self._contract(hamiltonian, state)
            self._key, self._vectors = key, (state, image.reshape(state.shape))
        return self._vectors

    def _matrix(self, hamiltonian: Hamiltonian) -> sparse.csr_array:
        def build() -> sparse.csr_array:
            integrals = hamiltonian.integrals
            with serial_pyscf():
                order, dense = direct_spin1.pspace(
                    integrals.one, integrals.two, integrals.size, self._electrons, np=self._size
                )
            rows, columns = np.nonzero(dense)
            entries = (dense[rows, columns], (order[rows], order[columns]))
            return sparse.csr_array(entries, shape=dense.shape)

        return hamiltonian.remember(("matrix", self._electrons), build, lambda matrix: matrix.nnz)

    @cached_property
    def _links(self) -> tuple[np.ndarray, ...]:
        orbitals = range(self._space.orbitals)
        return tuple(cistring.gen_linkstr_index_trilidx(orbitals, n) for n in self._electrons)

    def _contract(self, hamiltonian: Hamiltonian, state: np.ndarray) -> np.ndarray:
        integrals, size = hamiltonian.integrals, self._space.orbitals
        absorbed = hamiltonian.remember(
            ("absorbed", self._electrons),
            lambda: direct_spin1.absorb_h1e(
                integrals.one, integrals.two, size, self._electrons, 0.5
            ),
            np.size,
        )
        with serial_pyscf(self._size < _THREADS_FROM):
            image = direct_spin1.contract_2e(absorbed, state, size, self._electrons, self._links)
        return np.asarray(image)

    def _densities(self, ansatz: Ansatz, angles: np.ndarray) -> np.ndarray:
        size = self._space.orbitals
        with serial_pyscf(self._size < _THREADS_FROM):
            one, two = direct_spin1.make_rdm12(self.state(ansatz, angles), size, self._electrons)
        positions = np.concatenate([[0], *(part.ravel() for part in packed_positions(size))])
        return np.bincount(positions, np.concatenate(([1.0], one.ravel(), two.ravel() / 2)))

    def _screen(self, question: Screening) -> np.ndarray:
        values = self._screen_moves(question)
        _, owner = question.pool.moves
        if isinstance(question, Commutators):
            return np.bincount(owner, values[:, 0])[:, None]
        values = values[np.searchsorted(owner, np.arange(len(question.pool)))]
        hamiltonian, ansatz, angles = question.hamiltonian, question.ansatz, question.angles
        for row in np.flatnonzero(question.pool.masks[:, 3]):
            longer = ansatz.plus(question.pool.items[row])
            energies = [
                self.energy(hamiltonian, longer, np.append(angles, t)) for t in (*SHIFTS, 0)
            ]
            values[row] = FROM_SHIFTS @ energies
        return values

    def _screen_moves(self, question: Screening) -> np.ndarray:
        vectors = self._state_and_image(question.hamiltonian, question.ansatz, question.angles)
        masks, work = question.pool.moves[0], len(question.pool) * self._size
        function: Callable[..., np.ndarray] = rotations.pool_gradients
        tables: tuple[np.ndarray, ...] = ()
        if not isinstance(question, Commutators):
            build = partial(_tables, question.hamiltonian.integrals)
            function, tables = pool_landscapes, question.hamiltonian.remember("tables", build, len)
            work *= 50
        return np.concatenate(
            in_threads(
                lambda rows: function(self._space, masks[rows], *vectors, *tables),
                shares(len(masks), work / 4),
            )
        )


def _tables(integrals: Integrals) -> tuple[np.ndarray, ...]:
    """Copies, because Numba would compile anew for read-only or strided arrays."""
    two = np.array(integrals.two, order="C")
    labels = orbital_labels(integrals)
    pairs = (labels[:, None] ^ labels)[np.tril_indices(integrals.size)]
    classes = np.unique(pairs, return_inverse=True)[1]
    return np.array(integrals.one, order="C"), two, ao2mo.restore(4, two, integrals.size), classes
