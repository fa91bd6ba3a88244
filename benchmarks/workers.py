"""How much faster two workers are than one on a sweep, as whole commands. Run it on a quiet machine."""

import argparse
import json
import subprocess
import sys
import time

TARGET = 1.6


def sweep(points: int, workers: int) -> tuple[float, list[float]]:
    """The seconds that the command takes, and its objectives."""
    words = f"sweep vaccination --over tau=5e4:2e5:{points} --workers {workers} --json".split()
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-m", "transcribe", *words], stdout=subprocess.PIPE, check=True)
    seconds = time.perf_counter() - began
    return seconds, [point["objective"] for point in json.loads(done.stdout)["points"]]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=200)
    points = parser.parse_args().points
    sweep(2, 1)  # so that neither pays for a cold file cache
    (one, first), (two, second) = sweep(points, 1), sweep(points, 2)
    print(f"{points} points: one worker {one:.1f} s, two workers {two:.1f} s")
    print(
        f"ratio {one / two:.2f} (target {TARGET}); the objectives "
        f"{'are identical' if first == second else 'DIFFER'}"
    )
    return 0 if first == second and one / two >= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
