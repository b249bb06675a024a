"""Atoms and their positions."""

from dataclasses import dataclass

import numpy as np
from pyscf.data.elements import ELEMENTS
from pyscf.data.nist import BOHR
from scipy.spatial import KDTree

from qrse.errors import InputError

Atom = tuple[str, tuple[float, float, float]]

_CLOSEST = 0.05  # ångström
_FARTHEST = 1e6


@dataclass(frozen=True)
class Molecule:
    """Atoms, with whatever else their source says about them."""

    atoms: tuple[Atom, ...]
    unit: str = "angstrom"
    charge: int | None = None
    spin: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def protons(self) -> int:
        return sum(ELEMENTS.index(symbol) for symbol, _ in self.atoms)

    @property
    def formula(self) -> str:
        """In the conventional order: carbon first, and hydrogen before oxygen and the halogens."""
        symbols = [symbol for symbol, _ in self.atoms]
        late = ("H", "S", "I", "Br", "Cl", "O", "F")
        order = sorted(
            symbols, key=lambda s: -2 if s == "C" else late.index(s) if s in late else -1
        )
        counts = {symbol: symbols.count(symbol) for symbol in order}
        return "".join(symbol + (str(n) if n > 1 else "") for symbol, n in counts.items())

    def in_angstrom(self) -> list[Atom]:
        """The atoms in ångström, once they are known to be apart."""
        scale = BOHR if self.unit == "bohr" else 1.0
        positions = scale * np.array([position for _, position in self.atoms])
        if not np.abs(positions).max() < _FARTHEST:
            raise InputError("a coordinate is beyond 1e6 Å or undefined; check the geometry")
        for first, second in sorted(KDTree(positions).query_pairs(_CLOSEST)):
            raise InputError(
                f"atoms {first + 1} ({self.atoms[first][0]}) and {second + 1} "
                f"({self.atoms[second][0]}) are on top of each other, under {_CLOSEST} Å apart; "
                "check the coordinates"
            )
        return [
            (symbol, (x, y, z))
            for (symbol, _), (x, y, z) in zip(self.atoms, positions.tolist(), strict=True)
        ]
