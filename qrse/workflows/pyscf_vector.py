"""What PySCF holds as `mc.ci` when qrse is its solver."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from pyscf import fci

from qrse.chemistry.exact import determinants
from qrse.errors import InputError
from qrse.optimizers.point import Point
from qrse.results.densities import DensityMatrices, simulated_amplitudes
from qrse.solver.state import State

_MOST_AMPLITUDES = 2 * 10**7
"""A longer CI vector would cost more than the run, and PySCF could do nothing with it."""
_ABILITIES = "it gives energies, ⟨S²⟩, density matrices and the simulated CI vector"


class UnsupportedMethod(InputError, AttributeError, NotImplementedError):
    """PySCF probes for optional methods with `getattr`, so a refusal is an AttributeError too."""


def refuse(what: str, cure: str = _ABILITIES) -> NoReturn:
    raise UnsupportedMethod(f"qrse.PySCFSolver does not support {what}; {cure}")


@dataclass(eq=False, repr=False)
class AnsatzRoot:
    """One state of a solver's call, as a circuit. Its density matrices are measured once."""

    state: State
    """The whole run, from which the next call starts."""
    point: Point
    spin_squared: float | None = None
    densities: DensityMatrices | None = None

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        refuse(f"a CI vector of over {_MOST_AMPLITUDES:,} determinants")

    def __repr__(self) -> str:
        return f"<qrse ansatz of {len(self.point.ansatz)} operators>"

    def amplitudes(self) -> np.ndarray:
        """ψ[α string, β string] over the solver's orbitals, which the ansatz's own may not be."""
        point, amplitudes = self.point, simulated_amplitudes(self.point)
        if point.rotation is None:
            return amplitudes
        return fci.addons.transform_ci(amplitudes, self._electrons, point.rotation.T)

    def rotated(self, rotation: np.ndarray) -> "AnsatzRoot":
        """The same state, for a solver whose orbitals have become the columns of `rotation`."""

        def turned(point: Point) -> Point:
            own = rotation.T if point.rotation is None else rotation.T @ point.rotation
            return replace(point, rotation=own)

        parked = tuple(replace(route, point=turned(route.point)) for route in self.state.parked)
        return replace(
            self,
            state=replace(self.state, point=turned(self.state.point), parked=parked),
            point=turned(self.point),
            densities=self.densities and self.densities.rotated(rotation),
        )

    @property
    def _electrons(self) -> tuple[int, int]:
        alpha, beta = self.point.ansatz.reference
        return len(alpha), len(beta)

    def as_ci(self) -> "AnsatzVector | AnsatzRoot":
        """An array where that is affordable, since NEVPT2 and the like read one."""
        if determinants(self.point.ansatz.orbitals, self._electrons) > _MOST_AMPLITUDES:
            return self
        vector: Any = np.ascontiguousarray(self.amplitudes()).view(AnsatzVector)
        vector.root, vector.flags.writeable = self, False
        return vector


class AnsatzVector(fci.FCIvector):
    """The simulated amplitudes of `root`. An array that is computed from them has no root."""

    root: AnsatzRoot | None = None

    def copy(self, *_: Any, **__: Any) -> Any:
        return np.array(self) if self.root is None else self.root.as_ci()

    def __deepcopy__(self, _: Any) -> Any:
        return self.copy()


def root_of(ci: Any) -> AnsatzRoot | None:
    """None for anything that this solver did not return."""
    if isinstance(ci, AnsatzVector):
        return ci.root
    return ci if isinstance(ci, AnsatzRoot) else None
