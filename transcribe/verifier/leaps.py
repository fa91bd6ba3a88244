"""Policies beyond the expansion's reach: ranked by integration, then mended and improved where they land."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from transcribe.ode.integration import IntegrationFailure
from transcribe.statement.policy import Policy
from transcribe.verifier.cells import Cells, resolved_cells
from transcribe.verifier.limits import Amounts, Limits
from transcribe.verifier.witness import NOISE, followed, searched
from transcribe.watch import Watch

_MENDED = 3  # policies, the most promising first, until one gains
_HOPEFUL = 0.3  # of the gain to beat: improving a policy adds to its promise


@dataclass(frozen=True, eq=False)
class Rival:
    policy: Policy
    gain: float  # confirmed, as a share of the cost


@dataclass(frozen=True, eq=False)
class Leaps:
    limits: Limits
    prices: Amounts
    watch: Watch

    def promise(self, policy: Policy) -> float:
        """What a policy would save once its constraints were mended: a guess, to rank policies by."""
        self.watch.check()
        limits, prices = self.limits, self.prices
        trial = followed(limits.cells, policy, limits.cells.edges)
        if trial is None:
            return -np.inf
        excess, own = limits.excess(trial), limits.own
        mending = np.nansum(prices.along * (excess.along - own.along))
        mending += prices.at_end @ (excess.at_end - own.at_end) + np.square(limits.worst(limits.added(trial)))
        return float(np.nan_to_num(limits.saving(trial) - mending, nan=-np.inf))

    def best(self, series: Iterable[Iterator[Policy]], to_beat: float) -> Rival | None:
        """Each series goes from the boldest policy to the most timid."""
        promising = []
        for policies in series:
            last = -np.inf
            for policy in policies:
                promise = self.promise(policy)
                promising += [(promise, policy)] if promise > max(NOISE, _HOPEFUL * to_beat) else []
                if promise < last and last > 0:  # past the best of this series
                    break
                last = promise
        for _, policy in sorted(promising, key=lambda pair: -pair[0])[:_MENDED]:
            if rival := self._mended(policy):
                return rival if rival.gain > to_beat else None
        return None

    def _mended(self, policy: Policy) -> Rival | None:
        run = self.limits.cells.run
        try:
            there = resolved_cells(run.model, policy)
            limits = Limits(Cells.of(run.model, run.policy, there.edges))
        except IntegrationFailure:
            return None
        onward = searched(there, limits, self.watch)
        if onward.policy is not None:
            return Rival(onward.policy, onward.confirmed)
        if limits.worst(limits.added(there)) <= NOISE < limits.saving(there):
            return Rival(policy, limits.saving(there))
        return None
