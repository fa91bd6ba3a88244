import pytest
from command_line import run


def test_no_lockdown():
    outcome = run("simulate", "confinement", "--control", "u=0.32", "--json")
    record = outcome.json
    assert (outcome.status, record["status"], record["backend"]) == (0, "simulated", "simulate")
    assert record["objective"] == pytest.approx(4.70157706, rel=1e-8)


def test_a_fixed_step_reports_its_own_objective_and_its_error():
    record = run("simulate", "confinement", "--method", "euler", "--intervals", 90, "--json").json
    s, i, cost = 1 - 2e4 / 6.7e7, 2e4 / 6.7e7, 0
    for _ in range(90):
        s, i, cost = s - 0.32 * s * i, i + 0.32 * s * i - 0.1 * i, cost + i / 2
    assert record["objective"] == pytest.approx(cost, rel=1e-12)
    assert record["verification"]["objective"] == pytest.approx(4.70157706, rel=1e-8)
    assert record["simulation"]["steps"] == 90
    assert "Take more --steps" in record["warnings"][0]


def test_stored_controls_and_a_table_give_the_same_run(tmp_path):
    first = run("simulate", "vaccination", "--control", "u=u_max*t/T", "--out", tmp_path, "--json").json
    assert (tmp_path / "states.png").is_file()
    for source in (tmp_path, tmp_path / "trajectory.csv"):
        again = run("simulate", "vaccination", "--control", source, "--json").json
        assert again["objective"] == pytest.approx(first["objective"], rel=1e-9)
    assert (
        "tau = 100000 (here 5)" in run("simulate", "vaccination", "--control", tmp_path, "--set", "tau=5").out
    )


def test_a_blow_up_gives_the_time_and_a_remedy():
    outcome = run("simulate", "sitr", "--method", "euler", "--steps", 5, "--json")
    assert (outcome.status, outcome.json["status"], outcome.json["objective"]) == (1, "error", None)
    assert "blows up at t = " in outcome.json["message"]
    assert "--steps" in outcome.json["message"]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--control u=0.5", "outside min (0) and max (0.32)"),
        ("--control u=t/100", "at t = 90"),
        ("--control u=nan", "not a number"),
        ("--control u=log(t-5)", "not a number"),
        ("--control u=I", "cannot depend on the state"),
        ("--control v=0.1", "is not a control"),
        ("--control tau=0.1", "--set"),
        ("--control 0.1", "NAME=VALUE"),
        ("--control missing.csv", "cannot be read"),
        ("--method rk5", "rk4"),
        ("--steps 10", "--method"),
        ("--method rk4 --steps 0", "past the limits"),
        ("--method rk4 --steps 10000000000", "past the limits"),
        ("--method rk4 --step 1e-300", "limit"),
        ("--method rk4 --step nan", "above 0"),
        ("--method rk4 --step 1 --steps 2", "one of them"),
        ("--method rk4 --inner newton", "implicit-euler"),
    ],
)
def test_bad_input(words, said):
    outcome = run("simulate", "confinement", *words.split())
    assert outcome.status == 2
    assert said in outcome.err
