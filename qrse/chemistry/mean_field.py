"""Hartree–Fock orbitals from integrals alone, for problems whose own are far from any."""

import numpy as np

from qrse.chemistry.integrals import Integrals, Occupation, occupations
from qrse.chemistry.symmetry import orbital_labels

_CYCLES = 60
_MIXING = 0.5
_DEGENERATE = 1e-7
_FAR = 0.05
"""In a mean field's orbitals the Fock matrix is diagonal. They are far from one if another element
exceeds this share of the spread of the orbital energies."""


def _fock(integrals: Integrals, density: np.ndarray) -> np.ndarray:
    """F_pq = h_pq + Σ_rs [(pq|rs) − ½ (ps|rq)] D_rs, for a spin-summed density D."""
    exchange = np.einsum("psrq,rs->pq", integrals.two, density)
    return integrals.one + np.tensordot(integrals.two, density) - exchange / 2


def _orbitals(fock: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orbital energies, and columns that keep the symmetry of the orbital in their place.

    Degenerate ones are told apart by their weight on the first orbital. On a lattice that makes
    them all even or odd about one site, which keeps a symmetry and saves Pauli strings.
    """
    energies, rotation = np.zeros(len(fock)), np.zeros_like(fock)
    for label in np.unique(labels):
        places = np.flatnonzero(labels == label)
        values, vectors = np.linalg.eigh(fock[np.ix_(places, places)])
        edges = np.flatnonzero(np.diff(values) > _DEGENERATE) + 1
        for level in np.split(np.arange(len(places)), edges):
            first = vectors[0, level]
            vectors[:, level] = vectors[:, level] @ np.linalg.eigh(-np.outer(first, first))[1]
        energies[places], rotation[np.ix_(places, places)] = values, vectors
    largest = np.argmax(np.abs(rotation).round(6), axis=0)
    return energies, rotation * np.sign(rotation[largest, np.arange(len(fock))])


def mean_field_orbitals(integrals: Integrals, occupied: Occupation) -> np.ndarray | None:
    """Better orbitals as columns in the present ones. None if those are near a mean field.

    A partly filled shell of degenerate orbitals is filled evenly, so that it stays degenerate.
    """
    if integrals.kind == "unrestricted":
        return None
    filling = occupations(occupied, integrals.size).reshape(2, -1).sum(axis=0)
    fock = _fock(integrals, np.diag(filling))
    if np.abs(np.triu(fock, 1)).max() <= _FAR * np.ptp(np.linalg.eigvalsh(fock)) + 1e-6:
        return None
    levels, labels = np.arange(integrals.size), orbital_labels(integrals)
    aufbau = (levels < len(occupied[0])).astype(float) + (levels < len(occupied[1]))
    density = np.eye(integrals.size) * aufbau.mean()
    for _ in range(_CYCLES):
        energies, rotation = _orbitals(_fock(integrals, density), labels)
        equal = np.abs(energies[:, None] - energies) < _DEGENERATE
        filling = equal @ aufbau[np.argsort(np.argsort(energies))] / equal.sum(axis=1)
        density += _MIXING * ((rotation * filling) @ rotation.T - density)
    return rotation
