"""Whether an FCIDUMP's indices count spatial or spin orbitals, and which spin each has."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qrse.errors import InputError
from qrse.inputs.fcidump.entries import AGREEMENT, NOISE, Entries, SparseIntegrals
from qrse.inputs.fcidump.header import Header

# Molpro's blocks αα, ββ, αβ, α and β: each one's rank, and which of its indices are β.
_RANKS = np.array([4, 4, 4, 2, 2, -1, -1])
_BETA = np.array([[0, 0, 0, 0], [1, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 0], [1, 1, 0, 0]])


class SpinEntries(NamedTuple):
    """Entries over `size` spatial orbitals. If `resolved`, the β orbitals follow at size + p."""

    entries: Entries
    size: int
    resolved: bool
    alpha: np.ndarray
    """The file's index of each spatial or α orbital."""
    notes: tuple[str, ...] = ()


def read_spins(
    entries: Entries, header: Header, size: int, spin_orbitals: bool | None
) -> SpinEntries:
    """`spin_orbitals` is the caller's word on what NORB counts."""
    flag = next((key for key in ("IUHF", "UHF") if header.is_set(key)), None)
    ranks, highest = entries.ranks, entries.indices.max(axis=1, initial=-1) + 1
    beyond = np.flatnonzero(highest > size)
    if len(beyond):  # Qiskit Nature numbers the β orbitals after NORB
        beta = _beta(entries, 2 * size) if highest.max() == 2 * size else None
        if beta is None:
            raise InputError(
                f"{header.name}, line {entries.lines[beyond[0]]}: orbital {highest[beyond[0]]} is "
                f"beyond NORB={size}, and the indices are not those of unrestricted orbitals; "
                "correct the header"
            )
        return _resolved(entries, beta)
    ends = np.flatnonzero(ranks == 0)
    in_blocks = len(ends) > 0 and 2 not in ranks[: ends[0]] and 4 in ranks[ends[0] :]
    if in_blocks and (flag or len(ends) == 6):
        return _blocks(entries, size, header.name)
    spatial = SpinEntries(entries, size, False, np.arange(size))
    if spin_orbitals is False:
        return spatial
    beta = _beta(entries, size)
    if flag or spin_orbitals:
        if beta is None or 2 not in ranks:
            cause = (
                f"{header.where(flag)}: {flag} is set"
                if flag
                else f"{header.name} has --spin-orbitals"
            )
            raise InputError(
                f"{cause}, but the entries are neither five unrestricted blocks nor over two equal "
                "sets of α and β spin orbitals; the file is truncated, or mixes the spins"
            )
        return _resolved(entries, beta)
    return _unannounced(spatial, beta, header)


def check_opposite_spins(spins: SpinEntries, name: str) -> None:
    """Electrons that repel those of like spin repel the others too.

    Relativistic programs list Kramers pairs under IUHF=1, and leave those integrals implied.
    """
    entries = spins.entries
    two = entries.indices[(entries.ranks == 4) & (np.abs(entries.values) > NOISE)] >= spins.size
    if spins.resolved and len(two) and (two[:, 0] == two[:, 2]).all():
        raise InputError(
            f"{name} is unrestricted but has no integrals between opposite spins, as in a file "
            "over Kramers pairs; write it over spatial or spin orbitals with its αβ integrals"
        )


def _blocks(entries: Entries, size: int, name: str) -> SpinEntries:
    """Five blocks, each closed by a line of zeros, and then the core energy."""
    ranks = entries.ranks
    closing = ranks == 0
    block = np.minimum(np.cumsum(closing) - closing, 6)
    misplaced = np.where(closing, (block < 5) & (entries.values != 0), ranks != _RANKS[block])
    if misplaced.any() or closing.sum() != 6:
        line = entries.lines[np.argmax(misplaced) if misplaced.any() else -1]
        raise InputError(
            f"{name}, line {line}: an unrestricted file has the blocks αα, ββ, αβ, α and β, each "
            "closed by a line of zeros, and then the core energy; this one is truncated or damaged"
        )
    shifted = entries.indices + size * _BETA[np.minimum(block, 4)] * ~closing[:, None]
    kept = entries._replace(indices=shifted).take(~closing | (block == 5))
    return SpinEntries(kept, size, True, np.arange(size))


