"""Answers each question by its shortest route. The meter still charges the Estimator's price."""

from functools import partial, reduce

import numpy as np

from qrse.chemistry.exact import determinants, spin_squared
from qrse.chemistry.integrals import Occupation
from qrse.circuits.ansatz import Ansatz
from qrse.machine import in_threads
from qrse.measurement.density_matrices import ReducedDensities
from qrse.measurement.ledger import Answer
from qrse.measurement.probes import Values
from qrse.measurement.questions import Densities, Energies, Gradient, Question
from qrse.measurement.screenings import Commutators, Screening
from qrse.operators.excitations import Generators
from qrse.operators.hamiltonian import Hamiltonian
from qrse.simulators.sector import small
from qrse.simulators.sector.block import MOST_IRREPS, require_block, symmetries_of
from qrse.simulators.sector.block import bytes_needed as bytes_needed
from qrse.simulators.sector.densities import packed_densities, pair_sums, spin_exchange
from qrse.simulators.sector.screening import PoolScreening
from qrse.simulators.sector.wavefunction import (
    AmplitudeLayout,
    SectorHamiltonian,
    Wavefunction,
    keep,
    labels_of,
)

_SEVERAL_UP_TO, _ANSATZE_KEPT = 500_000, 16
"""Several states are asked about in turn. Up to so many determinants, each keeps its tables."""
_HAMILTONIANS_KEPT = 3
"""H, H with a spin penalty, and S² take turns."""


class SectorSimulator:
    """Takes any ansatz and any Hamiltonian on so many orbitals, with the reference's electrons.

    A size that cannot fit is refused at once; a `fixed_hamiltonian` tells how much symmetry helps.
    """

    noisy = False

    def __init__(
        self, orbitals: int, reference: Occupation, fixed_hamiltonian: Hamiltonian | None = None
    ) -> None:
        self._electrons = (len(reference[0]), len(reference[1]))
        self._small = determinants(orbitals, self._electrons) <= small.MOST_DETERMINANTS
        self._operators: dict[Hamiltonian, SectorHamiltonian] = {}
        self._waves: dict[Ansatz, tuple[Hamiltonian | None, bytes, Wavefunction]] = {}
        several = determinants(orbitals, self._electrons) <= _SEVERAL_UP_TO
        self._kept = _ANSATZE_KEPT if several else 1
        self._screened: tuple[tuple[Wavefunction, Generators, bool], np.ndarray] | None = None
        irreps, self._fixed_orbitals = MOST_IRREPS, fixed_hamiltonian is not None
        if fixed_hamiltonian is not None:
            symmetries = self._operator_of(fixed_hamiltonian).symmetries
            irreps = 1 << max(labels_of(symmetries, np.empty((0, 5), np.int64))).bit_length()
        require_block(orbitals, self._electrons, irreps)

    def answer(self, question: Question, effort: int = 1, serial: int = 0) -> Answer:
        hamiltonian, ansatz, angles = question.hamiltonian, question.ansatz, question.angles
        if type(question) is Gradient:  # an abstract class's isinstance is slow to say no
            wave = self._wavefunction(hamiltonian, ansatz, angles)
            values = wave.gradient(question.positions)[:, None]
        elif isinstance(question, Energies):
            values = np.empty((len(angles), 1))
            for row in range(len(angles)):
                values[row, 0] = self._wavefunction(hamiltonian, ansatz, angles[row]).energy()
        elif isinstance(question, Densities):
            wave = self._wavefunction(hamiltonian, ansatz, angles)
            values = (_densities(wave) * question.allowed())[:, None]
        elif isinstance(question, ReducedDensities):
            values = question.of_state(self.state(ansatz, angles))
        elif isinstance(question, Screening):
            values = self._screen(question)
        else:
            raise TypeError(f"the sector simulator cannot answer {type(question).__name__}")
        return Answer(Values(values))

    def state(self, ansatz: Ansatz, angles: np.ndarray) -> np.ndarray:
        """ψ[α string, β string] over all strings, in PySCF's order."""
        if self._small:
            return small.small_state(ansatz, angles)
        return self._wavefunction(None, ansatz, angles).matrix()

    def energy(self, hamiltonian: Hamiltonian, ansatz: Ansatz, angles: np.ndarray) -> float:
        return self._wavefunction(hamiltonian, ansatz, angles).energy()

    def spin_squared(self, ansatz: Ansatz, angles: np.ndarray) -> float:
        if self._small:
            return spin_squared(self.state(ansatz, angles), ansatz.orbitals, self._electrons)
        wave, (up, down) = self._wavefunction(None, ansatz, angles), self._electrons
        exchange = spin_exchange(wave.layout.block, wave.whole, wave.layout.filled)
        return max(0.0, (up - down) * (up - down + 2) / 4 + down - exchange)

    def _screen(self, question: Screening) -> np.ndarray:
        wave = self._wavefunction(question.hamiltonian, question.ansatz, question.angles)
        landscapes = not isinstance(question, Commutators)
        if not len(question.pool):
            return np.empty((0, 4 if landscapes else 1))
        if question.part_of is None:
            return PoolScreening(wave, question.pool.masks, landscapes).values()
        pool, first = question.part_of  # the parts share their intermediates, so do all at once
        if self._screened is None or self._screened[0] != (wave, pool, landscapes):
            values = PoolScreening(wave, pool.masks, landscapes).values()
            self._screened = (wave, pool, landscapes), values
        return self._screened[1][first : first + len(question.pool)]

    def _operator_of(self, hamiltonian: Hamiltonian) -> SectorHamiltonian:
        if (operator := self._operators.get(hamiltonian)) is None:
            operator = SectorHamiltonian(hamiltonian.integrals, self._fixed_orbitals)
            keep(self._operators, hamiltonian, operator, _HAMILTONIANS_KEPT)
        return operator

    def _wavefunction(
        self, hamiltonian: Hamiltonian | None, ansatz: Ansatz, angles: np.ndarray
    ) -> Wavefunction:
        """An ansatz's last one is kept, with its Hψ, for the gradient or screening that follows."""
        known, key = self._waves.get(ansatz), angles.tobytes()
        if known is not None and known[0] is hamiltonian:
            wave = known[2]
            if known[1] != key:
                wave = Wavefunction(wave.layout, angles, wave.given_operator)
                self._waves[ansatz] = hamiltonian, key, wave
            return wave
        operator = None if hamiltonian is None else self._operator_of(hamiltonian)
        labels = labels_of(
            symmetries_of(ansatz.orbitals) if operator is None else operator.symmetries,
            ansatz.generators.masks,
        )
        if known is not None and known[2].layout.labels == labels:  # new orbitals, one symmetry
            layout = known[2].layout
        else:
            layout = AmplitudeLayout(labels, ansatz.reference_mask, ansatz.generators.masks)
        wave = Wavefunction(layout, angles, operator)
        keep(self._waves, ansatz, (hamiltonian, key, wave), self._kept)
        return wave


def _densities(wave: Wavefunction) -> np.ndarray:
    layout = wave.layout
    of_rows = partial(pair_sums, layout.block, wave.whole, layout.filled)
    parts = in_threads(lambda rows: of_rows(*rows), layout.chunks, "density matrices")
    sums = reduce(lambda total, part: tuple(map(np.add, total, part)), parts)
    return packed_densities(layout.block, sums, wave.operator.integrals.kind)
