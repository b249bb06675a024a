import subprocess
import sys

import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.grad import rhf

import qrse
from qrse import Problem
from qrse.chemistry.force_integrals import derivative_jk

LIH = "Li 0 0 0; H 0 0 {r}"


def test_small_molecules_never_take_pyscfs_direct_j_and_k(monkeypatch):
    """It reserves gigabytes of address space, however small the basis is."""
    field = scf.RHF(gto.M(atom=LIH.format(r=1.6), verbose=0))
    forgetful, fitted = field.copy().run().reset(), field.density_fit().run()
    monkeypatch.setattr(scf._vhf, "direct", None)
    assert Problem.from_pyscf(forgetful, active_space=(2, 2)).num_orbitals == 2
    assert Problem.from_pyscf(fitted, active_space="auto:2,2").num_orbitals == 2
    options = {"backend": "sector", "workers": 1, "max_operators": 1}
    scan = qrse.scan(LIH, [1.2, 2.0, 3.5, 5.0], active_space=(2, 3), **options)
    assert [point.failure for point in scan.points] == [None] * 4


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize(("spare", "printed"), [(4.2, "-7.986"), (2.5, "raise ulimit -v")])
def test_a_basis_that_must_go_direct_under_a_limited_address_space(spare, printed):
    program = f"""
import os, resource, psutil
os.environ["PYSCF_MAX_MEMORY"] = "1"
from pyscf import lib
from qrse import InputError, Problem
lib.num_threads(2)
limit = psutil.Process().memory_info().vms + {int(spare * 1e9)}
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
try:
    print(Problem.from_geometry("lih", "aug-cc-pvtz", active_space=(2, 2)).reference_energy)
except InputError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed in done.stdout, done.stderr


@pytest.mark.parametrize("shape", [(), (2,)])
def test_the_derivative_integrals_are_pyscfs(shape):
    mole = gto.M(atom="Li 0 0 0; H 0.3 0.2 1.6", basis="6-31g*", verbose=0)
    densities = np.random.default_rng(0).normal(size=(*shape, mole.nao, mole.nao))
    ours, theirs = derivative_jk(mole, densities), rhf.get_jk(mole, densities)
    assert np.array(ours) == pytest.approx(np.array(theirs), abs=1e-9)
