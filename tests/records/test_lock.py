"""The lock where there is no fcntl. tests/cli/test_output_folder.py has the one with it.

Only Windows gives filelock a lock of its own here. Elsewhere it falls back on a file that names its holder.
"""

import subprocess
import sys

import pytest
from platforms import take_posix_away

from transcribe.errors import InputError
from transcribe.records.lock import held

HOLD = """
import pathlib, sys
from transcribe.records.lock import held
with held(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""
# Only one process can make the file, so two holders at once end in FileExistsError.
CONTEND = """
import pathlib, sys
from transcribe.errors import InputError
from transcribe.records.lock import held
folder, turns = pathlib.Path(sys.argv[1]), 0
while turns < 100:
    try:
        with held(folder):
            (folder / "mine").touch(exist_ok=False)
            (folder / "mine").unlink()
            turns += 1
    except InputError:
        pass
"""


@pytest.fixture(autouse=True)
def without_fcntl(monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    take_posix_away(monkeypatch)


def refused(folder):
    with pytest.raises(InputError, match="another command is writing"), held(folder):
        pass


def test_it_holds_until_its_process_dies(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as holder:
        assert holder.stdout.readline().strip() == b"held"
        refused(tmp_path)
        refused(tmp_path)  # a refusal must not have lifted it
        holder.kill()
    with held(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_a_refusal_in_the_same_process_does_not_lift_it(tmp_path):
    with held(tmp_path / "new/deep"):
        refused(tmp_path / "new/deep")
        other = subprocess.run(
            [sys.executable, "-c", HOLD, tmp_path / "new/deep"], input=b"", capture_output=True
        )
    assert b"another command is writing" in other.stderr
    assert not list(tmp_path.iterdir())


def test_writers_that_come_and_go_never_overlap(tmp_path):
    writers = [subprocess.Popen([sys.executable, "-c", CONTEND, tmp_path]) for _ in range(3)]
    assert [writer.wait(120) for writer in writers] == [0, 0, 0]
