"""4-fold and unrestricted problems from the first iteration to the stored result."""

from functools import cache

import pytest
from pyscf import gto, scf

import qrse
from qrse import Problem
from tests.inputs.dumps import ring
from tests.support.hamiltonians import spectrum
from tests.support.systems import H3, energies, labels

KINDS = ["4-fold", "unrestricted"]


@cache
def problem_of(kind):
    if kind == "4-fold":
        integrals = ring(3, 4.0)
        return Problem.from_integrals(integrals.one, integrals.two, 2, integrals.constant)
    return Problem.from_pyscf(scf.UHF(gto.M(atom=H3, spin=1, verbose=0)).run(conv_tol=1e-12))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("options", [{}, {"model": "lean"}, {"orbital_optimization": True}])
def test_both_simulators_reach_the_exact_energy_with_equal_ledgers(kind, options):
    problem = problem_of(kind)
    aer, sector = (
        qrse.adapt(problem, backend=b, tolerance=1e-9, **options) for b in ("aer", "sector")
    )
    exact = spectrum(problem.integrals, problem.electrons)[0]
    assert problem.integrals.kind == kind and aer.exact_energy == pytest.approx(exact, abs=1e-10)
    assert [aer.energy, sector.energy] == pytest.approx([exact] * 2, abs=1e-7)
    assert (labels(aer), aer.ledger) == (labels(sector), sector.ledger)
    assert (aer.spin_squared is None) == (kind == "unrestricted")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rotating", [False, True])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, kind, rotating):
    def interrupt(_):
        raise KeyboardInterrupt

    problem, path = problem_of(kind), tmp_path / "run.json"
    options = {"backend": "sector", "orbital_optimization": rotating}
    whole = qrse.adapt(problem, **options)
    with pytest.raises(KeyboardInterrupt):
        qrse.adapt(problem, output=path, callback=interrupt, **options)
    assert len(qrse.load(path).iterations) == 1
    qrse.adapt(problem, output=path, resume=True)
    stored = qrse.load(path)
    assert (energies(stored), stored.ledger) == (energies(whole), whole.ledger)
    assert stored.hamiltonian() == whole.hamiltonian() and f"{kind} integrals" in str(stored)
