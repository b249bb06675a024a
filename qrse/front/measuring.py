"""`measure`: the energy of a finished ansatz, on another backend."""

import os
from dataclasses import dataclass, replace
from typing import Any, Literal, overload

from qrse.backends.choice import Access, access_of, check_keeping, opened
from qrse.backends.rehearsal import Estimate, Rehearsal, total
from qrse.errors import BudgetError, InputError
from qrse.files import PathLike, document, read_document, save_document
from qrse.machine import serial_blas
from qrse.measurement.ledger import OPTIMIZATION, Cost, Entry, Meter, cost_of
from qrse.solver.asking import measured
from qrse.solver.result import Result
from qrse.solver.state import Point
from qrse.solver.storage import filled, ledger_content, ledger_from
from qrse.solver.summaries import Rows, as_html, as_text, cost_rows, energy_text
from qrse.version import versions


@dataclass(frozen=True, repr=False)
class Measurement:
    """Energies in hartree, each with one standard error. The raw ones are without mitigation."""

    energy: float
    uncertainty: float
    raw_energy: float | None
    raw_uncertainty: float | None
    noiseless_energy: float | None
    exact_energy: float | None
    notes: tuple[str, ...]
    settings: dict[str, Any]
    versions: dict[str, str]
    ledger: tuple[Entry, ...]

    @property
    def cost(self) -> Cost:
        return cost_of(self.ledger)

    def to_json(self) -> str:
        content = vars(self) | {"ledger": ledger_content(self.ledger), "cost": self.cost.to_dict()}
        return document("measurement", content)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        save_document(path, self.to_json(), overwrite)

    def _rows(self) -> Rows:
        energies = {
            "Energy": (self.energy, self.uncertainty),
            "Unmitigated": (self.raw_energy, self.raw_uncertainty),
            "Without noise": (self.noiseless_energy, 0.0),
            "Exact (FCI)": (self.exact_energy, 0.0),
        }
        rows = [("Backend", self.settings["backend"])]
        rows += [(k, energy_text(e, u or 0.0)) for k, (e, u) in energies.items() if e is not None]
        rows += [("Pauli strings", f"{self.cost.total:,}"), *cost_rows(self.cost)[2:]]
        return rows + [("Note", note) for note in self.notes]

    def __repr__(self) -> str:
        return f"<Measurement {energy_text(self.energy, self.uncertainty)}>"

    def __str__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._rows())


def measurement_from(content: dict[str, Any]) -> Measurement:
    ledger = ledger_from(content["ledger"])
    return filled(Measurement, content, notes=tuple(content["notes"]), ledger=ledger)


@overload
def measure(result: Result, *, dry_run: Literal[True], **options: Any) -> Estimate: ...
@overload
def measure(result: Result, *, dry_run: Literal[False] = False, **options: Any) -> Measurement: ...
def measure(  # type: ignore[misc]
    result: Result,
    *,
    backend: Any = "aer",
    shots: int | None = None,
    seed: int | None = None,
    budget: int | None = None,
    mode: str | None = None,
    resilience_level: int | None = None,
    runtime_options: dict[str, Any] | None = None,
    raw: bool = False,
    dry_run: bool = False,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Measurement | Estimate:
    """Measure the energy of the result's ansatz once. The keywords are those of `adapt`.

    `raw` measures it a second time, without error mitigation, on a Runtime device.
    """
    if not isinstance(result, Result):
        raise InputError(f"expected a Result, not {type(result).__name__}; open one with qrse.load")
    accesses = [access_of(backend, shots, seed, budget, mode, resilience_level, runtime_options)]
    if raw:
        accesses.append(_unmitigated(accesses[0]))
    point = result._state.point
    with serial_blas():
        if dry_run:
            return _rehearsed(accesses, point)
        check_keeping(accesses[0], output, resume, overwrite)
        if resume and output is not None and os.path.exists(output):
            stored = read_document(output, {"measurement": measurement_from})
            if stored.noiseless_energy != result.noiseless_energy:
                raise InputError(f"{output} holds another ansatz's energy; choose another --output")
        points: list[Point] = []
        ledger: tuple[Entry, ...] = ()
        notes: tuple[str, ...] = ()
        for serial, access in enumerate(accesses):
            spent, afresh = cost_of(ledger).shots.total, overwrite and not serial
            try:
                with opened(access, point.ansatz, None, output, spent, afresh) as target:
                    meter = Meter(target, serial)
                    points.append(measured(meter, point, OPTIMIZATION))
                    ledger += meter.take()
            except BudgetError as error:
                if not points:
                    raise
                notes = (f"No unmitigated energy: {error}.",)
    measurement = Measurement(
        points[0].energy,
        points[0].variance ** 0.5,
        points[1].energy if points[1:] else None,
        points[1].variance ** 0.5 if points[1:] else None,
        result.noiseless_energy,
        result.exact_energy,
        notes,
        accesses[0].to_dict(),
        dict(versions()),
        ledger,
    )
    if output is not None:
        measurement.save(output, overwrite=True)
    return measurement


def _unmitigated(access: Access) -> Access:
    if access.runtime_options is None:
        raise InputError(f"--raw needs a fake: or ibm: backend; {access.backend} mitigates nothing")
    mitigating = ("resilience", "twirling", "dynamical_decoupling")
    options = {k: v for k, v in access.runtime_options.items() if k not in mitigating}
    return replace(access, runtime_options=options | {"resilience_level": 0})


def _rehearsed(accesses: list[Access], point: Point) -> Estimate:
    estimates = []
    for access in accesses:
        rehearsal = Rehearsal(access, 2 * point.ansatz.orbitals, "the measurement")
        measured(Meter(rehearsal), point)
        estimates.append(rehearsal.estimate())
    return total(estimates)
