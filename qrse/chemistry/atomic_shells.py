"""Active spaces named by atomic orbitals, such as "Fe 3d" or "C 2pz, N 2pz".

PySCF's AVAS (Sayfutyarova, Sun, Chan and Knizia, arXiv:1701.07862) gives each orbital's weight on
the atomic ones. Its threshold is not used, since the size would then change along a bond.
"""

import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, scf
from pyscf.data.elements import CONFIGURATION, ELEMENTS
from pyscf.mcscf import avas

from qrse.chemistry.orbital_blocks import ChosenSpace, OrbitalBlocks, whole_counts
from qrse.errors import InputError

_MOMENTA = "spdf"
_LABEL = re.compile(r"(?:(\d{1,4})\s*)?([a-z]{1,2})\s*([1-7])([spdf])([xyz2^0-9+-]{0,6})", re.I)
_CLAIMED = 0.2
"""A filled orbital with this weight on the s shell below a named p shell is that s shell's."""
_SHARED = 0.35
"""A pair whose weights on the named and on the other orbitals differ by less is a covalent bond
between them. A wider band trusts the free atoms' electron counts over the molecule's charges."""
_METAL_ROWS = {"3d": (21, 29), "4d": (39, 47), "4f": (58, 70), "5d": (71, 79), "5f": (90, 96)}


class AtomicLabel(NamedTuple):
    """A shell such as 2p, or one `component` of it, on one `atom` or on all of an element."""

    atom: int | None
    element: str
    shell: str
    component: str = ""

    def __str__(self) -> str:
        place = "" if self.atom is None else f"{self.atom} "
        return f"{place}{self.element} {self.shell}{self.component}"

    def names(self, orbital: "AtomicLabel") -> bool:
        return (
            self.atom in (None, orbital.atom)
            and (self.element, self.shell) == (orbital.element, orbital.shell)
            and self.component in ("", orbital.component)
        )

    @property
    def momentum(self) -> int:
        return _MOMENTA.index(self.shell[1])

    @property
    def filling(self) -> float:
        """The electrons in each orbital of this shell in the free atom, from 0 to 2."""
        electrons = CONFIGURATION[ELEMENTS.index(self.element)][self.momentum]
        below = int(self.shell[0]) - self.momentum - 1
        return float(np.clip(electrons / (2 * self.momentum + 1) - 2 * below, 0, 2))


def atomic_labels(text: str) -> list[AtomicLabel]:
    """From PySCF's labels with commas between them. Raises ValueError with the cause."""
    labels = []
    for part in text.split(","):
        if not (match := _LABEL.fullmatch(part.strip())):
            raise ValueError(
                f"{text!r} is not electrons,orbitals such as 2,5, nor auto or auto:6,6, nor "
                'atomic orbitals such as "Fe 3d" or "C 2pz, N 2pz"'
            )
        atom, element, shell = int(match[1]) if match[1] else None, match[2].capitalize(), match[3]
        component = match[5].lower().replace("z2", "z^2").replace("x2y2", "x2-y2")
        label = AtomicLabel(atom, element, shell + match[4].lower(), component)
        if element not in ELEMENTS[1:] or int(shell) <= label.momentum:
            raise ValueError(f"there is no atomic orbital {part.strip()!r}")
        labels.append(label)
    return labels


@lru_cache(maxsize=128)
def _natural_orbitals(element: str) -> Any:
    """The free atom's, from the ANO-RCC basis, which unlike a minimal one has empty shells too."""
    return gto.basis.load("ano", element)


class FreeAtoms:
    """The orbitals that the molecule's free atoms fill, and the `named` ones, as `labels`."""

    def __init__(self, mole: gto.Mole, named: list[AtomicLabel]) -> None:
        self._mole = mole.copy().set(cart=False, verbose=0)
        self._from_spherical = mole.cart2sph_coeff() if mole.cart else np.eye(mole.nao)
        self._overlap = mole.intor("int1e_ovlp")
        symbols = [mole.atom_symbol(k) for k in range(mole.natm)]
        elements = [re.sub(r"(?i)^(ghost|x)\W|[^a-z]", "", s).capitalize() for s in symbols]
        self._basis = {s: _shells(e, named) for s, e in zip(symbols, elements, strict=True)}
        atoms = list(zip(symbols, mole.atom_coords().tolist(), strict=True))
        free = gto.M(atom=atoms, unit="bohr", basis=self._basis, spin=None, verbose=0)
        self.labels = {
            place: AtomicLabel(atom, elements[atom], shell, component)
            for place, (atom, _, shell, component) in enumerate(free.ao_labels(fmt=False))
            if mole.atom_charge(atom) and not _replaced(mole, atom, shell)
        }
        for label in named:
            if not any(map(label.names, self.labels.values())):
                raise InputError(
                    f"the molecule has no atomic orbital '{label}'; {self._cure(label)}"
                )
        self.named = [p for p, own in self.labels.items() if any(n.names(own) for n in named)]

    def _cure(self, label: AtomicLabel) -> str:
        own = [each for each in self.labels.values() if label._replace(component="").names(each)]
        if own:
            names = dict.fromkeys(each.shell + each.component for each in own)
            return f"that shell has {', '.join(names)}"
        atoms = dict.fromkeys(f"{each.atom} {each.element}" for each in self.labels.values())
        return f"name a valence shell of its atoms, counted from 0: {', '.join(list(atoms)[:20])}"

    def projector(self, places: list[int]) -> np.ndarray:
        """Onto the span of those atomic orbitals, as a matrix over the molecule's basis."""
        if not places:
            return np.zeros_like(self._overlap)
        field = scf.hf.RHF(self._mole)
        values, vectors = np.linalg.eigh(field.get_ovlp())
        field.mo_coeff, field.mo_occ = vectors / np.sqrt(values), np.ones(len(values))
        space = avas.AVAS(field, places, threshold=-1, minao=self._basis, canonicalize=False).run()
        dual = self._overlap @ self._from_spherical @ space.mo_coeff
        return dual * space.occ_weights @ dual.T


