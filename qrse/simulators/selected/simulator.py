"""Answers questions on a selected set of determinants, which grows with the ansatz.

The set follows from the Hamiltonian, the reference and the ansatz's length alone, and never from
what was asked before. So a resumed run equals an unbroken one.
"""

from collections import Counter
from math import comb
from typing import NamedTuple

import numpy as np

from qrse.chemistry.exact import determinants as determinant_count
from qrse.chemistry.integrals import Occupation
from qrse.chemistry.symmetry import orbital_labels
from qrse.circuits.ansatz import Ansatz
from qrse.errors import InputError
from qrse.machine import require_memory
from qrse.measurement.density_matrices import ReducedDensities
from qrse.measurement.ledger import Answer
from qrse.measurement.probes import Values
from qrse.measurement.questions import Energies, Gradient, Question, SpinSquared
from qrse.measurement.screenings import Commutators, Screening
from qrse.operators.excitations import Generators
from qrse.operators.hamiltonian import Hamiltonian
from qrse.progress import step
from qrse.simulators.sector.block import MOST_IRREPS, bytes_needed
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.simulators.selected import screening
from qrse.simulators.selected.circuit_state import CircuitState, circuit_state
from qrse.simulators.selected.heat_bath import SelectedState
from qrse.simulators.selected.pairs import PairHamiltonian, SpinOrbitalPairs
from qrse.simulators.selected.wavefunction import SelectedCircuit, SelectedWavefunction

DETERMINANTS = 200_000
"""The default. More lower the truncation error, and cost time and memory in proportion."""
LARGER = 4
"""The final check takes this many times the determinants."""

_GROWTH, _FIRST_SIZE = 2.5, 12
_LEAST_SIZE, _FULL_FROM = 10_000, 2500
"""An ansatz gets at least so many determinants, and all from so many operators on."""
_BYTES_A_DETERMINANT, _BYTES_A_MEMBER = 3500, 12
_MOST_SECTOR_BYTES = 2e9


def fits_whole(
    orbitals: int, reference: Occupation, hamiltonian: Hamiltonian | None, determinants: int
) -> bool:
    """Whether there is room for the reference's whole block, counted without listing it."""
    electrons = (len(reference[0]), len(reference[1]))
    labels = [0] * orbitals
    if hamiltonian is not None:
        labels = orbital_labels(hamiltonian.integrals).tolist()
    if len(irreps := {a ^ b for a in labels for b in labels}) > MOST_IRREPS:
        labels, irreps = [0] * orbitals, {0}
    strings = Counter({(0, 0): 1})  # by their electrons and their irrep
    for label in labels:
        strings += Counter({(n + 1, own ^ label): count for (n, own), count in strings.items()})
    irrep = int(np.bitwise_xor.reduce([0, *(labels[p] for spin in reference for p in spin)]))
    block = sum(
        count * strings[electrons[1], own ^ irrep]
        for (n, own), count in strings.items()
        if n == electrons[0]
    )
    tables = bytes_needed(orbitals, electrons, len(irreps))
    return sum(electrons) < 2 or (block <= determinants and tables < _MOST_SECTOR_BYTES)


class WeightLoss(NamedTuple):
    """What a space of so many `determinants` loses of a state."""

    determinants: int
    lost_weight: float
    excitation_energy: float
    """Of the space's light determinants. Lost weight times this is about the energy at stake."""


