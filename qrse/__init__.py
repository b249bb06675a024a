"""Molecular states by ADAPT-VQE with efficient Rotoselect, on Qiskit.

The names in `__all__` are the whole public interface; the submodules may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qrse.errors import BackendError, InputError
from qrse.version import __version__

if TYPE_CHECKING:
    from qrse.inputs.problem import Problem
    from qrse.results.loading import load
    from qrse.results.plots import plot
    from qrse.results.result import Result
    from qrse.simulators.aer.estimator import AerEstimator
    from qrse.workflows.adapt import adapt
    from qrse.workflows.measure import measure
    from qrse.workflows.pyscf_solver import PySCFSolver
    from qrse.workflows.sampling import sample
    from qrse.workflows.scan import scan

__all__ = [
    "AerEstimator",
    "BackendError",
    "InputError",
    "Problem",
    "PySCFSolver",
    "Result",
    "__version__",
    "adapt",
    "load",
    "measure",
    "plot",
    "sample",
    "scan",
]

# Imported on first use, so that `qrse --help` does not wait for PySCF and Qiskit.
_HOMES = {
    "AerEstimator": "simulators.aer.estimator",
    "Problem": "inputs.problem",
    "PySCFSolver": "workflows.pyscf_solver",
    "Result": "results.result",
    "adapt": "workflows.adapt",
    "load": "results.loading",
    "measure": "workflows.measure",
    "plot": "results.plots",
    "sample": "workflows.sampling",
    "scan": "workflows.scan",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qrse' has no attribute {name!r}")
    return getattr(import_module(f"qrse.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
