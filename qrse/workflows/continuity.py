"""What joins a scan's points: orbitals that follow each other, and flags where something jumps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from statistics import median_low, mode
from typing import Any

import numpy as np
from pyscf.fci import addons

from qrse.chemistry.exact import ROUTINE_DETERMINANTS, determinants
from qrse.chemistry.following import (
    CONTINUOUS,
    MeanFieldOrbitals,
    OrbitalTrail,
    comparable,
    continuity,
    overlaps,
)
from qrse.chemistry.molecule import Molecule
from qrse.chemistry.orbital_blocks import ChosenSpace
from qrse.chemistry.scf import reproducibly
from qrse.errors import InputError
from qrse.files import plain
from qrse.inputs.chosen_spaces import chosen_space
from qrse.inputs.options import AUTO, in_words
from qrse.inputs.problem import Problem, from_molecule
from qrse.inputs.pyscf_orbitals import orbitals_of
from qrse.inputs.pyscf_terms import atomic_integrals
from qrse.inputs.sources import mole_of, stable_field
from qrse.machine import serial_blas, serial_pyscf
from qrse.progress import reported
from qrse.results.advice import state_name
from qrse.results.result import Result
from qrse.results.scan import ScanPoint
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.workflows.workers import Outcomes

Options = Mapping[str, Any]
Runner = Callable[[Callable[[Any], Any], Sequence[Any]], Outcomes]

_SAME_STATE = 0.5
"""Neighbouring states that overlap by less are flagged."""
_FEW_GEOMETRIES = 32
_SMALL_BASIS = 60
"""Up to these sizes the SCFs take less time than starting workers for them."""
_OTHER_SPACE = (
    "The active orbitals continue those of the scan's other geometries; a single run here "
    "would choose others."
)


@dataclass(frozen=True, eq=False)
class FollowedOrbitals:
    """A geometry's orbitals, where they differ from those that a single run would use."""

    orbitals: MeanFieldOrbitals
    active: tuple[int, ...]
    notes: tuple[str, ...]

    def problem(self, molecule: Molecule, options: Options, by_energy: bool) -> Problem:
        """`by_energy` is for a pool that is defined by the order of the orbital energies."""
        if in_words(options):
            size = int(self.orbitals.occupations[list(self.active)].sum()), len(self.active)
            window = {**options, "active_space": size, "frozen_core": False}
            problem = from_molecule(molecule, self.orbitals.field, **window)
            return replace(problem, notes=problem.notes + self.notes, options=plain(dict(options)))
        if by_energy and _OTHER_SPACE not in self.notes:
            return from_molecule(molecule, **options)
        orbitals = self.orbitals.by_energy(self.active) if by_energy else self.orbitals
        problem = from_molecule(molecule, orbitals.field, **options)
        return replace(problem, notes=problem.notes + self.notes)


def _mole(molecule: Molecule, options: Options) -> Any:
    """None for a geometry that is refused. Its own task says why."""
    try:
        return mole_of(molecule, options)
    except InputError:
        return None


def _own_orbitals(
    options: Options, molecule: Molecule
) -> tuple[MeanFieldOrbitals, tuple[str, ...], ChosenSpace | None] | None:
    """The geometry's own SCF, the notes on it, and its choice of a space that is given in words."""
    try:
        field, notes = stable_field(mole_of(molecule, options), options)
        space, orbitals = None, orbitals_of(field)
        if in_words(options):
            with reproducibly(field.mol.nao):
                space = chosen_space(orbitals, atomic_integrals(field, orbitals)[0], options)
    except Exception:  # the point's own task reports it
        return None
    return MeanFieldOrbitals.of(field), notes, space


def followed_orbitals(
    molecules: Sequence[Molecule], options: Options, run: Runner
) -> list[FollowedOrbitals | None]:
    """Each geometry's SCF on its own, in parallel; then a quick pass that joins them in order."""
    moles = [_mole(molecule, options) for molecule in molecules]
    if sum(mole is not None for mole in moles) < 2:
        return [None] * len(molecules)
    task, largest = partial(_own_orbitals, options), max(mole.nao for mole in moles if mole)
    if len(molecules) <= _FEW_GEOMETRIES and largest <= _SMALL_BASIS:
        fields = dict(enumerate(map(task, reported("mean fields", molecules, len(molecules)))))
    else:
        with closing(run(task, molecules)) as outcomes:
            fields = dict(reported("mean fields", outcomes, len(molecules)))
    found: list[FollowedOrbitals | None] = [None] * len(molecules)
    with serial_blas():
        for places in _stretches(moles):
            outcomes_here = [fields[k] if isinstance(fields[k], tuple) else None for k in places]
            join = _joined_spaces if in_words(options) else _joined
            for k, followed in join([moles[k] for k in places], outcomes_here, options):
                found[places[k]] = followed
    return found


def _stretches(moles: list[Any]) -> list[list[int]]:
    """The positions of each unbroken series of one molecule."""
    stretches: list[list[int]] = []
    for k, mole in enumerate(moles):
        if mole is not None:
            if not (stretches and comparable(moles[stretches[-1][-1]], mole)):
                stretches.append([])
            stretches[-1].append(k)
    return stretches


def _trail(mole: Any, orbitals: MeanFieldOrbitals, options: Options) -> OrbitalTrail:
    return OrbitalTrail(
        mole, orbitals, orbitals_of(orbitals.field(mole)).selected(options)[0].active[0]
    )


