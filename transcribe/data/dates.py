"""Dates and timestamps as tables spell them, in days since 1970-01-01."""

import datetime
import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from transcribe.errors import FieldError, quoted

EPOCH = datetime.date(1970, 1, 1)
_DAY = 86_400
_MONTHS = (  # English, French, Spanish, Italian, German and Dutch
    "january janvier enero gennaio januar januari",
    "february fevrier febrero febbraio februar februari",
    "march mars marzo marz mrz maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juin junio giugno juni",
    "july juillet julio luglio juli",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october octobre octubre ottobre oktober",
    "november novembre noviembre",
    "december decembre diciembre dicembre dezember",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?:(?:t|,? )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_WEEK_DATE = re.compile(r"\d{4}-w\d\d-\d", re.ASCII)
_FORMS = [
    re.compile(_WEEKDAY + date + _CLOCK, re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.] ?(?P<month>\d\d?|[a-z]{3,})[-/.] ?(?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)",
        r"(?P<first>\d\d?)[-/.] ?(?P<next>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?[-/ ]?(?P<month>[a-z]{3,})\.?,?[-/ ]?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,})\.?[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<year>\d{4}|\d\d)",
    )
]


class Stamp(NamedTuple):
    day: int
    clock: float  # the fraction of that day, as written
    zone: float | None  # days ahead of UTC


def day_number(date: datetime.date) -> int:
    return date.toordinal() - EPOCH.toordinal()


def date_of(day: float) -> datetime.date:
    return EPOCH + datetime.timedelta(days=day // 1)


def time_text(time: float, dated: bool) -> str:
    """A time as a message shows it."""
    if not dated:
        return f"t = {time:g}"
    hour, minute = divmod(min(round(time % 1 * 1440), 1439), 60)
    return date_of(time).isoformat() + (f" {hour:02}:{minute:02}" if time % 1 else "")


def is_date(cell: str) -> bool:
    """Whether the cell has the form of a date. It may still name a day that does not exist."""
    return _parts(cell) is not None


def plain(cell: str) -> str:
    """In lower case, without accents, and with ordinary dashes and spaces."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(c))
    return " ".join(re.sub("[‐–−]", "-", bare).lower().split())


def month_number(name: str) -> int | None:
    """Of a plain name, or of three or more of its first letters."""
    fitting = [k for k, names in enumerate(_MONTHS, 1) if f" {name}" in f" {names}"]
    return fitting[0] if len(fitting) == 1 and len(name) > 2 else None


def _parts(cell: str) -> dict[str, str] | None:
    if not 6 <= len(cell) <= 60:
        return None
    text = plain(cell)
    if week := _WEEK_DATE.fullmatch(text):
        with suppress(ValueError):
            text = datetime.date.fromisoformat(week[0].upper()).isoformat()
    for form in _FORMS:
        if match := form.fullmatch(text):
            parts = match.groupdict("")
            month = parts.get("month", "")
            if month.isalpha():
                if (number := month_number(month)) is None:
                    return None
                parts["month"] = str(number)
            return parts
    return None


def _stamp(parts: Mapping[str, str], order: str) -> Stamp | None:
    year, month, day = parts["year"], parts.get("month", ""), parts.get("day", "")
    if "first" in parts:
        day, month = parts["first"], parts["next"]
        if order == "month-first":
            day, month = month, day
        elif order == "year-first":
            day, year = year, day
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # the POSIX rule
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    seconds = 3600 * hour + 60 * minute + float(parts["second"].replace(",", ".") or 0)
    try:
        date = datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None
    if minute > 59 or seconds > _DAY:
        return None
    # 24:00 closes its own day.
    return Stamp(day_number(date), min(seconds, _DAY - 1e-3) / _DAY, _zone(parts["zone"]))


def _zone(text: str) -> float | None:
    if not text or text.isalpha():
        return 0.0 if text else None
    digits = text[1:].replace(":", "")
    return (int(digits[:2]) * 60 + int(digits[2:] or 0)) / (1440 if text[0] == "+" else -1440)


def read_dates(lines: Mapping[str, int], column: str, order: str | None) -> dict[str, Stamp]:
    """The stamp of each date in `lines`, which gives the line where each first stands."""
    parts = {cell: found for cell in lines if (found := _parts(cell))}
    loose = [cell for cell, found in parts.items() if "first" in found]
    orders = [order or "day-first"]
    if loose and order is None:
        short = all(len(parts[cell]["year"]) == 2 == len(parts[cell]["first"]) for cell in loose)
        orders += ["month-first", "year-first"] if short else ["month-first"]
    valid, faults = {}, {}
    for way in orders:
        read = {cell: stamp for cell, found in parts.items() if (stamp := _stamp(found, way))}
        faults[way] = [cell for cell in parts if cell not in read]
        if not faults[way]:
            valid[way] = read
    if not valid:
        way = min(orders, key=lambda way: len(faults[way]))
        cell = faults[way][0]
        cause = "is no day of the calendar, or no time of day. Correct it."
        if cell in loose:
            cause = f"is no {way} date. Write every date in one order, and name it with --dates."
        raise FieldError(f"line {lines[cell]}, {column}", f"{quoted(cell)} {cause}")
    (way, stamps), *others = valid.items()
    for other, rival in others:
        for cell in (cell for cell in loose if rival[cell] != stamps[cell]):
            both = f"{date_of(stamps[cell].day)} {way} and {date_of(rival[cell].day)} {other}"
            cause = f"the date order is ambiguous: {quoted(cell)} is {both}."
            remedy = "Give --dates day-first or --dates month-first, or write dates as 2020-03-18."
            raise FieldError(f"line {lines[cell]}, {column}", f"{cause} {remedy}")
    # A spreadsheet of another locale swaps the dates that it can, and leaves days past the 12th as text.
    swapped = ((date_of(stamp.day).day > 12) == ("first" in parts[cell]) for cell, stamp in stamps.items())
    if 0 < len(loose) < len(parts) and all(swapped):
        sign = f"only days past the 12th are written like {quoted(loose[0])}"
        cause = f"{sign}, so a spreadsheet may have swapped day and month in the others."
        remedy = "Check them, and write all in one form."
        raise FieldError(f"line {lines[loose[0]]}, {column}", f"{cause} {remedy}")
    return stamps
