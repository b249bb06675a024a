"""Integrals as FCIDUMP text, in each program's convention. The fuzzer shares these."""

from itertools import product

import numpy as np

from qrse.chemistry.integrals import Integrals
from tests.support.hamiltonians import KINDS, random_integrals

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


def fcidumps():
    """Small files in every convention."""
    rng = np.random.default_rng(0)
    texts = [list(conventions(random_integrals(kind, 3, repulsive=True), rng)) for kind in KINDS]
    header = "ORBSYM=2*1,1,\n ISYM=1, SYMLZ=0,1,-1 TREL=F\n"
    return [
        *(t for each in texts for t in each[::2]),
        spatial(ring(3, 4.0), 4, keys=header),
        spatial(ring(4, 1, 2), 4),
    ]
