"""Which orbitals are active, and which stay filled."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from qrse.chemistry.integrals import Occupation, check_size
from qrse.errors import InputError, whole_number


class ActiveSpace(NamedTuple):
    """Each spin's `core` and `active` orbitals, and the determinant counted within the active."""

    core: Occupation
    active: Occupation
    occupied: Occupation


def select(
    orders: Occupation,
    occupied: Occupation,
    active_space: Any = None,
    active_orbitals: Sequence[int] | None = None,
    frozen: int = 0,
) -> ActiveSpace:
    """The `active_orbitals`, or else the `active_space` round the determinant's Fermi level.

    `orders` lists each spin's orbitals, the occupied first. The first `frozen` cannot be active.
    """
    electrons, size = (len(occupied[0]), len(occupied[1])), len(orders[0])
    if active_orbitals is None:
        start, count = active_window(active_space, electrons, size, frozen)
        active = (orders[0][start : start + count], orders[1][start : start + count])
    else:
        active = (tuple(active_orbitals),) * 2
        _check_listed(active[0], orders[0], frozen)
    check_size(len(active[0]))
    spins = list(zip(orders, occupied, active, strict=True))
    alpha, beta = (tuple(k for k, p in enumerate(kept) if p in held) for _, held, kept in spins)
    first, second = (
        tuple(p for p in order if p in held and p not in kept) for order, held, kept in spins
    )
    if len(first) != len(second) or (orders[0] == orders[1] and first != second):
        raise InputError(
            "the active space leaves out an open shell of the reference determinant; enlarge it"
        )
    found = (len(alpha) + len(beta), len(active[0]))
    if not found[0]:
        raise InputError("the active orbitals hold no electrons; list an occupied one too")
    if active_space is not None and _pair(active_space) != found:
        raise InputError(
            f"the active orbitals make an active space of {found[0]},{found[1]}; drop "
            "--active-space, or list other orbitals"
        )
    return ActiveSpace((first, second), active, (alpha, beta))


def _check_listed(listed: tuple[int, ...], order: tuple[int, ...], frozen: int) -> None:
    if max(listed) >= len(order):
        raise InputError(
            f"there is no orbital {max(listed)}; list active orbitals from 0 to {len(order) - 1}"
        )
    for orbital in sorted(set(listed) & set(order[:frozen])):
        raise InputError(f"orbital {orbital} is in the frozen core; drop it, or --frozen-core")


def _pair(active_space: Any) -> tuple[int, int]:
    if isinstance(active_space, str):
        raise InputError(
            f"the active space {active_space!r} needs a molecule, and these integrals have none; "
            "give electrons and orbitals, such as 2,5"
        )
    try:
        count, size = (whole_number("active space", value, 1) for value in active_space)
    except (TypeError, ValueError):
        raise InputError(
            f"active space {active_space!r} must be two positive whole numbers: electrons, orbitals"
        ) from None
    return count, size


def active_window(
    active_space: Any, electrons: tuple[int, int], orbitals: int, frozen: int = 0
) -> tuple[int, int]:
    """The numbers of core and active orbitals, of which at least `frozen` are core."""
    total = sum(electrons)
    if active_space is None:
        if frozen > min(electrons) or 2 * frozen == total:
            raise InputError(
                f"freezing {frozen} core orbitals leaves no valence electrons of {total}; "
                "drop --frozen-core"
            )
        return frozen, orbitals - frozen
    count, size = _pair(active_space)
    core = (total - count) // 2
    if count > total or (total - count) % 2 or core > min(electrons):
        cause = f"its electrons must be the system's {total} less whole pairs, every open shell in"
    elif core < frozen:
        cause = f"the frozen core leaves {total - 2 * frozen} electrons; ask for no more"
    elif core + size > orbitals:
        cause = f"only {orbitals - core} orbitals lie above the core; ask for no more"
    elif max(electrons) - core > size:
        cause = f"its electrons need at least {max(electrons) - core} orbitals"
    else:
        return core, size
    raise InputError(f"active space {count},{size} is impossible: {cause}")
