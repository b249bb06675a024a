"""The absorption spectrum of a result with several states: sticks, and a broadened curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import isotonic_regression

from qrse.chemistry.spin import spin_name
from qrse.errors import InputError, printable
from qrse.results.result import Result
from qrse.units import EV_NANOMETRES, EV_PER_HARTREE

BAND_WIDTH = 0.4
"""The full width at half maximum in eV. It stands for the vibrations, which are not computed."""
_DARK = 1e-4
"""A state with a smaller oscillator strength has no visible stick, and gets an open circle."""
_LABEL_GAP = 0.03
"""The share of the axis that one upright label takes."""
_WAVELENGTHS = (30, 40, 50, 60, 80, 100, 120, 150, 200, 250, 300, 400, 500, 700, 1000, 2000)


def term_symbol(multiplicity: int | None, irrep: str | None) -> str:
    """For instance "¹A2", or as much of it as is known."""
    if irrep is None:
        return "" if multiplicity is None else spin_name(multiplicity)
    raised = str(multiplicity or "").translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return raised + printable(irrep)


def draw_spectrum(axes: Axes, results: Mapping[str, Result]) -> None:
    """Each excitation from the first state, with a Gaussian band as high as its stick."""
    for name, result in results.items():
        if len(result.states) < 2:
            raise InputError(
                f"{name} has one state; a spectrum needs a run with --states 2 or more"
            )
        if any(state.excitation_energy is None for state in result.states):
            raise InputError(f"{name} has stopped before its correction; finish it with --resume")
    excited = {name: result.states[1:] for name, result in results.items()}
    gaps = [state.excitation_energy for states in excited.values() for state in states]
    places = EV_PER_HARTREE * np.array(gaps, float)
    grid = np.linspace(min(places) - 2.5 * BAND_WIDTH, max(places) + 2.5 * BAND_WIDTH, 2000)
    labels, highest = [], 10 * _DARK
    for number, (name, states) in enumerate(excited.items()):
        colour = f"C{number}"
        energies = EV_PER_HARTREE * np.array([state.excitation_energy for state in states])
        strengths = np.array([state.oscillator_strength or 0.0 for state in states])
        bands = strengths @ 0.5 ** ((2 * (grid - energies[:, None]) / BAND_WIDTH) ** 2)
        axes.plot(grid, bands, color=colour, linewidth=1, label=name)
        axes.fill_between(grid, bands, color=colour, alpha=0.12, linewidth=0)
        axes.vlines(energies, 0, strengths, color=colour, linewidth=2)
        dark = energies[np.abs(strengths) < _DARK]
        axes.plot(
            dark, 0 * dark, "o", color=colour, markerfacecolor="white", clip_on=False, zorder=3
        )
        for index, (state, energy, strength) in enumerate(
            zip(states, energies, strengths, strict=True), 1
        ):
            text = f"{index}: {term_symbol(state.multiplicity, state.irrep)}  {energy:.2f} eV"
            labels.append((energy, strength, text, colour))
        highest = max(highest, bands.max())
    axes.set(xlim=grid[[0, -1]], ylim=(0, 1.8 * highest), xlabel="excitation energy (eV)")
    known = all(s.oscillator_strength is not None for states in excited.values() for s in states)
    axes.set_ylabel("oscillator strength" if known else "oscillator strength (not known)")
    if not known and highest == 10 * _DARK:
        axes.set_yticks([])
    _label_states(axes, sorted(labels, key=lambda label: round(label[0], 3)), 1.06 * highest)
    _wavelength_axis(axes)
    if len(results) == 1:
        axes.set_title(next(iter(results)))
    else:
        lines = [line for line in axes.lines if line.get_label() in results]
        axes.legend(lines, list(results), loc="upper left", bbox_to_anchor=(1, 1))


def _label_states(axes: Axes, labels: list[tuple[Any, ...]], height: float) -> None:
    """Upright labels above the bands, moved apart as little as they must be, with leaders."""
    left, right = axes.get_xlim()
    gap = (right - left) * min(_LABEL_GAP, 0.9 / len(labels))
    offsets = gap * np.arange(len(labels))
    starts = isotonic_regression(np.array([label[0] for label in labels]) - offsets).x
    places = np.clip(starts, left + gap, right - gap - offsets[-1]) + offsets
    for place, (energy, strength, text, colour) in zip(places, labels, strict=True):
        leader = [energy, energy, place], [strength, 0.95 * height, height]
        axes.plot(*leader, ":", color=colour, linewidth=0.7)
        axes.text(place, 1.02 * height, text, color=colour, rotation=90, ha="center", size="small")


def _wavelength_axis(axes: Axes) -> None:
    left, right = axes.get_xlim()
    ticks, last = {}, np.inf
    for wavelength in _WAVELENGTHS:
        if left < (energy := EV_NANOMETRES / wavelength) < min(right, last - (right - left) / 15):
            ticks[last := energy] = f"{wavelength}"
    if ticks:
        top = axes.secondary_xaxis("top")
        top.set_xticks(list(ticks), list(ticks.values()))
        top.set_xlabel("wavelength (nm)")
