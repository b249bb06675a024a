"""What a reader finds in a file of atoms, and how the caller's options override it."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

from pyscf.data.elements import ELEMENTS

from qrse.chemistry.basis import DEFAULT_BASIS, as_text, by_element, has_basis
from qrse.chemistry.molecule import Molecule
from qrse.errors import InputError, one_of, printable, whole_number
from qrse.inputs.text import integer, quoted

UNCONTRACTED = "stays contracted here; --basis with the prefix unc- uncontracts it"
CONVERT = "convert it to XYZ, as with Open Babel's `obabel FILE -O molecule.xyz` or `ase convert`"
MAX_FRAMES = 10_000
"""The most that are counted, or scanned."""

_MOST_NAMED = 20
_SMALL_POPLE = re.compile(r"[346]-?[23]1\+*g([*(])?")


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

    def with_basis(self, words: list[str]) -> "Frame":
        """Use the first of a program's keywords that is a basis for all the atoms."""
        found = [word for word in dict.fromkeys(words) if has_basis(word, self.stated.elements)]
        if not found:
            return self._without_basis(
                "The file names no basis that is known for its elements, so its basis is not used"
            )
        frame = replace(self, stated=replace(self.stated, basis=found[0].lower()))
        return frame.basis_differs("is the first of several that the file names", len(found) > 1)

    def with_own_basis(self, names: Mapping[str, str] | None) -> "Frame":
        """Use the basis that the file names for each element. None if it lists functions."""
        used = {symbol: (names or {}).get(symbol, "").lower() for symbol in self.stated.elements}
        if not all(has_basis(name, [symbol]) for symbol, name in used.items()):
            return self._without_basis("The file's own basis definition is not used")
        distinct = set(used.values())
        basis = distinct.pop() if len(distinct) == 1 else as_text(dict(sorted(used.items())))
        return replace(self, stated=replace(self.stated, basis=basis))

    def _without_basis(self, cause: str) -> "Frame":
        caution = f"{cause}: the basis is {DEFAULT_BASIS}. Pass --basis for another."
        return replace(self, cautions=self.cautions | {"basis": caution})

    def with_notes(self, *notes: str) -> "Frame":
        return replace(self, stated=replace(self.stated, notes=(*self.stated.notes, *notes)))

    def basis_differs(self, how: str, differs: bool) -> "Frame":
        """Add a note on `how` the file's basis is not quite what its program would use."""
        if not differs or self.stated.basis is None:
            return self
        caution = f"{self.cautions.get('basis', '')} The basis {self.stated.basis} {how}."
        return replace(self, cautions=self.cautions | {"basis": caution.lstrip()})

    def with_spherical_note(self, cartesian: bool | None) -> "Frame":
        """Gaussian and Psi4 take Pople's smaller sets as Cartesian, unless the file says."""
        if cartesian is None:
            names = by_element("basis", self.stated.basis or DEFAULT_BASIS)
            cartesian = any(
                pople[1] or ELEMENTS.index(symbol) > 18
                for symbol in self.stated.elements
                if (pople := _SMALL_POPLE.match(names.get(symbol) or names["default"]))
            )
        how = "has 5 spherical d functions here, where the file's program takes 6 Cartesian ones"
        return self.basis_differs(how, cartesian)


class Frames(Sequence[Frame]):
    """A file's frames, each of which is parsed from its part of the file when it is asked for.

    `first` and `pick` read no more of the file than they need. Use either once, and nothing else.
    """

    def __init__(self, parse: Callable[[Any], Frame], parts: Iterable[Any]) -> None:
        self._parse, self._unread = parse, iter(parts)

    @staticmethod
    def only(frame: Frame) -> "Frames":
        return Frames(lambda part: part, [frame])

    @cached_property
    def _parts(self) -> list[Any]:
        return list(self._unread)

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[Frame]:
        return map(self._parse, self._parts)

    def __getitem__(self, index: Any) -> Any:
        return self._parse(self._parts[index])

    def first(self, count: int) -> "Frames":
        return Frames(self._parse, islice(self._unread, count))

    def pick(self, index: int | None, name: str) -> Frame:
        """The frame that the caller chose, or else the only one."""
        if index is None:
            if (count := len(frames := self.first(MAX_FRAMES + 1))) > MAX_FRAMES:
                raise InputError(
                    f"{name} holds over {MAX_FRAMES:,} frames; pick one with --frame N"
                )
            if count > 1:
                raise InputError(
                    f"{name} holds {count} frames; pick one with --frame 0 to {count - 1}, "
                    "or run them all with qrse scan"
                )
            return frames[0]
        wanted, last = whole_number("frame", index), 0
        for last, part in enumerate(self._unread):
            if last == wanted:
                return self._parse(part)
        raise InputError(f"{name} has no frame {index}; pick from 0 to {last}")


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


def unused_note(words: Iterable[str]) -> tuple[str, ...]:
    """A note that names what a reader skips without knowing it to be harmless."""
    found = list(dict.fromkeys(printable(word.upper()[:40]) for word in words))
    if not found:
        return ()
    listed = ", ".join(found[:_MOST_NAMED]) + " and more" * (len(found) > _MOST_NAMED)
    return (
        f"The file's {listed} is not used: the molecule is as listed, isolated and "
        "non-relativistic. For anything else, build a mean field in PySCF and use "
        "Problem.from_pyscf.",
    )


def charge_caution(cause: str) -> dict[str, str]:
    """For `Frame.cautions`: the file hints at a charge that is not taken."""
    return {"charge": f"{cause}, so the molecule is neutral; pass --charge if it is not."}


def spin_caution(cause: str) -> dict[str, str]:
    """For `Frame.cautions`: the file hints at a spin that is not taken."""
    return {"spin": f"{cause}, so the spin is the lowest; pass --multiplicity if it is not."}
