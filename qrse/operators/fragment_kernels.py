"""Compiled algebra of a Hamiltonian's fragments and their commutators with a generator.

Operators are real sums of X^x Z^z. A generator flips one fixed mask, so two terms can only merge
within a group of equal `x`, and each group is worked out on its own in a small buffer.
"""

import numpy as np

from qrse.operators.bits import inlined, kernel, popcount, scatter, sign
from qrse.operators.hamiltonian import Terms
from qrse.operators.paulis import CUTOFF, ZERO

FRAGMENTS = 3
"""H_0, H_1 and H_4. Each kind's value is the number of operators that it yields."""
GRADIENT = 1
"""[H, τ]."""
LANDSCAPE = 4
"""[H_1, τ], [[H_1, τ], τ], [H_4, τ] and [[H_4, τ], τ]."""


Partition = tuple[np.ndarray, np.ndarray, np.ndarray]
"""By a hash of flip masks that is linear under XOR: the groups in order of their hash, where each
hash starts among them, and each generator's hash."""


@kernel
def fragment_of(
    created: int,
    annihilated: int,
    string: int,
    source: int,
    target: int,
    generator_string: int,
    second_source: int = 0,
) -> int:
    """0, 1 or 2 for the class α = 0, 1 or 4 of a Fermi string under a generator.

    The generator rotates between two patterns of its own modes, `source` and `target`. A string
    that tells the two apart, or turns one into the other, oscillates at 2θ; one that leads from a
    pattern to neither oscillates at θ. A coupled generator acts where each of two pairs of its
    modes holds one electron, so there a string's class follows from those pairs' parities.
    """
    modes = source | target
    touched = (created | annihilated) & modes
    flips = created ^ annihilated
    if not touched:  # only Z strings meet; between fermionic operators the parity is always even
        return 2 * ((popcount(string & modes) + popcount(flips & generator_string)) & 1)
    before, after = annihilated & modes, created & modes
    if second_source:
        pairs = (source ^ second_source, target ^ second_source)
        if (popcount(flips & pairs[0]) | popcount(flips & pairs[1])) & 1:
            return 1
        for pair in pairs:
            if before & pair == pair or after & pair == pair:
                return 0
        return 2
    for pattern in (source & touched, target & touched):
        if before == pattern or after == pattern:
            return 2 if flips & modes == 0 or flips & modes == modes else 1
    return 0


@kernel
def _generator_terms(
    source: int, target: int, string: int, second_source: int, z: np.ndarray, w: np.ndarray
) -> int:
    modes = source | target
    count, subset = 0, modes
    while subset:
        weight = sign(subset & source) + (sign(subset & second_source) if second_source else 0.0)
        if popcount(subset) & 1 and weight:
            z[count] = string | subset
            w[count] = 2.0 * weight / (1 << popcount(modes))
            count += 1
        subset = (subset - 1) & modes
    return count


@inlined
def _commute(
    x: int,
    zs: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    out: int,
    tau_x: int,
    tau_z: np.ndarray,
    tau_w: np.ndarray,
    tau_count: int,
    table: np.ndarray,
) -> int:
    """Write the merged terms of [terms from `start` to `stop`, τ] from `out` on, and count them."""
    bits = 5
    while (1 << bits) < 16 * (stop - start):
        bits += 1
    end = out
    for k in range(start, stop):
        parity = popcount(zs[k] & tau_x) & 1
        if abs(weights[k]) <= ZERO or (x & tau_x == 0 and parity == popcount(tau_z[0] & x) & 1):
            continue
        if end == out:
            for slot in range(1 << bits):
                table[slot] = 0
        factor = weights[k] * (2 - 4 * parity)
        for j in range(tau_count):
            if parity == popcount(tau_z[j] & x) & 1:
                continue
            z = zs[k] ^ tau_z[j]
            slot = scatter(z, bits)
            while table[slot] and zs[table[slot]] != z:
                slot = (slot + 1) & ((1 << bits) - 1)
            if table[slot]:
                weights[table[slot]] += factor * tau_w[j]
            else:
                zs[end], weights[end], table[slot] = z, factor * tau_w[j], end
                end += 1
    return end - out


