"""What the two ways of measuring on a Runtime device have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qrse.backends.runtime.limits import Bill
from qrse.circuits.ansatz import Ansatz
from qrse.circuits.placement import Placed
from qrse.circuits.register import Register
from qrse.measurement.ledger import Answer, Entry
from qrse.measurement.mitigation import LEAST_SIGNAL, Fit
from qrse.measurement.probes import Probe, Values, recombined
from qrse.measurement.questions import Question
from qrse.measurement.training import nearest_determinant, training_energy
from qrse.operators.hamiltonian import Hamiltonian

TRAINING_SHARE = 2.0
"""With --shots, the training circuits together get this many times the ansatz's shots."""

_RESIDUE = 0.002
"""The share of the unmitigated bias that training typically leaves, before it is rescaled."""

UNTRAINED = (
    "The error bar counts shots alone. The device's bias is not in it, and can be far larger."
)
NO_ROOM = "The budget has no room for training circuits; raise --budget."


class Wish(NamedTuple):
    """Either `shots` for a basis on average, or the `precision` of the energy in hartree."""

    shots: int | None
    precision: float | None
    trained: bool


class Subject(NamedTuple):
    """The energy that is wanted."""

    hamiltonian: Hamiltonian
    ansatz: Ansatz
    angles: np.ndarray
    raw: bool = False
    """Whether it is wanted without mitigation too."""


@dataclass(frozen=True)
class DeviceEnergy:
    energy: float
    uncertainty: float
    ledger: tuple[Entry, ...]
    notes: tuple[str, ...] = ()
    raw: tuple[float, float] | None = None
    """The energy and its error from the same shots without any mitigation, where they allow it."""
    details: dict[str, Any] = field(default_factory=dict)


class Forecast(NamedTuple):
    bill: Bill
    circuits: int
    training_shots: int
    uncertainty: float
    bias: float
    """What the device is expected to be off by, beyond the error bar."""
    notes: tuple[str, ...] = ()


class DeviceBackend(ABC):
    """Answers the loop's questions, and measures a finished ansatz with all its mitigation."""

    noisy = True
    planned = False
    """Whether its bases come from the shot planner."""
    remeasures = True
    """Whether a run that grows here ends by measuring its energy as `measure` does."""

    @abstractmethod
    def answer(self, question: Question, effort: int, serial: int) -> Answer: ...

    @abstractmethod
    def price(self, question: Question, effort: int) -> tuple[Answer, Bill]:
        """An answer of zeros with typical shot noise, and the bill for the real one."""

    @abstractmethod
    def energy(self, subject: Subject, serial: int) -> DeviceEnergy: ...

    @abstractmethod
    def forecast(self, subject: Subject, energy: float) -> Forecast:
        """What measuring it would take and give, if its true value is `energy`. Nothing is sent."""


def faded_note(signal: float) -> str:
    return (
        f"The signal has decayed to about {max(signal, 0):.0%}, too little to tell from the "
        "noise, so the energy cannot be trusted; use a shorter ansatz, a better device or more "
        "shots."
    )


def fit_notes(fit: Fit) -> tuple[str, ...]:
    return () if fit.trusted else (faded_note(fit.signal),)


def shortfall_notes(wish: Wish, uncertainty: float, bias: float) -> tuple[str, ...]:
    if not wish.precision or uncertainty <= 1.25 * wish.precision:
        return ()
    cause = (
        "training leaves a bias that more shots would not remove; use a shorter ansatz"
        if 2 * bias**2 > uncertainty**2
        else "the device is noisier than was forecast; ask for a smaller --precision"
    )
    return (f"The error bar is larger than the precision that was asked for, because {cause}.",)


def circuit_details(placed: Placed, seconds: float) -> dict[str, Any]:
    return {
        "register": "compact" if placed.compact else "full",
        "qubits": list(placed.patch.qubits),
        "two_qubit_gates": placed.circuit.num_nonlocal_gates(),
        "qpu_seconds": seconds,
    }


def fit_details(fit: Fit, circuits: int) -> dict[str, Any]:
    return {
        "training_circuits": circuits,
        "signal": fit.signal,
        "trusted": fit.trusted,
        "shot_error": fit.shot_variance**0.5,
        "training_error": fit.training_variance**0.5,
        "bias_error": fit.bias_variance**0.5,
    }


def rough_bias(subject: Subject, signal: float) -> float:
    """The raw error if a spoilt shot gives a random state: (1 − signal) (tr H / 2^n − E)."""
    paulis = subject.hamiltonian.paulis
    mean = paulis.coefficients[(paulis.x | paulis.z) == 0].sum()
    start = training_energy(paulis, subject.ansatz, nearest_determinant(subject.angles))
    return float((1 - signal) * abs(mean - start))


def typical_noise(probe: Probe, shots: int) -> Values:
    """Near a determinant, strings of Zs are almost certain and all others are fair coins."""
    variances = (probe.paulis.x != 0) * probe.paulis.coefficients**2 / shots
    if probe.matrix is None:
        variances = np.full(len(probe.angles), variances.sum())
    return recombined(probe, np.zeros(len(variances)), variances)


def projected_probe(probe: Probe, register: Register) -> Probe:
    """The probe that gives the same outputs on that register."""
    if probe.matrix is None:
        return replace(probe, paulis=register.projected(probe.paulis))
    strings, merging = register.projection(probe.paulis)
    return replace(probe, paulis=strings, matrix=sparse.csr_array(probe.matrix @ merging))


def shape_of(ansatz: Ansatz, probe: Probe) -> Ansatz:
    return ansatz if probe.appended is None else ansatz.plus(probe.appended)


def rough_residue(subject: Subject, signal: float) -> tuple[float, tuple[str, ...]]:
    """The bias that training is expected to leave, and a note if it is expected to fail."""
    bias = rough_bias(subject, signal)
    if signal < LEAST_SIGNAL:
        return bias, (faded_note(signal),)
    return _RESIDUE * bias / signal, ()


def least_budget(shots: int, full_bases: int) -> int:
    """A budget that about covers a plain energy on the full register must give an energy."""
    return int(0.8 * shots * full_bases)


def shrunk_note(room: int, wanted: int) -> str:
    return (
        f"The budget allows {room:,} of the {wanted:,} shots that were planned, so the error bar "
        "is larger; raise --budget."
    )
