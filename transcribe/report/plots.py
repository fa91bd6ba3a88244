"""States, controls, costates and cost per iteration, with several results overlaid."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from transcribe.ode.integration import IntegrationFailure
from transcribe.ode.uncontrolled import idle_controls
from transcribe.records.record import COSTATE, Record, policy_of
from transcribe.records.sampling import sampled
from transcribe.report.figures import COLOURS, GREY, panels, plain, shared_legend, style
from transcribe.report.fit_plots import fit_figures
from transcribe.report.summaries import title
from transcribe.statement.problem import model_of

Columns = Mapping[str, np.ndarray]
_MOST_PANELS, _FEW = 12, 9


def _grouped(names: Sequence[str]) -> dict[str, list[str]]:
    """One panel a name. Members of an indexed one share theirs, as do S_0, S_1, … where there are many."""
    groups: dict[str, list[str]] = {}
    for name in names:
        stem = name.partition("[")[0] if "[" in name or len(names) <= _FEW else re.sub(r"_?\d+$", "", name)
        groups.setdefault(stem or name, []).append(name)
    return dict(list(groups.items())[:_MOST_PANELS])


def overlaid(
    heading: str, names: Sequence[str], runs: Mapping[str, Columns], contrast: Columns | None = None
) -> Figure:
    groups = _grouped(names)
    shown = sum(map(len, groups.values()))
    figure, axes = panels(
        len(groups), heading + ("" if shown == len(names) else f" (the first {shown} of {len(names)})")
    )
    hues: dict[str, str] = {}
    for panel, (label, members) in zip(axes, groups.items(), strict=True):
        indexed = "[" in members[0]
        coloured = indexed and len(members) <= len(
            COLOURS
        )  # colour is then for members, dashes for back ends
        for name in members:
            if contrast and name in contrast:
                width = 1 if len(members) == 1 else 0.4
                panel.plot(contrast["t"], contrast[name], color=GREY, linewidth=width, label="no control")
            for index, (source, columns) in enumerate(runs.items()):
                look = style(index) | {"label": plain(source)} | ({"linewidth": 0.9} if members[1:] else {})
                if coloured:
                    member = name[name.index("[") :]
                    hue = hues.setdefault(member, COLOURS[len(hues) % len(COLOURS)])
                    look |= {"color": hue, "linewidth": 1.5, "label": None if index else plain(member)}
                if name in columns:
                    panel.plot(columns["t"], columns[name], **look)
        low, high = panel.get_ylim()
        size = max(abs(low), abs(high))
        if high - low < 1e-6 * size or size < 1e-12:  # only rounding varies
            panel.set_ylim(low - 0.1 * (abs(low) + 1e-6), high + 0.1 * (abs(high) + 1e-6))
        panel.set(
            xlabel="t",
            title=plain(label if len(members) == 1 or indexed else f"{members[0]} … {members[-1]}"),
        )
    if hues:  # the members have taken the legend, which must still name each back end and its failure
        for index, source in enumerate(runs):
            axes[0].plot([], [], label=plain(source), **style(index) | {"color": "black", "linewidth": 1.5})
    return shared_legend(figure)


def _uncontrolled(record: Record) -> Columns | None:
    model, policy = model_of(record.problem), policy_of(record)
    idle = idle_controls(model)
    if idle is None or policy is None or record.simulation is not None:
        return None
    try:
        return sampled(model, replace(policy, controls=idle))
    except IntegrationFailure:
        return None


def convergence(records: Sequence[Record]) -> Figure:
    figure, (costs, gaps) = panels(
        2, f"{title(records[0])}: cost per iteration, over every mesh of the best start"
    )
    for index, record in enumerate(records):
        history, look = np.array(record.history, dtype=float), {"label": record.backend, **style(index)}
        costs.plot(history, marker="." if len(history) < 3 else None, **look)
        final = record.objective or history[-1]
        gaps.semilogy(np.maximum(np.abs(history - final) / (abs(final) or 1), 1e-14), **look)
    high = costs.get_ylim()[1]
    if high > 100 * max(abs(record.objective or 0) for record in records) > 0 and all(
        min(r.history) > 0 for r in records
    ):
        costs.set_yscale("log")
    costs.set(xlabel="iteration", title="cost")
    gaps.set(xlabel="iteration", title="distance from the final cost, relative")
    return shared_legend(figure)


def figures(records: Sequence[Record]) -> dict[str, Figure]:
    """Every plot that these results have something for, by name."""
    drawn = [record for record in records if record.trajectory]
    made: dict[str, Figure] = {}
    if drawn:
        first = min(drawn, key=lambda record: not record.curves)
        model, name = model_of(first.problem), title(first)
        runs = {r.backend if r.succeeded else f"{r.backend} ({r.status})": r.trajectory for r in drawn}
        made |= fit_figures(first)
        contrast = _uncontrolled(first)
        made["states"] = overlaid(f"{name}: states", model.state_names, runs, contrast)
        if model.controls:
            made["controls"] = overlaid(f"{name}: controls", model.control_names, runs, contrast)
        costates = [COSTATE + state for state in model.state_names]
        costates = [name for name in costates if any(name in columns for columns in runs.values())]
        if costates:
            made["costates"] = overlaid(f"{name}: costates", costates, runs)
    if iterated := [record for record in records if record.history]:
        made["convergence"] = convergence(iterated)
    return made
