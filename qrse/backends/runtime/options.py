"""The options that only a Runtime device takes."""

import json
import warnings
from typing import Annotated, Any, TypedDict

from qiskit.primitives import BaseEstimatorV2

from qrse.backends.runtime import client
from qrse.errors import InputError
from qrse.options import Option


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
    runtime_options: Annotated[
        dict[str, Any] | None,
        Option(
            "other options of the Runtime Estimator", check=_plain, metavar="JSON", parse=_from_json
        ),
    ]


def device_defaults(given: dict[str, Any], own: Any) -> dict[str, Any]:
    """The checked options `given`, completed for a device. `own` is the caller's object, if any.

    A caller's Runtime Estimator lends its device and options, so that its jobs are journalled.
    """
    options, shots = given.get("runtime_options", {}), given.get("shots")
    if isinstance(own, BaseEstimatorV2):
        if not hasattr(own.options, "model_dump"):
            raise InputError("that Runtime Estimator is deprecated; pass its backend instead")
        lent = own.options.model_dump(mode="json", exclude_defaults=True)
        precision, stated = lent.pop("default_precision", None), lent.pop("default_shots", None)
        options, shots = lent | options, shots or stated or (precision and round(precision**-2))
    options = client.checked_options(options, given.get("resilience_level"))
    if (fixed := client.fixed_shots(options)) and shots and shots != fixed:
        warnings.warn(
            f"the twirling options fix a basis's shots at {fixed:,}, so --shots {shots:,} is not "
            "used; leave out num_randomizations or shots_per_randomization",
            stacklevel=2,
        )
    defaults = {"mode": "job", "register": "compact", "mitigation": "trained"}
    if given.get("precision") is not None:
        shots = given.get("shots")
    return defaults | given | {"shots": shots or None, "runtime_options": options}
