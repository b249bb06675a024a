"""Time GB-full ADAPT-VQE in TenCirChem, for benchmark_sector.py, which sends the job on stdin.

TenCirChem's licence is non-commercial, so this runs in an environment of its own, and qrse never
imports it. Timing starts after the SCF and FCI, as it does for qrse.
"""

import json
import sys
import time

import numpy as np
from pyscf import gto
from tencirchem import UCC


def grow(atoms: str, pool: list[tuple[int, ...]], target_error: float) -> dict:
    ucc = UCC(gto.M(atom=atoms, symmetry=True, verbose=0), init_method="zeros", run_ccsd=False)
    began, chosen, angles = time.process_time(), [], []
    while not chosen or ucc.e_ucc - ucc.e_fci >= target_error:
        state = ucc.civector() if chosen else np.eye(1, ucc.civector_size)[0]
        image = ucc.hamiltonian(state)
        chosen.append(max(pool, key=lambda op: abs(image @ ucc.apply_excitation(state, op))))
        ucc.ex_ops, ucc.param_ids = list(chosen), list(range(len(chosen)))
        ucc.init_guess = ucc.params = [*angles, 0.0]
        ucc.kernel()
        angles = list(ucc.params)
    return {"seconds": time.process_time() - began, "operators": len(chosen)}


if __name__ == "__main__":
    job = json.load(sys.stdin)
    atoms, pool = job["atoms"], list(map(tuple, job["pool"]))
    grow(atoms, pool, 0.02)  # so that no time goes into imports or caches
    print(json.dumps(grow(atoms, pool, job["target_error"])))