def _anchor(own: dict[int, OrbitalTrail], options: Options) -> int:
    """Where the longest series of geometries starts whose own active spaces continue each other.

    A curve's first geometry is often squeezed, and its frontier orbitals are then not those of
    the bond. Orbitals that the user gave by number are those of the first geometry.
    """
    series = [[min(own)]]
    if options.get("active_orbitals") is not None or options.get("reference") is not None:
        return series[0][0]
    for before, k in pairwise(own):
        if own[before].kept_by(own[k]) < CONTINUOUS:
            series.append([])
        series[-1].append(k)
    return max(series, key=lambda ks: (sum(not own[k].splits_a_shell() for k in ks), len(ks)))[0]


def _joined(
    moles: list[Any], fields: list[Any], options: Options
) -> Iterator[tuple[int, FollowedOrbitals]]:
    """Outwards from the anchor, each geometry whose orbitals are not simply its own."""
    own = {k: _trail(moles[k], field[0], options) for k, field in enumerate(fields) if field}
    if not own:
        return
    anchor = _anchor(own, options)
    for places in (range(anchor + 1, len(moles)), range(anchor - 1, -1, -1)):
        trail = own[anchor]
        for k in places:
            orbitals = trail.followed(moles[k], own[k].orbitals if k in own else None)
            if orbitals is None:
                continue
            trail = _trail(moles[k], orbitals, options)
            if k not in own or own[k].kept_by(trail) < 1 - 1e-8:
                yield k, FollowedOrbitals(orbitals, trail.active, (_OTHER_SPACE,))
            elif not np.array_equal(trail.columns, own[k].columns):
                yield k, FollowedOrbitals(orbitals, trail.active, fields[k][1])


def _joined_spaces(
    moles: list[Any], fields: list[Any], options: Options
) -> Iterator[tuple[int, FollowedOrbitals]]:
    """For a space in words: nothing if the geometries agree on it, else one space for them all.

    `auto` takes that of the most correlated geometry, where a breaking bond shows. Atomic orbitals
    take that of the middle one among those that have the commonest number of electrons.
    """
    spaces = {k: field[2] for k, field in enumerate(fields) if field}
    own = {k: OrbitalTrail.of(moles[k], fields[k][0], space) for k, space in spaces.items()}
    agreed = all(
        own[before].active == own[k].active and own[before].kept_by(own[k]) >= CONTINUOUS
        for before, k in pairwise(own)
    )
    if not own or (agreed and len(own) == len(moles)):
        return
    commonest = mode(trail.active for trail in own.values())
    anchor = median_low(k for k in own if own[k].active == commonest)
    if options["active_space"].startswith(AUTO):
        anchor = max(own, key=lambda k: round(spaces[k].correlation, 3))
    for places in (range(anchor + 1, len(moles)), range(anchor - 1, -1, -1)):
        trail = own[anchor]
        for k in places:
            if agreed and k in own:
                trail = own[k]
            elif following := trail.projected(moles[k], fields[k] and fields[k][0]):
                trail = following
                yield k, FollowedOrbitals(trail.orbitals, trail.active, (_OTHER_SPACE,))


def _state_overlap(first: Result, second: Result, overlap: np.ndarray) -> float | None:
    """|⟨first|second⟩|, taking each active space for the other. None if it is too costly."""
    size, electrons = first.problem.num_orbitals, first.problem.electrons
    if determinants(size, electrons) > ROUTINE_DETERMINANTS:
        return None
    left, _, right = np.linalg.svd(overlap)
    bra, ket = (
        SectorSimulator(size, point.ansatz.reference).state(point.ansatz, point.angles)
        for point in (first.state.point, second.state.point)
    )
    with serial_pyscf():
        return float(abs(addons.overlap(bra, ket, size, electrons, left @ right)))


def _jump(before: ScanPoint, old_mole: Any, point: ScanPoint, mole: Any) -> str | None:
    first, second = before.result, point.result
    assert first is not None and second is not None
    if first.problem.reference != second.problem.reference or not comparable(old_mole, mole):
        return None
    overlap = overlaps(old_mole, np.asarray(first.orbitals), mole, np.asarray(second.orbitals))
    if (kept := continuity(overlap)) < CONTINUOUS:
        return f"the active space jumps from that of {before.label} (overlap {kept:.2f})"
    kinds = [", ".join(sorted(str(s.irrep) for s in each.states)) for each in (first, second)]
    if second.method.casscf and second.problem.states > 1 and kinds[0] != kinds[1]:
        return (
            f"the averaged states change from {kinds[0]} at {before.label} to {kinds[1]}; ask "
            "for more with --states, or fix --irrep"
        )
    names = [state_name(result.multiplicity, result.irrep) for result in (first, second)]
    change = f", from {names[0]} to {names[1]}" if names[0] != names[1] else ""
    if (shared := _state_overlap(first, second, overlap)) is None:
        return f"the state may have changed since {before.label}{change}" if change else None
    if shared < _SAME_STATE:
        return f"the state jumps from that of {before.label}{change} (overlap {shared:.2f})"
    return None


def with_jumps(
    points: Sequence[ScanPoint], molecules: Sequence[Molecule], options: Options
) -> list[ScanPoint]:
    """Each finished point, flagged if it does not continue the last one of its model."""
    flagged, latest, moles = [], dict[str, tuple[ScanPoint, Any]](), dict[int, Any]()
    with serial_blas():
        for point, molecule in zip(points, molecules, strict=True):
            jump = None
            if point.content is not None:
                moles = {id(molecule): moles.get(id(molecule)) or mole_of(molecule, options)}
                here = replace(point), moles[id(molecule)]  # a copy, so its result is not kept
                jump = _jump(*latest[point.model], *here) if point.model in latest else None
                latest[point.model] = here
            flagged.append(replace(point, jump=jump))
    return flagged
