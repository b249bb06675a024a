"""From atomic-orbital integrals to those of an active space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil
from pyscf import ao2mo, gto, lib, scf

from qrse.chemistry.integrals import Integrals, pair_index
from qrse.errors import InputError
from qrse.machine import serial_pyscf, threads

_DIRECT_RESERVE = 3.4e9
"""The bytes of address space that PySCF's direct J and K reserve on each thread, for any basis."""


def address_space() -> float:
    """The bytes that this process may still reserve under `ulimit -v`."""
    process = psutil.Process()
    limit = process.rlimit(psutil.RLIMIT_AS)[0] if hasattr(process, "rlimit") else -1
    return limit - process.memory_info().vms if limit > 0 else np.inf


def fits_in_memory(functions: int, megabytes: float = lib.param.MAX_MEMORY) -> bool:
    """Whether the two-electron integrals of a basis, a byte for each (pq|rs), can be held."""
    return functions**4 < min(0.9e6 * megabytes, 0.7 * address_space())


def direct_needs_one_thread() -> bool:
    return address_space() < _DIRECT_RESERVE * threads()


def check_address_space(mole: gto.Mole) -> None:
    """Refuse a basis for which PySCF would end the process, having failed to reserve memory."""
    if not fits_in_memory(mole.nao, mole.max_memory) and address_space() < _DIRECT_RESERVE:
        raise InputError(
            f"the integrals of {mole.nao} basis functions do not fit in memory, and computing them "
            f"on the fly reserves {_DIRECT_RESERVE / 1e9} GB of address space; raise ulimit -v, or "
            "give Problem.from_pyscf a density-fitted mean field"
        )


def repulsion_of(mole: gto.Mole) -> Any:
    """The molecule's (pq|rs), packed 8-fold, or the molecule itself if they would not fit."""
    check_address_space(mole)
    fits = fits_in_memory(mole.nao, mole.max_memory)
    return mole.intor("int2e", aosym="s8") if fits else mole


@dataclass(frozen=True, eq=False)
class AtomicIntegrals:
    """A Hamiltonian over m basis functions.

    `one` has shape (m, m), or (2, m, m) if it depends on the spin. `repulsion` gives (pq|rs): it
    is a PySCF molecule, an array of integrals, or a density-fitting object.
    """

    constant: float
    one: np.ndarray
    repulsion: Any

    def restricted(self, core: np.ndarray, active: np.ndarray) -> Integrals:
        """For orbitals as columns. With D = 2 C Cᵀ over the core, h' = h + J(D) − K(D)/2."""
        one, constant = self.one, self.constant
        if core.size:
            density = 2 * core @ core.T
            potential = self._potential(density)
            constant += float(np.vdot(density, one + potential / 2))
            one = one + potential
        return Integrals(constant, active.T @ one @ active, self.two_electron(active, active))

    def unrestricted(self, cores: list[np.ndarray], actives: list[np.ndarray]) -> Integrals:
        """With D_σ = C_σ C_σᵀ over each spin's core, h'_σ = h + J(D_α + D_β) − K(D_σ)."""
        constant, potentials = self._core(cores)
        one = [c.T @ h @ c for c, h in zip(actives, self.one + potentials, strict=True)]
        two = [
            self.two_electron(actives[left], actives[right])
            for left, right in ((0, 0), (0, 1), (1, 1))
        ]
        return Integrals(constant, np.array(one), np.array(two), "unrestricted")

    def determinant_energy(self, occupied: list[np.ndarray]) -> float:
        """For the occupied α and β orbitals as columns."""
        return self._core(occupied)[0]

    def fock(self, density: np.ndarray) -> np.ndarray:
        """h + J(D) − K(D)/2, for a spin-summed density D."""
        return self.one + self._potential(density)

    def _potential(self, density: np.ndarray) -> np.ndarray:
        coulomb, exchange = self._coulomb_and_exchange(density)
        return coulomb - exchange / 2

    def focks(self, occupied: list[np.ndarray]) -> np.ndarray:
        """The determinant's Fock matrix for each spin, shape (2, m, m)."""
        return self.one + self._core(occupied)[1]

    def _core(self, cores: list[np.ndarray]) -> tuple[float, np.ndarray]:
        """The energy of the filled orbitals, and their potential on each spin, shape (2, m, m)."""
        densities = np.array([core @ core.T for core in cores])
        coulomb, exchange = self._coulomb_and_exchange(densities)
        potentials = coulomb.sum(axis=0) - exchange
        return self.constant + float(np.vdot(densities, self.one + potentials / 2)), potentials

    @property
    def fitted(self) -> bool:
        return hasattr(self.repulsion, "auxbasis")

    def has_repulsion_of(self, mole: gto.Mole) -> bool:
        """Whether (pq|rs) is Coulomb's law in the molecule's basis, judged on a sample."""
        if self.fitted or mole.omega:
            return False
        if not isinstance(self.repulsion, np.ndarray):
            return True
        own = [mole.intor_by_shell("int2e", (k,) * 4).flat[0] for k in range(mole.nbas)]
        pairs = pair_index(*[mole.ao_loc[:-1].astype(np.int64)] * 2)
        held = ao2mo.restore(8, self.repulsion, mole.nao)[pair_index(pairs, pairs)]
        return bool(np.abs(held - own).max() < 1e-10)

    def _coulomb_and_exchange(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(self.repulsion, np.ndarray):
            return scf.hf.dot_eri_dm(self.repulsion, density, hermi=1)
        if self.fitted:
            return self.repulsion.get_jk(density)
        with serial_pyscf(direct_needs_one_thread()):
            return scf.hf.get_jk(self.repulsion, density)

    def two_electron(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """(pq|rs) with p and q among the orbitals `left`, and r and s among `right`."""
        orbitals = (left, left, right, right)
        if self.fitted:
            packed = self.repulsion.ao2mo(orbitals)
        elif left is right:
            packed = ao2mo.full(self.repulsion, left)
        else:
            packed = ao2mo.general(self.repulsion, orbitals)
        return ao2mo.restore(1, packed, left.shape[1])
