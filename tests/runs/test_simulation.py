"""Simulations and their epidemic figures, against closed forms."""

import re

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import CubicSpline
from scipy.special import lambertw

from transcribe import InputError, Problem, SolveError, compare, load, simulate, solve


def test_sir_against_its_closed_forms():
    figures = simulate("sir", set={"T": 1000}).simulation
    s0, r0 = 0.9999, 3
    assert (figures["r0"], figures["growth_rate"]) == pytest.approx((r0, 0.2))
    assert figures["final_size"] == pytest.approx(1 + lambertw(-r0 * s0 * np.exp(-r0)).real / r0, rel=1e-8)
    (peak,) = figures["infected_peaks"]
    assert peak["value"] == pytest.approx(1 - (1 + np.log(r0 * s0)) / r0, rel=1e-9)
    when = quad(lambda s: 1 / (0.3 * s * (1 - s + np.log(s / s0) / r0)), 1 / r0, s0, limit=500)[0]
    assert peak["time"] == pytest.approx(when, abs=1e-5)
    assert figures["peaks"]["I"]["time"] == pytest.approx(when, abs=1e-5)
    coarse = simulate("sir", method="rk4", step=1).simulation
    assert coarse["peaks"]["I"]["time"] == pytest.approx(when, abs=0.03)


@pytest.mark.parametrize(
    ("name", "r0"),
    [
        ("seir", 3),
        ("sitr", 3 / 1.0 * (1 + 0.2 * 0.5 / 1)),
        ("sitrm", 3 / 0.95 * (1 + 0.2 * 0.5 / 1.01)),
        ("reported-unreported", 0.3 * 7 * (1 + 0.6)),
        ("vaccination", 0.01 * 980 / (1 + 9.8) / 0.513),  # at the equilibrium S = A/mu
        ("mfg", 2),
        ("lockdown-budget", 2),
    ],
)
def test_next_generation_r0(name, r0):
    assert simulate(name).simulation["r0"] == pytest.approx(r0, rel=1e-9)


def test_seir_growth_rate_solves_its_quadratic():
    rate = simulate("seir").simulation["growth_rate"]
    assert (rate + 0.25) * (rate + 0.1) == pytest.approx(0.3 * 0.25)


def test_an_agents_own_state_is_not_population():
    figures = simulate("mfg").simulation
    assert figures["population"] == 1
    assert figures["final_size"] == pytest.approx(0.8002, abs=5e-5)


def test_no_share_is_claimed_without_a_susceptible_state():
    states = {"I": {"initial": 1, "rate": "0.003*(100 - I)*I - 0.1*I", "infected": True}}
    figures = simulate(Problem(time={"end": 50}, states=states)).simulation
    assert (figures["r0"], figures["final_size"]) == (None, None)
    assert figures["growth_rate"] == pytest.approx(0.2)


def test_every_wave_is_reported_even_at_a_corner():
    result = simulate("confinement", {"u": "0.16*(1 + tanh(50*(t - 20)*(t - 50)))"}, set={"T": 200})
    first, second = result.simulation["infected_peaks"]
    assert first["time"] == pytest.approx(20, abs=1e-3)
    assert second["time"] > 50


def test_the_adaptive_method_follows_robertsons_stiff_kinetics():
    rates = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    states = {name: {"initial": float(name == "a"), "rate": rate} for name, rate in rates.items()}
    final = simulate(Problem(time={"end": 40}, states=states)).final_state
    assert list(final.values()) == pytest.approx([0.7158270687, 9.185534765e-6, 0.2841637457], rel=1e-6)


def test_an_expression_as_control():
    result = simulate("linear-quadratic", {"u": "max(0, sin(9*t))"})

    def rates(t, y):
        u = max(0, np.sin(9 * t))
        return [y[0] / 2 + u, 0.625 * y[0] ** 2 + 0.5 * y[0] * u + 0.5 * u**2]

    assert result.objective == pytest.approx(
        solve_ivp(rates, (0, 1), [1, 0], rtol=1e-12, atol=1e-13).y[1, -1], rel=1e-8
    )


def test_the_result_says_where_each_control_came_from():
    idle = simulate("vaccination")
    assert idle.simulation["controls"] == {"u": "idle"}
    assert idle.objective == pytest.approx(2938887.29, rel=1e-8)
    assert simulate("mfg").simulation["controls"] == {"beta": "guess"}
    assert (idle.status, idle.solved) == ("simulated", False)


@pytest.mark.parametrize(("name", "options"), [("minimum-time", {}), ("mfg", {"mode": "best-response"})])
def test_a_result_simulates_to_its_verified_objective(name, options):
    solved = solve(name, **options)
    again = simulate(name, solved)
    assert again.final_time == solved.final_time
    assert again.objective == pytest.approx(solved.verification.objective, rel=1e-8)


def test_a_fit_is_scored_and_takes_a_results_parameters(tmp_path):
    (tmp_path / "decay.csv").write_text("t,x\n" + "".join(f"{t},{np.exp(-2 * t)}\n" for t in (0.13, 0.5, 1)))
    problem = Problem(
        parameters={"k": {"guess": 1}},
        states={"x": {"initial": 1, "rate": "-k*x"}},
        fit={"data": tmp_path / "decay.csv", "time": "t", "noise": "gaussian", "observe": {"x": "x"}},
    )
    misfit = sum((np.exp(-t) - np.exp(-2 * t)) ** 2 for t in (0.13, 0.5, 1)) / 2
    assert simulate(problem, method="rk4", steps=20).objective == pytest.approx(misfit, rel=1e-6)
    assert simulate(problem, solve(problem)).parameters["k"] == pytest.approx(2, rel=1e-5)


