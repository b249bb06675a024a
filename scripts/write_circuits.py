"""Write circuits/: converged ansätze for H2 and the paper's six systems, by the shorter model."""

import json
from pathlib import Path

import qrse
from qrse.inputs.geometry import SYSTEMS
from qrse.results.exports import EXPORTS

FOLDER = Path(__file__).parents[1] / "circuits"
MODELS = ("short", "lean")
OPTIONS = {"backend": "sector", "target_error": 1e-5}
REBUILD = (
    "Take the geometry (in angstrom) and basis in PySCF, transform its integrals with `orbitals` "
    "(atomic basis functions by orbitals, phases included), add the nuclear repulsion, and map by "
    "Jordan-Wigner with all alpha spin orbitals first. README.md here has the code."
)


def entry(name: str, geometry: str) -> dict:
    problem = qrse.Problem.from_geometry(geometry)
    runs = [qrse.adapt(problem, model=model, **OPTIONS) for model in MODELS]
    print(name, *(f"{r.settings['model']}: {r.two_qubit_gates} ({r.stop_reason})" for r in runs))
    if not (converged := [run for run in runs if run.converged]):
        raise SystemExit(f"{name} did not converge:\n{runs[0]}")
    result = min(converged, key=lambda run: run.two_qubit_gates)
    (FOLDER / f"{name}.qasm").write_bytes(EXPORTS["qasm"](result))
    circuit = result.circuit()
    return {
        "file": f"{name}.qasm",
        "geometry": geometry,
        "basis": "sto-3g",
        "model": result.settings["model"],
        "qubits": circuit.num_qubits,
        "energy": result.energy,
        "exact_energy": result.exact_energy,
        "error": result.error,
        "operators": len(result.operators),
        "two_qubit_gates": result.two_qubit_gates,
        "two_qubit_depth": result.two_qubit_depth,
        "gates": circuit.size(),
        "depth": circuit.depth(),
        "orbitals": (result.orbitals.round(12) + 0.0).tolist(),
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    geometries = {"h2": "H 0 0 0; H 0 0 0.74"} | SYSTEMS
    entries = ",\n".join(
        f'  "{name}": {json.dumps(entry(name, g))}' for name, g in geometries.items()
    )
    head = f' "hamiltonian": {json.dumps(REBUILD)},\n "settings": {json.dumps(OPTIONS)}'
    (FOLDER / "manifest.json").write_text(f'{{\n{head},\n "circuits": {{\n{entries}\n }}\n}}\n')
