"""An FCIDUMP's lines → its integrals and electrons. What is unclear is refused by its line."""

import re
from dataclasses import dataclass

import numpy as np

from qrse.chemistry.integrals import Kind, SpinBlocks, check_size, pair_index
from qrse.chemistry.reference import split_electrons
from qrse.chemistry.spin import check_multiplicity
from qrse.errors import InputError
from qrse.inputs.arrays import check_chemists_order
from qrse.inputs.fcidump.entries import COMPLEX, Entries, SparseIntegrals, distinct, read_entries
from qrse.inputs.fcidump.header import Header, read_header
from qrse.inputs.fcidump.permutations import read_table
from qrse.inputs.fcidump.spins import SpinEntries, check_opposite_spins, read_spins
from qrse.inputs.text import at_line, quoted

MAX_FILE_ORBITALS = 500

# Those that are read, and those that only label the orbitals or the file.
_KNOWN_KEYS = re.compile(
    r"NORB|NELEC|MS2|ISYM|I?UHF|IGENERAL|SYMLZ?|PROPBITLEN|NPROP.*|ORBSYM.*|PNTGRP|NSYM|III|ST|TITLE"
)


@dataclass(frozen=True, eq=False)
class Fcidump:
    """The file's Hamiltonian. Its two-electron blocks are tables, so it may be large."""

    constant: float
    spin_blocks: SpinBlocks
    kind: Kind
    electrons: tuple[int, int]
    orbsym: list[int]
    """The irrep of each orbital, or nothing."""
    isym: int | None
    """The irrep for which the file was written, unless it is the totally symmetric one."""
    notes: tuple[str, ...]


def read_fcidump(
    lines: list[str],
    name: str,
    *,
    all_active: bool = True,
    spin: int | None = None,
    multiplicity: int | None = None,
    integral_symmetry: str | None = None,
    spin_orbitals: bool | None = None,
) -> Fcidump:
    """`spin` (Nα − Nβ) overrides MS2. Sizes are refused by the header, before the body is read."""
    header = read_header(lines, name)
    size, electrons = _checked_sizes(header, all_active, spin_orbitals)
    spins = read_spins(read_entries(lines, header.end, name), header, size, spin_orbitals)
    if not spin_orbitals:
        check_opposite_spins(spins, name)
    entries, size, count = spins.entries, spins.size, spins.size * (1 + spins.resolved)
    core, single, two = (entries.take(entries.ranks == rank) for rank in (0, 2, 4))
    constant = distinct(core, np.zeros(len(core.values)), name)[1].sum()
    pairs = pair_index(*np.indices((count, count)))
    keys, values = distinct(single, pairs[tuple(single.indices[:, :2].T)], name)
    one = np.zeros(pairs.max() + 1)
    one[keys] = values
    table, notes = read_table(two, header, count, integral_symmetry)
    _check_complete(spins, table, np.isin(pairs, keys), name, len(lines) - (not lines[-1]))
    blocks, kind = _spin_blocks(spins, one[pairs], two, table, name)
    if kind == "4-fold" and integral_symmetry is None:
        with at_line(name, header.end):
            check_chemists_order(blocks.two_ab[np.ix_(*[range(min(size, 16))] * 4)])
    if spin is None and "MS2" in header.keys:
        spin = header.whole("MS2")
    try:
        check_multiplicity(multiplicity, electrons, size)
        split = split_electrons(electrons, spin, size)
    except InputError as error:
        raise InputError(
            f"{header.where('NELEC')}: NELEC, MS2 and NORB are inconsistent: {error}"
        ) from None
    labels = header.listed("ORBSYM")
    orbsym = [label for p in spins.alpha if p < len(labels) and (label := labels[p]) is not None]
    orbsym = orbsym if len(orbsym) == size and kind != "unrestricted" else []
    isym = next((irrep for irrep in header.listed("ISYM") if (irrep or 0) > 1), None)
    notes = spins.notes + notes + _unknown_keys(header)
    return Fcidump(float(constant), blocks, kind, split, orbsym, isym, notes)


