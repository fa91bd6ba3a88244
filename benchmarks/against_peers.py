"""The casadi back end beside yapss and rockit, in one run.

yapss pins an older CasADi, so the peers live in an environment of their own:

    python -m venv peers && peers/bin/pip install yapss rockit-meco
    python benchmarks/against_peers.py peers/bin/python
"""

import importlib
import json
import subprocess
import sys

from measuring import VACCINATION_OPTIMUM, header, ours, row, timed

REPEATS = 5


def coarsest(solve, error):
    """The fewest uniform intervals that reach `error`, to within 5 %."""
    intervals = 20
    while abs(solve(intervals) / VACCINATION_OPTIMUM - 1) > error:
        intervals = round(intervals * 1.05)
    return intervals


def as_peer(library, problem, intervals, repeats):
    solve = getattr(importlib.import_module(f"peers.with_{library}"), problem.replace("-", "_"))
    intervals = int(intervals) or coarsest(solve, 1e-8)
    print(json.dumps([*timed(lambda: solve(intervals), int(repeats)), intervals]))


def peer(python, *job):
    done = subprocess.run(
        [python, __file__, "--peer", *map(str, job)], stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def main(python):
    header("problem", "mesh", "ours (s)", "inside IPOPT", "yapss (s)", "ratio", "rockit (s)", "ratio")
    for problem in ("vaccination", "van-der-pol"):
        for intervals in (100, 1000):
            seconds, share, result = ours(problem, REPEATS, intervals=intervals)
            yapss, cost, _ = peer(python, "yapss", problem, intervals, REPEATS)
            assert abs(cost / result.objective - 1) < 1e-5
            slower = ["", ""]
            if intervals == 100:  # rockit takes minutes on the finer mesh
                rockit, cost, _ = peer(python, "rockit", problem, intervals, 1)
                assert abs(cost / result.objective - 1) < 2e-3  # its control is constant on each interval
                slower = [rockit, rockit / seconds]
            row(problem, intervals, seconds, f"{share:.0%}", yapss, yapss / seconds, *slower)
    seconds, share, result = ours("vaccination", REPEATS, tol=1e-8)
    assert result.solved and abs(result.objective / VACCINATION_OPTIMUM - 1) < 1e-8
    yapss, _, intervals = peer(python, "yapss", "vaccination", 0, REPEATS)
    mesh = f"to 1e-8: ours {result.intervals}, yapss {intervals}"
    row("vaccination", mesh, seconds, f"{share:.0%}", yapss, yapss / seconds, "", "")


if __name__ == "__main__":
    as_peer(*sys.argv[2:]) if sys.argv[1] == "--peer" else main(sys.argv[1])
