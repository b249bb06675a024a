"""Several states as lines of a summary: their symmetry, energy, colour, strength and character."""

from collections import Counter

import numpy as np
from pyscf.fci import cistring

from qrse.chemistry.corrections import CORRECTIONS
from qrse.results.advice import state_name
from qrse.results.electronic_state import ElectronicState, states_of
from qrse.results.record import RunRecord
from qrse.units import EV_NANOMETRES, EV_PER_HARTREE

_SHOWN_WEIGHT = 0.1
"""The leading configuration is always shown, and the next one if it has this weight."""
_DEGENERATE = 1e-3
"""In eV. States this close have no wavelength between them, and no order."""


def leading_configurations(amplitudes: np.ndarray, electrons: tuple[int, int], size: int) -> str:
    """The electrons in each active orbital, with the weight of all such determinants."""
    alpha, beta = (cistring.make_strings(range(size), count) for count in electrons)
    weights: Counter[str] = Counter()
    for row, column in np.argwhere(np.abs(amplitudes) > 0.01):
        filling = ((alpha[row] >> p & 1) + (beta[column] >> p & 1) for p in range(size))
        weights["".join(map(str, filling))] += amplitudes[row, column] ** 2
    leaders = sorted(weights.items(), key=lambda item: -round(item[1], 6))[:2]
    shown = leaders[:1] + [item for item in leaders[1:] if item[1] >= _SHOWN_WEIGHT]
    return ", ".join(f"{filling} {weight:.0%}" for filling, weight in shown)


def _cells(result: RunRecord, state: ElectronicState) -> dict[str, str]:
    gap, strength = state.excitation_energy, state.oscillator_strength
    total = state.energy if state.total_energy is None else state.total_energy
    plain = EV_PER_HARTREE * (state.energy - result.energy)
    shown = plain if gap is None else EV_PER_HARTREE * gap
    cells = {
        "symmetry": state_name(state.multiplicity, state.irrep),
        "energy (Ha)": f"{total:.6f}" + f" ± {state.uncertainty:.6f}" * bool(state.uncertainty),
        "eV": f"{shown:.3f}",
        "nm": f"{EV_NANOMETRES / shown:.0f}" if shown > _DEGENERATE else "",
        "strength": "" if strength is None or state.energy == result.energy else f"{strength:.4f}",
    }
    if result.method.correction and result.correction is not None:
        cells["eV uncorrected"] = f"{plain:.3f}"
    if state.exact_energy is not None and not result.backend_options.shots:
        cells["error"] = f"{state.energy - state.exact_energy:.0e}"
    if result.cheap_densities is not None:
        problem = result.problem
        cells["configurations"] = leading_configurations(
            state.ci_vector(), problem.electrons, problem.num_orbitals
        )
    return cells


def state_table(result: RunRecord) -> list[tuple[str, str]]:
    """A heading and a row for each state. Nothing for a single one."""
    if len(result.levels) == 1:
        return []
    rows = [_cells(result, state) for state in states_of(result)]
    widths = {name: max(len(name), *(len(row[name]) for row in rows)) for name in rows[0]}

    def line(cells: dict[str, str]) -> str:
        words = ("symmetry", "configurations")
        padded = ((str.ljust if n in words else str.rjust)(cells[n], w) for n, w in widths.items())
        return "  ".join(padded).rstrip()

    heading = "States", line({name: name for name in widths})
    return [heading, *((f"  {number}", line(row)) for number, row in enumerate(rows))]


def notes_on_states(result: RunRecord) -> list[str]:
    """Whether the correction has changed their order, and which of their values are simulated."""
    states, notes = states_of(result), []
    totals = [state.total_energy for state in states if state.total_energy is not None]
    if len(states) > 1 and result.backend_options.shots:
        notes.append("The states' strengths and configurations are simulated, without noise.")
    if result.method.correction and np.any(EV_PER_HARTREE * np.diff(totals) < -_DEGENERATE):
        order = ", ".join(map(str, np.argsort(totals)))
        name = CORRECTIONS[result.method.correction]
        notes.append(f"{name} changes the order of the states, to {order}.")
    return notes
