"""Random Hamiltonians, written as each program writes them, come back with their spectra."""

import gzip
from itertools import product

import numpy as np
import pytest
from pyscf import ao2mo, gto, mcscf, scf

from qrse import InputError, Problem
from qrse.chemistry.integrals import Integrals
from qrse.inputs import text
from tests.support.hamiltonians import random_integrals, spectrum
from tests.support.systems import H4, molecule

ELECTRONS = (2, 1)


def images(index, fold, mixed=False):
    p, q, r, s = index
    same = {(p, q, r, s)}
    same |= {(q, p, s, r)} if fold >= 4 else set()
    same |= {(q, p, r, s), (p, q, s, r)} if fold == 8 else set()
    return same | ({each[2:] + each[:2] for each in same} if fold > 1 and not mixed else set())


def two_lines(two, fold, pick=max, mixed=False, left=None, right=None):
    """One line for each set of `fold` equal entries; `left` and `right` renumber the pairs."""
    left, right = (range(len(two)) if each is None else each for each in (left, right))
    sets = {frozenset(images(index, fold, mixed)) for index in np.ndindex(two.shape)}
    return [
        f"{two[p, q, r, s]:.15E} {left[p] + 1} {left[q] + 1} {right[r] + 1} {right[s] + 1}"
        for p, q, r, s in (pick(each) for each in sorted(map(sorted, sets)))
        if abs(two[p, q, r, s]) > 1e-13
    ]


def one_lines(one, numbers=None):
    numbers = range(len(one)) if numbers is None else numbers
    pairs = zip(*np.tril_indices(len(one)), strict=True)
    return [f"{one[p, q]:.15E} {numbers[p] + 1} {numbers[q] + 1} 0 0" for p, q in pairs]


def dump(size, lines, constant=0.7, keys="", electrons=ELECTRONS):
    header = f"&FCI NORB={size},NELEC={sum(electrons)},MS2={electrons[0] - electrons[1]},{keys}/"
    return "\n".join([header, *lines, f"{constant} 0 0 0 0", ""])


def spatial(integrals, fold, pick=max, **options):
    lines = two_lines(integrals.two, fold, pick) + one_lines(integrals.one)
    return dump(integrals.size, lines, integrals.constant, **options)


def blocks(integrals, fold, keys="IUHF=1"):
    one_a, one_b, aa, ab, bb = integrals.spin_blocks
    parts = [two_lines(aa, fold), two_lines(bb, fold), two_lines(ab, fold, mixed=True)]
    parts += [one_lines(one_a), one_lines(one_b)]
    return dump(integrals.size, [x for part in parts for x in (*part, "0.0 0 0 0 0")], keys=keys)


def spin_orbitals(integrals, fold, order, keys="", norb=2):
    n = integrals.size
    a, b = {
        "alternating": (range(0, 2 * n, 2), range(1, 2 * n, 2)),
        "halves": (range(n), range(n, 2 * n)),
        "by energy": ([0, 1, 4], [2, 3, 5]),
    }[order]
    one_a, one_b, aa, ab, bb = integrals.spin_blocks
    lines = two_lines(aa, fold, left=a, right=a) + two_lines(bb, fold, left=b, right=b)
    lines += two_lines(ab, fold, mixed=True, left=a, right=b)
    return dump(norb * n, lines + one_lines(one_a, a) + one_lines(one_b, b), keys=keys)


def exchange_order(each):
    return max(each, key=lambda i: (i[0] >= i[1], i[2] <= i[3], i))


def ring(sites, repulsion, neighbours=0.0):
    """The extended Hubbard ring in momentum orbitals."""
    k = 2 * np.pi * np.arange(sites) / sites
    two = np.zeros((sites,) * 4)
    for p, q, r in product(range(sites), repeat=3):
        two[p, q, r, (p - q + r) % sites] = (
            repulsion + 2 * neighbours * np.cos(k[p] - k[q])
        ) / sites
    return Integrals(0.7, np.diag(-2 * np.cos(k)), two, "4-fold")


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


def conventions(integrals, rng):
    def anywhere(each):
        return each[rng.integers(len(each))]

    fold = 4 if integrals.kind == "4-fold" else 8
    if integrals.kind != "unrestricted":
        for pick in (max, min, anywhere, exchange_order):
            yield spatial(integrals, fold, pick)
        yield spatial(integrals, 4)
        yield spatial(integrals, 1, keys="IGENERAL=1")
    yield blocks(integrals, fold)
    yield blocks(integrals, 1, "IUHF=1,IGENERAL=1")
    yield blocks(integrals, fold, "UHF=.TRUE.")
    for order in ("alternating", "halves", "by energy"):
        for keys in ("UHF=.TRUE.", "IGENERAL=1", ""):
            yield spin_orbitals(integrals, fold, order, keys)
    yield spin_orbitals(integrals, fold, "halves", norb=1)
    yield spin_orbitals(integrals, fold, "alternating", "UHF=T", norb=1)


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


def coulomb_zeros(size):
    return "".join(f"0.0 {p + 1} {p + 1} {q + 1} {q + 1}\n" for p in range(size) for q in range(p))


@pytest.mark.parametrize("pick", [max, min, exchange_order])
def test_an_ordinary_molecule_gets_no_note(tmp_path, pick):
    whole = molecule("lih").integrals
    problem = read(tmp_path, spatial(whole, 8, pick, electrons=(2, 2)))
    assert problem.notes == () and np.allclose(problem.integrals.two, whole.two)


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
    content = spatial(molecule(H4).integrals, 8, keys="ORBSYM=1,5,1,5", electrons=(2, 2))
    plain, odd = read(tmp_path, content, irrep="1"), read(tmp_path, content, irrep="5")
    assert plain.exact_energy() == pytest.approx(molecule(H4).exact_energy())
    assert odd.exact_energy() > plain.exact_energy() + 0.1
