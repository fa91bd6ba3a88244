"""Work-precision diagrams, convergence under refinement, and Dolan-Moré profiles."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from transcribe.benchmark.analysis import Profile, Summary, grouped
from transcribe.benchmark.runs import COARSE, FAILED
from transcribe.report.figures import COLOURS, GREY, panels, plain, style

_MARKERS = "osD^vP<>X"  # one more than there are colours, so that pairs do not repeat


def _plain_ticks(panel: Any, values: Sequence[float]) -> None:
    """Numbers as one would write them, on a logarithmic x axis."""
    wide = max(values) > 100 * min(values)
    panel.set_xscale("log")
    margin = max(1.5, math.sqrt(10 * min(values) / max(values)))  # a decade at least, or noise would fill it
    panel.set_xlim(min(values) / margin, max(values) * margin)
    panel.xaxis.set_major_locator(LogLocator(subs=(1,) if wide else (1, 2, 5)))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter(NullFormatter())


def _with_legend(figure: Figure, families: list[str]) -> Figure:
    """At the side, where long names and many of them have room."""
    lines = {line.get_label(): line for panel in figure.axes for line in panel.lines}
    labels = [label for label in map(plain, families) if label in lines]
    if labels:
        figure.set_figwidth(figure.get_figwidth() + 0.8 + 0.075 * max(map(len, labels)))
        figure.legend([lines[label] for label in labels], labels, loc="outside right center", frameon=False)
    return figure


def _errors(
    cases: Sequence[Summary], families: list[str], title: str, axis: str, x: Callable[[Summary], float]
) -> Figure:
    """Each problem's errors against `x`. `families` fixes each solver's look for the whole report."""
    problems = grouped(cases, lambda summary: summary.case.problem)
    figure, axes = panels(len(problems), title, columns=2)
    figure.set_figheight(figure.get_figheight() * 1.25)
    for panel, (problem, runs) in zip(axes, problems.items(), strict=True):
        drawn, failures = [s for s in runs if s.error is not None], sum(s.outcome == FAILED for s in runs)
        note = f"{failures} failed, not drawn" if failures else "" if drawn else "no reference"
        panel.set_title(
            plain(problem[:45]) + f"\n{note}" * bool(note), color="#C1121F" if note else "black", size=11
        )
        if not drawn:
            panel.set_axis_off()
            continue
        floor = drawn[0].floor
        for family, line in grouped(drawn, lambda summary: summary.case.family).items():
            line.sort(key=lambda s: (s.case.request.options.intervals or 0, -s.case.request.options.tol))
            rank = families.index(family)
            look = {"color": COLOURS[rank % len(COLOURS)], "marker": _MARKERS[rank % len(_MARKERS)]}
            points = np.array([(x(s), max(s.error or 0, floor / 10)) for s in line])
            panel.plot(*points.T, linewidth=1.2, label=plain(family), **look)
            coarse = points[[s.outcome == COARSE for s in line]]
            panel.plot(*coarse.T, linestyle="none", markerfacecolor="white", **look)
        panel.axhspan(floor / 30, floor, color=GREY, alpha=0.15, linewidth=0)
        panel.set(xlabel=axis, ylabel="relative error", yscale="log")
        panel.set_ylim(floor / 30, 5 * max(floor * 100, *(s.error or 0 for s in drawn)))
        _plain_ticks(panel, [x(summary) for summary in drawn])
    return _with_legend(figure, families)


def work_precision_figure(cases: Sequence[Summary], families: list[str]) -> Figure:
    return _errors(cases, families, "Work and precision", "build and solve (s)", lambda s: s.seconds)


def convergence_figure(cases: Sequence[Summary], families: list[str]) -> Figure:
    return _errors(
        cases,
        families,
        "Convergence on uniform meshes",
        "intervals",
        lambda s: s.case.request.options.intervals or 0,
    )


def profile_figure(profile: Profile, families: list[str]) -> Figure:
    count = len(profile.problems)
    figure, (panel,) = panels(
        1, f"Performance profile: {count} problem{'s' * (count > 1)}, tolerance {profile.tol:g}"
    )
    last = 1.5 * max([2, *(r for ratios in profile.ratios.values() for r in ratios if math.isfinite(r))])
    labels = []
    for index, (family, ratios) in enumerate(profile.ratios.items()):
        finite = sorted(filter(math.isfinite, ratios))
        labels.append(family + f" ({count - len(finite)} not solved)" * (len(finite) < count))
        look = style(index) | {"color": COLOURS[families.index(family) % len(COLOURS)]}
        shares = np.array([*range(len(finite) + 1), len(finite)]) / count
        panel.step([1, *finite, last], shares, where="post", label=plain(labels[-1]), **look)
    _plain_ticks(panel, [1, last])
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.set(
        xlim=(0.97, last),
        ylim=(-0.03, 1.03),
        xlabel="time over the fastest solver's",
        ylabel="problems solved",
    )
    return _with_legend(figure, labels)
