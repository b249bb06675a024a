"""`--model large` as a preset, and the options that it cannot take."""

from collections.abc import Mapping
from typing import Any

from qrse.errors import InputError

LARGE: dict[str, Any] = {"prune": True, "state_search": False, "max_operators": 4000}

_ALLOWED = {
    "selection": ("rse", "rs", "one-circuit"),
    "optimizer": ("quasi-newton",),
    "reoptimize": ("full",),
    "shortlist": (False,),
    "skip_idle": (False,),
    "state_search": (False,),
}


def check_large(given: Mapping[str, Any], noisy: bool) -> None:
    """`given` are the caller's own options."""
    if noisy:
        raise InputError(
            "--model large needs exact values; run it without shots, on --backend sector or "
            "selected, and measure its result with qrse measure"
        )
    for name, allowed in _ALLOWED.items():
        if (value := given.get(name, allowed[0])) not in allowed:
            flag = f"--{name.replace('_', '-')}" + ("" if value is True else f" {value}")
            raise InputError(
                f"--model large ranks the whole pool's landscapes and optimises all angles of one "
                f"ansatz, so it cannot take {flag}; drop that"
            )
