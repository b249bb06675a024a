"""Journals that the released code wrote, resumed with nothing sent again."""

import shutil
from pathlib import Path

import pytest

import qrse
from tests.support.systems import H2, molecule

DATA = Path(__file__).parents[1] / "data"
MANILA = {"backend": "fake:manila"}
PLAIN = {"mitigation": "none", "register": "full", "resilience_level": 0}


def resumed(folder, journal, run, *arguments, **options):
    """What `run` gives on a copy of that journal, to which it must add nothing."""
    path = Path(shutil.copy(DATA / f"{journal}.journal", folder / "out.json.journal"))
    before = path.read_bytes()
    found = run(*arguments, seed=0, output=folder / "out.json", resume=True, **options)
    assert path.read_bytes() == before
    return found


@pytest.mark.parametrize(
    ("name", "options", "energy", "budget"),
    [
        ("open-shell", {"backend": "fake:guadalupe", "shots": 64}, -1.1384254957363222, 3776),
        (
            "extrapolated",
            {"backend": "fake:fez", "shots": 1000, "resilience_level": 2},
            -2.87250821777823,
            37672,
        ),
    ],
)
def test_format_1(tmp_path, name, options, energy, budget):
    result, options = qrse.load(DATA / f"{name}-v1.json"), options | {"budget": budget}
    measured = resumed(tmp_path, f"{name}-v1", qrse.measure, result, raw=True, **options)
    assert measured.energy == pytest.approx(energy, abs=1e-12) and measured.raw_energy is not None
    assert measured.cost.shots.total == budget


@pytest.mark.parametrize(
    ("name", "options", "energy", "shots"),
    [
        ("trained", {"backend": "fake:fez", "precision": 5e-3}, -1.5614886740831717, 65760),
        ("untrained", {"backend": "fake:guadalupe", "shots": 500} | PLAIN, -0.929416606473, 6500),
        ("shrunk", MANILA | {"precision": 1e-3, "budget": 20000}, -1.5375025868248515, 20000),
        (
            "extrapolated",
            MANILA | {"shots": 64, "resilience_level": 2, "raw": True},
            -1.5430169429894036,
            203328,
        ),
    ],
)
def test_format_2(tmp_path, name, options, energy, shots):
    result = qrse.load(DATA / "open-shell-v2.json")
    measured = resumed(tmp_path, f"{name}-v2", qrse.measure, result, **options)
    refitted = name != "untrained"  # the released fit was biased when shots were few
    assert measured.energy == pytest.approx(energy, abs=measured.uncertainty if refitted else 1e-9)
    assert measured.cost.shots.total == shots


def test_a_run_of_format_2_is_grown_again_from_its_journal_alone(tmp_path):
    options, stored = MANILA | {"shots": 2000}, qrse.load(DATA / "growing-v2.json")
    result = resumed(tmp_path, "growing-v2", qrse.adapt, molecule(H2), max_operators=1, **options)
    assert result.iterations[-1].energy == pytest.approx(stored.iterations[-1].energy, abs=1e-9)
    assert result.cost == stored.cost


def test_a_trained_measurement_of_format_2_opens():
    assert "from training" in str(qrse.load(DATA / "trained-v2.json"))


def test_format_3_needs_none_of_its_options_again(tmp_path):
    measured = resumed(tmp_path, "copies-v3", qrse.measure, qrse.load(DATA / "result-v3.json"))
    assert measured.energy == pytest.approx(-7.725199054247703, abs=1e-9)
    assert (measured.cost.shots.total, len(measured.device["copies"])) == (65700, 2)
