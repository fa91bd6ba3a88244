"""The plots of a Pareto front and of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from transcribe.report.figures import COLOURS, GREY, panels, plain, shared_legend
from transcribe.report.summaries import title
from transcribe.studies.pareto import CAPPED, WEIGHTED, Front
from transcribe.studies.sweep import Sweep, describe

FAILED: dict[str, Any] = {"color": "#C1121F", "marker": "x", "linestyle": "none", "markeredgewidth": 2}
_PANELS = 9


def front_figure(front: Front) -> Figure:
    figure, (panel,) = panels(1, f"{title(front.runs[0].record)}: Pareto front")
    figure.set_figheight(5)
    panel.plot(*np.reshape([point.values for point in front.points], (-1, 2)).T, color=GREY, linewidth=0.8)
    for method, label, marker, colour in (
        (WEIGHTED, "weighted sum", "o", COLOURS[0]),
        (CAPPED, "ε-constraint", "s", COLOURS[1]),
    ):
        values = [point.values for point in front.points if point.method == method]
        if values:
            panel.plot(*np.transpose(values), marker, color=colour, label=label)
    if front.failed:
        label = f"not solved: {len(front.failed)} of {len(front.runs)} runs"
        panel.plot(*np.transpose([run.values for run in front.failed]), label=label, **FAILED)
    panel.set(xlabel=plain(front.names[0]), ylabel=plain(front.names[1]))
    panel.legend(frameon=False, loc="upper right")
    return figure


def sweep_figure(sweep: Sweep, outputs: Mapping[str, Sequence[float | None]]) -> Figure:
    """The objective and `outputs` along the parameter with the most values: a line for each of the rest."""
    along = max(reversed(list(sweep.over)), key=lambda name: len(sweep.over[name]))
    points = sweep.points
    lines: dict[str, list[int]] = {}
    for index, (point, _) in sorted(enumerate(points), key=lambda entry: entry[1][0][along]):
        lines.setdefault(describe({k: v for k, v in point.items() if k != along}), []).append(index)
    x, solved = np.array([point[along] for point, _ in points]), np.array([r.solved for r in sweep.results])
    shown = [("objective", [record.objective for record in sweep.results]), *outputs.items()][:_PANELS]
    figure, axes = panels(
        len(shown), f"{title(sweep.results[0])}: {solved.sum()} of {len(solved)} points solved"
    )
    # Too many lines for a legend are coloured by the value of one of the other parameters.
    across = max((n for n in sweep.over if n != along), key=lambda n: len(sweep.over[n]), default=along)
    scale = ScalarMappable(Normalize(min(sweep.over[across]), max(sweep.over[across])), colormaps["viridis"])
    crowded = len(lines) > len(COLOURS)
    for panel, (name, values) in zip(axes, shown, strict=True):
        y = np.where(solved, np.array(values, dtype=float), np.nan)
        for rank, (label, indices) in enumerate(lines.items()):
            look = (
                {"color": scale.to_rgba(np.array(points[indices[0]][0][across]))}
                if crowded
                else {"color": COLOURS[rank], "label": plain(label)}
            )
            panel.plot(x[indices], y[indices], "o-", markersize=3.5, linewidth=1.2, **look)
        if not solved.all():  # on the axis: their values are not to be read
            where, label = x[~solved], "not solved"
            panel.plot(
                where, 0 * where, transform=panel.get_xaxis_transform(), clip_on=False, label=label, **FAILED
            )
        panel.set(xlabel=plain(along), ylabel=plain(name))
    if crowded:
        figure.colorbar(scale, ax=axes, label=plain(across))
    if not shared_legend(figure).legends and not solved.all():
        axes[0].legend(frameon=False)
    return figure
