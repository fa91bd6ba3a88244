"""The driver, against an engine whose every answer is written down beforehand."""

from dataclasses import replace

import pytest
from command_line import run
from forms import FORMS
from unseen import problem, state

import transcribe
from transcribe.methods.backends import engine_for
from transcribe.methods.candidate import Candidate
from transcribe.methods.collocation import first_mesh
from transcribe.methods.collocation.engine import Collocation
from transcribe.methods.engine import Discretisation, Engine
from transcribe.nlp.outcome import Outcome, Solver
from transcribe.options import Options
from transcribe.solving import multistart as multistarts
from transcribe.solving.driver import Driver
from transcribe.solving.multistart import lone_start, multistart
from transcribe.solving.refinement import refine_best
from transcribe.solving.searches import solve_model
from transcribe.solving.starts import starting_points
from transcribe.statement.problem import model_of
from transcribe.watch import OutOfTime, Watch

MODEL = model_of(problem(1, {"x": state(1, "u")}, {"u": {"min": 0, "max": 1}}, "integral(x^2 + u^2)"))
STARTS = starting_points(MODEL, 3, 0)
FAILS, LATE = Outcome.NOT_CONVERGED, Outcome.TIMEOUT


class Underway(float):
    """The cost at which a run's iterations end."""


class Scripted(Engine):
    """Each run takes the next line: a cost where it converges, or else an outcome."""

    def __init__(self, script, refinements=0, **options):
        super().__init__(Options(**options), Watch())
        self.script, self.refinements, self.allowed = list(script), refinements, []

    def takes(self, way, model, last):
        return True

    def first(self, model, start, effort):
        self.allowed.append(effort.iterations(self.options, 500))
        line = self.script.pop(0)
        outcome, cost = (line, -99.0) if isinstance(line, Outcome) else (Outcome.CONVERGED, line)
        underway = isinstance(line, Underway)
        outcome = FAILS if underway else outcome
        return Candidate(start, cost, outcome, "", Solver("script", ""), intervals=0, underway=underway)

    def continued(self, model, last, grid, effort):
        return replace(self.first(model, last.policy, effort), intervals=last.intervals + 1)

    def switched(self, model, last, rounded, pinned, effort):
        return self.first(model, rounded, effort)

    def finer(self, model, last, tol, blame):
        return Discretisation() if last.intervals < self.refinements else None


def told(driver):
    assert not driver.engine.script
    return [(attempt.start, attempt.step, attempt.way) for attempt in driver.log.attempts]


def test_a_cold_start_falls_back_on_the_stated_variables_before_the_next_start():
    driver = Driver.of(Scripted([FAILS, 3.0, 1.0, FAILS, FAILS]))
    assert [found.objective for found in multistart(driver, MODEL, STARTS)] == [1.0, 3.0]
    assert [(start, way) for start, _, way in told(driver)] == [
        ("the guess", "in logarithms"),
        ("the guess", "as stated"),
        ("the upper bounds", "in logarithms"),
        ("the lower bounds", "in logarithms"),
        ("the lower bounds", "as stated"),
    ]


@pytest.mark.parametrize("cap", [None, 3, 500, 5000])
def test_a_cap_shortens_runs_and_changes_nothing_else(cap):
    driver = Driver.of(Scripted([1.0, FAILS, FAILS, FAILS, 2.0], 1, max_iterations=cap))
    assert refine_best(driver, MODEL, multistart(driver, MODEL, STARTS[:1]))[0].objective == 2.0
    assert [way for *_, way in told(driver)[1:]] == [
        "in logarithms",
        "in logarithms, restarted",
        "as stated",
        "as stated, restarted",
    ]
    assert max(driver.engine.allowed) == driver.engine.allowed[-1] == (cap or 500)


def test_only_answers_that_may_win_are_refined():
    driver = Driver.of(Scripted([1.0, 1.02, 2.0, 1.03, 1.025], 1))
    best, others = refine_best(driver, MODEL, multistart(driver, MODEL, STARTS))
    assert (best.objective, best.start) == (1.025, "the upper bounds")
    assert [other.objective for other in others] == [1.03, 2.0]
    assert [start for start, step, _ in told(driver) if step == "refined"] == [
        "the guess",
        "the upper bounds",
    ]


def test_when_time_runs_out_the_best_answer_is_returned_and_not_the_latest():
    answer = solve_model(Driver.of(Scripted([3.0, 1.0, FAILS, FAILS, FAILS, LATE], 1)), MODEL)
    assert (answer.status, answer.candidate.start) == ("timeout", "the upper bounds")
    assert answer.candidate.objective == pytest.approx(7 / 3 + 1)  # of u = 1, as integrated


@pytest.mark.parametrize(
    ("name", "runs"),
    [
        ("an event at a free time", 1),
        ("a limit on the rate of change", 1),
        ("levels beside a free control", 3),
    ],
)
def test_every_search_returns_its_best_answer_in_the_stated_terms_when_time_runs_out(name, runs, monkeypatch):
    first, left = Collocation.first, iter(range(runs))

    def until_out_of_time(*arguments):
        if next(left, None) is None:
            raise OutOfTime
        return first(*arguments)

    monkeypatch.setattr(Collocation, "first", until_out_of_time)
    stated, known = FORMS[name]
    result, model = transcribe.solve(stated, starts=2, check=False), model_of(stated)
    assert result.status == "timeout" and result.objective == pytest.approx(known, rel=1e-3)
    assert set(result.controls) == set(model.control_names)
    assert set(result.parameters) == {*stated.parameters, *model.parameter_names}


