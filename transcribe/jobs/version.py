"""Which version of the package this process runs. Releases may share a number, so the source tells."""

import hashlib
from pathlib import Path

from transcribe.errors import InputError


def _digest(package: Path) -> str:
    """The same for a checkout and a wheel, on every system. An editor's spare files are no modules."""
    files = {path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")}
    modules = [
        (name, hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest())
        for name, path in sorted(files.items())
        if all(map(str.isidentifier, name))
    ]
    return hashlib.sha256(repr(modules).encode()).hexdigest()


RESUME = "and run the same command: with --out, it resumes."
DIGEST = _digest(Path(__file__).parents[1])  # at import, since the files may be replaced under a process


def require_version(digest: object) -> None:
    """`digest` is that of the process at the other end of a job."""
    if digest != DIGEST:
        cause = "A worker has another version of transcribe than the program that gave it a run"
        raise InputError(f"{cause}. Install one version for both, restart them, {RESUME}")
