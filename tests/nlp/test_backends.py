"""What really runs, and what happens where it cannot."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from command_line import PROGRAM, run
from unseen import problem, state

import transcribe
from transcribe.methods.backends import BACKENDS
from transcribe.nlp import gekko_process, with_casadi
from transcribe.statement.expression import FUNCTIONS

# An `ipopt` program, as far as Pyomo can tell: it reads the .nl file and writes AMPL's .sol file.
PROGRAM_TEXT = """#!{python}
import sys, casadi as ca
nl = ca.NlpBuilder()
nl.import_nl(sys.argv[1])
solver = ca.nlpsol("s", "ipopt", dict(x=ca.vertcat(*nl.x), f=nl.f, g=ca.vertcat(*nl.g)), dict(expand=True))
print("Ipopt 9.9.9:")
found = solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)
duals, values = (-found["lam_g"]).nonzeros(), found["x"].nonzeros()
counts = [len(duals)] * 2 + [len(values)] * 2
lines = ["Ipopt: Optimal Solution Found", "", "Options", 3, 1, 1, 0, *counts, *duals, *values, "objno 0 0"]
open("model.sol", "w").write("".join(f"{{line}}\\n" for line in lines))
"""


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
    solved, real = [], with_casadi.run
    monkeypatch.setattr(
        with_casadi,
        "run",
        lambda s, settings, **k: solved.append(settings.watch._stage) or real(s, settings, **k),
    )
    transcribe.solve("vaccination", backend="gekko")
    assert set(solved) == {"verify"}


def test_pyomo_uses_an_ipopt_program_where_there_is_one(tmp_path, monkeypatch):
    program = tmp_path / "ipopt"
    program.write_text(PROGRAM_TEXT.format(python=sys.executable))
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    result = transcribe.solve("vaccination", backend="pyomo")
    assert result.solver.version == "9.9.9" and result.initial_costates["I"] == pytest.approx(
        523.970, rel=1e-4
    )
    program.write_text("#!/bin/sh\nexit 1\n")
    assert transcribe.solve("vaccination", backend="pyomo", check=False).status == "unavailable"


@pytest.mark.parametrize(
    ("name", "optimum"), [("linear-quadratic", 0.380797077977), ("vaccination", 2211319.6058)]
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


def test_gekkos_dynamic_mode_shows_its_own_error():
    result = transcribe.solve("vaccination", backend="gekko-dynamic", check=False)
    assert result.objective == pytest.approx(2211410.5, rel=1e-6) and result.status == "not_verified"


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_time_limit_ends_a_long_solve(backend):
    intervals = {"casadi": 20_000, "pyomo": 3000, "adjoint": 15_000}.get(backend, 1500)
    result = transcribe.solve(
        "vaccination", backend=backend, intervals=intervals, time_limit=0.5, check=False
    )
    assert result.status == "timeout" and "--time-limit" in result.message
    assert "apm" not in [child.name() for child in psutil.Process().children()]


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