def _unknown_keys(header: Header) -> tuple[str, ...]:
    keys = [key for key in header.keys if header.is_set(key) and not _KNOWN_KEYS.fullmatch(key)]
    return (f"The header's {quoted(', '.join(keys))} is not used.",) * bool(keys)


def _checked_sizes(header: Header, all_active: bool, spin_orbitals: bool | None) -> tuple[int, int]:
    """NORB and NELEC."""
    if header.is_set("TREL"):
        raise InputError(f"{header.where('TREL')}: TREL is set: {COMPLEX}")
    size, electrons = header.whole("NORB"), header.whole("NELEC")
    if not 0 < size <= MAX_FILE_ORBITALS:
        raise InputError(
            f"{header.where('NORB')}: NORB={size} is outside the limit of 1 to "
            f"{MAX_FILE_ORBITALS} orbitals; write a smaller active space"
        )
    with_spins = spin_orbitals or any(map(header.is_set, ("UHF", "IUHF", "IGENERAL")))
    if all_active:
        check_size(size // 2 if with_spins else size)
    labels = header.listed("ORBSYM")
    # Fortran namelists print a fixed-length array whole, padded with zeros.
    padded = len(labels) > size and labels[-1] == 0
    if len(labels) not in (0, size, 2 * size if with_spins else size) and not padded:
        raise InputError(
            f"{header.where('ORBSYM')}: ORBSYM lists {len(labels)} orbitals but NORB={size}; "
            "correct the header"
        )
    return size, electrons


def _spin_blocks(
    spins: SpinEntries, one: np.ndarray, two: Entries, table: SparseIntegrals, name: str
) -> tuple[SpinBlocks, Kind]:
    """Spin orbitals whose α and β integrals are the same become spatial ones."""
    size = spins.size
    if spins.resolved:
        tables = (table, table.block(0, size), table.block(size, size))
        blocks = SpinBlocks(one[:size, :size], one[size:, size:], *tables)
        if not blocks.is_spin_free(*(two.indices % size).T):
            if not table.eightfold:
                raise InputError(
                    f"{name} holds unrestricted integrals with only 4-fold symmetry, which are not "
                    "supported; write it from real or from restricted orbitals"
                )
            return blocks, "unrestricted"
        one, table = blocks.one_a, blocks.two_ab
    return SpinBlocks(one, one, table, table, table), "8-fold" if table.eightfold else "4-fold"


def _check_complete(
    spins: SpinEntries, table: SparseIntegrals, one: np.ndarray, name: str, last: int
) -> None:
    """Writers leave zeros out, so a loss shows only in the entries that are never zero.

    `one` tells which one-electron integrals are listed. A model's may be zero, so less is asked
    of a file without a molecule's exchange integrals, if it ends with its core energy.
    """
    entries = spins.entries
    p, q = np.ogrid[: len(one), : len(one)]
    exchange = (table[p, q, q, p] != 0) & (p != q) & table.eightfold
    needed = exchange | np.diag(exchange.any(axis=1) & (not spins.resolved))
    lost = needed & ~table.find(p, p, q, q)[1]
    unused = np.setdiff1d(np.arange(len(one)), entries.indices)
    ranks = entries.ranks
    if 0 not in ranks:
        missing = "the core energy (indices 0 0 0 0)"
    elif len(unused):
        missing = f"every integral of orbital {unused[0] % spins.size + 1} of {spins.size}"
    elif lost.any():
        first, second = np.argwhere(lost)[0] % spins.size + 1
        missing = f"the Coulomb integral {first} {first} {second} {second}"
    elif not one.diagonal().all() and (exchange.any() or ranks[-1]):
        first = np.argmin(one.diagonal()) % spins.size + 1
        missing = f"the one-electron integral {first} {first} 0 0"
    else:
        return
    raise InputError(
        f"{name}, line {last}: the file ends without {missing}, so it is truncated or "
        "inconsistent; write it again, or list the entry if it is truly zero"
    )
