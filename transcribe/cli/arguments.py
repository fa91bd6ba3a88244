"""The options that several commands share, and their way to the Python interface's keywords."""

import argparse
import csv
import datetime
import math
import re
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from transcribe.cli.usage import Group, add, add_source
from transcribe.data.periods import spells_period
from transcribe.data.selection import CHOICES
from transcribe.errors import InputError, quoted
from transcribe.methods.backends import BACKENDS
from transcribe.options import METHODS, MODES, SCHEMES, Options
from transcribe.records.changes import CHANGES, changed
from transcribe.statement.files import load
from transcribe.statement.noise import LIKELIHOODS
from transcribe.statement.problem import Problem

FORMATS = "CSV, TSV, space-separated or xlsx; also in .gz or .zip"


def add_problem(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    fixing = "give a parameter a value, or a state its initial one; a free parameter becomes fixed"
    add(parser, "--set NAME=VALUE ...", fixing)
    add(parser, "--free NAME[=MIN:MAX] ...", "let the solver choose a parameter")
    taking = "take parameters and the initial state from a stored result: on the same date, else at its end"
    add(parser, "--params-from RESULT", taking)
    add(parser, "--at TIME", "with --params-from: from this time or date of it instead", type=moment)


def add_solving(parser: argparse.ArgumentParser, backend: bool = True, game: bool = True) -> None:
    group = parser.add_argument_group("solving")
    if backend:
        add(group, "--backend NAME", f"{', '.join(BACKENDS)} (default casadi)")
    solvers = "ipopt (default); uno or sleqp on casadi; apopt on gekko; any AMPL program on pyomo"
    add(group, "--solver NAME", solvers)
    add_solver_option(group, "an option of that solver, under its own name; may be repeated")
    add(group, "--tol TOL", "relative tolerance on the objective (default 1e-6)", type=float)
    add(group, "--intervals N", "a fixed uniform mesh (default: refine until --tol holds)", type=int)
    degree = "collocation points an interval (default 3 on a fixed mesh, else chosen)"
    add(group, "--degree D", degree, type=int)
    add(group, "--scheme NAME", f"{', '.join(SCHEMES)} (default radau)")
    add(group, "--method NAME", f"of the adjoint back end: {', '.join(METHODS)} (default quasi-newton)")
    step = "projected-gradient's first step, or its fixed step in a game (default: from the gradient)"
    add(group, "--step STEP", step, type=float)
    as_written = "hand a concave cost to the solver as it is written"
    add(group, "--no-convexify", as_written, dest="convexify", action="store_false")
    switches = "most switches of a bang-bang control that stands in for a singular arc"
    add(group, "--max-switches N", switches, type=int)
    rounding = "how far above the infimum such a control may stay (default 1e-4)"
    add(group, "--rounding-tol TOL", rounding, type=float)
    starts = "starting points (default: 3, and more while most fail)"
    add(group, "--starts N", f"{starts}. A fit screens dozens; 1 is its guess alone", type=int)
    add(group, "--seed SEED", "of the random starts (default 0)", type=int)
    add(group, "--max-iterations N", "cap on each run of the solver", type=int)
    add(group, "--time-limit SECONDS", "for each solve, verification included", type=float)
    add(group, "--verbose", "tell each attempt and show the solver's log, on standard error")
    if game:
        group = parser.add_argument_group("a game")
        add(group, "--mode NAME", f"{', '.join(MODES)} (default nash)")
        strategy = "everyone else's strategy for a best response: a result or a CSV file (default: the guess)"
        add(group, "--against FILE", strategy)


def add_solver_option(group: Group, purpose: str) -> None:
    add(group, "--solver-option KEY=VALUE", purpose, dest="solver_options", action="append")


def add_table(group: Group) -> None:
    add(group, "--time COLUMN", "the column of dates, weeks or times; or several, as in year,week")
    where = "keep the rows with one of these codes; may be repeated"
    add(group, "--where COLUMN=A,B", where, action="append")
    add(group, "--sum", "add the rows of one date")
    add(group, "--from DATE", "the first date, week or time to use", dest="since", type=moment)
    add(group, "--until DATE", "the last date, week or time to use", type=moment)
    add(group, "--dates", "how to read 03/04/2020", choices=CHOICES["dates"])
    add(group, "--decimal", "how to read 1,234", choices=CHOICES["decimal"])
    add(group, "--sheet NAME", "the sheet of an xlsx file")
    add(group, "--member NAME", "the table inside a zip archive")
    add(group, "--weeks", "how weeks are numbered", type=str.lower, choices=CHOICES["weeks"])


def add_fit(parser: argparse.ArgumentParser, forecast: bool = False) -> None:
    group = parser.add_argument_group("a fit")
    add(group, "--data FILE", FORMATS)
    add(group, "--column NAME=HEADER ...", "the file's name for an observed column")
    add_table(group)
    add(group, "--increments NAME ...", "fit a cumulative column by its differences")
    likelihoods = f"{', '.join(LIKELIHOODS)}: for all columns, or repeated as COLUMN=NAME"
    add(group, "--likelihood NAME", likelihoods, action="append")
    if forecast:
        add(group, "--forecast SPAN", "go on past the data for this long; in days, with dates", type=float)
    profiles = "profile-likelihood intervals for every parameter (default: with --out)"
    add(group, "--profile", profiles, action=argparse.BooleanOptionalAction)


def add_running(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where it runs").add_mutually_exclusive_group()
    add(group, "--workers N", "local processes (default: one a core, up to 8)", type=int)
    add(group, "--scheduler ADDRESS", "a Dask scheduler, in place of local processes")


def moment(text: str) -> datetime.date | float | str:
    """A week or a month stays text, since only the file shows which days it means."""
    if spells_period(text.strip()):
        return text.strip()
    try:
        return datetime.date.fromisoformat(text) if "-" in text[1:] and "e" not in text else float(text)
    except ValueError:
        cause = f"'{text}' is neither a date such as 2020-03-18, a week such as 2020-W12, nor a number"
        raise argparse.ArgumentTypeError(cause) from None


def pairs(flag: str, words: Iterable[str] | None) -> dict[str, str]:
    """NAME=VALUE words, by name."""
    found = {}
    for word in words or ():
        name, equals, value = (part.strip() for part in word.partition("="))
        if not (name and equals and value):
            remedy = "Write it with = and no spaces, after the problem's name."
            raise InputError(f"{flag}: '{word}' is not NAME=VALUE. {remedy}")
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


def numbers(flag: str, text: str, most: int) -> list[float]:
    """From a,b,c or start:stop:count."""
    parts = text.split(":")
    try:
        values = [float(word) for word in (parts[:2] if len(parts) == 3 else text.split(","))]
        count = int(parts[2]) if len(parts) == 3 else None
    except ValueError:
        values = []
    if not values or not all(map(math.isfinite, values)):
        forms = "neither a list such as 0.1,0.5,0.9 nor start:stop:count such as 0.1:0.9:5"
        raise InputError(f"{flag}: {quoted(text)} is {forms}.")
    if count is not None:
        if not 2 <= count <= most:
            raise InputError(f"{flag}: a count of {count} is past the limits. Give one from 2 to {most}.")
        spaced = np.linspace(values[0], values[1], count)
        values = [float(f"{value:.15g}") for value in spaced]  # 0.3, as typed
    return list(dict.fromkeys(values))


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
    changes["free"] = _ranges(changes["free"])
    changes["column"] = pairs("--column", changes["column"])
    changes["where"] = codes(changes["where"])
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
        texts = pairs("--solver-option", words)
        given["solver_options"] = {name: _solver_value(text) for name, text in texts.items()}
    return {name: value for name, value in given.items() if value is not None}
