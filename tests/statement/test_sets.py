"""Sets and scenarios mean what their copies, written out by hand, would."""

import math
import pickle
import time
import tomllib

import numpy as np
import pytest
from command_line import run

import transcribe
from transcribe import InputError, Problem
from transcribe.statement.expression import compute
from transcribe.statement.problem import model_of

AGES = """
[time]
end = 10
[sets]
age = ["young", "old"]
[parameters]
k = 0.1
"n[age]" = [1, 2]
"C[age, age]" = [[1, 2], [3, 4]]
[states]
"S[a in age]" = { initial = "n[a]", rate = "-k*sum(C[a, b]*S[b] for b in age) + u[a]" }
[controls]
"u[age]" = { min = 0, max = [1, 2] }
[objective]
minimize = "integral(sum(S[a]^2 + u[a]^2 for a in age))"
"""


def stated(text):
    return Problem(**tomllib.loads(text))


def rates(problem, states):
    model = model_of(problem)
    return compute(model.rates, dict(zip(model.state_names, states, strict=True)))


@pytest.mark.parametrize("seed", range(20))
def test_indexed_rates_are_those_of_the_arrays(seed):
    random = np.random.default_rng(seed)
    ages, towns = random.integers(1, 13, 2)  # either side of the size at which members share a sum
    mixing, travel, x = random.random((ages, ages)), random.random(towns), random.random((ages, towns))
    rate = (
        "sum(C[a, b]*x[b, r] for b in age) - a*x[a, r]/sum(x[b, s] for b in age for s in town)"
        " + sum(m[r]*sum(x[a, r]^2 for a in age) for r in town) - x[1, r]"
    )
    problem = Problem(
        time={"end": 1},
        sets={"age": ages, "town": [f"town {k}" for k in range(towns)]},
        parameters={"C[age, age]": mixing, "m[town]": travel},
        states={"x[a in age, r in town]": {"initial": 1, "rate": rate}},
    )
    wanted = mixing @ x - np.arange(1, ages + 1)[:, None] * x / x.sum() + (x**2).sum(0) @ travel - x[0]
    assert rates(problem, x.ravel()) == pytest.approx(wanted.ravel())


@pytest.mark.parametrize("seed", range(5))
def test_each_scenario_runs_as_the_problem_with_its_values_does(seed):
    random = np.random.default_rng(seed)
    tables = tomllib.loads(AGES) | {"events": {"cull": {"at": "20*k", "set": {"S[a in age]": "S[a]/n[a]"}}}}
    varied = {"k": random.uniform(0.05, 0.3, 3), "n[old]": random.uniform(1, 3, 3)}
    together = transcribe.simulate(Problem(**tables, scenarios=varied)).final_state
    for k in range(3):
        alone = transcribe.simulate(Problem(**tables), set={name: each[k] for name, each in varied.items()})
        for name, value in alone.final_state.items():
            assert together[f"{name[:-1]},{k + 1}]"] == pytest.approx(value, rel=1e-6)


def test_one_member_may_differ_from_its_set():
    problem = Problem(
        time={"end": 1},
        sets={"stage": 3},
        definitions={"inflow[k in stage]": "E[k - 1]", "inflow[1]": 0},
        states={
            "E[k in stage]": {"initial": 0, "rate": "inflow[k] - E[k + 1]"},
            "E[1]": {"initial": 1},
            "E[3]": {"rate": "inflow[3]"},
        },
    )
    assert [state.initial.value for state in model_of(problem).states] == [1, 0, 0]
    assert rates(problem, [2, 3, 7]).tolist() == [-3, 2 - 7, 3]


def test_an_index_called_t_leaves_time_alone():
    states = {"x[t in town]": {"initial": 0, "rate": "n[t]*t"}}
    problem = Problem(time={"end": 4}, sets={"town": 2}, parameters={"n[town]": [1, 3]}, states=states)
    assert transcribe.simulate(problem).final_state == pytest.approx({"x[1]": 8, "x[2]": 24})


def test_what_scenarios_vary_is_changed_only_there():
    problem = Problem(**tomllib.loads(AGES), scenarios={"k": [1, 2], "n[old]": [3, 4]})
    for name, words in {"k": "from .scenarios", "n[old]": "from .scenarios", "k[1]": "not a param"}.items():
        with pytest.raises(InputError, match=words):
            problem.with_parameters({name: 1})
    assert problem.with_parameters({"n[young]": 7, "n": 0}).parameters["n[young]"] == 7


def test_a_shared_sum_is_not_seen_in_results_and_survives_an_export(tmp_path):
    problem = Problem(
        time={"end": "T[1]"},
        sets={"g": 10},
        parameters={"T[g]": 1},
        definitions={"share[a in g]": "integral(x[a])/sum(integral(x[b]) for b in g)"},
        states={"x[a in g]": {"initial": 1, "rate": "u + x[a] - sum(x[b] for b in g)/10"}},
        controls={"u": {}},
        objective={"minimize": "integral(x[1]^2 + u^2)"},
    )
    assert list(model_of(problem).reported) == [f"share[{k}]" for k in range(1, 11)]
    problem.save(tmp_path / "mine.toml")
    outcome = run("export", tmp_path / "mine.toml", "--to", "casadi", "--out", tmp_path / "mine.py")
    assert outcome.status == 0, outcome.err
    printed = []
    exec((tmp_path / "mine.py").read_text(), {"__name__": "__main__", "print": printed.append})
    assert float(printed[-1].split("=")[1]) == pytest.approx(math.tanh(1), rel=1e-4)


