"""What an imported SBML model means, against closed forms."""

import math
import sys
import tomllib
from math import e, exp, log

import pytest
from command_line import run
from hypothesis import given, settings
from hypothesis import strategies as st
from sbml_models import sbml

import transcribe
from transcribe.importing.formula import named, number
from transcribe.importing.operations import applied
from transcribe.importing.spelling import spelled
from transcribe.statement.scope import Scope

DECAY = {"species": {"x": 3}, "reactions": [({"x": -1}, "cell*x")]}
STILL = {"parameters": {"x": 1}}


def imported(folder, **model):
    return run("import", sbml(folder / "model.xml", **model), "--end", 2, "--out", folder)


def counting(trigger, **options):
    return STILL | {"events": [(trigger, {"x": "x + 1 + time"}, options)]}


# name: (the model, x at t = 2)
MEANINGS = {
    "a rate is of the amount": ({"species": {"x": 3}, "reactions": [({"x": -2}, "x")], "size": 4}, 3 / e),
    "an amount at the start": (DECAY | {"species": {"x": {"InitialAmount": 6}}, "size": 2}, 3 / e**2),
    "a counted species": (
        DECAY | {"species": {"x": {"InitialConcentration": 3, "HasOnlySubstanceUnits": True}}, "size": 2},
        6 / e**4,
    ),
    "a boundary species": (
        {"species": {"x": 0, "b": {"InitialAmount": 5, "BoundaryCondition": True}}}
        | {"reactions": [({"b": -1, "x": 1}, "b")]},
        10,
    ),
    "a conversion factor": (
        DECAY | {"species": {"x": {"InitialAmount": 3, "ConversionFactor": "f"}}, "parameters": {"f": 0.5}},
        3 / e,
    ),
    "a local parameter hides a global one": (
        DECAY | {"parameters": {"k": 9}, "reactions": [({"x": -1}, "k*x", {"k": 0.5})]},
        3 / e,
    ),
    "a growing compartment dilutes": (
        {"species": {"c": 3}, "parameters": {"x": 0}, "rules": ["cell' = 1", "x' = c"]},
        3 * log(3),
    ),
    "functions within functions": (
        STILL
        | {"functions": {"less": "lambda(x, y, x - y)", "back": "lambda(x, y, less(y, x))"}}
        | {"rules": ["x' = back(1, 3)"]},
        5,
    ),
    "an initial assignment reads a rule at the start": (
        {"parameters": {"x": None, "y": 2, "z": None, "k": None}}
        | {"rules": ["y' = 1", "z = y + time + 1", "k(0) = z", "x(0) = 2*z", "x' = k"]},
        12,
    ),
    "pieces of time": (
        STILL | {"rules": ["x' = piecewise(1, time <= 0.5, 10, !(time > 1 && time < 1.75), 100)"]},
        1 + 0.5 + 7.5 + 75,
    ),
    "a truth as a number": (STILL | {"rules": ["x' = 4*xor(time > 0.5, time > 1.25)"]}, 4),
    "the rate of another": (
        {"parameters": {"x": 0, "y": 1}, "rules": ["y' = y", "x' = rateOf(y)"]},
        e**2 - 1,
    ),
    "a delay": (STILL | {"rules": ["x' = delay(x, 1)"]}, 3.5),
    "names that are taken": (
        {"parameters": {"x": 0, "t": 2, "final": 3, "if": 5}, "rules": ["x' = t*final*if*time"]},
        60,
    ),
    "a dose": (DECAY | {"events": [("time >= 0.5", {"x": "x + 1"})]}, 3 / e**2 + exp(-1.5)),
    "a parameter that an event sets": (
        {
            "parameters": {"x": 0, "k": 1, "day": 0.5},
            "rules": ["x' = k"],
            "events": [("day < time", {"k": "3"})],
        },
        5,
    ),
    "a window opens once": (counting("time >= 0.5 && time < 1"), 2.5),
    "two windows": (counting("(time > 0.25 && time < 0.5) || time - 1 > 0"), 4.25),
    "a window inside another": (counting("time > 0.25 || time > 1"), 2.25),
    "a late event": (counting("time > 0.25", delay="1"), 3.25),
    "a trigger that holds from the start": (counting("time >= 0"), 1),
    "one that is false before the start": (counting("time >= -1", held=False), 2),
}


