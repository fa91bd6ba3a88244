"""How much cheaper another policy is: one nearby, or one that a needle or a moved spike leads to.

That gain is zero exactly at a minimum. Unlike the size of a gradient, it is in the units of `tol`, needs no
multipliers from the solver, and means the same on smooth, bang-bang, singular and constrained arcs.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from transcribe.ode.integration import IntegrationFailure
from transcribe.ode.policy import Policy
from transcribe.verifier.cells import Cells, resolved_cells
from transcribe.verifier.hamiltonian import wells
from transcribe.verifier.limits import Amounts, Limits
from transcribe.verifier.needles import needles
from transcribe.verifier.spikes import shifted, spikes
from transcribe.verifier.witness import NOISE, Search, followed, searched
from transcribe.watch import Watch

_CREDITED = 0.8  # of a claim, which must pass although it was not confirmed: doubt is no proof
_MENDED = 3  # leaps that are mended, the most promising first, until one gains
_OUTWEIGHS = 2  # times the gain nearby: a smaller one elsewhere would not change the verdict


@dataclass(frozen=True, eq=False)
class Gain:
    """Shares of the cost. Both figures include the price of any violation."""

    relative: float  # as confirmed; NaN where the search could not begin
    suspected: float  # what a tolerance must cover
    profile: np.ndarray  # where in time the gain lies, by cell
    settled: bool = True  # the two figures are alike
    elsewhere: Policy | None = None  # the better policy, if it lies in another valley
    unbounded: str | None = None  # the control that the gain needs ever taller


def best_gain(cells: Cells, moot: float, watch: Watch) -> Gain:
    """A gain under `moot` decides nothing, so it is taken on trust."""
    model, policy = cells.run.model, cells.run.policy
    if not (model.controls or model.parameters or model.end.free):
        return Gain(0.0, 0.0, np.zeros(len(cells.widths)))
    limits = Limits(cells)
    near = searched(cells, limits, watch, moot)
    if near.step is None:
        return Gain(np.nan, np.nan, np.zeros(len(cells.widths)), settled=False)
    prices = near.expansion.prices(near.step.multipliers)
    found, settled = near.confirmed, near.settled
    if near.claimed <= max(moot, NOISE):
        found, settled = max(found, min(near.step.gain, near.claimed)), near.step.gain > near.step.doubt
    gain = Gain(found, max(found, _CREDITED * near.claimed), near.expansion.profile(near.step), settled)
    for spike in spikes(model, policy):
        culprit = spike.control.name if spike.unbounded(model) else None
        if near.policy is not None and spike.outgrown(near.policy):
            gain = replace(gain, unbounded=gain.unbounded or culprit)
        worth, rival = _leap(shifted(model, policy, spike), near, prices, watch)
        if worth > gain.relative:
            gain = _with_rival(gain, worth, rival, gain.profile, culprit)
    for well in wells(near.expansion, near.step.multipliers):
        if well.gaps.sum() > max(NOISE, _OUTWEIGHS * gain.relative):
            worth, rival = _leap(needles(cells, well), near, prices, watch)
            if worth > _OUTWEIGHS * gain.relative or (worth > gain.relative and not gain.settled):
                profile = (well.gaps / np.bincount(well.owner))[well.owner]
                gain = _with_rival(gain, worth, None if well.runaway else rival, profile, well.runaway)
            elif worth > gain.relative:
                gain = replace(gain, relative=worth, suspected=max(gain.suspected, worth))
    price = limits.price(prices)
    return replace(gain, relative=gain.relative + price, suspected=gain.suspected + price)


def _with_rival(
    gain: Gain, worth: float, rival: Policy | None, profile: np.ndarray, culprit: str | None
) -> Gain:
    suspected = max(gain.suspected, worth)
    return Gain(worth, suspected, profile, gain.settled or worth == suspected, rival, culprit)


def _leap(
    series: Iterable[Iterator[Policy]], near: Search, prices: Amounts, watch: Watch
) -> tuple[float, Policy | None]:
    """The most promising of the policies, mended and improved, and its confirmed gain."""
    cells, limits = near.expansion.cells, near.expansion.limits
    promising = []
    for policies in series:
        last = -np.inf
        for policy in policies:
            watch.check()
            trial = followed(cells, policy, cells.edges)
            promise = -np.inf if trial is None else _promise(trial, limits, prices)
            promising += [(promise, policy)] if promise > NOISE else []
            if promise < last and last > 0:  # past the best of this series
                break
            last = promise
    for _, policy in sorted(promising, key=lambda pair: -pair[0])[:_MENDED]:
        try:
            there = resolved_cells(cells.run.model, policy)
            held_to = Limits(Cells.of(cells.run.model, cells.run.policy, there.edges))
        except IntegrationFailure:
            continue
        onward, added = searched(there, held_to, watch), held_to.added(there)
        if onward.policy is not None:
            return onward.confirmed, onward.policy
        if held_to.worst(added) <= NOISE < held_to.saving(there):
            return held_to.saving(there), policy
    return 0.0, None


def _promise(trial: Cells, limits: Limits, prices: Amounts) -> float:
    """What a policy would save once its constraints were mended: a guess, to rank policies by."""
    excess, own = limits.excess(trial), limits.own
    change = np.nansum(prices.along * (excess.along - own.along)) + prices.at_end @ (
        excess.at_end - own.at_end
    )
    return float(
        np.nan_to_num(limits.saving(trial) - change - limits.worst(limits.added(trial)) ** 2, nan=-np.inf)
    )
