"""The side-by-side view. The expected figures come from shooting on the value equation."""

import pytest
from command_line import run

from transcribe import Result, load


@pytest.mark.parametrize(
    ("r_sat", "idle_cost", "response", "nash", "anarchy"),
    [
        (300, 239.456, 217.23277, (211.334, 0.6473, 0.08648, 147.9, 0.1313), 11.08),
        (1800, 1248.61, 673.179888, (305.566, 0.6375, 0.04401, 200.4, 0.1120), 68.87),
    ],
)
def test_figures(r_sat, idle_cost, response, nash, anarchy):
    outcome = run("game", "mfg", "--set", f"r_sat={r_sat}", "--json")
    modes = outcome.json["modes"]
    assert outcome.status == 0
    for mode, expected in (("no-effort", (idle_cost, 0.8002, 0.1585, 106.3, 0.2)), ("nash", nash)):
        found = modes[mode]
        (peak,) = found["infected_peaks"]
        assert found["cost"] == pytest.approx(expected[0], rel=1e-5)
        figures = (found["final_size"], peak["value"], found["quiet_from"], found["least_controls"]["beta"])
        assert figures == pytest.approx(expected[1:], rel=1e-3)
    assert modes["no-effort"]["exploitability"] == pytest.approx(idle_cost - response, rel=1e-4)
    assert modes["nash"]["exploitability"] < 1e-6 * nash[0]
    assert outcome.json["cost_of_anarchy"] == pytest.approx(anarchy, abs=0.005)


def test_with_no_infected_state_each_state_is_shown(tmp_path):
    (tmp_path / "game.toml").write_text(load("mfg").to_toml().replace("infected = true", ""))
    outcome = run("game", tmp_path / "game.toml", "--out", tmp_path / "out")
    assert all(label in outcome.out for label in ("peak of I", "final Q", "cost of anarchy"))
    assert "ever infected" not in outcome.out
    assert (tmp_path / "out/game.png").is_file()
    assert Result.load(tmp_path / "out/nash").solved


def test_an_unconverged_mode_has_no_figures():
    outcome = run("game", "mfg", "--max-iterations", 1, "--json")
    assert outcome.status == 1
    assert outcome.json["cost_of_anarchy"] is None
    assert outcome.json["modes"]["nash"]["cost"] is None


def test_a_problem_that_is_no_game():
    outcome = run("game", "vaccination")
    assert outcome.status == 2
    assert "no [game] table" in outcome.err
