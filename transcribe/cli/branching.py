"""transcribe branching"""

import argparse
import math

from transcribe.cli.terminal import Terminal, add_json
from transcribe.errors import FieldError
from transcribe.records.record import json_ready
from transcribe.report.tables import aligned, figure
from transcribe.statement.expression import compute
from transcribe.statement.scope import Scope
from transcribe.studies.branching import Branching

_MOST_CASES = 10_000_000  # over all the runs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--profile",
        required=True,
        metavar="EXPRESSION",
        help="a case's rate of infecting at age t, as in 0.3 or t*exp(-t/2)",
    )
    parser.add_argument(
        "--recovery", type=float, default=0.0, metavar="RATE", help="of each case (default 0)"
    )
    parser.add_argument(
        "--max-age", type=float, default=math.inf, metavar="AGE", help="at which a case stops infecting"
    )
    parser.add_argument(
        "--runs", type=int, default=200, metavar="N", help="outbreaks to simulate (default 200)"
    )
    parser.add_argument(
        "--max-cases",
        type=int,
        default=500,
        metavar="N",
        help="at which an outbreak is stopped (default 500)",
    )
    parser.add_argument(
        "--until", type=float, default=math.inf, metavar="TIME", help="at which an outbreak is stopped"
    )
    parser.add_argument("--seed", type=int, default=0, help="of the simulations (default 0)")
    add_json(parser)


def run(arguments: argparse.Namespace, terminal: Terminal) -> int:
    scope, runs = Scope({}), arguments.runs
    profile = scope.require(
        scope.read(arguments.profile, "profile"), "profile", ("time",), "Use only the age t."
    )
    if runs < 0 or runs * max(arguments.max_cases, 100) > _MOST_CASES:
        raise FieldError("runs", f"is {runs}. Give 0 or more, and keep runs × max-cases under {_MOST_CASES}.")
    process = Branching(lambda age: compute([profile], {"t": age})[0], arguments.recovery, arguments.max_age)
    outbreaks = []
    for index in range(runs):
        terminal.progress(f"outbreak {index + 1} of {runs}")
        # No two seeds share an outbreak.
        outbreak = process.simulate(
            arguments.seed * _MOST_CASES + index, arguments.max_cases, arguments.until
        )
        outbreaks.append(
            {"cases": len(outbreak.times), "last_infection": outbreak.times[-1], "extinct": outbreak.extinct}
        )
    extinct, rate = sum(outbreak["extinct"] for outbreak in outbreaks), process.malthusian_rate
    figures = {
        "r0": process.r0,
        "malthusian_rate": rate,
        "doubling_time": math.log(2) / rate if rate > 0 else None,
        "extinction_probability": process.extinction_probability,
    }
    labels = ("R0", "Malthusian rate", "doubling time", "chance of extinction")
    rows = [(label, figure(value, ".6g")) for label, value in zip(labels, figures.values(), strict=True)]
    if runs:
        rows.append(
            (
                "simulated",
                f"{extinct} of {runs} outbreaks died out ({extinct / runs:.3f}), with seed {arguments.seed}",
            )
        )
    simulated = {
        "seed": arguments.seed,
        "extinct_share": extinct / runs if runs else None,
        "outbreaks": outbreaks,
    }
    terminal.result(aligned(rows), json_ready(figures | simulated))
    return 0
