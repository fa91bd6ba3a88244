"""Nothing in the working directory sways a solve."""

import os
import subprocess
import sys
from math import tanh

import pytest
from command_line import run
from stand_ins import program

import transcribe
from transcribe.nlp import with_casadi


@pytest.fixture
def notes(tmp_path, monkeypatch):
    """A user's file, which the ipopt.opt beside it would empty."""
    (tmp_path / "ipopt.opt").write_text("max_iter 0\noutput_file notes.txt\n")
    (tmp_path / "notes.txt").write_text("mine")
    monkeypatch.chdir(tmp_path)
    with_casadi._built.clear()  # IPOPT reads the file when a solver is built
    return tmp_path / "notes.txt"


@pytest.mark.parametrize("backend", ["casadi", "pyomo", "gekko", "gekko-dynamic", "adjoint"])
def test_an_option_file_is_ignored(backend, notes):
    result = transcribe.solve("linear-quadratic", backend=backend, check=False)
    assert result.status == ("not_verified" if backend == "gekko-dynamic" else "solved")
    assert result.objective == pytest.approx(tanh(1) / 2, rel=0.05)
    assert notes.read_text() == "mine" and sorted(os.listdir()) == ["ipopt.opt", "notes.txt"]


@pytest.mark.parametrize("library", ["casadi", "pyomo", "gekko"])
def test_export_and_its_script_ignore_an_option_file(library, notes):
    assert run("export", "linear-quadratic", "--to", library, "--out", "script.py").status == 0
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=True)
    assert float(done.stdout.split()[-1]) == pytest.approx(tanh(1) / 2) and notes.read_text() == "mine"


def test_the_process_for_a_large_file_imports_nothing_from_there(notes):
    for name in ("random", "pickle", "casadi", "transcribe"):
        notes.with_name(f"{name}.py").write_text("open('notes.txt', 'w')\nraise SystemExit(3)\n")
    result = transcribe.solve("vaccination", backend="pyomo", intervals=300, time_limit=600)
    assert result.objective == pytest.approx(2211319.6058) and notes.read_text() == "mine"


def test_a_program_there_is_not_run(notes, monkeypatch):
    program(notes.with_name("ipopt"), "exit 1")
    monkeypatch.setenv("PATH", f".{os.pathsep}{os.environ['PATH']}")
    assert transcribe.solve("linear-quadratic", backend="pyomo").objective == pytest.approx(tanh(1) / 2)
