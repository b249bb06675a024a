"""The optional IBM Runtime client: its devices, its options, and its programs."""

import copy
import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from math import prod
from types import ModuleType
from typing import Any, NamedTuple

from qiskit.primitives import EstimatorPub
from qiskit.providers import BackendV2, QiskitBackendNotFoundError

from qrse.errors import BackendError, InputError, one_line
from qrse.execution.runtime import limits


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


def lent_options(primitive: Any) -> tuple[dict[str, Any], int | None]:
    """The options and the shots of a caller's Runtime Estimator or Sampler."""
    if not hasattr(primitive.options, "model_dump"):
        raise InputError("that Runtime primitive is deprecated; pass its backend instead")
    lent = primitive.options.model_dump(mode="json", exclude_defaults=True)
    precision, shots = lent.pop("default_precision", None), lent.pop("default_shots", None)
    return lent, shots or (precision and round(precision**-2))


class Techniques(NamedTuple):
    """What the Estimator's options come to, once the resilience level has filled their gaps."""

    readout: bool
    """Whether readout errors are divided out."""
    invert: bool
    """Whether qrse makes them symmetric, by inverting the qubits in half of the shots."""
    twirl_gates: bool
    twirl_readout: bool
    """Whether the client makes them symmetric, by random twirls."""
    noise_factors: tuple[float, ...]
    """Those of zero-noise extrapolation, or just 1."""
    needs_estimator: bool
    """Whether they ask for something that only the client's Estimator does."""


def techniques(options: dict[str, Any]) -> Techniques:
    from qiskit_ibm_runtime.executor_estimator.finalize_options import finalize_estimator_options
    from qiskit_ibm_runtime.executor_estimator.utils import resolve_noise_factors
    from qiskit_ibm_runtime.options_models.estimator import EstimatorOptions

    final = finalize_estimator_options(EstimatorOptions(**options))
    resilience, twirling = final.resilience, final.twirling
    theirs = any(
        value not in (None, False, "auto") for value in options.get("twirling", {}).values()
    )
    factors = resolve_noise_factors(resilience.zne)[0] if resilience.zne_mitigation else [1.0]
    return Techniques(
        bool(resilience.measure_mitigation),
        bool(twirling.enable_measure and not (theirs or twirling.enable_gates)),
        bool(twirling.enable_gates),
        bool(twirling.enable_measure and (theirs or twirling.enable_gates)),
        tuple(map(float, factors)),
        bool(
            resilience.zne_mitigation or "measure_noise_learning" in options.get("resilience", {})
        ),
    )


def for_training(options: dict[str, Any]) -> dict[str, Any]:
    """Unless told otherwise, extrapolate on a line: a fit needs all its circuits treated alike."""
    if len(techniques(options).noise_factors) == 1:
        return options
    resilience = options.get("resilience", {})
    zne = {"extrapolator": "linear"} | resilience.get("zne", {})
    return options | {"resilience": resilience | {"zne": zne}}


def twirl_counts(options: dict[str, Any], shots: int) -> tuple[int, int]:
    """The twirls that the client makes of `shots`, and the shots of each."""
    from qiskit_ibm_runtime.executor.calculate_twirling_shots import calculate_twirling_shots

    twirling = options.get("twirling", {})
    names = ("num_randomizations", "shots_per_randomization")
    return calculate_twirling_shots(shots, *(twirling.get(name, "auto") for name in names))


def fixed_shots(options: dict[str, Any]) -> int | None:
    """The shots of a basis, if the twirling options leave no choice."""
    used = techniques(options)
    if not (used.twirl_gates or used.twirl_readout):
        return None
    few, many = (prod(twirl_counts(options, shots)) for shots in (1, 10**15))
    return few if few == many else None


