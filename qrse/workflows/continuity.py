"""What joins a scan's points: orbitals that follow each other, and flags where something jumps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pyscf.fci import addons

from qrse.backends.sector.simulator import SectorSimulator
from qrse.chemistry.exact import ROUTINE_DETERMINANTS, determinants
from qrse.chemistry.following import CONTINUOUS, Orbitals, Trail, comparable, continuity, overlaps
from qrse.chemistry.molecule import Molecule
from qrse.errors import InputError
from qrse.inputs.problem import Problem, from_molecule
from qrse.inputs.pyscf_orbitals import orbitals_of
from qrse.inputs.sources import mole_of, stable_field
from qrse.machine import serial_blas, serial_pyscf
from qrse.progress import reported
from qrse.results.advice import state_name
from qrse.results.result import Result
from qrse.results.scan import ScanPoint
from qrse.workflows.workers import Outcomes

Options = Mapping[str, Any]
Runner = Callable[[Callable[[Any], Any], Sequence[Any]], Outcomes]

_SAME_STATE = 0.5
"""Neighbouring states that overlap by less are flagged."""
_FEW_GEOMETRIES = 32
_SMALL_BASIS = 60
"""Up to these sizes the SCFs take less time than starting workers for them."""
_OTHER_SPACE = (
    "The active orbitals continue those of the scan's earlier geometries; a single run here "
    "would choose others."
)


@dataclass(frozen=True, eq=False)
class Followed:
    """A geometry's orbitals, where they differ from those that a single run would use."""

    orbitals: Orbitals
    active: tuple[int, ...]
    notes: tuple[str, ...]

    def problem(self, molecule: Molecule, options: Options, by_energy: bool) -> Problem:
        orbitals = self.orbitals.by_energy(self.active) if by_energy else self.orbitals
        problem = from_molecule(molecule, orbitals.field, **options)
        return replace(problem, notes=problem.notes + self.notes)


def _mole(molecule: Molecule, options: Options) -> Any:
    """None for a geometry that is refused. Its own task says why."""
    try:
        return mole_of(molecule, options)
    except InputError:
        return None


def _own_orbitals(options: Options, molecule: Molecule) -> tuple[Orbitals, tuple[str, ...]] | None:
    try:
        field, notes = stable_field(mole_of(molecule, options), options)
    except Exception:  # the point's own task reports it
        return None
    return Orbitals.of(field), notes


def followed_orbitals(
    molecules: Sequence[Molecule], options: Options, run: Runner
) -> list[Followed | None]:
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
    with serial_blas():
        return list(_joined(moles, [fields[k] for k in range(len(moles))], options))


def _joined(moles: list[Any], fields: list[Any], options: Options) -> Iterator[Followed | None]:
    trail = None
    for mole, outcome in zip(moles, fields, strict=True):
        own, notes = outcome if isinstance(outcome, tuple) else (None, ())
        orbitals = own
        if mole is not None and trail is not None and comparable(trail.mole, mole):
            orbitals = trail.followed(mole, own)
        if orbitals is None:
            yield None
            continue
        active = orbitals_of(orbitals.field(mole)).selected(options)[0].active[0]
        trail, columns = Trail(mole, orbitals, active), orbitals.coefficients[:, active]
        if own is None:
            yield Followed(orbitals, active, ())
        elif np.array_equal(columns, own.coefficients[:, active]):
            yield None
        else:
            same = continuity(overlaps(mole, columns, mole, own.coefficients[:, active])) > 1 - 1e-8
            yield Followed(orbitals, active, notes if same else (_OTHER_SPACE,))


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
