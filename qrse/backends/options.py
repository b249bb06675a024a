"""The options that say where and how a run measures."""

import secrets
from collections.abc import Mapping
from typing import Annotated, Any

from qiskit.primitives import BaseEstimatorV2
from qiskit.providers import BackendV2

from qrse.backends.estimators import default_precision, own_seed
from qrse.backends.registry import BACKENDS, backend_name, kind_of
from qrse.backends.runtime.journal import journal_path
from qrse.backends.runtime.options import DeviceKeywords, device_defaults
from qrse.errors import InputError, positive_number, whole_number
from qrse.files import PathLike, check_resumable
from qrse.options import Chosen, Option, at_least, checked, declared
from qrse.simulators.aer.estimator import AerEstimator

DEVICE_SHOTS = 4096
_MOST_SHOTS = 10**12


def _shots(name: str, value: Any) -> int:
    if (shots := whole_number(name, value, 2)) > _MOST_SHOTS:
        raise InputError(f"{shots:,} shots are over the limit of 10¹²; leave --shots out instead")
    return shots


class BackendKeywords(DeviceKeywords, total=False):
    backend: Annotated[
        str | BaseEstimatorV2 | BackendV2 | None,
        Option(
            "where to measure (default: aer)",
            "aer",
            lambda _, backend: backend_name(backend),
            BACKENDS,
        ),
    ]
    shots: Annotated[
        int | None, Option("for each measurement basis, on average (devices: 4096)", check=_shots)
    ]
    seed: Annotated[int | None, Option("makes shots repeatable", check=at_least(0))]
    budget: Annotated[
        int | None,
        Option("the most shots in all; a real device needs it", check=at_least(1), metavar="SHOTS"),
    ]


class PrecisionKeywords(BackendKeywords, total=False):
    """For one energy."""

    precision: Annotated[
        float | None,
        Option(
            "the standard error to reach, in hartree; qrse plans the shots",
            check=positive_number,
            metavar="X",
        ),
    ]


class _WithObject(PrecisionKeywords, total=False):
    backend_object: Annotated[Any, Option("the caller's own Estimator or device", stored=False)]


class BackendOptions(Chosen, group=_WithObject):
    """`backend` is always a name here."""

    @property
    def on_runtime(self) -> bool:
        return kind_of(self.backend).on_runtime

    def to_dict(self) -> dict[str, Any]:
        """Only a measurement has a `precision`."""
        return {k: v for k, v in super().to_dict().items() if k != "precision" or v is not None}


def backend_options(keywords: Mapping[str, Any]) -> BackendOptions:
    """Check the backend's options among `keywords`, and fill in the rest. Nothing is contacted."""
    given = checked(PrecisionKeywords, keywords)
    if {"shots", "precision"} <= given.keys():
        raise InputError("--precision plans the shots itself; give either it or --shots")
    own = None if isinstance(keywords.get("backend"), str) else keywords.get("backend")
    kind = kind_of(name := given.get("backend", "aer"))
    if kind.on_runtime:
        given = device_defaults(given, own)
    elif given.keys() & declared(DeviceKeywords).keys():
        raise InputError(f"--mode and the Runtime options need a fake: or ibm: backend, not {name}")
    options = BackendOptions(**given, backend_object=own)
    shots = None if options.precision else options.shots or _default_shots(own, kind.on_runtime)
    sampled = bool(shots or options.precision)
    if sampled and (not kind.takes_shots or isinstance(own, AerEstimator)):
        raise InputError(f"{name} takes no shots; use --backend aer, which samples them")
    if options.budget is not None and not sampled:
        raise InputError("--budget counts shots; use it with a device, --shots or --precision")
    seed = options.seed
    if sampled and seed is None and (seed := own_seed(own)) is None:
        seed = secrets.randbelow(2**32)
    return options.replace(shots=shots, seed=seed)


def _default_shots(own: Any, on_runtime: bool) -> int | None:
    if on_runtime or isinstance(own, BackendV2):
        return DEVICE_SHOTS
    precision = 0.0 if own is None else default_precision(own)
    return max(2, round(precision**-2)) if precision else None


def check_outputs(
    options: BackendOptions, output: PathLike | None, resume: bool, overwrite: bool
) -> None:
    """Refuse, before any work, a run whose result or whose paid jobs could be lost."""
    if options.backend.startswith("ibm:") and (options.budget is None or output is None):
        raise InputError(
            "a real device needs --budget SHOTS, and --output FILE for its journal; "
            "--dry-run estimates the shots"
        )
    check_resumable(output, resume, overwrite)
    if options.on_runtime and output is not None:
        check_resumable(journal_path(output), resume, overwrite)
