"""Replays, and the stored records of format 1 that every later version must still open."""

import json
import shutil
from pathlib import Path

import pytest
from command_line import run

from transcribe import Result
from transcribe.statement.files import BUILT_IN

RECORDS = Path(__file__).parents[1] / "records"


def altered(folder, name, change):
    document = json.loads((RECORDS / f"{name}.json").read_text())
    change(document)
    (folder / "result.json").write_text(json.dumps(document))
    return folder


def holds(whole, part):
    if not isinstance(part, dict):
        return whole == part
    return all(key in whole and holds(whole[key], value) for key, value in part.items() if key != "path")


@pytest.mark.parametrize("name", ["control", "game", "fit"])
def test_a_record_of_format_1_opens_whole_and_replays(name):
    path = RECORDS / f"{name}.json"
    assert holds(Result.load(path).to_dict(), json.loads(path.read_text()))
    outcome = run("replay", path, "--json")
    assert (outcome.status, outcome.json["unchanged"]) == (0, True)


@pytest.mark.parametrize(
    "words",
    [
        "compare linear-quadratic --backend casadi adjoint",
        "solve mfg --mode best-response --tol 1e-4",
        "simulate vaccination --control u=t/40 --method implicit-euler --step 0.5",
        "simulate sir",
        "simulate calibration",
        "simulate sitr --method euler --steps 5",
    ],
)
def test_what_was_just_run_replays_unchanged(words, tmp_path):
    (tmp_path / "result.json").write_text(run(*words.split(), "--json").out)
    outcome = run("replay", tmp_path)
    assert outcome.status == 0, outcome.out + outcome.err


@pytest.mark.parametrize(
    "change",
    [
        lambda record: record.update(objective=record["objective"] * 1.0001),
        lambda record: record.update(status="not_verified"),
        lambda record: record["problem"]["statement"]["time"].update(end=2),
        lambda record: record["controls"].update(u={"edges": [0, 1], "coefficients": [[0]]}),
    ],
)
def test_drift_in_the_answer(change, tmp_path):
    outcome = run("replay", altered(tmp_path, "control", change))
    assert outcome.status == 1
    assert "drift in the answer" in outcome.out


def test_another_version_is_reported_and_is_no_failure(tmp_path):
    outcome = run(
        "replay", altered(tmp_path, "control", lambda r: r["environment"].update(casadi="0.1")), "--json"
    )
    assert outcome.status == 0
    assert outcome.json["replays"][0]["versions"]["casadi"][0] == "0.1"


def test_data_that_moved_or_changed(tmp_path):
    shutil.copy(RECORDS / "fit.json", tmp_path / "result.json")
    assert "--data" in run("replay", tmp_path).err
    moved = Path(shutil.copy(RECORDS / "decay-synthetic.csv", tmp_path / "moved.csv"))
    assert run("replay", tmp_path, "--data", moved).status == 0
    moved.write_text(moved.read_text() + "\n")
    outcome = run("replay", tmp_path, "--data", moved)
    assert outcome.status == 1
    assert "drift in the data" in outcome.out


def test_a_built_ins_data_are_found_on_another_machine(tmp_path):
    text = run("simulate", "calibration", "--json").out
    assert str(BUILT_IN) in text
    (tmp_path / "result.json").write_text(text.replace(str(BUILT_IN), "/elsewhere"))
    assert run("replay", tmp_path).status == 0


DAMAGE = {"null": None, "text": "x", "[]": [], "[1]": [1], "{}": {}, "table": {"a": None}, "-1": -1}
# The damage that still leaves a record, and how it replays: 0 unchanged, 1 with drift. The rest is refused.
READABLE = {
    "format": {},
    "status": {"text": 1},
    "backend": {},
    "solver": {"{}": 0},
    "objective": {"null": 1, "-1": 1},
    "options": {},
    "environment": {"{}": 0, "table": 0},
    "problem.statement": {},
    "problem.data": {"null": 0, "[]": 0, "{}": 0},
    "options.tol": {"null": 0},
    "options.backend": {},
    "verification.objective": {"null": 1, "-1": 1},
    "controls.u": {},
    "final_state": {"{}": 1, "table": 1},
    "against": {"{}": 0},
    "parameters": {"{}": 0, "table": 0},
    "attempts": {"[]": 0, "{}": 0},
}


@pytest.mark.parametrize("field", READABLE)
def test_a_damaged_field_is_refused_or_shows_as_drift(field, tmp_path):
    *parents, key = field.split(".")
    for name, value in DAMAGE.items():

        def damage(record, value=value):
            (record[parents[0]] if parents else record)[key] = value

        outcome = run("replay", altered(tmp_path, "control", damage))
        assert outcome.status == READABLE[field].get(name, 2), name
        assert ("result.json" in outcome.err) == (outcome.status == 2), name
        assert ("drift in the answer" in outcome.out) == (outcome.status == 1), name


@pytest.mark.parametrize(
    "text", ["", "{", "[]", "3", '{"results": []}', '{"format": 2}', pytest.param("[" * 100_000, id="deep")]
)
def test_what_is_no_record(text, tmp_path):
    (tmp_path / "result.json").write_text(text)
    assert run("replay", tmp_path).status == 2
