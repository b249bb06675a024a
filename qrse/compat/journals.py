"""What it takes to find the jobs of a journal that a released qrse began.

Format 1 sent every call through the Runtime Estimator, on the full register and without training.
"""

from qrse.circuits.placement import PlacedCircuit
from qrse.errors import InputError
from qrse.options import Chosen

NO_COVARIANCE = "The error bar leaves out the covariance in the jobs that an earlier qrse sent."


def format_1_options(options: Chosen) -> Chosen:
    if not options.shots:
        raise InputError(
            "the journal's jobs were sent with --shots; resume with the same options as then, "
            "or start again with --overwrite"
        )
    return options.replace(register="full", mitigation="none")


def spin_orbital_places(placed: PlacedCircuit) -> list[int]:
    """Each spin orbital's qubit after routing. Format 1 names a job by its strings before that."""
    vectors = placed.register.vectors
    return [placed.patch.qubits[vectors.index(1 << mode)] for mode in range(len(vectors))]


def accuracy_name(shots: int | None, precision: float | None, trained: bool) -> str:
    """How the names of a journal's decisions spell an accuracy, since format 2."""
    return f"Wish({shots=}, {precision=}, {trained=})"
