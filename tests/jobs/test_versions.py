"""A job runs only on the code that asked for it, although every release here has the same number."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import pytest
from platforms import add_to_python_path

import transcribe
from transcribe.errors import InputError
from transcribe.jobs.job import Job
from transcribe.jobs.pools import DaskPool, LocalPool
from transcribe.jobs.runner import Runner
from transcribe.jobs.version import DIGEST

JOBS = [Job("a", partial(int, "7"))]
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture
def copy(tmp_path):
    spare = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(transcribe.__file__).parent, tmp_path / "site/transcribe", ignore=spare)


def edited(package):
    with (package / "verifier/verdict.py").open("a") as file:
        file.write("LENIENT = True\n")


def earlier(package):
    """As a release that knew no digest."""
    (package / "jobs/version.py").unlink()


def absent(package):
    (package / "__init__.py").write_text("raise ModuleNotFoundError(\"No module named 'transcribe'\")")


def run(pool):
    with closing(pool):
        return Runner(pool).run(JOBS)


def executed(package, script):
    """By a Python that imports that copy."""
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    return subprocess.run([sys.executable, "-Pc", script], env=environment, capture_output=True, text=True)


def test_a_local_worker_runs_this_code_whatever_is_on_its_path(copy, monkeypatch):
    add_to_python_path(monkeypatch, copy.parent)
    edited(copy)
    assert run(LocalPool(1)) == [7]


def test_a_local_worker_with_other_code_is_refused(copy):
    script = f"""
from transcribe.jobs.job import Job
from transcribe.jobs.pools import LocalPool
print("# edited", file=open({str(copy / "watch.py")!r}, "a"), flush=True)
LocalPool(1).submit(Job("a", int)).result()
"""
    assert "another version of transcribe" in executed(copy, script).stderr


def test_the_place_the_line_ends_and_spare_files_make_no_other_version(copy):
    (copy / "watch.py").write_text((copy / "watch.py").read_text("utf-8"), "utf-8", newline="\r\n")
    (copy / "._api.py").write_text("spare")
    assert (
        executed(copy, "from transcribe.jobs.version import DIGEST; print(DIGEST)").stdout.strip() == DIGEST
    )


@pytest.fixture
def cluster(tmp_path):
    """A scheduler alone. Its `join` starts a worker that imports from a folder, and gives its address."""
    distributed = pytest.importorskip("distributed")

    def join(folder):
        words = ("worker", local.scheduler_address, *LOOPBACK, "--nthreads", "1", "--no-nanny")
        worker = subprocess.Popen(
            [sys.executable, "-Pm", "dask", *words, "--local-directory", tmp_path],
            env=os.environ | {"PYTHONPATH": str(folder)},
            stderr=subprocess.DEVNULL,
        )
        stack.callback(worker.wait)
        stack.callback(worker.kill)
        local.wait_for_workers(1, timeout=90)
        return next(iter(local.scheduler.workers))

    with ExitStack() as stack:
        local = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        stack.enter_context(local).join = join
        yield local


@pytest.mark.parametrize("change", [edited, earlier, absent])
def test_a_dask_worker_with_other_code_is_named_whenever_it_joins(change, copy, cluster, tmp_path):
    change(copy)
    before = DaskPool(address := cluster.scheduler_address)
    named = f"another version of transcribe, or none: {cluster.join(copy.parent)}"
    with pytest.raises(InputError, match=named):
        run(before)
    with pytest.raises(InputError, match=named):
        transcribe.sweep("vaccination", {"tau": [1]}, scheduler=address, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_files_that_are_replaced_under_a_dask_worker_are_noticed(copy, cluster):
    cluster.join(copy.parent)
    with closing(DaskPool(cluster.scheduler_address)) as pool:
        assert Runner(pool).run([Job("a", partial(int, "7"), alone=True)]) == [7]
        edited(copy)
        with pytest.raises(InputError, match="another version of transcribe"):
            Runner(pool).run(JOBS)
