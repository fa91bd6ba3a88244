"""The one owner of an output folder: who may write there, and which of its files are ours.

A folder holds the results of one request. Its manifest names that request and the files that we wrote,
and no other file is ever removed.
"""

import json
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from transcribe.errors import InputError
from transcribe.records.first_identity import first_digest
from transcribe.records.identity import Identity
from transcribe.records.lock import held, held_briefly, remove_if_empty
from transcribe.records.record import PACKAGE, environment
from transcribe.system.files import is_open_elsewhere
from transcribe.text import drafted, writing

JOURNAL = "runs.jsonl"  # the one file that grows, and that the same request takes up again
_MANIFEST = ".transcribe.json"
_RECORD_NAMES = ("result.json", "comparison.json", "results.json")
_RESULT_NAMES = (*_RECORD_NAMES, "trajectory.csv", "results.csv", "report.html")


@dataclass(frozen=True)
class _Manifest:
    request: str | None = None
    files: list[str] = field(default_factory=list)
    libraries: dict[str, str | None] = field(default_factory=dict)  # under which a journal was begun


def _manifest_in(folder: Path) -> _Manifest:
    """With only the files that are still there and still ours."""
    try:
        stored = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        files = [name for name in map(str, stored["files"]) if _is_within(folder, folder / name)]
        return _Manifest(str(stored["request"]), files, dict(stored.get("libraries", {})))
    except (OSError, ValueError, KeyError, TypeError, RuntimeError):
        return _Manifest()


def _is_within(folder: Path, file: Path) -> bool:
    """A subfolder with a manifest of its own has passed to another request."""
    inside = file.is_file() and file.resolve().is_relative_to(folder.resolve())
    return inside and (file.parent == folder or not file.with_name(_MANIFEST).exists())


def _require_writable(folder: Path, out: Path) -> None:
    try:
        nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    except OSError as error:
        raise InputError(f"{out}: cannot be used ({error.strerror}). Choose another --out.") from None
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{out}: {nearest} is not a folder that can be written. Choose another --out.")


class OutputFolder:
    """Made by `output_folder`, which holds its lock."""

    def __init__(self, path: Path, identity: Identity, outputs: Collection[str], force: bool) -> None:
        self.path, self._force, self._digest = path, force, identity.digest
        self._journaled = JOURNAL in outputs
        libraries = {name: version for name, version in environment().items() if name != PACKAGE}
        self._libraries = libraries if self._journaled else {}
        found = _manifest_in(path)
        self._files = found.files
        same = found.request is not None and found.request in (self._digest, first_digest(identity))
        # One study never mixes the runs of two versions of a solver.
        begun = found.libraries if same else {}
        moved = [f"{name} {old}" for name, old in begun.items() if self._libraries.get(name, old) != old]
        self._resumes = same and not moved
        if not self._resumes and (self._files or any((path / name).exists() for name in _RESULT_NAMES)):
            self._refuse_unless_forced(f", made with {', '.join(moved)}" if moved else "")
        self._require_free(outputs)

    def _refuse_unless_forced(self, detail: str) -> None:
        if not self._force:
            remedy = "Choose another --out, or add --force to replace them."
            raise InputError(f"{self.path}: holds other results{detail}. {remedy}")

    def _require_free(self, names: Collection[str]) -> None:
        for name in names:
            file = self.path / name
            _require_writable(file.parent, self.path)
            if os.path.isdir(file):
                remedy = "Move it, or choose another --out."
                raise InputError(f"{file}: is a folder, where a file is to go. {remedy}")
            if name not in self._files and os.path.lexists(file):
                self._refuse_unless_forced(f" ({name})")
        for name in {*names, *self._files} - {JOURNAL}:  # the journal may be open here
            if is_open_elsewhere(file := self.path / name):
                raise InputError(f"{file}: is open in another program. Close it, or choose another --out.")

    def journal(self) -> Path:
        """The journal of this same request, or else an empty one in place of the earlier results."""
        if not (self._resumes and JOURNAL in self._files):
            self.write({JOURNAL: ""})
        return self.path / JOURNAL

    def write(self, files: Mapping[str, str | bytes]) -> None:
        """Put these files in place of all that we wrote before. A full disk leaves the earlier ones whole."""
        self._require_free(files)  # again, since a file may have come during the work
        kept = {JOURNAL} if self._journaled and JOURNAL not in files else set()
        manifest = _Manifest(self._digest, sorted({*files, *kept}), self._libraries)
        contents = {_MANIFEST: json.dumps(asdict(manifest)), **files}
        earlier = {*self._files, *files} - kept
        try:
            with drafted({self.path / name: content for name, content in contents.items()}):
                # A record goes first and comes last, so that it never stands beside another run's files.
                for name in sorted(earlier, key=lambda name: not name.endswith(".json")):
                    with writing(self.path / name):
                        (self.path / name).unlink(missing_ok=True)
        finally:
            for subfolder in {(self.path / name).parent for name in earlier} - {self.path}:
                remove_if_empty(subfolder)
        self._files, self._resumes = manifest.files, True


@contextmanager
def output_folder(
    path: str | Path, identity: Identity, outputs: Collection[str], force: bool = False
) -> Iterator[OutputFolder]:
    """Hold a folder while the work is done. `outputs` are all the files that may come of it.

    Every conflict shows on entry, and nothing is changed before the first write. The same request may write
    there again. With `force` another may, unless the folder is in use.
    """
    folder = Path(path)
    _require_writable(folder, folder)
    with held(folder):
        yield OutputFolder(folder, identity, outputs, force)


def hand_over(folder: Path, files: Mapping[str, str], force: bool) -> None:
    """Write files that are the user's to edit. No manifest lists them, and only `force` replaces one."""
    contents = {folder / name: text.encode() for name, text in files.items()}
    with held_briefly(folder):
        for path, content in contents.items():
            require_replaceable(path, force or _holds(path, content))
        with drafted(contents):
            pass


def _holds(file: Path, content: bytes) -> bool:
    return os.path.isfile(file) and file.stat().st_size == len(content) and file.read_bytes() == content


def require_replaceable(file: Path, allowed: bool) -> None:
    if os.path.isdir(file) or (os.path.lexists(file) and not allowed):
        raise InputError(f"{file}: exists already. Choose another --out, or add --force to replace it.")
