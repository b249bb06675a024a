"""`Measurement`: one energy of a finished ansatz, its stored form and its summary."""

from dataclasses import dataclass
from typing import Any

from qrse.files import PathLike, document, save_document
from qrse.measurement.ledger import Cost, Entry, cost_of
from qrse.results.storage import filled, ledger_content, ledger_from
from qrse.results.summaries import Rows, as_html, as_text, cost_rows, counted, energy_text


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
    device: dict[str, Any] | None = None
    """On a device: the `register`, its `qubits`, `two_qubit_gates` and `qpu_seconds`. After
    training also the `training_circuits`, how far the exact energy of the `nearest_training` is
    from `energy`, the `signal` that survived, whether it is `trusted`, and the error bar's three
    parts, `shot_error`, `training_error` and `bias_error`. Several `copies` are listed, each with
    its `qubits`, its own `energy` and `uncertainty`, and its `weight`."""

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
        rows += [("State", str(self.settings["state"]))] if "state" in self.settings else []
        rows += [(k, energy_text(e, u or 0.0)) for k, (e, u) in energies.items() if e is not None]
        rows += _device_rows(self.device or {})
        rows += [("Pauli strings", f"{self.cost.total:,}"), *cost_rows(self.cost)[2:]]
        return rows + [("Note", note) for note in self.notes]

    def __repr__(self) -> str:
        return f"<Measurement {energy_text(self.energy, self.uncertainty)}>"

    def __str__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._rows())


def _device_rows(device: dict[str, Any]) -> Rows:
    rows = []
    if "signal" in device:
        causes = {"shots": "shot_error", "training": "training_error", "bias": "bias_error"}
        parts = (f"{1e3 * device[key]:.2f} mHa from {cause}" for cause, key in causes.items())
        rows.append(("Error bar", ", ".join(parts)))
        left = f"{min(max(device['signal'], 0), 1):.0%} of the signal is left"
        rows.append(("Training", f"{device['training_circuits']} circuits; {left}"))
    if "nearest_training" in device:
        distance = f"{1e3 * device['nearest_training']:.2f} mHa from this energy"
        rows.append(("Nearest training", f"its exact energy, found classically, is {distance}"))
    if "register" in device:
        noun = "qubit" if len(device["qubits"]) == 1 else "qubits"
        qubits = f"{noun} {', '.join(map(str, device['qubits']))}"
        gates = counted(device["two_qubit_gates"], "two-qubit gate")
        rows.append(("Circuit", f"{device['register']} register on {qubits}; {gates}"))
    if copies := device.get("copies"):
        used = sum(copy["weight"] > 0 for copy in copies)
        rows.append(("Copies", f"{len(copies)} side by side, of which {used} make the energy"))
    if device.get("qpu_seconds"):
        rows.append(("QPU time", f"{device['qpu_seconds']:,.0f} s or more"))
    return rows


def measurement_from(content: dict[str, Any]) -> Measurement:
    ledger = ledger_from(content["ledger"])
    return filled(
        Measurement, {"device": None} | content, notes=tuple(content["notes"]), ledger=ledger
    )
