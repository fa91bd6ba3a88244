"""The digest that release 0.1.0 stored for a request, so that its folders are still known.

It hashed every option, the unset ones too, in a shape for each command. These lists are that release's,
and never grow.
"""

from collections.abc import Mapping
from typing import Any

from transcribe.records.identity import Identity, Question, chosen, digest_of
from transcribe.records.record import PACKAGE, environment, json_ready
from transcribe.statement.problem import data_path, json_tables

_VERSION = "0.1.0"
_ENVIRONMENT = ("python", "platform", "casadi", "pyomo", "gekko", "numpy", "scipy")
_DATA = "file sha256 synthetic rows_read rows_used rows_dropped observations cumulative origin warnings"
_SOLVER = (
    "tol intervals degree scheme method step max_switches rounding_tol starts seed max_iterations time_limit"
)
_OPTIONS = f"{_SOLVER} backend mode convexify profile verbose steps inner"


def _unset(names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split())


_PROBLEM = _unset("problem set free params_from")
_SOLVING = _PROBLEM | _unset(_SOLVER) | {"convexify": True}
_FIT = _unset("data column time where since until dates decimal sheet increments profile") | {"sum": False}
_ARGUMENTS = {
    "solve": _SOLVING | _FIT | _unset("backend mode against"),
    "compare": _SOLVING | _FIT | _unset("backends mode against"),
    "game": _SOLVING | _unset("backend"),
    "simulate": _PROBLEM | _FIT | _unset("control steps step inner") | {"method": "adaptive"},
    "reproduce": _unset("name data cases"),
}


def _options(question: Question) -> dict[str, Any]:
    """A later option counts once it is used: that release cannot have answered such a request."""
    names = {*_OPTIONS.split(), *chosen(question.options)}
    return {name: value for name, value in question.options.items() if name in names}


def _data(question: Question) -> Mapping[str, Any] | None:
    return question.data and {key: question.data.get(key) for key in _DATA.split()}


def _recorded(question: Question) -> list[Any]:
    problem, data = question.problem, _data(question)
    stated = {"name": problem.name, "kind": problem.kind, "statement": json_tables(problem)}
    stated_data = {"data": data and {**data, "path": str(data_path(problem))}}
    return json_ready([stated | stated_data, _options(question), question.against])


def _job(question: Question) -> list[Any]:
    versions = {name: environment().get(name) for name in _ENVIRONMENT} | {PACKAGE: _VERSION}
    options = _options(question) | {"verbose": False}
    return [json_tables(question.problem), options, question.against, _data(question), versions]


def _case(case: Mapping[str, Any], question: Question) -> list[Any]:
    spelled = "Plugin(name={!r}, target={!r}, version={!r}, folder={!r})"
    plugin = case["plugin"] and spelled.format(*case["plugin"])
    return [case["problem"], case["solver"], case["repeats"], plugin, _job(question)]


def _request(identity: Identity) -> Any:
    command, questions, settings = identity.command, identity.questions, identity.settings
    if command in _ARGUMENTS:
        tables = json_tables(questions[0].problem) if questions else None
        return [command, {**_ARGUMENTS[command], **settings}, tables]
    match command, sorted(settings):
        case "save", []:
            return [_recorded(question) for question in questions]
        case "verify", ["controls", "parameters"]:
            return [*_recorded(questions[0]), settings["controls"], settings["parameters"]]
        case "stress", ["draws", "seed", "set"]:
            (policy, options, _), (fit, _, _) = map(_recorded, questions)
            return [command, policy, fit, settings["set"], options, settings["draws"], settings["seed"]]
        case "sweep", ["over"]:
            return [command, [_job(questions[0]), settings["over"]]]
        case "pareto", ["integrals", "points", "weights"]:
            front = [settings[name] for name in ("integrals", "weights", "points")]
            return [command, [_job(questions[0]), *front]]
        case "bench", ["cases"]:
            return [command, list(map(_case, settings["cases"], questions))]
    return None


def first_digest(identity: Identity) -> str | None:
    """None for a request that the release could not make."""
    request = _request(identity)
    return None if request is None else digest_of(request)
