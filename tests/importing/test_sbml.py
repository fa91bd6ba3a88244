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


def counting(trigger, new="x + 1 + time", **options):
    return {"parameters": {"x": 1, "none": 0, "half": 0.5}, "events": [(trigger, {"x": new}, options)]}


def resized(species, sets, *rules, **more):
    """The cell has the size 2, and `sets` at t = 1. Then x reads c, which starts at 3."""
    return {
        "size": 2,
        "species": {"c": {"InitialConcentration": 3} | species},
        "parameters": {"x": 0, "p": 2},
        "rules": rules,
        "events": [("time >= 1", sets), ("time >= 1.5", {"x": "c"})],
    } | more


def final_x(file):
    outcome = run("import", file, "--end", 2, "--out", file.parent)
    assert outcome.status == 0, outcome.err
    return transcribe.simulate(file.parent / "problem.toml").final_state["x"]


def edited(file, *changes):
    text = file.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    file.write_text(text)
    return file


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
    **{
        f"a delay of {zero}": (counting("time > 0.5", delay=zero, early=True, persistent=False), 2.5)
        for zero in ("0", "0.0", "0e3", "0.1 - 0.1", "none", "2*half - 1", "0*x")
    },
    "a delay with no formula": (counting("time > 0.5", delay="", early=True, persistent=False), 2.5),
    "a delay of 0 after two windows": (
        counting("(time > 0.25 && time < 0.5) || time > 1", delay="none", persistent=False),
        4.25,
    ),
    "a delay of 0 after an instant": (counting("time == 1", delay="none", persistent=False), 3),
    "a delay outlasts an instant": (counting("time == 1", delay="half", persistent=False), 1),
    "a trigger outlasts its delay": (
        counting("time > 0.25 && time < 1", delay="half", persistent=False),
        2.75,
    ),
    "a delay outlasts its trigger": (
        counting("time > 0.25 && time < 0.5", delay="half", persistent=False),
        1,
    ),
    "a delay outlasts a persistent one": (counting("time > 0.25 && time < 0.5", delay="half"), 2.75),
    "a value from the time of the trigger": (counting("time > 0.25", "8*time", delay="1", early=True), 2),
    "a delay from the time of the trigger": (counting("time > 0.25", delay="2*time"), 2.75),
    "a delay of a trigger that held before the start": (counting("time > -1", delay="1.5"), 1),
    "a resized species": (resized({}, {"cell": "4"}), 1.5),
    "a resized boundary species": (resized({"BoundaryCondition": True}, {"cell": "4"}), 1.5),
    "a resized constant species": (resized({"Constant": True}, {"cell": "4"}), 1.5),
    "a resized species with a rate rule": (resized({}, {"cell": "4"}, "c' = 1"), 4 / 2 + 0.5),
    "a resized species with an assignment rule": (resized({}, {"cell": "4"}, "c = time"), 1.5),
    "a resized counted species": (resized({"HasOnlySubstanceUnits": True}, {"cell": "4"}, "c' = 1"), 7.5),
    "resized as it grows": (resized({}, {"cell": "1"}, "c' = 1", "cell' = 3"), 4 * 5 + 0.5),
    "resized through a rule": (resized({}, {"p": "4"}, "c' = 1", "cell = p^2"), 4 / 4 + 0.5),
    "resized through another compartment": (
        resized({}, {"outer": "4"}, "c' = 0", "d' = 0", "cell = d", compartments={"outer": 1})
        | {"species": {"c": 3, "d": {"InitialConcentration": 2, "Compartment": "outer"}}},
        12,
    ),
    "resized and set": (resized({}, {"cell": "4", "c": "5"}), 2.5),
    "resized and set, with a rate rule": (resized({}, {"c": "5", "cell": "4"}, "c' = 1"), 2.5 + 0.5),
    "set late in a growing compartment": (
        resized({}, {}, "cell' = 2")
        | {
            "events": [
                ("time > 0.5", {"c": "5"}, {"delay": "0.5", "early": True}),
                ("time > 1.5", {"x": "c"}),
            ]
        },
        5 * 4 / 5,
    ),
    "rateOf in an initial assignment": (
        {"species": {"y": 3}, "parameters": {"x": None, "k": None}, "reactions": [({"y": -2}, "y")]}
        | {"rules": ["x(0) = rateOf(y)", "k(0) = rateOf(y)^2", "x' = k"]},
        -6 + 72,
    ),
    "rateOf in a trigger, a delay and a new value": (
        {"parameters": {"x": 0, "y": 1}, "rules": ["y' = 0.5"]}
        | {"events": [("time > rateOf(y)", {"x": "time + rateOf(y)"}, {"delay": "rateOf(y)"})]},
        1.5,
    ),
    "rateOf a diluted species": (
        {"species": {"c": 3}, "parameters": {"x": 0}, "reactions": [({"c": 1}, "2")]}
        | {"rules": ["cell' = 1", "x' = rateOf(c)"]},
        7 / 3 - 3,
    ),
}


