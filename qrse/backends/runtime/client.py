"""The optional IBM Runtime client: its devices, its options, and its own count of a job's shots."""

import copy
import re
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

from qiskit.primitives import EstimatorPub
from qiskit.providers import BackendV2, QiskitBackendNotFoundError

from qrse.errors import BackendError, InputError, one_line


def runtime() -> ModuleType:
    try:
        import qiskit_ibm_runtime
    except ImportError:
        raise InputError(
            "fake: and ibm: backends need the ibm extra; in qrse's folder run pip install '.[ibm]'"
        ) from None
    return qiskit_ibm_runtime


def find_device(kind: str, name: str) -> BackendV2:
    """`kind` is "fake" or "ibm". The client alone reads the saved account or the environment."""
    ibm = runtime()
    name = re.sub(r"^(ibm|fake)_", "", name.lower())
    if kind == "fake":
        from qiskit_ibm_runtime import fake_provider

        fakes = {
            key.removeprefix("Fake").removesuffix("V2").lower(): fake
            for key, fake in vars(fake_provider).items()
            if isinstance(fake, type) and issubclass(fake, BackendV2) and "Backend" not in key
        }
        if name not in fakes:
            raise InputError(f"unknown device fake:{name}; choose from {', '.join(sorted(fakes))}")
        return fakes[name]()
    from qiskit_ibm_runtime.accounts.exceptions import AccountsError

    try:
        return ibm.QiskitRuntimeService().backend(name if "_" in name else f"ibm_{name}")
    except AccountsError as error:  # its text may quote the credentials
        raise InputError(
            f"no usable IBM account ({type(error).__name__}); save one with "
            "QiskitRuntimeService.save_account, or set QISKIT_IBM_TOKEN and QISKIT_IBM_CHANNEL"
        ) from None
    except QiskitBackendNotFoundError:
        raise InputError(f"your account has no device ibm:{name}; check its name") from None
    except Exception as error:
        raise BackendError(
            f"cannot reach IBM Runtime ({type(error).__name__}); check the connection and account"
        ) from None


def is_real(device: BackendV2) -> bool:
    return isinstance(device, runtime().IBMBackend)


def checked_options(options: dict[str, Any], resilience_level: int | None) -> dict[str, Any]:
    """A copy of the Estimator's options, known to be valid and to have a bounded cost."""
    options = copy.deepcopy(options)
    if resilience_level is not None:
        options["resilience_level"] = resilience_level
    for key in {"default_shots", "default_precision"} & options.keys():
        raise InputError(f"the Runtime option {key} would be overruled; use --shots instead")
    runtime()
    from pydantic import ValidationError
    from qiskit_ibm_runtime.options_models.estimator import EstimatorOptions

    try:
        resilience = EstimatorOptions(**options).resilience
    except ValidationError as error:
        first = error.errors()[0]  # without its value, which could be a secret put in by mistake
        raise InputError(
            f"bad Runtime option {'.'.join(map(str, first['loc']))}: {one_line(first['msg'])}; "
            "see the client's EstimatorOptions"
        ) from None
    if resilience.pec_mitigation or resilience.zne.amplifier == "pea":
        raise InputError("PEC and PEA need a noise model for each circuit; use --resilience-level")
    return options


def estimator(mode: Any, options: dict[str, Any], shots: int, tag: str = "", seed: int = 0) -> Any:
    from qiskit_ibm_runtime.executor_estimator import Estimator

    primitive = Estimator(mode=mode, options={**copy.deepcopy(options), "default_shots": shots})
    environment = primitive.options.environment
    environment.job_tags = [*(environment.job_tags or []), "qrse", tag]
    if not is_real(primitive.backend()):
        primitive.options.simulator.seed_simulator = seed
    return primitive


def pub_bytes(device: BackendV2, options: dict[str, Any]) -> tuple[float, float]:
    """A pub's size as sent: a fixed part, and a part for each two-qubit gate before routing.

    Rounded up from payloads for a 156-qubit device, where each twirled layer spans all qubits.
    """
    final = estimator(device, options, 1).finalize_options()
    factors = final.resilience.zne.noise_factors if final.resilience.zne_mitigation else [1]
    factors = (1, 3, 5) if isinstance(factors, str) else factors
    return 1e5 * len(factors), (2e4 if final.twirling.enable_gates else 1e3) * sum(factors)


class Size(NamedTuple):
    bases: int
    shots: int
    """Every execution: twirls, folded copies and readout calibration included."""


def job_size(
    pubs: Sequence[EstimatorPub], device: BackendV2, options: dict[str, Any], shots: int
) -> Size:
    """What the client would send for these pubs. Nothing is sent."""
    from qiskit_ibm_runtime.executor_estimator.prepare import prepare

    try:
        program, _ = prepare(pubs, estimator(device, options, shots).options, backend=device)
    except ValueError as error:
        raise InputError(
            f"Runtime refuses the job ({one_line(error)}); check its options"
        ) from None
    bases = sum(item.shape[-1] for item in program.items[: len(pubs)])
    return Size(int(bases), int(program.shots * sum(item.size() for item in program.items)))
