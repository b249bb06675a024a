"""An ansatz's state in its symmetry block: sparse while it reaches few determinants, then dense.

Every choice here follows from the operator and the generators alone. So a value is the same to
the last bit whatever was asked before it, and on any number of threads.
"""

from functools import cached_property
from typing import Any

import numpy as np

from qrse.chemistry.integrals import Integrals
from qrse.machine import in_threads
from qrse.simulators.sector import rotations
from qrse.simulators.sector.block import (
    BLOCKS_KEPT,
    SymmetryBlock,
    block_of,
    irrep_labels,
    row_chunks,
    symmetries_of,
)
from qrse.simulators.sector.couplings import KernelIntegrals, StringCouplings, couplings_of
from qrse.simulators.sector.dense import MARGIN, dense_image, slots_of
from qrse.simulators.sector.sparse import sparse_image
from qrse.simulators.sector.strings import irrep_of

DENSE_SHARE = 0.12
"""A state that fills more of its block is stored whole, and H acts on it by matrix products."""
ALWAYS_SPARSE = 300
"""In a block of up to so many determinants, those products are too small to pay."""


def keep(cache: dict[Any, Any], key: Any, value: Any, most: int) -> None:
    """Enter a value as the newest in a `cache` that holds the `most` recent ones."""
    cache.pop(key, None)
    cache[key] = value
    if len(cache) > most:
        cache.pop(next(iter(cache)), None)


