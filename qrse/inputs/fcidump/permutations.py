"""Whether an FCIDUMP's entries stand for 8-fold or for 4-fold symmetric integrals.

Both have (pq|rs) = (rs|pq) = (qp|sr). Real orbitals add (pq|rs) = (pq|sr), so a writer of 8-fold
integrals leaves that partner out, while a writer of 4-fold ones leaves it out where it is zero.
"""

import numpy as np

from qrse.chemistry.integrals import interaction_sign
from qrse.inputs.fcidump.entries import AGREEMENT, NOISE, Entries, SparseIntegrals
from qrse.inputs.fcidump.header import Header

_SAMPLE = 16
_CHOSEN = (
    "The FCIDUMP is read with {} symmetry, because {}; "
    "--integral-symmetry {} gives the other reading."
)


def read_table(
    two: Entries, header: Header, size: int, symmetry: str | None
) -> tuple[SparseIntegrals, tuple[str, ...]]:
    """The entries over `size` orbitals, completed by the caller's symmetry or by their own."""
    fourfold = SparseIntegrals.of(two, False, header.name)
    p, q, r, s = two.indices.T
    partners, listed = fourfold.find(p, q, s, r)
    unequal = np.abs(partners - two.values) > np.where(listed, AGREEMENT, NOISE)
    if symmetry == "8-fold" or not unequal.any():
        return SparseIntegrals.of(two, True, header.name), ()
    if symmetry == "4-fold":
        return fourfold, ()
    alone = two.take(unequal & ~listed)
    # Every repulsion has exchange integrals (pq|qp), which 8-fold writers list as (pq|pq).
    # Those writers leave (qp|qp) out, so a file that lists both is not of their kind.
    as_real, exchange = unequal & ~listed & (p == r) & (q == s), (p == s) & (q == r) & (p != q)
    pairs = set(map(tuple, two.indices[as_real, :2].tolist()))
    twice = bool(pairs) and all(pair[::-1] in pairs for pair in pairs)
    compact = as_real.sum() > exchange.sum() and not twice
    if (unequal & listed).any() and not compact:
        return fourfold, ("The FCIDUMP's integrals have only 4-fold symmetry.",)
    eightfold = SparseIntegrals.of(two, True, header.name)
    strongest = alone.indices[np.argsort(-np.abs(alone.values), kind="stable")[:1000]]
    orbitals = list(dict.fromkeys([*strongest.ravel().tolist(), *range(size)]))[:_SAMPLE]
    sample = np.ix_(*[orbitals] * 4)
    conserved = _conserves_lz(two, header, size)
    # A complex orbital repels itself just as its conjugate does.
    selves = np.sort(fourfold[(np.arange(size),) * 4])
    real = not conserved and np.all(np.diff(selves) > AGREEMENT) and exchange[unequal].all()
    cause = None if compact or real else _fourfold_cause(fourfold[sample], header, conserved)
    if twice or cause:
        cause = cause or "it lists (qp|qp) beside (pq|pq), but not (pq|qp)"
        return fourfold, (_CHOSEN.format("4-fold", cause, "8-fold"),)
    if interaction_sign(eightfold[sample]) <= 0:
        cause = "of its indices' order, though it is then no Coulomb repulsion in chemists' order"
    elif conserved is False:
        cause = "its entries do not conserve the header's SYMLZ, so its orbitals are taken as real"
    elif real:
        cause = "no two of its orbitals can be each other's complex conjugates"
    elif not compact:
        cause = "no conserved momentum explains the entries that it leaves out"
    elif size > 2 and as_real[unequal].all():
        cause = "each (pq|pq) is taken for an exchange integral too, and not for pair hopping alone"
    else:
        return eightfold, ()
    return eightfold, (_CHOSEN.format("8-fold", cause, "4-fold"),)


def _conserves_lz(two: Entries, header: Header, size: int) -> bool | None:
    """None if the header gives no Lz. Files of real orbitals may label them by ±m as well."""
    labels = [label or 0 for label in header.listed("SYMLZ")]
    if not any(labels):
        return None
    if len(labels) < size:  # spin orbitals, with a label for each spatial one
        return True
    p, q, r, s = np.array(labels)[two.indices[np.abs(two.values) > AGREEMENT]].T
    return bool(np.all(p + r == q + s))


def _fourfold_cause(two: np.ndarray, header: Header, conserves_lz: bool | None) -> str | None:
    """Why the entries, completed by the 4-fold symmetry alone, are whole; None if they are not."""
    if conserves_lz or header.is_set("PROPBITLEN"):
        return "its header gives the orbitals a momentum"
    explained = _explained(two)
    # A dense 8-fold file can be definite by chance.
    if interaction_sign(two) and (explained or np.mean(np.abs(two) > NOISE) < 0.25):
        return "its entries are then a purely repulsive or purely attractive interaction"
    if explained > 0.9:
        return "a conserved momentum explains the entries that it leaves out"
    return None


def _explained(two: np.ndarray) -> float:
    """The share of absent partners that momenta k can forbid while they allow every entry.

    (pq|rs) demands k_p − k_q + k_r − k_s = 0, and so does any whole-number sum of such demands.
    A partner is forbidden if its own demand is no such sum.
    """
    units, present = np.eye(len(two), dtype=int), np.abs(two) > NOISE

    def demands(entries: np.ndarray) -> np.ndarray:
        p, q, r, s = np.nonzero(entries)
        return np.unique(units[p] - units[q] + units[r] - units[s], axis=0).astype(object)

    basis: dict[int, np.ndarray] = {}
    for demand in demands(present):
        while (demand := _remainder(basis, demand)).any():  # Euclid's algorithm on the pivot
            pivot = int(np.flatnonzero(demand)[0])
            basis[pivot], demand = demand, basis.get(pivot, 0 * demand)
    absent = demands(present.transpose(0, 1, 3, 2) & ~present)
    return sum(bool(_remainder(basis, demand).any()) for demand in absent) / max(1, len(absent))


def _remainder(basis: dict[int, np.ndarray], vector: np.ndarray) -> np.ndarray:
    """What is left after subtracting multiples of an echelon `basis`, kept by leading column."""
    for column in range(len(vector)):
        if vector[column] and column in basis:
            vector = vector - vector[column] // basis[column][column] * basis[column]
        if vector[column]:
            break
    return vector
