"""Want of disk or memory, and a crashed program, are each named for what they are."""

import errno
import os
import subprocess
import sys
import tempfile

import casadi as ca
import psutil
import pytest
from stand_ins import ampl_text, ipopt_text, program, put_ipopt_on_path

import transcribe
from transcribe.errors import Shortage
from transcribe.nlp import gekko_process, nl_file
from transcribe.nlp.status import Status, verdict
from transcribe.ode.kernels import quietly
from transcribe.workers.worker import Worker

pytestmark = pytest.mark.usefixtures("no_ipopt_program")
WITH_FILES = ["pyomo", "gekko", "gekko-dynamic"]


def solved(backend, **options):
    return transcribe.solve("linear-quadratic", backend=backend, check=False, **options)


@pytest.fixture(params=["ipopt", "nl", "gekko", "gekko-dynamic"])
def solved_by(request, tmp_path, monkeypatch):
    """Solves with a shell script in place of one of the solvers' programs."""

    def solve(script):
        stand_in, popen = program(tmp_path / "stand-in", script), subprocess.Popen
        if request.param == "ipopt":
            put_ipopt_on_path(tmp_path, monkeypatch, script)
        elif request.param == "nl":
            monkeypatch.setattr(nl_file, "_SLOW_TO_READ", 0)
            monkeypatch.setattr(sys, "executable", str(stand_in))
        else:
            monkeypatch.setattr(
                subprocess, "Popen", lambda words, **k: popen([stand_in] if "apm" in words[0] else words, **k)
            )
        return solved(request.param if "gekko" in request.param else "pyomo", time_limit=600)

    return solve


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("kill -SEGV $$", "crashed (SIGSEGV"),
        ("exit 134", "crashed (SIGABRT"),
        ("echo '  0  1.0000000e+00 0.0e+00 2.0e+00 0.0 0.0e+00 - 0.0e+00'; exit 3", "crashed (exit status 3"),
        ("kill -KILL $$", "want of memory"),
        ("echo std::bad_alloc >&2; kill -ABRT $$", "ran out of memory"),
        ("echo 'forrtl: severe (41): insufficient virtual memory' >&2; exit 41", "ran out of memory"),
        ("echo 'forrtl: No space left on device' >&2; exit 38", "disk space"),
    ],
)
def test_how_a_program_died(solved_by, script, cause):
    result = solved_by(script)
    assert result.status == "error" and cause in result.message
    assert "guess" not in result.message and "chmod" not in result.message


def test_a_crash_is_not_remembered_as_a_gekko_without_ipopt(tmp_path, monkeypatch):
    gekko_process.has_ipopt.cache_clear()
    with monkeypatch.context() as patch:
        patch.setattr(gekko_process, "_program", lambda: program(tmp_path / "apm", "echo APMonitor; exit 2"))
        assert "crashed" in solved("gekko").message
    assert solved("gekko").solver.name == "IPOPT"


@pytest.mark.parametrize(("code", "remedy"), [(errno.ENOEXEC, "Reinstall"), (errno.ENOMEM, "some memory")])
def test_chmod_is_advised_only_for_want_of_permission(code, remedy, monkeypatch):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(subprocess, "Popen", refuse)
    message = solved("gekko").message
    assert remedy in message and "chmod" not in message