@pytest.mark.parametrize("name", MEANINGS)
def test_meaning(name, tmp_path):
    model, expected = MEANINGS[name]
    assert final_x(sbml(tmp_path / "model.xml", **model)) == pytest.approx(expected, rel=1e-8)


def test_a_delay_stays_a_parameter_or_a_note_says_that_it_does_not(tmp_path):
    assert imported(tmp_path, **counting("time > 0.5", delay="none")).status == 0
    file = edited(tmp_path / "problem.toml", ("none = 0", "none = 1"))
    assert transcribe.simulate(file).final_state["x"] == pytest.approx(3.5)
    file.unlink()
    assert "a change of none" in imported(tmp_path, **counting("time > 0.5", delay="none", early=True)).out


def test_a_function_that_stands_for_rate_of(tmp_path):
    model = {"parameters": {"x": 0, "y": 1}, "functions": {"slope": "lambda(a, NaN)"}}
    file = sbml(tmp_path / "model.xml", **model, rules=["y' = y", "x' = slope(y)"])
    mark = '<symbols xmlns="http://sbml.org/annotations/symbols" definition="http://en.wikipedia.org/wiki/Derivative"/>'
    edited(file, ('id="slope">', f'id="slope"><annotation>{mark}</annotation>'))
    assert final_x(file) == pytest.approx(e**2 - 1, rel=1e-8)


def with_packages(folder, elements, **required):
    """The elements stand before the reactions, which must still be read."""
    opening = "".join(
        f' xmlns:{name}="http://www.sbml.org/sbml/level3/version1/{name}/version1"'
        + f' {name}:required="{value}"' * bool(value)
        for name, value in required.items()
    )
    file = sbml(folder / "model.xml", **DECAY)
    return edited(
        file, (' level="3"', f'{opening} level="3"'), ("<listOfReactions>", f"{elements}<listOfReactions>")
    )


LAYOUT = '<layout:listOfLayouts><layout:layout layout:id="l">{}</layout:layout></layout:listOfLayouts>'
RENDER = LAYOUT.format("<render:listOfRenderInformation>\n</render:listOfRenderInformation>" * 2)


@pytest.mark.parametrize(
    ("elements", "required"),
    [
        (RENDER, {"layout": "false", "render": "false"}),
        (LAYOUT.format("<layout:béta/><unknown/>"), {"layout": "false"}),
        (LAYOUT.format(""), {"layout": "true"}),
        (LAYOUT.format(""), {"layout": ""}),
        ("<fbc:listOfObjectives/><groups:listOfGroups/>", {"fbc": "false", "groups": "false"}),
        ("<other:thing/>", {"other": "false"}),
        ("<comp:listOfPorts/>", {"comp": "true"}),
    ],
)
def test_a_fault_in_what_changes_no_equation_is_passed_over(elements, required, tmp_path):
    assert final_x(with_packages(tmp_path, elements, **required)) == pytest.approx(3 / e**2, rel=1e-8)


def test_a_fault_after_a_package_keeps_its_line(tmp_path):
    file = with_packages(tmp_path, RENDER, layout="false", render="false")
    text = edited(file, ("<reaction ", '<reaction odd="1" ')).read_text()
    line = text[: text.index("odd=")].count("\n") + 1
    assert f"line {line}: is not valid SBML" in run("import", file, "--out", tmp_path).err


@pytest.mark.parametrize(
    ("package", "required"), [("comp", "true"), ("comp", "false"), ("comp", ""), ("other", "true")]
)
def test_a_package_that_changes_the_equations_is_refused(package, required, tmp_path):
    file = with_packages(tmp_path, f"<{package}:listOfSubmodels/>", **{package: required})
    assert f"has the package '{package}'" in run("import", file, "--out", tmp_path).err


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
        (counting("time > 1", delay="x"), "a delay that reads a state"),
        (counting("time > 1", delay="-half"), "a delay below 0"),
        (counting("time < 0.5 || time > 1", delay="half", persistent=False), "is not persistent"),
        (resized({}, {"p": "4"}, "c' = 1", "cell = p*c"), "defined by itself"),
        (
            resized({}, {}, "c' = 1") | {"events": [("time > 1", {"cell": "4"}), ("time > 1", {"c": "1"})]},
            "their order",
        ),
        (STILL | {"rules": ["x' = rateOf(x)"]}, "defined by itself"),
        (
            STILL | {"functions": {"f": "lambda(y, rateOf(y))"}, "rules": ["x' = f(2*x)"]},
            "rateOf of a formula",
        ),
        (
            {"parameters": {"x": 1, "y": 1}, "rules": ["x' = 1", "y = time", "x(0) = rateOf(y)"]},
            "rateOf of y",
        ),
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
    file.write_text(changed := file.read_text().replace("rate = 0", 'rate = "u"') + added)
    assert transcribe.solve(file).objective == pytest.approx(math.tanh(2), rel=1e-6)
    again = imported(tmp_path, **STILL, rules=["x' = 0"])
    assert again.status == 2 and "--force" in again.err and file.read_text() == changed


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
