"""One owner of the output folder, for every command and for `save`."""

import json
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import pytest
from command_line import run

import transcribe
from transcribe.export import plan
from transcribe.records.folder import hand_over

PROBLEM = "linear-quadratic"
BARE = (".transcribe.json", "result.json", "report.html")  # what a result with no plot saves
SWEEP = ("sweep", "vaccination", "--over", "tau=1e5", "--tol", 1e-3, "--workers", 1)
# Each command, where its work begins, and a file that it writes.
COMMANDS = [
    (f"solve {PROBLEM}", "solve.solve", "costates.png"),
    (f"compare {PROBLEM}", "compare.compare", "gekko/result.json"),
    ("game mfg", "game.compare_modes", "nash/trajectory.csv"),
    ("simulate sir", "simulate.simulate", "states.png"),
    (f"verify {PROBLEM} tests/records/control.json", "api.studies.score", "controls.png"),
    (
        "stress tests/records/control.json --fit tests/records/fit.json",
        "api.studies.stress_policy",
        "stress.png",
    ),
    ("reproduce", "reproduce.reproduce", "report.html"),
    ("bench", "api.studies.run_suite", "results.tex"),
]


@pytest.fixture(scope="module")
def result():
    return transcribe.solve(PROBLEM, tol=1e-3)


@pytest.fixture
def stopped(monkeypatch, request):
    """Run a command that meets Ctrl-C as its work begins."""
    monkeypatch.chdir(request.config.rootpath)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    def stopped(words, work, *more):
        monkeypatch.setattr(f"transcribe.{work}" if "api" in work else f"transcribe.cli.{work}", interrupt)
        return run(*words.split(), *more)

    return stopped


@contextmanager
def in_use(folder):
    """As a running sweep of any release holds it."""
    fcntl = pytest.importorskip("fcntl")
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def contents(folder):
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


@pytest.mark.parametrize(("words", "work", "file"), COMMANDS)
def test_a_conflict_shows_before_any_work(words, work, file, tmp_path, stopped):
    with in_use(tmp_path):
        assert "another command is writing" in stopped(words, work, "--out", tmp_path, "--force").err
    (tmp_path / file).mkdir(parents=True)
    assert stopped(words, work, "--out", tmp_path, "--force").status == 2
    (tmp_path / file).rmdir()
    (tmp_path / file).write_text("mine")
    assert "holds other results" in stopped(words, work, "--out", tmp_path).err
    assert (tmp_path / file).read_text() == "mine"


def test_export_finds_a_users_file_before_it_solves(tmp_path, stopped):
    (tmp_path / "mine.py").write_text("mine")
    outcome = stopped(f"export {PROBLEM} --to casadi", "export.planned", "--out", tmp_path / "mine.py")
    assert "exists already" in outcome.err


@pytest.mark.parametrize("out", ["", "mine.py"])
def test_export_finds_a_folder_in_use_before_it_solves(out, tmp_path, stopped):
    with in_use(tmp_path):
        words = f"export {PROBLEM} --to casadi --force"
        outcome = stopped(words, "export.planned", "--out", tmp_path / out)
    assert outcome.status == 2 and "another command is writing" in outcome.err


def test_export_respects_a_command_that_began_while_it_solved(tmp_path, monkeypatch):
    with ExitStack() as other:

        def planned(*arguments):
            other.enter_context(in_use(tmp_path))
            return plan.planned(*arguments)

        monkeypatch.setattr("transcribe.cli.export.planned", planned)
        outcome = run("export", PROBLEM, "--to", "nl", "--out", tmp_path, "--force")
    assert "another command is writing" in outcome.err and not contents(tmp_path)


def test_import_respects_a_folder_in_use(tmp_path):
    libsbml = pytest.importorskip("libsbml")
    model = (document := libsbml.SBMLDocument(3, 2)).createModel()
    state, rule = model.createParameter(), model.createRateRule()
    state.setId("x"), state.setValue(1), state.setConstant(False)
    rule.setVariable("x"), rule.setMath(libsbml.parseL3Formula("-x"))
    libsbml.writeSBMLToFile(document, str(tmp_path / "decay.xml"))
    words = ("import", tmp_path / "decay.xml", "--out", tmp_path, "--force")
    with in_use(tmp_path):
        assert "another command is writing" in run(*words).err
    assert [*contents(tmp_path)] == ["decay.xml"]
    assert run(*words).status == 0