def _beta(entries: Entries, count: int) -> np.ndarray | None:
    """Which of `count` spin orbitals are β: two equal sets between which no electron moves."""
    pairs = entries.indices[np.abs(entries.values) > NOISE].reshape(-1, 2)
    p, q = pairs[pairs[:, 0] >= 0].T
    moves = np.zeros((count, count), dtype=bool)
    moves[p, q] = True
    sets, labels = connected_components(sparse.csr_array(moves), directed=False)
    orbitals = np.arange(count)
    for beta in [labels != labels[0]] * (sets == 2) + [orbitals % 2 == 1, 2 * orbitals >= count]:
        if 2 * beta.sum() == count and not (moves & np.not_equal.outer(beta, beta)).any():
            if np.array_equal(beta, orbitals % 2) and _copies(
                entries, 2 * orbitals >= count, moves
            ):
                return 2 * orbitals >= count
            return beta
    return None


def _copies(entries: Entries, beta: np.ndarray, moves: np.ndarray) -> bool:
    """Whether these two sets are apart as well, and have the same orbital energies."""
    if (moves & np.not_equal.outer(beta, beta)).any():
        return False
    diagonal = entries.take((entries.ranks == 2) & (entries.indices[:, 0] == entries.indices[:, 1]))
    energies = np.zeros(len(beta))
    energies[diagonal.indices[:, 0]] = diagonal.values
    alternate = np.abs(energies[::2] - energies[1::2]).sum()
    return bool(np.abs(energies[beta] - energies[~beta]).sum() < alternate)


def _resolved(entries: Entries, beta: np.ndarray, notes: tuple[str, ...] = ()) -> SpinEntries:
    order = np.argsort(beta, kind="stable")
    size = len(beta) // 2
    indices = np.append(np.argsort(order), -1)[entries.indices]  # −1 stays −1
    spins = indices >= size
    kept = (spins[:, 0] == spins[:, 1]) & (spins[:, 2] == spins[:, 3])  # the rest is noise
    return SpinEntries(
        entries._replace(indices=indices).take(kept), size, True, order[:size], notes
    )


def _unannounced(spatial: SpinEntries, beta: np.ndarray | None, header: Header) -> SpinEntries:
    """Two sets may be two spins, but also two distant fragments or two bands of a model.

    Electrons of opposite spin repel each other as strongly as those of like spin, also through
    the overlap densities pq. Fragments repel weakly, and bands have no such terms.
    """
    two = spatial.entries.take(spatial.entries.ranks == 4)
    p, q, r, s = two.indices.T
    sizes = np.abs(two.values)
    if beta is None:
        _refuse_antisymmetrised(two, spatial.size, header.name)
        note = (
            "IGENERAL is set, but the orbitals form no α and β sets, so the FCIDUMP is read over "
            "spatial orbitals."
        )
        unsure = header.is_set("IGENERAL") and spatial.size % 2 == 0
        return spatial._replace(notes=(note,) * unsure)
    across, overlaps = beta[p] != beta[r], (p != q) & (r != s)

    def strongest(rows: np.ndarray) -> float:
        return float(sizes[rows].max(initial=0))

    announced = header.is_set("IGENERAL") and strongest(across) > NOISE
    molecular = strongest(across & overlaps) > max(NOISE, strongest(~across & overlaps) / 10)
    if not (announced or molecular) and strongest(across) <= strongest(~across) / 4:
        return spatial
    like_spins = (
        announced
        or molecular
        or not strongest((p == q) & (q == r) & (r == s))
        or abs(strongest(across) - strongest(~across)) < AGREEMENT
    )
    if not like_spins:
        note = (
            "The FCIDUMP is read over spatial orbitals; if NORB counts spin orbitals, "
            "pass --spin-orbitals."
        )
        return spatial._replace(notes=(note,))
    note = (
        "The FCIDUMP is read over spin orbitals, since its orbitals form two sets that act as α "
        "and β; if they are spatial, pass --no-spin-orbitals."
    )
    return _resolved(spatial.entries, beta, (note,))


def _refuse_antisymmetrised(two: Entries, size: int, name: str) -> None:
    """(pq|rs) − (ps|rq) over spin orbitals has no (pp|pp), and (pq|qp) = −(pp|qq)."""
    if (two.indices == two.indices[:, :1]).all(axis=1)[np.abs(two.values) > NOISE].any():
        return
    table, (p, q) = SparseIntegrals.of(two, False, name), np.ogrid[:size, :size]
    coulomb, exchange = table[p, p, q, q], table[p, q, q, p]
    if coulomb.any() and np.abs(coulomb + exchange).max() < AGREEMENT:
        raise InputError(
            f"{name} holds antisymmetrised integrals over spin orbitals; write plain ones, (pq|rs)"
        )