@pytest.mark.parametrize("backend", WITH_FILES)
def test_a_temporary_folder_that_cannot_be_made(backend, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    result = solved(backend)
    assert result.status == "error" and "TMPDIR" in result.message


@pytest.mark.parametrize("backend", WITH_FILES)
def test_temporary_files_that_cannot_be_written(backend, tmp_path):
    resource = pytest.importorskip("resource")
    done = subprocess.run(
        [sys.executable, "-Bm", "transcribe", "solve", "vaccination", "--backend", backend],
        env={**os.environ, "TMPDIR": str(tmp_path)},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
        capture_output=True,
        text=True,
    )
    said = " ".join((done.stdout + done.stderr).split())
    assert done.returncode == 1 and "disk space" in said and "Traceback" not in said and "chmod" not in said
    assert not list(tmp_path.iterdir())


def test_casadi_out_of_memory_is_not_a_failure_of_the_model():
    with pytest.raises(Shortage, match="CasADi ran out of memory"), quietly():
        ca.DM.zeros(2**55, 1)


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_no_memory_to_build_a_solver(backend, monkeypatch):
    monkeypatch.setattr(ca, "nlpsol", lambda *_: ca.DM.zeros(2**55, 1))
    result = solved(backend, intervals=41)
    assert result.status == "error" and "CasADi ran out of memory" in result.message


@pytest.mark.parametrize("text", ["Insufficient_Memory", "Not enough memory."])
def test_ipopt_out_of_memory(text):
    with pytest.raises(Shortage, match="IPOPT ran out of memory"):
        verdict(Status.of(text), text)


GREEDY = {"mumps_mem_percent": 2 * 10**9}  # its workspace is then tens of gigabytes
STARVED = "MUMPS returned INFO(1) =-13 - out of memory when trying to allocate 276000 MB."


@pytest.fixture
def little_memory():
    """Or the system might promise MUMPS more than it has."""
    if sys.platform != "linux":
        pytest.skip("needs a limit on memory that the system keeps")
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    if soft == resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**32, hard))
    yield
    resource.setrlimit(resource.RLIMIT_AS, (soft, hard))


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize(
    ("backend", "verbose", "options", "shown"),
    [
        ("casadi", False, {}, False),
        ("casadi", True, {}, True),
        ("casadi", True, {"print_level": 0}, False),
        ("casadi", False, {"print_level": 3}, True),
        ("pyomo", False, {}, False),
    ],
)
def test_mumps_out_of_memory_is_no_failed_step(backend, verbose, options, shown, capfd):
    result = transcribe.solve(
        "vaccination", backend=backend, check=False, verbose=verbose, solver_options=GREEDY | options
    )
    assert result.status == "error" and "IPOPT ran out of memory" in result.message
    out = capfd.readouterr().out
    assert "MUMPS returned" in out if shown else not out


@pytest.mark.slow
@pytest.mark.usefixtures("little_memory")
def test_a_study_does_not_store_a_run_in_which_mumps_lacked_memory(tmp_path):
    study = transcribe.sweep("vaccination", {"tau": [1e5]}, solver_options=GREEDY, workers=1, out=tmp_path)
    assert "ran out of memory" in study[0].message
    assert (tmp_path / "runs.jsonl").read_text() == ""


@pytest.mark.parametrize("solved_by", ["ipopt", "gekko", "gekko-dynamic"], indirect=True)
@pytest.mark.parametrize(
    ("line", "ending", "starved"),
    [
        (STARVED, "Restoration Failed!", True),
        ("Error=-7 returned from MUMPS in Factorization.", "Error in step computation!", True),
        ("Error=-6 returned from MUMPS in Factorization.", "Error in step computation!", False),
    ],
)
def test_a_programs_log_tells_that_mumps_lacked_memory(solved_by, line, ending, starved):
    gekko_process.has_ipopt()  # asked of the real program
    result = solved_by(f"echo 'This is Ipopt version 3.14.19'; echo '{line}'; echo 'EXIT: {ending}'")
    assert ("ran out of memory" in result.message) == starved


@pytest.mark.parametrize(("name", "text"), [("ipopt", ipopt_text), ("other", ampl_text)])
def test_so_does_that_of_a_program_which_writes_an_answer(name, text, tmp_path):
    stand_in = program(tmp_path / name, f"{text(code=501)}print({STARVED!r})")
    assert "ran out of memory" in solved("pyomo", solver=str(stand_in)).message


def test_so_does_unos(monkeypatch):
    """Uno catches the exception, prints it, and reports a failed evaluation."""
    monkeypatch.setattr(Worker, "printed", lambda _: "An error occurred: std::bad_alloc")
    result = transcribe.solve("vaccination", solver="uno", max_iterations=1, check=False)
    assert result.status == "error" and "Uno ran out of memory" in result.message


def test_a_solve_that_gets_over_a_lack_of_memory_stands():
    assert verdict(Status.SOLVED, "", log=STARVED) == verdict(Status.SOLVED, "")
