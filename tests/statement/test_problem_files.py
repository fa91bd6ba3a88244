import contextlib
import datetime
import pickle
import tomllib

import pytest
from command_line import run
from hypothesis import given, settings
from hypothesis import strategies as st

import transcribe
from transcribe import InputError, Problem
from transcribe.examples import age_structured
from transcribe.statement.files import BUILT_IN, built_in_names

CLEAN = """name = "réglage"
[time]
end = 1
[parameters]
gamma = 0.5
[definitions]
flow = "gamma*x"
[states]
x = { initial = 1, rate = "u - flow" }
[controls]
u = { min = -1, max = 1 }
[objective]
minimize = "integral(x^2 + u^2)"
"""


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"gamma*x"', '"gama*x"', ["definitions.flow", "Did you mean 'gamma'"]),
        ("initial =", "intial =", ["states.x.intial", "Did you mean 'initial'"]),
        ("[controls]", "[control]", ["control: unknown key", "Did you mean 'controls'"]),
        ('"gamma*x"', '"back"\nback = "flow"', ["cycle", "flow -> back"]),
        ("min = -1", "min = 2", ["controls.u", "min (2) is above max (1)"]),
        ('"gamma*x"', '"log(x - 2)"', ["states.x.rate", "NaN", "log of -1", "x = 1"]),
        ("initial = 1", 'initial = "0/0 + sqrt(-1)"', ["states.x.initial", "nan"]),
        ("gamma = 0.5", "gamma = nan", ["parameters.gamma", "NaN"]),
        ('"gamma*x"', "\"__import__('os').system('touch hacked')\"", ["'__import__' is not a function"]),
        ('"gamma*x"', '"x.__class__"', ["unexpected '.'"]),
        ('"gamma*x"', '"2x"', ["no operator before 'x'"]),
        ('"gamma*x"', f'"{"(" * 200}x{")" * 200}"', ["nested past the limit"]),
        ('"gamma*x"', f'"{"x+" * 60_000}x"', ["over the limit of 100000 characters"]),
        ('"gamma*x"', "[" * 5000 + "]" * 5000, ["nested too deeply"]),
        ("gamma = 0.5", "a" + ".a" * 50_000 + " = 1", ["nested too deeply"]),
        ("[time]", "#" * 1_100_000 + "\n[time]", ["over the limit of 1 MB"]),
        ("gamma = 0.5", "gamma = 0,5", ["not valid TOML", "line 5"]),
        ("gamma = 0.5", "gamma = 0.5\nx = 1", ["states.x", "also parameters.x"]),
        ("gamma = 0.5", "gamma = true", ["parameters.gamma", "a number or an expression"]),
        ("end = 1", "end = -1", ["time.end", "after start"]),
        ("end = 1", "", ["time.end", "missing"]),
        ("end = 1", "end = 2020-05-01", ["time.end", "origin"]),
        ("integral(x^2 + u^2)", "x^2", ["objective.minimize", "inside integral"]),
        ("integral(x^2 + u^2)", "final(u)", ["the control 'u'"]),
        ("integral(x^2 + u^2)", "integral(integral(x))", ["integral(…)"]),
        ("[objective]", '[constraints]\ncap = "x < 1"\n[objective]', ["constraints.cap", "<=, >= or =="]),
        ("[objective]", '[constraints]\ncap = "gamma >= 1"\n[objective]', ["constraints.cap", "is false"]),
        (
            "[objective]",
            '[game]\npopulation = { v = "w" }\n[objective]',
            ["game.population.v", "not a control"],
        ),
        ("[objective]", "[game]\npopulation = {}\n[objective]", ["names no control"]),
        ("max = 1", "max = 1, hold = 0", ["controls.u.hold"]),
        ("[time]", "format = 2\n[time]", ["format", "Upgrade"]),
    ],
    ids=lambda value: str(value)[:25],
)
def test_bad_input_names_the_file_the_field_and_a_remedy(old, new, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    outcome = run("solve", "mine.toml")
    assert outcome.status == 2 and not outcome.out and len(outcome.err) < 500
    assert all(word in outcome.err for word in ["mine.toml", *words]), outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["mine.toml"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_file_as_people_save_it_reads_like_a_clean_one(encoding, ending, tmp_path):
    path = tmp_path / "saved.toml"
    path.write_bytes(CLEAN.replace("\n", ending).encode(encoding))
    assert transcribe.load(path) == Problem(**tomllib.loads(CLEAN))


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_survives_show_save_and_pickle(name, tmp_path):
    problem = transcribe.load(name)
    assert problem.name == name and problem.description
    (tmp_path / "shown.toml").write_text(run("show", name).out, encoding="utf-8")
    problem.save(tmp_path / "saved.toml")
    for copy in (*map(transcribe.load, tmp_path.iterdir()), pickle.loads(pickle.dumps(problem))):
        tables, original = copy.to_dict(), problem.to_dict()
        if problem.kind == "fit":
            assert (BUILT_IN / tables["fit"].pop("data")).samefile(BUILT_IN / original["fit"].pop("data"))
        assert tables == original


def test_a_problem_is_immutable():
    problem = transcribe.load("vaccination")
    problem.to_dict()["parameters"]["T"] = 1
    assert problem.with_parameters(T=2).parameters["T"] == 2 and problem.parameters["T"] == 30
    with pytest.raises(AttributeError):
        problem.name = "other"
    with pytest.raises(TypeError):
        problem.parameters["T"] = 1


def test_the_builder_states_what_a_file_states():
    b = Problem.builder("réglage", end=1)
    gamma, x, u = b.parameter("gamma", 0.5), b.state("x", 1), b.control("u", min=-1, max=1)
    b.rate(x, u - b.define("flow", gamma * x))
    b.minimize(b.integral(x**2 + u**2))
    assert b.build() == Problem(**tomllib.loads(CLEAN))
    with pytest.raises(InputError, match="two constraints"):
        b.constraint("range", 0 <= x <= 1)
    with pytest.raises(AttributeError, match="integral"):
        b.integrel(x)


def test_the_age_structured_example_keeps_the_names_that_scripts_read():
    tables = age_structured(2).to_dict()
    assert list(tables["states"]) == ["S_0", "S_1", "E_0", "E_1", "I_0", "I_1", "R_0", "R_1"]
    assert list(tables["controls"]) == ["v_0", "v_1"]


VALUES = st.recursive(
    st.sampled_from(
        [
            "x",
            "u",
            "t",
            "gamma",
            "flow",
            "1/0",
            "inf",
            "-inf",
            "integral(u)",
            "final(x)",
            "x <= 1",
            "increment(x)",
            "",
        ]
    )
    | st.floats()
    | st.integers()
    | st.booleans()
    | st.text(max_size=6)
    | st.just(datetime.date(2020, 3, 1)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["guess", "min", "max", "times", "values", "prior", "mean", "sd", "x", "v"]),
            inner,
            max_size=3,
        )
    ),
    max_leaves=5,
)
PLACES = """time time.end time.start time.origin parameters.gamma parameters.new definitions.flow states
states.x states.x.initial states.x.rate states.x.min controls.u controls.u.guess controls.u.hold
controls.u.max inputs.w constraints.c objective.minimize objective.maximize
 game.population fit fit.observe name format""".split()  # noqa: SIM905


@settings(max_examples=600)
@given(st.lists(st.tuples(st.sampled_from(PLACES), VALUES), min_size=1, max_size=2))
def test_any_change_gives_a_problem_or_a_clear_error(changes):
    tables = tomllib.loads(CLEAN)
    for place, value in changes:
        *parents, key = place.split(".")
        table = tables
        for parent in parents:
            table[parent] = table = table[parent] if isinstance(table.get(parent), dict) else {}
        table[key] = value
    with contextlib.suppress(InputError):
        problem = Problem(**tables)
        assert Problem(**tomllib.loads(problem.to_toml())) == problem


@settings(max_examples=200)
@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.binary(max_size=6))
def test_any_damage_to_the_bytes_gives_a_problem_or_a_clear_error(tmp_path_factory, where, cut, junk):
    path, content = tmp_path_factory.getbasetemp() / "damaged.toml", CLEAN.encode()
    path.write_bytes(content[:where] + junk + content[where + cut :])
    with contextlib.suppress(InputError):
        assert transcribe.load(path).kind in ("control", "model")
