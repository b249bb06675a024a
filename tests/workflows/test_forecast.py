import warnings

import pytest

from qrse.workflows import forecast
from qrse.workflows.resuming import plan_of
from tests.support.systems import molecule


def chain(atoms):
    return "; ".join(f"H 0 0 {k}" for k in range(atoms))


@pytest.fixture
def said(monkeypatch):
    monkeypatch.setattr(forecast, "threads", lambda: 1)

    def warning(geometry, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            forecast.warn_if_long(plan_of(molecule(geometry), options, None))
        return " ".join(str(each.message) for each in caught)

    return warning


def test_a_run_of_seconds_or_minutes_says_nothing(said):
    assert not said("h2o")
    assert not said(chain(10), backend="sector", model="lean")
    assert not said(chain(10), max_operators=2)
    assert not said(chain(10), backend="sector", model="large")
    assert not said(chain(10), backend="sector", max_operators=0)


def test_a_long_run_on_aer_names_the_faster_backend(said):
    text = said(chain(10))
    assert "on aer if it grows to 300 operators; --backend sector" in text
    assert "--active-space" not in text


@pytest.mark.parametrize("options", [{"backend": "sector"}, {"shots": 1000}])
def test_where_sector_is_no_faster_it_names_an_active_space(said, options):
    text = said(chain(14), **options)
    assert "--active-space" in text
    assert "--backend sector" not in text
    assert ("--model large --backend selected" in text) == ("shots" not in options)


def test_an_exact_energy_that_takes_hours_is_named(said):
    options = {"backend": "sector", "max_operators": 1}
    assert "--target-error" in said(chain(16), target_error=1e-3, **options)
    assert not said(chain(16), **options)