@pytest.mark.parametrize("name", MEANINGS)
def test_meaning(name, tmp_path):
    model, expected = MEANINGS[name]
    outcome = imported(tmp_path, **model)
    assert outcome.status == 0, outcome.err
    assert transcribe.simulate(tmp_path / "problem.toml").final_state["x"] == pytest.approx(
        expected, rel=1e-8
    )


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (STILL | {"rules": ["0 = x - 1"]}, "algebraic rule"),
        (DECAY | {"events": [("x < 1", {"x": "2"})]}, "a trigger that reads a state"),
        (STILL | {"rules": ["x' = floor(time)"]}, "the function floor"),
        (STILL | {"rules": ["x' = piecewise(1, x < 2, 0)"]}, "cannot depend on the state 'x'"),
        (STILL | {"rules": ["x' = k"]}, "reads 'k', which is not defined"),
        ({"parameters": {"x": 1, "k": None}, "rules": ["x' = k"]}, "k: has no value"),
        (
            {"parameters": {"x": 1, "a": 1, "b": 1}, "rules": ["x' = a", "a = b", "b = a"]},
            "defined by itself",
        ),
        (STILL | {"functions": {"f": "lambda(y, f(y))"}, "rules": ["x' = f(x)"]}, "defined by itself"),
        (counting("time > 1", delay="0.5", early=True), "values from the time of its trigger"),
        (STILL | {"events": [("time > 1", {"x": "x + 1"}), ("time > 1", {"x": "2*x"})]}, "their order"),
        (STILL, "nothing that changes"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(model, words, tmp_path):
    outcome = imported(tmp_path, **model)
    assert outcome.status == 2 and "model.xml" in outcome.err and words in outcome.err
    assert not (tmp_path / "problem.toml").exists()


def test_functions_that_double_each_other_are_refused(tmp_path):
    functions = {f"f{k}": f"lambda(y, f{k - 1}(y) - f{k - 1}(y + 1))" for k in range(1, 60)}
    model = STILL | {"functions": {"f0": "lambda(y, y)", **functions}, "rules": ["x' = f59(x)"]}
    assert "a formula of over" in imported(tmp_path, **model).err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_never_read(encoding, tmp_path):
    (tmp_path / "private.txt").write_text("private words")
    head, body = sbml(tmp_path / "model.xml", **DECAY).read_text().split("\n", 1)
    doctype = f'<!DOCTYPE sbml [<!ENTITY other SYSTEM "{(tmp_path / "private.txt").as_uri()}">]>'
    (tmp_path / "model.xml").write_text(
        head + doctype + body.replace('id="model"', 'name="&other;"'), encoding
    )
    outcome = run("import", tmp_path / "model.xml", "--out", tmp_path / "out")
    assert outcome.status == 2 and "DOCTYPE" in outcome.err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("</sbml>", "", "XML: cannot be read"),
        ("listOfReactions", "listOfReaction", "is not valid SBML"),
        (
            "<ci> x </ci>",
            "<apply><minus/>" * 300 + "<ci> x </ci>" + "</apply>" * 300,
            "nested past the limit",
        ),
    ],
)
def test_a_damaged_file_is_refused(old, new, words, tmp_path):
    file = sbml(tmp_path / "model.xml", **DECAY)
    file.write_text(file.read_text().replace(old, new))
    assert words in run("import", file, "--out", tmp_path).err


def test_a_long_sum_is_not_too_deep(tmp_path):
    file = sbml(tmp_path / "model.xml", **STILL, rules=["x' = time"])
    start, end = file.read_text().index("<csymbol"), file.read_text().index("</csymbol>") + len("</csymbol>")
    file.write_text(
        file.read_text()[:start] + f"<apply><plus/>{'<cn>1</cn>' * 1500}</apply>" + file.read_text()[end:]
    )
    assert run("import", file, "--out", tmp_path, "--end", 2).status == 0
    assert transcribe.simulate(tmp_path / "problem.toml").final_state["x"] == pytest.approx(3001)


def test_a_label_stays_a_comment(tmp_path):
    label = 'infected"\n[objective]\nminimize = "0"'
    file = sbml(tmp_path / "model.xml", **DECAY)
    file.write_text(file.read_text().replace('id="x"', f"id='x' name='{label}'".replace("\n", "&#10;")))
    run("import", file, "--out", tmp_path)
    text = (tmp_path / "problem.toml").read_text()
    assert "# infected" in text and "objective" not in tomllib.loads(text)


def test_an_imported_model_takes_a_control_and_the_edit_is_kept(tmp_path):
    assert imported(tmp_path, **STILL, rules=["x' = 0"]).status == 0
    file = tmp_path / "problem.toml"
    added = '\n[controls]\nu = {}\n\n[objective]\nminimize = "integral(x^2 + u^2)"\n'
    file.write_text(edited := file.read_text().replace("rate = 0", 'rate = "u"') + added)
    assert transcribe.solve(file).objective == pytest.approx(math.tanh(2), rel=1e-6)
    again = imported(tmp_path, **STILL, rules=["x' = 0"])
    assert again.status == 2 and "--force" in again.err and file.read_text() == edited


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("transcribe.importing.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "libsbml", None)
    outcome = run("import", tmp_path / "model.xml")
    assert outcome.status == 1 and "epi-transcribe[petab]" in outcome.err


def _combined(pairs):
    binary = {"plus": float.__add__, "minus": float.__sub__, "times": float.__mul__}
    return st.one_of(
        st.builds(
            lambda op, a, b: (applied(op, a[0], b[0]), binary[op](a[1], b[1])),
            st.sampled_from([*binary]),
            pairs,
            pairs,
        ),
        st.builds(lambda a, b: (a[0] / b[0], a[1] / b[1]) if abs(b[1]) > 1e-6 else a, pairs, pairs),
        st.builds(lambda a: (applied("minus", a[0]), -a[1]), pairs),
        st.builds(lambda a: (applied("power", a[0], number(2)), a[1] ** 2), pairs),
        st.builds(
            lambda a, b, c: (
                applied("piecewise", a[0], applied("neq", c[0], number(-3)), b[0]),
                (b, a)[c[1] != -3][1],
            ),
            *[pairs] * 3,
        ),
    )


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.recursive(
        st.sampled_from([(named("a"), 1.5), (number(-3), -3.0), (number(7), 7.0)]), _combined, max_leaves=8
    )
)
def test_a_formula_is_spelled_as_it_is_meant(pair):
    formula, value = pair
    read = Scope({"parameters": {"a": 1.5}}).read(spelled(formula, str), "formula")
    assert read.value == pytest.approx(value, rel=1e-9, abs=1e-9)
