"""Public data sets, which are not part of the project."""

import os
from pathlib import Path

import pytest


def public_file(name: str) -> Path:
    """The file in the folder that TRANSCRIBE_PUBLIC_DATA names. The test is skipped without it."""
    folder = os.environ.get("TRANSCRIBE_PUBLIC_DATA")
    if not folder or not (Path(folder) / name).is_file():
        pytest.skip(f"needs the public file {name}: set TRANSCRIBE_PUBLIC_DATA to its folder")
    return Path(folder).absolute() / name
