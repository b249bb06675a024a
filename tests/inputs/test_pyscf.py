import numpy as np
import pytest
from pyscf import ao2mo, dft, fci, gto, lo, mcscf, qmmm, scf, sgx, solvent

from qrse import InputError, Problem
from tests.support.systems import H2, H3, H4, molecule

pytestmark = pytest.mark.usefixtures("one_thread")

LIH = "Li 0 0 0; H 0 0 1.6"


def mole(atoms=LIH, **options):
    return gto.M(atom=atoms, verbose=0, **options)


def assert_energies(problem, reference, exact):
    assert problem.reference_energy == pytest.approx(reference, abs=1e-7)
    assert problem.exact_energy() == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(
    "dress",
    [
        lambda field: field.density_fit(),
        lambda field: field.density_fit().newton(),
        lambda field: field.x2c(),
        lambda field: qmmm.mm_charge(field, [(0, 2, 3)], [0.5]),
    ],
)
def test_what_the_mean_field_adds_is_carried_over(dress):
    field = dress(scf.RHF(mole())).run(conv_tol=1e-11)
    expected = mcscf.CASCI(field, 4, 2).kernel()[0]
    assert abs(field.e_tot - molecule(LIH).reference_energy) > 1e-6
    assert_energies(Problem.from_pyscf(field, active_space=(2, 4)), field.e_tot, expected)


def test_a_fitted_hessian_leaves_the_integrals_exact():
    problem = Problem.from_pyscf(scf.RHF(mole()).newton().density_fit().run())
    assert_energies(problem, molecule(LIH).reference_energy, molecule(LIH).exact_energy())


def test_a_solvent_keeps_its_reaction_field_and_is_left_unchanged():
    field = scf.RHF(mole("O 0 0 0; H 0 0 0.97", basis="6-31g", charge=-1)).PCM()
    field.with_solvent.lebedev_order = 11
    field.run(conv_tol=1e-11)
    before = field.with_solvent.v
    problem = Problem.from_pyscf(field, active_space=(6, 4))
    assert field.with_solvent.v is before and "PCM" in problem.notes[0]
    assert problem.reference_energy == pytest.approx(field.e_tot, abs=1e-8)
    relaxed = solvent.PCM(mcscf.CASCI(field, 4, 6), field.with_solvent).run()
    assert problem.exact_energy() == pytest.approx(relaxed.e_tot, abs=1e-4)
    assert Problem.from_pyscf(relaxed).exact_energy() == pytest.approx(relaxed.e_tot, abs=1e-6)


def test_a_term_that_cannot_be_carried_over_is_refused():
    class Shifted(scf.hf.RHF):
        def get_veff(self, mol=None, dm=None, *arguments, **options):
            return 1.01 * super().get_veff(mol, dm)

    for field in (
        Shifted(mole(H2)),
        sgx.sgx_fit(scf.RHF(mole())),
        scf.RHF(mole()).density_fit(only_dfj=True),
    ):
        with pytest.raises(
            InputError, match=f"{type(field).__name__} has the energy .* cannot be carried"
        ):
            Problem.from_pyscf(field.run())


def test_other_orbitals_give_the_same_exact_energy():
    kohn_sham = dft.RKS(mole(H4))
    kohn_sham.grids.level = 0
    localised = scf.RHF(mole(H4)).run()
    localised.mo_coeff = lo.orth_ao(localised.mol, "lowdin")
    for field, note in ((kohn_sham.run(), "Kohn–Sham"), (localised, "not those with which")):
        problem = Problem.from_pyscf(field)
        assert problem.exact_energy() == pytest.approx(molecule(H4).exact_energy(), abs=1e-9)
        assert note in problem.notes[0]
    localised.mo_coeff = np.eye(4)
    with pytest.raises(InputError, match="not orthonormal"):
        Problem.from_pyscf(localised)


@pytest.mark.parametrize("spin", [1, -1])
def test_unrestricted_orbitals(spin):
    field = scf.UHF(mole(H3, spin=spin)).run(conv_tol=1e-12)
    problem = Problem.from_pyscf(field)
    assert (problem.integrals.kind, problem.electrons) == ("unrestricted", field.nelec)
    assert_energies(problem, field.e_tot, molecule(H3).exact_energy())


def test_an_unrestricted_active_space():
    field = scf.UHF(mole("Be 0 0 0; H 0 0 1.4", spin=1)).run(conv_tol=1e-12)
    casci = mcscf.UCASCI(field, 5, (2, 1)).run()
    for problem in (Problem.from_pyscf(field, frozen_core=True), Problem.from_pyscf(casci)):
        assert_energies(problem, field.e_tot, casci.e_tot)


def test_uhf_that_finds_the_restricted_solution_is_restricted():
    assert Problem.from_pyscf(scf.UHF(mole(H2)).run()).integrals.kind == "8-fold"


@pytest.mark.parametrize("fitted", [False, True])
def test_casscf_orbitals_and_their_active_space(fitted):
    field = scf.RHF(mole())
    casscf = mcscf.CASSCF((field.density_fit() if fitted else field).run(), 2, 2).run()
    problem = Problem.from_pyscf(casscf)
    assert (problem.num_orbitals, problem.electrons) == (2, (1, 1))
    assert problem.exact_energy() == pytest.approx(casscf.e_tot, abs=1e-8)
    assert Problem.from_pyscf(casscf, active_space=(2, 5)).exact_energy() < casscf.e_tot


