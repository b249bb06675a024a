"""What a reader finds in a file of atoms, and how the caller's options override it."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pyscf.data.elements import ELEMENTS

from qrse.chemistry.basis import DEFAULT_BASIS, has_basis
from qrse.chemistry.molecule import GHOST, Molecule
from qrse.errors import InputError, one_of, whole_number
from qrse.inputs.text import integer, quoted

UNCONTRACTED = "stays contracted here; --basis with the prefix unc- uncontracts it"


@dataclass(frozen=True)
class Frame:
    """One geometry of a file.

    `doubts` holds, for "unit", "charge" or "spin", the refusal to give unless the caller settles
    it. `cautions` holds, for those or "basis", the note to give likewise. `loose_spin` is a value
    that programs write for either Nα − Nβ or the multiplicity.
    """

    stated: Molecule
    doubts: dict[str, str] = field(default_factory=dict)
    cautions: dict[str, str] = field(default_factory=dict)
    loose_spin: int | None = None

    def molecule(
        self,
        unit: str | None = None,
        charge: int | None = None,
        spin: int | None = None,
        multiplicity: int | None = None,
        basis: Any = None,
    ) -> Molecule:
        """The frame's molecule. The file supplies whatever the caller leaves as None."""
        stated = self.stated
        given = {"unit": unit, "charge": charge, "basis": basis}
        given["spin"] = spin if multiplicity is None else multiplicity
        for option, refusal in self.doubts.items():
            if given[option] is None:
                raise InputError(refusal)
        notes = [note for option, note in self.cautions.items() if given[option] is None]
        charge = stated.charge if charge is None else whole_number("charge", charge)
        if given["spin"] is None:
            spin, multiplicity = stated.spin, stated.multiplicity
            if (loose := self.loose_spin) is not None:  # parity tells which it is
                spin = (
                    loose - 1 if loose and (stated.protons - (charge or 0) + loose) % 2 else loose
                )
        elif multiplicity is None and stated.multiplicity == abs(whole_number("spin", spin)) + 1:
            multiplicity = stated.multiplicity
        unstated = (charge, spin, multiplicity, self.cautions.get("charge")) == (None,) * 4
        if unstated and stated.protons % 2:
            notes.append(
                "The file states no charge, and the neutral molecule has an odd number of "
                "electrons; pass --charge if it is an ion."
            )
        if stated.basis is not None and basis is not None:
            notes.append(f"The file's basis {quoted(stated.basis)} is not used; --basis is.")
        return Molecule(
            stated.atoms,
            checked_unit(unit or stated.unit),
            charge,
            spin,
            (*stated.notes, *notes),
            multiplicity,
            stated.basis if basis is None else None,
        )

    def with_basis(self, words: list[str], own_basis: bool = False) -> "Frame":
        """Use the first of a program's keywords that is a basis PySCF has for all the atoms.

        `own_basis` says that the file defines or assigns basis functions of its own.
        """
        elements = {symbol.removeprefix(GHOST) for symbol, _ in self.stated.atoms}
        found = [word for word in dict.fromkeys(words) if has_basis(word, elements)]
        if found and not own_basis:
            frame = replace(self, stated=replace(self.stated, basis=found[0].lower()))
            return frame.basis_differs(
                "is the first of several that the file names", len(found) > 1
            )
        cause = (
            "The file's own basis definition is not used"
            if own_basis
            else "The file names no basis that PySCF has for its elements, so its basis is not used"
        )
        caution = f"{cause}: the basis is {DEFAULT_BASIS}. Pass --basis for another."
        return replace(self, cautions=self.cautions | {"basis": caution})

    def basis_differs(self, how: str, differs: bool) -> "Frame":
        """Add a note on `how` the file's basis is not quite what its program would use."""
        if not differs or self.stated.basis is None:
            return self
        caution = f"{self.cautions.get('basis', '')} The basis {self.stated.basis} {how}."
        return replace(self, cautions=self.cautions | {"basis": caution.lstrip()})

    def with_spherical_note(self, cartesian: bool | None) -> "Frame":
        """Gaussian and Psi4 take Pople's smaller sets as Cartesian, unless the file says."""
        if cartesian is None:
            pople = re.match(r"[346]-?[23]1\+*g([*(])?", self.stated.basis or "")
            beyond_argon = any(ELEMENTS.index(symbol) > 18 for symbol in self.stated.nuclei)
            cartesian = pople is not None and (bool(pople[1]) or beyond_argon)
        how = "has 5 spherical d functions here, where the file's program takes 6 Cartesian ones"
        return self.basis_differs(how, cartesian)


class Frames(Sequence[Frame]):
    """A file's frames, each of which is parsed from its part of the file when it is asked for."""

    def __init__(self, parse: Callable[[Any], Frame], parts: Iterable[Any]) -> None:
        self._parse, self._parts = parse, list(parts)

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[Frame]:
        return map(self._parse, self._parts)

    def __getitem__(self, index: Any) -> Any:
        return self._parse(self._parts[index])


def checked_unit(unit: Any) -> str:
    aliases = {"å": "angstrom", "a": "angstrom", "ang": "angstrom", "au": "bohr", "b": "bohr"}
    return one_of("unit", aliases.get(str(unit).lower(), unit), ("angstrom", "bohr"))


def charge_and_multiplicity(fields: list[str]) -> tuple[int, int]:
    charge, multiplicity = map(integer, fields) if len(fields) == 2 else (None, None)
    if charge is None or multiplicity is None or multiplicity < 1:
        raise InputError(
            f"expected a charge and a multiplicity, such as 0 1, found {quoted(' '.join(fields))}"
        )
    return charge, multiplicity


def ignored_terms(keywords: str, pattern: str) -> tuple[str, ...]:
    """A note that names the keywords with which a program would have changed the Hamiltonian."""
    found = dict.fromkeys(word.upper() for word in re.findall(rf"(?i)\b(?:{pattern})\b", keywords))
    if not found:
        return ()
    return (
        f"The file's {', '.join(found)} is not used: the molecule is isolated and "
        "non-relativistic. Build such a mean field in PySCF, and use Problem.from_pyscf.",
    )
