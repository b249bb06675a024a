"""Cheap estimates of which orbitals are correlated, and of which ones excited states need."""

import numpy as np
from pyscf import scf
from pyscf.data.elements import chemcore
from pyscf.mp import mp2, ump2

from qrse.chemistry.determinants import SlaterCondon, determinant_labels, determinant_mask, excited
from qrse.chemistry.orbital_blocks import OrbitalBlocks, eigenvectors
from qrse.chemistry.spin import spin_excess

_LEAST_GAP = 0.3
"""MP2 diverges as a bond breaks, so the empty orbitals are raised until the gap is this wide, in
hartree. A wider gap would also damp the correlation of ordinary π bonds."""
_NEARBY = 0.01
"""An excited state this close above the last one sought, in hartree, counts too, since CIS may
have their order wrong. A wider margin makes the active space larger."""


def deep_places(blocks: OrbitalBlocks, most: int) -> np.ndarray:
    """Put the filled orbitals in order of energy, and return `most` or fewer too deep to matter."""
    blocks.turn(-blocks.fock, blocks.filled)
    return blocks.filled[: max(0, min(int(chemcore(blocks.mole)), most))]


def mp2_density(blocks: OrbitalBlocks, left_out: np.ndarray) -> np.ndarray:
    """MP2's spin-summed density over the basis, with the filled places `left_out` uncorrelated.

    An open shell gets unrestricted MP2 in each spin's semicanonical orbitals.
    """
    mole, size, frozen = blocks.mole, blocks.coefficients.shape[1], len(left_out)
    spins = [_semicanonical(blocks, spin, left_out) for spin in range(2 if mole.spin else 1)]
    columns, energies, filling = (np.array(each) for each in zip(*spins, strict=True))
    field = blocks.orbitals.mean_field()
    if mole.nelectron - 2 * frozen < 2 or size == mole.nelec[1]:
        densities = [np.diag(each) * 2 / len(spins) for each in filling]
    elif mole.spin:
        field = scf.addons.convert_to_uhf(field)
        field.mo_coeff, field.mo_energy, field.mo_occ = columns, energies, filling
        solver = ump2.UMP2(field.set(converged=True), frozen)
        densities = solver.make_rdm1(solver.init_amps()[1])
    else:
        field.mo_coeff, field.mo_energy, field.mo_occ = columns[0], energies[0], 2 * filling[0]
        solver = mp2.RMP2(field, frozen)
        densities = [solver.make_rdm1(solver.init_amps()[1])]
    return np.sum([blocks.over_basis(*pair) for pair in zip(densities, columns, strict=True)], 0)


def rank_by_correlation(
    blocks: OrbitalBlocks, density: np.ndarray, filled: np.ndarray, empty: np.ndarray
) -> np.ndarray:
    """Make those places natural orbitals, the most correlated first, and return all strengths.

    An empty orbital's strength is its occupation, and a filled one's is what it lacks of two.
    """
    strengths = np.zeros(blocks.coefficients.shape[1])
    strengths[filled] = 2 + blocks.turn(-density, filled)
    strengths[empty] = blocks.turn(density, empty)
    return np.maximum(strengths, 0)