@kernel
def expand(
    terms: Terms,
    generators: np.ndarray,
    kind: int,
    partition: Partition,
    part: int,
    keys: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    """Count the strings of each generator's operators of `kind`, and list as many as fit.

    A string goes into a column of `keys` (operator, x, z) and into `values`. Only those whose `x`
    lies in `part` are made, so that different parts have no string in common.
    """
    flips, modes, fermi_start, fermi = terms[:4]
    entry_start, entry_pauli, entry_weight, start, zs, weights = terms[4:]
    order, edges, moves = partition
    widest = 1
    for group in range(len(flips)):
        widest = max(widest, start[group + 1] - start[group])
    counts = np.empty((len(generators), kind), dtype=np.int64)
    tau_z, tau_w = np.empty(8, dtype=np.int64), np.empty(8)
    table = np.empty(256 * widest, dtype=np.uint32)
    # Rows 0 to 2 hold a group's fragments, row 3 a commutator and row 4 a double commutator.
    work_z, work_w = np.empty(5 * 64 * widest, dtype=np.int64), np.empty(5 * 64 * widest)
    row = 64 * widest
    written = 0
    for index in range(len(generators)):
        source, target, string = generators[index, 0], generators[index, 1], generators[index, 2]
        tau_x, second = source | target, generators[index, 3]
        for operator in range(kind):
            counts[index, operator] = 0
        tau_count = _generator_terms(source, target, string, second, tau_z, tau_w)
        # One commutator moves a group to another part, and the second brings it back.
        other = part ^ moves[index]
        own = edges[part + 1] - edges[part]
        for visit in range(own + (edges[other + 1] - edges[other]) * (other != part)):
            mine_twice, mine_once = visit < own, visit >= own or other == part
            group = order[edges[part] + visit if mine_twice else edges[other] + visit - own]
            x, first, size = flips[group], start[group], start[group + 1] - start[group]
            apart = kind != FRAGMENTS and not modes[group] & tau_x
            if apart and not (popcount(zs[first] & tau_x) + popcount(x & string)) & 1:
                continue  # the whole group commutes with the generator
            for k in range(size):
                for fragment in range(3):
                    work_z[fragment * row + k], work_w[fragment * row + k] = zs[first + k], 0.0
                if kind == GRADIENT:  # the whole group stands in for H_1
                    work_w[row + k] = weights[first + k]
            present = 2 if kind == GRADIENT else 0
            for term in range(fermi_start[group], 0 if present else fermi_start[group + 1]):
                fragment = fragment_of(
                    fermi[term, 0], fermi[term, 1], fermi[term, 2], source, target, string, second
                )
                present |= 1 << fragment
                for entry in range(entry_start[term], entry_start[term + 1]):
                    work_w[fragment * row + entry_pauli[entry] - first] += entry_weight[entry]
            count = 0
            for operator in range(kind):
                fragment = operator if kind == FRAGMENTS else 1 + operator // 2
                once = kind != FRAGMENTS and operator % 2 == 0
                out_x, mine = (x ^ tau_x, mine_once) if once else (x, mine_twice)
                if not (present >> fragment & 1 and (once or mine)):
                    continue
                at, count = (
                    (fragment * row, size) if once or kind == FRAGMENTS else (3 * row, count)
                )
                if kind != FRAGMENTS:
                    begin, at = at, (3 if once else 4) * row
                    count = _commute(
                        out_x ^ tau_x, work_z, work_w, begin, begin + count, at,
                        tau_x, tau_z, tau_w, tau_count, table,
                    )  # fmt: skip
                before = written
                for k in range(at, at + count if mine else at):
                    if abs(work_w[k]) > CUTOFF:
                        if written < len(values):
                            keys[0, written] = index * kind + operator
                            keys[1, written], keys[2, written] = out_x, work_z[k]
                            values[written] = work_w[k]
                        written += 1
                counts[index, operator] += written - before
    return counts


@kernel
def users_of(
    marks: np.ndarray,
    owner: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
) -> np.ndarray:
    """For each distinct string (x, z), the OR of the `marks` of its `owner`s.

    `starts` and `stops` delimit the runs of equal `x`, in order of `x`. So each `x` needs only a
    small table of its own, which stays in the processor's cache.
    """
    size, found, run = len(x), 0, 0
    users, zs, table = (
        np.empty(size, np.int64),
        np.empty(size + 1, np.int64),
        np.empty(0, np.uint32),
    )
    while run < len(starts):
        end, strings, bits = run, 0, 4
        while end < len(starts) and x[starts[end]] == x[starts[run]]:
            strings, end = strings + stops[end] - starts[end], end + 1
        while (1 << bits) < 4 * strings:
            bits += 1
        if len(table) < 1 << bits:
            table = np.empty(1 << bits, np.uint32)
        for slot in range(1 << bits):
            table[slot] = 0
        first = found
        for each in range(run, end):
            for k in range(starts[each], stops[each]):
                slot = scatter(z[k], bits)
                while table[slot] and zs[table[slot]] != z[k]:
                    slot = (slot + 1) & ((1 << bits) - 1)
                if not table[slot]:
                    found += 1
                    table[slot], zs[found - first], users[found - 1] = found - first, z[k], 0
                users[first + table[slot] - 1] |= marks[owner[k]]
        run = end
    return users[:found]