def test_a_broken_constraint_is_a_warning():
    (warning,) = simulate("confinement-capacity").warnings
    assert "constraints.capacity is broken" in warning


@pytest.mark.slow
def test_a_true_blow_up_is_an_error_with_its_time():
    problem = Problem(time={"end": 2}, states={"x": {"initial": 1, "rate": "x^2"}})
    with pytest.raises(SolveError, match=r"states\.x\.rate.*t = (0\.99|1)"):
        simulate(problem)
    assert simulate(problem, method="euler", steps=2, check=False).status == "error"


@pytest.mark.parametrize(
    "keywords", [{"control": 0.1}, {"control": {"u": True}}, {"tol": 1}, {"method": "rk4", "steps": 2.5}]
)
def test_bad_keywords(keywords):
    with pytest.raises(InputError):
        simulate("vaccination", **keywords)


def treatment_by_sweep():
    """Pontryagin's conditions for sitr-treatment, derived by hand and iterated with SciPy's integrator."""
    p = load("sitr-treatment").parameters
    b, delta, gamma, eta, price = p["beta"] / p["N"], p["delta"], p["gamma"], p["eta"], p["price"]
    times, tight = (
        np.linspace(0, 15, 301),
        {"rtol": 1e-8, "atol": 1e-10, "dense_output": True, "method": "DOP853"},
    )
    levels = np.ones_like(times)

    def forward(t, y):
        s, i, c, _ = y
        a, new = alpha(t), b * s * (i + delta * c)
        return [-new, new - (a + gamma) * i, a * i - eta * c, i + price * a**2 / 2]

    def backward(t, prices):
        (s, i, c, _), (ps, pi, pc), a = states(t), prices, alpha(t)
        gain = b * (pi - ps)
        return [
            -gain * (i + delta * c),
            -1 - gain * s + (a + gamma) * pi - a * pc,
            eta * pc - gain * s * delta,
        ]

    for _ in range(35):
        alpha = CubicSpline(times, levels)
        states = solve_ivp(forward, (0, 15), [990, 10, 0, 0], **tight).sol
        _, pi, pc = solve_ivp(backward, (15, 0), [0, 0, 0], **tight).sol(times)
        levels += 0.2 * (np.clip((pi - pc) * states(times)[1] / price, 0, p["alpha_max"]) - levels)
    return states(15)[3]


@pytest.mark.slow
def test_optimal_treatment_agrees_with_a_forward_backward_sweep():
    comparison, expected = compare("sitr-treatment"), treatment_by_sweep()
    assert comparison.agree
    assert [result.objective for result in comparison] == pytest.approx([expected] * 4, rel=2e-6)


@pytest.mark.parametrize(("text", "value"), [("sum(n[a] for a in age)", 5), ("C[old, young]*n[old]", 9)])
def test_a_given_control_reads_sets_as_the_file_does(text, value):
    problem = Problem(
        time={"end": 1},
        sets={"age": ["young", "old"]},
        parameters={"n[age]": [2, 3], "C[age, age]": [[1, 2], [3, 4]]},
        states={"x": {"initial": 0, "rate": "u[young, old]"}},
        controls={"u[age, age]": {"guess": 0}},
    )
    assert simulate(problem, {"u[young, old]": text})["x"][-1] == pytest.approx(value)


PUSHED = Problem(
    time={"end": 2},
    states={"x": {"initial": 0, "rate": "u + v"}},
    controls={"u": {"min": 0}, "v": {"min": 0}},
    objective={"maximize": "integral(u)"},
)


def test_a_sum_with_no_set_says_so():
    with pytest.raises(InputError, match="runs over a set, and the problem has none"):
        simulate(PUSHED, {"u": "sum(1, 2)"})


@pytest.mark.parametrize(
    "text",
    [
        "t,u,v\nday,-,-\n0,1,2\n2,1,2",
        "t,u,v\nday,1/day,1/day\n0,1,2\n2,1,2",
        "T;U;V\n[d];%;%\n0;1;2\n2;1;2",
        "t,u,note,v,note\n0,1,a,2,b\n2,1,a,2,b",
    ],
)
def test_a_controls_table_may_have_units_and_notes(text, tmp_path):
    (tmp_path / "u.csv").write_text(text)
    assert simulate(PUSHED, tmp_path / "u.csv")["x"][-1] == pytest.approx(6)


def test_a_zero_is_printed_without_a_sign(tmp_path):
    """On its bound, u's excess is -u, and the objective is minus the cost."""
    result = simulate(PUSHED, {"u": -0.0, "v": 0})
    result.save(tmp_path)
    texts = [
        repr(result),
        repr(result.verification.constraint_violation),
        (tmp_path / "trajectory.csv").read_text(),
    ]
    assert not re.findall(r"(?<![\w.])-0(?:\.0+)?(?![\d.])", " ".join(texts))
