"""The page of each command, in a real browser."""

import base64
import shlex
from pathlib import Path

import pytest
from browser import HOSTILE, Page, opened
from command_line import run

import transcribe
from transcribe import Problem

MEMBER = "<img src=x onerror=alert(1)>$_"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def texts(page, tag, css_class=None):
    return [element.text for element in page.all(tag, css_class)]


def pictures(page):
    return [base64.b64decode(image.attributes["src"].partition(",")[2]) for image in page.all("img")]


def test_a_solve_has_its_page_and_the_command_there_gives_the_same_answer():
    words = ["confinement-capacity", "--set", "cap=0.06", "--tol", "1e-5", "--no-convexify", "--json"]
    record, page = run("solve", *words, "--out", "out").json, opened("out/report.html")
    assert page.self_contained and texts(page, "p", "good")[0].startswith("solved. Verified")
    assert {"0.32, its max", "I <= 4020000"} <= {*texts(page, "td")}
    assert {*pictures(page)} == {path.read_bytes() for path in Path("out").glob("*.png")}
    assert len(page.all("mfrac")) >= 2 and "α" in texts(page, "mi")
    typed, replay, statement = texts(page, "pre")
    assert typed == "transcribe solve confinement-capacity --set cap=0.06 --tol 1e-05 --no-convexify"
    assert run(*shlex.split(typed)[1:], "--json").json["objective"] == record["objective"]
    assert replay == "transcribe replay result.json" and "cap = 0.06" in statement


def test_a_users_text_stays_text():
    problem = Problem(
        name=HOSTILE,
        description=HOSTILE,
        time={"end": 2},
        sets={"group": [MEMBER, "b"]},
        states={"x[g in group]": {"initial": 1, "rate": "u[g]"}},
        controls={"u[group]": {"min": -1}},
        events={HOSTILE: {"at": 1, "set": {"x[b]": "x[b] + 0.1"}}},
        constraints={HOSTILE: f"x[{MEMBER}] + x[b] >= 1", "</math><b>": f"x[{MEMBER}] >= 0.4"},
        objective={"minimize": "integral(sum(x[g]^2 + u[g]^2 for g in group))"},
    )
    result = transcribe.solve(problem, tol=1e-3)
    result.save("out")
    for page in (opened("out/report.html"), Page(result._repr_html_())):
        assert page.self_contained and not page.all("b")
        assert len(page.all("img")) == len([*Path("out").glob("*.png")])
        assert HOSTILE in texts(page, "p") and HOSTILE in texts(page, "td")
        assert texts(page, "span", "label").count(HOSTILE) == 2 and MEMBER in texts(page, "mi")


def test_a_failure_says_so_first():
    assert run("solve", "vaccination", "--max-iterations", 1, "--out", "out").status == 1
    page = opened("out/report.html")
    assert not page.all("p", "good") and "The plan" not in texts(page, "h3")
    assert texts(page, "p", "failed")[0].startswith(transcribe.Result.load("out").status)


def test_a_comparison_has_its_page_and_vector_plots():
    words = ["compare", "linear-quadratic", "--backend", "casadi", "adjoint", "--out", "out"]
    assert run(*words, "--plot-format", "svg", "--plot-format", "PDF").status == 0
    page = opened("out/report.html")
    assert texts(page, "p", "good") == ["The back ends that ran agree."]
    assert Path("out/differences.png").read_bytes() in pictures(page)
    assert b"<svg" in Path("out/differences.svg").read_bytes()
    assert (pdf := Path("out/states.pdf").read_bytes()).startswith(b"%PDF") and b"/Type3" not in pdf
    assert run(*words).status == 0 and not [*Path("out").glob("*.svg")]  # the same request, so no --force


def test_a_format_needs_a_folder():
    outcome = run("solve", "vaccination", "--plot-format", "svg")
    assert outcome.status == 2 and "Add --out" in outcome.err


def test_a_game_has_its_page():
    assert run("game", "mfg-two-centres", "--tol", 1e-4, "--out", "out").status == 0
    page = opened("out/report.html")
    assert "The cost of anarchy" in texts(page, "p", "good")[0] and "The answer: Nash" in texts(page, "h2")
    assert any(text.startswith("rises from 0.333 to 0.667") for text in texts(page, "td"))
    assert pictures(page) == [Path("out/game.png").read_bytes()]


def test_a_sweep_has_its_page_and_can_be_run_from_it():
    words = ["vaccination", "--over", "tau=1e5,2e5", "--tol", 1e-3, "--workers", 1, "--json"]
    points, page = run("sweep", *words, "--out", "out").json["points"], opened("out/report.html")
    assert texts(page, "p", "good") == ["2 of 2 points solved."]
    assert f"{points[1]['objective']:.9g}" in texts(page, "td")
    *_, command, statement = texts(page, "pre")
    Path("problem.toml").write_text(statement)
    again = run(*shlex.split(command)[1:], "--workers", 1, "--json").json["points"]
    assert [point["objective"] for point in again] == [point["objective"] for point in points]
