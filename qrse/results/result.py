"""`Result`: a run's record, which can also save and show itself."""

import os
from dataclasses import replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from qrse.backends.options import BackendKeywords, backend_options, check_outputs, resumed_keywords
from qrse.backends.registry import open_backend
from qrse.backends.workload import Workload
from qrse.errors import InputError, interruptible
from qrse.files import PathLike, document, locked, read_document, save_document, write_atomically
from qrse.machine import serial_blas
from qrse.measurement.ledger import Meter
from qrse.options import OutputKeywords, declared, takes
from qrse.results.densities import (
    NO_DIPOLE,
    DensityMatrices,
    densities_from,
    measured_densities,
)
from qrse.results.electronic_state import ElectronicState, states_of
from qrse.results.migration import migrated
from qrse.results.record import RunRecord
from qrse.results.storage import content_of, record_from
from qrse.results.summaries import as_html, as_text, summary


class DensityKeywords(BackendKeywords, OutputKeywords, total=False):
    pass


def _stored_densities(path: PathLike | None) -> DensityMatrices | None:
    if path is None or not os.path.exists(path):
        return None
    return read_document(path, ["densities"], lambda _, body: densities_from(migrated(body)))


class Result(RunRecord):
    """What `adapt` returns. Energies are in hartree; what is too costly classically is None."""

    @cached_property
    def states(self) -> tuple[ElectronicState, ...]:
        """In the order of their `energy`. A run without `states` has one."""
        return states_of(self)

    @takes(DensityKeywords)
    def density_matrices(
        self, rank: int = 2, **keywords: Unpack[DensityKeywords]
    ) -> DensityMatrices:
        """The one-electron and, for `rank` 2, the two-electron matrices in the final `orbitals`.

        With a `backend` or `shots` they are measured, and carry their own bill. Without, they come
        from a noiseless simulation of the ansatz.
        """
        if rank not in (1, 2):
            raise InputError(f"rank must be 1 or 2, not {rank!r}")
        point, output = self.state.point, keywords.get("output")
        resume, overwrite = bool(keywords.get("resume")), bool(keywords.get("overwrite"))
        with serial_blas(), interruptible(), locked(output):
            stored = _stored_densities(output) if resume else None
            given = resumed_keywords(keywords, None if stored is None else stored.settings)
            options, measured = backend_options(given), given.keys() & declared(BackendKeywords)
            check_outputs(options, output, resume, overwrite)
            if measured:
                work = Workload(point.ansatz, output=output, overwrite=overwrite)
                with open_backend(options, work) as backend:
                    found = measured_densities(Meter(backend), point, rank)
                found = replace(found, settings=options.to_dict())
            elif stored is not None and stored.ledger:
                raise InputError(
                    f"{output} was measured with options that its format did not keep; give them "
                    "again, or open it with qrse.load"
                )
            else:
                found = self.unmeasured_densities(rank)
            if (dipole := self.problem.dipole_integrals) is not None:
                found = replace(found, dipole_integrals=dipole.rotated(self.orbital_rotation))
            if output is not None:
                write_atomically(output, found.to_json().encode())
        return found

    def rdm1(self, **keywords: Unpack[DensityKeywords]) -> np.ndarray:
        """γ[p, q] = Σ_σ ⟨a†_pσ a_qσ⟩. The keywords are those of `density_matrices`."""
        return self.density_matrices(1, **keywords).rdm1()

    def rdm2(self, **keywords: Unpack[DensityKeywords]) -> np.ndarray:
        """Γ[p, q, r, s] = Σ_στ ⟨a†_pσ a†_rτ a_sτ a_qσ⟩, as in PySCF."""
        return self.density_matrices(2, **keywords).rdm2()

    def natural_occupations(self, **keywords: Unpack[DensityKeywords]) -> np.ndarray:
        """The eigenvalues of `rdm1()`, largest first."""
        return self.density_matrices(1, **keywords).natural_occupations()

    def dipole(self, **keywords: Unpack[DensityKeywords]) -> np.ndarray:
        """The dipole moment (x, y, z) in debye, in the input's axes and about its origin."""
        if self.problem.dipole_integrals is None:
            raise InputError(NO_DIPOLE)  # before anything is paid for
        return self.density_matrices(1, **keywords).dipole()

    def to_json(self) -> str:
        return document("result", content_of(self))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        save_document(path, self.to_json(), overwrite)

    def __repr__(self) -> str:
        return (
            f"<Result {self.problem.name}: {self.energy:.9f} Ha, {len(self.state.point.ansatz)} "
            f"operators, {self.cost.total:,} strings, {self.stop_reason}>"
        )

    def __str__(self) -> str:
        return as_text(summary(self))

    def _repr_html_(self) -> str:
        return as_html(summary(self))


def result_from(content: dict[str, Any]) -> Result:
    return Result(**vars(record_from(content)))
