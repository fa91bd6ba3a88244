"""Weeks and months as tables spell them, and the headers that announce them."""

import re
from typing import NamedTuple

from transcribe.data.dates import month_number, plain

_WEEK = "weeks?|wk|semaines?|sem|semanas?|settimana|woche|kw"
_HEADERS = {
    "year": "years?|yr|yyyy|annee|an|jahr|ano|anio|anno|jaar",
    "month": "months?|mois|monat|mes|mese|maand",
    "week": f"{_WEEK}|se",
    "day": "days?|doy|jours?|tag|dia|giorno|dag",
}
# What may stand beside the word, as in "MMWR week", "Meldejahr" and "week_no". "Weeks pregnant" is no time.
_QUALIFIER = (
    r"(?:iso|mmwr|cdc|epi\w*|calendar|calendrier|kalender|melde|sterbe|berichts?|report\w*|surveillance"
    r"|current|number|numero|num|no|nr|n|of|the|de|du|la|del|der)"
)
_PARTS = {
    part: re.compile(rf"(?:{_QUALIFIER} ?){{0,3}}(?:{words})(?: ?{_QUALIFIER}){{0,3}}")
    for part, words in _HEADERS.items()
}
_MENTIONS = {
    "week": re.compile(r"week(?!ly|day|end)|semaine|semana\b|settimana\b|woche|\b(?:wk|kw|sem|yw|yrwk)\b"),
    "month": re.compile(r"month(?!ly)|monat\b|\b(?:mois|mes|mese|maand)\b"),
}
_YEAR, _MARK = r"(?P<year>(?:1[6-9]|2[01])\d\d)", rf"(?:{_WEEK}|w|s|se|ew|cw)\.?[-_ ]?"
_FORMS = [
    (kind, re.compile(form, re.ASCII))
    for kind, form in (
        ("week", rf"{_YEAR}[-_/., ]{{0,3}}{_MARK}(?P<number>\d\d?)"),
        ("week", rf"{_MARK}(?P<number>\d\d?)(?:[-_/., ]{{1,3}}| of ){_YEAR}"),
        ("week", rf"(?P<number>\d\d?)\.? ?(?:kw|woche)[-/ ]{_YEAR}"),
        ("month", rf"{_YEAR}[- ]?m(?P<number>\d\d?)"),
        ("month", rf"{_YEAR}[-/ ](?P<number>[a-z]{{3,}})\.?"),
        ("month", rf"(?P<number>[a-z]{{3,}})\.?,?[-/ ]{_YEAR}"),
        ("pair", rf"{_YEAR}[-_/](?P<number>\d\d?)"),
        ("pair", rf"(?P<number>\d\d?)[-_/]{_YEAR}"),
        ("number", rf"{_YEAR}(?P<number>\d\d)(?:\.0)?"),
        ("decimal", rf"{_YEAR}[.,](?P<number>\d\d?)"),
    )
]
_PART = re.compile(rf"(?:{_MARK})?(\d{{1,4}}(?:[.,]\d*)?(?:e\+?0?\d)?)", re.ASCII)
YEARS = range(1000, 2200)
NUMERIC = ("number", "decimal")


class Period(NamedTuple):
    form: str  # "week" or "month" where the cell says which; else "pair", "number" or "decimal"
    year: int
    number: int

    @property
    def may_be_season(self) -> bool:
        """As 2019-20 is."""
        return self.form == "pair" and self.number == (self.year + 1) % 100


def period_of(cell: str) -> Period | None:
    if not 6 <= len(cell) <= 30:
        return None
    text = plain(cell)
    for form, pattern in _FORMS:
        if match := pattern.fullmatch(text):
            number = int(match["number"]) if match["number"].isdigit() else month_number(match["number"])
            return None if number is None else Period(form, int(match["year"]), number)
    return None


def spells_period(cell: str) -> bool:
    """Whether it is a week or a month that cannot pass for a number."""
    return (period := period_of(cell)) is not None and period.form not in NUMERIC


def part_of(cell: str) -> int | None:
    """A year, month, week or day in a column of its own."""
    text = plain(cell[:30])
    match = _PART.fullmatch(text)
    if match is None:
        return month_number(text.rstrip("."))
    number = float(match[1].replace(",", "."))
    return int(number) if number.is_integer() else None


def words_of(header: str) -> str:
    return " ".join(re.findall("[a-z]+", plain(header[:80])))


def part_named(header: str) -> str | None:
    """`year`, `month`, `week` or `day`."""
    words = re.sub(" of (the )?(year|month)$", "", words_of(header))
    return next((part for part, pattern in _PARTS.items() if pattern.fullmatch(words)), None)


def period_named(header: str) -> str | None:
    """`week` or `month`, where the header speaks of one."""
    return next((kind for kind, pattern in _MENTIONS.items() if pattern.search(words_of(header))), None)
