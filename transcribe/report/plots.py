"""States, controls, costates and cost per iteration, with several results overlaid."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from transcribe.records.clocks import origin_of
from transcribe.records.record import COSTATE, Record
from transcribe.report.axes import fit_axis
from transcribe.report.figures import COLOURS, GREY, RED, Clock, panels, plain, shared_legend, style
from transcribe.report.fit_plots import fit_figures
from transcribe.report.limit_plots import Backdrop, Mark, backdrop_of
from transcribe.report.reading import reading_of
from transcribe.report.summaries import title
from transcribe.runs.compare import Agreement
from transcribe.statement.problem import model_of

Columns = Mapping[str, np.ndarray]
_MOST_PANELS, _FEW = 12, 9
_ROUNDING = 1e-13
_FEW_ROWS = 50
_POINTS = {"<=": "v", ">=": "^", "=": "D"}


def _grouped(names: Sequence[str]) -> dict[str, list[str]]:
    """One panel a name. Members of an indexed one share theirs, as do S_0, S_1, … where there are many."""
    groups: dict[str, list[str]] = {}
    for name in names:
        stem = name.partition("[")[0] if "[" in name or len(names) <= _FEW else re.sub(r"_?\d+$", "", name)
        groups.setdefault(stem or name, []).append(name)
    return groups


def _grouped_panels(
    heading: str, names: Sequence[str], further: Sequence[str] = ()
) -> tuple[Figure, list[tuple[Any, list[str]]]]:
    """Titled panels, each with the names that it is for. Each of `further` gets its own."""
    groups = [*list(_grouped(names).items())[:_MOST_PANELS], *((name, [name]) for name in further)]
    shown = sum(len(members) for _, members in groups) - len(further)
    heading += f" (the first {shown} of {len(names)})" * (shown < len(names))
    figure, axes = panels(len(groups), heading)
    for panel, (label, members) in zip(axes, groups, strict=True):
        whole = len(members) == 1 or "[" in members[0]
        text = plain(label if whole else f"{members[0]} … {members[-1]}")
        panel.set_title(text, pad=14, **({"fontsize": 9} if len(text) > 32 else {}))
    return figure, [(panel, members) for panel, (_, members) in zip(axes, groups, strict=True)]


def _finished(figure: Figure, clock: Clock, always_legend: bool = False) -> Figure:
    for panel in figure.axes:
        clock.label(panel)
    return shared_legend(figure, 1 if always_legend else 2)


def _label(record: Record) -> str:
    return record.backend if record.succeeded else f"{record.backend} ({record.status})"


def _draw_mark(panel: Any, clock: Clock, mark: Mark) -> None:
    look: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 1.1, "label": "limit"}
    if len(mark.times) == 1:
        look = {"linestyle": "none", "marker": _POINTS[mark.relation], "markersize": 6}
        look["label"] = {"<=": "at most", ">=": "at least", "=": "target"}[mark.relation] + ", at that time"
    panel.plot(clock(mark.times), mark.values, color=RED, zorder=3, **look)


def overlaid(
    heading: str,
    names: Sequence[str],
    runs: Mapping[str, Columns],
    backdrop: Backdrop | None = None,
    origin: date | None = None,
    *,
    leading: Sequence[str] = (),
    linear: Sequence[str] = (),
) -> Figure:
    """The `leading` runs set the axes, or else all do. The names in `linear` never get a log scale."""
    behind, clock = backdrop or Backdrop(), Clock(origin)
    figure, groups = _grouped_panels(heading, names, [name for name in behind.extra if name != "t"])
    leading, hues = leading or list(runs), dict[str, str]()
    for panel, members in groups:
        # Colour is then for members, and dashes for back ends.
        coloured = "[" in members[0] and len(members) <= len(COLOURS)
        curves, idle = [], [behind.idle[name] for name in members if name in behind.idle]
        for values in idle:
            width = 1 if len(members) == 1 else 0.5
            panel.plot(clock(behind.idle["t"]), values, color=GREY, linewidth=width, label="no control")
        for name in members:
            for index, (source, columns) in enumerate(runs.items()):
                look = style(index) | {"label": plain(source)} | ({"linewidth": 0.9} if members[1:] else {})
                if coloured:
                    member = name[name.index("[") :]
                    hue = hues.setdefault(member, COLOURS[len(hues) % len(COLOURS)])
                    look |= {"color": hue, "linewidth": 1.5, "label": None if index else plain(member)}
                drawn = behind.extra if name in behind.extra and source == leading[0] else columns
                if name in drawn:
                    panel.plot(clock(drawn["t"]), drawn[name], **look)
                    curves += [(drawn["t"], drawn[name])] * (source in leading)
        marks = [mark for name in members for mark in behind.marks.get(name, ())]
        for mark in {(mark.times.tobytes(), mark.values.tobytes()): mark for mark in marks}.values():
            _draw_mark(panel, clock, mark)
        others = {"limit": [mark.values for mark in marks], "no control": idle}
        fit_axis(panel, curves, others, may_be_log=members[0] not in linear)
    if hues:  # the members have taken the legend, which must still name each back end and its failure
        for index, source in enumerate(runs):
            look = style(index) | {"color": "black", "linewidth": 1.5}
            groups[0][0].plot([], [], label=plain(source), **look)
    return _finished(figure, clock)


def convergence(records: Sequence[Record]) -> Figure:
    figure, (costs, gaps) = panels(2, f"{title(records[0])}: cost per iteration of the best start")
    for index, record in enumerate(records):
        history, look = np.array(record.history, dtype=float), {"label": record.backend, **style(index)}
        costs.plot(history, marker="." if len(history) < 3 else None, **look)
        final = record.objective or history[-1]
        gaps.semilogy(np.maximum(np.abs(history - final) / (abs(final) or 1), 1e-14), **look)
    far_above = costs.get_ylim()[1] > 100 * max(abs(record.objective or 0) for record in records) > 0
    if far_above and all(min(record.history) > 0 for record in records):
        costs.set_yscale("log")
    for panel in (costs, gaps):
        panel.locator_params(axis="x", integer=True)
    costs.set(xlabel="iteration", title="cost")
    gaps.set(xlabel="iteration", title="distance from the final cost, relative")
    return shared_legend(figure)


def _trajectories(drawn: Sequence[Record]) -> dict[str, Figure]:
    first = min(drawn, key=lambda record: (not record.succeeded, not record.curves))
    model, name, runs = model_of(first.problem), title(first), {_label(r): r.trajectory for r in drawn}
    leading = [_label(record) for record in (first, *drawn) if record.succeeded]
    backdrop, costates = backdrop_of(reading_of(first)), [COSTATE + state for state in model.state_names]
    costates = [costate for costate in costates if any(costate in columns for columns in runs.values())]
    kinds = {
        "states": (model.state_names, backdrop),
        "controls": (model.control_names, Backdrop(backdrop.idle, backdrop.marks)),
        "costates": (costates, None),
    }
    linear, origin = [*model.control_names, *costates], origin_of(first)
    return fit_figures(first) | {
        kind: overlaid(f"{name}: {kind}", names, runs, behind, origin, leading=leading, linear=linear)
        for kind, (names, behind) in kinds.items()
        if names
    }


def figures(records: Sequence[Record]) -> dict[str, Figure]:
    """Every plot that these results have something for, by name."""
    drawn = [record for record in records if record.trajectory]
    made = _trajectories(drawn) if drawn else {}
    if iterated := [record for record in records if record.history]:
        made["convergence"] = convergence(iterated)
    return made


def _shared_times(record: Record, reference: Record) -> np.ndarray:
    """Both have rows at round times. Between rows, the error of a straight line would hide the difference."""
    ours, theirs = record.trajectory["t"], reference.trajectory["t"]
    shared = np.intersect1d(ours, theirs)
    return shared if len(shared) >= _FEW_ROWS else theirs[theirs <= ours[-1]]


def _distance(record: Record, reference: Record, names: list[str], times: np.ndarray) -> np.ndarray:
    ours = np.array([np.interp(times, record.trajectory["t"], record.trajectory[n]) for n in names])
    theirs = np.array([np.interp(times, reference.trajectory["t"], reference.trajectory[n]) for n in names])
    return np.maximum(np.abs(ours - theirs).max(axis=0) / (np.abs(theirs).max() or 1), _ROUNDING)


def _differences(comparison: Agreement) -> Figure | None:
    """How far each back end is from the reference, which curves that lie on one another do not show."""
    reference, drawn = comparison.reference, [record for record in comparison.results if record.trajectory]
    if reference is None or not reference.trajectory or len(drawn) < 2:
        return None
    model, clock = model_of(reference.problem), Clock(origin_of(reference))
    heading = f"{title(reference)}: distance from {reference.backend}, over its largest value"
    figure, groups = _grouped_panels(heading, [*model.control_names, *model.state_names])
    for index, record in enumerate(drawn):
        if record is not reference:
            times, look = _shared_times(record, reference), style(index) | {"linewidth": 1.2}
            for panel, members in groups:
                distance = _distance(record, reference, members, times)
                panel.semilogy(clock(times), distance, label=_label(record), **look)
    return _finished(figure, clock, always_legend=True)


def comparison_figures(comparison: Agreement) -> dict[str, Figure]:
    differences = _differences(comparison)
    return figures(comparison.results) | ({"differences": differences} if differences else {})
