"""Switch each heuristic of the driver off in turn, on the collection, the family and the hard cases.

    python benchmarks/ablation.py RESULTS.jsonl [--seconds 250] [--seeds 100] [--most 12]

A first pass notes which settings each solve reads. A heuristic cannot matter where its field was never read,
so only the other problems are solved again without it. Each solve is appended to RESULTS.jsonl, and a second
call goes on from there. The table is of all that are done so far. Times are the processor's, on casadi.
"""

import argparse
import json
import math
import time
import tomllib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from measuring import family, forget_built_solvers, header, row

import transcribe
from transcribe.cli.listing import COLLECTION

HARD = Path(__file__).resolve().parents[1] / "tests/cases/hard"
TOO_LONG = ("calibration-literature", "five-incubations")  # over a minute each
CAP = 60  # seconds for one solve
SAME = 1e-5  # of an objective
WORK = (lambda run: sum(each["iterations"] for each in run["attempts"]), lambda run: run["seconds"])


class Heuristic(NamedTuple):
    """`shows` says from a solve's attempts whether it fired, for a field that is read by every solve."""

    module: str
    field: str
    off: object
    shows: Callable[[list[dict]], bool] = lambda attempts: True


def any_has(key, test):
    return lambda attempts: any(test(attempt[key]) for attempt in attempts)


def has_start(name):
    return any_has("start", name.__eq__)


def several(step):
    return lambda attempts: len({each["start"] for each in attempts if each["step"] == step}) > 1


HEURISTICS = {
    "Logarithms of growing states": Heuristic("attempts", "logarithms", False),
    "A restart without multipliers": Heuristic(
        "attempts", "restarts", False, any_has("way", lambda way: "restarted" in way)
    ),
    "A budget of 150 iterations": Heuristic(
        "attempts", "iterations", None, any_has("iterations", lambda count: count >= 150)
    ),
    "Three starts, not one": Heuristic("starts", "count", 1, several("first")),
    "A start within the budget": Heuristic("starts", "within_budget", False, has_start("the budget")),
    "A start off the lower bounds": Heuristic("starts", "least", 0.0, has_start("the lower bounds")),
    "A push on idle controls": Heuristic("starts", "push", 0.0, has_start("a push")),
    "One start where it is tame": Heuristic("multistart", "trust_tame", False),
    "Draws where most starts fail": Heuristic("multistart", "draws", 0),
    "Mirror images are one optimum": Heuristic("local_optima", "mirrored", 0.0),
    "Solving every contender": Heuristic("local_optima", "contender", 0.0),
    "Switch times before refinement": Heuristic("driver", "switch_times_first", False),
    "Further runs for switch times": Heuristic("bang_bang", "runs", 0),
    "Restoring feasibility": Heuristic("driver", "restoration_starts", 0),
    "The verifier's better answer": Heuristic("driver", "escapes", 0),
    "A fit's guess after its screening": Heuristic("driver", "guess_after_screening", False),
    "A proximal term on a fit's guess": Heuristic("proximal", "first_weight", 0.0),
    "Proximal steps along a valley": Heuristic("proximal", "steps", 0),
    "Stopping after four stalls": Heuristic("refinement", "stalls", math.inf),
    "Stopping where the mesh doubles": Heuristic("refinement", "growth", math.inf),
    "Keeping the last mesh's answer": Heuristic("refinement", "usable", 0.0),
    "Tightening where blame is lacking": Heuristic("refinement", "tighten", 1.0),
    "Long strides between orders": Heuristic("orders", "long_stride", 0.0),
    "A second finalist among orders": Heuristic("orders", "finalists", 1),
    "Randomised roundings": Heuristic("schedules", "draws", 0),
    "Several local searches": Heuristic("schedules", "descents", 1),
    "Blocks of periods": Heuristic("schedules", "block", 1),
}


class Watched:
    """Stands in for a module's settings, and notes which fields are read."""

    def __init__(self, module, settings, read):
        self._module, self._settings, self._read = module, settings, read

    def __getattr__(self, field):
        self._read.add(f"{self._module}.{field}")
        return getattr(self._settings, field)


