"""Work-precision diagrams, convergence under refinement, and Dolan-Moré profiles."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from transcribe.benchmark.analysis import Summary, grouped
from transcribe.benchmark.findings import counted
from transcribe.benchmark.profiles import Profile
from transcribe.benchmark.references import KNOWN
from transcribe.benchmark.runs import FAILED, SOLVED
from transcribe.report.figures import COLOURS, GREY, RED, panels, plain, style

_MARKERS = "osD^vP<>X"  # one more than there are colours, so that pairs do not repeat
_TIME, _RATIO = "build and solve (s)", "time over the fastest solver's"
_SMALL = 0.65  # of a panel's usual size, where there are many


def _look(family: str, families: list[str]) -> dict[str, Any]:
    """`families` fixes each solver's look for the whole report."""
    rank = families.index(family)
    return {"color": COLOURS[rank % len(COLOURS)], "marker": _MARKERS[rank % len(_MARKERS)]}


def _points(panel: Any, cases: Sequence[Summary], x: Callable[[Summary], float], **look: Any) -> None:
    """Only a solved case has a full mark."""
    points = np.array([(x(s), max(s.error or 0, s.floor / 10)) for s in cases])
    panel.plot(*points.T, label=plain(cases[0].case.family), **look)
    short = points[[summary.outcome != SOLVED for summary in cases]]
    panel.plot(*short.T, **look | {"linestyle": "none", "markerfacecolor": "white"})


def _plain_ticks(panel: Any, values: Sequence[float]) -> None:
    """Numbers as one would write them, on a logarithmic x axis."""
    wide = max(values) > 50 * min(values)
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


def errors_figure(cases: Sequence[Summary], families: list[str], title: str, by_mesh: bool = False) -> Figure:
    """Each problem's errors against time, or against the number of intervals."""
    axis, x = ("intervals", attrgetter("intervals")) if by_mesh else (_TIME, attrgetter("seconds"))
    problems = grouped(cases, lambda summary: summary.case.problem)
    figure, axes = panels(len(problems), title, columns=2)
    figure.set_figheight(figure.get_figheight() * 1.25)
    for panel, (problem, runs) in zip(axes, problems.items(), strict=True):
        drawn, failures = [s for s in runs if s.error is not None], sum(s.outcome == FAILED for s in runs)
        note = f"{failures} failed, not drawn" if failures else "" if drawn else "no reference"
        name = plain(problem[:45]) + ", against the known value" * (runs[0].worst.reference.kind == KNOWN)
        panel.set_title(name + f"\n{note}" * bool(note), color=RED if note else "black", size=11, wrap=True)
        if not drawn:
            panel.set_axis_off()
            continue
        floor = drawn[0].floor
        for family, line in grouped(drawn, lambda summary: summary.case.family).items():
            line.sort(key=lambda summary: (summary.intervals, -summary.tol))
            _points(panel, line, x, linewidth=1.2, markersize=5, **_look(family, families))
        panel.axhspan(floor / 30, floor, color=GREY, alpha=0.15, linewidth=0)
        panel.set(xlabel=axis, ylabel="relative error", yscale="log")
        panel.set_ylim(floor / 30, 5 * max(floor * 100, *(s.error or 0 for s in drawn)))
        _plain_ticks(panel, [x(summary) for summary in drawn])
    return _with_legend(figure, families)


def cloud_figure(cases: Sequence[Summary], families: list[str]) -> Figure:
    """Many problems in one panel, where each would have a single point a solver."""
    drawn = [summary for summary in cases if summary.error is not None]
    count = counted(len({summary.case.problem for summary in cases}), "problem")
    figure, (panel,) = panels(1, f"Work and precision: {count}, {len(drawn)} of {len(cases)} cases drawn")
    for family, own in grouped(drawn, lambda summary: summary.case.family).items():
        look = _look(family, families) | {"linestyle": "none", "markersize": 4, "alpha": 0.75}
        _points(panel, own, lambda summary: summary.seconds, **look)
    if drawn:
        panel.set(xlabel=_TIME, ylabel="relative error", yscale="log")
        _plain_ticks(panel, [summary.seconds for summary in drawn])
    return _with_legend(figure, families)


def _steps(panel: Any, profile: Profile, families: list[str], labels: Sequence[str], last: float) -> None:
    for label, (family, ratios) in zip(labels, profile.ratios.items(), strict=True):
        finite = sorted(filter(math.isfinite, ratios))
        shares = np.array([*range(len(finite) + 1), len(finite)]) / len(ratios)
        look = style(families.index(family))
        look["linewidth"] += 0.5  # these lines seldom coincide, and a thin dotted one is lost
        panel.step([1, *finite, last], shares, where="post", label=plain(label), **look)
    _plain_ticks(panel, [1, last])
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.set(xlim=(0.97, last), ylim=(-0.03, 1.03))


def _last_ratio(profiles: Sequence[Profile]) -> float:
    ratios = (ratio for profile in profiles for each in profile.ratios.values() for ratio in each)
    return 1.5 * max([2, *filter(math.isfinite, ratios)])


def profile_figure(profile: Profile, families: list[str]) -> Figure:
    size = counted(len(profile.problems), "problem" if profile.tol else "case")
    at = f"tolerance {profile.tol:g}" if profile.tol else "each a problem at a tolerance"
    figure, (panel,) = panels(1, f"Performance profile: {size}, {at}")
    lost = {family: ratios.count(math.inf) for family, ratios in profile.ratios.items()}
    labels = [family + f" ({count} not solved)" * bool(count) for family, count in lost.items()]
    _steps(panel, profile, families, labels, _last_ratio([profile]))
    panel.set(xlabel=_RATIO, ylabel="share solved")
    return _with_legend(figure, labels)


def tag_profiles_figure(profiles: Sequence[Profile], families: list[str]) -> Figure:
    figure, axes = panels(len(profiles), "Performance profiles by tag", columns=4)
    figure.set_size_inches(figure.get_size_inches() * (_SMALL if len(profiles) > 4 else 1))
    for panel, profile in zip(axes, profiles, strict=True):
        _steps(panel, profile, families, list(profile.ratios), _last_ratio(profiles))
        panel.set_title(f"{plain((profile.tag or '')[:24])} ({len(profile.problems)})", size=10)
    figure.supxlabel(_RATIO, size=10)
    figure.supylabel("share solved", size=10)
    return _with_legend(figure, families)
