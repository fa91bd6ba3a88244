"""The days of a week or a month, and which numbering of weeks a table follows."""

import calendar
import datetime
from collections.abc import Collection

from epiweeks import Week

from transcribe.data.dates import date_of, day_number
from transcribe.data.periods import NUMERIC, period_of, words_of
from transcribe.errors import FieldError, quoted

SYSTEMS = ("iso", "mmwr")
_LAST_DAYS = {"iso": "Sunday", "mmwr": "Saturday"}


def days_of(year: int, number: int, unit: str) -> tuple[int, int] | None:
    """The first and the last day, if there is such a period. `unit` is "month" or one of SYSTEMS."""
    try:
        if unit == "month":
            first = day_number(datetime.date(year, number, 1))
            return first, first + calendar.monthrange(year, number)[1] - 1
        week = Week(year, number, "iso" if unit == "iso" else "cdc")
        return day_number(week.startdate()), day_number(week.enddate())
    except (ValueError, OverflowError):
        return None


def week_system(
    weeks: Collection[tuple[int, int]], stated: str | None, header: str, marked: bool, warnings: list[str]
) -> str:
    """`weeks` are years and numbers. `marked`: they are written as ISO 8601 does, with a W."""
    words = words_of(header)
    told = stated or ("mmwr" if "mmwr" in words or "cdc" in words else "iso" if "iso" in words else None)
    # The two systems give a week 53 to different years.
    faults = {system: sum(not days_of(*week, system) for week in weeks) for system in SYSTEMS}
    passed = sorted(y for y, n in weeks if n == 52 and (y + 1, 1) in weeks and (y, 53) not in weeks)
    skipped = {system: [year for year in passed if days_of(year, 53, system)] for system in SYSTEMS}
    system = told or min(SYSTEMS, key=lambda system: (faults[system], 0 if marked else len(skipped[system])))
    if not told and faults["iso"] == faults["mmwr"] and not marked:
        other = "mmwr" if system == "iso" else "iso"
        warnings.append(
            f"weeks are taken as {system.upper()} weeks, each dated by its last day, a {_LAST_DAYS[system]},"
            f" so t counts days. {other.upper()} weeks end on a {_LAST_DAYS[other]}. Say which with"
            " --weeks iso or --weeks mmwr."
        )
    if skipped[system]:
        warnings.append(
            f"{skipped[system][0]} has 53 {system.upper()} weeks, and the file goes from week 52 to week 1."
            " Those rows are dated 14 days apart. Check --weeks."
        )
    return system


def days_meant(
    bound: object, unit: str | None, weeks: str | None, times: tuple[float, float], field: str
) -> tuple[int, int] | None:
    """The first and last day of a week or month that limits a window. None if `bound` is neither.

    `unit` is that of the file's rows, `weeks` the stated system, and `times` its first and last day.
    """
    if isinstance(bound, int | float):
        bound = f"{bound:.2f}".removesuffix(".00")
    period = period_of(str(bound).strip())
    if period is None:
        return None
    near = date_of(times[0]).year - 1 <= period.year <= date_of(times[1]).year + 1
    if period.form in NUMERIC and not (unit and near):
        return None
    system = unit if unit in SYSTEMS else weeks
    if period.form == "month":
        meant = "month"
    elif period.form == "week" or period.number > 12:
        meant = system or "iso"
    elif not (meant := unit or weeks or ""):
        cause = f"{quoted(bound)} may be a month or a week. Write a date, or a week as in 2020-W11."
        raise FieldError(field, cause)
    days = days_of(period.year, period.number, meant)
    if days is None:
        raise FieldError(field, f"{quoted(bound)} {no_such(period.year, period.number, meant)}")
    # A row is dated by the last day of its period.
    return (days[1], days[1]) if meant == unit else days


def no_such(year: int, number: int, unit: str) -> str:
    if unit == "month":
        return "is no month. Correct it."
    others = [system for system in SYSTEMS if days_of(year, number, system)]
    remedy = f"Correct it, or give --weeks {others[0]}." if others else "Correct it, or give dates."
    return f"is no {unit.upper()} week: {year} has no week {number}. {remedy}"
