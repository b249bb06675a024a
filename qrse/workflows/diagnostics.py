"""Classical values beside a run: its error, its noiseless energy and ⟨S²⟩.

They may end a run and describe it. They never steer it, and are not billed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyscf.fci.direct_spin1 import trans_rdm1

from qrse.backends.options import BackendOptions
from qrse.chemistry.exact import Exact
from qrse.chemistry.orbital_steps import SpinSummedDensities, least_gain
from qrse.inputs.problem import Problem
from qrse.machine import memory, serial_pyscf
from qrse.measurement.ledger import Backend
from qrse.optimizers.point import Point
from qrse.results.advice import notes_on
from qrse.results.densities import simulated_densities
from qrse.results.levels import Level
from qrse.results.orbital_report import orbital_notes
from qrse.results.result import Result
from qrse.results.state_table import notes_on_states
from qrse.results.truncation import truncation_of
from qrse.simulators.sector.simulator import SectorSimulator, bytes_needed
from qrse.solver.eigenstates import eigenstates
from qrse.solver.growth import ErrorGauge
from qrse.solver.settings import CHEMICAL_ACCURACY, Settings
from qrse.solver.starts import survey_energy
from qrse.solver.state import State
from qrse.version import versions


def _simulator(point: Point) -> SectorSimulator:
    return SectorSimulator(point.ansatz.orbitals, point.ansatz.reference)


def _noiseless_energy(point: Point) -> float:
    return _simulator(point).energy(point.hamiltonian, point.ansatz, point.angles)


def error_gauge(exact: Exact | None, backend: Backend) -> ErrorGauge:
    """Where the backend's own energy has noise or is truncated, the point is simulated."""
    inexact = backend.noisy or getattr(backend, "truncates", False)

    def error(point: Point) -> float | None:
        if exact is None:
            return None
        return (_noiseless_energy(point) if inexact else point.energy) - exact.energy

    return error


def _level(problem: Problem, point: Point, noisy: bool, correction: float | None) -> Level:
    noiseless, spin = None if noisy else point.energy, None
    if bytes_needed(problem.num_orbitals, problem.electrons) < memory():
        if problem.integrals.kind != "unrestricted":
            spin = _simulator(point).spin_squared(point.ansatz, point.angles)
        if noiseless is None:
            noiseless = _noiseless_energy(point)
    return Level(noiseless, spin, correction)


def _with_transition_dipoles(result: Result) -> tuple[Level, ...]:
    """μ[0, k] = Σ μ[p, q] ⟨0|a†_p a_q|k⟩. The states are orthogonal, so the core adds nothing."""
    problem, (first, *others) = result.problem, result.levels
    if not others or problem.dipole_integrals is None or first.spin_squared is None:
        return result.levels  # without ⟨S²⟩, the states are too large to simulate
    dipole, lowest = problem.dipole_integrals.rotated(result.orbital_rotation), result.ci_vector()
    for k, level in enumerate(others):
        excited = result.of_state(k + 1).ci_vector()
        with serial_pyscf():
            density = trans_rdm1(lowest, excited, problem.num_orbitals, problem.electrons)
        others[k] = replace(level, transition_dipole=np.tensordot(dipole.one, density).tolist())
    return (first, *others)


def _on_the_orbitals(result: Result) -> list[str]:
    """Whether CASSCF would gain much over a run that turned only the active orbitals."""
    problem, settings, point = result.problem, result.method, result.state.point
    orbitals = problem.molecular_orbitals
    if settings.casscf or not settings.orbital_optimization or result.cheap_densities is None:
        return []
    if orbitals is None or orbitals.own_repulsion:
        return []
    densities = simulated_densities(point, 2).unrotated(point)
    summed = SpinSummedDensities(densities.rdm1(), densities.rdm2())
    gain = least_gain(orbitals, problem.electrons, summed)
    note = (
        "Only the active orbitals were optimised. --casscf mixes in the core and virtual ones too, "
        f"which gains at least {1e3 * gain:.1f} mHa."
    )
    return [note] if gain > CHEMICAL_ACCURACY else []


def conclude(
    problem: Problem,
    settings: Settings,
    options: BackendOptions,
    state: State,
    exact: Exact | None,
    corrections: Sequence[float | None] = (),
) -> Result:
    """The result of a run that has reached `state`. At its end it has `corrections`."""
    points = [each.point for each in eigenstates(problem, state)]
    corrections = corrections or [None if settings.correction else 0.0] * len(points)
    levels: tuple[Level, ...]
    if (known := truncation_of(state)) and known.determinants:
        levels = (Level(known.noiseless_energy, known.spin_squared, corrections[0]),)
    else:
        levels = tuple(
            _level(problem, point, bool(options.shots), correction)
            for point, correction in zip(points, corrections, strict=True)
        )
    options = options.replace(backend_object=None)
    result = Result(problem, levels, (), dict(versions()), settings, options, state, exact)
    return replace(result, notes=notes_on(result))


def appraised(result: Result) -> Result:
    """A finished result with the classical values and the advice that a checkpoint goes without."""
    result = replace(
        result,
        levels=_with_transition_dipoles(result),
        survey_energy=survey_energy(result.problem, result.method),
    )
    notes = *notes_on_states(result), *orbital_notes(result), *_on_the_orbitals(result)
    return replace(result, notes=result.notes + notes)
