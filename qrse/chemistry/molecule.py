"""Atoms and their positions, with the charge and spin that their source states."""

from dataclasses import dataclass

import numpy as np
from pyscf.data.elements import ELEMENTS
from pyscf.data.nist import BOHR
from scipy.spatial import KDTree

from qrse.errors import InputError

Atom = tuple[str, tuple[float, float, float]]

GHOST = "ghost-"
"""Before an element's symbol: an atom with basis functions, but no nucleus and no electrons."""

_CLOSEST = 0.05  # ångström
_FARTHEST = 1e6


@dataclass(frozen=True)
class Molecule:
    """Atoms, with whatever else their source says about them.

    `spin` is Nα − Nβ, and `multiplicity` is the 2S + 1 of the state that is sought. `basis` is the
    one that the source names, unless the caller chose another.
    """

    atoms: tuple[Atom, ...]
    unit: str = "angstrom"
    charge: int | None = None
    spin: int | None = None
    notes: tuple[str, ...] = ()
    multiplicity: int | None = None
    basis: str | None = None

    @property
    def nuclei(self) -> list[str]:
        """The symbols of the atoms that are not ghosts."""
        return [symbol for symbol, _ in self.atoms if not symbol.startswith(GHOST)]

    @property
    def elements(self) -> set[str]:
        """Those that need basis functions, which ghosts do too."""
        return {symbol.removeprefix(GHOST) for symbol, _ in self.atoms}

    @property
    def protons(self) -> int:
        return sum(ELEMENTS.index(symbol) for symbol in self.nuclei)

    @property
    def formula(self) -> str:
        """In the conventional order: carbon first, and hydrogen before oxygen and the halogens."""
        symbols = self.nuclei
        late = ("H", "S", "I", "Br", "Cl", "O", "F")
        order = sorted(
            symbols, key=lambda s: -2 if s == "C" else late.index(s) if s in late else -1
        )
        counts = {symbol: symbols.count(symbol) for symbol in order}
        return "".join(symbol + (str(n) if n > 1 else "") for symbol, n in counts.items())

    def in_angstrom(self) -> list[Atom]:
        """The atoms in ångström, once they are known to be apart."""
        if not self.nuclei:
            raise InputError("the geometry holds only ghost or dummy atoms; add a real one")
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
