"""How long a simulated run may take, from its size alone, so that a long one says so at the start.

The constants are seconds on one core of the machine in docs/backends.md. They are good for an
order of magnitude, which is what the choice of a backend or an active space needs.
"""

import warnings

import numpy as np

from qrse.chemistry.exact import determinants
from qrse.chemistry.symmetry import orbital_labels
from qrse.machine import threads
from qrse.progress import duration
from qrse.simulators.sector.block import MOST_IRREPS
from qrse.solver.candidates import pool_of
from qrse.workflows.resuming import RunPlan

_LONG, _AVOIDABLY_LONG = 3600.0, 120.0
_SHORT_UP_TO = {"sector": 16, "aer": 12, "aer-stock": 4}
"""The qubits up to which no run takes long. A device's time is what --dry-run tells."""
_MOST_UNDER_NOISE = 50
"""Shot noise ends a run at about so many operators."""
_STOCK_SLOWDOWN = 500


class TimeForecast:
    """Seconds until the run meets its limit on the operators. It may well converge before."""

    def __init__(self, plan: RunPlan) -> None:
        problem, settings = plan.problem, plan.settings
        self._plan, self._orbitals = plan, problem.num_orbitals
        labels = orbital_labels(problem.integrals)
        self._irreps = min(MOST_IRREPS, len(np.unique(labels[:, None] ^ labels)))
        self._block = determinants(self._orbitals, problem.electrons) / self._irreps
        self._strings = 1.5 * self._orbitals**4 / self._irreps
        self._pool = len(pool_of(problem, settings))
        self.operators = int(min(settings.max_operators, 10 + self._block / 3))
        if plan.backend_options.shots:
            self.operators = min(self.operators, _MOST_UNDER_NOISE)
        self._lengths = np.arange(len(plan.state.point.ansatz), self.operators, dtype=float)
        if settings.model == "large":
            self._lengths = np.geomspace(1 + len(plan.state.point.ansatz), 1 + self.operators, 30)
        self._reached = np.minimum(self._block, 10 * 2 ** (np.minimum(self._lengths, 500) / 5))
        self._screenings = 0.15 if settings.shortlist else 1.0
        self._gradients = (
            15.0 if settings.optimizer == "slsqp" or settings.model == "large" else 1.4
        )
        self._gradients *= settings.reoptimize == "full"

    def on_sector(self) -> float:
        settings, reached = self._plan.settings, self._reached
        landscapes = 0.3 if settings.selection == "gb" else 1.0
        screening = self._pool * (3e-9 * landscapes * reached + 5e-11 * self._block)
        energy = 1.2e-9 * self._orbitals**2 * np.minimum(self._block, 4 * reached)
        energy += 3e-10 * self._lengths * reached
        each = self._screenings * screening + (1 + 2 * self._gradients) * energy
        counts = (
            len(each) * self._screenings if settings.orbital_optimization else min(len(each), 1)
        )
        return float(each.sum() + 5e-8 * counts * self._pool * self._strings) / threads()

    def on_aer(self) -> float:
        amplitudes, observable = 4.0**self._orbitals, 5e-10 * self._strings * self._reached
        screening = self._pool * (1e-4 + observable + 3e-8 * self._strings)
        state = self._lengths * (2e-4 + 3e-9 * amplitudes / self._irreps) + 2e-8 * amplitudes
        gradient = 2 * state + self._lengths * observable
        if self._plan.backend_options.shots:  # Aer then simulates every circuit
            screening, gradient = 5 * screening, 2 * self._lengths * (state + 2 * observable)
        return float(np.sum(self._screenings * screening + self._gradients * gradient))

    def of_exact_energy(self) -> float:
        """Davidson's 20 products H·ψ for each symmetry, over all determinants."""
        plan = self._plan
        if plan.settings.target_error is None or (plan.stored and plan.stored.exact):
            return 0.0
        return 1e-9 * self._orbitals**4 * self._block * self._irreps**2 / threads()


def warn_if_long(plan: RunPlan) -> None:
    backend, noisy = plan.backend_options.backend, bool(plan.backend_options.shots)
    if plan.problem.num_qubits <= _SHORT_UP_TO.get(backend, np.inf):
        return
    forecast = TimeForecast(plan)
    exact, fastest = forecast.of_exact_energy(), forecast.on_sector()
    own = fastest if backend == "sector" else forecast.on_aer()
    own *= _STOCK_SLOWDOWN if backend == "aer-stock" else 1
    advice, avoidable = [], own > max(_AVOIDABLY_LONG, 3 * fastest) and not noisy
    if avoidable:
        advice.append(f"--backend sector builds the same ansatz in about {duration(fastest)}")
    if (fastest if avoidable else own) + exact > _LONG:
        advice += ["--model large --backend selected is made for this size"] * (not noisy)
        advice.append("--active-space NE,NO would shorten it")
    if exact > _LONG:
        advice.append(f"the exact energy for --target-error alone takes about {duration(exact)}")
    if advice:
        warnings.warn(
            f"this run may take about {duration(own + exact)} on {backend} if it grows to "
            f"{forecast.operators:,} operators; {'; '.join(advice)}",
            stacklevel=5,
        )