def test_exports_share_a_folder_and_one_name_goes_to_one_of_them(tmp_path):
    def handed(name, text):
        together.wait()
        with suppress(transcribe.InputError):
            hand_over(tmp_path / "new", {name: text}, force=False)
            return text

    together = threading.Barrier(4)
    with ThreadPoolExecutor(4) as pool:
        first, second, *rivals = pool.map(handed, "abcc", "1234")
    (winner,) = filter(None, rivals)
    assert (first, second) == ("1", "2")
    assert contents(tmp_path / "new") == {"a": b"1", "b": b"2", "c": winner.encode()}


def test_force_respects_a_running_sweep(tmp_path, result):
    assert run(*SWEEP, "--out", tmp_path).status == 0
    before = contents(tmp_path)
    with in_use(tmp_path):
        assert run("solve", PROBLEM, "--out", tmp_path, "--force").status == 2
        with pytest.raises(transcribe.InputError, match="another command is writing"):
            result.save(tmp_path, force=True)
    assert contents(tmp_path) == before


def test_an_interrupted_run_changes_nothing(tmp_path, stopped, result):
    assert run("solve", "sir", "--out", tmp_path / "new/deep").status == 2
    assert stopped(f"solve {PROBLEM}", "solve.solve", "--out", tmp_path / "new/deep").status == 130
    assert contents(tmp_path) == {}
    replace(result, trajectory={}, history=()).save(tmp_path)
    before = contents(tmp_path)
    assert stopped(f"solve {PROBLEM}", "solve.solve", "--out", tmp_path, "--force").status == 130
    assert contents(tmp_path) == before


def test_a_failed_rerun_leaves_nothing_of_the_last_run_and_all_of_the_users(tmp_path, result):
    failed = replace(result, status="error", trajectory={}, history=())
    result.save(tmp_path)
    (tmp_path / "fit.png").write_text("mine")
    failed.save(tmp_path)
    assert {*contents(tmp_path)} == {*BARE, "fit.png"}
    (tmp_path / "states.png").write_text("mine, under a name that was once theirs")
    failed.save(tmp_path)
    assert {*contents(tmp_path)} == {*BARE, "fit.png", "states.png"}


def test_force_clears_the_subfolders_that_it_made(tmp_path, result):
    bare = replace(result, trajectory={}, history=())
    transcribe.result.Comparison([bare, replace(bare, backend="gekko")]).save(tmp_path)
    (tmp_path / "gekko/notes.txt").write_text("mine")
    bare.save(tmp_path, force=True)
    assert {*contents(tmp_path)} == {*BARE, "gekko", "gekko/notes.txt"}


def test_a_manifest_cannot_name_a_file_outside(tmp_path, result):
    (tmp_path / "out").mkdir()
    (tmp_path / "mine").write_text("mine")
    (tmp_path / "out/.transcribe.json").write_text(json.dumps({"request": "", "files": ["../mine"]}))
    replace(result, trajectory={}, history=()).save(tmp_path / "out", force=True)
    assert (tmp_path / "mine").exists()


def test_force_makes_a_stored_failure_again(tmp_path):
    words = (*SWEEP, "--max-iterations", 0, "--out", tmp_path)
    assert run(*words).status == 1
    assert "Resumed: 1" in run(*words).out
    assert "Resumed" not in run(*words, "--force").out


def test_a_study_outlives_our_version_but_never_mixes_a_solvers(tmp_path, monkeypatch, result):
    def under(**versions):
        monkeypatch.setattr("transcribe.records.record._environment", (result.environment | versions).items)
        return run(*SWEEP, "--out", tmp_path)

    assert under(casadi="1.0").status == 0
    assert "Resumed: 1" in under(casadi="1.0", later="1", **{"epi-transcribe": "99"}).out
    assert "holds other results, made with casadi 1.0" in under(casadi="2.0").err


def test_solving_needs_no_fcntl(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    assert run("solve", PROBLEM, "--out", tmp_path / "out").status == 0
    assert transcribe.Result.load(tmp_path / "out").solved
