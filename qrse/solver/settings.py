"""The method and its stopping rules: a model's preset, overridden by explicit arguments."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

from qrse.errors import InputError, one_of, positive_number, whole_number
from qrse.measurement.screenings import SCREENINGS
from qrse.operators.pools import POOLS

OPTIMIZERS = ("slsqp", "quasi-newton", "sweep")
CHEMICAL_ACCURACY = 1.6e-3
STOPPING = ("max_operators", "tolerance", "target_error")


@dataclass(frozen=True)
class Settings:
    model: str = "default"
    selection: str = "rse"
    reoptimize: str = "full"
    orbital_optimization: bool = False
    pool: str = "gsd"
    symmetry: bool = True
    optimizer: str = "quasi-newton"
    prune: bool = False
    shortlist: bool = False
    skip_idle: bool = False
    max_operators: int = 300
    tolerance: float | None = None
    target_error: float | None = None

    @property
    def threshold(self) -> float:
        """The score below which the run stops: a gain in hartree, or for GB a gradient."""
        if self.tolerance is not None:
            return self.tolerance
        if self.target_error is not None:
            return 0.0
        return 1e-3 if self.selection == "gb" else 1e-6

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


PAPER_MODELS = {
    (name := f"{prefix}{rule}-{angles}"): Settings(
        name, rule.lower(), angles, bool(prefix), "paper", False, "slsqp", max_operators=100
    )
    for prefix, rule, angles in product(("", "oo-"), ("GB", "RS", "RSe"), ("last", "full"))
}
MODELS = {
    "default": Settings(),
    "lean": Settings("lean", "one-circuit", prune=True, shortlist=True, skip_idle=True),
    **PAPER_MODELS,
}

_CHOICES: dict[str, Collection[str]] = {
    "model": MODELS,
    "selection": SCREENINGS,
    "reoptimize": ("last", "full"),
    "pool": POOLS,
    "optimizer": OPTIMIZERS,
}


def checked(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments that are not None, each in its proper form."""

    def proper(name: str, value: Any) -> Any:
        if name in _CHOICES:
            return one_of(name, value, _CHOICES[name])
        if name == "max_operators":
            return whole_number(name, value, 0)
        if name in STOPPING:
            return positive_number(name, value)
        if value not in (True, False):
            raise InputError(f"{name} must be True or False, not {value!r}")
        return bool(value)

    return {name: proper(name, value) for name, value in arguments.items() if value is not None}


def settings_of(given: dict[str, Any], noisy: bool) -> Settings:
    """`given` is checked. Under noise the presets' optimisers give way to the sweep."""
    if noisy and given.get("optimizer", "sweep") != "sweep":
        raise InputError(
            f"the {given['optimizer']} optimizer takes values as exact and would chase shot noise; "
            "use --optimizer sweep"
        )
    preset = MODELS[given.get("model", "default")]
    return replace(replace(preset, optimizer="sweep") if noisy else preset, **given)
