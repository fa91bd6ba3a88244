"""The options that several commands share, and their way to the Python interface's keywords."""

import argparse
import csv
import datetime
import re
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from transcribe.data.periods import NUMERIC, period_of
from transcribe.data.weeks import SYSTEMS
from transcribe.errors import InputError
from transcribe.methods.backends import BACKENDS
from transcribe.options import METHODS, MODES, SCHEMES, Options
from transcribe.records.changes import CHANGES, changed
from transcribe.statement.files import load
from transcribe.statement.noise import LIKELIHOODS
from transcribe.statement.problem import Problem

FORMATS = "CSV, TSV, space-separated or xlsx; also in .gz or .zip"


def add_problem(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem", metavar="PROBLEM", help="a built-in name (see `transcribe list`) or a file"
    )
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        metavar="NAME=VALUE",
        help="give a parameter a value, or a state its initial one; a free parameter becomes fixed",
    )
    parser.add_argument(
        "--free",
        action="extend",
        nargs="+",
        metavar="NAME[=MIN:MAX]",
        help="let the solver choose a parameter",
    )
    parser.add_argument(
        "--params-from",
        metavar="RESULT",
        help="take parameters and the initial state from a stored result: on the same date, else at its end",
    )
    parser.add_argument(
        "--at", type=moment, metavar="TIME", help="with --params-from: from this time or date of it instead"
    )


def add_risk(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--risk",
        type=float,
        metavar="P",
        help="with --params-from FIT: the cheapest plan that breaks a constraint in this share of its draws",
    )


