"""The options that say where and how a run measures."""

import json
import os
import secrets
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, TypedDict

import numpy as np
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.providers import BackendV2

from qrse.backends.devices import journalled_options, remove_journal
from qrse.backends.estimators import default_precision, own_seed
from qrse.backends.registry import BACKENDS, backend_name, kind_of, runs_circuits
from qrse.errors import InputError, positive_number, whole_number
from qrse.execution.budget import seconds_in
from qrse.execution.runtime import client
from qrse.execution.runtime.journal import journal_path
from qrse.files import PathLike, check_resumable
from qrse.options import Chosen, Option, at_least, checked, declared
from qrse.simulators.aer.estimator import AerEstimator
from qrse.simulators.selected.simulator import DETERMINANTS

DEVICE_SHOTS = 4096
_MOST_SHOTS = 10**12


def _shots(name: str, value: Any) -> int:
    if (shots := whole_number(name, value, 2)) > _MOST_SHOTS:
        raise InputError(f"{shots:,} shots are over the limit of 10¹²; leave --shots out instead")
    return shots


def _budget(name: str, value: Any) -> int | str:
    """A count of shots, or a time in seconds such as "600s"."""
    if not isinstance(value, str):
        return whole_number(name, value, 1)
    if not (seconds := seconds_in(value)):
        raise InputError(
            f"{name} must be a number of shots, or a time such as 10min or 600s, not {value!r}"
        )
    return f"{np.format_float_positional(seconds, trim='-')}s"


def _budget_from(text: str) -> int | str:
    """Shots may also be written as 1e6."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    if seconds_in(text) is None:
        raise ValueError(
            f"{text!r} is not a whole number of shots, or a time such as 10min or 600s"
        )
    return text


def _from_json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise ValueError("it is not a JSON object") from None


def _plain(name: str, options: Any) -> dict[str, Any]:
    try:
        return dict(json.loads(json.dumps(options, allow_nan=False)))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a dict of plain values, as in JSON") from None


class DeviceKeywords(TypedDict, total=False):
    mode: Annotated[
        str | None, Option("how IBM Runtime queues the jobs", choices=("job", "batch", "session"))
    ]
    resilience_level: Annotated[
        int | None, Option("IBM Runtime's error mitigation: 0, 1 (default) or 2", stored=False)
    ]
    register: Annotated[
        str | None,
        Option(
            "a device's qubits: as few as the ansatz needs (default), or one for each spin orbital",
            choices=("compact", "full"),
        ),
    ]
    mitigation: Annotated[
        str | None,
        Option(
            "correct a device's energy by a fit to training circuits (default), or do not",
            choices=("trained", "none"),
        ),
    ]
    copies: Annotated[
        int | None,
        Option("copies of the circuit side by side (default: as many as pay)", check=at_least(1)),
    ]
    runtime_options: Annotated[
        dict[str, Any] | None,
        Option(
            "other options of the Runtime Estimator", check=_plain, metavar="JSON", parse=_from_json
        ),
    ]


class BackendKeywords(DeviceKeywords, total=False):
    backend: Annotated[
        str | BaseEstimatorV2 | BaseSamplerV2 | BackendV2 | None,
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
    determinants: Annotated[
        int | None,
        Option(
            f"the most that --backend selected keeps (default: {DETERMINANTS})", check=at_least(1)
        ),
    ]
    seed: Annotated[int | None, Option("makes shots repeatable", check=at_least(0))]
    budget: Annotated[
        int | str | None,
        Option(
            "the most shots in all, or QPU time such as 10min; a real device needs it",
            check=_budget,
            metavar="LIMIT",
            parse=_budget_from,
        ),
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

    @property
    def on_device(self) -> bool:
        return self.on_runtime or runs_circuits(self.backend_object)

    @property
    def sampled(self) -> bool:
        return bool(self.shots or self.precision or self.on_runtime)

    def to_dict(self) -> dict[str, Any]:
        """Options that few runs have are left out unless they are given."""
        rare = ("precision", "determinants")
        return {k: v for k, v in super().to_dict().items() if k not in rare or v is not None}


def backend_options(keywords: Mapping[str, Any]) -> BackendOptions:
    """Check the backend's options among `keywords`, and fill in the rest. Nothing is contacted."""
    given = checked(PrecisionKeywords, keywords)
    if {"shots", "precision"} <= given.keys():
        raise InputError("--precision plans the shots itself; give either it or --shots")
    own = None if isinstance(keywords.get("backend"), str) else keywords.get("backend")
    kind = kind_of(name := given.get("backend", "aer"))
    if "determinants" in given and name != "selected":
        raise InputError(f"--determinants needs --backend selected, not {name}; leave it out")
    if kind.on_runtime:
        given = _runtime_defaults(given, own)
    else:
        _refuse_device_options(given, name, runs_circuits(own))
    options = BackendOptions(**given, backend_object=own)
    shots = None if options.precision else options.shots or _default_shots(options)
    sampled = bool(shots or options.precision)
    if sampled and (not kind.takes_shots or isinstance(own, AerEstimator)):
        raise InputError(f"{name} takes no shots; use --backend aer, which samples them")
    if isinstance(options.budget, str) and not kind.on_runtime:
        raise InputError(f"{name} bills no QPU time; give --budget as a number of shots")
    if options.budget is not None and not sampled:
        raise InputError("--budget counts shots; use it with a device, --shots or --precision")
    seed = options.seed
    if sampled and seed is None and (seed := own_seed(own)) is None:
        seed = secrets.randbelow(2**32)
    return options.replace(shots=shots, seed=seed)