def capped_and_wide():
    states = {f"x{k}": state(0, "u") for k in range(21)}
    controls, cap = {"u": {"min": 0, "max": 1}}, {"cap": "x0 <= 0.3"}
    return model_of(problem(1, states, controls, "integral((u - 1)^2)", constraints=cap))


def test_a_wide_model_begins_from_a_feasible_start_and_simulates_each_start_once(monkeypatch):
    model = capped_and_wide()
    simulate, policies = first_mesh.simulated_guess, []
    monkeypatch.setattr(
        first_mesh, "simulated_guess", lambda *given: policies.append(given[1]) or simulate(*given)
    )
    driver, starts = Driver.of(engine_for(Options(starts=3), Watch())), starting_points(model, 3, 0)
    assert multistart(driver, model, starts)[0].objective == pytest.approx(0.7**2, rel=1e-3)
    assert [each.start for each in driver.log.attempts] == [
        "the lower bounds",
        "the guess",
        "the upper bounds",
    ]
    assert policies == [start.policy for start in starts]


def test_more_starts_are_drawn_where_most_fail_and_a_lone_one_is_warned_of():
    driver = Driver.of(Scripted([FAILS, FAILS, 1.0, *[FAILS] * 18]))
    (found,) = multistart(driver, MODEL, STARTS, draw=True)
    assert found.start == "the upper bounds" and told(driver)[-1][0] == "draw 10"
    assert "Only one of 11 starts converged (the upper bounds)" in lone_start(driver.log.attempts)[0]


def test_drawing_ends_once_most_starts_have_converged():
    driver = Driver.of(Scripted([FAILS, FAILS, 1.0, FAILS, FAILS, 2.0, 3.0]))
    assert len(multistart(driver, MODEL, STARTS, draw=True)) == 3
    assert told(driver)[-1][0] == "draw 4" and not lone_start(driver.log.attempts)


def test_a_run_that_is_cut_short_while_it_gains_is_gone_on_from():
    driver = Driver.of(Scripted([2.0, Underway(1.5), 1.4], 2))
    assert refine_best(driver, MODEL, multistart(driver, MODEL, STARTS[:1]))[0].objective == 1.4
    assert [way for *_, way in told(driver)] == ["in logarithms"] * 3


def test_such_a_run_is_no_answer():
    driver = Driver.of(Scripted([2.0, Underway(1.5)], 1))
    assert refine_best(driver, MODEL, multistart(driver, MODEL, STARTS[:1]))[0].objective == 2.0


@pytest.mark.slow
def test_a_cap_that_is_never_reached_changes_no_fit():
    free, capped = (
        transcribe.solve("calibration-literature", starts=1, max_iterations=cap) for cap in (None, 500)
    )
    assert capped.objective == pytest.approx(free.objective, rel=1e-9)
    assert [each["outcome"] for each in capped.attempts] == [each["outcome"] for each in free.attempts]


@pytest.mark.parametrize("backend", ["casadi", "adjoint"])
def test_the_record_lists_what_ran_and_verbose_tells_it(backend):
    outcome = run("solve", "confinement", "--backend", backend, "--verbose", "--json")
    attempts = outcome.json["attempts"]
    assert {each["start"] for each in attempts} == {"the guess", "the upper bounds", "the lower bounds"}
    assert sum(each["iterations"] for each in attempts) == outcome.json["solver"]["iterations"]
    assert 0 < sum(each["seconds"] for each in attempts) < outcome.json["seconds"]["total"]
    assert outcome.json["intervals"] in [each["mesh"] for each in attempts]
    assert outcome.err.count("Attempt ") == len(attempts)


def test_a_wide_model_skips_infeasible_starts_unless_they_are_asked_for(monkeypatch):
    monkeypatch.setattr(multistarts, "SETTINGS", replace(multistarts.SETTINGS, trust_tame=False))
    model, driver = capped_and_wide(), Driver.of(engine_for(Options(), Watch()))
    multistart(driver, model, starting_points(model, 3, 0))
    assert [each.start for each in driver.log.attempts] == ["the lower bounds"]


def test_a_second_core_solves_half_the_further_starts_to_the_same_answers(monkeypatch):
    model, first, here = capped_and_wide(), Collocation.first, []
    monkeypatch.setattr(Collocation, "first", lambda *given: here.append(given) or first(*given))
    monkeypatch.setattr(multistarts, "spare_core", lambda: True)

    def attempts(worth):
        monkeypatch.setattr(multistarts, "SETTINGS", replace(multistarts.SETTINGS, worth_a_worker=worth))
        driver = Driver.of(engine_for(Options(starts=5), Watch()))
        multistart(driver, model, starting_points(model, 5, 0))
        return [replace(each, seconds=0) for each in driver.log.attempts]

    assert attempts(worth=0) == attempts(worth=1e9)
    assert len(here) == 3 + 5
