"""`--correction`: what it needs of a problem, and its value for each state of a finished run."""

from qrse.chemistry.corrections import CORRECTIONS, nevpt2_correction, tpbe_energy
from qrse.chemistry.exact import determinants
from qrse.errors import BudgetError, InputError
from qrse.inputs.problem import Problem
from qrse.machine import require_memory
from qrse.optimizers.point import Point
from qrse.progress import reported
from qrse.results.densities import asked_densities, simulated_amplitudes
from qrse.solver.eigenstates import eigenstates
from qrse.solver.settings import Settings
from qrse.workflows.stages import Stage


def check_molecule(problem: Problem, settings: Settings) -> None:
    """Refuse, before the run, a CASSCF or a correction that the problem cannot have."""
    flag = "--casscf" if settings.casscf else "--correction" if settings.correction else None
    if flag is None:
        return
    if problem.integrals.kind == "unrestricted":
        raise InputError(f"{flag} needs restricted orbitals; start from RHF or ROHF, or drop it")
    if problem.molecular_orbitals is None:
        raise InputError(
            f"{flag} needs the molecule and its orbitals outside the active space, and "
            f"{problem.name} holds only integrals; give a geometry or a PySCF object, or drop it"
        )
    problem.molecular_orbitals.mean_field()  # refuses integrals that were not stored
    if settings.correction == "nevpt2":
        size = problem.num_orbitals
        needed = 8 * (8 * size**6 + 4 * determinants(size, problem.electrons))
        require_memory(needed, f"NEVPT2 on {size} orbitals", "use --correction tpbe")


def corrections(stage: Stage, name: str | None) -> list[float | None]:
    """In hartree, for each state. One is None if the budget has no room for its measurement."""
    points = [each.point for each in eigenstates(stage.problem, stage.state)]
    if name is None:
        return [0.0] * len(points)
    return [_correction(stage, name, p) for p in reported(CORRECTIONS[name], points, len(points))]


def _correction(stage: Stage, name: str, point: Point) -> float | None:
    orbitals, electrons = stage.problem.molecular_orbitals, stage.problem.electrons
    assert orbitals is not None
    if point.rotation is not None:
        coefficients = orbitals.coefficients.copy()
        active = slice(orbitals.core, orbitals.core + orbitals.active)
        coefficients[:, active] = orbitals.active_columns @ point.rotation
        orbitals = orbitals.with_coefficients(coefficients)
    if name == "nevpt2":
        return nevpt2_correction(orbitals, electrons, simulated_amplitudes(point))
    try:
        densities = asked_densities(stage.meter, point, 2)
    except BudgetError:
        return None
    return tpbe_energy(orbitals, electrons, densities.one, densities.rdm2()) - point.energy
