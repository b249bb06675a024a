"""Classical values beside a run: its error, its noiseless energy and ⟨S²⟩.

They may end a run and describe it. They never steer it, and are not billed.
"""

from dataclasses import replace

from qrse.backends.options import BackendOptions
from qrse.chemistry.exact import Exact
from qrse.inputs.problem import Problem
from qrse.machine import memory
from qrse.optimizers.point import Point
from qrse.results.advice import notes_on
from qrse.results.result import Result
from qrse.simulators.sector.simulator import SectorSimulator, bytes_needed
from qrse.solver.growth import ErrorGauge
from qrse.solver.settings import Settings
from qrse.solver.state import State
from qrse.version import versions


def _simulator(point: Point) -> SectorSimulator:
    return SectorSimulator(point.ansatz.orbitals, point.ansatz.reference)


def _noiseless_energy(point: Point) -> float:
    return _simulator(point).energy(point.hamiltonian, point.ansatz, point.angles)


def error_gauge(exact_energy: float | None, noisy: bool) -> ErrorGauge:
    def error(point: Point) -> float | None:
        if exact_energy is None:
            return None
        return (_noiseless_energy(point) if noisy else point.energy) - exact_energy

    return error


def conclude(
    problem: Problem, settings: Settings, options: BackendOptions, state: State, exact: Exact | None
) -> Result:
    """The result of a run that has reached `state`."""
    point, spin = state.point, None
    noiseless = None if options.shots else point.energy
    if bytes_needed(problem.num_orbitals, problem.electrons) < memory():
        if problem.integrals.kind != "unrestricted":
            spin = _simulator(point).spin_squared(point.ansatz, point.angles)
        if noiseless is None:
            noiseless = _noiseless_energy(point)
    options = options.replace(backend_object=None)
    result = Result(problem, noiseless, spin, (), dict(versions()), settings, options, state, exact)
    return replace(result, notes=notes_on(result))
