"""qrse inside PySCF, against PySCF's own solver from the same orbitals."""

from functools import cache

import numpy as np
import pytest
from pyscf import fci, gto, mcpdft, mcscf, mrpt, scf, solvent

import qrse
from qrse import InputError
from tests.support.estimators import Counting
from tests.support.states import WATER

pytestmark = pytest.mark.usefixtures("one_thread")

LIH = "Li 0 0 0; H 0 0 1.5"
TIGHT = {"backend": "sector", "tolerance": 1e-10}


@cache
def field_of(atoms, **options):
    return scf.RHF(gto.M(atom=atoms, verbose=0, **options)).run(conv_tol=1e-11)


def pair(kind, field, *space, **options):
    """The same calculation with PySCF's solver and with qrse's."""
    theirs, ours = kind(field, *space), kind(field, *space)
    ours.fcisolver = qrse.PySCFSolver(**TIGHT | options)
    return theirs, ours


@pytest.mark.parametrize(
    ("atoms", "size", "symmetry"),
    [
        (WATER, 4, True),
        pytest.param(WATER, 4, False, marks=pytest.mark.slow),
        pytest.param("N 0 0 0; N 0 0 1.1", 6, False, marks=pytest.mark.slow),
    ],
)
def test_casscf_energies_forces_and_dipoles(atoms, size, symmetry):
    field = field_of(atoms, basis="6-31g", symmetry=symmetry)
    theirs, ours = (run.run() for run in pair(mcscf.CASSCF, field, size, size))
    assert ours.converged
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-5)
    forces = [run.nuc_grad_method().kernel() for run in (theirs, ours)]
    assert forces[1] == pytest.approx(forces[0], abs=2e-4)
    dipoles = [field.dip_moment(dm=run.make_rdm1(), verbose=0) for run in (theirs, ours)]
    assert dipoles[1] == pytest.approx(dipoles[0], abs=0.005)


@pytest.mark.parametrize(
    "options", [{"backend": "aer"}, {"orbital_optimization": True}, {"model": "RSe-full"}], ids=str
)
def test_casci_of_an_open_shell(options):
    theirs, ours = pair(mcscf.CASCI, field_of(WATER, charge=1, spin=1), 3, 3, **options)
    assert ours.run().e_tot == pytest.approx(theirs.run().e_tot, abs=1e-8)
    assert np.array(ours.make_rdm1s()) == pytest.approx(np.array(theirs.make_rdm1s()), abs=1e-4)
    two = [run.fcisolver.make_rdm12s(run.ci, 3, run.nelecas)[1] for run in (theirs, ours)]
    assert np.array(two[1]) == pytest.approx(np.array(two[0]), abs=1e-4)
    assert ours.fcisolver.spin_square(ours.ci, 3, ours.nelecas) == pytest.approx((0.75, 2))


def test_an_open_shell_singlet_by_its_irrep():
    field = field_of(WATER, symmetry=True)
    theirs, ours = pair(mcscf.CASCI, field, 4, 4, mol=field.mol)
    for run in (theirs, ours):
        run.fcisolver.wfnsym = "B1"
        run.fix_spin_(ss=0, shift=1).run()
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-7)
    assert ours.e_tot > field.e_tot


def test_natural_orbitals_and_a_solvent():
    runs = [solvent.PCM(run.set(natorb=True)) for run in pair(mcscf.CASCI, field_of(LIH), 2, 2)]
    assert runs[1].run().e_tot == pytest.approx(runs[0].run().e_tot, abs=1e-6)


@pytest.mark.parametrize("spin", [2, -2, 0])
@pytest.mark.parametrize("kind", [mcscf.CASCI, mcscf.CASSCF])
def test_the_solvers_spin_overrides_the_electrons(kind, spin):
    theirs, ours = pair(kind, field_of("Li 0 0 0; H 0 0 1.55"), 2, 2)
    for run in (theirs, ours):
        run.fcisolver.spin = spin
        run.run()
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)
    assert np.array(ours.make_rdm1s()) == pytest.approx(np.array(theirs.make_rdm1s()), abs=1e-3)
    if kind is mcscf.CASCI:
        assert ours.e_tot == pytest.approx(-7.72003825 if spin else -7.86331680, abs=1e-7)


@pytest.mark.parametrize("spin", [1, 4, 0.5])
def test_a_spin_that_the_electrons_cannot_have_is_refused(spin):
    ours = pair(mcscf.CASCI, field_of(LIH), 2, 2)[1]
    ours.fcisolver.spin = spin
    with pytest.raises(InputError, match="spin"):
        ours.run()


