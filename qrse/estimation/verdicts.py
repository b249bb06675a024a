"""What is said of an energy on a device: its notes, its details, and a rough guess of its bias."""

from typing import Any

import numpy as np

from qrse.circuits.placement import PlacedCircuit
from qrse.estimation.energy import Accuracy
from qrse.estimation.mitigation import LEAST_SIGNAL, Fit
from qrse.estimation.training import nearest_determinant, training_energy
from qrse.measurement.questions import Energies

UNTRAINED = (
    "The error bar counts shots alone. The device's bias is not in it, and can be far larger."
)
NO_ROOM = "The budget has no room for training circuits; raise --budget."
SLOWER = "The device took longer than was forecast, so the budget allowed fewer shots than planned."

_RESIDUE = 0.002
"""The share of the unmitigated bias that training typically leaves, before it is rescaled."""


def faded_note(signal: float) -> str:
    return (
        f"The signal has decayed to about {max(signal, 0):.0%}, too little to tell from the "
        "noise, so the energy cannot be trusted; use a shorter ansatz, a better device or more "
        "shots."
    )


def fit_notes(fit: Fit) -> tuple[str, ...]:
    return () if fit.trusted else (faded_note(fit.signal),)


def shrunk_note(room: float, wanted: int) -> str:
    return (
        f"The budget allows {room:,.0f} of the {wanted:,} shots that were planned, so the error "
        "bar is larger; raise --budget."
    )


def shortfall_notes(accuracy: Accuracy, uncertainty: float, bias: float) -> tuple[str, ...]:
    if not accuracy.precision or uncertainty <= 1.25 * accuracy.precision:
        return ()
    cause = (
        "training leaves a bias that more shots would not remove; use a shorter ansatz"
        if 2 * bias**2 > uncertainty**2
        else "the device is noisier than was forecast; ask for a smaller --precision"
    )
    return (f"The error bar is larger than the precision that was asked for, because {cause}.",)


def circuit_details(placed: PlacedCircuit, seconds: float) -> dict[str, Any]:
    return {
        "register": "compact" if placed.compact else "full",
        "qubits": list(placed.patch.qubits),
        "two_qubit_gates": placed.circuit.num_nonlocal_gates(),
        "qpu_seconds": seconds or None,
    }


def fit_details(fit: Fit, exact: np.ndarray) -> dict[str, Any]:
    """`exact` are the training circuits' energies."""
    return {
        "training_circuits": len(exact),
        "nearest_training": float(np.abs(exact - fit.energy).min()),
        "signal": fit.signal,
        "trusted": fit.trusted,
        "shot_error": fit.shot_variance**0.5,
        "training_error": fit.training_variance**0.5,
        "bias_error": fit.bias_variance**0.5,
    }


def rough_bias(question: Energies, signal: float) -> float:
    """The raw error if a spoilt shot gives a random state: (1 − signal) (tr H / 2^n − E)."""
    paulis = question.hamiltonian.paulis
    mean = paulis.coefficients[(paulis.x | paulis.z) == 0].sum()
    start = training_energy(paulis, question.ansatz, nearest_determinant(question.angles[0]))
    return float((1 - signal) * abs(mean - start))


def rough_residue(question: Energies, signal: float) -> tuple[float, tuple[str, ...]]:
    """The bias that training is expected to leave, and a note if it is expected to fail."""
    bias = rough_bias(question, signal)
    if signal < LEAST_SIGNAL:
        return bias, (faded_note(signal),)
    return _RESIDUE * bias / signal, ()
