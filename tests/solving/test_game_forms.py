"""Games with events, readings, delays and the other forms, against closed forms.

In each, the agent moves x by u and the population moves m by u_bar, and the agent gains from a high x.
"""

import pytest
from command_line import run

import transcribe
from transcribe import Problem

BACKENDS = ("casadi", "pyomo", "gekko", "adjoint")


def game(cost, rates=("u", "u_bar"), control=None, **tables):
    return Problem(
        time={"end": 2},
        states={name: {"initial": 0, "rate": rate} for name, rate in zip("xm", rates, strict=True)},
        controls={"u": {"min": -5, "max": 5, "guess": 1, **(control or {})}},
        game={"population": {"u_bar": "u"}},
        objective={"minimize": f"integral(u^2) + {cost}"},
        **tables,
    )


def costs(reach):
    """Nash's and the planner's, of a gain x (2 − m) where a unit of effort buys `reach` of x²."""
    x = 2 * reach / (2 + reach)
    return x**2 / reach - x * (2 - x), -reach / (1 + reach)


# name: (game, the cost at the equilibrium, the social optimum)
EQUILIBRIA = {
    "an event": (
        game("final(x*(m - 2))", events={"halve": {"at": 1, "set": {"x": "x/2", "m": "m/2"}}}),
        *costs(1.25),
    ),
    "at": (game("at(x*(m - 2), 0.7)"), *costs(0.7)),
    "a delayed state": (game("final(delay(x*(m - 2), 0.5))"), *costs(1.5)),
    "a delayed strategy": (game("final(x*(m - 2))", ("delay(u, 0.5)", "delay(u_bar, 0.5)")), *costs(1.5)),
}
# name: (game, the social optimum, the best response to u_bar = 1)
OTHERS = {
    "peak(…)": (game("peak(m) - 2*final(x)"), -0.5, 0),
    "levels": (game("final(m - 2.2*x)", control={"levels": [0, 1], "hold": 1}), -0.4, -0.4),
    "a max_change": (game("final(m - 2*x)", control={"max_change": 1}), -0.5, 0),
    "a free time": (
        game(
            "(s - 1)^2 + final(m - 2*x) + integral(1 if t > s else 0)",
            parameters={"s": {"guess": 0.3, "min": 0, "max": 2}},
        ),
        0.25,
        0.75,
    ),
}


@pytest.mark.parametrize(
    ("name", "backend"),
    [
        pytest.param(name, backend, marks=[pytest.mark.slow] * (backend != "casadi"))
        for name in EQUILIBRIA
        for backend in BACKENDS
    ],
)
def test_an_equilibrium(name, backend):
    problem, cost, _ = EQUILIBRIA[name]
    result = transcribe.solve(problem, backend=backend)
    assert result.objective == pytest.approx(cost, rel=1e-5) and result.exploitability < 1e-6


@pytest.mark.parametrize("name", EQUILIBRIA)
def test_the_social_optimum_is_no_equilibrium(name):
    problem, _, cost = EQUILIBRIA[name]
    social = transcribe.solve(problem, mode="social")
    assert social.objective == pytest.approx(cost, rel=2e-6)
    scored = transcribe.verify(problem, social, mode="nash")
    assert scored.status == "not_verified" and scored.exploitability > 1e-2


def test_the_best_response_to_a_delayed_strategy():
    """The population's history is 0, so m ends at 1.5, and x gains 1/2."""
    result = transcribe.solve(EQUILIBRIA["a delayed strategy"][0], mode="best-response")
    assert result.objective == pytest.approx(-1.5 / 16, rel=2e-6)


@pytest.mark.parametrize("form", OTHERS)
def test_what_only_the_plain_modes_take(form, tmp_path):
    problem, social, response = OTHERS[form]
    assert transcribe.solve(problem, mode="social").objective == pytest.approx(social, abs=2e-6)
    assert transcribe.solve(problem, mode="best-response").objective == pytest.approx(response, abs=2e-6)
    problem.save(tmp_path / "game.toml")
    refused = run("solve", tmp_path / "game.toml")
    assert refused.status == 2 and f"a Nash equilibrium cannot have {form}" in refused.err


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "cost"), [("social", costs(1.5)[1]), ("best-response", -1.5 / 16)])
def test_the_script_of_a_delayed_strategy(mode, cost, tmp_path):
    EQUILIBRIA["a delayed strategy"][0].save(tmp_path / "game.toml")
    printed = []
    exec(
        run("export", tmp_path / "game.toml", "--to", "casadi", "--mode", mode).out, {"print": printed.append}
    )
    assert float(printed[-1].split("=")[1]) == pytest.approx(cost, rel=2e-6)
