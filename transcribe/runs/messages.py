"""What a record says of its answer: how far it holds, what is wrong with it, and what to do about that."""

import math

from transcribe.nlp.outcome import Outcome
from transcribe.options import Options
from transcribe.runs.horizon import horizon_warning
from transcribe.solving.answer import Answer
from transcribe.statement.definedness import without_slope
from transcribe.statement.model import Model
from transcribe.verifier.faults import Cause
from transcribe.verifier.verdict import LOOSEST

_ROOM = 1.5  # on a tolerance that is offered, since solving again ends on another mesh
_ROUND_FIGURES = (1, 2, 5, 10)
_FAILED = (Outcome.ERROR, Outcome.NOT_CONVERGED)


def message(answer: Answer, options: Options, ours: bool = True) -> str:
    """`ours` is False for an answer that was only scored, to which our solvers' options mean nothing."""
    verdict, tol = answer.verdict, options.tol
    if answer.status == "solved":
        rounding = f", but for the rounding, with which it holds to {verdict.tolerance:g}"
        sentences = [f"Verified to {tol:g}{rounding if verdict.tolerance > tol else ''}."]
        if answer.screening:
            best = f"the best of {answer.screening.starts} starts"
            sentences.append(f"The back end began from {best}, whose screening all back ends share.")
    elif answer.status == "not_verified":
        near = verdict.tolerance <= LOOSEST and not verdict.endless  # without an optimum, none is near
        holds = f"holds to {verdict.tolerance:g}" if near else "is not verified"
        sentences = [
            f"This answer {holds}; {tol:g} was asked.",
            f"The verifier finds: {verdict.described}.",
            _for_the_statement(answer) or (_for_a_solve(answer, options) if ours else _for_a_score(answer)),
        ]
    else:
        sentences = [_failure(answer), verdict.described and f"The verifier finds: {verdict.described}."]
    return " ".join(filter(None, [*sentences, *answer.notes]))


def warnings(answer: Answer) -> list[str]:
    model, found = answer.model, list(answer.warnings)
    if answer.others and not (answer.screening and answer.status == "solved"):  # a fit lists its minima
        kind = "equilibria" if model.population else "local optima"
        costs = ", ".join(f"{model.sign * other.objective:z.5g}" for other in answer.others)
        found.append(f"Other starts reached other {kind}, with objective {costs}.")
    if answer.verdict.rugged and answer.relaxed_objective is None:  # a bound says more
        found.append(
            f"The Hamiltonian favours distant values of controls.{answer.verdict.rugged} in some periods, so "
            "changing several at once may reach a better optimum. Try more --starts."
        )
    # A fit ends where its data do, and chooses nothing that could put a wave off.
    run = answer.verdict.run if answer.status == "solved" and not model.series else None
    if run and (wave := horizon_warning(model, run)):
        found.append(wave)
    return found


def _failure(answer: Answer) -> str:
    candidate, run = answer.candidate, answer.verdict.run
    if candidate.outcome not in _FAILED or candidate.hopeless or run is None:
        return candidate.message
    cause = without_slope(run.model, run.at(run.times), run.final(), candidate.outcome is Outcome.ERROR)
    if cause and candidate.outcome is Outcome.ERROR:  # the solver's own remedy is a guess at this cause
        return f"{candidate.message.split('. ')[0].rstrip('.')}. {cause}"
    return f"{candidate.message} {cause}" if cause else candidate.message


def _for_the_statement(answer: Answer) -> str:
    """The remedy for a fault that no option mends, if there is one."""
    model, verdict = answer.model, answer.verdict
    if verdict.finds(Cause.UNDEFINED):
        return "Bound the states or the controls away from that."
    if (name := verdict.subject(Cause.UNBOUNDED)) and (name := name.partition("#")[0]) in model.control_names:
        bounds, affine = _bounding(model, name), model.affine[model.control_names.index(name)]
        return f"{bounds}." if affine else f"{bounds}, and a hold so that it cannot chatter."
    if run := verdict.run if verdict.finds(Cause.UNSETTLED) else None:
        return without_slope(run.model, run.at(run.times), run.final(), exactly=False) or ""
    return ""


def _bounding(model: Model, name: str) -> str:
    control = model.controls[model.control_names.index(name)]
    keys = [key for key, bound in (("min", control.lower), ("max", control.upper)) if math.isinf(bound)]
    return f"Give controls.{name} a {' and a '.join(keys)}"


def _for_a_solve(answer: Answer, options: Options) -> str:
    verdict, offer = answer.verdict, _offer(answer)
    settle = f"Or settle for --tol {offer:g}." if offer else ""
    if {fault.cause for fault in verdict.faults} == {Cause.ROUNDING}:
        accept = f", or settle for --rounding-tol {offer:g}" if offer else ", or raise --rounding-tol"
        return f"Raise --max-switches{accept}."
    if (endless := (verdict.endless or "").partition("#")[0]) in answer.model.control_names:
        return (
            f"The problem seems to have no optimum, since the objective improves as controls.{endless} grows "
            f"without bound. {_bounding(answer.model, endless)}, or limit the states that it moves, as with "
            "a constraint on their final values."
        )
    if options.backend == "gekko-dynamic":
        first = "That is this mode's own discretisation error: --backend gekko refines it away."
    elif answer.notes and not options.convexify:
        return ""  # the note is the remedy
    elif options.intervals:
        first = "Leave out --intervals, so that the mesh is refined."
    elif answer.relaxed_objective is not None and options.max_switches is not None:
        first = "Leave out --max-switches."
    elif name := verdict.subject(Cause.IMPROVABLE):
        first = f"The best controls.{name} seems to chatter between distant values: give it a hold."
    elif options.method:
        first = "Leave out --method."
    elif offer:
        return f"Refining gains no more: settle for --tol {offer:g}."
    else:
        other = "adjoint" if options.backend == "casadi" else "casadi"
        return f"Give a guess or more --starts, or try --backend {other}."
    return f"{first} {settle}".strip()


def _for_a_score(answer: Answer) -> str:
    """The same answer is scored again, so its own tolerance needs no room."""
    tolerance = answer.verdict.tolerance
    return f"Improve it, or settle for --tol {tolerance:g}." if tolerance <= LOOSEST else "Improve it."


def _offer(answer: Answer) -> float | None:
    """A round tolerance at which a new solve passes, if one may be asked for."""
    tolerance = answer.verdict.tolerance
    if not 0 < tolerance <= LOOSEST:
        return None
    decade = 10.0 ** math.floor(math.log10(_ROOM * tolerance))
    return min(next(n * decade for n in _ROUND_FIGURES if n * decade >= _ROOM * tolerance), LOOSEST)
