"""Random Hamiltonians, written as each program writes them, come back with their spectra."""

import gzip

import numpy as np
import pytest
from pyscf import ao2mo, gto, mcscf, scf

from qrse import InputError, Problem
from qrse.chemistry.integrals import Integrals
from qrse.inputs import text
from tests.inputs.dumps import (
    ELECTRONS,
    blocks,
    conventions,
    dump,
    exchange_order,
    one_lines,
    ring,
    spatial,
    spin_orbitals,
    two_lines,
)
from tests.support.hamiltonians import random_integrals, spectrum
from tests.support.systems import H2, H4, molecule


def read(tmp_path, content, **options):
    (path := tmp_path / "FCIDUMP").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return Problem.from_file(path, **options)


def assert_same(problem, integrals):
    assert (problem.integrals.kind, problem.electrons) == (integrals.kind, ELECTRONS)
    assert np.allclose(
        spectrum(problem.integrals, ELECTRONS), spectrum(integrals, ELECTRONS), atol=1e-10
    )


@pytest.mark.parametrize("kind", ["8-fold", "4-fold", "unrestricted"])
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 20))]
)
def test_every_convention_gives_the_same_spectrum(tmp_path, kind, seed):
    integrals = random_integrals(kind, 3, seed, repulsive=seed % 2 == 0)
    expected, known = spectrum(integrals, ELECTRONS), {}
    for number, content in enumerate(conventions(integrals, np.random.default_rng(seed))):
        problem = read(tmp_path, gzip.compress(content.encode()) if number % 5 == 0 else content)
        assert (problem.integrals.kind, problem.electrons) == (kind, ELECTRONS), number
        if (key := problem.integrals.packed.round(11).tobytes()) not in known:
            known[key] = spectrum(problem.integrals, ELECTRONS)
        assert np.allclose(known[key], expected, atol=1e-10), number


@pytest.mark.parametrize(
    ("sites", "repulsion", "neighbours", "cause"),
    [
        (3, 4.0, 0.0, "purely repulsive"),
        (4, 4.0, 0.0, "purely repulsive"),
        (4, -3.0, 0.0, "purely attractive"),
        (3, 1.0, 2.0, "conserved momentum"),
        (4, 0.5, 1.0, "conserved momentum"),
    ],
)
def test_momentum_orbitals_whose_entries_fit_both_readings(
    tmp_path, sites, repulsion, neighbours, cause
):
    integrals = ring(sites, repulsion, neighbours)
    for content in (spatial(integrals, 4), spatial(integrals, 4, min), spatial(integrals, 1)):
        problem = read(tmp_path, content)
        assert np.allclose(problem.integrals.two, integrals.two)
        assert "read with 4-fold" in problem.notes[0] and cause in problem.notes[0]


@pytest.mark.parametrize("keys", ["", "SYMLZ=0,0,0,1,-1,0"])
def test_a_molecule_in_lz_orbitals(tmp_path, keys):
    real, turn = molecule("lih").integrals, np.eye(6, dtype=complex)
    turn[3:5, 3:5] = np.array([[1, 1], [1j, -1j]]) / np.sqrt(2)
    two = np.einsum("pqrs,pa,qb,rc,sd->abcd", real.two, *[turn.conj(), turn] * 2, optimize=True)
    complexed = Integrals(real.constant, (turn.conj().T @ real.one @ turn).real, two.real)
    problem = read(tmp_path, spatial(complexed, 4, keys=keys, electrons=(2, 2)))
    assert problem.integrals.kind == "4-fold"
    assert problem.exact_energy() == pytest.approx(molecule("lih").exact_energy(), abs=1e-9)


@pytest.mark.parametrize("pick", [max, exchange_order])
def test_real_orbitals_with_lz_labels_stay_real(tmp_path, pick):
    whole, keys = molecule("lih").integrals, "SYMLZ=0,0,0,1,-1,0"
    problem = read(tmp_path, spatial(whole, 8, pick, keys=keys, electrons=(2, 2)))
    assert np.allclose(problem.integrals.two, whole.two) and "SYMLZ" in problem.notes[0]


