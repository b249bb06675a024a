"""What a result should tell its reader: why the run ended, and what may be wrong with it."""

from qrse.chemistry.exact import Exact
from qrse.inputs.problem import Problem
from qrse.solver.candidates import pool_notes
from qrse.solver.settings import Settings

_SPIN_SLACK = 0.01
_GAP = 1e-7

REASONS = {
    "target_error": "the error is under the target",
    "tolerance": "no operator scores above the tolerance",
    "max_operators": "the ansatz has the most operators allowed",
    "stalled": "no operator lowers the energy further, short of the exact one",
    "noise": "no gain stands out from the shot noise",
    "budget": "the next measurement would exceed the budget",
    "unfinished": "the run had not ended when this was saved",
}


def notes_on(
    problem: Problem,
    settings: Settings,
    reason: str,
    converged: bool | None,
    exact: Exact | None,
    spin_squared: float | None,
) -> tuple[str, ...]:
    notes = [*problem.notes, *_on_the_state(problem, settings, exact, spin_squared)]
    notes += pool_notes(problem, settings)
    if exact is None and settings.symmetry:
        notes.append("The symmetry filter keeps to the reference determinant's symmetry.")
    if converged is None:
        notes.append(
            "Without the exact energy, a stall cannot be told from convergence; "
            "--target-error computes it where memory allows."
        )
    elif reason == "noise":
        notes.append("More --shots would resolve smaller gains.")
    elif not converged and (advice := _next_step(settings, reason)):
        notes.append(f"Not converged: {advice}.")
    return tuple(notes)


def _next_step(settings: Settings, reason: str) -> str | None:
    if reason in ("stalled", "tolerance"):
        ideas = {
            "a lower --tolerance": bool(settings.threshold),
            "--reoptimize full": settings.reoptimize == "last",
            "--pool gsd": settings.pool != "gsd",
            "--selection rse": settings.selection == "gb",
            "--no-symmetry": settings.symmetry,
            "another --reference": True,
        }
        return "try " + " or ".join([idea for idea, apt in ideas.items() if apt][:3])
    return {
        "max_operators": "raise --max-operators (--resume carries a saved run on)",
        "budget": "raise --budget and --resume",
        "unfinished": "--resume carries the run on",
    }.get(reason)


def _on_the_state(
    problem: Problem, settings: Settings, exact: Exact | None, spin_squared: float | None
) -> list[str]:
    notes = []
    spin = abs(problem.electrons[0] - problem.electrons[1]) / 2
    expected = spin * (spin + 1)
    if exact is not None and (gap := exact.reachable_energy - exact.energy) > _GAP:
        bar = "the symmetry filter bars it" if settings.symmetry else "no gradient leads to it"
        notes.append(
            f"The lowest state has another symmetry than the reference determinant, and {bar}. "
            f"The lowest of the reference's symmetry is {gap:.2e} Ha higher, at "
            f"{exact.reachable_energy:.9f} Ha. Choose another --reference or --spin."
        )
    if exact is not None and exact.spin_squared > expected + _SPIN_SLACK:
        notes.append(
            f"The lowest state has ⟨S²⟩ = {exact.spin_squared:.3f}, above the {expected:.3f} that "
            "the reference's spin suggests; a higher --spin starts nearer to it."
        )
    if spin_squared is not None:
        pure = [(spin + k) * (spin + k + 1) for k in range(problem.num_orbitals)]
        nearest = min(pure, key=lambda value: abs(value - spin_squared))
        if abs(spin_squared - nearest) > _SPIN_SLACK:
            notes.append(
                f"Spin contamination: ⟨S²⟩ = {spin_squared:.3f}, and the nearest pure state has "
                f"{nearest:.3f}. More operators usually remove it."
            )
    return notes