class SectorHamiltonian:
    """A Hamiltonian without its constant, with its tables for the blocks it was last used on.

    One that is `lasting` will serve many states, so on a small block it is worth a matrix.
    """

    def __init__(self, integrals: Integrals, lasting: bool = False) -> None:
        self.integrals, self.blocks, self.lasting = (
            integrals,
            KernelIntegrals.of(integrals),
            lasting,
        )
        self.symmetries = symmetries_of(integrals.size, self.blocks)
        self._couplings: dict[int, tuple[SymmetryBlock, StringCouplings]] = {}
        self._matrices: dict[int, tuple[SymmetryBlock, np.ndarray]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return SectorHamiltonian, (self.integrals, self.lasting)

    def couplings(self, block: SymmetryBlock) -> StringCouplings:
        if (known := self._couplings.get(id(block))) is None:
            restricted = self.integrals.kind != "unrestricted"
            known = block, couplings_of(block, self.blocks, restricted)
            keep(self._couplings, id(block), known, BLOCKS_KEPT)
        return known[1]

    def matrix(self, block: SymmetryBlock) -> np.ndarray:
        """(determinants, determinants), from the image of each."""
        if (known := self._matrices.get(id(block))) is None:
            size, rows = block.rows[-1], block.rows
            matrix, couplings, one = np.empty((size, size)), self.couplings(block), np.ones(1)
            for row in range(len(rows) - 1):
                row_first = (np.arange(len(rows)) > row).astype(np.int64)
                for address in range(rows[row], rows[row + 1]):
                    column = np.array([address - rows[row]], np.uint32)
                    alone = rotations.ReachedDeterminants(row_first, column, np.array([address]))
                    image = matrix[address]
                    sparse_image(block, couplings, alone, one, 0, len(rows) - 1, True, image)
            keep(self._matrices, id(block), known := (block, matrix), BLOCKS_KEPT)
        return known[1]


class AmplitudeLayout:
    """Where the amplitudes lie that `generators` reach from the determinant `reference`."""

    def __init__(self, labels: tuple[int, ...], reference: int, generators: np.ndarray) -> None:
        self.labels, self.reference, self.generators = labels, reference, generators
        n = len(labels) // 2
        electrons = ((reference & ((1 << n) - 1)).bit_count(), (reference >> n).bit_count())
        self.symmetry = (labels, electrons, irrep_of(np.array(labels), reference))
        self.block = block = block_of(*self.symmetry)
        self.chunks, size = row_chunks(block), int(block.rows[-1])
        self.small = size <= ALWAYS_SPARSE
        self._matrix: tuple[SectorHamiltonian, np.ndarray] | None = None
        most = size if self.small else int(DENSE_SHARE * size)
        sparse = rotations.sparse_plan(block, reference, generators, most)
        self.plan = sparse[0] if sparse else rotations.dense_plan(block, reference, generators)
        self.support = sparse[1] if sparse else None

    def __reduce__(self) -> tuple[Any, ...]:
        return AmplitudeLayout, (self.labels, self.reference, self.generators)

    def matrix(self, operator: SectorHamiltonian) -> np.ndarray:
        """The `operator` between the reached determinants of a `small` block."""
        if self._matrix is None or self._matrix[0] is not operator:
            assert self.support is not None
            whole, reached = operator.matrix(self.block), self.support.addresses
            self._matrix = operator, rotations.between_reached(whole, reached)
        return self._matrix[1]

    @cached_property
    def filled(self) -> np.ndarray:
        """Which rows of the block hold any amplitude."""
        first = self.block.rows if self.support is None else self.support.row_first
        return first[1:] > first[:-1]


def labels_of(symmetries: np.ndarray, generators: np.ndarray) -> tuple[int, ...]:
    return tuple(irrep_labels(symmetries, generators).tolist())


class Wavefunction:
    """ψ at some angles, and what is derived from it. Only its definition is ever pickled."""

    def __init__(
        self, layout: AmplitudeLayout, angles: np.ndarray, operator: SectorHamiltonian | None
    ) -> None:
        self.layout, self.angles, self.given_operator = layout, np.array(angles, float), operator
        plan = layout.plan
        self._image: np.ndarray | None = None
        self._energy: float | None = None
        if layout.small and operator is not None and operator.lasting:
            self.amplitudes, self._image = np.empty(plan.size), np.empty(plan.size)
            self._energy = rotations.rotate_and_multiply(
                plan, self.angles, layout.matrix(operator), self.amplitudes, self._image
            )
        else:
            self.amplitudes = np.zeros(plan.size + MARGIN)[: plan.size]
            self.amplitudes[plan.reference] = 1.0
            rotations.rotate(plan, self.angles, self.amplitudes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Wavefunction, (self.layout, self.angles, self.given_operator)

    @property
    def operator(self) -> SectorHamiltonian:
        assert self.given_operator is not None
        return self.given_operator

    @cached_property
    def whole(self) -> np.ndarray:
        """ψ over all the block."""
        if (support := self.layout.support) is None:
            return self.amplitudes
        whole = np.zeros(self.layout.block.rows[-1])
        whole[support.addresses] = self.amplitudes
        return whole

    def image(self) -> np.ndarray:
        """Hψ, laid out like the amplitudes. That is all that energies and gradients need of it."""
        if self._image is None:
            self._image = self._image_by_rows()
        return self._image

    def _image_by_rows(self) -> np.ndarray:
        block, support = self.layout.block, self.layout.support
        couplings, image = self.operator.couplings(block), np.empty(len(self.amplitudes))

        def fill(rows: tuple[int, int]) -> None:
            if support is None:
                self._dense_rows(*rows, image[block.rows[rows[0]] :])
            else:
                sparse_image(block, couplings, support, self.amplitudes, *rows, False, image)

        few = support is not None and len(image) < 2000
        in_threads(fill, [(0, len(block.rows) - 1)] if few else self.layout.chunks, "energy")
        return image

    def image_rows(self, start: int, stop: int) -> np.ndarray:
        """Whole rows of Hψ, for one of the layout's chunks."""
        block, support = self.layout.block, self.layout.support
        if support is None and self._image is not None:
            return self._image[block.rows[start] : block.rows[stop]]
        if self.layout.small and self.operator.lasting:
            return self.operator.matrix(block)[block.rows[start] : block.rows[stop]].dot(self.whole)
        image = np.empty(block.rows[stop] - block.rows[start])
        if support is None:
            self._dense_rows(start, stop, image)
        else:
            couplings = self.operator.couplings(block)
            sparse_image(block, couplings, support, self.amplitudes, start, stop, True, image)
        return image

    def _dense_rows(self, start: int, stop: int, image: np.ndarray) -> None:
        block, folded = self.layout.block, self.operator.integrals.kind != "4-fold"
        slots = slots_of(
            self.layout.labels[block.beta.orbitals :],
            block.beta.electrons,
            len(block.beta.first) - 1,
            folded,
        )
        couplings = self.operator.couplings(block)
        dense_image(block, couplings, slots, self.amplitudes, start, stop, image)

    def energy(self) -> float:
        if self._energy is None:
            self._energy = float(self.amplitudes.dot(self.image()))
        return self._energy + self.operator.integrals.constant

    def gradient(self, positions: np.ndarray) -> np.ndarray:
        plan = self.layout.plan
        return rotations.unwind(plan, self.angles, self.amplitudes, self.image(), positions)

    def matrix(self) -> np.ndarray:
        """ψ[α string, β string], with the strings in ascending order as PySCF has them."""
        block = self.layout.block
        alpha, beta = block.alpha, block.beta
        rows, columns = (np.argsort(np.argsort(strings.masks)) for strings in (alpha, beta))
        matrix = np.zeros((len(rows), len(columns)))
        for irrep in range(len(alpha.first) - 1):
            top, bottom = alpha.first[irrep : irrep + 2]
            theirs = columns[beta.irreps == irrep ^ block.irrep]
            part = self.whole[block.rows[top] : block.rows[bottom]]
            matrix[np.ix_(rows[top:bottom], theirs)] = part.reshape(bottom - top, len(theirs))
        return matrix
