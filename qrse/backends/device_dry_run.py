"""A dry run for a Runtime device: its own bill for each call, and the error to expect at the
end."""

from qrse.backends.dry_run import DryRun, Estimate
from qrse.backends.options import BackendOptions
from qrse.backends.runtime.device import Forecast, Subject
from qrse.backends.runtime.limits import Bill
from qrse.backends.runtime.opening import idle_runtime
from qrse.measurement.ledger import Answer
from qrse.measurement.probes import Values
from qrse.measurement.questions import Question
from qrse.measurement.training import training_energy
from qrse.simulators.sector.simulator import SectorSimulator


class DeviceDryRun:
    """Sends nothing. Without a `simulator` every value reads 0, and only the prices are of use."""

    noisy = True

    def __init__(
        self,
        options: BackendOptions,
        qubits: int,
        covers: str,
        simulator: SectorSimulator | None = None,
    ) -> None:
        self._options, self._covers, self._simulator = options, covers, simulator
        self._device, self._bill, self._circuits = idle_runtime(options, qubits), Bill(), 0
        self.planned = self._device.planned
        self._forecast: Forecast | None = None
        self._notes: tuple[str, ...] = ()

    def answer(self, question: Question, effort: int, serial: int) -> Answer:
        blank, bill = self._device.price(question, effort)
        self._bill, self._circuits = self._bill + bill, self._circuits + (blank.circuits or 0)
        if self._simulator is None:
            return Answer(blank.values)
        return Answer(Values(self._simulator.answer(question).values.mean, blank.values.covariance))

    def finish(self, subject: Subject, energy: float, reference: float | None = None) -> None:
        """Add the mitigated energy of the finished ansatz. `energy` is about what it should be, and
        `reference` is Hartree–Fock's, by default that of the ansatz's first determinant."""
        self._forecast = forecast = self._device.forecast(subject, energy)
        self._bill, self._circuits = self._bill + forecast.bill, self._circuits + forecast.circuits
        hamiltonian, ansatz, angles, _ = subject
        if reference is None:
            reference = training_energy(hamiltonian.paulis, ansatz, 0 * angles)
        gain = reference - energy
        error, self._notes = (forecast.uncertainty**2 + forecast.bias**2) ** 0.5, forecast.notes
        if forecast.bias > forecast.uncertainty:
            self._notes += (
                f"Without training, the device's bias is about {forecast.bias:.2g} Ha, which the "
                "error bar leaves out.",
            )
        if len(ansatz) and error >= gain:
            self._notes += (
                f"The device is not expected to beat Hartree–Fock: its error is about {error:.2g} "
                f"Ha, and the ansatz lies only {max(gain, 0):.2g} Ha below that energy.",
            )

    def estimate(self) -> Estimate:
        bill, forecast, budget = self._bill, self._forecast, self._options.budget
        over = budget is not None and bill.shots > budget
        return Estimate(
            self._options.backend,
            self._covers,
            bill.qubits,
            bill.two_qubit_gates,
            bill.depth,
            bill.strings,
            self._circuits,
            bill.bases,
            bill.shots,
            bill.jobs,
            bill.seconds,
            None if forecast is None else forecast.uncertainty,
            0 if forecast is None else forecast.training_shots,
            self._notes + ((f"That is more than the budget of {budget:,} shots.",) if over else ()),
        )


def dry_run_for(
    options: BackendOptions, qubits: int, covers: str, simulator: SectorSimulator | None = None
) -> DryRun | DeviceDryRun:
    return (DeviceDryRun if options.on_runtime else DryRun)(options, qubits, covers, simulator)
