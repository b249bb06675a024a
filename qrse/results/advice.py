"""What a result should tell its reader: why the run ended, and what may be wrong with it."""

import numpy as np

from qrse.chemistry.corrections import CORRECTIONS
from qrse.chemistry.integrals import Occupation
from qrse.chemistry.spin import (
    lowest_multiplicity,
    nearest_multiplicity,
    pure_multiplicity,
    spin_name,
    spin_squared_of,
)
from qrse.chemistry.symmetry import orbital_labels
from qrse.results.record import RunRecord
from qrse.results.truncation import truncation_of
from qrse.solver.candidates import pool_notes
from qrse.solver.eigenstates import spectrum_notes
from qrse.solver.purity import is_mixed
from qrse.solver.search import TRIED
from qrse.solver.settings import CHEMICAL_ACCURACY
from qrse.solver.state import UNFINISHED

_GAP = 1e-7
_TIGHT_ENOUGH = 1e-4
"""Hartree. A correction from an ansatz with a larger error gets a warning."""

REASONS = {
    "target_error": "the error is under the target",
    "tolerance": "no operator scores above the tolerance",
    "max_operators": "the ansatz has the most operators allowed",
    "stalled": "no operator lowers the energy further, short of the exact one",
    "noise": "no gain stands out from the shot noise",
    "budget": "the next measurement would exceed the budget",
    "orbital_steps": "the orbitals have not converged in the most steps allowed",
    "optimized": "the angles of the fixed ansatz are at a minimum",
    "unfinished": "the run had not ended when this was saved",
}


def state_name(multiplicity: int | None, irrep: str | None, spin_known: bool = True) -> str:
    """For instance "singlet Ag"."""
    spin = spin_name(multiplicity) if multiplicity else "mixed spin" if spin_known else ""
    return f"{spin} {irrep or ''}".strip()


def determinant_text(occupied: Occupation) -> str:
    """As --reference takes it."""
    return "/".join(",".join(map(str, spin)) for spin in occupied)


def notes_on(result: RunRecord) -> tuple[str, ...]:
    problem, settings, reason = result.problem, result.method, result.stop_reason
    notes = [*problem.notes, *_on_symmetry(result), *_on_lower_spins(result), *_on_purity(result)]
    notes += [*_on_the_search(result), *_on_the_correction(result), *pool_notes(problem, settings)]
    notes += spectrum_notes(problem, result.state)
    if result.converged is None:
        notes.append(
            "Without the exact energy, a stall cannot be told from convergence; "
            "--target-error computes it where memory allows."
        )
    elif reason == "noise":
        orbitals = (
            " The orbitals have not converged either, and the error from FCI does not show that."
        )
        notes.append("More --shots would resolve smaller gains." + orbitals * settings.casscf)
    elif _lowest_of_its_spin(result) and not result.converged:
        name = spin_name(result.multiplicity or 1)
        notes.append(
            f"Not converged to the lowest state, but this is the lowest {name} to "
            f"chemical accuracy; --multiplicity {result.multiplicity} judges it as one."
        )
    elif not result.converged and (advice := _next_step(result)):
        notes.append(f"Not converged: {advice}.")
    return tuple(notes)


def _lowest_of_its_spin(result: RunRecord) -> bool:
    """Whether the run found its spin's lowest state, and was judged against another spin's."""
    exact, energy = result.exact, result.noiseless_energy
    if exact is None or exact.low_spin_energy is None or energy is None:
        return False
    return (
        result.multiplicity == lowest_multiplicity(result.problem.electrons)
        and exact.low_spin_energy > exact.energy + _GAP
        and abs(energy - exact.low_spin_energy) < CHEMICAL_ACCURACY
    )


def _next_step(result: RunRecord) -> str | None:
    settings, reason, truncation = result.method, result.stop_reason, truncation_of(result.state)
    if reason == "optimized":
        more = "more --layers, or " * (settings.model == "tups")
        return f"a fixed ansatz has no more to give; try {more}the default model"
    if reason in ("stalled", "tolerance"):
        ideas = {
            "more --determinants": bool(truncation and truncation.determinants),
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
        "orbital_steps": "--resume takes as many steps again; idle active orbitals slow them down",
        "unfinished": "--resume carries the run on",
    }.get(reason)


def _on_symmetry(result: RunRecord) -> list[str]:
    problem, settings, exact = result.problem, result.method, result.exact
    if problem.irrep is not None:
        return []
    if exact is None:
        kept = settings.symmetry and (problem.reference_given or not settings.state_search)
        return ["The symmetry filter keeps to the reference determinant's symmetry."] * kept
    gap, labels = exact.reachable_energy - exact.energy, orbital_labels(problem.integrals)
    references = (*problem.reference, *result.state.point.ansatz.reference)
    moved = np.bitwise_xor.reduce(labels[[p for spin in references for p in spin]])
    escaped = (result.noiseless_energy or np.inf) < exact.reachable_energy - _GAP
    if gap <= _GAP or moved or escaped:
        return []
    bar = "the symmetry filter bars it" if settings.symmetry else "no gradient leads to it"
    return [
        f"The lowest state has another symmetry than the reference determinant, and {bar}. "
        f"The lowest of the reference's symmetry is {gap:.2e} Ha higher, at "
        f"{exact.reachable_energy:.9f} Ha. --multiplicity and --irrep choose the state."
    ]


