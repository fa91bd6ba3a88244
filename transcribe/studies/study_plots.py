"""The plots of the studies. Matplotlib is slow to import, so this module is loaded only to draw."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from transcribe.records.clocks import origin_of
from transcribe.report.figures import COLOURS, GREY, RED, Clock, panels, plain, shared_legend
from transcribe.report.limit_plots import Backdrop, backdrop_of
from transcribe.report.plots import overlaid
from transcribe.report.reading import reading_of
from transcribe.report.summaries import title
from transcribe.report.tables import percent
from transcribe.statement.problem import model_of
from transcribe.studies.anarchy import LABELS, Anarchy
from transcribe.studies.pareto import CAPPED, WEIGHTED, Front
from transcribe.studies.stress import QUANTILES, Stress
from transcribe.studies.sweep import Sweep, describe

FAILED: dict[str, Any] = {"color": RED, "marker": "x", "linestyle": "none", "markeredgewidth": 2}
_PANELS = 9


def front_figure(front: Front) -> Figure:
    figure, (panel,) = panels(1, f"{title(front.runs[0].record)}: Pareto front")
    figure.set_figheight(5)
    panel.plot(*np.reshape([point.values for point in front.points], (-1, 2)).T, color=GREY, linewidth=0.8)
    looks = {WEIGHTED: ("weighted sum", "o", COLOURS[0]), CAPPED: ("ε-constraint", "s", COLOURS[1])}
    for method, (label, marker, colour) in looks.items():
        if values := [point.values for point in front.points if point.method == method]:
            panel.plot(*np.transpose(values), marker, color=colour, label=label)
    if front.failed:
        label = f"not solved: {len(front.failed)} of {len(front.runs)} runs"
        panel.plot(*np.transpose([run.values for run in front.failed]), label=label, **FAILED)
    panel.set(xlabel=plain(front.names[0]), ylabel=plain(front.names[1]))
    panel.legend(frameon=False, loc="upper right")
    return figure


def sweep_figure(sweep: Sweep) -> Figure:
    """The objective and the outputs along the parameter with the most values: a line for each of the rest."""
    along = max(reversed(list(sweep.over)), key=lambda name: len(sweep.over[name]))
    points = sweep.points
    lines: dict[str, list[int]] = {}
    for index, (point, _) in sorted(enumerate(points), key=lambda entry: entry[1][0][along]):
        lines.setdefault(describe({k: v for k, v in point.items() if k != along}), []).append(index)
    x, solved = np.array([point[along] for point, _ in points]), np.array([r.solved for r in sweep.results])
    shown = [("objective", [record.objective for record in sweep.results]), *sweep.outputs.items()][:_PANELS]
    heading = f"{title(sweep.results[0])}: {solved.sum()} of {len(solved)} points solved"
    figure, axes = panels(len(shown), heading)
    # Too many lines for a legend are coloured by the value of one of the other parameters.
    across = max((n for n in sweep.over if n != along), key=lambda n: len(sweep.over[n]), default=along)
    scale = ScalarMappable(Normalize(min(sweep.over[across]), max(sweep.over[across])), colormaps["viridis"])
    crowded = len(lines) > len(COLOURS)
    for panel, (name, values) in zip(axes, shown, strict=True):
        y = np.where(solved, np.array(values, dtype=float), np.nan)
        for rank, (label, indices) in enumerate(lines.items()):
            if crowded:
                look: dict[str, Any] = {"color": scale.to_rgba(np.array(points[indices[0]][0][across]))}
            else:
                look = {"color": COLOURS[rank], "label": plain(label)}
            panel.plot(x[indices], y[indices], "o-", markersize=3.5, linewidth=1.2, **look)
        if not solved.all():  # on the axis: their values are not to be read
            where, on_axis = x[~solved], panel.get_xaxis_transform()
            panel.plot(where, 0 * where, transform=on_axis, clip_on=False, label="not solved", **FAILED)
        panel.set(xlabel=plain(along), ylabel=plain(name))
    if crowded:
        figure.colorbar(scale, ax=axes, label=plain(across))
    if not shared_legend(figure).legends and not solved.all():
        axes[0].legend(frameon=False)
    return figure


def game_figure(anarchy: Anarchy) -> Figure:
    nash = anarchy.outcomes["nash"].record
    model = model_of(nash.problem)
    runs = {LABELS[mode]: o.record.trajectory for mode, o in anarchy.outcomes.items() if o.record.succeeded}
    # The infected and the controls come first, since they are what differs.
    states = [state.name for state in sorted(model.states, key=lambda state: not state.infected)]
    names = [*states[:1], *model.control_names, *states[1:]]
    heading = f"{nash.problem.name}: no effort, Nash equilibrium and social optimum"
    # No effort is one of the runs, and a quantity that is no state would be drawn for one run alone.
    limits = Backdrop(marks=backdrop_of(reading_of(nash)).marks)
    return overlaid(heading, names, runs, limits, origin_of(nash), linear=model.control_names)


def stress_figure(stress: Stress) -> Figure:
    exposures = sorted(stress.exposures, key=lambda one: -stress.frequency([one])["share"])[:_PANELS]
    controls = list(stress.policy.controls.items())[: _PANELS - len(exposures)]
    drawing, axes = panels(len(exposures) + len(controls), stress.heading)
    clock = Clock(origin_of(stress.policy))
    days = clock(stress.times)
    limit: dict[str, Any] = {"color": COLOURS[4], "linestyle": "--", "label": "limit"}
    plan: dict[str, Any] = {"color": "black", "linewidth": 1.2, "label": "at the estimates"}
    for panel, exposure in zip(axes, exposures, strict=False):
        if exposure.always:
            low, median, high = np.quantile(exposure.drawn, QUANTILES, axis=0)
            panel.fill_between(days, low, high, alpha=0.25, linewidth=0, label="95 % of draws")
            panel.plot(days, median, color=COLOURS[0], label="median")
            panel.plot(days, exposure.planned, **plan)
            panel.axhline(exposure.limit, **limit)
            clock.label(panel)
        else:
            # Rounded, since a histogram cannot divide a spread that is only rounding.
            panel.hist(exposure.extremes.astype(np.float32).astype(float), 20, color=COLOURS[0], alpha=0.5)
            panel.axvline(exposure.planned[0], **plan)
            panel.axvline(exposure.limit, **limit)
            panel.set(xlabel="value", ylabel="draws")
        share = stress.frequency([exposure])["share"]
        panel.set_title(plain(f"{exposure.name}: exceeded in {percent(share, 3)}"))
    times = np.linspace(stress.times[0], stress.times[-1], 2000)
    for panel, (name, signal) in zip(axes[len(exposures) :], controls, strict=True):
        panel.plot(clock(times), signal(times), color=COLOURS[2])
        panel.update_datalim([(days[0], 0)])
        panel.set_title(plain(f"{name}, the same in every draw"))
        clock.label(panel)
    return shared_legend(drawing)