def problems(seeds):
    """By name: what loads it, and its options. Fits are also solved from their guess alone."""
    found, seeded = {}, family()
    for group in tomllib.loads(COLLECTION.read_text("utf-8"))["group"]:
        for entry in (entry for entry in group["problems"] if entry["problem"] not in TOO_LONG):
            name, load = entry.get("name", entry["problem"]), partial(transcribe.load, entry["problem"])
            found[name] = load, {"mode": entry.get("mode")}
            if "fit" in entry["tags"]:
                found[f"{name} from its guess"] = load, {"starts": 1}
    hard = (path for path in sorted(HARD.glob("*.toml")) if path.stem not in TOO_LONG)
    found |= {path.stem: (partial(transcribe.load, path), {}) for path in hard}
    return found | {f"family {seed}": (partial(seeded.stated, seed), {}) for seed in range(seeds)}


def solve(load, options, without=None):
    problem, read = load(), set()
    forget_built_solvers()
    with ExitStack() as stack:
        for name in {heuristic.module for heuristic in HEURISTICS.values()}:
            module = import_module(f"transcribe.solving.{name}")
            changes = {without.field: without.off} if without and without.module == name else {}
            settings = Watched(name, replace(module.SETTINGS, **changes), read)
            stack.enter_context(patch.object(module, "SETTINGS", settings))
        began = time.process_time()
        result = transcribe.solve(problem, time_limit=CAP, check=False, **options)
    sign = -1 if "maximize" in problem.to_dict().get("objective", {}) else 1
    return {
        "status": result.status,
        "cost": sign * result.objective if result.solved else None,
        "seconds": time.process_time() - began,
        "read": sorted(read),
        "attempts": list(result.attempts),
    }


def fired(heuristic, baseline):
    field = f"{heuristic.module}.{heuristic.field}"
    return [
        name for name, run in baseline.items() if field in run["read"] and heuristic.shows(run["attempts"])
    ]


def sampled(names, most):
    return names[:: math.ceil(len(names) / most) or 1]


def print_table(results):
    baseline = results[""]
    print(f"{sum(run['status'] == 'solved' for run in baseline.values())} of {len(baseline)} are solved.\n")
    header(
        "switched off", "fires on", "solved again", "lost", "dearer", "cheaper", "iterations", "time", "which"
    )
    for title, heuristic in HEURISTICS.items():
        names = fired(heuristic, baseline)
        pairs = {name: (baseline[name], results[title][name]) for name in results[title]}
        solved = {
            name: (on["cost"], off["cost"]) for name, (on, off) in pairs.items() if on["cost"] is not None
        }
        lost = [name for name, (_, off) in solved.items() if off is None]
        rises = {name: (off - on) / (abs(on) or 1) for name, (on, off) in solved.items() if off is not None}
        dearer, cheaper = ([name for name, rise in rises.items() if side * rise > SAME] for side in (1, -1))
        sums = [[sum(of(pair[side]) for pair in pairs.values()) for side in (0, 1)] for of in WORK]
        ratios = [off / on if on else "" for on, off in sums]
        counts = map(len, (names, pairs, lost, dearer, cheaper))
        row(title, *counts, *ratios, ", ".join([*lost, *dearer, *cheaper]))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", type=Path)
    parser.add_argument("--seconds", type=float, default=math.inf, help="begin no solve after so many")
    parser.add_argument("--seeds", type=int, default=100, help="of the family")
    parser.add_argument("--most", type=int, default=12, help="problems to solve again for one heuristic")
    given, began = parser.parse_args(), time.monotonic()
    cases, results = problems(given.seeds), {title: {} for title in ("", *HEURISTICS)}
    for run in map(json.loads, given.results.read_text().splitlines() if given.results.exists() else []):
        results.setdefault(run["without"], {})[run["problem"]] = run
    transcribe.solve("vaccination")  # to warm the process

    def run_once(title, name):
        if name in results[title] or time.monotonic() - began > given.seconds:
            return
        found = solve(*cases[name], HEURISTICS.get(title))
        results[title][name] = {"without": title, "problem": name, **found}
        with given.results.open("a") as file:
            print(json.dumps(results[title][name]), file=file)

    for name in cases:
        run_once("", name)
    baseline = results[""]
    again = [
        (t, name) for t, each in HEURISTICS.items() for name in sampled(fired(each, baseline), given.most)
    ]
    for title, name in sorted(again, key=lambda pair: baseline[pair[1]]["seconds"]):  # the quickest first
        run_once(title, name)
    print_table(results)
    if time.monotonic() - began > given.seconds:
        print("\nThe time is up. Run it again to go on.")


if __name__ == "__main__":
    main()