def _refuse_device_options(given: dict[str, Any], name: str, on_device: bool) -> None:
    for option in (option for option in declared(DeviceKeywords) if option in given):
        flag = f"--{option.replace('_', '-')}"
        if option not in ("register", "mitigation", "copies"):
            raise InputError(f"{flag} needs a fake: or ibm: backend, not {name}; leave it out")
        if not on_device:
            raise InputError(f"{flag} needs a device or a Sampler, not {name}; leave it out")


def _runtime_defaults(given: dict[str, Any], own: Any) -> dict[str, Any]:
    """A caller's Runtime primitive lends its device and options. qrse sends the jobs."""
    options, shots = given.get("runtime_options", {}), given.get("shots")
    if isinstance(own, BaseEstimatorV2 | BaseSamplerV2):
        lent, stated = client.lent_options(own)
        options, shots = lent | options, shots or stated
    options = client.checked_options(options, given.get("resilience_level"))
    if (fixed := client.fixed_shots(options)) and shots and shots != fixed:
        warnings.warn(
            f"the twirling options fix a basis's shots at {fixed:,}, so --shots {shots:,} is not "
            "used; leave out num_randomizations or shots_per_randomization",
            stacklevel=2,
        )
    defaults = {"mode": "job", "register": "compact", "mitigation": "trained"}
    return defaults | given | {"shots": shots or None, "runtime_options": options}


def _default_shots(options: BackendOptions) -> int | None:
    own = options.backend_object
    if options.on_runtime or isinstance(own, BackendV2 | BaseSamplerV2):
        return DEVICE_SHOTS
    precision = 0.0 if own is None else default_precision(own)
    return max(2, round(precision**-2)) if precision else None


def check_outputs(
    options: BackendOptions, output: PathLike | None, resume: bool, overwrite: bool
) -> None:
    """Refuse, before any work, a run whose result or whose paid jobs could be lost."""
    if options.backend.startswith("ibm:") and (options.budget is None or output is None):
        raise InputError(
            "a real device needs --budget, such as 10min, and --output FILE for its journal; "
            "--dry-run shows the bill"
        )
    check_resumable(output, resume, overwrite)
    if output is None or not (options.on_runtime or journal_path(output).exists()):
        return
    check_resumable(journal := journal_path(output), resume, overwrite)
    if overwrite and not options.on_runtime:
        remove_journal(journal)
    elif not (options.on_runtime or os.path.exists(output)):
        raise InputError(
            f"{journal} is from a device, not from {options.backend}; resume with the --backend "
            "and options of that run, or choose another --output"
        )


def resumed_keywords(
    keywords: Mapping[str, Any], stored: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """With `resume`, the `keywords` and the options that they leave out: those in the output's
    journal, or else those `stored` in the output. Call it under the output's lock."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if not given.get("resume") or (output := given.get("output")) is None:
        return given
    if (journal := journal_path(output)).exists():
        stored = journalled_options(journal) or stored
    if not stored:
        return given
    before = stored["backend"]
    if "backend" not in given and before.startswith("object:"):
        raise InputError(f"{output} was measured on a caller's {before}; pass it as backend again")
    if backend_name(given.get("backend", before)) != before:
        raise InputError(
            f"{output} was measured on {before}; leave --backend out, or choose another --output"
        )
    replaced = {"shots", "precision"} if given.keys() & {"shots", "precision"} else set()
    return {name: value for name, value in stored.items() if name not in replaced} | given
