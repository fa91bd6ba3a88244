"""A policy's trajectory as columns, dense enough that straight lines between rows are true to it."""

from collections.abc import Mapping

import numpy as np

from transcribe.ode.guesses import guess_policy
from transcribe.ode.integration import integrate
from transcribe.ode.timeline import Timeline
from transcribe.records.record import COSTATE, Record
from transcribe.solving.games import responding
from transcribe.statement.model import Model
from transcribe.statement.policy import Policy
from transcribe.statement.signal import VISIBLE, Signal
from transcribe.statement.times import divided, merged_times

_ROWS = 400
_JUST_BEFORE = 1e-9  # of the horizon


def as_played(model: Model, record: Record) -> Model:
    """The model that a record's policy is followed on. A best response does not move the population."""
    if record.options.get("mode") != "best-response":
        return model
    return responding(model, record.against or guess_policy(model).controls)


def sample_times(model: Model, policy: Policy) -> np.ndarray:
    """Round times, the controls' edges, and a row just before each jump."""
    start, end = model.start, policy.end
    rough, instant = (end - start) / _ROWS, _JUST_BEFORE * max(end - start, abs(end))
    decade = 10 ** np.floor(np.log10(rough))
    spacing = decade * max(step for step in (1, 2, 5) if step * decade <= rough * (1 + 1e-9))
    grid = np.arange(np.ceil(start / spacing), end / spacing) * spacing
    times = [np.round(grid, 12 - int(np.log10(spacing))), model.breaks(end)]
    if model.forms:
        breaks = Timeline.of(model, policy).model.breaks(end)
        times += [breaks, breaks - instant] if model.forms.events else [breaks]
    needs: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}  # controls with the same edges share their rows
    for signal in policy.controls.values():
        powers, sizes = np.arange(signal.coefficients.shape[1]), np.abs(signal.coefficients)
        bends = sizes @ (powers * (powers - 1)) / (sizes[:, 0].max() + 1e-300)
        pieces = np.clip(np.ceil(np.sqrt(bends / 2e-5)), 1, max(1, 8 * _ROWS // len(bends))).astype(int)
        edges, others = needs.get(signal.edges.tobytes(), (signal.edges, pieces))
        needs[edges.tobytes()] = edges, np.maximum(pieces, others)
        times.append(signal.jumps(VISIBLE) - instant)
    times += [divided(edges, np.minimum(pieces, 64)) for edges, pieces in needs.values()]
    return merged_times(start, end, *times)


def sampled(
    model: Model, policy: Policy, costates: Mapping[str, Signal] | None = None
) -> dict[str, np.ndarray]:
    """`t`, then the integrated states, the controls, and the costates of the user's own objective."""
    times = sample_times(model, policy)
    values = integrate(model, policy, times, tolerance=1e-10).at(times)
    columns = {name: values[name] for name in ("t", *model.state_names, *model.control_names)}
    for name, signal in (costates or {}).items():
        columns.setdefault(COSTATE + name, model.sign * signal(times))
    return columns
