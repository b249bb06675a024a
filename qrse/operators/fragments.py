"""The observables that screen a generator: counted, listed, or shared across a pool."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from qrse.chemistry.symmetry import mask_labels
from qrse.machine import in_threads, require_memory, shares
from qrse.operators.excitations import Generators
from qrse.operators.fragment_kernels import Partition, expand, users_of
from qrse.operators.hamiltonian import Hamiltonian
from qrse.operators.paulis import Paulis, distinct, product_signs

T = TypeVar("T")

_STRINGS_AT_ONCE = 2_000_000
_MOST_MARKED = 63


def _mirrored_parts(parts: int) -> np.ndarray:
    """Where each part's strings go when α and β change places: to its bits reversed."""
    return np.arange(parts).reshape((2,) * (parts.bit_length() - 1)).T.ravel()


def _partition(hamiltonian: Hamiltonian, generators: Generators, parts: int) -> Partition:
    """`parts` is a power of two."""
    flips = hamiltonian.terms.flips
    if parts == 1:
        return np.arange(len(flips)), np.array([0, len(flips)]), np.zeros(len(generators), np.int64)
    labels = np.random.default_rng(0).integers(parts, size=hamiltonian.qubits // 2)
    labels = np.append(labels, _mirrored_parts(parts)[labels])
    hashes = mask_labels(flips, labels)
    order = np.argsort(hashes, kind="stable")
    moves = mask_labels(generators.masks[:, 0] | generators.masks[:, 1], labels)
    return order, np.searchsorted(hashes[order], np.arange(parts + 1)), moves


def _mirror_images(hamiltonian: Hamiltonian, generators: Generators) -> np.ndarray:
    """For each generator, one whose strings are its own with α and β exchanged, or −1."""
    if hamiltonian.integrals.kind == "unrestricted":
        return np.full(len(generators), -1)
    return generators.mirrors(hamiltonian.integrals.size)


def string_counts(hamiltonian: Hamiltonian, generators: Generators, kind: int) -> np.ndarray:
    """For each generator, the number of Pauli strings in each of its operators of `kind`."""
    terms, keys, values = hamiltonian.terms, np.empty((3, 0), dtype=np.int64), np.empty(0)
    whole = _partition(hamiltonian, generators, 1)
    alike = np.maximum(np.arange(len(generators)), _mirror_images(hamiltonian, generators))
    counted, places = np.unique(alike, return_inverse=True)
    masks = generators.masks[counted]
    counts = in_threads(
        lambda rows: expand(terms, masks[rows], kind, whole, 0, keys, values),
        shares(len(masks), 10 * len(masks) * hamiltonian.size),
        "counting strings",
    )
    return np.concatenate(counts)[places]


def _bound(hamiltonian: Hamiltonian, generators: Generators, kind: int) -> int:
    """A generous guess at the number of strings."""
    return 3 * kind * hamiltonian.size * len(generators) + 64


def _listed(
    hamiltonian: Hamiltonian,
    generators: Generators,
    kind: int,
    partition: Partition | None = None,
    part: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    partition = partition or _partition(hamiltonian, generators, 1)
    room = _bound(hamiltonian, generators, kind) // (len(partition[1]) - 1)
    while True:
        keys, values = np.empty((3, room), dtype=np.int64), np.empty(room)
        total = expand(
            hamiltonian.terms, generators.masks, kind, partition, part, keys, values
        ).sum()
        if total <= room:
            return keys[:, :total], values[:total]
        room = total


def observables(hamiltonian: Hamiltonian, generator: Generators, kind: int) -> list[Paulis]:
    """The operators of `kind` of a single generator."""
    (owner, x, z), weights = _listed(hamiltonian, generator, kind)
    strings = Paulis.from_products(hamiltonian.qubits, x, z, weights)
    return [strings.take(owner == operator) for operator in range(kind)]


def shared_count(hamiltonian: Hamiltonian, generators: Generators, kind: int) -> int:
    """The number of distinct strings in all the generators' operators, in bounded memory.

    A shortlist loses one generator after another. So for a small pool the strings are tallied by
    which generators have them, and that tally answers for any part of it.
    """
    if len(generators) > _MOST_MARKED:
        mirrors = _mirrored_parts(_parts(hamiltonian, generators, kind))
        copies = np.ones_like(mirrors)
        if _mirror_images(hamiltonian, generators).min() >= 0:
            copies += np.sign(mirrors - np.arange(len(mirrors)))  # one of a pair counts for both
        own = np.flatnonzero(copies)
        return int(copies[own] @ _over_parts(hamiltonian, generators, kind, len, own.tolist()))
    last: dict[str, Any] = hamiltonian.remember(("last tally", kind), dict, len)
    if not last or not all(item in last["marks"] for item in generators):
        tallies = _over_parts(hamiltonian, generators, kind, np.unique_counts)
        last["users"], last["counts"] = map(np.concatenate, zip(*tallies, strict=True))
        last["marks"] = {item: 1 << k for k, item in enumerate(generators)}
    asked = sum({last["marks"][item] for item in generators})
    return int(last["counts"][last["users"] & asked != 0].sum())


def _parts(hamiltonian: Hamiltonian, generators: Generators, kind: int) -> int:
    return 1 << (_bound(hamiltonian, generators, kind) // _STRINGS_AT_ONCE).bit_length()


def _over_parts(
    hamiltonian: Hamiltonian,
    generators: Generators,
    kind: int,
    summary: Callable[[np.ndarray], T],
    only: list[int] | None = None,
) -> list[T]:
    """A `summary` of `users_of` for each part of the strings, or for `only` those."""
    parts = _parts(hamiltonian, generators, kind)
    partition = _partition(hamiltonian, generators, parts)
    marks = np.repeat(1 << np.arange(len(generators)) % _MOST_MARKED, kind)

    def of_part(part: int) -> T:
        (owner, x, z), _ = _listed(hamiltonian, generators, kind, partition, part)
        starts = np.flatnonzero(np.append(len(x) > 0, x[1:] != x[:-1]))
        order, stops = np.argsort(x[starts]), np.append(starts[1:], len(x))
        return summary(users_of(marks, owner, x, z, starts[order], stops[order]))

    return in_threads(of_part, only or range(parts), "counting strings")


def shared(
    hamiltonian: Hamiltonian, generators: Generators, kind: int
) -> tuple[Paulis, sparse.csr_array]:
    """Those distinct strings, and the matrix that recombines their values into the operators'."""
    require_memory(
        32 * _bound(hamiltonian, generators, kind),
        f"screening {len(generators):,} generators on one circuit",
        "use --selection rse or --backend sector",
    )
    (owner, x, z), weights = _listed(hamiltonian, generators, kind)
    first, ranks = distinct(x, z)
    matrix = sparse.csr_array(
        (weights * product_signs(x, z), (owner, ranks)), shape=(kind * len(generators), len(first))
    )
    return Paulis(hamiltonian.qubits, x[first], z[first], np.ones(len(first))), matrix
