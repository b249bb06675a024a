"""What is computed classically for each state of a result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Level:
    """The classical values of one state, none of which is billed. Each is None if it is unknown."""

    noiseless_energy: float | None
    spin_squared: float | None
    correction: float | None = 0.0
    """The correlation outside the active space: 0 if none is asked for, None until it is known."""
    transition_dipole: list[float] | None = None
    """⟨lowest state|μ|this state⟩ in atomic units, for an excited state."""
