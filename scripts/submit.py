"""Grow an ansatz on the simulator, see the bill, then measure only its energy on a device.

Without --budget nothing is sent. Running it again collects the jobs that were sent before.

    python scripts/submit.py "H 0 0 0; H 0 0 0.74" fake:fez --budget 10min
"""

import argparse
import sys
from pathlib import Path

import qrse


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("geometry")
    parser.add_argument("backend", help="fake:NAME or ibm:NAME")
    parser.add_argument("--budget", help="QPU time such as 10min, or a number of shots")
    parser.add_argument("--folder", type=Path, default=Path("submission"))
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)

    # Qubit excitations and no more accuracy than a chemist needs keep the circuit short.
    ansatz = qrse.adapt(
        qrse.Problem.from_geometry(arguments.geometry),
        pool="qeb",
        backend="sector",
        target_error=1.6e-3,
        output=arguments.folder / "ansatz.json",
        resume=True,
    )
    print(ansatz, end="\n\n")
    budget = int(text) if (text := arguments.budget or "10min").isdigit() else text
    device = {"backend": arguments.backend, "budget": budget, "raw": True}
    bill = qrse.measure(ansatz, dry_run=True, **device)
    print(f"{bill.shots:,} shots in {bill.jobs} jobs: {bill.qpu_seconds:.0f} s of QPU time or more")
    if arguments.budget is not None:
        output = arguments.folder / "energy.json"
        print(qrse.measure(ansatz, output=output, resume=True, **device))


if __name__ == "__main__":
    try:
        main()
    except (qrse.InputError, qrse.BackendError) as error:
        sys.exit(f"error: {error}")
