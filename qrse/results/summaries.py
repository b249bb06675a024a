"""Results as rows of name and value, for a terminal or a notebook."""

import html
import math

from qrse.chemistry.corrections import CORRECTIONS
from qrse.errors import printable
from qrse.inputs.problem import describe
from qrse.measurement.estimated import ESTIMATED
from qrse.measurement.ledger import Cost
from qrse.operators.jordan_wigner import qubit_order
from qrse.results.advice import REASONS, determinant_text, state_name
from qrse.results.orbital_report import orbital_table
from qrse.results.record import CASSCF, RunRecord
from qrse.results.state_table import state_table
from qrse.results.truncation import truncation_rows

_CELL = "text-align:left;white-space:pre-wrap;font-family:monospace"
"""Some rows are the lines of a table."""

Rows = list[tuple[str, str]]


def energy_text(energy: float, uncertainty: float = 0.0) -> str:
    return f"{energy:.6f} ± {uncertainty:.6f} Ha" if uncertainty else f"{energy:.9f} Ha"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def cost_rows(cost: Cost) -> Rows:
    rows = [
        (
            "Pauli strings",
            f"{cost.total:,} (selection {cost.selection:,}, optimisation {cost.optimization:,})",
        ),
        ("Circuits", f"{cost.circuits.total:,} in {cost.calls.total:,} primitive calls"),
    ]
    if cost.shots.total:
        rows.append(("Shots", f"{cost.shots.total:,} in {cost.bases.total:,} bases"))
    return rows


def _state_rows(result: RunRecord) -> Rows:
    """Which state was found, and its properties where they are cheap."""
    rows, problem, point = [], result.problem, result.state.point
    if name := state_name(result.multiplicity, result.irrep, result.spin_squared is not None):
        group = problem.point_group
        rows.append(("State", name + (f" ({group.name})" if group and result.irrep else "")))
    if point.ansatz.reference != problem.reference:
        rows.append(("Started from", determinant_text(point.ansatz.reference)))
    simulated = " (simulated, without noise)" if result.backend_options.shots else ""
    if result.spin_squared is not None:
        rows.append(("⟨S²⟩", f"{result.spin_squared:.4f}{simulated}"))
    if (densities := result.cheap_densities) is None:
        return rows
    if densities.restricted:
        occupations = " ".join(f"{abs(n):.3f}" for n in densities.natural_occupations())
        rows.append(("Occupations", occupations + simulated))
    if densities.dipole_integrals is not None:
        dipole = densities.dipole()
        axes = ", ".join(f"{round(value, 3) + 0.0:.3f}" for value in dipole)
        rows.append(("Dipole", f"{math.hypot(*dipole):.3f} D ({axes}){simulated}"))
    return rows


def _correction_rows(result: RunRecord) -> Rows:
    name, noisy = result.method.correction, bool(result.backend_options.shots)
    if name is None:
        return []
    if result.correction is None or result.total_energy is None:
        return [(CORRECTIONS[name], "not computed yet")]
    source = "the simulated state" if name == "nevpt2" else "the measured density matrices"
    source += ", without noise" * (noisy and name == "nevpt2")
    return [
        (CORRECTIONS[name], f"{result.correction:+.9f} Ha (classical, from {source})"),
        ("Total energy", energy_text(result.total_energy, result.uncertainty * (name == "nevpt2"))),
    ]


def _casscf_rows(result: RunRecord) -> Rows:
    progress = result.state.memory.get(CASSCF)
    if progress is None or progress["gradient"] is None:
        return []
    steps = counted(progress["steps"], "classical orbital step")
    return [("CASSCF", f"{steps}; gradient {progress['gradient']:.1e}")]


def summary(result: RunRecord) -> Rows:
    settings, options = result.method, result.backend_options
    growth = [settings.selection, settings.reoptimize, f"{settings.pool_name} pool"]
    method = [*(["fixed ansatz"] if settings.fixed_ansatz else growth), settings.optimizer]
    flags = ("orbital_optimization", "symmetry", "prune", "shortlist", "skip_idle")
    method += [flag.replace("_", " ") for flag in flags if getattr(settings, flag)]
    shots = f", {options.shots:,} shots a basis, seed {options.seed}" if options.shots else ""
    rows = [
        ("Problem", describe(result.problem)),
        ("Model", f"{settings.model} ({', '.join(method)})"),
        ("Backend", options.backend + shots),
        ("Energy", energy_text(result.energy, result.uncertainty)),
    ]
    rows += truncation_rows(result.state) + _correction_rows(result)
    if options.shots and result.noiseless_energy is not None:
        rows.append(("Without noise", energy_text(result.noiseless_energy)))
    rows.append(("Reference", energy_text(result.reference_energy)))
    if result.exact_energy is not None and result.error is not None:
        rows.append(
            ("Exact (FCI)", f"{energy_text(result.exact_energy)}, error {result.error:.1e}")
        )
    if result.survey_energy is not None:
        survey = energy_text(result.survey_energy)
        rows.append(("Survey", f"{survey} (classical: the small selected CI that chose the start)"))
    rows += _casscf_rows(result) + _state_rows(result) + state_table(result)
    rows += [("Orbitals" * (k == 0), line) for k, line in enumerate(orbital_table(result))]
    operators = counted(len(result.operators), "operator")
    gates = f"{operators}, {counted(result.two_qubit_gates, 'two-qubit gate')}"
    gates += f" at depth {result.two_qubit_depth:,}"
    rows += [("Ansatz", gates), ("Qubit order", qubit_order(result.problem.num_orbitals))]
    (name, strings), *others = cost_rows(result.cost)
    estimated = any(entry.question.endswith(ESTIMATED) for entry in result.ledger)
    rows += [(name, strings + "; selection's is estimated" * estimated), *others]
    rows.append(("Stopped", f"{result.stop_reason}: {REASONS[result.stop_reason]}"))
    return rows + [("Note", note) for note in result.notes]


def as_text(rows: Rows) -> str:
    width = max(len(name) for name, _ in rows) + 2
    return "\n".join(printable(name.ljust(width) + value) for name, value in rows)


def as_html(rows: Rows) -> str:
    """The class keeps a notebook from typesetting users' text as mathematics."""
    cells = "".join(
        f'<tr><th style="text-align:left">{html.escape(printable(name))}</th>'
        f'<td style="{_CELL}">{html.escape(printable(value))}</td></tr>'
        for name, value in rows
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{cells}</table>'