@pytest.mark.parametrize("options", [{}, {"orbital_optimization": True}], ids=str)
@pytest.mark.parametrize("symmetry", [True, False])
def test_nevpt2_takes_the_simulated_vector(symmetry, options):
    field = field_of(WATER, basis="6-31g", symmetry=symmetry)
    theirs, ours = (run.run() for run in pair(mcscf.CASCI, field, 4, 4, **options))
    assert abs(np.vdot(ours.ci, theirs.ci)) == pytest.approx(1, abs=1e-7)
    assert mcscf.spin_square(ours)[0] == pytest.approx(0, abs=1e-6)
    assert len(ours.fcisolver.large_ci(ours.ci, 4, ours.nelecas)) == 1
    paid = ours.fcisolver.cost
    assert mrpt.NEVPT(ours).kernel() == pytest.approx(mrpt.NEVPT(theirs).kernel(), abs=1e-5)
    assert ours.fcisolver.cost == paid


def test_natural_orbitals_turn_the_vector_and_the_density_matrices():
    runs = pair(mcscf.CASCI, field_of(WATER, basis="6-31g"), 4, 4)
    theirs, ours = (run.run(natorb=True) for run in runs)
    assert ours.make_rdm1() == pytest.approx(theirs.make_rdm1(), abs=1e-4)
    expected = fci.direct_spin1.make_rdm12(np.array(ours.ci), 4, 4)[1]
    assert ours.fcisolver.make_rdm2(ours.ci, 4, 4) == pytest.approx(expected, abs=1e-9)
    assert ours.run().e_tot == pytest.approx(theirs.e_tot, abs=1e-7)


def pdft(run):
    return mcpdft.CASSCF(run._scf, "tPBE", 2, 2, grids_level=1).set(fcisolver=run.fcisolver)


def test_pair_density_functional_theory():
    theirs, ours = (pdft(run).run() for run in pair(mcscf.CASSCF, field_of(LIH), 2, 2))
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-5)


def test_an_average_over_a_singlet_and_a_triplet():
    field, energies = field_of(LIH), []
    for solver in (lambda: fci.solver(field.mol), lambda: qrse.PySCFSolver(**TIGHT)):
        run, solvers = mcscf.CASSCF(field, 2, 2), [solver().set(spin=spin) for spin in (0, 2)]
        energies.append(mcscf.state_average_mix_(run, solvers, [0.5, 0.5]).run().e_states)
    assert energies[1] == pytest.approx(energies[0], abs=1e-5)


def singlets(kind, field, *space):
    theirs, ours = pair(kind, field, *space)
    return theirs.fix_spin_(ss=0, shift=1), ours


def test_several_roots_their_transitions_and_their_corrections():
    theirs, ours = singlets(mcscf.CASCI, field_of(LIH, basis="6-31g"), 2, 2)
    for run in (theirs, ours):
        run.fcisolver.nroots = 3
        run.run()
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-7)
    between = [run.fcisolver.trans_rdm1(run.ci[0], run.ci[1], 2, 2) for run in (theirs, ours)]
    assert np.abs(between[1]) == pytest.approx(np.abs(between[0]), abs=1e-4)
    corrections = [mrpt.NEVPT(run, root=1).kernel() for run in (theirs, ours)]
    assert corrections[1] == pytest.approx(corrections[0], abs=1e-5)
    ours.fcisolver.nroots = 4
    with pytest.raises(InputError, match="3"):
        ours.run()


@pytest.mark.parametrize(
    ("choose", "atoms", "symmetry"),
    [
        (lambda run: run.state_average_([0.7, 0.3]), LIH, True),
        (lambda run: run.state_specific_(1), WATER, False),
    ],
    ids=["average", "specific"],
)
def test_casscf_for_excited_states(choose, atoms, symmetry):
    field = field_of(atoms, basis="6-31g", symmetry=symmetry)
    theirs, ours = (choose(run).run() for run in singlets(mcscf.CASSCF, field, 2, 2))
    assert ours.converged
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)


