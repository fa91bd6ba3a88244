"""Each observed series past the data, and how it compares with the data that were left out."""

import datetime
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from transcribe.data.dates import day_number
from transcribe.data.spacing import Months, usual_step
from transcribe.errors import InputError
from transcribe.fitting.bands import bands, linear_draws
from transcribe.fitting.cautions import before_forecast
from transcribe.fitting.ensemble import Ensemble
from transcribe.fitting.estimate import Estimate
from transcribe.fitting.profiles import Profile
from transcribe.fitting.residuals import linearised
from transcribe.fitting.rivals import Minima
from transcribe.ode.integration import IntegrationFailure
from transcribe.options import Options
from transcribe.statement.model import Model, Series, Unknown
from transcribe.statement.observations import MAX_TIMES, with_observations
from transcribe.statement.problem import Problem, revised
from transcribe.watch import Watch

_SAME_TIME = 0.25  # of a step: a later observation this near to a regular time stands for it


def _step(series: Series) -> float:
    lengths = series.times - series.before
    return usual_step(series.times) if np.ptp(series.times) else float(lengths.max()) or 1.0


def require_in_reach(model: Model, span: float) -> None:
    if not model.series:
        raise InputError("forecast: is for a fit. Leave it out, or use simulate.")
    step = min(_step(series) for series in model.series)
    if span < step * (1 - _SAME_TIME) or span > MAX_TIMES * step:
        remedy = f"Give from 1 to {MAX_TIMES} steps, in the model's unit of time."
        raise InputError(f"forecast: is {span:g}, and the data have a step of {step:g}. {remedy}")


def _left_out(problem: Problem) -> tuple[dict[str, Series], list[str]]:
    """The series without the limits that end the fit early."""
    tables = problem.to_dict()
    if [tables["fit"].pop("until", None), tables.get("time", {}).pop("end", None)] == [None, None]:
        return {}, []
    try:
        return {series.name: series for series in with_observations(revised(problem, tables))[0].series}, []
    except InputError as error:
        return {}, [f"The later data are not compared with the forecast: {error}"]


