from dataclasses import replace

import numpy as np
import pytest
from matplotlib.dates import num2date

import transcribe
from transcribe.report.plots import overlaid
from transcribe.result import Comparison


def test_members_share_a_panel_and_the_legend_names_them_and_the_back_ends():
    names = ["S[young]", "S[old]", "I[young]", "I[old]", "D"]
    columns = {name: np.array([0.0, k + 1]) for k, name in enumerate(["t", *names])}
    figure = overlaid("ages", names, {"casadi": columns, "adjoint (timeout)": columns})
    assert [panel.get_title() for panel in figure.axes] == ["S", "I", "D"]
    colours = [[line.get_color() for line in panel.lines[:4:2]] for panel in figure.axes[:2]]
    assert colours[0] == colours[1] and len({*colours[0]}) == 2
    figure = overlaid("ages", names[:4], {"casadi": columns, "adjoint (timeout)": columns})
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["[young]", "[old]", "casadi", "adjoint (timeout)"]


def test_an_event_is_drawn_upright():
    times, susceptible = transcribe.simulate("pulse-vaccination").plot("states").axes[0].lines[0].get_data()
    drops = np.flatnonzero(np.diff(susceptible) < -0.03)
    assert np.allclose(times[drops], np.arange(0.5, 6)) and np.diff(times)[drops].max() < 1e-7
    assert np.allclose(susceptible[drops + 1] / susceptible[drops], 0.7)


def panel_of(figure, title):
    return next(panel for panel in figure.axes if panel.get_title().startswith(title))


def line_of(panel, label):
    return next(line for line in panel.lines if line.get_label().startswith(label))


def test_the_optimum_sets_the_axes_and_limits_stand_with_their_quantities():
    tables = transcribe.load("icu-policy").to_dict()
    tables["time"]["origin"] = "2020-10-25"
    figure = transcribe.solve(transcribe.Problem(**tables)).plot()
    beds, handover = panel_of(figure, "H"), panel_of(figure, "handover")
    assert 700 < beds.get_ylim()[1] < 750 and line_of(beds, "no control").get_ydata().max() > 40_000
    assert beds.texts[0].get_text().startswith("no control reaches 401")
    assert {*line_of(beds, "limit").get_ydata()} == {700}
    assert line_of(handover, "casadi").get_ydata()[-1] == pytest.approx(700, rel=1e-5)
    (day,), (limit,) = line_of(handover, "at most").get_data()
    assert (num2date(day).date().isoformat(), limit) == ("2021-02-14", 700)
    figure.draw_without_rendering()
    assert "Dec" in [label.get_text() for label in beds.get_xticklabels()]


def test_only_what_spans_decades_is_on_a_log_scale():
    figure = transcribe.solve("confinement").plot()
    assert [panel.get_yscale() for panel in figure.axes] == ["linear", "log", "linear"]
    spent = panel_of(transcribe.solve("lockdown-budget").plot(), "budget")
    assert spent.get_yscale() == "linear"  # it waits at 0 for two weeks
    assert np.interp(24.18, *line_of(spent, "casadi").get_data()) == pytest.approx(5, abs=0.01)


def test_differences_are_those_of_the_solvers_and_a_failure_does_not_set_the_axes():
    exact = transcribe.solve("linear-quadratic", backend="adjoint")
    off = replace(exact, backend="casadi", trajectory={**exact.trajectory, "x": exact["x"] + 1e-3})
    wild = replace(off, backend="gekko", status="error", trajectory={**off.trajectory, "x": 1e6 * exact["x"]})
    comparison = Comparison([off, wild, exact])
    distance = line_of(panel_of(comparison.plot("differences"), "x"), "casadi").get_ydata()
    assert distance == pytest.approx(1e-3)
    assert panel_of(comparison.plot("states"), "x").get_ylim()[1] < 2
