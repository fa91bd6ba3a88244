"""The table inside a gzip or zip file."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath

from transcribe.data.workbook import MAX_UNPACKED_BYTES
from transcribe.errors import FieldError, quoted, some_of, suggest

_GZIP, _ZIP = b"\x1f\x8b", (b"PK\3\4", b"PK\5\6")
_OTHER = re.compile(rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]", re.DOTALL)
_NO_TABLE = re.compile(r"(.*/)?(\.|~\$|read_?me|licen[cs]e)[^/]*|.*\.(pdf|md|html?|docx?|json|png)", re.I)
_DAMAGE = (OSError, EOFError, ValueError, NotImplementedError, zlib.error, zipfile.BadZipFile)
_LAYERS = 2  # as in a .csv.gz inside a .zip


def unpacked(content: bytes, member: str | None) -> bytes:
    """Text or a workbook. Content that is not packed comes back as it is."""
    for _ in range(_LAYERS + 1):
        try:
            if content.startswith(_GZIP):
                content = _within_limit(gzip.GzipFile(fileobj=io.BytesIO(content)).read)
                continue
            if content.startswith(_ZIP):
                with zipfile.ZipFile(io.BytesIO(content)) as archive:
                    if not any(name.startswith("xl/") or name == "mimetype" for name in archive.namelist()):
                        content, member = _extracted(archive, _chosen(archive, member)), None
                        continue
        except FieldError:
            raise
        except _DAMAGE as error:
            kind = "gzip" if content.startswith(_GZIP) else "zip or xlsx"
            cause = f"is a damaged {kind} file, or was cut short ({quoted(str(error))}). Download it again."
            raise FieldError("archive", cause) from None
        if _OTHER.match(content):
            raise FieldError("archive", "is of a kind that is not read, such as tar or 7z. Unpack it.")
        if member is not None:
            raise FieldError("--member", "is for zip archives, and this file is none. Leave it out.")
        return content
    raise FieldError("archive", "holds archives within archives. Unpack it.")


def _chosen(archive: zipfile.ZipFile, member: str | None) -> zipfile.ZipInfo:
    files = [f for f in archive.infolist() if not f.filename.endswith("/") and "__MACOSX/" not in f.filename]
    found = [file for file in files if not _NO_TABLE.fullmatch(file.filename)]
    if member is not None:
        wanted = member.strip().replace("\\", "/").casefold()
        found = [file for file in files if file.filename == member]
        found = found or [file for file in files if wanted in _names(file)]
        if not found:
            known = [file.filename for file in files[:1000]]
            raise FieldError("--member", f"none is named {quoted(member)}. {suggest(member, known)}")
    if not found:
        raise FieldError("archive", "holds no table. Check the file, or name one with --member.")
    if len(found) > 1:
        names = some_of([quoted(file.filename) for file in found], 20)
        raise FieldError("archive", f"holds {len(found)} files: {names}. Choose one with --member.")
    return found[0]


def _names(file: zipfile.ZipInfo) -> tuple[str, ...]:
    path = PurePosixPath(file.filename.replace("\\", "/").casefold())
    return str(path), path.name, path.stem


def _extracted(archive: zipfile.ZipFile, file: zipfile.ZipInfo) -> bytes:
    if file.flag_bits & 1:
        raise FieldError("archive", f"has a password on {quoted(file.filename)}. Unpack it.")
    # zipfile bounds the memory that it takes for these two methods only.
    if file.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        cause = f"packs {quoted(file.filename)} by a method other than deflate. Unpack it."
        raise FieldError("archive", cause)
    with archive.open(file) as stream:
        return _within_limit(stream.read)


def _within_limit(read: Callable[[int], bytes]) -> bytes:
    content = read(MAX_UNPACKED_BYTES + 1)
    if len(content) > MAX_UNPACKED_BYTES:
        cause = f"unpacks to over the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB."
        raise FieldError("archive", f"{cause} Keep only the rows that you need.")
    return content
