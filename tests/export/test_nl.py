"""An exported .nl file, read by CasADi and solved by a plain IPOPT, has the known optimum."""

import math
import re

import casadi as ca
import pytest
from command_line import run
from edge_forms import EDGE_FORMS
from forms import FORMS

slow = pytest.mark.slow
GAIN = """
[time]
end = 1
[states]
x = { initial = 1e6, rate = "1e6*u" }
[controls]
u = { min = 0, max = 2, hold = 0.5 }
[objective]
maximize = "final(x)/1e6 - integral(u^2)"
"""


def solved(path):
    """The objective as minimised, and each named variable's value."""
    nl = ca.NlpBuilder()
    nl.import_nl(str(path))
    problem = {"x": ca.vertcat(*nl.x), "f": nl.f, "g": ca.vertcat(*nl.g)}
    solver = ca.nlpsol("s", "ipopt", problem, {"expand": True})
    found = solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)
    columns, rows = (path.with_suffix(suffix).read_text().split() for suffix in (".col", ".row"))
    assert solver.stats()["success"] and len(set(columns)) == len(nl.x) and len(set(rows)) == len(nl.g) + 1
    return float(found["f"]), dict(zip(columns, found["x"].nonzeros(), strict=True))


def test_the_names_lead_to_the_closed_form(tmp_path):
    assert run("export", "linear-quadratic", "--to", "nl", "--out", str(tmp_path)).status == 0
    objective, values = solved(tmp_path / "linear_quadratic.nl")
    assert objective == pytest.approx(math.tanh(1) / 2, rel=1e-6)
    assert values["x(0.4)"] == pytest.approx(math.cosh(0.6) / math.cosh(1), rel=1e-5)
    assert values["u(0.4)"] == pytest.approx(-(math.sinh(0.6) + math.cosh(0.6) / 2) / math.cosh(1), rel=1e-4)


def test_a_maximum_a_hold_and_a_large_state(tmp_path):
    (tmp_path / "gain.toml").write_text(GAIN)
    assert (
        run("export", str(tmp_path / "gain.toml"), "--to", "nl", "--out", str(tmp_path / "a.nl")).status == 0
    )
    objective, values = solved(tmp_path / "a.nl")
    assert objective == pytest.approx(-1.25, rel=1e-6)
    assert [values["u(0.5..1)"], values["x(1)/1e+06"]] == pytest.approx([0.5, 1.5], rel=1e-5)


@slow
@pytest.mark.parametrize(("name", "optimum"), [("vaccination", 2211319.6058), ("minimum-time", 2.0)])
def test_built_ins(name, optimum, tmp_path):
    assert run("export", name, "--to", "nl", "--out", str(tmp_path / "a.nl")).status == 0
    assert solved(tmp_path / "a.nl")[0] == pytest.approx(optimum, rel=3e-6)


def exported(problem, folder):
    problem.save(folder / "problem.toml")
    outcome = run("export", folder / "problem.toml", "--to", "nl", "--out", folder / "a.nl")
    assert outcome.status == 0, outcome.err
    return outcome


@slow
@pytest.mark.parametrize("name", FORMS | EDGE_FORMS)
def test_each_form_is_as_accurate_as_is_said(name, tmp_path):
    problem, optimum = (FORMS | EDGE_FORMS)[name]
    accuracy = float(re.search(r"within (\S+) \(relative", exported(problem, tmp_path).err)[1])
    sign = -1 if "maximize" in problem.to_dict()["objective"] else 1
    assert sign * solved(tmp_path / "a.nl")[0] == pytest.approx(optimum, rel=accuracy)


def test_the_names_on_both_sides_of_an_event(tmp_path):
    exported(EDGE_FORMS["events at both ends and at one instant"][0], tmp_path)
    values = solved(tmp_path / "a.nl")[1]
    names = ["x.before(0)", "x(0)", "x.before(1)", "x(1)", "integral#0(1)"]
    assert [values[name] for name in names] == pytest.approx([1, 4, 1, 0.5, 9], rel=1e-6)
    assert {"x.initial", "x.rate(1)", "constraints.arrive"} <= {*(tmp_path / "a.row").read_text().split()}


def test_a_free_final_time_counts_in_shares(tmp_path):
    exported(EDGE_FORMS["a free end with a ramp"][0], tmp_path)
    values = solved(tmp_path / "a.nl")[1]
    assert [values["time.end"], values["x(100%)"], values["x(40%)"]] == pytest.approx([2, 2, 0.32], rel=1e-5)


def test_other_files_are_replaced_only_by_force(tmp_path):
    words = ["export", "linear-quadratic", "--to", "nl", "--out", str(tmp_path / "a.nl")]
    (tmp_path / "a.row").write_text("mine")
    assert run(*words).status == 2 and [path.name for path in tmp_path.iterdir()] == ["a.row"]
    assert run(*words, "--force").status == 0 and run(*words).status == 0
    assert run(*words, "--intervals", "7").status == 2


def test_a_name_that_no_solver_would_find_is_refused(tmp_path):
    outcome = run("export", "vaccination", "--to", "nl", "--out", str(tmp_path / "a.py"))
    assert outcome.status == 2 and "ends in .nl" in outcome.err and not list(tmp_path.iterdir())