def _shells(element: str, named: list[AtomicLabel]) -> list[Any]:
    filled = CONFIGURATION[ELEMENTS.index(element)] if element in ELEMENTS[1:] else (1, 0, 0, 0)
    counts = [-(-electrons // (4 * k + 2)) for k, electrons in enumerate(filled)]
    for label in (each for each in named if each.element == element):
        k = label.momentum
        counts[k] = max(counts[k], int(label.shell[0]) - k)
    return [
        [k, *(row[: 1 + counts[k]] for row in rows)]
        for k, *rows in _natural_orbitals(element if element in ELEMENTS[1:] else "H")
        if k < len(counts) and counts[k]
    ]


def _replaced(mole: gto.Mole, atom: int, shell: str) -> bool:
    """Whether a core potential stands in for that shell."""
    core = gto.ecp.core_configuration(mole.atom_nelec_core(atom), mole.atom_pure_symbol(atom))
    momentum = _MOMENTA.index(shell[1])
    return bool(int(shell[0]) - momentum <= core[momentum])


def valence_places(blocks: OrbitalBlocks, named: list[AtomicLabel]) -> np.ndarray:
    """Turn the orbitals so that some are the named atomic ones, and return their places.

    There are as many as atomic orbitals. A filled orbital is among them if it lies more on those
    than on the other atomic orbitals, which gives a metal the electrons of its oxidation state.
    """
    atoms = FreeAtoms(blocks.mole, named)
    own = [atoms.labels[p] for p in atoms.named]
    under = {(each.atom, each.shell[0] + "s") for each in own if each.momentum == 1}
    rest = {p: label for p, label in atoms.labels.items() if p not in atoms.named}
    lower = [p for p, s in rest.items() if (s.atom, s.shell) in under and s.filling == 2]
    target = atoms.projector(atoms.named)
    others = atoms.projector([p for p, label in rest.items() if p not in lower and label.filling])
    blocks.keep_symmetry_of(target)
    free = blocks.filled[blocks.turn(atoms.projector(lower), blocks.filled) < _CLAIMED]
    unpaired = blocks.open[blocks.turn(target - others, blocks.open) > -_SHARED][: len(own)]
    leads = blocks.turn(target - others, free)
    pairs = int(np.sum(leads > 0))
    if all(label.momentum < 2 and not label.component for label in named):
        wanted = (sum(label.filling for label in own) - blocks.mole.charge - len(unpaired)) / 2
        least, most = np.sum(leads > _SHARED), np.sum(leads > -_SHARED)
        counts = [count for count in whole_counts(leads) if least <= count <= most]
        pairs = min(counts, key=lambda count: (abs(count - wanted), -count), default=pairs)
    pairs = min(pairs, len(own) - len(unpaired))
    weights = blocks.turn(target, blocks.empty)
    empty = len(own) - len(unpaired) - pairs
    if empty > np.sum(weights > 1e-3):
        raise InputError(
            f"the basis has too few functions for {', '.join(map(str, named))}; choose a larger one"
        )
    return np.concatenate((free[:pairs], unpaired, blocks.empty[:empty]))


def valence_space(blocks: OrbitalBlocks, text: str) -> ChosenSpace:
    places = valence_places(blocks, atomic_labels(text))
    space = blocks.chosen(places)
    if not space.electrons:
        raise InputError(f"the orbitals {text} hold no electrons; name a filled shell too")
    extra = space.size - len(places)
    note = f"The active space ({space.electrons},{space.size}) is the orbitals {text}"
    note += f", and {extra} open shell{'s' * (extra > 1)} of another kind." if extra else "."
    return space._replace(notes=(note,))


def open_metal_shells(blocks: OrbitalBlocks) -> tuple[list[AtomicLabel], np.ndarray]:
    """The metals' valence d or f shells and their `valence_places`, if they are partly filled."""
    mole, none = blocks.mole, blocks.open[:0]
    found = {
        AtomicLabel(None, mole.atom_pure_symbol(k), shell): None
        for k in np.flatnonzero(mole.atom_charges()).tolist()
        for shell, (first, last) in _METAL_ROWS.items()
        if first <= mole.atom_charge(k) + mole.atom_nelec_core(k) <= last
        and not _replaced(mole, k, shell)
    }
    places = valence_places(blocks, list(found)) if found else none
    closed = np.isin(places, blocks.filled).all() or np.isin(places, blocks.empty).all()
    return ([], none) if closed else (list(found), places)
