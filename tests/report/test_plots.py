import numpy as np

import transcribe
from transcribe.report.plots import overlaid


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
