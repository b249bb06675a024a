"""`plot`: convergence, cost, error against gates, a landscape, a scan's curves and a spectrum."""

import io
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qrse.errors import InputError, one_of, printable, whole_number
from qrse.files import PathLike, write_once
from qrse.measurement.landscapes import harmonics
from qrse.measurement.screenings import Fragments
from qrse.operators.excitations import Generators
from qrse.results.result import Result
from qrse.results.scan import Scan
from qrse.results.spectrum import draw_spectrum, term_symbol
from qrse.simulators.sector.simulator import SectorSimulator
from qrse.solver.settings import CHEMICAL_ACCURACY
from qrse.solver.state import UNFINISHED
from qrse.units import KCAL_PER_HARTREE

KINDS = ("convergence", "cost", "gates", "landscape", "curve", "spectrum")
STYLE = {
    "text.parse_math": False,  # names come from users
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": "small",
}
_FLOOR = 1e-12
_LONGEST_NAME = 40


class Picture(Figure):
    """A figure that shows in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


def rendered(figure: Figure, form: str) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format=form, dpi=130)
    return buffer.getvalue()


def plot(
    source: Result | Scan | Sequence[Result],
    kind: str | None = None,
    *,
    operator: int | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
) -> Figure:
    """A Matplotlib figure, also written to `output` (PNG, SVG or PDF) if that is given.

    `kind` is "convergence" (the default), "cost", "gates" or "spectrum" for one or more results,
    "landscape" for the `operator` of one result (counted from 1), or "curve" for a scan.
    """
    usual = "curve" if isinstance(source, Scan) else "landscape" if operator else "convergence"
    kind = one_of("kind", kind or usual, KINDS)
    if operator is not None and kind != "landscape":
        raise InputError("--operator belongs to --kind landscape")
    if output is not None:
        suffix = os.path.splitext(output)[1][1:]
        form = one_of("picture format", suffix, ("png", "svg", "pdf"))
    with rc_context(STYLE):  # type: ignore[arg-type]
        figure = Picture(figsize=(7, 4.2), layout="constrained")
        if kind == "curve":
            _curve(figure, source)
        elif kind == "spectrum":
            draw_spectrum(figure.subplots(), _named(source))
        elif kind == "landscape":
            _landscape(figure.subplots(), _named(source), 1 if operator is None else operator)
        else:
            draw = (
                draw_costs if kind == "cost" else partial(draw_convergence, gates=kind == "gates")
            )
            draw(figure.subplots(), _named(source))
        if isinstance(source, Scan) and source.shortfall:
            figure.suptitle(f"This scan is {source.shortfall}", color="C3", fontsize="medium")
    if output is not None:
        write_once(output, rendered(figure, form), overwrite)
    return figure


def _shown(text: str) -> str:
    """Users' text, without what a font or SVG cannot take, and short enough to leave room."""
    return printable(text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…")


def _named(source: Any) -> dict[str, Result]:
    if isinstance(source, Scan):
        pairs = [(_shown(f"{p.label}, {p.model}"), p.result) for p in source.points if p.result]
    else:
        results = list(source) if isinstance(source, list | tuple) else [source]
        if not all(isinstance(result, Result) for result in results):
            raise InputError("only results, or one scan, can be plotted; check the files")
        pairs = [(f"{_shown(r.problem.name)}, {_shown(r.method.model)}", r) for r in results]
    if not pairs:
        raise InputError("there is no result to plot")
    pairs = [(name + " (unfinished)" * (r.stop_reason == UNFINISHED), r) for name, r in pairs]
    names = [name for name, _ in pairs]
    return {
        name if names.count(name) == 1 else f"{name} ({number})": result
        for number, (name, result) in enumerate(pairs, start=1)
    }


def _error_axis(axes: Axes, errors: Sequence[float]) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(lambda value, _: f"1e{round(np.log10(value))}".replace("-", "−"))
    axes.yaxis.set_minor_formatter("")
    axes.set_ylim(min(3e-6, min(errors) / 2), max(5e-3, 2 * max(errors)))
    axes.axhspan(_FLOOR / 10, CHEMICAL_ACCURACY, color="0.92", zorder=0, label="chemical accuracy")
    axes.axhline(1e-5, color="0.4", linestyle=":", linewidth=1)
    axes.set_ylabel("error against FCI (Ha)")


def _errors(result: Result) -> np.ndarray:
    """Of the reference and of each iteration. Under CASSCF, against FCI in the final orbitals."""
    steps = result.iterations
    errors = np.array([step.error for step in steps], float)
    exact = np.array([state.exact_energy for state in result.states], float)
    if result.method.casscf:
        errors = np.array([step.energy for step in steps]) - exact.mean()
    return np.array([result.reference_energy - exact[0], *errors])


def draw_convergence(
    axes: Axes, results: dict[str, Result], legend: bool = True, gates: bool = False
) -> None:
    """The error where every result has an exact energy, and else the energy.

    It stands against the iterations, or against their two-qubit `gates`. Of several states it is
    the largest error, or the mean energy.
    """
    exact = all(result.exact_energy is not None for result in results.values())
    lines, seen = [], []
    for name, result in results.items():
        steps = result.iterations
        values = np.array([result.reference_energy, *(step.energy for step in steps)])
        if exact:
            values = np.maximum(np.abs(_errors(result)), _FLOOR)
        if len(result.states) > 1 and np.isfinite(values[1:]).any():
            values[0] = np.nan  # the iterations are of all states, and the reference of one
        places = [0, *(step.two_qubit_gates if gates else step.number for step in steps)]
        lines += axes.plot(places, values, marker="." if len(steps) < 40 else None, label=name)
        seen += [np.nanmin(values), np.nanmax(values)]
    if exact:
        _error_axis(axes, seen)
    else:
        axes.set_ylabel("energy (Ha)")
        axes.ticklabel_format(useOffset=False)
    axes.set_xlabel("CNOT gates" if gates else "iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if legend:
        axes.legend([*lines, *axes.patches], [*results, *("chemical accuracy",) * exact])


def draw_costs(axes: Axes, results: dict[str, Result], legend: bool = True) -> None:
    """A bar for each result, its label bold if it converged; for one result, for each iteration."""
    single = len(results) == 1
    first = next(iter(results.values()))
    costs = (
        [step.cost for step in first.iterations] if single else [r.cost for r in results.values()]
    )
    selection = np.array([cost.selection for cost in costs]) / 1e6
    optimization = np.array([cost.optimization for cost in costs]) / 1e6
    places = np.arange(1, len(costs) + 1)
    colours = "C0" if single else [f"C{k}" for k in range(len(costs))]
    bars = axes.bar if single else axes.barh
    bars(places, selection, 0.8, color=colours, alpha=0.4, label="selection")
    bars(places, optimization, 0.8, selection, color=colours, label="optimisation")
    if single:
        axes.set(xlabel="iteration", ylabel="Pauli strings (millions)")
        axes.set_title(f"{next(iter(results))}: {first.cost.total:,} strings in all")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axes.margins(y=0.2)
    else:
        axes.set_yticks(places, list(results))
        for label, result in zip(axes.get_yticklabels(), results.values(), strict=True):
            label.set(fontweight="bold" if result.converged else "normal", parse_math=False)
        axes.invert_yaxis()
        axes.set_xlim(0, 1.05 * max(*(selection + optimization), 1e-6))
        axes.set_xlabel("Pauli strings (millions)")
    if legend:
        axes.legend(ncols=2, loc="upper left", bbox_to_anchor=(0, 1 if single else 1.08))


def _landscape(axes: Axes, results: dict[str, Result], number: int) -> None:
    (name, result), *others = results.items()
    point = result.state.point
    if others or not 1 <= whole_number("operator", number) <= len(point.ansatz):
        raise InputError(
            f"a landscape needs one result and one of its {len(point.ansatz)} operators, counted "
            "from 1; check --operator"
        )
    before = replace(point.ansatz, operators=point.ansatz.operators[: number - 1])
    pool = Generators.of(point.ansatz.operators[number - 1 : number])
    question = Fragments(point.hamiltonian, before, point.angles[: number - 1], pool)
    landscape = SectorSimulator(before.orbitals, before.reference).answer(question).values.mean[0]
    angles = np.linspace(-np.pi, np.pi, 361)
    terms = harmonics(angles) * landscape
    axes.plot(angles, terms.sum(axis=1), color="black", linewidth=3, alpha=0.8, label="energy")
    axes.plot(angles, 0 * angles, linewidth=1, label="fragment H₀ (constant)")
    axes.plot(angles, terms[:, :2].sum(axis=1), "--", label="fragment H₁ (period 2π)")
    axes.plot(angles, terms[:, 2:].sum(axis=1), "--", label="fragment H₄ (period π)")
    final = np.angle(np.exp(1j * point.angles[number - 1 : number]))
    axes.plot(final, harmonics(final) @ landscape, "o", color="C3", label="final angle")
    axes.set_xticks(np.pi * np.linspace(-1, 1, 5), ["−π", "−π/2", "0", "π/2", "π"])
    axes.set(xlabel="angle", ylabel="change from angle 0 (Ha)")
    axes.set_title(f"{name}: operator {number} ({result.operators[number - 1].label})")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _curve(figure: Figure, scan: Any) -> None:
    """The total energies above, and below them the errors where the exact energies are known."""
    if not isinstance(scan, Scan):
        raise InputError("a curve needs a scan; make one with qrse scan")
    found = [(p, p.result) for p in sorted(scan.points, key=lambda p: p.value) if p.result]
    found = [(point, result) for point, result in found if result.total_energy is not None]
    if not found:
        raise InputError("no point of the scan has a result")
    known = [max(r.worst_error, _FLOOR) for _, r in found if r.worst_error is not None]
    figure.set_figheight(6 if known else 4.2)
    ratios = [2, 1] if known else [1]
    panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    top, first = panels[0], found[0][1]

    def series(name: str, model: str | None = None) -> tuple[list[float], np.ndarray]:
        chosen = [(p, r) for p, r in found if model in (None, p.model)]
        return [p.value for p, _ in chosen], np.array([getattr(r, name) for _, r in chosen], float)

    # The reference and FCI lack the correction, and belong to the first state alone.
    compared = not first.method.correction and len(first.states) == 1
    if compared:
        top.plot(*series("reference_energy"), "--", color="0.5", label="reference determinant")
    if compared and known:
        top.plot(*series("exact_energy"), color="black", linewidth=1, label="FCI")
    models = list(dict.fromkeys(point.model for point, _ in found))
    for number, model in enumerate(models):
        marker = "osD^v"[number % 5]
        style = {"color": f"C{number}", "marker": marker, "fillstyle": "none"}
        if len(first.states) > 1:
            prefix = f"{_shown(model)}, " * (len(models) > 1)
            _state_curves(top, [(p.value, r) for p, r in found if p.model == model], prefix, marker)
        else:
            line = "" if compared and known else "-"
            curve = *series("total_energy", model), series("uncertainty", model)[1]
            top.errorbar(*curve, linestyle=line, label=_shown(model), **style)
        if known:
            values, errors = series("worst_error", model)
            panels[1].plot(values, np.maximum(errors, _FLOOR), **style)
    for number, value in enumerate(sorted({point.value for point, _ in found if point.jump})):
        top.axvline(value, color="C3", linestyle=":", label=None if number else "jump")
    _energy_axes(top, first, series("total_energy")[1].min())
    if known:
        _error_axis(panels[1], known)
        panels[1].legend()
    panels[-1].set_xlabel(_shown(scan.variable))


def _state_curves(
    axes: Axes, results: list[tuple[float, Result]], prefix: str, marker: str
) -> None:
    """A curve for each place in the order of the states, named by the symmetries that it has."""
    for index in range(max(len(result.states) for _, result in results)):
        states = [(value, r.states[index]) for value, r in results if index < len(r.states)]
        terms = dict.fromkeys(term_symbol(state.multiplicity, state.irrep) for _, state in states)
        axes.plot(
            [value for value, _ in states],
            np.array([state.total_energy for _, state in states], float),
            color=f"C{index}",
            marker=marker,
            markersize=4,
            label=f"{prefix}{index}: {', '.join(filter(None, terms))}".rstrip(": "),
        )


def _energy_axes(axes: Axes, result: Result, lowest: float) -> None:
    """Hartree on the left, and kcal/mol above the `lowest` energy on the right."""
    correction = result.method.correction
    parts = ["CASSCF"] * bool(result.method.casscf) + [f"with {correction}"] * bool(correction)
    axes.set_title(_shown(", ".join([result.problem.name, *parts])))
    axes.set_ylabel("total energy (Ha)")
    axes.ticklabel_format(axis="y", useOffset=False)
    conversions = (
        lambda energy: (energy - lowest) * KCAL_PER_HARTREE,
        lambda height: lowest + height / KCAL_PER_HARTREE,
    )
    axes.secondary_yaxis("right", conversions).set_ylabel("above the lowest point (kcal/mol)")
    axes.legend()