def test_the_state_to_which_a_casci_is_held_is_the_one_sought():
    singlet = mcscf.CASCI(scf.RHF(mole("O 0 0 0; O 0 0 1.2")).run(), 2, 2).fix_spin_(ss=0).run()
    assert Problem.from_pyscf(singlet).exact_energy() == pytest.approx(singlet.e_tot, abs=1e-7)
    assert Problem.from_pyscf(singlet, multiplicity=3).exact_energy() < singlet.e_tot - 0.05
    for group, irrep in (("C2v", "B1"), ("Coov", "E1x")):
        casci = mcscf.CASCI(scf.RHF(mole(symmetry=group)).run(), 5, 2).run(wfnsym=irrep)
        problem = Problem.from_pyscf(casci)
        assert (problem.irrep, problem.exact_energy()) == ("B1", pytest.approx(casci.e_tot))
    excited = mcscf.CASCI(scf.RHF(mole()).run(), 2, 2).state_specific_(2).run()
    assert "excited state" in Problem.from_pyscf(excited).notes[0]


@pytest.mark.parametrize("dress", [lambda casscf: casscf, mcscf.approx_hessian])
def test_a_state_averaged_casscf(dress):
    casscf = dress(mcscf.CASSCF(scf.RHF(mole()).run(), 2, 2).state_average_([0.5, 0.5])).run()
    assert Problem.from_pyscf(casscf).exact_energy() == pytest.approx(casscf.e_states[0], abs=1e-7)
    assert "2 states, but only the lowest is sought" in Problem.from_pyscf(casscf).notes[0]
    assert Problem.from_pyscf(casscf, states=1).notes == ()


def test_the_solvers_own_spin_overrides_the_electrons():
    casci = mcscf.CASCI(scf.RHF(mole("Li 0 0 0; H 0 0 1.55")).run(), 2, 2)
    casci.fcisolver.spin = 2
    for source in (casci, casci.copy().run()):
        problem = Problem.from_pyscf(source)
        assert (problem.electrons, problem.notes) == ((2, 0), ())
        assert problem.exact_energy() == pytest.approx(-7.72003825, abs=1e-7)


def test_several_roots_of_one_spin_are_all_sought():
    field = scf.RHF(mole()).run()
    averaged = mcscf.CASSCF(field, 2, 2).fix_spin_(shift=1, ss=0).state_average_([0.5, 0.5]).run()
    roots = mcscf.CASCI(field, 3, (2, 0))
    roots.fcisolver.nroots = 3
    for source, expected in ((averaged, (2, 1)), (roots.run(), (3, 3))):
        problem = Problem.from_pyscf(source)
        assert (problem.states, problem.multiplicity, problem.notes) == (*expected, ())


def test_a_mix_of_solvers_names_no_state():
    singlet, triplet = fci.direct_spin0.FCI(), fci.direct_spin1.FCI().set(spin=2)
    mixed = mcscf.CASSCF(scf.RHF(mole()).run(), 2, 2)
    mcscf.state_average_mix_(mixed, [triplet, singlet], [0.5, 0.5]).run()
    with pytest.raises(InputError, match="mixes 2 solvers"):
        Problem.from_pyscf(mixed)
    problem = Problem.from_pyscf(mixed, multiplicity=3)
    assert problem.exact_energy() == pytest.approx(mixed.e_states[0], abs=1e-7)


def test_a_state_that_the_abelian_subgroup_cannot_single_out_is_noted():
    field = scf.RHF(mole("O 0 0 0; O 0 0 1.2", spin=2, symmetry=True)).run()
    sigma = mcscf.CASCI(field, 2, (1, 1)).run(wfnsym="A1g")
    assert f"at {sigma.e_tot:.6f} Ha, is not the one" in Problem.from_pyscf(sigma).notes[-1]


def test_frozen_orbitals_are_noted():
    casscf = mcscf.CASSCF(scf.RHF(mole()).run(), 2, 2, frozen=1).run()
    assert "frozen" in Problem.from_pyscf(casscf).notes[0]


@pytest.mark.parametrize(
    ("method", "atoms", "spin"), [(scf.RHF, LIH, 0), (scf.ROHF, H3, 1), (scf.UHF, H3, 1)]
)
def test_a_mean_field_restored_from_a_checkpoint_file(tmp_path, method, atoms, spin):
    path = str(tmp_path / "scf.chk")
    field = method(mole(atoms, spin=spin)).run(chkfile=path)
    restored = method(field.mol).update_from_chk(path)
    assert_energies(Problem.from_pyscf(restored), field.e_tot, molecule(atoms).exact_energy())
    with pytest.raises(InputError, match="has not converged"):
        Problem.from_pyscf(method(field.mol).run(max_cycle=1, init_guess="1e"))


def test_a_model_hamiltonian():
    one, two = (
        -np.eye(4, k=1) - np.eye(4, k=-1),
        np.einsum("p,pq,pr,ps->pqrs", [2.0] * 4, *[np.eye(4)] * 3),
    )
    model = gto.M(verbose=0)
    model.nelectron, model.incore_anyway = 4, True
    field = scf.RHF(model)
    field.get_hcore, field.get_ovlp = lambda *_: one, lambda *_: np.eye(4)
    field._eri = ao2mo.restore(8, two, 4)
    field.run()
    assert_energies(
        Problem.from_pyscf(field), field.e_tot, fci.direct_spin1.kernel(one, two, 4, 4)[0]
    )