class Program(NamedTuple):
    """A job as the client has prepared it, with the options of its Executor."""

    program: Any
    options: Any

    @property
    def executions(self) -> int:
        return int(self.program.shots * sum(item.size() for item in self.program.items))

    def check_limits(self) -> None:
        """The client checks none of them."""
        items = self.program.items
        busiest = max(
            sum(counts)
            for counts in zip_longest(
                *(item.size() * limits.instructions(item.circuit) for item in items), fillvalue=0
            )
        )
        gates = max(item.circuit.num_nonlocal_gates() for item in items)
        for amount, limit, what in (
            (self.executions, limits.MAX_EXECUTIONS, "executions"),
            (busiest, limits.MAX_INSTRUCTIONS, "instructions on one qubit"),
            (gates, limits.MAX_TWO_QUBIT_GATES, "two-qubit gates in one circuit"),
        ):
            if amount > limit:
                raise BackendError(
                    f"a job would have {amount:,} {what}, over the service's limit, so it was not "
                    "sent; lower --shots or the twirling options, or use a shorter ansatz"
                )

    def submit(self, place: Any, tag: str, seed: int, limit: int, validate: bool) -> Any:
        """`place` is a device, a batch or a session. The service ends the job after `limit`
        seconds, and with `validate` only checks it."""
        from qiskit_ibm_runtime.executor import Executor

        options = copy.deepcopy(self.options)
        options.environment.job_tags = [*(options.environment.job_tags or []), "qrse", tag]
        own = options.max_execution_time or options.environment.max_execution_time
        options.max_execution_time = min(own or limit, limit)
        executor = Executor(mode=place, options=options)
        if not is_real(executor.backend()):
            executor.options.simulator.seed_simulator = seed
        return executor.run(self.program, dry_run=validate)


def estimator_program(
    pubs: Sequence[EstimatorPub], device: BackendV2, options: dict[str, Any], shots: int
) -> Program:
    """Its result comes as plain outcomes, so that their covariance can be seen."""
    from qiskit_ibm_runtime.executor_estimator.prepare import prepare
    from qiskit_ibm_runtime.options_models.estimator import EstimatorOptions

    own = EstimatorOptions(**copy.deepcopy(options), default_shots=shots)
    return _prepared(partial(prepare, pubs, own, backend=device), None)


def estimated(result: Any) -> Any:
    """The Estimator's values for the outcomes of an `estimator_program`."""
    from qiskit_ibm_runtime.decoders.executor_estimator.decoder import ClientSideEstimatorDecoder

    return ClientSideEstimatorDecoder.decode(result)


def sampler_program(
    pubs: Sequence[Any], device: BackendV2, options: dict[str, Any], shots: int
) -> Program:
    """With those of the Estimator's `options` that concern the running of circuits."""
    from qiskit_ibm_runtime.executor_sampler.prepare import prepare
    from qiskit_ibm_runtime.options_models.sampler import SamplerOptions

    used = techniques(options)
    kept = {
        key: copy.deepcopy(options[key]) for key in options.keys() & SamplerOptions.model_fields
    }
    twirls = {"enable_gates": used.twirl_gates, "enable_measure": used.twirl_readout}
    own = SamplerOptions(**kept | {"twirling": kept.get("twirling", {}) | twirls})
    return _prepared(partial(prepare, pubs, own, shots, backend=device), "sampler_v2")


def _prepared(prepare: Callable[[], tuple[Any, Any]], role: str | None) -> Program:
    try:
        program, options = prepare()
    except ValueError as error:
        raise InputError(
            f"Runtime refuses the job ({one_line(error)}); check its options"
        ) from None
    program._semantic_role = role  # tells the client how to decode the result
    return Program(program, options)


def pub_bytes(options: dict[str, Any]) -> tuple[float, float]:
    """A pub's size as sent: a fixed part, and a part for each two-qubit gate.

    Rounded up from payloads for a 156-qubit device, where each twirled layer spans all qubits.
    """
    used = techniques(options)
    factors = used.noise_factors
    return 1e5 * len(factors), (2e4 if used.twirl_gates else 1e3) * sum(factors)
