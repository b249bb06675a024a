"""A local double of IBM's service.

The client's own service, backend, session and job classes run unchanged, but for signing in and
finding devices. The HTTP client below them is replaced by one that decodes each job from its JSON,
holds it to the service's limits, runs it shot by shot on Aer, and answers in JSON, page by page.
`over_http` puts it below the client's own HTTP client instead.
"""

import copy
import hashlib
import json
import threading
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor import version_2_0 as schema
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.api.client import RuntimeClient
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.executor import Executor
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import passthrough_data_to_2_0
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

_ENDINGS = {
    "failed": {"status": "Failed", "reason": "the control system faltered"},
    "faulty": {"status": "Failed", "reason": "a circuit is at fault"},
    "cancelled": {"status": "Cancelled"},
    "timed out": {"status": "Cancelled", "reason": "ran too long", "reasonCode": 1305},
    "too large": {"status": "Failed", "reason": "the job is over a limit"},
}
_UNREADABLE = ("expired", "private", "garbled", "server error")
_INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "cx": 5, "measure": 10}


class Killed(BaseException):
    """Stands for the death of the process: no handler of the product's catches it."""


_DEATHS = {"killed waiting": Killed, "interrupted": KeyboardInterrupt}


@dataclass
class Job:
    id: str
    tags: list
    session: str | None
    program: object
    options: object
    size: int
    ending: str | None
    seed: int
    instance: str
    limit: int | None = None
    mock: bool = False
    polls: int = 0

    @property
    def shots(self):
        return self.program.shots * sum(item.size() for item in self.program.items)

    @property
    def instructions(self):
        """On the busiest qubit, as IBM's documentation counts them."""
        counts = Counter()
        for item in self.program.items:
            counts.update(dict.fromkeys(range(item.circuit.num_qubits), 50 * item.size()))
            for gate in item.circuit:
                for qubit in gate.qubits:
                    cost = _INSTRUCTIONS.get(gate.name, 0) * item.size()
                    counts[item.circuit.find_bit(qubit).index] += cost
        return max(counts.values())


@dataclass
class Session:
    mode: str
    max_time: int | None
    state: str = "open"


class Cloud:
    """`script` maps a submission's number to what befalls it.

    An ending: "failed" (unbilled), "faulty" (billed), "cancelled" or "timed out". A result that
    cannot be read: "expired", "private", "garbled" or "server error". A broken submission:
    "refused", "no reply" or "session over". A death: "killed before" it arrives, "killed after" it
    arrives, "killed waiting", or "interrupted" waiting.
    """

    def __init__(self, script=None, noisy=False):
        self.script, self.jobs, self.sessions = dict(script or {}), [], {}
        self.submissions = self.outage = self.pages = 0
        self.instances, self.page = ["double"], 1
        self.most_shots, self.most_instructions = 10_000_000, 26_800_000
        self.allowance, self.seconds_a_shot, self.bad_gateways = None, 255e-6, 0
        self.fake, self.dying = FakeManilaV2(), None
        self.simulator = AerSimulator.from_backend(self.fake) if noisy else AerSimulator()

    def device(self, instance="double"):
        """As a new process would get it, signed in to that instance."""
        service, client = (
            QiskitRuntimeService.__new__(QiskitRuntimeService),
            _Client(self, instance),
        )
        configuration = self.fake.configuration()
        configuration.backend_name = "ibm_double"
        device = IBMBackend(configuration, service, client, instance=instance)
        vars(service).update(
            _channel="ibm_quantum_platform",
            _api_clients={instance: client},
            _active_api_client=client,
            backend=lambda name: device if name == device.name else self._mock(service, client),
            instances=lambda: [{"crn": name} for name in self.instances],
            _backend_instance_groups=[],
            _check_instance_usage=lambda: None,
            _create_backend_obj=lambda *_, **__: device,
            _create_new_cloud_api_client=lambda name: _Client(self, name),
        )
        return device

    def _mock(self, service, client):
        (configuration := copy.copy(self.fake.configuration())).backend_name = "mock_double"
        return IBMBackend(configuration, service, client, instance="double")

    @property
    def shots(self):
        return sum(job.shots for job in self.jobs)

    def hold(self, params, tags):
        """Queue a job that was posted before the test began."""
        _Client(self, "double").program_run(params, tags, None, "ibm_double", None)
        self.submissions -= 1

    def waiting(self, job):
        """A job stays in the queue for as long as its tag has another that is not cancelled."""
        return (
            sum(each.tags == job.tags and each.ending != "cancelled" for each in self.jobs) > 1
            and not job.mock
        )

    def billed(self, job):
        """In seconds. A job is stopped at its limit."""
        free = job.mock or job.ending in ("failed", "cancelled")
        return 0 if free else min(2 + self.seconds_a_shot * job.shots, job.limit or 1e9)

    @property
    def seconds(self):
        return sum(map(self.billed, self.jobs))


