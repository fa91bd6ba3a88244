"""A gain counts as far as the adaptive integrator confirms it.

The expansion proposes a step and claims a gain. The step is made into a policy and integrated. Where that
falls short of the claim, the search goes on from the best policy so far, on finer cells: a false gain
then dwindles, and a real one behind it comes out.
"""

from dataclasses import dataclass

import numpy as np

from transcribe.ode.integration import IntegrationFailure
from transcribe.statement.policy import Policy
from transcribe.statement.times import divided
from transcribe.verifier.cells import MOST_CELLS, Cells, between_points
from transcribe.verifier.expansion import Expansion
from transcribe.verifier.limits import Amounts, Limits
from transcribe.verifier.quadratic import Step, best_step
from transcribe.watch import Watch

NOISE = 1e-9  # of the cost: the integrator cannot confirm less, so a smaller claim stands as it is
_BORNE_OUT = (0.6, 1.15)  # of the claim. More than was claimed means that the valley flattens, and goes on
_FAR_OFF = 0.07  # of the cost: an answer that can gain so much passes at no tolerance that can be asked for
_SIZEABLE, _CONFINED = 1e-3, 0.3  # a gain this large, that owes this share to the search's reach, goes on
_ROUNDS = 4  # each can shrink a false gain tenfold
_SHARES = (1, 0.5, 0.2, 0.04)  # of a step, tried in turn
_SHRINK = 5  # of what is nearby, after a step of which no share gained
_TRUSTED = 1e-2  # the doubt of a step whose multipliers can price a violation
_BLIND_PRICE = 100  # of one otherwise: few limits move the cost so many times as far as they move
# A control that is all but zero has no size to go by, so a gain that its leash holds back is pursued.
_LEASHED, _LONGER, _LONGEST_LEASH = 0.5, 1e3, 1e9
_BULK = 0.9  # of the claim: the cells that hold this much are cut
_PARTS = 3  # that each is cut into, which shrinks its error some hundredfold


@dataclass(frozen=True, eq=False)
class Search:
    """Gains are shares of the cost. `expansion` and `step` are the first ones, around the starting policy."""

    claimed: float  # NaN where the model has no slopes
    confirmed: float
    policy: Policy | None  # which gains `confirmed`
    expansion: Expansion
    step: Step | None

    @property
    def settled(self) -> bool:
        return self.confirmed >= min(_BORNE_OUT[0] * self.claimed, _FAR_OFF)


def searched(cells: Cells, limits: Limits, watch: Watch, moot: float = NOISE, minor: float = 0.0) -> Search:
    """From the policy on `cells`, for one that is better than the answer of `limits`, on like cells.

    A claim under `moot` decides nothing, and is not put to the test. One under `minor` is tested once.
    """
    first = expansion = Expansion(cells, limits)
    if not first.defined:
        return Search(np.nan, 0.0, None, first, None)
    step, leash = best_step(first.programme, watch), 1.0
    while leash < _LONGEST_LEASH and first.leashed(step) > max(_LEASHED * abs(step.gain), step.doubt):
        leash *= _LONGER
        first = expansion = Expansion(cells, limits, leash=leash)
        step = best_step(first.programme, watch)
    opening, confirmed, policy, radius = step, 0.0, None, 1.0
    for rounds_left in range(_ROUNDS - 1, -1, -1):
        claimed = limits.saving(cells) + step.gain + step.doubt + expansion.held_back(step)
        if claimed <= max(moot, NOISE):
            break
        reached, worth = _walked(expansion, step, _BORNE_OUT[0] * claimed, watch)
        moved = reached is not cells
        if worth > confirmed:
            confirmed, policy = worth, reached.run.policy
        goes_on = confirmed > _SIZEABLE and expansion.confined(step) > _CONFINED * step.gain
        borne_out = _BORNE_OUT[0] <= confirmed / claimed <= _BORNE_OUT[1] and not goes_on
        if borne_out or confirmed > _FAR_OFF or not rounds_left or claimed <= minor:
            break
        radius = radius if moved else radius / _SHRINK
        parts = np.ones(len(cells.widths), dtype=int)
        if step.doubt < _TRUSTED:  # finer cells are no help to a search that did not converge
            parts = _cuts(expansion.profile(step), everywhere=not moved)
        limits = Limits(_finer(limits.cells, parts))
        cells = limits.cells if reached.run.policy is limits.cells.run.policy else _finer(reached, parts)
        expansion = Expansion(cells, limits, radius, leash)
        if not expansion.defined:
            break
        step = best_step(expansion.programme, watch)
    return Search(max(claimed, confirmed), confirmed, policy, first, opening)


