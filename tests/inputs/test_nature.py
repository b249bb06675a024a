import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.drivers import MethodType, PySCFDriver
from qiskit_nature.second_q.formats.fcidump import FCIDump
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy, FermiHubbardModel, IsingModel
from qiskit_nature.second_q.hamiltonians.lattices import BoundaryCondition, LineLattice
from qiskit_nature.second_q.mappers import JordanWignerMapper
from qiskit_nature.second_q.operators import ElectronicIntegrals, FermionicOp, PolynomialTensor
from qiskit_nature.second_q.problems import ElectronicStructureProblem, LatticeModelProblem
from qiskit_nature.second_q.transformers import FreezeCoreTransformer

from qrse import InputError, Problem
from tests.support.hamiltonians import matrix, random_integrals
from tests.support.systems import H2, H3, molecule


def problem_of(*blocks):
    tensors = [PolynomialTensor(block) for block in blocks]
    problem = ElectronicStructureProblem(ElectronicEnergy(ElectronicIntegrals(*tensors)))
    problem.num_particles = (1, 1)
    return problem


def physicists(two):
    return np.array(two).transpose(0, 2, 3, 1)


@pytest.mark.parametrize(("atoms", "spin"), [("Li 0 0 0; H 0 0 1.6", 0), (H3, 1)])
def test_problems_keep_their_constants(atoms, spin):
    method = MethodType.ROHF if spin else MethodType.RHF
    theirs = PySCFDriver(atom=atoms, spin=spin, method=method).run()
    for nature, frozen in ((theirs, False), (FreezeCoreTransformer().transform(theirs), True)):
        ours, read = molecule(atoms, frozen_core=frozen), Problem.from_qiskit_nature(nature)
        assert (read.electrons, read.integrals.kind) == (ours.electrons, "8-fold")
        assert read.exact_energy() == pytest.approx(ours.exact_energy(), abs=1e-6)
        assert read.reference_energy == pytest.approx(ours.reference_energy, abs=1e-7)


def test_a_constant_among_the_tensors():
    h2 = molecule(H2).integrals
    theirs = problem_of({"": h2.constant, "+-": np.array(h2.one), "++--": physicists(h2.two)})
    assert Problem.from_qiskit_nature(theirs).exact_energy() == pytest.approx(-1.137283834)


@pytest.mark.parametrize("kind", ["8-fold", "4-fold", "unrestricted"])
def test_the_operator_is_natures_own(kind):
    one_a, one_b, aa, ab, bb = random_integrals(kind, 3).spin_blocks
    blocks = [{"": 0.3, "+-": one_a, "++--": physicists(aa)}]
    if kind == "unrestricted":
        blocks += [{"": 0.2, "+-": one_b, "++--": physicists(bb)}, {"++--": physicists(ab)}]
    theirs = problem_of(*blocks)
    expected = JordanWignerMapper().map(theirs.hamiltonian.second_q_op()).to_matrix()
    assert np.allclose(matrix(Problem.from_qiskit_nature(theirs).integrals), expected, atol=1e-7)


def test_an_unrestricted_driver_and_its_fcidump(tmp_path):
    theirs = PySCFDriver(atom=H3, spin=1, method=MethodType.UHF).run()
    problem = Problem.from_qiskit_nature(theirs)
    assert problem.reference_energy == pytest.approx(theirs.reference_energy, abs=1e-7)
    assert problem.exact_energy() == pytest.approx(molecule(H3).exact_energy(), abs=1e-7)
    one_a, one_b, aa, ab, bb = (np.array(block) for block in problem.integrals.spin_blocks)
    FCIDump(3, one_a, aa, one_b, bb, ab.T, problem.integrals.constant, 2).to_file(tmp_path / "h3")
    assert Problem.from_file(tmp_path / "h3").exact_energy() == pytest.approx(
        problem.exact_energy()
    )


def test_other_terms_are_refused_by_name():
    theirs = problem_of({"+-": np.eye(2)})
    theirs.hamiltonian.electronic_integrals._alpha = PolynomialTensor({"+-+-": np.ones((2,) * 4)})
    with pytest.raises(InputError, match=r"a term '\+-\+-'"):
        Problem.from_qiskit_nature(theirs)


def test_a_hubbard_lattice_is_half_filled_unless_told():
    ring = LineLattice(3, -1.0, boundary_condition=BoundaryCondition.PERIODIC)
    model = FermiHubbardModel(ring.uniform_parameters(-1.0, 0.3), 4.0)
    dense = JordanWignerMapper().map(model.second_q_op()).to_matrix()

    def lowest(alpha, beta):
        counts = [((k & 0b010101).bit_count(), (k & 0b101010).bit_count()) for k in range(64)]
        kept = [k for k, count in enumerate(counts) if count == (alpha, beta)]
        return np.linalg.eigvalsh(dense[np.ix_(kept, kept)])[0]

    half = Problem.from_qiskit_nature(LatticeModelProblem(model))
    assert half.exact_energy() == pytest.approx(lowest(2, 1)) and "half filled" in half.notes[1]
    for source in (LatticeModelProblem(model), model.second_q_op()):
        problem = Problem.from_qiskit_nature(source, electrons=(1, 1))
        assert problem.exact_energy() == pytest.approx(lowest(1, 1))
        assert problem.integrals.kind == "8-fold"


@pytest.mark.parametrize("kind", ["8-fold", "4-fold", "unrestricted"])
def test_a_fermionic_operator_keeps_its_matrix(kind):
    one_a, one_b, aa, ab, bb = random_integrals(kind, 3).spin_blocks
    blocks = [{"": 0.3, "+-": one_a, "++--": physicists(aa)}]
    if kind == "unrestricted":
        blocks += [{"+-": one_b, "++--": physicists(bb)}, {"++--": physicists(ab)}]
    operator = problem_of(*blocks).hamiltonian.second_q_op()
    ours = Problem.from_qiskit_nature(operator, electrons=2).integrals
    assert ours.kind == kind
    assert np.allclose(matrix(ours), JordanWignerMapper().map(operator).to_matrix(), atol=1e-7)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"+_0 -_1": 1j, "+_1 -_0": -1j}, "must be real"),
        ({"+_0 -_1": 1.0}, "not Hermitian"),
        ({"+_0 +_3": 1.0, "-_3 -_0": 1.0}, "changes the number of electrons"),
        ({"+_0 -_3": 1.0, "+_3 -_0": 1.0}, "does not conserve Nα and Nβ"),
        ({"+_0 -_0 +_1 -_1 +_2 -_2": 1.0}, "over two electrons"),
    ],
)
def test_unsupported_fermionic_operators(terms, message):
    with pytest.raises(InputError, match=message):
        Problem.from_qiskit_nature(FermionicOp(terms, num_spin_orbitals=4), electrons=2)


def test_an_operator_needs_its_electrons_and_other_operators_their_integrals():
    with pytest.raises(InputError, match="pass electrons="):
        Problem.from_qiskit_nature(FermionicOp({"+_0 -_0": 1.0}, num_spin_orbitals=4))
    for other in (SparsePauliOp("ZZ"), LatticeModelProblem(IsingModel(LineLattice(2)))):
        with pytest.raises(InputError, match=r"not S\w+Op; .*from_integrals"):
            Problem.from_qiskit_nature(other)