def origin_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords that say which values come from a fit. To apply them again changes nothing."""
    return {
        "params_from": arguments.params_from,
        "at": arguments.at,
        "set": values_of("--set", arguments.set),
    }


def add_solving(parser: argparse.ArgumentParser, backend: bool = True, game: bool = True) -> None:
    group = parser.add_argument_group("solving")
    if backend:
        group.add_argument("--backend", metavar="NAME", help=f"{', '.join(BACKENDS)} (default casadi)")
    group.add_argument(
        "--solver",
        metavar="NAME",
        help="ipopt (default); uno or sleqp on casadi; apopt on gekko; any AMPL program on pyomo",
    )
    add_solver_option(group, "an option of that solver, under its own name; may be repeated")
    group.add_argument("--tol", type=float, help="relative tolerance on the objective (default 1e-6)")
    group.add_argument(
        "--intervals", type=int, metavar="N", help="a fixed uniform mesh (default: refine until --tol holds)"
    )
    group.add_argument(
        "--degree",
        type=int,
        metavar="D",
        help="collocation points an interval (default 3 on a fixed mesh, else chosen)",
    )
    group.add_argument("--scheme", metavar="NAME", help=f"{', '.join(SCHEMES)} (default radau)")
    group.add_argument(
        "--method",
        metavar="NAME",
        help=f"of the adjoint back end: {', '.join(METHODS)} (default quasi-newton)",
    )
    group.add_argument(
        "--step",
        type=float,
        help="projected-gradient's first step, or its fixed step in a game (default: from the gradient)",
    )
    group.add_argument(
        "--no-convexify",
        dest="convexify",
        action="store_false",
        help="hand a concave cost to the solver as it is written",
    )
    group.add_argument(
        "--max-switches",
        type=int,
        metavar="N",
        help="most switches of a bang-bang control that stands in for a singular arc",
    )
    group.add_argument(
        "--rounding-tol",
        type=float,
        metavar="TOL",
        help="how far above the infimum such a control may stay (default 1e-4)",
    )
    group.add_argument(
        "--starts",
        type=int,
        metavar="N",
        help=(
            "starting points (default: 3, and more while most fail). A fit screens dozens; 1 is its guess "
            "alone"
        ),
    )
    group.add_argument("--seed", type=int, help="of the random starts (default 0)")
    group.add_argument("--max-iterations", type=int, metavar="N", help="cap on each run of the solver")
    group.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="for each solve, verification included"
    )
    group.add_argument(
        "--verbose",
        action="store_true",
        help="tell each attempt and show the solver's log, on standard error",
    )
    if game:
        group = parser.add_argument_group("a game")
        group.add_argument("--mode", metavar="NAME", help=f"{', '.join(MODES)} (default nash)")
        group.add_argument(
            "--against",
            metavar="FILE",
            help="everyone else's strategy for a best response: a result or a CSV file (default: the guess)",
        )


def add_solver_option(group: Any, purpose: str) -> None:
    group.add_argument(
        "--solver-option", dest="solver_options", action="append", metavar="KEY=VALUE", help=purpose
    )


def add_table(group: Any) -> None:
    group.add_argument(
        "--time", metavar="COLUMN", help="the column of dates, weeks or times; or several, as in year,week"
    )
    group.add_argument(
        "--where",
        action="append",
        metavar="COLUMN=A,B",
        help="keep the rows with one of these codes; may be repeated",
    )
    group.add_argument("--sum", action="store_true", help="add the rows of one date")
    group.add_argument(
        "--from", dest="since", type=moment, metavar="DATE", help="the first date, week or time to use"
    )
    group.add_argument("--until", type=moment, metavar="DATE", help="the last date, week or time to use")
    group.add_argument("--dates", choices=("day-first", "month-first"), help="how to read 03/04/2020")
    group.add_argument("--decimal", choices=("point", "comma"), help="how to read 1,234")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of an xlsx file")
    group.add_argument("--member", metavar="NAME", help="the table inside a zip archive")
    group.add_argument("--weeks", type=str.lower, choices=SYSTEMS, help="how weeks are numbered")


def add_fit(parser: argparse.ArgumentParser, forecast: bool = False) -> None:
    group = parser.add_argument_group("a fit")
    group.add_argument("--data", metavar="FILE", help=FORMATS)
    group.add_argument(
        "--column",
        action="extend",
        nargs="+",
        metavar="NAME=HEADER",
        help="the file's name for an observed column",
    )
    add_table(group)
    group.add_argument(
        "--increments",
        action="extend",
        nargs="+",
        metavar="NAME",
        help="fit a cumulative column by its differences",
    )
    group.add_argument(
        "--likelihood",
        action="append",
        metavar="NAME",
        help=f"{', '.join(LIKELIHOODS)}: for all columns, or repeated as COLUMN=NAME",
    )
    if forecast:
        group.add_argument(
            "--forecast",
            type=float,
            metavar="SPAN",
            help="go on past the data for this long; in days, with dates",
        )
    group.add_argument(
        "--profile",
        action=argparse.BooleanOptionalAction,
        help="profile-likelihood intervals for every parameter (default: with --out)",
    )


def moment(text: str) -> datetime.date | float | str:
    """A week or a month stays text, since only the file shows which days it means."""
    if (period := period_of(text.strip())) and period.form not in NUMERIC:
        return text.strip()
    try:
        return datetime.date.fromisoformat(text) if "-" in text[1:] and "e" not in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"'{text}' is neither a date such as 2020-03-18, a week such as 2020-W12, nor a number"
        ) from None


def pairs(flag: str, words: Iterable[str] | None) -> dict[str, str]:
    """NAME=VALUE words, by name."""
    found = {}
    for word in words or ():
        name, equals, value = (part.strip() for part in word.partition("="))
        if not (name and equals and value):
            raise InputError(
                f"{flag}: '{word}' is not NAME=VALUE. Write it with = and no spaces, after the problem's "
                "name."
            )
        found[name] = value
    return found


def number_or_text(text: str) -> float | str:
    """A number where it is one; otherwise an expression, which the problem checks."""
    try:
        return float(text)
    except ValueError:
        return text


def values_of(flag: str, words: Iterable[str] | None) -> dict[str, float | str]:
    """NAME=VALUE words, each value a number or an expression."""
    return {name: number_or_text(text) for name, text in pairs(flag, words).items()}


def codes(words: Iterable[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for word in words or ():
        ((column, listed),) = pairs("--where", [word]).items()
        try:
            (pieces,) = csv.reader([listed], skipinitialspace=True)  # double quotes keep a comma in a code
        except csv.Error:
            pieces = listed.split(",")
        found.setdefault(column, []).extend(code.strip() for code in pieces)
    return found


def _ranges(words: Iterable[str] | None) -> dict[str, tuple[float, float] | None]:
    ranges: dict[str, tuple[float, float] | None] = {}
    for word in (part for group in words or () for part in re.split(r",(?![^[]*\])", group)):
        name, _, bounds = word.partition("=")
        try:
            lower, upper = map(float, bounds.split(":")) if bounds else (None, None)
        except ValueError:
            raise InputError(f"--free: '{word}' is not NAME or NAME=MIN:MAX. Write it as in f=0:1.") from None
        ranges[name] = None if lower is None or upper is None else (lower, upper)
    return ranges


def changes_of(arguments: argparse.Namespace) -> dict[str, Any]:
    changes = {name: getattr(arguments, name, None) for name in CHANGES}
    changes["set"] = values_of("--set", changes["set"])
    changes |= {
        "free": _ranges(changes["free"]),
        "column": pairs("--column", changes["column"]),
        "where": codes(changes["where"]),
    }
    if words := changes["likelihood"]:
        changes["likelihood"] = pairs("--likelihood", words) if any("=" in w for w in words) else words[-1]
    return changes


def problem_of(arguments: argparse.Namespace) -> Problem:
    """The named problem, with every change that the options ask for."""
    return changed(load(arguments.problem), changes_of(arguments))


def _solver_value(text: str) -> str | int | float | bool:
    """Solvers tell whole numbers from others. Their `inf` and `none` stay words."""
    if re.fullmatch(r"[-+]?\d{1,18}", text):
        return int(text)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text, re.IGNORECASE):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def options_of(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of Options that were given."""
    given = {field.name: getattr(arguments, field.name, None) for field in fields(Options)}
    if words := given["solver_options"]:
        given["solver_options"] = {
            name: _solver_value(text) for name, text in pairs("--solver-option", words).items()
        }
    return {name: value for name, value in given.items() if value is not None}
