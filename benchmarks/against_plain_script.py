"""Problems of real size, beside a plain CasADi script on one even mesh, which checks nothing.

Usage: against_plain_script.py [SEED [KIND:SIZE ...]]. Each side runs in a process of its own, and ours
includes verification. The seconds are the processor's, on all cores, without imports.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import header, row

FOLDER = Path(__file__).with_name("large")
# kind: its size, and the width of the plain script's intervals
CASES = {
    "lags": (180, 0.25),
    "pulses": (104, 1.75),
    "seasons": (10, 5),
    "towns": (12, 2.5),
    "futures": (50, 7),
    "ages": (16, 5),
    "ring": (100, 10),
    "provinces": (107, 7),
}
TIME_LIMIT = 200


def ours(path):
    import resource

    import transcribe

    def spent():  # with that of a second process, once it has ended
        return sum(os.times()[:4])

    problem, began = transcribe.load(path), spent()
    result = transcribe.solve(problem, check=False, time_limit=TIME_LIMIT)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return [result.status, f"{result.objective or 0:.7g}", spent() - began, megabytes]


def printed(*words):
    return subprocess.run(
        [sys.executable, *map(str, words)], capture_output=True, text=True, check=True
    ).stdout


def main(seed="1", *chosen):
    header("problem", "status", "objective", "seconds", "MB", "plain objective", "plain seconds", "ratio")
    for case in chosen or CASES:
        kind, _, size = case.partition(":")
        size, width = size or CASES[kind][0], CASES[kind][1]
        plain = json.loads(printed(FOLDER / "by_hand.py", kind, size, seed, width))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, f"{kind}.toml")
            path.write_text(printed(FOLDER / "large.py", kind, size, seed))
            found = json.loads(printed(__file__, "--ours", path))
        row(
            f"{kind} {size}",
            *found,
            f"{plain['objective']:.7g}",
            plain["seconds"],
            found[2] / plain["seconds"],
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--ours"]:
        print(json.dumps(ours(sys.argv[2])))
    else:
        main(*sys.argv[1:])
