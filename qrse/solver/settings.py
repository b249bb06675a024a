"""The method and its stopping rules: a model's preset, overridden by explicit options."""

from collections.abc import Sequence
from itertools import product
from typing import Annotated, Any, TypedDict

from qrse.chemistry.corrections import CORRECTIONS
from qrse.errors import InputError, positive_number
from qrse.files import PathLike
from qrse.measurement.screenings import SCREENINGS
from qrse.operators.own_pool import checked_ansatz, checked_pool
from qrse.operators.pools import POOLS
from qrse.optimizers.registry import OPTIMIZERS
from qrse.options import Chosen, Option, at_least
from qrse.solver.batch_model import LARGE, check_large

CHEMICAL_ACCURACY = 1.6e-3

PAPER_MODELS: dict[str, dict[str, Any]] = {
    f"{prefix}{rule}-{angles}": {
        "selection": rule.lower(),
        "reoptimize": angles,
        "orbital_optimization": bool(prefix),
        "pool": "paper",
        "symmetry": False,
        "optimizer": "slsqp",
        "max_operators": 100,
        "pure_spin": False,
        "state_search": False,
    }
    for prefix, rule, angles in product(("", "oo-"), ("GB", "RS", "RSe"), ("last", "full"))
}
_FIXED = {"pure_spin": False, "state_search": False, "optimizer": "joint"}
"""What a fixed ansatz departs in: it has no operator to add for a purer spin or another start."""
MODELS: dict[str, dict[str, Any]] = {
    "default": {},
    "lean": {"selection": "one-circuit", "prune": True, "shortlist": True, "skip_idle": True},
    "short": {
        "pool": "ceo",
        "orbital_optimization": True,
        "optimizer": "joint",
        "prune": True,
    },
    "large": LARGE,
    "uccsd": {**_FIXED, "pool": "sd"},
    "tups": {**_FIXED, "orbital_optimization": True},
    **PAPER_MODELS,
}
"""Each model's departures from the options' defaults."""


class PoolKeywords(TypedDict, total=False):
    """The options that decide which generators are screened."""

    pool: Annotated[
        PathLike | Sequence[str] | None,
        Option(
            "the generators to choose from; a file or list of labels such as '1a 1b -> 5a 5b', or",
            "gsd",
            checked_pool,
            POOLS,
            metavar="NAME|FILE",
        ),
    ]
    symmetry: Annotated[
        bool | None, Option("drop the generators that break a symmetry of the Hamiltonian", True)
    ]
    orbital_optimization: Annotated[
        bool | None, Option("also optimise the orbitals; the pool then has no singles", False)
    ]


class MethodKeywords(PoolKeywords, total=False):
    model: Annotated[
        str | None, Option("a preset that the other options override", "default", choices=MODELS)
    ]
    ansatz: Annotated[
        PathLike | Sequence[str] | None,
        Option(
            "optimise just these operators, in this order: a file or list of labels",
            check=checked_ansatz,
            metavar="FILE",
        ),
    ]
    layers: Annotated[int | None, Option("of tiles, for the model tups", 2, at_least(1))]
    selection: Annotated[str | None, Option("how the pool is screened", "rse", choices=SCREENINGS)]
    reoptimize: Annotated[
        str | None, Option("the new angle alone, or all", "full", choices=("last", "full"))
    ]
    optimizer: Annotated[
        str | None,
        Option("of the angles; under shots, always sweep", "quasi-newton", choices=OPTIMIZERS),
    ]
    prune: Annotated[bool | None, Option("remove operators whose angle has faded", False)]
    shortlist: Annotated[
        bool | None, Option("between full screenings, screen only the leading candidates", False)
    ]
    skip_idle: Annotated[
        bool | None, Option("do not measure the angles that are unlikely to move", False)
    ]
    pure_spin: Annotated[
        bool | None, Option("measure the total spin, and penalise it if it is mixed", True)
    ]
    state_search: Annotated[
        bool | None,
        Option("look for the lowest state's symmetry, and start afresh when stuck", True),
    ]


