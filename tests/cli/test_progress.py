import time
from dataclasses import replace

import pytest

from qrse import progress
from qrse.cli import progress as shown


@pytest.fixture
def clock(monkeypatch):
    now = [time.monotonic() + 1]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_the_time_left_goes_by_the_pace_after_the_first_part(clock):
    with (
        progress.watched() as steps,
        progress.step("searching"),
        progress.step("screening", 10) as advance,
        progress.step("energy", 4),
    ):
        assert shown.status_of(steps, "working") == "energy"
        for seconds in (500, 30, 30):  # the first part had to compile
            clock[0] += seconds
            advance()
        assert shown.status_of(steps, "working") == "screening: 30%, about 4 min left"
    assert shown.status_of(steps, "working") == "working"


def test_a_log_gets_the_status_when_it_has_long_been_silent(monkeypatch, capsys):
    monkeypatch.setattr(shown, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(shown, "_FIRST_SILENCE", 0.01)
    monkeypatch.setattr(shown, "_SHOWN_AFTER", 0.0)
    said = ""
    with shown.working("working"), progress.step("screening", 4) as advance:
        advance()
        for _ in range(2000):
            if "... screening: 25%, about 1 s left\n" in (said := said + capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "screening: 25%" in said


@pytest.mark.parametrize(
    ("count", "ending"),
    [(2, "  pruned 0a -> 1a, 0a -> 2a"), (9, "  pruned 0a -> 1a and 8 more")],
)
def test_a_long_list_of_removed_operators_is_abbreviated(h2_result, count, ending):
    lines, removed = [], tuple(f"0a -> {k + 1}a" for k in range(count))
    shown.IterationTable(lines.append, "H2")(replace(h2_result.iterations[0], removed=removed))
    assert lines[-1].endswith(ending)
