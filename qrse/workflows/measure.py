"""`measure`: the energy of a finished ansatz, on another backend."""

import os
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, Literal, Unpack, overload

from qrse.backends.dry_run import DryRun, Estimate, total
from qrse.backends.options import (
    BackendOptions,
    PrecisionKeywords,
    backend_options,
    check_outputs,
    resumed_keywords,
)
from qrse.backends.registry import open_backend
from qrse.backends.workload import Workload
from qrse.compat.journals import NO_COVARIANCE
from qrse.errors import BudgetError, InputError, interruptible
from qrse.estimation.energy import MeasuredEnergy, PricedBackend, plain_energy
from qrse.execution.runtime.client import techniques
from qrse.execution.runtime.dispatch import Validated
from qrse.files import locked
from qrse.machine import serial_blas
from qrse.measurement.ledger import cost_of
from qrse.measurement.questions import Energies
from qrse.options import Option, OutputKeywords, at_least, takes
from qrse.results.advice import on_a_measured_total
from qrse.results.loading import load_as
from qrse.results.measurement import Measurement
from qrse.results.result import Result
from qrse.version import versions


class MeasureKeywords(PrecisionKeywords, OutputKeywords, total=False):
    raw: Annotated[bool, Option("on a device, also give the energy without error mitigation")]
    state: Annotated[
        int | None, Option("which of the result's states, from 0", check=at_least(0), metavar="I")
    ]
    validate: Annotated[bool, Option("with --dry-run, have IBM check the jobs, without a QPU")]


@overload
def measure(
    result: Result, *, dry_run: Literal[False] = False, **keywords: Unpack[MeasureKeywords]
) -> Measurement: ...
@overload
def measure(
    result: Result, *, dry_run: Literal[True], **keywords: Unpack[MeasureKeywords]
) -> Estimate: ...
@takes(MeasureKeywords)
def measure(
    result: Result, *, dry_run: bool = False, **keywords: Unpack[MeasureKeywords]
) -> Measurement | Estimate:
    """Measure the energy of the result's ansatz once.

    Args:
        dry_run: Send nothing, and return an `Estimate` of the bill.
    """
    if not isinstance(result, Result):
        raise InputError(f"expected a Result, not {type(result).__name__}; open one with qrse.load")
    output = keywords.get("output")
    with serial_blas(), interruptible(), locked(None if dry_run else output):
        stored = None
        if keywords.get("resume") and output is not None and os.path.exists(output):
            stored = load_as(output, "measurement")
        kept = stored and {"raw": stored.raw_energy is not None} | stored.settings
        given = resumed_keywords(keywords, kept)
        result, options = result.of_state(given.get("state", 0)), _options(given, dry_run)
        point, raw = result.state.point, bool(given.get("raw"))
        question = Energies(point.hamiltonian, point.ansatz, point.angles[None])
        if dry_run:
            estimate = _estimate(options, result, question, raw)
            return _validated(estimate, options, question) if given.get("validate") else estimate
        if stored and not _same(stored.noiseless_energy, result.noiseless_energy):
            raise InputError(f"{output} holds another ansatz's energy; choose another --output")
        check_outputs(options, output, bool(given.get("resume")), bool(given.get("overwrite")))
        settings = options.to_dict() | {
            key: given[key] for key in ("raw", "state") if given.get(key)
        }
        work = Workload(point.ansatz, None, output, bool(given.get("overwrite")), 0, settings)
        found = _energy(options, work, question, 0, raw)
        if NO_COVARIANCE in found.notes:
            settings = settings | {"register": "full", "mitigation": "none"}
        if raw and found.raw is None:
            found = _with_second_pass(found, options, question, replace(work, overwrite=False))
        raw_energy, raw_uncertainty = found.raw if raw and found.raw else (None, None)
        measurement = Measurement(
            found.energy,
            found.uncertainty,
            raw_energy,
            raw_uncertainty,
            result.noiseless_energy,
            result.exact_energy,
            (
                *found.notes,
                *_on_the_bias(found, result),
                *on_a_measured_total(result, found.energy),
            ),
            settings,
            dict(versions()),
            found.ledger,
            found.details or None,
        )
        if output is not None:
            measurement.save(output, overwrite=True)
    return measurement


def _on_the_bias(found: MeasuredEnergy, result: Result) -> list[str]:
    """Training cannot see an error that needs more large angles at once than its circuits have."""
    if not found.details.get("trusted") or result.noiseless_energy is None:
        return []
    if abs(gap := found.energy - result.noiseless_energy) <= 3 * found.uncertainty:
        return []
    return [
        f"The energy is {1e3 * gap:+.1f} mHa from the simulated one without noise, which is over "
        "three error bars. Training has probably left a bias; use a shorter ansatz."
    ]


def _same(first: float | None, second: float | None) -> bool:
    return first == second or (
        first is not None and second is not None and abs(first - second) < 1e-10
    )


def _options(given: dict[str, Any], dry_run: bool) -> BackendOptions:
    """A budget in time is all spent, unless shots or a precision say when to stop."""
    options = backend_options(given)
    if given.get("raw") and not options.on_device:
        raise InputError(f"--raw needs a device or a Sampler; {options.backend} mitigates nothing")
    if given.get("validate") and not (dry_run and options.on_runtime):
        raise InputError("--validate needs --dry-run, and a fake: or ibm: backend")
    if isinstance(options.budget, str) and given.get("shots") is None:
        return options.replace(shots=None)
    return options


def _validated(estimate: Estimate, options: BackendOptions, question: Energies) -> Estimate:
    with suppress(Validated):
        _energy(options, Workload(question.ansatz, validate=True), question, 0)
    real = options.backend.startswith("ibm:")
    checker = "IBM's service has validated" if real else "The Runtime client has prepared"
    return replace(estimate, notes=(*estimate.notes, f"{checker} the first jobs, without a QPU."))


def _energy(
    options: BackendOptions, work: Workload, question: Energies, serial: int, raw: bool = False
) -> MeasuredEnergy:
    with open_backend(options, work) as backend:
        if isinstance(backend, PricedBackend):
            return backend.energy(question, serial, raw)
        return plain_energy(backend, question, serial)


def _with_second_pass(
    found: MeasuredEnergy, options: BackendOptions, question: Energies, work: Workload
) -> MeasuredEnergy:
    """The client's Estimator returns mitigated values alone, so the raw energy takes new shots."""
    work = replace(work, spent_shots=cost_of(found.ledger).shots.total)
    try:
        again = _energy(_unmitigated(options), work, question, 1)
    except BudgetError as error:
        return replace(found, notes=(*found.notes, f"No unmitigated energy: {error}."))
    return replace(found, raw=(again.energy, again.uncertainty), ledger=found.ledger + again.ledger)


def _unmitigated(options: BackendOptions) -> BackendOptions:
    mitigating = ("resilience", "twirling", "dynamical_decoupling")
    kept = {k: v for k, v in options.runtime_options.items() if k not in mitigating}
    return options.replace(
        runtime_options=kept | {"resilience_level": 0}, mitigation="none", copies=None
    )


def _estimate(options: BackendOptions, result: Result, question: Energies, raw: bool) -> Estimate:
    passes, estimates = [options], []
    if raw and options.on_runtime and techniques(options.runtime_options).needs_estimator:
        passes.append(_unmitigated(options))
    exact = result.energy if result.noiseless_energy is None else result.noiseless_energy
    for each in passes:
        dry_run = DryRun(each, 2 * question.ansatz.orbitals, "the measurement")
        dry_run.finish(question, exact, result.reference_energy, raw)
        estimates.append(dry_run.estimate())
    return total(estimates)
