"""Kill the command, or a part of its cluster, while a run is under way."""

import json
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from command_line import PROGRAM, run
from platforms import INTERRUPTIBLE, interrupt, take_posix_away

SUITE = 'repeats = 3\n[[group]]\nproblems = ["linear-quadratic"]\nbackends = ["held:solver"]\n'
# Its second call starts a program, as Gekko does, and waits for it. Each call leaves a line.
SOLVER = """
import json, os, subprocess, sys, tempfile
from pathlib import Path

def solver(problem):
    calls = Path(__file__).with_name("calls")
    with calls.open("a") as file:
        file.write("call\\n")
    if len(calls.read_text().split()) == 2:
        program = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
        calls.with_name("held").write_text(json.dumps([program.pid, tempfile.mkdtemp()]))
        program.wait()
    return {"t": [0, 1], "u": [0]}
"""


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def start():
    started = []

    def start(*words):
        quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        started.append(subprocess.Popen(list(map(str, words)), **quiet, **INTERRUPTIBLE))
        return started[-1]

    yield start
    for process in reversed(started):
        process.kill()
        process.communicate()


class Held:
    """A benchmark that has finished one run, and is in the middle of the second."""

    def __init__(self, folder, start, *where):
        (folder / "suite.toml").write_text(SUITE)
        (folder / "held.py").write_text(SOLVER)
        self.folder, self.words = folder, ["bench", folder / "suite.toml", "--out", folder / "out", "--json"]
        self.command, held, journal = (
            start(*PROGRAM, *self.words, *where),
            folder / "held",
            folder / "out/runs.jsonl",
        )
        pid, self.scratch = json.loads(wait_for(lambda: held.exists() and held.read_text()))
        wait_for(lambda: journal.read_text().count("\n") >= 2)
        program = psutil.Process(pid)
        self.processes = [program, *program.parents()[:2]]  # with the worker and its guard

    @property
    def calls(self):
        return len((self.folder / "calls").read_text().split())

    def wait_until_clean(self):
        wait_for(lambda: not any(map(alive, self.processes)) and not Path(self.scratch).exists())


@pytest.fixture(params=["whole", "without POSIX"])
def system(request, monkeypatch):
    if request.param != "whole":
        take_posix_away(monkeypatch)
        monkeypatch.setitem(sys.modules, "fcntl", None)


def test_after_kill_9_the_same_command_resumes(tmp_path, start, system):
    held = Held(tmp_path, start, "--workers", 1)
    assert "another command is writing" in run(*held.words).err
    held.command.kill()
    held.command.wait()  # as a shell does. Until then a lock file's holder seems to live
    held.wait_until_clean()
    resumed = run(*held.words, "--workers", 2).json
    assert [(row["repeat"], row["status"]) for row in resumed["runs"]] == [
        (k, "not_verified") for k in (1, 2, 3)
    ]
    assert held.calls == 4  # only the run that was cut off is made twice
    assert run(*held.words).json == resumed
    assert held.calls == 4


@pytest.mark.parametrize(
    "system", ["whole", pytest.param("without POSIX", marks=pytest.mark.slow)], indirect=True
)
def test_ctrl_c_leaves_no_process(tmp_path, start, system):
    held = Held(tmp_path, start, "--workers", 1)
    interrupt(held.command)
    assert held.command.wait(60) == 130
    assert not any(map(alive, held.processes))
    assert not Path(held.scratch).exists()


@pytest.fixture
def cluster(tmp_path, start):
    """A scheduler and two workers, on loopback."""
    distributed = pytest.importorskip("distributed")
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    dask, file = (sys.executable, "-m", "dask"), tmp_path / "scheduler.json"
    scheduler = start(*dask, "scheduler", *local, "--port", 0, "--scheduler-file", file)
    address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
    plain = ("--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
    workers = [start(*dask, "worker", address, *local, *plain) for _ in range(2)]
    with distributed.Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
    return SimpleNamespace(address=address, scheduler=scheduler, workers=workers)


@pytest.mark.slow
def test_a_lost_dask_worker_costs_only_its_run(tmp_path, start, cluster):
    held = Held(tmp_path, start, "--scheduler", cluster.address)
    wait_for(lambda: (tmp_path / "out/runs.jsonl").read_text().count("\n") == 3)
    ancestors = {process.pid for process in held.processes[-1].parents()}
    (host,) = [worker for worker in cluster.workers if worker.pid in ancestors]
    host.kill()
    held.wait_until_clean()
    rows = json.loads(held.command.communicate(timeout=90)[0])["runs"]
    assert [row["status"] for row in rows] == ["not_verified"] * 3
    assert held.calls == 4
    assert run(*held.words, "--workers", 1).json["runs"] == rows


@pytest.mark.slow
def test_dask_runs_end_with_their_command(tmp_path, start, cluster):
    held = Held(tmp_path, start, "--scheduler", cluster.address)
    held.command.kill()
    held.wait_until_clean()


@pytest.mark.slow
def test_a_sweep_on_dask_equals_a_local_one(cluster):
    words = ("sweep", "vaccination", "--over", "tau=5e4:2e5:10", "--json")
    there, here = (run(*words, *where).json for where in (("--scheduler", cluster.address), ("--workers", 1)))
    assert there["solved"]
    assert [r["controls"] for r in there["results"]] == [r["controls"] for r in here["results"]]


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer(tmp_path):
    pytest.importorskip("distributed")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        outcome = run("pareto", "confinement", "--scheduler", address, "--out", tmp_path / "out")
    assert outcome.status == 2
    assert "no Dask scheduler answers" in outcome.err
    assert not (tmp_path / "out").exists()


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = run("pareto", "confinement", "--scheduler", "unused")
    assert outcome.status == 2
    assert "epi-transcribe[dask]" in outcome.err


@pytest.mark.slow
def test_a_lost_scheduler_stops_the_command_and_keeps_its_runs(tmp_path, start, cluster):
    held = Held(tmp_path, start, "--scheduler", cluster.address)
    cluster.scheduler.kill()
    assert "Start the cluster" in json.loads(held.command.communicate(timeout=120)[0])["message"]
    assert [row["status"] for row in run(*held.words).json["runs"]] == ["not_verified"] * 3
