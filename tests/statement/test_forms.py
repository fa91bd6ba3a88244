"""Conditions, events, delays, peaks and levels, in a file and in the builder."""

import datetime
import math
import tomllib

import numpy as np
import pytest
from command_line import run
from expectations import LANGUAGE_ROWS, case_file

import transcribe
from transcribe import InputError, Problem

CLEAN = """
[time]
end = 100
[parameters]
tau = 4
[definitions]
flow = "0.5*S*I"
[states]
S = { initial = 0.99, rate = "u - flow" }
I = { initial = 0.01, rate = "flow - 0.2*I" }
[controls]
u = { min = 0, max = 1 }
[objective]
minimize = "integral(I)"
"""
FLOW, COST, LAST = "0.5*S*I", "integral(I)", "[objective]"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (FLOW, "S(t - tau)", ["definitions.flow", "delay(S, tau)"]),
        (FLOW, "S(t − 2*tau)*I", ["delay(S, 2*tau)"]),
        (FLOW, "S(t)*I(t)", ["Write S alone"]),
        (COST, "I(50)", ["objective.minimize", "at(I, 50)"]),
        (FLOW, "ifelse(t < 30, 0.5, 0)", ["a if condition else b"]),
        (FLOW, "Heaviside(t - 30)", ["1 if t >= 30 else 0", "tanh"]),
        (FLOW, "mod(t, 7)", ["sin(2*pi*t/7)", "every = 7"]),
        (FLOW, "t % 7", ["sin(2*pi*t/7)", "every = 7"]),
        (FLOW, "0.5*(t < 30)", ["0.5 if t < 30 else 0"]),
        (FLOW, "if t < 30 then 1 else 0", ["a if condition else b"]),
        (FLOW, "1 if t < 30 && t > 5 else 0", ["the words and, or"]),
        (FLOW, "0.5 if t < 30", ["has no else"]),
        (FLOW, "0.5 if I > 0.1 else 0", ["the state 'I'", "tanh"]),
        (FLOW, "0.5 if u > 0.1 else 0", ["the control 'u'", "tanh"]),
        (FLOW, "0.5 if sin(t) > 0 else 0", ["not linear in t"]),
        (FLOW, "0.5 if t == 3 else 0", ["[events]"]),
        ("tau = 4", "β = 0.5", ['in quotes, as in "β" = ']),
        ("tau = 4", "tau = 4\nR₀ = 2", ["line 6"]),
        (FLOW, "delay(S, -tau)", ["definitions.flow", "the lag -4", "0 or more"]),
        (FLOW, "delay(S, I)", ["the lag of delay(…)", "the state 'I'"]),
        (FLOW, "delay(S, 0.001)", ["delay(…)", "at most 2000 lags", "Lengthen it"]),
        (FLOW, "peak(I)", ["states.S.rate", "peak(…)"]),
        (COST, "-peak(I)", ["objective", "at(x, time)"]),
        (COST, "at(I, 101)", ["the time 101", "inside"]),
        (COST, "at(I, 2020-03-01)", ["origin"]),
        ("max = 1", "levels = [0, 1]", ["controls.u.levels", "hold = 7"]),
        ("max = 1", f"hold = 7, levels = {list(range(51))}", ["controls.u.levels", "2 to 50"]),
        ("max = 1", "max_change = -1", ["controls.u.max_change", "above 0"]),
        (LAST, f"[events]\ne = {{ at = 1, set = {{ u = 1 }} }}\n{LAST}", ["events.e.set", "not a state"]),
        (LAST, f"[events]\ne = {{ at = 'I', set = {{ S = 1 }} }}\n{LAST}", ["events.e.at", "the state 'I'"]),
        (LAST, f"[events]\ne = {{ at = 1, every = 1e-9, set.S = 1 }}\n{LAST}", ["events.e.every", "400"]),
        (LAST, f"[events]\ne = {{ at = {list(range(401))}, set.S = 1 }}\n{LAST}", ["events.e.at", "400"]),
    ],
    ids=lambda value: str(value)[:25],
)
def test_what_people_type_is_shown_the_form_that_works(old, new, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    outcome = run("solve", "mine.toml", "--time-limit", 5)
    assert outcome.status == 2 and len(outcome.err) < 500, outcome.out
    assert all(word in outcome.err for word in ["mine.toml", *words]), outcome.err


def final(rate, end=1, **tables):
    problem = Problem(time={"end": end}, states={"x": {"initial": 1, "rate": rate}}, **tables)
    return transcribe.simulate(problem).final_state["x"]


@pytest.mark.parametrize(
    "name", ["peak", "at", "delay", "sum", "in", "if", "else", "and", "or", "for", "weights", "history"]
)
def test_a_new_word_takes_no_name_away(name):
    parameters, rate = {name: 2}, f"-{name}*x + ({name} - {name}^2/{name})*exp({name})"
    assert final(rate, parameters=parameters) == pytest.approx(math.exp(-2))
    rate = f"-sum({name} for k in g)*x if t < {name} and t >= 1 else delay(x, {name})*0"
    assert final(rate, 3, parameters=parameters, sets={"g": 2}) == pytest.approx(math.exp(-4))


def test_a_definition_may_be_named_after_the_function_that_it_calls():
    tables = tomllib.loads(CLEAN.replace("[states]", 'peak = "peak(t)"\n[states]'))
    assert transcribe.simulate(Problem(**tables)).integrals["peak"] == pytest.approx(100)


@pytest.mark.parametrize("seed", range(15))
def test_a_condition_holds_for_as_long_as_python_says(seed):
    random = np.random.default_rng(seed)

    def condition(depth):
        a, b = sorted(random.integers(-1, 12, 2))
        if not depth:
            return random.choice(
                [f"t < {a}", f"{a} <= t < {b}", f"2*t > {2 * b}", f"p > {a}", f"p - t >= {a}"]
            )
        joined = f"{condition(depth - 1)} {random.choice(['and', 'or'])} {condition(depth - 1)}"
        return f"({joined})" if random.random() < 0.5 else joined

    rate = f"2 if {condition(2)} else -1 if {condition(1)} else 0.5"
    wanted = 1 + sum(eval(rate, {"t": t, "p": 5}) for t in np.arange(0.5, 10))
    assert final(rate, 10, parameters={"p": 5}) == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("name", [row["file"].removeprefix("language/") for row in LANGUAGE_ROWS])
def test_each_form_survives_saving(name, tmp_path):
    problem = transcribe.load(case_file("language", name))
    problem.save(tmp_path / "saved.toml")
    assert transcribe.load(tmp_path / "saved.toml") == problem == Problem(**tomllib.loads(problem.to_toml()))


def test_the_builder_states_times_as_a_file_does(tmp_path):
    b = Problem.builder(origin=datetime.date(2020, 1, 1), end=4)
    day, x, y = b.parameter("day", guess=1.5), b.state("x", 1, history=b.t + 1), b.state("y", 0)
    step = b.input("step", times=[0, day + 1], values=[0, day])
    b.rate(x, b.where((b.t < datetime.date(2020, 1, 2)) | ((b.t > 3) & (day > 1)), 1, 0) + step)
    b.rate(y, b.where(b.t < 1, b.delay(x, 1), 0))
    b.event("halve", at=[day], set={x: x / 2}, every=2)
    b.define("highest", b.peak(-x))
    b.define("after", b.at(x, day))
    b.define("dated", b.at(x, datetime.date(2020, 1, 2)))
    b.build().save(tmp_path / "built.toml")
    result = transcribe.simulate(transcribe.load(tmp_path / "built.toml"))
    assert result.final_state == pytest.approx({"x": (1 + 1.5 + 0.5) / 2 + 1.25, "y": 0.5})
    assert result.integrals == pytest.approx({"highest": -1, "after": 1, "dated": 2})


def test_the_builder_states_sets_levels_and_scenarios_as_a_file_does():
    b = Problem.builder(end=2)
    age = b.set("age", ["young", "old"])
    k, n = b.parameter("k", 1), b.parameter("n[age]", np.array([1, 2]))
    x, u = b.state("x[a in age]", n["a"]), b.control("u", levels=(0, 1, 2), hold=1, max_change=1)
    b.rate(x["a"], k * u)
    b.rate(x["old"], -u)
    b.constraint("cap[a in age]", x["a"] <= 7)
    b.scenarios(k=[1, 2], weights=[3, 1])
    b.maximize(b.final(b.sum(x["a"], a=age)))
    result = transcribe.solve(b.build())
    assert result.objective == pytest.approx(3 + 3 * (1.25 - 1))  # the cap allows 3 in all
    assert [row["cost"] for row in result.scenarios] == pytest.approx([3, 6])
    with pytest.raises(InputError, match=r"b\.sum"):
        sum(x)