class _Client:
    """The HTTP client of one instance, which sees that instance's jobs alone."""

    def __init__(self, cloud, instance):
        self._cloud, self._instance = cloud, instance

    def backend_properties(self, *_, **__):
        return self._cloud.fake.properties().to_dict()

    def backend_status(self, name):
        status = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return status | {"backend_name": name, "backend_version": "1"}

    def create_session(self, backend, instance, max_time, mode):
        sessions = self._cloud.sessions
        sessions[name := f"session-{len(sessions)}"] = Session(mode, max_time)
        return {"id": name}

    def session_details(self, name):
        state = self._cloud.sessions[name].state
        return {"id": name, "state": state, "accepting_jobs": state == "open"}

    def close_session(self, name):
        self._cloud.sessions[name].state = "closed"

    def program_run(self, params, job_tags, session_id, backend_name, max_execution_time, **_):
        cloud = self._cloud
        fate = cloud.script.get(cloud.submissions)
        cloud.submissions += 1
        if fate == "killed before":
            raise Killed
        if fate == "refused":
            raise RequestsApiError("the connection was refused")
        if fate == "session over":
            self.close_session(session_id)
        if session_id and cloud.sessions[session_id].state != "open":
            raise RequestsApiError("the session has been closed", status_code=400)
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[Executor._SCHEMA_VERSION]
        text = json.dumps(params)
        program, options = converter.decoder(converter.model.model_validate_json(text))
        seed = sum(job.ending is None for job in cloud.jobs)
        name = hashlib.sha256(str(len(cloud.jobs)).encode()).hexdigest()[:20]
        ending = fate if fate in (*_ENDINGS, *_UNREADABLE) else None
        job = Job(
            name, job_tags, session_id, program, options, len(text), ending, seed, self._instance
        )
        job.limit, job.mock = max_execution_time, backend_name.startswith("mock_")
        self._check_gates(program)
        if 2 + cloud.seconds_a_shot * job.shots > (job.limit or 1e9):
            job.ending = "timed out"
        if job.shots > cloud.most_shots or job.instructions > cloud.most_instructions:
            job.ending = "too large"
        cloud.jobs.append(job)
        cloud.dying = cloud.dying or _DEATHS.get(fate)
        if fate == "killed after":
            raise Killed
        if fate == "no reply":
            raise RequestsApiError("the connection was reset")
        return {"id": name, "backend": backend_name}

    def _check_gates(self, program):
        target = self._cloud.fake.target
        for circuit in (item.circuit for item in program.items):
            for gate in circuit:
                qubits = tuple(circuit.find_bit(qubit).index for qubit in gate.qubits)
                if gate.name != "barrier" and not target.instruction_supported(gate.name, qubits):
                    raise RequestsApiError(f"no {gate.name} on {qubits}", status_code=400)

    def _reach(self):
        cloud = self._cloud
        if cloud.dying:
            death, cloud.dying = cloud.dying, None
            raise death
        if cloud.outage:
            cloud.outage -= 1
            raise RequestsApiError("the network is unreachable")

    def _own(self):
        return [job for job in self._cloud.jobs if job.instance == self._instance]

    def _find(self, job_id):
        for job in self._own():
            if job.id == job_id:
                return job
        raise RequestsApiError("no such job", status_code=404)

    def _record(self, job):
        state = _ENDINGS.get(job.ending, {"status": "Completed"})
        record = {"id": job.id, "backend": "ibm_double", "program": {"id": "executor"}}
        return record | {
            "tags": job.tags,
            "state": state if job.polls > 1 else {"status": "Queued"},
        }

    def job_get(self, job_id, **_):
        self._reach()
        job = self._find(job_id)
        job.polls += not self._cloud.waiting(job)
        return self._record(job)

    def jobs_get(self, job_tags, limit, skip, **_):
        self._reach()
        self._cloud.pages += 1
        found = [self._record(job) for job in self._own() if set(job_tags or ()) <= set(job.tags)]
        return {"jobs": found[skip:][: min(limit, self._cloud.page)], "count": len(found)}

    def job_cancel(self, job_id):
        if (job := self._find(job_id)).polls > 1:
            raise RequestsApiError("the job has ended", status_code=409)
        job.ending, job.polls = "cancelled", 2

    def job_metadata(self, job_id):
        seconds = self._cloud.billed(self._find(job_id))
        return {"usage": {"status": "complete", "qpu_charge_time_seconds": seconds}}

    def cloud_usage(self):
        cloud = self._cloud
        return {"usage_limit_seconds": cloud.allowance, "usage_consumed_seconds": cloud.seconds}

    def job_results(self, job_id):
        self._reach()
        job = self._find(job_id)
        if job.ending in ("expired", "server error"):
            raise RequestsApiError("no result", status_code=404 if job.ending == "expired" else 500)
        if job.ending:
            return {"private": "", "garbled": '{"schema_version": "v2.0", "da'}.get(
                job.ending, job.ending
            )
        for item in job.program.items:
            if hasattr(item, "samplex"):
                item.samplex.finalize()
        options = SimulatorOptions(seed_simulator=1000 * job.seed)
        result = run_quantum_program(self._cloud.simulator, job.program, options)
        items = [
            schema.QuantumProgramResultItemModel(
                results={key: CompressedTensorModel.from_numpy(item[key]) for key in item},
                metadata=schema.ItemMetadataModel(),
            )
            for item in result
        ]
        return schema.QuantumProgramResultModel(
            data=items,
            metadata=schema.MetadataModel(chunk_timing=[]),
            passthrough_data=passthrough_data_to_2_0(job.program.passthrough_data),
            semantic_role=job.program._semantic_role,
        ).model_dump_json()