class StoppingKeywords(TypedDict, total=False):
    """A resumed run may change these, but not its method."""

    max_operators: Annotated[
        int | None,
        Option(
            "stop at this size of the ansatz, for each state (300; the paper's: 100; large: 4000)",
            300,
            at_least(0),
        ),
    ]
    tolerance: Annotated[
        float | None,
        Option(
            "stop when the best gain (1e-6 Ha), or for gb the best gradient (1e-3), is below this",
            check=positive_number,
        ),
    ]
    target_error: Annotated[
        float | None,
        Option(
            "stop this many hartree above FCI; it turns the default tolerance off",
            check=positive_number,
        ),
    ]


class CorrelationKeywords(TypedDict, total=False):
    """What lies outside the active space. Each tightens the default tolerance."""

    casscf: Annotated[
        bool | None, Option("optimise the core, active and virtual orbitals together", False)
    ]
    correction: Annotated[
        str | None,
        Option("add the correlation outside the active space, classically", choices=CORRECTIONS),
    ]


class SettingsKeywords(MethodKeywords, StoppingKeywords, CorrelationKeywords, total=False):
    pass


class Settings(Chosen, group=SettingsKeywords):
    """`pool` is a name, or the list of a user's own labels."""

    @property
    def pool_name(self) -> str:
        return self.pool if isinstance(self.pool, str) else "own"

    @property
    def fewest_gates(self) -> bool:
        """Whether gates are tailored to the state, and operators are weighed by their gates."""
        return bool(self.model == "short")

    @property
    def fixed_ansatz(self) -> bool:
        """Whether the operators are given, so that only their angles are sought."""
        return self.ansatz is not None or self.model in ("uccsd", "tups")

    @property
    def keeps_symmetry(self) -> bool:
        """Whether states of different symmetry stay apart by themselves, in one set of orbitals."""
        return bool(self.symmetry and not self.orbital_optimization and self.ansatz is None)

    @property
    def threshold(self) -> float:
        """The score below which the run stops: a gain in hartree, or for GB a gradient."""
        if self.tolerance is not None:
            return self.tolerance
        return self.default_threshold if self.target_error is None else 0.0

    @property
    def least_gain(self) -> float:
        """The tolerance in hartree, whatever the target. A gradient g gains about g²."""
        return (self.tolerance or self.default_threshold) ** (1 + (self.selection == "gb"))

    @property
    def tight(self) -> bool:
        """Whether the state must be all but exact: a correction's error is of first order in it."""
        return bool(self.casscf or self.correction)

    @property
    def default_threshold(self) -> float:
        gain, gradient = (1e-8, 1e-4) if self.tight else (1e-6, 1e-3)
        return gradient if self.selection == "gb" else gain


def settings_of(given: dict[str, Any], noisy: bool = False) -> Settings:
    """`given` is checked. Under noise the presets' optimisers give way to the sweep."""
    if given.get("model") == "large":
        check_large(given, noisy)
    if noisy and not OPTIMIZERS[given.get("optimizer", "sweep")].tolerates_noise:
        raise InputError(
            f"the {given['optimizer']} optimizer takes values as exact and would chase shot noise; "
            "use --optimizer sweep"
        )
    if given.get("model") == "short" and given.get("reoptimize") == "last":
        raise InputError("--model short optimises all angles as it trims; drop --reoptimize last")
    model = given.get("model", "default")
    if "layers" in given and model != "tups":
        raise InputError("--layers is for --model tups; choose that model, or drop --layers")
    if "ansatz" in given and model in ("uccsd", "tups"):
        raise InputError(f"--model {model} has its own operators; drop it, or drop --ansatz")
    if model == "tups" and given.get("orbital_optimization") is False:
        raise InputError("--model tups optimises the orbitals; drop --no-orbital-optimization")
    preset = MODELS[model] | (_FIXED if "ansatz" in given else {})
    return Settings(**preset | ({"optimizer": "sweep"} if noisy else {}) | given)
