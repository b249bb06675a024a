"""The classical half of CASSCF: PySCF turns core, active and virtual orbitals into each other.

PySCF's one-step method runs for one macro-iteration at a time, so that all it knows between two
of them is the orbitals and the step size, and a checkpoint can hold that.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pyscf import ao2mo, lib, mcscf
from pyscf.mcscf import casci_symm

from qrse.chemistry.integrals import Integrals
from qrse.chemistry.molecular_orbitals import MolecularOrbitals
from qrse.chemistry.scf import reproducibly

FIRST_STEP_SIZE = 0.02
"""PySCF's bound on each angle of one inner step, in radians."""
_BOLD_STEP_SIZE = 0.05
"""For an estimate: a longer step shows more of the gain, but may overshoot."""


class SpinSummedDensities(NamedTuple):
    """γ, shape (n, n), and Γ, shape (n, n, n, n), over the active orbitals, as in PySCF."""

    one: np.ndarray
    two: np.ndarray


Relaxation = Callable[[Integrals], SpinSummedDensities]
"""The density matrices of the state once it has adapted to slightly other active integrals."""


class _KnownState(lib.StreamObject):
    """A solver for PySCF whose state is solved already, and is only relaxed between inner steps."""

    def __init__(self, densities: SpinSummedDensities, relaxed: Relaxation) -> None:
        self._densities, self._relaxed = densities, relaxed

    def kernel(self, *_: Any, **__: Any) -> tuple[float, None]:
        return 0.0, None

    def approx_kernel(
        self, one: np.ndarray, two: np.ndarray, size: int, *_: Any, ecore: float, **__: Any
    ) -> tuple[float, None]:
        integrals = Integrals(float(ecore), one, ao2mo.restore(1, two, size))
        self._densities = self._relaxed(integrals.tidied())
        return 0.0, None

    def make_rdm12(self, *_: Any) -> SpinSummedDensities:
        return self._densities


class OrbitalSteps:
    """For one molecule and one size of active space. It keeps the last transformed integrals."""

    def __init__(self, orbitals: MolecularOrbitals, electrons: tuple[int, int]) -> None:
        casscf = mcscf.CASSCF(orbitals.mean_field(), orbitals.active, electrons, orbitals.core)
        casscf.set(max_cycle_macro=1, canonicalization=False, chkfile=None, conv_tol_grad=1e-4)
        self._casscf, self._transform, self._functions = casscf, casscf.ao2mo, orbitals.mole.nao
        self._transformed: tuple[bytes, Any] | None = None
        casscf.ao2mo = self._integrals_of

    def _integrals_of(self, coefficients: np.ndarray) -> Any:
        key = np.asarray(coefficients).tobytes()
        if self._transformed is None or self._transformed[0] != key:
            self._transformed = None  # so that two sets are never held at once
            self._transformed = key, self._transform(np.array(coefficients, order="C"))
        return self._transformed[1]

    def gradient(self, coefficients: np.ndarray, densities: SpinSummedDensities) -> float:
        """The norm of the orbital gradient, as PySCF reports it."""
        casscf = self._casscf
        if casscf.ncas == coefficients.shape[1]:
            return 0.0
        with reproducibly(self._functions):
            if casscf.mol.symmetry:
                coefficients = casci_symm.label_symmetry_(casscf, coefficients)
            casscf.mo_coeff, integrals = coefficients, self._integrals_of(coefficients)
            return float(np.linalg.norm(casscf.get_grad(coefficients, densities, integrals)))

    def improved(
        self,
        coefficients: np.ndarray,
        densities: SpinSummedDensities,
        relaxed: Relaxation,
        step_size: float,
    ) -> np.ndarray:
        """The orbitals after one macro-iteration from `coefficients`."""
        casscf = self._casscf
        if casscf.ncas == coefficients.shape[1]:
            return coefficients
        casscf.fcisolver = _KnownState(densities, relaxed)
        casscf.max_stepsize_scheduler = lambda _: step_size
        with reproducibly(self._functions):
            casscf.kernel(np.array(coefficients, order="C"))
        return np.array(casscf.mo_coeff, order="C")


def least_gain(
    orbitals: MolecularOrbitals, electrons: tuple[int, int], densities: SpinSummedDensities
) -> float:
    """What one macro-iteration gains at fixed density matrices, in hartree. CASSCF gains more."""

    def energy(integrals: Integrals) -> float:
        electronic = (
            np.vdot(integrals.one, densities.one) + np.vdot(integrals.two, densities.two) / 2
        )
        return integrals.constant + float(electronic)

    steps = OrbitalSteps(orbitals, electrons)
    better = steps.improved(orbitals.coefficients, densities, lambda _: densities, _BOLD_STEP_SIZE)
    return energy(orbitals.integrals()) - energy(orbitals.with_coefficients(better).integrals())


def next_step_size(step_size: float, descended: bool) -> float:
    """PySCF's rule: much shorter after a step without gain, else back towards the first size."""
    return (FIRST_STEP_SIZE * step_size) ** 0.5 if descended else 0.3 * step_size
