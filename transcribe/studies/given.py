"""The numbers that a program gives to a study, checked as the command line's parser checks its text."""

import math
import numbers
from collections.abc import Mapping
from itertools import islice
from typing import Any

from transcribe.errors import InputError, quoted


def whole(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name}: must be a whole number, not {quoted(value)}.")
    return int(value)


def distinct(name: str, values: Any, most: int) -> list[float]:
    """From a list, an array or any other iterable."""
    try:
        listed = [] if isinstance(values, str | bytes | Mapping) else list(islice(values, most + 1))
    except TypeError:
        listed = []
    real = all(isinstance(value, numbers.Real) and not isinstance(value, bool) for value in listed)
    if not (listed and real and all(map(math.isfinite, listed))):
        cause = f"must be a list of finite numbers, such as [0.1, 0.5], not {quoted(values)}."
        raise InputError(f"{name}: {cause}")
    if len(listed) > most:
        raise InputError(f"{name}: has more than {most} values. Use fewer.")
    return list(dict.fromkeys(map(float, listed)))