def test_a_date_keeps_its_meaning_in_an_indexed_time():
    problem = Problem(
        time={"origin": "2020-03-01", "end": 30},
        sets={"g": 2},
        parameters={"lag[g]": {"guess": [2, 6]}},
        inputs={
            "r[a in g]": {"times": [0, "2020-03-11 + lag[a]"], "values": [0, 1], "between": "linear"},
        },
        states={"x[a in g]": {"initial": 0, "rate": "r[a]"}},
    )
    assert transcribe.simulate(problem).final_state == pytest.approx({"x[1]": 30 - 6, "x[2]": 30 - 8})


def test_a_member_or_a_whole_parameter_is_changed_by_name(tmp_path):
    problem = stated(AGES)
    changed = problem.with_parameters({"C[old, young]": 9, "n": [5, 6]}).with_parameters({"C[old,young]": 7})
    changed = changed.with_parameters({"C[old , young]": 8})
    assert [changed.parameters[name] for name in ("C[old,young]", "C[old,old]", "n[old]")] == [8, 4, 6]
    assert changed.with_parameters(C=0).parameters["C[old,young]"] == 0
    for name, words in {"n[odl]": r"Did you mean 'n\[old\]'", "S[old]": "is not a parameter"}.items():
        with pytest.raises(InputError, match=words):
            problem.with_parameters({name: 1})
    changed.save(path := tmp_path / "mine.toml")
    assert transcribe.load(path) == stated(changed.to_toml()) == pickle.loads(pickle.dumps(changed))
    outcome = run("simulate", path, "--set", "n[old]=3", "--set", "C[young, old]=0", "--set", "k=0", "--json")
    assert outcome.json["final_state"] == pytest.approx({"S[young]": 5, "S[old]": 3})


MEMBERS = '["young", "old"]'
BIG = {MEMBERS: "1000", "[1, 2]\n": "1\n", "[[1, 2], [3, 4]]": "1", "max = [1, 2]": "max = 1"}
SMALL_C = {'"C[age, age]"': '"C[age]"', "C[a, b]": "C[b]"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"n[a]": "n[odl]"}, ["states.S[a in age].initial", "no member of age", "Did you mean 'old'"]),
        ({"n[a]": "n[c]"}, ["'c' is no member of age"]),
        ({"n[a]": "n"}, ["'n' needs an index"]),
        ({"n[a]": "k[a]"}, ["'k' has no index"]),
        ({"n[a]": "a"}, ["uses the index a as a number"]),
        ({"n[a]": "n[a + 1]"}, ["past the end of age at old", "entry of its own"]),
        ({"C[a, b]": "C[a]"}, ["wrong number of indices", "C[age, age]"]),
        ({"S[a in age]": "S[a in ages]"}, ["Did you mean 'age'"]),
        ({"S[a in age]": "S[age]"}, ['"x[a in age]"']),
        ({"C[age, age]": "C[a in age, a in age]"}, ["one index twice"]),
        ({" for b in age": ""}, ["sum(x[b] for b in age)"]),
        ({"[3, 4]]": "[3]]"}, ["parameters.C[age, age]", "a list of 1, and age has 2"]),
        ({"[[1, 2], [3, 4]]": "[1, 2]"}, ["list of lists"]),
        ({"[1, 2]\n": "[[1], [2]]\n"}, ["parameters.n[young]", "must be a number"]),
        ({'"n[age]"': "n[age]"}, ['in quotes, as in "n[age]"']),
        ({MEMBERS: '["old", "old"]'}, ["sets.age", "'old' twice"]),
        ({MEMBERS: "[]"}, ["sets.age", "from 1 to 1000"]),
        ({MEMBERS: "1000000000000"}, ["sets.age", "from 1 to 1000"]),
        ({f"[sets]\nage = {MEMBERS}": ""}, ["there is no set"]),
        (BIG, ["parameters", "over the limit of 250000", "fewer members"]),
        (BIG | SMALL_C | {"S[a in age]": "S[a in age, age]"}, ["states", "over the limit of 1000"]),
        (BIG | SMALL_C | {"b in age": "b in age for c in age for d in age"}, ["rate", "limit of 3000000"]),
        (BIG | SMALL_C | {"C[b]*S[b]": "sum(C[b]*S[c] for c in age)"}, ["rate", "limit of 3000000"]),
        (BIG | SMALL_C | {MEMBERS: "200", "for a in age))": "for a in age for b in age))"}, ["an inner sum"]),
        (BIG | SMALL_C | {"C[b]*": "C[a]*"}, ["rate", "limit of 3000000"]),
        (BIG | SMALL_C | {"[objective]": '[constraints]\n"c[age, age]" = "k <= 1"\n[objective]'}, ["250000"]),
        ({"[objective]": "[scenarios]\nk = [1, 2]\nweights = [1]\n[objective]"}, ["scenarios.weights"]),
        ({"[objective]": "[scenarios]\nn = [1, 2]\n[objective]"}, ["scenarios.n", '"n[young]" = ']),
        ({"[objective]": "[scenarios]\nkk = [1, 2]\n[objective]"}, ["Did you mean 'k'"]),
        ({"[objective]": f"[scenarios]\nk = {[1] * 201}\n[objective]"}, ["scenarios", "from 1 to 200"]),
    ],
    ids=lambda value: str(value[-1]) if isinstance(value, list) else "",
)
def test_a_mistake_is_refused_quickly_with_a_remedy(changes, words, tmp_path):
    text = AGES
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "mine.toml").write_text(text)
    began = time.process_time()
    with pytest.raises(InputError) as caught:
        transcribe.load(tmp_path / "mine.toml")
    assert time.process_time() - began < 5
    assert all(word in str(caught.value) for word in ["mine.toml", *words]), caught.value
