"""A local double of IBM's service.

The client's own service, backend, session and job classes run unchanged, but for signing in and
finding devices. The HTTP client below them is replaced by one that decodes each job and runs it on
a simulator.
"""

import hashlib
import json
from dataclasses import dataclass

from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.executor import Executor
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

_ENDINGS = {
    "failed": {"status": "Failed", "reason": "the control system faltered"},
    "cancelled": {"status": "Cancelled"},
    "timed out": {"status": "Cancelled", "reason": "ran too long", "reasonCode": 1305},
}


class Killed(BaseException):
    """Stands for the death of the process: no handler of the product's catches it."""


@dataclass
class Job:
    id: str
    tags: list
    session: str | None
    program: object
    size: int
    ending: str | None
    seed: int
    polls: int = 0

    @property
    def shots(self):
        return self.program.shots * sum(item.size() for item in self.program.items)


class Cloud:
    """`script` maps a submission's number to what befalls it.

    An ending: "failed", "cancelled" or "timed out". A broken submission: "refused" or "no reply".
    A death: "killed before" it arrives, "killed after" it arrives, or "killed waiting".
    """

    _instance = "double"

    def __init__(self, script=None, noisy=False):
        self.script, self.jobs, self.sessions = dict(script or {}), [], {}
        self.submissions = self.outage = 0
        self._fake, self._dying = FakeManilaV2(), False
        self._simulator = AerSimulator.from_backend(self._fake) if noisy else AerSimulator()

    def device(self):
        """As a new process would get it."""
        service = QiskitRuntimeService.__new__(QiskitRuntimeService)
        configuration = self._fake.configuration()
        configuration.backend_name = "ibm_double"
        device = IBMBackend(configuration, service, self, instance=self._instance)
        vars(service).update(
            _channel="ibm_quantum_platform",
            _api_clients={self._instance: self},
            _active_api_client=self,
            backend=lambda name: device,
            _backend_instance_groups=[],
            _check_instance_usage=lambda: None,
            _create_backend_obj=lambda *_, **__: device,
        )
        return device

    @property
    def shots(self):
        return sum(job.shots for job in self.jobs)

    def backend_properties(self, *_, **__):
        return self._fake.properties().to_dict()

    def backend_status(self, name):
        status = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return status | {"backend_name": name, "backend_version": "1"}

    def create_session(self, backend, instance, max_time, mode):
        self.sessions[name := f"session-{len(self.sessions)}"] = [mode, "open"]
        return {"id": name}

    def close_session(self, name):
        self.sessions[name][1] = "closed"

    def program_run(self, params, job_tags, session_id, backend_name, **_):
        fate = self.script.get(self.submissions)
        self.submissions += 1
        if fate == "killed before":
            raise Killed
        if fate == "refused":
            raise RequestsApiError("the connection was refused")
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[Executor._SCHEMA_VERSION]
        text = json.dumps(params)
        program, _ = converter.decoder(converter.model.model_validate_json(text))
        seed = sum(job.ending is None for job in self.jobs)
        name = hashlib.sha256(str(len(self.jobs)).encode()).hexdigest()[:20]
        ending = fate if fate in _ENDINGS else None
        self.jobs.append(Job(name, job_tags, session_id, program, len(text), ending, seed))
        self._dying = self._dying or fate == "killed waiting"
        if fate == "killed after":
            raise Killed
        if fate == "no reply":
            raise RequestsApiError("the connection was reset")
        return {"id": name, "backend": backend_name}

    def _reach(self):
        if self._dying:
            self._dying = False
            raise Killed
        if self.outage:
            self.outage -= 1
            raise RequestsApiError("the network is unreachable")

    def _find(self, job_id):
        for job in self.jobs:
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
        job.polls += 1
        return self._record(job)

    def jobs_get(self, job_tags, **_):
        self._reach()
        found = [self._record(job) for job in self.jobs if set(job_tags) <= set(job.tags)]
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        self._reach()
        job = self._find(job_id)
        if job.ending:
            return job.ending
        for item in job.program.items:
            item.samplex.finalize()
        options = SimulatorOptions(seed_simulator=1000 * job.seed)
        return run_quantum_program(self._simulator, job.program, options)
