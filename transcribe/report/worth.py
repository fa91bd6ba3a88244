"""What the limits and the parameters are worth, and what a plan's margin against risk costs."""

from transcribe.records.record import Record
from transcribe.report.markup import Heading, Paragraph, Table, Text
from transcribe.report.tables import amount, figure, percent

_MOST_PRICES = {False: 10, True: 100}  # in a terminal, and in full
_MOST_PARAMETERS = {False: 5, True: 15}


def _slope(value: float | None) -> str:
    return "not found" if value is None else amount(value)


def price_blocks(record: Record, full: bool) -> list[Text]:
    # A limit with room costs nothing, as most states' floors do.
    names, most = [name for name, price in record.prices.items() if price != 0], _MOST_PRICES[full]
    rows = [[name, _slope(record.prices[name])] for name in names[:most]]
    part = f" ({most} of {len(names)})" * (len(names) > most)
    heading = Heading(f"Prices: the objective's change for one unit more of a limit{part}", 3)
    free = [Paragraph("Every other price is 0.")] * (len(names) < len(record.prices))
    return [heading, Table(["limit", "price"], rows, numeric=(1,)), *free] if rows else []


def parameter_blocks(record: Record, full: bool) -> list[Text]:
    elasticities, slopes = record.elasticities, record.sensitivities
    # An objective of zero has no elasticities.
    ranked = elasticities if any(value is not None for value in elasticities.values()) else slopes
    largest = sorted(ranked, key=lambda name: (ranked[name] is None, -abs(ranked[name] or 0)))
    names = list(dict.fromkeys([*largest, *slopes]))
    rows = []
    for name in names[: _MOST_PARAMETERS[full]]:
        value, elasticity = figure(record.parameters.get(name), ".6g"), figure(elasticities.get(name), ".3g")
        rows.append([name, value, _slope(slopes.get(name)), elasticity])
    part = f" ({len(rows)} of {len(names)})" * (len(names) > len(rows))
    heading = Heading(f"The parameters that matter most{part}", 3)
    header = ["parameter", "value", "objective's derivative", "elasticity (% for 1 %)"]
    return [heading, Table(header, rows, numeric=(1, 2, 3))] if rows else []


def risk_blocks(record: Record) -> list[Text]:
    if not (risk := record.risk):
        return []
    low, high = risk.get("interval") or (None, None)
    text = (
        f"This plan breaks a constraint in {percent(risk['share'])} of {risk['draws']} fresh draws from the "
        f"fit (95 % interval {percent(low, 3)} to {percent(high, 3)}), where at most "
        f"{percent(risk['asked'])} was asked. It was made on {risk['planning_draws']} other draws (seed "
        f"{risk['seed']}). The plan with no margin breaks one in {percent(risk['nominal_share'])}, and its "
        f"objective is {amount(risk['nominal_objective'])}: the margin's price is "
        f"{amount(risk['margin_price'])}."
    )
    return [Heading("Risk", 3), Paragraph(text, wraps=True)]
