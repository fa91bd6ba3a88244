"""The minima that a fit found, and those among them that fit about as well as the best."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transcribe.fitting.estimate import Estimate
from transcribe.fitting.untouched import put_back
from transcribe.ode.integration import IntegrationFailure
from transcribe.screening.findings import Minimum
from transcribe.solving.answer import Answer
from transcribe.solving.fits import RIVAL_RISE, is_screened_whole

_SAME_RISE = 0.5  # of χ²: the screening and the back end are both far closer than this
_MOST_LISTED, _MOST_RIVALS = 20, 3
_NAMED = 4


@dataclass(frozen=True, eq=False)
class Minima:
    listed: list[dict[str, Any]]  # as the record has them, the reported one first
    rivals: list[Estimate]
    inside: list[Estimate]  # those of them under the 95 % threshold
    warnings: list[str]


def _others(answer: Answer, best: Estimate, unit: float) -> tuple[Minimum, list[Minimum], list[Minimum]]:
    """The reported minimum, the others, and any point that fits better."""
    own = Minimum(answer.verdict.objective, dict(answer.candidate.policy.parameters), 1)
    if answer.screening is None or not is_screened_whole(answer.model, answer.screening):
        return own, [Minimum(each.objective, dict(each.policy.parameters), 1) for each in answer.others], []

    def rise(minimum: Minimum) -> float:
        return 2 * (minimum.objective - own.objective) / unit

    def distance(minimum: Minimum) -> float:
        return float(np.linalg.norm(([minimum.parameters[n] for n in best.names] - best.values) / best.sizes))

    found = answer.screening.minima
    twin = min((each for each in found if abs(rise(each)) < _SAME_RISE), key=distance, default=None)
    rest = [each for each in found if each is not twin]
    lower = [each for each in rest if rise(each) <= -_SAME_RISE]
    return replace(own, starts=twin.starts if twin else 1), [each for each in rest if each.converged], lower


def minima(answer: Answer, best: Estimate) -> Minima:
    # Where the misfit is larger than the stated noise, a rise says that much less.
    unit = best.noise if best.noise_estimated else float(np.fmax(best.reduced, 1))
    own, others, lower = _others(answer, best, unit)
    rivals: list[Estimate] = []
    listed, inside, warnings = [], [], []
    for minimum in [own, *others[: _MOST_LISTED - 1]]:
        rise = 2 * (minimum.objective - own.objective) / best.noise
        values = np.array([minimum.parameters[name] for name in best.names])
        values = values if minimum is own else put_back(best, values)
        parameters = dict(zip(best.names, values.tolist(), strict=True))
        entry = {"objective": minimum.objective, "parameters": parameters, "starts": minimum.starts}
        close = minimum is not own and rise * best.noise < RIVAL_RISE * unit and len(rivals) < _MOST_RIVALS
        listed.append(entry | {"rise": rise, "close": close})
        if not close:
            continue
        try:
            rival = Estimate(best.model, values, best.unscaled)
        except IntegrationFailure:
            listed[-1]["close"] = False
            continue
        listed[-1] |= {"standard_errors": rival.errors, "intervals": rival.intervals}
        rivals.append(rival)
        inside += [rival] if rise < best.threshold else []
        warnings.append(_warning(best, rival, minimum.objective, rise))
    if lower:
        warnings.append(
            f"The screening reached a lower objective, {lower[0].objective:.7g}, which the back end did not "
            "confirm. The best fit may lie at an edge of the parameters' range: narrow the bounds, or try "
            "another back end."
        )
    return Minima(listed, rivals, inside, warnings)


def _warning(best: Estimate, rival: Estimate, objective: float, rise: float) -> str:
    apart = np.abs(rival.values - best.values) / (best.found.errors + np.finfo(float).tiny)
    order = [k for k in np.argsort(-apart)[:_NAMED] if apart[k] > best.quantile]
    changes = ", ".join(f"{best.names[k]} = {rival.values[k]:.4g} (not {best.values[k]:.4g})" for k in order)
    if rise < best.threshold:
        verdict, effect = "fits as well", "The intervals are widened to take it in"
    else:
        verdict, effect = "fits almost as well", "The intervals describe only the best one"
    return (
        f"Another minimum {verdict}, with objective {objective:.7g} (χ² higher by {rise:.2g}, against a 95 % "
        f"threshold of {best.threshold:.2g}){f', and has {changes}' if changes else ''}. {effect}. Choose "
        "between them on other grounds, and state that as bounds or a prior."
    )
