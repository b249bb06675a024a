import numpy as np
import pytest
from qiskit_nature.second_q.drivers import MethodType, PySCFDriver
from qiskit_nature.second_q.formats.fcidump import FCIDump
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import JordanWignerMapper
from qiskit_nature.second_q.operators import ElectronicIntegrals, PolynomialTensor
from qiskit_nature.second_q.problems import ElectronicStructureProblem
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
