"""transcribe branching"""

import argparse
import math

from transcribe.cli.terminal import Terminal
from transcribe.cli.usage import add, add_json
from transcribe.errors import FieldError
from transcribe.records.record import json_ready
from transcribe.report.tables import aligned, figure
from transcribe.statement.expression import compute
from transcribe.statement.scope import Scope
from transcribe.studies.branching import Branching

_MOST_CASES = 10_000_000  # over all the runs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    rate = "a case's rate of infecting at age t, as in 0.3 or t*exp(-t/2)"
    add(parser, "--profile EXPRESSION", rate, required=True)
    add(parser, "--recovery RATE", "of each case (default 0)", type=float, default=0.0)
    add(parser, "--max-age AGE", "at which a case stops infecting", type=float, default=math.inf)
    add(parser, "--runs N", "outbreaks to simulate (default 200)", type=int, default=200)
    add(parser, "--max-cases N", "at which an outbreak is stopped (default 500)", type=int, default=500)
    add(parser, "--until TIME", "at which an outbreak is stopped", type=float, default=math.inf)
    add(parser, "--seed SEED", "of the simulations (default 0)", type=int, default=0)
    add_json(parser)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    scope, runs = Scope({}), arguments.runs
    profile = scope.expression(arguments.profile, "profile", ("time",), "Use only the age t.")
    if runs < 0 or runs * max(arguments.max_cases, 100) > _MOST_CASES:
        raise FieldError("runs", f"is {runs}. Give 0 or more, and keep runs × max-cases under {_MOST_CASES}.")
    process = Branching(lambda age: compute([profile], {"t": age})[0], arguments.recovery, arguments.max_age)
    outbreaks = []
    for index in range(runs):
        terminal.progress(f"outbreak {index + 1} of {runs}")
        seed = arguments.seed * _MOST_CASES + index  # no two seeds share an outbreak
        outbreak = process.simulate(seed, arguments.max_cases, arguments.until)
        times = outbreak.times
        outbreaks.append({"cases": len(times), "last_infection": times[-1], "extinct": outbreak.extinct})
    extinct, rate = sum(outbreak["extinct"] for outbreak in outbreaks), process.malthusian_rate
    figures = {
        "r0": process.r0,
        "malthusian_rate": rate,
        "doubling_time": math.log(2) / rate if rate > 0 else None,
        "extinction_probability": process.extinction_probability,
    }
    labels = ("R0", "Malthusian rate", "doubling time", "chance of extinction")
    rows = [(label, figure(value, ".6g")) for label, value in zip(labels, figures.values(), strict=True)]
    share = extinct / runs if runs else None
    if runs:
        tally = f"{extinct} of {runs} outbreaks died out ({share:.3f}), with seed {arguments.seed}"
        rows.append(("simulated", tally))
    simulated = {"seed": arguments.seed, "extinct_share": share, "outbreaks": outbreaks}
    terminal.result(aligned(rows), json_ready(figures | simulated))
    return 0
