"""A [fit] table with sets. Each observed member gets the keys of its column, and `by` gives it its rows."""

from collections.abc import Callable, Mapping
from typing import Any

from transcribe.errors import FieldError
from transcribe.statement.members import Bound, Places, Sets, sets_named
from transcribe.statement.observed import require_observed

_BY_COLUMN = ("variance", "likelihood", "dispersion", "sd", "columns")
_NO_EXPRESSION = ("likelihood", "columns")

Expand = Callable[[Any, str, Bound, Places], Any]  # a value, as it is for one member


def _names_columns(option: str, given: Any) -> bool:
    return isinstance(given, Mapping) and not (option == "sd" and "column" in given)


def _options(stated: Mapping[str, Any], spellings: tuple[str, ...]) -> dict[str, Any]:
    """Those of one observed member. The first of its `spellings` that an option names has the say."""
    found = {}
    for option in _BY_COLUMN:
        given: Any = stated.get(option)
        if _names_columns(option, given):
            given = next((given[each] for each in spellings if each in given), None)
        if given is not None:
            found[option] = given
    return found


def expanded_fit(stated: Mapping[str, Any], sets: Sets, expand: Expand) -> dict[str, Any]:
    """The table without `by`, and with `rows`: each observed member's own filter."""
    fit = {key: value for key, value in stated.items() if key not in (*_BY_COLUMN, "increments", "by")}
    by, observe, rows = stated.get("by", {}), {}, {}
    known: set[str] = set()
    for over in by:
        sets.require(over, "fit.by")
    for key, text in stated["observe"].items():
        field, named = f"fit.observe.{key}", sets_named(key)
        indexed = named and sets.members.keys() >= {*named}  # a column may be called "cases [n]"
        base = key.partition("[")[0].strip() if indexed else key
        for name, bound, places in sets.each(key, field, {}) if indexed else [(key, {}, [])]:
            observe[name] = expand(text, field, bound, places)
            rows[name] = {by[over]: [sets.members[over][place]] for over, place in places if over in by}
            spellings = (name, key, base)
            column = {"columns": base} if places and all(over in by for over, _ in places) else {}
            for option, given in (column | _options(stated, spellings)).items():
                own = given if option in _NO_EXPRESSION else expand(given, f"fit.{option}", bound, places)
                fit.setdefault(option, {})[name] = own
            if any(each in stated.get("increments", ()) for each in spellings):
                fit.setdefault("increments", []).append(name)
            known.update(spellings)
    listed = {option: stated[option] for option in _BY_COLUMN if _names_columns(option, stated.get(option))}
    require_observed(listed | {"increments": stated.get("increments", ())}, sorted(known))
    if by and not any(rows.values()):
        remedy = f'Index one, as in "cases[r in {next(iter(by))}]".'
        raise FieldError("fit.by", f"joins no observed column. {remedy}")
    return fit | {"observe": observe, "rows": rows}
