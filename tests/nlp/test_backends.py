"""What really runs, and what happens where it cannot."""

import os
import signal
import subprocess
import time

import gekko
import numpy as np
import psutil
import pytest
from command_line import PROGRAM, run
from platforms import needs_posix
from unseen import problem, state

import transcribe
from transcribe.methods.backends import BACKENDS
from transcribe.nlp import gekko_process, with_casadi
from transcribe.statement.expression import FUNCTIONS


@pytest.mark.parametrize("backend", ["casadi", "pyomo", "gekko", "adjoint"])
def test_every_function_in_every_library(backend):
    terms = " + ".join(f"{name}(x/4 + 0.3)" for name in FUNCTIONS)
    stated = problem(
        1,
        {"x": state(0, "u")},
        {"u": {"min": -1, "max": 1}},
        f"integral(20*u^2 + {terms} + 2^x - (-x)^3 - -1.5^2)",
    )
    result = transcribe.solve(stated, backend=backend)  # the verifier evaluates them independently
    assert -1 < result["u"][0] < -0.01


def test_gekko_never_uses_casadis_solver_for_its_answer(monkeypatch):
    monkeypatch.delattr(with_casadi.ca, "nlpsol")
    monkeypatch.delattr(with_casadi, "run")
    assert transcribe.solve("vaccination", backend="gekko").solved


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("linear-quadratic", 0.380797077977), pytest.param("vaccination", 2211319.6058, marks=pytest.mark.slow)],
)
def test_gekko_without_ipopt_uses_apopt_and_says_so(name, optimum, monkeypatch):
    monkeypatch.setattr(gekko_process, "has_ipopt", lambda: False)
    result = transcribe.solve(name, backend="gekko")
    assert result.solver.name == "APOPT" and result.objective == pytest.approx(optimum, rel=1e-6)


def test_a_gekko_that_cannot_run_is_unavailable_and_the_others_go_on(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("subprocess.Popen", refuse)
    outcome = run("compare", "linear-quadratic", "--json")
    statuses = {record["backend"]: record["status"] for record in outcome.json["results"]}
    assert statuses == {"casadi": "solved", "pyomo": "solved", "gekko": "unavailable", "adjoint": "solved"}
    assert outcome.status == 0 and outcome.json["agree"]
    doctor = run("doctor")
    assert doctor.status == 1 and "chmod +x" in doctor.out


def test_doctor_reports_a_dependency_that_does_not_fit(monkeypatch):
    def refuse(*_, **__):
        raise TypeError("Cannot cast array data")

    monkeypatch.setattr("transcribe.nlp.program.NlpBuilder.finish", refuse)
    doctor = run("doctor", "--json")
    checks = {check["name"]: check for check in doctor.json["checks"]}
    assert doctor.status == 1 and checks["adjoint"]["status"] == "ok"
    assert checks["casadi"]["status"] == "failed" and "constraints.txt" in checks["casadi"]["note"]


@pytest.mark.slow
def test_doctor_fails_an_answer_that_is_not_verified(monkeypatch):
    monkeypatch.setattr("transcribe.solving.answer.Answer.status", "not_verified")
    doctor = run("doctor", "--json")
    assert doctor.status == 1 and {row["status"] for row in doctor.json["solvers"]} == {"failed"}


def vaccination_as_a_student_writes_it():
    m = gekko.GEKKO(remote=False)
    m.time = np.linspace(0, 30, 101)
    S, I, R, cost = m.Var(1000, lb=0), m.Var(110, lb=0), m.Var(61, lb=0), m.Var(0)
    u = m.MV(0.45, lb=0, ub=0.9, fixed_initial=False)
    u.STATUS, u.DCOST = 1, 0
    incidence = 0.01 * S * I / (1 + 0.01 * S + 0.01 * I)
    m.Equation(S.dt() == 490 - (0.5 + u) * S - incidence)
    m.Equation(I.dt() == incidence - 0.513 * I)
    m.Equation(R.dt() == 0.003 * I - 0.5 * R + u * S)
    m.Equation(cost.dt() == 100 * S + 100 * I + 1e5 * u**2 / 2)
    m.Minimize(m.Param(np.eye(101)[-1]) * cost)
    m.options.IMODE, m.options.NODES, m.options.MV_TYPE = 6, 4, 0
    try:
        m.solve(disp=False)
    finally:
        m.cleanup()
    return m.options.OBJFCNVAL


def test_gekkos_dynamic_mode_shows_its_own_error():
    result = transcribe.solve("vaccination", backend="gekko-dynamic", check=False)
    assert result.objective == pytest.approx(vaccination_as_a_student_writes_it(), rel=1e-6)
    assert result.status == "not_verified"


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_time_limit_ends_a_long_solve(backend):
    intervals = {"casadi": 20_000, "pyomo": 3000, "adjoint": 15_000}.get(backend, 1500)
    result = transcribe.solve(
        "vaccination", backend=backend, intervals=intervals, time_limit=0.5, check=False
    )
    assert result.status == "timeout" and "--time-limit" in result.message
    assert "apm" not in [child.name() for child in psutil.Process().children()]


@pytest.mark.slow
@needs_posix
@pytest.mark.parametrize(
    ("backend", "intervals"), [("gekko", 1500), ("casadi", 30_000), ("pyomo", 4000), ("adjoint", 15_000)]
)
def test_ctrl_c_leaves_nothing_behind(backend, intervals, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    words = [
        "solve",
        "vaccination",
        "--backend",
        backend,
        "--intervals",
        str(intervals),
        "--out",
        tmp_path / "out",
    ]
    process = psutil.Popen(
        [*PROGRAM, *words], env={**os.environ, "TMPDIR": str(scratch)}, stderr=subprocess.PIPE, text=True
    )
    children = []
    while sum(process.cpu_times()[:2]) < 2.5 and not any(
        sum(c.cpu_times()[:2]) > 1.5 for c in children if c.is_running()
    ):
        assert process.poll() is None
        time.sleep(0.05)
        children = process.children()
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=120)[1] == "transcribe: interrupted.\n" and process.returncode == 130
    assert not any(child.is_running() for child in children)
    assert not list(scratch.iterdir()) and not (tmp_path / "out").exists()
