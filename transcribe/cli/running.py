"""The options of the commands that make many runs."""

import argparse
import math

import numpy as np

from transcribe.errors import InputError, quoted


def add_running(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where it runs").add_mutually_exclusive_group()
    group.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one a core, up to 8)"
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of local processes")


def numbers(flag: str, text: str, most: int) -> list[float]:
    """From a,b,c or start:stop:count."""
    parts = text.split(":")
    try:
        values = [float(word) for word in (parts[:2] if len(parts) == 3 else text.split(","))]
        count = int(parts[2]) if len(parts) == 3 else None
    except ValueError:
        values = []
    if not values or not all(map(math.isfinite, values)):
        raise InputError(
            f"{flag}: {quoted(text)} is neither a list such as 0.1,0.5,0.9 nor start:stop:count such as "
            "0.1:0.9:5."
        )
    if count is not None:
        if not 2 <= count <= most:
            raise InputError(f"{flag}: a count of {count} is past the limits. Give one from 2 to {most}.")
        values = [
            float(f"{value:.15g}") for value in np.linspace(values[0], values[1], count)
        ]  # 0.3, as typed
    return list(dict.fromkeys(values))