def test_distant_fragments_are_not_taken_for_spins(tmp_path):
    dimer = molecule("H 0 0 0; H 0 0 0.74; H 0 9 0; H 0 9 0.8").integrals
    problem = read(tmp_path, spatial(dimer, 8, electrons=(2, 2)))
    assert (problem.num_orbitals, problem.notes) == (4, ())


def test_a_flag_overrides_the_reading(tmp_path):
    forced = read(tmp_path, spatial(ring(3, 4.0), 4), integral_symmetry="8-fold")
    assert (forced.integrals.kind, forced.notes) == ("8-fold", ())
    # A pairing Hamiltonian has (pq|pq) and no exchange, which looks like a compact 8-fold file.
    pairing = Integrals(
        0.7, np.diag([0.0, 1, 2]), -np.einsum("pr,qs->pqrs", *[np.eye(3)] * 2), "4-fold"
    )
    assert (
        "--integral-symmetry 4-fold"
        in read(tmp_path, spatial(pairing, 4) + coulomb_zeros(3)).notes[0]
    )
    assert_same(read(tmp_path, spatial(pairing, 4), integral_symmetry="4-fold"), pairing)
    with pytest.raises(InputError, match="contradicts"):
        read(tmp_path, spatial(random_integrals("4-fold", 3), 4), integral_symmetry="8-fold")


def test_pair_hopping_without_exchange_is_read_or_named(tmp_path):
    same, hop = np.eye(3), 1 - np.eye(3)
    two = np.einsum("pq,rs,pr->pqrs", same, same, 2 + 2 * same)
    two += np.einsum("pr,qs,pq->pqrs", same, same, hop / 2)
    model = Integrals(0.7, -hop, two, "4-fold")
    assert_same(read(tmp_path, spatial(model, 1)), model)
    assert "pair hopping" in read(tmp_path, spatial(model, 4)).notes[0]


def test_the_smallest_molecule_with_its_exchange_in_either_order(tmp_path):
    whole = molecule(H2).integrals
    for pick in (max, exchange_order):
        problem = read(tmp_path, spatial(whole, 8, pick, electrons=(1, 1)))
        assert np.allclose(problem.integrals.two, whole.two)
        assert len(problem.notes) == (pick is exchange_order)


def coulomb_zeros(size):
    return "".join(f"0.0 {p + 1} {p + 1} {q + 1} {q + 1}\n" for p in range(size) for q in range(p))


@pytest.mark.parametrize("pick", [max, min, exchange_order])
def test_a_molecule_gets_a_note_only_in_an_unusual_order(tmp_path, pick):
    whole = molecule("lih").integrals
    problem = read(tmp_path, spatial(whole, 8, pick, electrons=(2, 2)))
    assert np.allclose(problem.integrals.two, whole.two)
    assert len(problem.notes) == (pick is exchange_order)


def test_a_hubbard_model_over_spin_orbitals_or_two_bands(tmp_path):
    two = np.einsum("p,pq,pr,ps->pqrs", [4.0] * 3, *[np.eye(3)] * 3)
    hubbard = Integrals(0.7, np.eye(3) - 1, two)
    opposite = Integrals(
        0.7, np.array([hubbard.one] * 2), np.array([0 * two, two, 0 * two]), "unrestricted"
    )
    for source in (hubbard, opposite):
        content = spin_orbitals(source, 8, "alternating")
        assert_same(problem := read(tmp_path, content), hubbard)
        assert "--no-spin-orbitals" in problem.notes[0]
    assert read(tmp_path, content, spin_orbitals=False).num_orbitals == 6
    bands = Integrals(0.7, opposite.one, np.array([two, 0.7 * two, two]), "unrestricted")
    problem = read(tmp_path, content := spin_orbitals(bands, 8, "halves"))
    assert problem.num_orbitals == 6 and "pass --spin-orbitals" in problem.notes[0]
    assert_same(read(tmp_path, content, spin_orbitals=True), Integrals(0.7, hubbard.one, 0.7 * two))