def _semicanonical(
    blocks: OrbitalBlocks, spin: int, frozen: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One spin's orbitals, the `frozen` first, with shifted energies and their occupations."""
    places, count = np.arange(blocks.coefficients.shape[1]), blocks.mole.nelec[spin]
    columns, energies = [], []
    for part in (frozen, np.setdiff1d(places[:count], frozen), places[count:]):
        own = blocks.coefficients[:, part]
        values, vectors = np.linalg.eigh(own.T @ blocks.focks[spin] @ own)
        columns.append(own @ vectors)
        energies.append(values)
    gap = energies[2].min(initial=np.inf) - energies[1].max(initial=-np.inf)
    energies[2] += max(0.0, _LEAST_GAP - gap)
    return np.hstack(columns), np.concatenate(energies), (places < count).astype(float)


def double_excitations(blocks: OrbitalBlocks, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energy gained by each ij → ab among `places`, and its weight. Shapes (n, n, n, n).

    Each double is mixed with the determinant alone, by their coupling V and their gap Δ, so that a
    broken bond stays finite: tan 2θ = 2V / Δ, the gain is V tan θ, and the weight is sin² θ. The
    gain has the two determinants' true gap (Epstein–Nesbet), which shows near-degeneracy in a d
    shell. The weight has that of the orbital energies, as MP2's occupations do.
    """
    columns = blocks.coefficients[:, places]
    two = blocks.hamiltonian.two_electron(columns, columns)
    coulomb, exchange = np.einsum("ppqq->pq", two), np.einsum("pqqp->pq", two)
    energies = [blocks.diagonal(fock)[places] for fock in blocks.focks]
    held = [places < count for count in blocks.mole.nelec]
    gains, weights = np.zeros_like(two), np.zeros_like(two)
    for s, t in ((0, 0), (0, 1), (1, 1)):
        i, j, a, b = np.ix_(held[s], held[t], ~held[s], ~held[t])
        share, like, cross = (
            0.25 if s == t else 1,
            coulomb - exchange,
            coulomb - (s == t) * exchange,
        )
        coupling = np.abs(two[i, a, j, b] - (s == t) * two[i, b, j, a])
        gap = energies[s][a] - energies[s][i] + energies[t][b] - energies[t][j]
        shift = cross[i, j] + cross[a, b] - like[i, a] - like[j, b] - cross[i, b] - cross[j, a]
        true, plain = (np.arctan2(2 * coupling, np.maximum(g, 0)) / 2 for g in (gap + shift, gap))
        gains[i, j, a, b] += share * coupling * np.tan(true)
        weights[i, j, a, b] += share * np.sin(plain) ** 2
    return gains, weights


def excitation_density(
    blocks: OrbitalBlocks, places: np.ndarray, states: int, irrep: str | None
) -> np.ndarray:
    """How many electrons each orbital loses or gains, summed over the lowest excited states.

    The states are those of CIS among `places`, A[ia, jb] = F_ab δ_ij − F_ij δ_ab + (ia|jb) −
    (ij|ab), the last term between like spins; for a closed shell, its singlets. With the
    determinant itself, if it has the `irrep`, there are `states` of them. The matrix is over the
    basis.
    """
    columns, irreps = blocks.coefficients[:, places], blocks.irreps[places]
    own = int(np.bitwise_xor.reduce(blocks.irreps[blocks.open]))
    sought = blocks.group.irreps.index(irrep) if blocks.group and irrep else None
    count = states - (sought in (None, own))
    singles = [
        (spin, i, a)
        for spin in range(2 if blocks.mole.spin else 1)
        for i in np.flatnonzero(places < blocks.mole.nelec[spin])
        for a in np.flatnonzero(places >= blocks.mole.nelec[spin])
        if sought in (None, own ^ irreps[i] ^ irreps[a])
    ]
    if not count or not singles:
        return np.zeros_like(blocks.overlap)
    two, focks = (
        blocks.hamiltonian.two_electron(columns, columns),
        columns.T @ blocks.focks @ columns,
    )
    spin, i, a = (np.array(each)[:, None] for each in zip(*singles, strict=True))
    j, b = i.T, a.T
    like = focks[spin, a, b] * (i == j) - focks[spin, i, j] * (a == b) - two[i, j, a, b]
    matrix = (spin == spin.T) * like + (1 if blocks.mole.spin else 2) * two[i, a, j, b]
    energies, vectors = eigenvectors(matrix, (irreps[i] ^ irreps[a]).ravel())
    last = np.sort(energies)[:count][-1]
    amplitudes = np.zeros((np.sum(energies < last + _NEARBY), 2, len(places), len(places)))
    amplitudes[:, spin.ravel(), i.ravel(), a.ravel()] = vectors[:, energies < last + _NEARBY].T
    holes = np.einsum("ksia,ksja->ij", amplitudes, amplitudes)
    return blocks.over_basis(holes + np.einsum("ksia,ksib->ab", amplitudes, amplitudes), columns)


def largest_changes(
    blocks: OrbitalBlocks, places: np.ndarray, states: int, irrep: str | None
) -> np.ndarray:
    """How far each of the sorted `places` strays from its filling in the lowest states of CISD.

    CIS lacks the doubly excited states, and so may count on one that is not among the lowest.
    """
    size, core = len(places), np.setdiff1d(blocks.filled, places)
    alpha, beta = (tuple(range(count - len(core))) for count in blocks.mole.nelec)
    integrals = blocks.hamiltonian.restricted(*(blocks.coefficients[:, p] for p in (core, places)))
    start = np.array([determinant_mask((alpha, beta), size)])
    masks = np.concatenate((start, excited(start, size)[0]))
    if blocks.group and irrep:
        labels = determinant_labels(masks, blocks.irreps[places])
        masks = masks[labels == blocks.group.irreps.index(irrep)]
    pure = integrals + spin_excess(size, (len(alpha), len(beta)), 0.5)
    energies, vectors = np.linalg.eigh(SlaterCondon(pure).matrix(masks))
    weights = vectors[:, energies < energies[:states].max(initial=-np.inf) + _NEARBY].T ** 2
    moved = ((masks ^ start)[:, None] >> np.arange(2 * size)) & 1
    return (weights @ (moved[:, :size] + moved[:, size:])).max(axis=0, initial=0)
