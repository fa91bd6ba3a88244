"""The rows of cases/expected.toml, none of which comes from this product."""

import tomllib
from pathlib import Path

from public_data import public_file

import transcribe

CASES = Path(__file__).parent / "cases"
_TABLES = tomllib.loads((CASES / "expected.toml").read_text())
ROWS, HARD_ROWS, LANGUAGE_ROWS = _TABLES["case"], _TABLES["hard"], _TABLES["language"]


def label(row):
    return "-".join(
        [row["file"], *filter(None, [row.get("mode")]), *(f"{k}={v}" for k, v in row.get("set", {}).items())]
    )


def solve_row(row, **options):
    """A fit's statement is in cases/. Public data are not shipped, and synthetic data are."""
    problem, file = row["file"], CASES / f"{row['file']}.toml"
    if file.exists():
        problem = transcribe.load(file)
        if not (fit := problem.to_dict()["fit"]).get("synthetic"):
            options["data"] = public_file(fit["data"])
    return transcribe.solve(problem, set=row.get("set"), mode=row.get("mode"), check=False, **options)
