"""A call in another process: made while this one works, held to a deadline, and never left behind."""

import os
import subprocess
import sys
import time

import psutil
import pytest
from platforms import needs_posix

import transcribe
from transcribe.statement.expression import symbol
from transcribe.statement.problem import model_of
from transcribe.workers.worker import Died, Workers


@pytest.fixture
def workers():
    pool = Workers()
    yield pool
    pool.close()


def pid_of(worker):
    worker.submit(os.getpid)
    return worker.result()


def test_a_call_runs_on_while_its_owner_works(workers, tmp_path):
    with workers.lend() as worker:
        worker.submit(exec, "while not path.exists(): pass", {"path": tmp_path / "go"})
        with pytest.raises(TimeoutError):
            worker.result(0.05)
        assert not worker.done
        (tmp_path / "go").touch()
        assert worker.result() is None


def test_an_error_comes_back_and_the_worker_is_kept(workers):
    with pytest.raises(ValueError, match="invalid literal"), workers.lend() as worker:
        first = pid_of(worker)
        worker.submit(int, "x")
        worker.result()
    with workers.lend() as worker:
        assert pid_of(worker) == first
        worker.submit(os._exit, 3)
        for _ in range(2):
            with pytest.raises(Died):
                worker.result()
        assert worker.close() == 3


def test_a_call_that_is_abandoned_is_killed(workers):
    with workers.lend() as worker:
        pid = pid_of(worker)
        worker.submit(time.sleep, 600)
    assert not psutil.pid_exists(pid)


def test_models_and_deep_expressions_go_there_and_back(workers):
    deep = sum(symbol(f"x{index}") for index in range(20_000))
    model = model_of(transcribe.load("vaccination"))
    with workers.lend() as worker:
        worker.submit(list, (deep, model))
        same, copy = worker.result()
    assert same is deep and copy.rates == model.rates


FORK = """
import os
from transcribe.workers.worker import Workers
workers = Workers()
def pid():
    with workers.lend() as worker:
        worker.submit(os.getpid)
        return worker.result()
first, (wait, go) = pid(), os.pipe()
if not os.fork():
    os.read(wait, 1)
    print(pid() != first, flush=True)
    os._exit(0)
workers.close()
os.write(go, b"x")
os.wait()
"""


@needs_posix
def test_a_fork_neither_uses_nor_holds_its_parents_workers():
    done = subprocess.run([sys.executable, "-c", FORK], capture_output=True, text=True, timeout=60)
    assert done.stdout == "True\n"
