from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import qrse
from qrse import InputError
from qrse.results.scan import Scan, ScanPoint
from qrse.results.storage import content_of
from tests.support.systems import H2, H4, molecule


def lines(axes):
    return {line.get_label(): line for line in axes.lines}


def test_convergence_shows_each_iterations_error(h4_result):
    line = lines(qrse.plot(h4_result).axes[0])["H4, default"]
    assert list(line.get_ydata()[1:]) == [step.error for step in h4_result.iterations]


def test_gates_shows_the_error_against_each_iterations_cnots(h4_result):
    line = lines(qrse.plot(h4_result, "gates").axes[0])["H4, default"]
    steps = [[step.two_qubit_gates, step.error] for step in h4_result.iterations]
    assert line.get_xydata()[1:].tolist() == steps


def test_cost_bars_add_up_to_the_ledger(h4_result, h2_result):
    bars = qrse.plot(h4_result, "cost").axes[0].patches
    assert 1e6 * sum(bar.get_height() for bar in bars) == pytest.approx(h4_result.cost.total)
    bars = qrse.plot([h4_result, h2_result], "cost").axes[0].patches
    total = h4_result.cost.total + h2_result.cost.total
    assert 1e6 * sum(bar.get_width() for bar in bars) == pytest.approx(total)


def test_a_landscape_is_its_fragments_sum_and_has_the_runs_minimum():
    result = qrse.adapt(molecule(H4), model="RSe-last", backend="sector", max_operators=3)
    (axes,) = qrse.plot(result, operator=3).axes
    energy, *fragments, final = (line.get_ydata() for line in axes.lines)
    assert np.allclose(sum(fragments), energy)
    assert final[0] == pytest.approx(-result.iterations[2].score)


def test_a_curve_skips_failed_points():
    scan = qrse.scan("H 0 0 0; H 0 0 {r}", [1.0, 0.0, 0.7], backend="sector", workers=1)
    exact = lines(qrse.plot(scan).axes[0])["FCI"]
    assert list(exact.get_xdata()) == [0.7, 1.0]
    assert exact.get_ydata()[1] == scan.points[0].result.exact_energy


@pytest.mark.parametrize("kind", ["convergence", "cost", "gates"])
def test_odd_results_and_names_are_drawn(kind, h2_result, tmp_path):
    named = replace(h2_result, problem=replace(h2_result.problem, name="_$\\bad{$ <b>"))
    empty = qrse.adapt(molecule(H2), backend="sector", max_operators=0)
    for number, source in enumerate(
        (named, empty, replace(named, exact=None), [named, empty, empty])
    ):
        figure = qrse.plot(source, kind, output=tmp_path / f"{number}.svg")
        assert "<b>" not in (tmp_path / f"{number}.svg").read_text()
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("form", ["svg", "png", "pdf"])
def test_text_that_is_not_utf_8_or_has_control_characters_is_drawn(form, h2_result, tmp_path):
    odd = "a\udcff\x01\x1b[2J\uffff--> $\\bad{$" + "long " * 99
    named = replace(h2_result, problem=replace(h2_result.problem, name=odd))
    scan = Scan(odd, (ScanPoint(odd, 1.0, odd, None, "", content_of(named)),))
    sources = [(scan, "curve"), (scan, "cost"), (named, "landscape"), ([named, named], "cost")]
    for source, kind in sources if form == "svg" else sources[:1]:
        qrse.plot(source, kind, output=(path := tmp_path / f"a.{form}"), overwrite=True)
        if form == "svg":
            ElementTree.parse(path)
            assert "a???[2J?" in path.read_text()
    assert "a???[2J?" in scan.to_csv().encode().decode()


@pytest.mark.parametrize("kind", ["curve", "convergence"])
def test_an_unfinished_scan_says_so(kind, h2_result):
    done = ScanPoint("r=1", 1.0, "default", None, "", content_of(h2_result))
    waiting = replace(done, content=None)
    failed = replace(waiting, failure="no SCF")
    for points, title in [
        ((done,), ""),
        ((done, failed), "This scan is incomplete: 1 of 2 points failed"),
        ((done, failed, waiting), "This scan is unfinished: 1 of 3 points not run yet, 1 failed"),
    ]:
        assert qrse.plot(Scan("r", points), kind).get_suptitle() == title


@pytest.fixture(scope="module")
def three_states():
    return qrse.adapt(qrse.Problem.from_geometry(H2, states=3), backend="sector")


def test_a_spectrum_has_sticks_bands_and_labels_also_for_dark_states(three_states):
    _, bright, dark = three_states.states
    energies = [27.211386 * state.excitation_energy for state in (bright, dark)]
    (axes,) = qrse.plot(three_states, "spectrum").axes
    tops = np.array([segment[1] for segment in axes.collections[1].get_segments()])
    assert tops == pytest.approx(np.column_stack((energies, [bright.oscillator_strength, 0])))
    grid, bands = lines(axes)["H2, default"].get_data()
    heights = np.interp(energies[0] + np.array([-0.2, 0, 0.2]), grid, bands)
    assert heights / bright.oscillator_strength == pytest.approx([0.5, 1, 0.5], abs=1e-2)
    (circles,) = (line for line in axes.lines if line.get_marker() == "o")
    assert circles.get_xdata() == pytest.approx(energies[1:])
    labels = [f"1: ¹B1u  {energies[0]:.2f} eV", f"2: ¹Ag  {energies[1]:.2f} eV"]
    assert [text.get_text() for text in axes.texts] == labels


def test_the_labels_of_equal_energies_stand_apart(three_states):
    (axes,) = (figure := qrse.plot([three_states] * 3, "spectrum")).axes
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in axes.texts]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 6
    assert all(axes.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_refusals(h2_result, tmp_path):
    (tmp_path / "a.png").touch()
    for options, message in [
        ({"kind": "pie"}, "unknown kind"),
        ({"kind": "curve"}, "needs a scan"),
        ({"kind": "spectrum"}, "needs a run with --states 2 or more"),
        ({"operator": 2}, "one of its 1 operators"),
        ({"operator": 1, "kind": "cost"}, "belongs to"),
        ({"output": tmp_path / "a.doc"}, "picture format"),
        ({"output": tmp_path / "a.png"}, "exists already"),
    ]:
        with pytest.raises(InputError, match=message):
            qrse.plot(h2_result, **options)