@pytest.mark.slow
def test_the_spectrum_of_formaldehyde():
    atoms = "C 0 0 0; O 0 0 1.205; H 0 0.943 -0.587; H 0 -0.943 -0.587"
    field = field_of(atoms, basis="cc-pvdz", symmetry=True)
    named = mcscf.CASSCF(field, 5, 6)
    orbitals = named.sort_mo_by_irrep({"A1": 2, "B1": 2, "B2": 1}, {"A1": 4, "B2": 1})
    # In Hartree–Fock's orbitals a B2 state is among the lowest four, and leads to another minimum.
    roots = {"A1": 2, "A2": 1, "B1": 1}
    solvers = [qrse.PySCFSolver(field.mol, **TIGHT).set(wfnsym=w, nroots=roots[w]) for w in roots]
    mcscf.state_average_mix_(named, solvers, [0.25] * 4).run(orbitals)
    run = pair(mcscf.CASSCF, field_of(atoms, basis="cc-pvdz"), 5, 6)[1]
    run.state_average_([0.25] * 4).run(np.array(named.mo_coeff), conv_tol=1e-9)
    expected = [-113.92889317, -113.76994070, -113.56028460, -113.50502558]
    assert sorted(named.e_states) == pytest.approx(expected, abs=1e-5)
    assert run.e_states == pytest.approx(expected, abs=1e-5)
    active = run.mo_coeff[:, 5:10]
    position = active.T @ run.mol.intor("int1e_r") @ active
    for k, strength in ((1, 0.0), (2, 0.011752), (3, 0.32072)):
        dipole = np.tensordot(position, run.fcisolver.trans_rdm1(run.ci[0], run.ci[k], 5, 6))
        gap = run.e_states[k] - run.e_states[0]
        assert 2 / 3 * gap * dipole @ dipole == pytest.approx(strength, abs=1e-4)


def test_the_ansatz_is_carried_on():
    steps = []
    ours = pair(mcscf.CASCI, field_of(WATER), 4, 4, callback=steps.append)[1].run()
    grown, first = len(steps), ours.fcisolver.cost.total
    ours.run()
    assert len(steps) == grown > 5
    assert first < ours.fcisolver.cost.total < 1.2 * first


def test_a_solver_is_not_misled_by_its_last_molecule():
    solver = qrse.PySCFSolver(**TIGHT)
    for atoms, space in ((WATER, (4, 4)), ("Be 0 0 0", (4, 4)), (LIH, (2, 2))):
        theirs, ours = pair(mcscf.CASCI, field_of(atoms), *space)
        assert ours.run(fcisolver=solver).e_tot == pytest.approx(theirs.run().e_tot, abs=1e-7)


def test_the_ledger_covers_every_call():
    counting = Counting(qrse.AerEstimator())
    ours = pair(mcscf.CASSCF, field_of(LIH), 2, 2, backend=counting)[1].run()
    assert ours.fcisolver.cost.total == sum(counting.strings)
    assert "density matrices" in {entry.question for entry in ours.fcisolver.ledger}


def test_shots_share_one_budget():
    sampled = {"backend": "aer", "shots": 1000, "seed": 0, "tolerance": None}
    theirs, ours = pair(mcscf.CASCI, field_of(LIH), 2, 2, **sampled)
    with pytest.warns(RuntimeWarning, match="shot noise"):
        assert ours.run().e_tot == pytest.approx(theirs.run().e_tot, abs=5e-3)
    budget = ours.fcisolver.cost.shots.total * 3 // 2
    ours.fcisolver = qrse.PySCFSolver(**sampled, budget=budget)
    with pytest.warns(RuntimeWarning), pytest.raises(qrse.BackendError, match="budget"):
        for _ in range(100):
            ours.run()
    assert ours.fcisolver.cost.shots.total <= budget


def test_an_unconverged_run_says_so():
    ours = pair(mcscf.CASCI, field_of(WATER), 4, 4, max_operators=1)[1]
    with pytest.warns(RuntimeWarning, match="most operators"):
        assert not ours.run().converged


@pytest.mark.slow
def test_a_geometry_optimisation():
    from pyscf.geomopt.geometric_solver import optimize

    runs = pair(mcscf.CASSCF, field_of(LIH, basis="6-31g", symmetry=True), 2, 2)
    theirs, ours = (np.ptp(optimize(run).atom_coords()[:, 2]) for run in runs)
    assert ours == pytest.approx(theirs, abs=1e-3)
    assert runs[1].fcisolver.cost.total > 0


@pytest.mark.parametrize(
    ("use", "name"),
    [
        (lambda run: run.newton().run(), "newton"),
        (lambda run: pdft(run).run().nuc_grad_method().kernel(), "MC-PDFT gradients"),
        (
            lambda run: run.state_average_().run().nuc_grad_method(state=1).kernel(),
            "state-averaged",
        ),
        (lambda run: run.fix_spin_(ss=2).run(), "fix_spin_"),
        (lambda run: run.fcisolver.make_rdm123, "make_rdm123"),
        (lambda run: run.fcisolver.make_rdm1(np.eye(2), 2, 2), "another solver's CI vector"),
        (lambda run: qrse.PySCFSolver(resume=True), "resume"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(use, name):
    with pytest.raises(InputError, match=f"does not support.*{name}"):
        use(pair(mcscf.CASSCF, field_of(LIH), 2, 2)[1])


def test_unrestricted_orbitals_are_refused():
    with pytest.raises(InputError, match="UCASCI"):
        pair(mcscf.UCASCI, scf.UHF(field_of(LIH).mol).run(), 2, 2)[1].run()
