"""`measure`: the energy of a finished ansatz, on another backend."""

import os
from typing import Annotated, Literal, Unpack, overload

from qrse.backends.dry_run import DryRun, Estimate, total
from qrse.backends.options import BackendOptions, PrecisionKeywords, backend_options, check_outputs
from qrse.backends.registry import open_backend
from qrse.backends.workload import Workload
from qrse.errors import BudgetError, InputError
from qrse.machine import serial_blas
from qrse.measurement.ledger import OPTIMIZATION, Entry, Meter, cost_of
from qrse.optimizers.evaluations import measure_energy
from qrse.optimizers.point import Point
from qrse.options import Option, OutputKeywords, takes
from qrse.results.loading import load_as
from qrse.results.measurement import Measurement
from qrse.results.result import Result
from qrse.version import versions


class MeasureKeywords(PrecisionKeywords, OutputKeywords, total=False):
    raw: Annotated[bool, Option("on a device, measure a second time without error mitigation")]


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
    resume, overwrite = bool(keywords.get("resume")), bool(keywords.get("overwrite"))
    passes = [backend_options(keywords)]
    if keywords.get("raw"):
        passes.append(_unmitigated(passes[0]))
    point = result.state.point
    with serial_blas():
        if dry_run:
            return _estimate(passes, point)
        check_outputs(passes[0], output, resume, overwrite)
        if resume and output is not None and os.path.exists(output):
            stored = load_as(output, "measurement")
            if stored.noiseless_energy != result.noiseless_energy:
                raise InputError(f"{output} holds another ansatz's energy; choose another --output")
        points: list[Point] = []
        ledger: tuple[Entry, ...] = ()
        notes: tuple[str, ...] = ()
        for serial, options in enumerate(passes):
            spent = cost_of(ledger).shots.total
            work = Workload(point.ansatz, None, output, overwrite and not serial, spent)
            try:
                with open_backend(options, work) as target:
                    meter = Meter(target, serial)
                    points.append(measure_energy(meter, point, OPTIMIZATION))
                    ledger += meter.take()
                    notes += getattr(target, "notes", ())
            except BudgetError as error:
                if not points:
                    raise
                notes = (f"No unmitigated energy: {error}.",)
    measurement = Measurement(
        points[0].energy,
        points[0].variance ** 0.5,
        points[1].energy if points[1:] else None,
        points[1].variance ** 0.5 if points[1:] else None,
        result.noiseless_energy,
        result.exact_energy,
        notes,
        passes[0].to_dict(),
        dict(versions()),
        ledger,
    )
    if output is not None:
        measurement.save(output, overwrite=True)
    return measurement


def _unmitigated(options: BackendOptions) -> BackendOptions:
    if options.runtime_options is None:
        raise InputError(
            f"--raw needs a fake: or ibm: backend; {options.backend} mitigates nothing"
        )
    mitigating = ("resilience", "twirling", "dynamical_decoupling")
    kept = {k: v for k, v in options.runtime_options.items() if k not in mitigating}
    return options.replace(runtime_options=kept | {"resilience_level": 0})


def _estimate(passes: list[BackendOptions], point: Point) -> Estimate:
    estimates = []
    for options in passes:
        dry_run = DryRun(options, 2 * point.ansatz.orbitals, "the measurement")
        measure_energy(Meter(dry_run), point)
        estimates.append(dry_run.estimate())
    return total(estimates)
