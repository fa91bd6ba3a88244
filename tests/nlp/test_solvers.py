"""Each NLP solver reaches known optima under its own name, and each takes or refuses its options."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from command_line import run
from stand_ins import ampl_text, ipopt_text, program, put_ipopt_on_path
from tiny_nlp import nlp, x, y

import transcribe
from transcribe.errors import InputError
from transcribe.nlp import apart, gekko_process, with_casadi, with_gekko, with_pyomo
from transcribe.nlp.ipopt import Settings
from transcribe.nlp.processes import Crash
from transcribe.options import Options
from transcribe.records.identity import chosen
from transcribe.watch import OutOfTime, Watch
from transcribe.workers.worker import Worker

LIBRARIES = {"uno": with_casadi, "sleqp": with_casadi, "apopt": with_gekko}
BACKEND = {"uno": "casadi", "sleqp": "casadi", "apopt": "gekko"}
REGULATOR, VACCINATION = 0.380797077977, 2211319.6058  # tanh(1)/2, and the adjoint solver's
slow = pytest.mark.slow


@pytest.mark.parametrize(("solver", "name"), [("uno", "Uno"), ("SLEQP", "SLEQP"), ("apopt", "APOPT")])
def test_the_regulator_and_its_costate_without_ipopt(solver, name, monkeypatch, tmp_path, capfd):
    monkeypatch.delattr(with_casadi, "run")
    monkeypatch.chdir(tmp_path)
    result = transcribe.solve("linear-quadratic", backend=BACKEND[solver.lower()], solver=solver)
    assert result.objective == pytest.approx(REGULATOR, rel=1e-6)
    assert result.initial_costates["x"] == pytest.approx(2 * REGULATOR, rel=1e-4)
    assert result.solver.name == name and result.solver.iterations > 0
    assert result.history[-1] == pytest.approx(REGULATOR, rel=1e-3)
    assert result.to_dict()["options"]["solver"] == solver.lower()
    assert capfd.readouterr() == ("", "") and not os.listdir()


@slow
@pytest.mark.parametrize("solver", LIBRARIES)
def test_vaccination(solver):
    result = transcribe.solve("vaccination", backend=BACKEND[solver], solver=solver, starts=1)
    assert result.objective == pytest.approx(VACCINATION, rel=1e-6)
    assert result.initial_costates["I"] == pytest.approx(523.970, rel=1e-4)


@pytest.mark.parametrize("solver", LIBRARIES)
def test_endings(solver):
    def ending(stated, cap=500):
        return LIBRARIES[solver].solve(stated, Settings(Watch(), max_iterations=cap, solver=solver))

    assert ending(nlp()).multipliers == pytest.approx([1, -2], rel=1e-5)
    capped = ending(nlp(cost=x**4 + y**4), 1)
    assert capped.outcome == "not_converged" and "iteration cap" in capped.message
    assert ending(nlp(row=x**2 + y**2 + 1)).outcome in ("infeasible", "not_converged")
    assert ending(nlp(cost=-(x**2), row=y - 1), 50).outcome != "converged"


@pytest.mark.parametrize(
    ("backend", "solver", "options"),
    [
        ("casadi", None, {"max_iter": 1}),
        ("pyomo", None, {"max_iter": 1}),
        ("gekko", None, {"max_iter": 1, "print_level": 0}),
        ("casadi", "uno", {"max_iterations": 1, "primal_tolerance": 1}),
        ("gekko", "apopt", {"nlp_maximum_iterations": 1}),
    ],
)
def test_an_option_reaches_its_solver(backend, solver, options):
    library = {"casadi": with_casadi, "pyomo": with_pyomo, "gekko": with_gekko}[backend]
    answer = library.solve(nlp(cost=x**4 + y**4), Settings(Watch(), solver=solver, options=options))
    assert "iteration cap" in answer.message and answer.iterations <= 1


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"solver": "unno"}, "Did you mean 'uno'"),
        ({"solver": "apopt"}, "--backend gekko"),
        ({"solver": "uno", "backend": "gekko"}, "--backend casadi"),
        ({"solver": "ipopt", "backend": "adjoint"}, "has no NLP solver"),
        ({"solver": "./absent", "backend": "pyomo"}, "Check the path"),
        ({"solver": 3}, "must be a name"),
        ({"solver_options": "tol=1"}, "must map names"),
        ({"solver_options": {"tol": "1\noutput_file x"}}, "is not a value"),
        ({"solver_options": {"tol 1\nx": 1}}, "not the name"),
        ({"solver_options": {"option_file_name": "mine.opt"}}, "would not be in the record"),
        ({"solver_options": {"mu_stratgy": "adaptive"}}, "no option 'mu_stratgy'"),
        ({"solver_options": {"mu_strategy": "adaptiv"}}, "mu_strategy=adaptiv"),
        ({"solver_options": {"tol": "small"}, "backend": "pyomo"}, "wrong type"),
        ({"solver_options": {"mu_stratgy": "adaptive"}, "backend": "gekko"}, "not a valid option"),
        ({"solver_options": {"mu_strategy": "x"}, "backend": "gekko-dynamic"}, "not a valid setting"),
        ({"solver": "uno", "solver_options": {"max_iter": 3}}, "no option 'max_iter'"),
        ({"solver": "uno", "solver_options": {"max_iterations": 2.5}}, "whole number"),
        ({"solver": "uno", "solver_options": {"preset": "fastest"}}, "not known"),
        ({"solver": "uno", "solver_options": {"linear_solver": "mine"}}, "simplest NLP"),
        ({"solver": "sleqp", "solver_options": {"tol": 1}}, "find option 'tol'"),
        ({"solver": "apopt", "backend": "gekko", "solver_options": {"tol": 1}}, "Unknown option: tol"),
        ({"solver": "apopt", "backend": "gekko", "solver_options": {"minlp_as_nlp": "a"}}, "only numbers"),
    ],
)
def test_a_wrong_solver_or_option_is_refused_before_any_work(keywords, words):
    begun = []
    with pytest.raises(InputError, match=words):
        transcribe.solve("vaccination", progress=begun.append, **keywords)
    assert not begun


def test_ipopt_asked_of_a_gekko_without_it_is_not_replaced(monkeypatch):
    monkeypatch.setattr(gekko_process, "has_ipopt", lambda: False)
    assert (
        transcribe.solve("vaccination", backend="gekko", solver="ipopt", check=False).status == "unavailable"
    )


def test_naming_the_default_is_the_same_request():
    assert chosen(vars(Options(solver="IPOPT", solver_options={}))) == {}
    assert chosen(vars(Options(solver="uno"))) == {"solver": "uno"}


@pytest.mark.parametrize(
    "duals", ['-found["lam_g"]', pytest.param('found["lam_g"]', marks=slow), "ca.DM(0, 1)"]
)
def test_a_program_with_any_multipliers_and_its_options(duals, tmp_path, monkeypatch):
    monkeypatch.setenv("other_options", "stray=1")
    path = program(tmp_path / "other", ampl_text(duals))
    answer = with_pyomo.solve(nlp(), Settings(Watch(), solver=str(path), options={"a": 2, "b": "c d"}))
    assert answer.multipliers == pytest.approx([1, -2]) and answer.outcome == "converged"
    assert (answer.solver.name, answer.solver.version, answer.iterations) == ("other", "1.2.3", 7)
    assert (tmp_path / "calls.txt").read_text() == """['-AMPL', 'a=2', 'b="c d"'] a=2 b="c d"\n"""


@slow
def test_a_program_on_the_command_line(tmp_path, monkeypatch):
    program(tmp_path / "other", ampl_text())
    monkeypatch.chdir(tmp_path)
    words = ["solve", "linear-quadratic", "--backend", "pyomo", "--starts", "1", "--json", "--solver"]
    assert run(*words, "other").status == 2  # the working directory is not on PATH
    record = run(*words, "./other").json
    assert record["solver"]["name"] == "other" and record["objective"] == pytest.approx(REGULATOR, rel=1e-6)
    assert "Unknown keyword" in run(*words, "./other", "--solver-option", "misspelt=1").json["message"]
    assert "its own name" in run(*words, "./other", "--max-iterations", "5").json["message"]


@slow
def test_an_ipopt_program_gets_the_options(tmp_path, monkeypatch):
    put_ipopt_on_path(tmp_path, monkeypatch, ipopt_text())
    answer = with_pyomo.solve(nlp(cost=x**4 + y**4), Settings(Watch(), options={"max_iter": 1}))
    assert "iteration cap" in answer.message and answer.solver.version == "9.9.9"


@pytest.mark.parametrize(
    ("text", "status"), [("exit 0", "unavailable"), ("kill -SEGV $$", "error"), ("exec sleep 60", "timeout")]
)
def test_a_program_without_an_answer_is_not_replaced(text, status, tmp_path):
    path = program(tmp_path / "other", text)
    limit = 0.5 if status == "timeout" else None
    result = transcribe.solve(
        "linear-quadratic", backend="pyomo", solver=path, starts=1, time_limit=limit, check=False
    )
    assert result.status == status and result.solver.name != "IPOPT"


class Endless:
    """Unpickled as a call that takes a minute."""

    def __reduce__(self):
        return eval, ("lambda *_: __import__('time').sleep(60)",)


class Fatal:
    def __reduce__(self):
        return eval, ("lambda *_: __import__('os')._exit(3)",)


@slow
def test_a_process_apart_is_stopped_and_replaced(monkeypatch):
    started, submit = [], Worker.submit
    monkeypatch.setattr(
        Worker, "submit", lambda worker, *call: started.append(worker) or submit(worker, *call)
    )
    with pytest.raises(OutOfTime):
        apart.solve_apart("It", Endless(), nlp(), Settings(Watch(0.2)))
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        apart.solve_apart("It", Endless(), nlp(), Settings(Watch()))
    with pytest.raises(Crash, match="exit status 3"):
        apart.solve_apart("It", Fatal(), nlp(), Settings(Watch()))
    assert [each.alive for each in started] == [False] * 3
    assert with_casadi.solve(nlp(), Settings(Watch(), solver="uno")).outcome == "converged"


@slow
def test_threads_get_their_own_answers():
    def solved(total):
        return with_casadi.solve(nlp(row=x + y - total), Settings(Watch(), solver="uno")).z[0]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(solved, [2, 4, 6, 8])) == pytest.approx([1, 2, 3, 4])


def test_compare_gives_the_solver_to_those_that_can_run_it():
    words = ["compare", "linear-quadratic", "--backend", "casadi", "pyomo", "--solver"]
    outcome = run(*words, "uno", "--solver-option", "max_iterations=90")
    assert outcome.status == 0 and "apply to casadi only" in outcome.out
    assert "Uno" in outcome.out and "IPOPT" in outcome.out
    assert run(*words, "apopt").status == 2


@slow
def test_doctor_lists_the_solvers(tmp_path):
    broken = str(program(tmp_path / "broken", "exit 1"))
    outcome = run("doctor", "--json", "--solver", broken)
    statuses = {(row["backend"], row["name"]): row["status"] for row in outcome.json["solvers"]}
    assert statuses.pop(("pyomo", broken)) == "unavailable" and outcome.status == 1
    assert {("casadi", "uno"), ("casadi", "sleqp"), ("gekko", "apopt")} < statuses.keys()
    assert set(statuses.values()) == {"ok"}
