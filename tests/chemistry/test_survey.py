"""The classical survey, whose bounds the search relies on."""

import numpy as np
import pytest

from qrse.chemistry.localization import heaviest_determinants, localized_orbitals
from qrse.chemistry.mean_field import mean_field_orbitals
from qrse.chemistry.survey import Survey
from tests.support import hamiltonians
from tests.support.states import METHYLENE, SQUARE_H4, STRETCHED_H4, hubbard_ring, lowest
from tests.support.states import sector_masks as masks_of
from tests.support.systems import H2, molecule, random_problem


def survey_of(problem):
    return Survey(problem.integrals, problem.reference, None)


@pytest.mark.parametrize("geometry", [SQUARE_H4, STRETCHED_H4, METHYLENE])
def test_each_ceiling_bounds_the_lowest_singlet_of_its_irrep(geometry):
    problem = molecule(geometry, active_space=(4, 4))
    for estimate in survey_of(problem).estimates:
        irrep = problem.point_group.irrep_of(estimate.references[0])
        assert estimate.ceiling >= lowest(problem, 1, irrep) - 1e-9
        assert estimate.floor <= estimate.second_order <= estimate.ceiling


@pytest.mark.parametrize("seed", range(4))
def test_the_survey_never_holds_over_half_of_the_determinants(seed):
    problem = random_problem(4, (2, 2), seed)
    (estimate,) = survey_of(problem).estimates
    assert len(estimate.expansion[0]) <= 18
    assert estimate.ceiling > lowest(problem, 1) + 1e-6


def test_only_a_well_separated_determinant_is_isolated():
    assert survey_of(molecule(H2)).isolated
    assert not survey_of(molecule(SQUARE_H4)).isolated


def test_localised_orbitals_show_broken_bonds():
    problem = molecule(STRETCHED_H4)
    survey, singlet = survey_of(problem), lowest(problem, 1)
    assert 0 <= survey.localized_estimate().ceiling - singlet + 1e-9 < 1e-4


def test_a_state_in_localised_orbitals_comes_back_with_its_weights():
    integrals, masks = molecule(STRETCHED_H4).integrals, masks_of(4, (2, 2))
    rotation = localized_orbitals(integrals)
    plain, local = (
        np.linalg.eigh(hamiltonians.sector(each, (2, 2)))[1][:, 0]
        for each in (integrals, integrals.rotated(rotation))
    )
    found, weights = heaviest_determinants(rotation, masks, local, masks[:1])
    assert weights == pytest.approx(plain[np.searchsorted(masks, found)] ** 2, abs=1e-8)
    assert weights[0] == pytest.approx(np.max(plain**2), abs=1e-8)


def test_a_mean_field_is_found_for_site_orbitals_alone():
    ring, water = hubbard_ring(6, 4.0, 6), molecule("h2o")
    rotation = mean_field_orbitals(ring.integrals, ring.reference)
    filled = ((0, 1, 2),) * 2  # 2 × (−2 − 1 − 1) from hopping, and U N² / 4 L
    assert ring.integrals.rotated(rotation).determinant_energy(filled) == pytest.approx(-8 + 6)
    assert mean_field_orbitals(water.integrals, water.reference) is None
