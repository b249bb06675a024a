"""A user's own pool or ansatz: labels such as "1a 1b -> 5a 5b", from a list or a file."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from qrse.errors import InputError
from qrse.inputs.text import quoted, read_lines
from qrse.operators.excitations import Excitation, Generators
from qrse.operators.pools import POOLS

MAX_GENERATORS = 1_000_000

_Side = tuple[tuple[str, int], ...]
"""Spin orbitals as (spin, spatial orbital), in the order of their qubits."""
_Moves = list[tuple[_Side, _Side]]

_QUBIT = "qubit "
_FORM = "write it like '0a -> 2a' or '0a 0b -> 2a 2b', with orbitals counted from 0"


class OwnPool(list[str]):
    """Labels in their standard spelling. `places` says where each was given."""

    places: Sequence[str] = ()


def checked_pool(name: str, pool: Any) -> str | OwnPool:
    """A built-in pool's name, or the labels of a file or a list."""
    if isinstance(pool, OwnPool):
        return pool
    if isinstance(pool, str) and pool.lower() in POOLS:
        return pool.lower()
    if isinstance(pool, str | os.PathLike) and not os.path.exists(pool):
        raise InputError(
            f"unknown {name} {os.fspath(pool)!r}; choose from {', '.join(POOLS)}, or give a "
            "file or a list of labels such as '0a 0b -> 2a 2b'"
        )
    labels = _labels(name, pool)
    places = dict(zip(labels[::-1], labels.places[::-1], strict=True))
    distinct = OwnPool(dict.fromkeys(labels))
    distinct.places = [places[label] for label in distinct]
    return distinct


def checked_ansatz(name: str, ansatz: Any) -> OwnPool:
    """The labels of a file or a list, in their order and with their repeats."""
    if isinstance(ansatz, str | os.PathLike) and not os.path.exists(ansatz):
        raise InputError(
            f"there is no file {os.fspath(ansatz)!r}; give the {name} as a file or a list of "
            "labels such as '0a 0b -> 2a 2b', or choose --model uccsd or tups"
        )
    return ansatz if isinstance(ansatz, OwnPool) else _labels(name, ansatz)


def _labels(name: str, given: Any) -> OwnPool:
    entries: list[tuple[str, Any]]
    if isinstance(given, str | os.PathLike):
        name, lines = str(given), (line.partition("#")[0] for line in read_lines(given))
        entries = [(f"{name}, line {n}", line) for n, line in enumerate(lines, 1) if line.strip()]
    elif not isinstance(given, Iterable) or isinstance(given, set | frozenset | bytes):
        raise InputError(f"{name} must be a name, a file or a list of labels, not {given!r}")
    else:
        entries = [(f"{name}, line {n}", text) for n, text in enumerate(given, start=1)]
    if not 0 < len(entries) <= MAX_GENERATORS:
        raise InputError(f"{name} has {len(entries):,} labels; give from 1 to {MAX_GENERATORS:,}")
    labels = OwnPool()
    labels.places = [place for place, _ in entries]
    for place, text in entries:
        try:
            fermionic, moves = _parsed(text)
        except InputError as error:
            raise InputError(f"{place}: {quoted(str(text))} {error}") from None
        spelled = " + ".join(
            " -> ".join(" ".join(f"{orbital}{spin}" for spin, orbital in side) for side in move)
            for move in moves
        )
        labels.append(spelled if fermionic else _QUBIT + spelled)
    return labels


def _parsed(text: Any) -> tuple[bool, _Moves]:
    """Whether the label is fermionic, and its moves."""
    if not isinstance(text, str):
        raise InputError(f"is not text; {_FORM}")
    plain = " ".join(text.lower().replace(",", " ").split())
    for typeset, typed in (("→", "->"), ("α", "a"), ("β", "b")):
        plain = plain.replace(typeset, typed)
    moves = [_move(part) for part in plain.removeprefix(_QUBIT).split("+")]
    if len(moves) > 1:
        qubits = {frozenset(source + target) for source, target in moves}
        sides = {side for move in moves for side in move}
        if len(moves) > 2 or len(qubits) > 1 or len(sides) < 4:
            raise InputError("must couple two different doubles on the same four spin orbitals")
    return not plain.startswith(_QUBIT), moves


def _move(text: str) -> tuple[_Side, _Side]:
    words = [side.split() for side in text.split("->")]
    if len(words) != 2 or not all(
        side and all(re.fullmatch(r"[0-9]{1,9}[ab]", word) for word in side) for side in words
    ):
        raise InputError(f"is not a label; {_FORM}")
    source, target = (tuple(sorted((w[-1], int(w[:-1])) for w in side)) for side in words)
    if [spin for spin, _ in source] != [spin for spin, _ in target]:
        raise InputError("changes Nα or Nβ; give both sides as many a and as many b")
    if len(source) > 2:
        raise InputError("moves more than two electrons; use singles and doubles")
    if len({*source, *target}) < 2 * len(source):
        raise InputError("names a spin orbital twice; each may appear once")
    return source, target


def own_generators(labels: Sequence[str], orbitals: int) -> Generators:
    """The generators of checked labels, for a problem with that many spatial orbitals."""
    excitations = []
    for index, text in enumerate(labels):
        fermionic, moves = _parsed(text)
        if (highest := max(p for side in moves[0] for _, p in side)) >= orbitals:
            place = labels.places[index] if isinstance(labels, OwnPool) else f"line {index + 1}"
            raise InputError(
                f"{place}: orbital {highest} of {text!r} is out of range; the problem's orbitals "
                f"count from 0 to {orbitals - 1}, within the active space"
            )
        (source, target), *coupled = (
            tuple(tuple(p + orbitals * (spin == "b") for spin, p in side) for side in move)
            for move in moves
        )
        second = (coupled[0][0], coupled[0][1]) if coupled else None
        excitations.append(Excitation(source, target, fermionic, second))
    return Generators.of(excitations)
