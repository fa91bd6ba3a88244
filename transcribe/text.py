"""Text files, read as people save them and written whole or not at all."""

import codecs
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from transcribe.errors import DISK_FULL, InputError, NoRoom, shortage_of


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content, refused before it is read when over `limit` bytes."""
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1) if os.fstat(file.fileno()).st_size <= limit else None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Check the path.") from None
    if content is None or len(content) > limit:
        raise InputError(f"{path}: is over the limit of {limit / 1e6:g} MB. Make it smaller.")
    return content


def decode(content: bytes, source: object) -> str:
    """Text with LF line ends, from UTF-8, UTF-16, UTF-32 or Latin-1."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        try:
            text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252")
        except UnicodeDecodeError:
            text = content.decode("latin-1")
    if "\0" in text:
        raise InputError(f"{source}: is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def is_legacy(content: bytes) -> bool:
    """Whether `decode` has to guess a code page, which nothing in a file names."""
    try:
        content.decode(_encoding(content))
    except UnicodeDecodeError:
        return True
    return False


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = content[:400]
    if head.count(0) > len(head) / 4:  # UTF-16 without a mark: every other byte of ASCII is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit), path)


@contextmanager
def writing(path: object) -> Iterator[None]:
    """Turn a failure to write `path` into a message with its cause."""
    try:
        yield
    except OSError as error:
        fault = f"{path}: cannot be written ({error.strerror})."
        if error.errno in DISK_FULL:
            raise NoRoom(f"{fault} Free some disk space, and run the same command again.") from None
        raise shortage_of(error) or InputError(f"{fault} Choose another place.") from None


@contextmanager
def drafted(files: Mapping[Path, str | bytes]) -> Iterator[None]:
    """Write every file aside on entry, and rename each into place on a clean exit."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.part") for path in files}
    try:
        for path, content in files.items():
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                drafts[path].write_bytes(content.encode() if isinstance(content, str) else content)
        yield
        for path, draft in drafts.items():
            with writing(path):
                draft.replace(path)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def write_whole(path: Path, content: str | bytes) -> None:
    """Write through a rename, so that an interruption leaves no half-written file."""
    with drafted({path: content}):
        pass
