"""What a run on `--backend selected` knows of its truncation, with classical yardsticks."""

from dataclasses import dataclass

from qrse.chemistry.exact import ROUTINE_DETERMINANTS, determinants
from qrse.results.densities import DensityMatrices
from qrse.simulators.selected.circuit_state import circuit_state
from qrse.simulators.selected.simulator import LARGER
from qrse.solver.state import UNFINISHED, State

TRUNCATION = "truncation"
"""The key under which the memory of a run's state holds a `Truncation`."""


@dataclass(frozen=True)
class Truncation:
    """Energies are in hartree, and none is billed. A checkpoint has only the first five."""

    error: float
    """How far the run's energy may be from the circuit's true one."""
    determinants: int | None
    """None if the whole block was kept."""
    lost_weight: float
    selected_ci_energy: float | None
    noiseless_energy: float | None
    """The circuit's true energy, where `sector` can afford it."""
    ccsd_energy: float | None = None
    spin_squared: float | None = None
    checked_energy: float | None = None
    checked_determinants: int | None = None


def truncation_of(state: State) -> Truncation | None:
    content = state.memory.get(TRUNCATION)
    return None if content is None else Truncation(**content)


def truncated_densities(state: State, rank: int) -> DensityMatrices | None:
    """Of the state in the final check's larger space. None where the whole state is affordable."""
    known, point = truncation_of(state), state.point
    electrons = (len(point.ansatz.reference[0]), len(point.ansatz.reference[1]))
    if known is None or known.determinants is None:
        return None
    if determinants(point.ansatz.orbitals, electrons) <= ROUTINE_DETERMINANTS:
        return None
    larger = circuit_state(point.ansatz, point.angles, LARGER * known.determinants)
    (one, two), kind = larger.density_matrices(), point.hamiltonian.integrals.kind
    return DensityMatrices(one, two if rank == 2 else None, restricted=kind != "unrestricted")


def truncation_rows(state: State) -> list[tuple[str, str]]:
    """For a summary."""
    if (known := truncation_of(state)) is None:
        return []
    kept = "the whole block was kept"
    if known.determinants is not None:
        kept = f"{known.determinants:,} determinants, which lose the weight {known.lost_weight:.1e}"
        kept += "" if known.checked_energy is not None else "; not checked yet"
    rows = [("Truncation error", f"{known.error:.1e} Ha ({kept})")]
    energies = {
        "In a larger space": (
            known.checked_energy,
            f"{known.checked_determinants or 0:,} determinants",
        ),
        "Without truncation": (known.determinants and known.noiseless_energy, "by sector"),
        "Selected CI": (known.selected_ci_energy, "classical, on the same determinants"),
        "CCSD": (known.ccsd_energy, "classical"),
    }
    rows += [
        (name, f"{energy:.9f} Ha ({remark})")
        for name, (energy, remark) in energies.items()
        if energy is not None
    ]
    if known.ccsd_energy is None and state.stop_reason != UNFINISHED:
        rows.append(("CCSD", "none: it needs real restricted orbitals, and must converge"))
    return rows
