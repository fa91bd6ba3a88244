"""How far each back end is from the reference, which curves that lie on one another do not show."""

import numpy as np
from matplotlib.figure import Figure

from transcribe.records.clocks import origin_of
from transcribe.records.record import Record
from transcribe.report.figures import Clock, style
from transcribe.report.plots import figures, finished, grouped_panels, run_label
from transcribe.report.summaries import title
from transcribe.runs.compare import Agreement
from transcribe.statement.problem import model_of

_ROUNDING = 1e-13
_FEW_ROWS = 50


def _shared_times(record: Record, reference: Record) -> np.ndarray:
    """Both have rows at round times. Between rows, the error of a straight line would hide the difference."""
    ours, theirs = record.trajectory["t"], reference.trajectory["t"]
    shared = np.intersect1d(ours, theirs)
    return shared if len(shared) >= _FEW_ROWS else theirs[theirs <= ours[-1]]


def _distance(record: Record, reference: Record, names: list[str], times: np.ndarray) -> np.ndarray:
    ours, theirs = (
        np.array([np.interp(times, each.trajectory["t"], each.trajectory[name]) for name in names])
        for each in (record, reference)
    )
    return np.maximum(np.abs(ours - theirs).max(axis=0) / (np.abs(theirs).max() or 1), _ROUNDING)


def _differences(comparison: Agreement) -> Figure | None:
    reference, drawn = comparison.reference, [record for record in comparison.results if record.trajectory]
    if reference is None or not reference.trajectory or len(drawn) < 2:
        return None
    model, clock = model_of(reference.problem), Clock(origin_of(reference))
    heading = f"{title(reference)}: distance from {reference.backend}, over its largest value"
    figure, groups = grouped_panels(heading, [*model.control_names, *model.state_names])
    for index, record in enumerate(drawn):
        if record is not reference:
            times, look = _shared_times(record, reference), style(index) | {"linewidth": 1.2}
            for panel, members in groups:
                distance = _distance(record, reference, members, times)
                panel.semilogy(clock(times), distance, label=run_label(record), **look)
    return finished(figure, clock, always_legend=True)


def comparison_figures(comparison: Agreement) -> dict[str, Figure]:
    differences = _differences(comparison)
    return figures(comparison.results) | ({"differences": differences} if differences else {})