def followed(like: Cells, policy: Policy, edges: np.ndarray) -> Cells | None:
    """None where the equations cannot be followed under a proposed policy."""
    try:
        return Cells.of(like.run.model, policy, edges)
    except IntegrationFailure:
        return None


def worth_of(cells: Cells, limits: Limits, prices: Amounts, trusted: bool = True) -> float:
    """What a rival saves, less the cost of mending whatever more it breaks. Slack earns it nothing."""
    added = limits.added(cells)
    ending = np.where(limits.terminal_equal, np.abs(added.at_end), np.maximum(added.at_end, 0))
    dense = between_points(np.where(np.isfinite(added.along), added.along, 0))
    # The answer's own peaks between the points are not the rival's doing.
    own = between_points(np.nan_to_num(limits.added(limits.cells).along, posinf=0, neginf=0))
    along = np.where(limits.path_equal, np.abs(dense), dense - np.maximum(own, 0)).max(axis=2, initial=0)
    if np.any(np.isfinite(limits.own.along) & ~np.isfinite(added.along)):
        return -np.inf
    by_hills = sum(map(_by_hills, limits.own.along, np.abs(prices.along).sum(axis=2), along))
    priced = max(prices.at_end @ added.at_end, 0) + by_hills
    # Mending costs its square even where a multiplier is zero, and far more if the multipliers are wrong.
    worst = np.append(ending, along.max(axis=1, initial=0))
    unpriced = worst @ worst + (0 if trusted else _BLIND_PRICE * worst.sum())
    return float(np.nan_to_num(limits.saving(cells) - priced - unpriced, nan=-np.inf))


def _by_hills(own: np.ndarray, prices: np.ndarray, broken: np.ndarray) -> float:
    """The price of breaking one constraint. A peak keeps its price when it slides into the next cell."""
    rises = np.diff(own.max(axis=1)) > 0
    feet = np.flatnonzero(np.concatenate([[True], ~rises[:-1] & rises[1:]]))
    return float(np.add.reduceat(prices, feet) @ np.maximum.reduceat(broken, feet))


def _walked(
    expansion: Expansion, step: Step, enough: float, mend: Watch | None = None
) -> tuple[Cells, float]:
    """The best policy along the step, and its worth.

    A step along a constraint leaves it a little, which can cost more than the step gains. With `mend`,
    one that is as good as claimed but for that is followed by a second, back to the constraints.
    """
    cells, limits, moves = expansion.cells, expansion.limits, expansion.moves
    prices, trusted = expansion.prices(step.multipliers), step.doubt < _TRUSTED
    best, most = cells, worth_of(cells, limits, prices, trusted)
    for share in _SHARES:
        policy = moves.made(share * step.moves)
        trial = followed(cells, policy, moves.stretched(cells.edges, policy))
        worth = -np.inf if trial is None else worth_of(trial, limits, prices, trusted)
        if mend and trial and trusted and share == 1 and worth < enough <= _promise(trial, limits, prices):
            again = Expansion(trial, limits, expansion.radius, moves.leash)
            if again.defined:
                mended = _walked(again, best_step(again.programme, mend), enough)
                trial, worth = mended if mended[1] >= enough else (trial, worth)
        if trial is not None and worth > most:
            best, most = trial, worth
        elif best is not cells:
            break
        if most >= enough:
            break
    return best, most


def _promise(cells: Cells, limits: Limits, prices: Amounts) -> float:
    """What a rival saves at these prices, with slack earning as much as a violation costs."""
    added = limits.added(cells)
    along = np.where(np.isfinite(added.along), added.along, 0)
    return float(limits.saving(cells) - prices.at_end @ added.at_end - np.vdot(prices.along, along))


def _cuts(profile: np.ndarray, everywhere: bool) -> np.ndarray:
    """A step that gains nothing was misled by errors, which need not lie where it moved."""
    order = np.argsort(-profile)
    count = 1 + np.searchsorted(np.cumsum(profile[order]), _BULK * profile.sum())
    parts = np.full(len(profile), 2 if everywhere and 2 * len(profile) < MOST_CELLS else 1)
    parts[order[: min(count, max(MOST_CELLS - parts.sum(), 0) // (_PARTS - 1))]] = _PARTS
    return parts


def _finer(cells: Cells, parts: np.ndarray) -> Cells:
    return Cells.of(cells.run.model, cells.run.policy, divided(cells.edges, parts))