class SelectedSimulator:
    """Keeps at most so many `determinants`. A size that cannot fit is refused at once.

    If the whole block fits, nothing is truncated, and the sector simulator's kernels answer.
    """

    noisy = False

    def __init__(
        self,
        orbitals: int,
        reference: Occupation,
        fixed_hamiltonian: Hamiltonian | None = None,
        determinants: int | None = None,
    ) -> None:
        electrons, size = (len(reference[0]), len(reference[1])), determinants or DETERMINANTS
        self.truncates = not fits_whole(orbitals, reference, fixed_hamiltonian, size)
        self._whole = None
        if not self.truncates:
            self._whole = SectorSimulator(orbitals, reference, fixed_hamiltonian)
        self._sizes = [min(size, determinant_count(orbitals, electrons))]
        each = _BYTES_A_DETERMINANT + _BYTES_A_MEMBER * comb(sum(electrons), 2)
        require_memory(
            each * self._sizes[0],
            f"simulating on {self._sizes[0]:,} selected determinants",
            "lower --determinants",
        )
        while self._sizes[0] > _FIRST_SIZE:
            self._sizes.insert(0, int(self._sizes[0] / _GROWTH))
        self._solved: list[SelectedState] = []
        self._wave: SelectedWavefunction | None = None
        self._screened: tuple[tuple[SelectedWavefunction, Generators], np.ndarray] | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        """What a measurement should say of the last energy."""
        if (wave := self._wave) is None:
            return ()
        return (
            f"This energy is truncated to {len(wave.amplitudes):,} determinants, and includes "
            f"{wave.price * wave.lost:.1e} Ha for the weight that left them. The circuit's true "
            "energy may differ by a few times that; --backend sector gives it, if it fits.",
        )

    def answer(self, question: Question, effort: int = 1, serial: int = 0) -> Answer:
        if self._whole is not None:
            return self._whole.answer(question)
        hamiltonian, ansatz, angles = question.hamiltonian, question.ansatz, question.angles
        if isinstance(question, SpinSquared):
            values = np.array(
                [[self.state(ansatz, row).expectation(hamiltonian)] for row in angles]
            )
        elif isinstance(question, Energies):
            waves = (self._wavefunction(hamiltonian, ansatz, row) for row in angles)
            values = np.array([[wave.energy()] for wave in waves])
        elif isinstance(question, Gradient):
            gradient = self._wavefunction(hamiltonian, ansatz, angles).gradient()
            values = gradient[question.positions, None]
        elif isinstance(question, ReducedDensities):
            values = question.of_matrices(*self.state(ansatz, angles, LARGER).density_matrices())
        elif isinstance(question, Screening) and not isinstance(question, Commutators):
            values = self._screen(question)
        else:
            raise InputError(
                f"--backend selected cannot answer a {question.name!r} measurement; use --backend "
                "sector, or raise --determinants until the whole block fits"
            )
        return Answer(Values(values))

    def state(self, ansatz: Ansatz, angles: np.ndarray, factor: int = 1) -> CircuitState:
        """On the circuit's own determinants: `factor` times as many as its energy is found on."""
        return circuit_state(ansatz, angles, factor * self._sizes[self._level(ansatz)])

    def loss(self, hamiltonian: Hamiltonian, ansatz: Ansatz, angles: np.ndarray) -> WeightLoss:
        wave = self._wavefunction(hamiltonian, ansatz, angles)
        gap = wave.circuit.selected.excitation_energy
        return WeightLoss(len(wave.amplitudes), max(0.0, wave.lost), gap)

    def selected_ci(self, hamiltonian: Hamiltonian, ansatz: Ansatz) -> SelectedState:
        """The lowest state in the space that the ansatz is simulated in. It is classical."""
        integrals, reference, states = hamiltonian.integrals, ansatz.reference_mask, self._solved
        known = states[0].hamiltonian.integrals if states else None
        same = known is integrals or (known and np.array_equal(known.packed, integrals.packed))
        if not same or states[0].space.masks[0] != reference:
            pairs = SpinOrbitalPairs(orbital_labels(integrals))
            operator = PairHamiltonian(integrals, pairs, reference.bit_count())
            states[:] = [SelectedState.of_determinant(operator, reference)]
        level = self._level(ansatz)
        for size in self._sizes[len(states) - 1 : level + 1]:
            with step(f"selecting {size:,} determinants"):
                states.append(states[-1].grown(size))
        return states[level + 1]

    def _level(self, ansatz: Ansatz) -> int:
        share = len(ansatz) / _FULL_FROM if self.truncates else 1.0
        wanted = max(_LEAST_SIZE, share * self._sizes[-1])
        return min(int(np.searchsorted(self._sizes, wanted)), len(self._sizes) - 1)

    def _wavefunction(
        self, hamiltonian: Hamiltonian, ansatz: Ansatz, angles: np.ndarray
    ) -> SelectedWavefunction:
        """The last one is kept, with its Hψ, for the gradient or the screening that follows."""
        selected, wave = self.selected_ci(hamiltonian, ansatz), self._wave
        circuit = None if wave is None else wave.circuit
        if circuit is None or circuit.selected is not selected or circuit.ansatz is not ansatz:
            circuit = SelectedCircuit(selected, ansatz, circuit)
        if wave is None or wave.circuit is not circuit or not np.array_equal(wave.angles, angles):
            wave = self._wave = SelectedWavefunction(circuit, angles)
        return wave

    def _screen(self, question: Screening) -> np.ndarray:
        """The parts of a pool share their intermediates, so all are done at once."""
        wave = self._wavefunction(question.hamiltonian, question.ansatz, question.angles)
        pool, first = question.part_of or (question.pool, 0)
        if self._screened is None or self._screened[0] != (wave, pool):
            self._screened = (wave, pool), screening.landscapes(wave, pool)
        return self._screened[1][first : first + len(question.pool)]
