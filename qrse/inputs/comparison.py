"""What tells two problems apart, whatever signs and degenerate mixtures their SCFs chose."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qrse.chemistry.molecular_orbitals import are_orthonormal
from qrse.inputs.problem import Problem, in_orbitals

_SAME = 1e-7


def difference(stored: Problem, given: Problem, optimised: bool = False) -> str | None:
    """The first thing that differs, as a phrase such as "irrep A1, not B2". None if nothing does.

    If `optimised`, CASSCF has turned the orbitals of `stored`. Then `given` is compared in those
    orbitals, and its active space by the options that chose it.
    """
    for name, before, now in _labels(stored, given, optimised):
        if before != now:
            return f"{name} {_shown(before)}, not {_shown(now)}"
    if not _same_start(stored, given):
        return "another initial_state"
    if optimised and stored.molecular_orbitals and given.molecular_orbitals:
        columns, mole = stored.molecular_orbitals.coefficients, given.molecular_orbitals.mole
        if not are_orthonormal(columns, mole.intor_symmetric("int1e_ovlp")):
            return _other_geometry(stored, given) or "another geometry or basis"
        given = in_orbitals(given, columns)
    if np.abs(_invariants(stored) - _invariants(given)).max() >= _SAME:
        return _other_geometry(stored, given) or "other integrals or active orbitals"
    if not optimised and abs(stored.reference_energy - given.reference_energy) >= _SAME:
        return (
            f"the reference energy {stored.reference_energy:.8f}, not {given.reference_energy:.8f}"
        )
    return None


def _labels(stored: Problem, given: Problem, optimised: bool) -> Iterator[tuple[str, Any, Any]]:
    def labels(problem: Problem) -> dict[str, Any]:
        found = {
            "irrep": problem.irrep,
            "states": problem.states,
            "multiplicity": problem.multiplicity,
            "electrons": "{}α + {}β".format(*problem.electrons),
            "active orbitals": problem.num_orbitals,
            "integrals": problem.integrals.kind,
        }
        if not optimised or stored.reference_given or given.reference_given:
            found["reference"] = "/".join(",".join(map(str, spin)) for spin in problem.reference)
        if optimised:
            for option in ("active_space", "active_orbitals"):
                found[option.replace("_", "-")] = problem.options.get(option)
        return found

    before, now = labels(stored), labels(given)
    if stored.source and given.source and stored.name != given.name:
        yield "the molecule", stored.name, given.name
    yield from ((name, before[name], now[name]) for name in before)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(map(str, value))
    return "unset" if value is None else str(value)


def _same_start(stored: Problem, given: Problem) -> bool:
    first, second = (dict(problem.initial_state or ()) for problem in (stored, given))
    return first.keys() == second.keys() and all(abs(first[d] - second[d]) < _SAME for d in first)


def _other_geometry(stored: Problem, given: Problem) -> str | None:
    """The cause of other integrals, if both problems record their source."""
    if not stored.source or not given.source:
        return None
    for name in ("basis", "ecp", "charge"):
        if (before := stored.source.get(name)) != (now := given.source.get(name)):
            return f"{name} {_shown(before)}, not {_shown(now)}"
    return "another geometry" if stored.source["atoms"] != given.source["atoms"] else None


def _invariants(problem: Problem) -> np.ndarray:
    """The constant, and the spectra of h and of (pq|rs) as a matrix over pairs."""
    integrals = problem.integrals
    pairs = integrals.two.swapaxes(-1, -2).reshape(-1, integrals.size**2, integrals.size**2)
    spectra = (np.linalg.eigvalsh(integrals.one), np.linalg.svd(pairs, compute_uv=False))
    return np.concatenate(([integrals.constant], *map(np.ravel, spectra)))
