"""How the time to load a file grows with the members of its set. Each model's size is linear in them."""

import statistics
import tempfile
import time
from pathlib import Path

from measuring import header, row

import transcribe

SMALL, LARGE, REPEATS = 50, 500, 7
TOWNS = """
[time]
end = 100
[sets]
town = {count}
[parameters]
beta = 0.4
"seed[town]" = {seeds}
[definitions]
everyone = "sum(I[b] for b in town)/{count}"
"new[a in town]" = "beta*(1 - u[a])*S[a]*(I[a] + {imported})"
[states]
"S[a in town]" = {{ initial = "1 - seed[a]", rate = "-new[a]", min = 0 }}
"I[a in town]" = {{ initial = "seed[a]", rate = "{onset} - 0.2*I[a]", min = 0 }}
[controls]
"u[town]" = {{ min = 0, max = 0.5 }}
[constraints]
"cap[a in town]" = "I[a] <= 0.1"
[objective]
minimize = "integral(sum(I[a] + u[a]^2 for a in town))"
{more}
"""
EVENTS = '[events]\n"pulse[a in town]" = { at = "a/10", set = { "S[a]" = "0.9*S[a]" } }'
MODELS = {
    "apart": {},
    "joined by a named sum": {"imported": "everyone"},
    "joined by a sum in each rate": {"imported": "sum(I[b] for b in town)/1000"},
    "a delay each": {"onset": "delay(new[a], 4)"},
    "a switch each": {"imported": "(0.01 if t > a/10 else 0)"},
    "an event each": {"more": EVENTS},
}


def seconds(path):
    began = time.process_time()
    transcribe.load(path)
    return time.process_time() - began


def written(folder, count, changes):
    seeds = [round(0.01 / (k + 1), 8) for k in range(count)]
    path = Path(folder, f"{count}.toml")
    parts = {"imported": "0", "onset": "new[a]", "more": ""} | changes
    path.write_text(TOWNS.format(count=count, seeds=seeds, **parts))
    return path


header("model", f"{SMALL} members (s)", f"{LARGE} members (s)", "ratio")
with tempfile.TemporaryDirectory() as folder:
    for name, changes in MODELS.items():
        paths = [written(folder, count, changes) for count in (SMALL, LARGE)]
        # In turns, so that a busy machine slows both alike.
        pairs = [[seconds(path) for path in paths] for _ in range(REPEATS)]
        small, large = map(statistics.median, zip(*pairs, strict=True))
        row(name, small, large, large / small)