def _regular(series: Series, end: float, zero: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the series would go on, and where their increments would begin."""
    step, lengths = _step(series), series.times - series.before
    counts = np.arange(1, np.floor((end - series.times[-1]) / step + _SAME_TIME) + 1)
    times, previous = series.times[-1] + step * counts, series.times[-1] + step * (counts - 1)
    by_row = _varies(series)
    if zero is not None and (months := Months.of(series.times + zero)):
        counts = np.arange(1.1 * len(counts) + 3).astype(int)  # a month may be shorter than the usual one
        edges = months.moved(series.times[-1] + zero, counts) - zero
        edges = edges[edges <= end + _SAME_TIME * step]
        times, previous = edges[1:], edges[:-1]
        by_row |= np.array_equal(months.moved(series.times + zero, -1) - zero, series.before)
    return times, previous if by_row else times - float(np.median(lengths))


def _varies(series: Series) -> bool:
    """Whether its increments run from row to row, and have no one period."""
    lengths = series.times - series.before
    return bool(np.ptp(lengths) > 1e-6 * lengths.max())


def _ahead(series: Series, whole: Series | None, last: float, end: float, zero: int | None) -> Series:
    """At the usual step, and at each later observation. Where there is none, `seen` is NaN."""
    step, (times, before) = _step(series), _regular(series, end, zero)
    times, before = times[times > last], before[times > last]
    given = np.ones(len(series.times)) if series.given is None else series.given
    rows = np.array([times, before, np.full(len(times), np.nan), np.full(len(times), given[-1])])
    if whole is not None:
        own = np.ones(len(whole.times)) if whole.given is None else whole.given
        wanted = (whole.times > last) & (whole.times <= end)
        later = np.array([whole.times, whole.before, whole.seen, own])[:, wanted]
        apart = np.abs(times[:, None] - later[0]).min(axis=1, initial=np.inf) > _SAME_TIME * step
        if _varies(whole):  # a Monday that covers the weekend leaves no Saturday to forecast
            slack = _SAME_TIME * step
            apart &= ~((times[:, None] > later[1] + slack) & (before[:, None] < later[0] - slack)).any(axis=1)
        rows = np.hstack([rows[:, apart], later])
    times, before, seen, given = rows[:, np.argsort(rows[0], kind="stable")]
    stated = None if series.given is None else given
    return replace(series, times=times, before=before, seen=seen, given=stated)


def forecast(
    problem: Problem,
    estimate: Estimate,
    profiles: Mapping[str, Profile],
    every: Minima,
    undetermined: Collection[str],
    options: Options,
    origin: str | None,
    watch: Watch,
) -> tuple[dict[str, Any], list[str]]:
    """By series, and any warnings."""
    span = options.forecast or 0.0
    fitted, (wholes, warnings) = estimate.model.series, _left_out(problem)
    last = max(float(series.times[-1]) for series in fitted)
    zero = None if origin is None else day_number(datetime.date.fromisoformat(origin))
    pairs = [(series, _ahead(series, wholes.get(series.name), last, last + span, zero)) for series in fitted]
    pairs = [(series, ahead) for series, ahead in pairs if len(ahead.times)]
    end = max([last + span, *(float(ahead.times[-1]) for _, ahead in pairs)])
    blind = [replace(ahead, seen=np.ones(len(ahead.times))) for _, ahead in pairs]
    model = replace(estimate.model, series=tuple(blind), end=Unknown.fixed("t", end))
    try:
        local = linearised(model, estimate.values)
    except IntegrationFailure as failure:
        return {}, [f"There is no forecast: {failure}. Ask for a shorter one."]
    ensemble = Ensemble(estimate, model)
    about = [estimate, *every.inside]
    drawn, shares = zip(*(ensemble.drawn(each, options.seed, watch) for each in about), strict=True)
    # Draws stay near a minimum, and a profile follows its valley to the threshold.
    points = [values for profile in profiles.values() for values in profile.fitting]
    plausible = ensemble.means([*points, *(rival.values for rival in every.rivals)])
    doubtful = {*undetermined, *estimate.resting} - estimate.spreading
    probed = [(k, name) for k, name in enumerate(estimate.names) if estimate.untouched[k] or name in doubtful]
    moved = {name: ensemble.moved_by(k) for k, name in probed}
    found = {}
    for k, ((series, ahead), asked) in enumerate(zip(pairs, blind, strict=True)):
        reading, draws = local.reading(asked), [each[k] for each in drawn]
        if not shares[0]:  # with no draws, the band of new data would lack even the noise
            draws = [linear_draws(estimate, series, reading)]
        band = bands(estimate, series, draws, np.vstack([reading.mean, plausible[k]]), options.seed)
        matter = [name for name, moves in moved.items() if moves[k]]
        rests_on = [name for name in matter if estimate.untouched[estimate.names.index(name)]]
        loose = [name for name in matter if name not in rests_on]
        seen = ~np.isnan(ahead.seen)
        inside = ((band.data[0] <= ahead.seen) & (ahead.seen <= band.data[1]))[seen]
        found[series.name] = {
            "t": ahead.times.tolist(),
            "dates": origin and [_date(origin, time) for time in ahead.times.tolist()],
            "mean": reading.mean.tolist(),
            **dict(zip(("mean_lower", "mean_upper"), band.model.tolist(), strict=True)),
            **dict(zip(("lower", "upper"), band.data.tolist(), strict=True)),
            "seen": [None if np.isnan(value) else value for value in ahead.seen.tolist()],
            "compared": len(inside),
            "held": float(inside.mean()) if len(inside) else None,
            "rests_on": rests_on,
            "cautions": before_forecast(estimate, series.name, rests_on, loose, shares[0]),
        }
    return found, warnings


def _date(origin: str, days: float) -> str | None:
    try:
        moment = datetime.datetime.fromisoformat(origin) + datetime.timedelta(seconds=round(86400 * days))
    except OverflowError:
        return None
    return moment.isoformat(timespec="minutes").removesuffix("T00:00")
