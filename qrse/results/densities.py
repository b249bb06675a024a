"""`DensityMatrices`: a state's reduced density matrices, and the properties that follow."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qrse.chemistry.exact import determinants
from qrse.chemistry.properties import DipoleIntegrals, density_matrices, natural_occupations
from qrse.chemistry.symmetry import orbital_labels, without_broken
from qrse.errors import InputError
from qrse.files import PathLike, document, save_document
from qrse.machine import require_memory, serial_pyscf
from qrse.measurement.density_matrices import ReducedDensities
from qrse.measurement.ledger import OPTIMIZATION, Cost, Entry, Meter, cost_of
from qrse.optimizers.point import Point
from qrse.simulators.sector.simulator import SectorSimulator


@dataclass(frozen=True, eq=False, repr=False)
class DensityMatrices:
    """In PySCF's conventions, over the orbitals of the result that they come from."""

    one: np.ndarray
    """⟨a†_p a_q⟩ for α and for β, shape (2, n, n)."""
    two: np.ndarray | None
    """⟨a†_p a†_r a_s a_q⟩ at [p, q, r, s] for αα, αβ and ββ, shape (3, n, n, n, n)."""
    uncertainty: float = 0.0
    """The largest standard error of an element, from shots."""
    ledger: tuple[Entry, ...] = ()
    restricted: bool = True
    """Whether both spins have the same orbitals, so that their matrices can be added."""
    dipole_integrals: DipoleIntegrals | None = None
    settings: dict[str, Any] | None = None
    """The backend's options, if they were measured."""

    @property
    def cost(self) -> Cost:
        return cost_of(self.ledger)

    def rdm1(self) -> np.ndarray:
        """Summed over spins, shape (n, n). In unrestricted orbitals, `one` as it is."""
        return self.one.sum(axis=0) if self.restricted else self.one.copy()

    def rdm2(self) -> np.ndarray:
        """Summed over spins, shape (n, n, n, n). In unrestricted orbitals, `two` as it is."""
        if self.two is None:
            raise InputError("only the one-electron matrices were measured; ask for rank=2")
        if not self.restricted:
            return self.two.copy()
        return self.two.sum(axis=0) + self.two[1].transpose(2, 3, 0, 1)

    def natural_occupations(self) -> np.ndarray:
        """The eigenvalues of `rdm1()`, largest first. In unrestricted orbitals, a row a spin."""
        return natural_occupations(self.rdm1())

    def dipole(self) -> np.ndarray:
        """In debye and in the input's axes, with the nuclei and the core."""
        if self.dipole_integrals is None:
            raise InputError(NO_DIPOLE)
        return self.dipole_integrals.debye(self.rdm1())

    def rotated(self, rotation: np.ndarray) -> "DensityMatrices":
        """Over the orbitals that are the columns of `rotation`."""
        two, dipole = self.two, self.dipole_integrals
        for _ in range(0 if two is None else 4):
            two = np.tensordot(two, rotation, axes=(1, 0))  # type: ignore[arg-type]
        return replace(
            self,
            one=rotation.T @ self.one @ rotation,
            two=two,
            dipole_integrals=None if dipole is None else dipole.rotated(rotation),
        )

    def unrotated(self, point: Point) -> "DensityMatrices":
        """From the orbitals of the point that they belong to, back to the problem's own."""
        return self if point.rotation is None else self.rotated(point.rotation.T)

    def to_json(self) -> str:
        dipole = self.dipole_integrals
        content = {
            "one": self.one.tolist(),
            "two": None if self.two is None else self.two.tolist(),
            "uncertainty": self.uncertainty,
            "ledger": [entry._asdict() for entry in self.ledger],
            "restricted": self.restricted,
            "settings": self.settings,
            "dipole_integrals": None if dipole is None else [part.tolist() for part in dipole],
        }
        return document("densities", content)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        save_document(path, self.to_json(), overwrite)

    def __repr__(self) -> str:
        return f"<DensityMatrices of {self.one.shape[1]} orbitals, {self.cost.total:,} strings>"


NO_DIPOLE = (
    "a dipole needs atoms and restricted orbitals, and a result of format 1 kept no dipole "
    "integrals; build the problem from a geometry or an RHF or ROHF object, or contract rdm1() "
    "with your own dipole integrals"
)


def densities_from(content: dict[str, Any]) -> DensityMatrices:
    two, dipole = content["two"], content["dipole_integrals"]
    return DensityMatrices(
        np.array(content["one"]),
        None if two is None else np.array(two),
        content["uncertainty"],
        tuple(Entry(**entry) for entry in content["ledger"]),
        content["restricted"],
        None if dipole is None else DipoleIntegrals(*map(np.array, dipole)),
        content["settings"],
    )


def _question(point: Point, rank: int) -> ReducedDensities:
    flips = point.ansatz.generators.orbital_flips(point.ansatz.orbitals).tolist()
    labels = without_broken(orbital_labels(point.hamiltonian.integrals), flips)
    return ReducedDensities(point.hamiltonian, point.ansatz, point.angles, labels, rank)


def _restricted(point: Point) -> bool:
    return point.hamiltonian.integrals.kind != "unrestricted"


def asked_densities(meter: Meter, point: Point, rank: int) -> DensityMatrices:
    """Asked of the meter's backend. The calls stay with the meter, for its owner to bill."""
    question = _question(point, rank)
    values = meter.ask(question, OPTIMIZATION)
    one, two = question.matrices(values.mean[:, 0])
    uncertainty = float(values.variances().max() ** 0.5)
    return DensityMatrices(one, two, uncertainty, restricted=_restricted(point))


def measured_densities(meter: Meter, point: Point, rank: int) -> DensityMatrices:
    """As `asked_densities`, with their own bill."""
    found = asked_densities(meter, point, rank)
    return replace(found, ledger=meter.take())


def simulated_amplitudes(point: Point) -> np.ndarray:
    """ψ[α string, β string] of the noiseless ansatz, in PySCF's order. It is not billed."""
    ansatz = point.ansatz
    count = determinants(ansatz.orbitals, (len(ansatz.reference[0]), len(ansatz.reference[1])))
    require_memory(16 * count, f"a CI vector of {count:,} determinants", "use fewer orbitals")
    return SectorSimulator(ansatz.orbitals, ansatz.reference).state(ansatz, point.angles)


def simulated_densities(point: Point, rank: int) -> DensityMatrices:
    """Of the noiseless ansatz, by a classical simulation that is not billed."""
    ansatz, amplitudes = point.ansatz, simulated_amplitudes(point)
    with serial_pyscf(amplitudes.size < 10_000):
        one, two = density_matrices(amplitudes, ansatz.orbitals, ansatz.reference, rank)
    return DensityMatrices(one, two, restricted=_restricted(point))
