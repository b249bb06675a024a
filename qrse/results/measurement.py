"""`Measurement`: one energy of a finished ansatz, its stored form and its summary."""

from dataclasses import dataclass
from typing import Any

from qrse.files import PathLike, document, save_document
from qrse.measurement.ledger import Cost, Entry, cost_of
from qrse.results.storage import filled, ledger_content, ledger_from
from qrse.results.summaries import Rows, as_html, as_text, cost_rows, energy_text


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