def _on_lower_spins(result: RunRecord) -> list[str]:
    exact, electrons = result.exact, result.problem.electrons
    if exact is None or exact.lowest_spin_squared is None:
        return []
    lowest = pure_multiplicity(exact.lowest_spin_squared, electrons)
    if lowest in (None, lowest_multiplicity(electrons), result.multiplicity):
        return []
    below = ""
    if exact.low_spin_energy is not None:
        own = spin_name(lowest_multiplicity(electrons))
        below = f", {exact.low_spin_energy - exact.lowest_energy:.2e} Ha below the lowest {own}"
    return [
        f"A lower state has another spin: a {spin_name(lowest)} (⟨S²⟩ = "
        f"{exact.lowest_spin_squared:.3f}) at {exact.lowest_energy:.9f} Ha{below}. "
        f"--multiplicity {lowest} seeks it."
    ]


def _on_purity(result: RunRecord) -> list[str]:
    problem, settings, value = result.problem, result.method, result.spin_squared
    if problem.integrals.kind == "unrestricted":
        return ["Unrestricted integrals do not give ⟨S²⟩, so the state's spin may be mixed."]
    if value is None:  # too large to simulate
        if (reading := result.state.spin) is None:
            return ["⟨S²⟩ is not known, so the state's spin may be mixed."]
        if not is_mixed(problem, result.state):
            return []
        value = spin_squared_of(lowest_multiplicity(problem.electrons)) + reading.excess
    cure = "More operators usually remove it" if settings.pure_spin else "--pure-spin removes it"
    found = pure_multiplicity(value, problem.electrons)
    if found is None:
        nearest = spin_squared_of(nearest_multiplicity(value, problem.electrons))
        return [
            f"Spin contamination: ⟨S²⟩ = {value:.3f}, and the nearest pure state has "
            f"{nearest:.3f}. {cure}."
        ]
    if problem.multiplicity not in (None, found):
        cure = "Try another --reference" if settings.pure_spin else "--pure-spin holds it there"
        sought = spin_name(problem.multiplicity)
        return [f"The run ended in a {spin_name(found)}, not in the {sought} it sought. {cure}."]
    return []


def _on_the_correction(result: RunRecord) -> list[str]:
    name, notes, orbitals = result.method.correction, [], result.problem.molecular_orbitals
    whole = orbitals is not None and orbitals.active == orbitals.coefficients.shape[1]
    if whole and (result.method.casscf or name == "nevpt2"):
        notes.append(
            "All orbitals are active, so CASSCF and NEVPT2 have nothing to add; choose a larger "
            "--basis with an --active-space."
        )
    if name is None or result.stop_reason == UNFINISHED:
        return notes
    if any(level.correction is None for level in result.levels):
        return [f"The budget has no room for {CORRECTIONS[name]}; raise it and --resume."]
    if result.backend_options.shots and name == "tpbe":
        notes.append(
            "tPBE comes from measured density matrices. The error bar of the energy does not cover "
            "their shot noise, and a device's bias stays in them."
        )
    if (error := result.worst_error or 0.0) > _TIGHT_ENOUGH:
        notes.append(
            f"The ansatz is {error:.1e} Ha above FCI, and {CORRECTIONS[name]} can be off by "
            "several times as much, in either direction."
        )
    return notes


def on_a_measured_total(result: RunRecord, energy: float) -> list[str]:
    """What a result's correction means for the `energy` that was measured of its ansatz."""
    if result.method.correction is None or result.correction is None:
        return []
    return [
        f"This is the active space's energy. The run's classical correction by "
        f"{CORRECTIONS[result.method.correction]}, {result.correction:+.6f} Ha, brings it to "
        f"{energy + result.correction:.6f} Ha."
    ]


def _on_the_search(result: RunRecord) -> list[str]:
    notes, point = [], result.state.point
    if len(tried := result.state.memory.get(TRIED, ())) > 1:
        energies = ", ".join(f"{each['energy']:.6f}" for each in tried)
        notes.append(
            f"{len(tried)} starts were tried, and reached {energies} Ha. The best was kept, and "
            "all are on the bill."
        )
    if point.rotation is not None and not result.method.orbital_optimization:
        notes.append("The ansatz is in other orbitals than the input's; see orbital_rotation.")
    return notes