def own_noise(gate=0.03):
    """A noise model as a user would write one."""
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(gate, 2), "cx")
    noise.add_all_qubit_quantum_error(depolarizing_error(gate / 10, 1), "sx")
    noise.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.05, 0.95]]))
    return noise


@contextmanager
def over_http(cloud):
    """The cloud's device behind a server of our own on the loopback address, so that the client's
    HTTP layer runs too. `cloud.bad_gateways` accepted jobs are answered by 502."""
    inner = _Client(cloud, "double")

    def answer(method, path, query, body):
        match method, path.strip("/").split("/"):
            case "POST", ["jobs"]:
                tags, session = body.get("tags"), body.get("session_id")
                sent = inner.program_run(
                    body["params"], tags, session, body["backend"], body.get("cost")
                )
                if cloud.bad_gateways:
                    cloud.bad_gateways -= 1
                    raise RequestsApiError("bad gateway", status_code=502)
                return sent
            case "GET", ["jobs"]:
                skip = int(query.get("offset", [0])[0])
                return inner.jobs_get(query.get("tags"), int(query["limit"][0]), skip)
            case "GET", ["jobs", name]:
                return inner.job_get(name)
            case _, ["jobs", name, what]:
                return getattr(inner, f"job_{what.replace('metrics', 'metadata')}")(name)
            case "GET", ["instances", "usage"]:
                return inner.cloud_usage()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url, size = urlsplit(self.path), int(self.headers.get("Content-Length") or 0)
            body = json.loads(self.rfile.read(size) or "null")
            try:
                status, reply = 200, answer(self.command, url.path, parse_qs(url.query), body)
            except RequestsApiError as error:
                status, reply = error.status_code, {"errors": [{"message": str(error)}]}
            self.send_response(status)
            self.end_headers()
            self.wfile.write((reply if isinstance(reply, str) else json.dumps(reply)).encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        parameters = SimpleNamespace(
            instance="double",
            get_runtime_api_base_url=lambda: f"http://127.0.0.1:{server.server_port}",
            get_auth_handler=lambda: None,
            connection_parameters=dict,
        )
        device, client = cloud.device(), RuntimeClient(parameters)
        client._session.trust_env = False  # no proxy of the machine's may be asked
        device.service._api_clients["double"] = device.service._active_api_client = client
        try:
            yield device
        finally:
            server.shutdown()