def test_what_cannot_be_held_is_refused_by_name(tmp_path):
    first, second = random_integrals("4-fold", 3), random_integrals("8-fold", 3)
    both = Integrals(
        0.7, np.array([first.one, -first.one]), np.array([first.two] * 3), "unrestricted"
    )
    whole = molecule(H4).integrals
    physicists = Integrals(0.7, whole.one, whole.two.transpose(0, 2, 1, 3))
    spins = np.einsum("pqrs,ab,cd->paqbrcsd", second.two, *[np.eye(2)] * 2).reshape((6,) * 4)
    antisymmetrised = Integrals(
        0.7, np.kron(second.one, np.eye(2)), spins - spins.transpose(0, 3, 2, 1)
    )
    cut = blocks(random_integrals("unrestricted", 3), 8)
    for content, message in (
        (blocks(both, 4), "unrestricted integrals with only 4-fold"),
        (spatial(physicists, 1), "physicists' order"),
        (spatial(antisymmetrised, 1), "antisymmetrised"),
        (cut[: cut.rindex("0.7")], "truncated"),
        (cut[: cut.index("0.0 0 0 0 0") + 12], "truncated"),
        (gzip.compress(cut.encode())[:-30], "truncated gzip"),
    ):
        with pytest.raises(InputError, match=message):
            read(tmp_path, content)
    with pytest.raises(InputError, match="multiplicity cannot be sought with unrestricted"):
        read(tmp_path, cut, multiplicity=2)


def test_the_size_limit_holds_for_what_a_file_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="256 MiB when unpacked"):
        read(tmp_path, gzip.compress(b"&FCI" + b" " * 10_000))


def test_few_active_orbitals_among_many(tmp_path):
    """A Hubbard chain beside H4, in 70 orbitals of which four are active."""
    whole, size, inner = molecule(H4).integrals, 70, [5, 69, 20, 40]
    lines = two_lines(whole.two, 8, left=inner, right=inner) + one_lines(whole.one, inner)
    others = [p + 1 for p in range(size) if p not in inner]
    for k, p in enumerate(others):
        lines += [f"1.0 {p} {p} {p} {p}", f"{-9 if k < 3 else 9} {p} {p} 0 0"]
        lines += [f"0.01 {p} {p} {q + 1} {q + 1}" for q in inner]
    content = dump(size, lines, whole.constant, electrons=(5, 5))
    expected = molecule(H4).exact_energy() + 3 * (-18 + 1) + 0.01 * 6 * 4
    for options in ({"active_space": (4, 4)}, {"active_orbitals": inner}):
        assert read(tmp_path, content, **options).exact_energy() == pytest.approx(
            expected, abs=1e-9
        )


def test_an_unrestricted_active_space_against_pyscf(tmp_path):
    field = scf.UHF(gto.M(atom="Be 0 0 0; H 0 0 1.4", spin=1, verbose=0)).run(conv_tol=1e-12)
    a, b = field.mo_coeff
    two = [
        ao2mo.restore(1, ao2mo.general(field.mol, (x, x, y, y)), 6)
        for x, y in ((a, a), (a, b), (b, b))
    ]
    one = [c.T @ field.get_hcore() @ c for c in (a, b)]
    content = blocks(Integrals(0.7, np.array(one), np.array(two), "unrestricted"), 8)
    problem = read(tmp_path, content.replace("NELEC=3", "NELEC=5"), active_space=(3, 5))
    expected = mcscf.UCASCI(field, 5, (2, 1)).kernel()[0] - field.energy_nuc() + 0.7
    assert problem.exact_energy() == pytest.approx(expected, abs=1e-7)


def test_orbsym_names_the_irreps(tmp_path):
    content = spatial(molecule(H4).integrals, 8, keys="ORBSYM=1,5,1,5,ISYM=5", electrons=(2, 2))
    plain, odd = read(tmp_path, content, irrep="1"), read(tmp_path, content, irrep="5")
    assert plain.exact_energy() == pytest.approx(molecule(H4).exact_energy())
    assert "Pass --irrep 5" in read(tmp_path, content).notes[0] and odd.notes == ()
    assert odd.exact_energy() > plain.exact_energy() + 0.1
