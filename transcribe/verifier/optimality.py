"""How much cheaper another policy is: one nearby, or one that a needle or a moved spike leads to.

That gain is zero exactly at a minimum. Unlike the size of a gradient, it is in the units of `tol`, needs no
multipliers from the solver, and means the same on smooth, bang-bang, singular and constrained arcs.
"""

from dataclasses import dataclass, replace

import numpy as np

from transcribe.statement.policy import Policy
from transcribe.verifier.cells import Cells
from transcribe.verifier.hamiltonian import wells
from transcribe.verifier.leaps import Leaps, Rival
from transcribe.verifier.limits import Limits
from transcribe.verifier.multipliers import Multipliers
from transcribe.verifier.needles import needles
from transcribe.verifier.probes import parameter_probes
from transcribe.verifier.spikes import shift, spikes, squeezed
from transcribe.verifier.witness import NOISE, searched
from transcribe.watch import Watch

_CREDITED = 0.8  # of a claim, which must pass although it was not confirmed: doubt is no proof
_PART = 0.2  # of the gain: an impulse that holds less is not what keeps the answer from passing
_RUGGED = 1e-3  # of the cost, to first order: a shallower well is not worth a warning
_OUTWEIGHS = 1.2  # times the gain so far: the verdict's margin covers a smaller one


@dataclass(frozen=True, eq=False)
class Gain:
    """Shares of the cost. Both figures include the price of any violation."""

    relative: float  # as confirmed; NaN where the search could not begin
    suspected: float  # what a tolerance must cover
    profile: np.ndarray  # where in time the gain lies, by cell
    settled: bool = True  # the two figures are alike
    elsewhere: Policy | None = None  # the better policy, if it lies in another valley
    unbounded: str | None = None  # the control that the gain needs ever taller
    needled: str | None = None  # the control that gains by brief visits to a distant value
    endless: str | None = None  # one whose Hamiltonian has no minimum on a side with no bound
    rugged: str | None = None  # a held control that such a value would suit, though for no one whole period
    multipliers: Multipliers | None = None

    @property
    def to_beat(self) -> float:
        return max(NOISE, _OUTWEIGHS * self.relative)

    def against(self, rival: Rival | None, unbounded: str | None = None) -> "Gain":
        if rival is None:
            return self
        settled = self.settled or rival.gain >= self.suspected
        suspected = max(self.suspected, rival.gain)
        return Gain(rival.gain, suspected, self.profile, settled, rival.policy, unbounded)


def best_gain(cells: Cells, moot: float, minor: float, watch: Watch) -> Gain:
    """A gain under `moot` decides nothing, so it is taken on trust. One under `minor` is not pursued."""
    model, policy = cells.run.model, cells.run.policy
    controlled = any(c.lower < c.upper and not c.levels for c in model.controls)
    if not (controlled or model.parameters or model.end.free):
        return Gain(0.0, 0.0, np.zeros(len(cells.widths)))
    limits = Limits(cells)
    near = searched(cells, limits, watch, moot, minor)
    if near.step is None:
        return Gain(np.nan, np.nan, np.zeros(len(cells.widths)), settled=False)
    found, settled = near.confirmed, near.settled
    if near.claimed <= max(moot, NOISE):
        found, settled = max(found, min(near.step.gain, near.claimed)), near.step.gain > near.step.doubt
    credited = near.claimed * (1 if max(moot, NOISE) < near.claimed <= minor else _CREDITED)
    gain = Gain(found, max(found, credited), near.expansion.profile(near.step), settled)
    prices = near.expansion.prices(near.step.multipliers)
    leaps, rugged = Leaps(limits, prices, watch), None
    for spike in spikes(model, policy):
        culprit = spike.control.name if spike.unbounded(model) else None
        if culprit and (rival := leaps.best([squeezed(model, policy, spike)], _PART * gain.to_beat)):
            gain = replace(gain.against(rival) if rival.gain > gain.relative else gain, unbounded=culprit)
        if probe := shift(model, policy, spike):
            gain = gain.against(leaps.best(probe.series(leaps.promise, gain.to_beat), gain.to_beat), culprit)
    for probe in parameter_probes(near.expansion.moves):
        gain = gain.against(leaps.best(probe.series(leaps.promise, gain.to_beat), gain.to_beat))
    for well in wells(near.expansion, near.step.multipliers):
        if well.gaps.sum() > gain.to_beat and (rival := leaps.best(needles(cells, well), gain.to_beat)):
            profile = (well.gaps / np.bincount(well.owner))[well.owner]
            gain = replace(gain.against(rival, well.runaway), profile=profile, needled=well.visitor)
            # Where the control runs away, there is no valley to go on in.
            gain = replace(gain, endless=well.endless, elsewhere=None if well.runaway else gain.elsewhere)
        elif well.visitor is None and well.gaps.sum() > _RUGGED:
            rugged = well.levers[0].control.name
    price = limits.price(prices)
    gain = replace(gain, multipliers=Multipliers(near.expansion, near.step))
    return replace(gain, rugged=rugged, relative=gain.relative + price, suspected=gain.suspected + price)
