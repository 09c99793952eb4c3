"""The one file within a gzip or zip archive."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.data.cells import check_unpacked
from wearout.data.faults import listed

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "LZ4": rb"\x04\x22\x4d\x18",
    "compress": rb"\x1f\x9d",
    "tar": rb"(?s).{257}ustar(?:\x00|  \x00)",
}
_WORKBOOK_PARTS = {"[content_types].xml", "xl/workbook.xml", "xl/workbook.bin", "meta-inf/manifest.xml", "content.xml"}
# Folders, hidden files, and what macOS, Windows and Office leave beside a file.
_SYSTEM_FILES = re.compile(r"(?:^|/)(?:__MACOSX/|$|(?:\.[^/]*|~\$[^/]*|thumbs\.db|desktop\.ini)$)", re.IGNORECASE)
_NO_TABLE = re.compile(r"(?:^|/)(?:readme|licen[cs]e)(?:\.txt|\.md)?$|\.(?:pdf|docx?|png|jpe?g)$", re.IGNORECASE)
_ENCRYPTED = 1  # among a zip entry's flags
_BYTES_AT_ONCE = 2**20


def unpacked(content: bytes, filename: str, limits: Limits) -> tuple[bytes, str]:
    """The file within an archive, and its name. Any other file is given back as it is."""
    kind = _archive_kind(content, len(content), limits)
    if kind is None:
        return content, filename
    if kind == "gzip":
        inner = _from_gzip(content, limits)
        filename = filename.lower().removesuffix(".gz")
    elif kind == "zip":
        inner, filename = _from_zip(content, limits)
    else:
        detail = f"The file is packed with {kind}, and only gzip and zip are read. Unpack it, and send the table."
        raise Refusal("invalid_data", detail)
    if inner_kind := _archive_kind(inner, len(content), limits):
        detail = f"The {kind} archive holds another archive ({inner_kind}). Unpack both, and send the table."
        raise Refusal("invalid_data", detail)
    return inner, filename


def _archive_kind(content: bytes, packed_size: int, limits: Limits) -> str | None:
    """None for a workbook, though it is a zip. Its parts are held to `packed_size`, that of the file sent."""
    kind = next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, content)), None)
    if kind != "zip":
        return kind
    with _opened(content) as archive:
        entries = archive.infolist()
    if len(entries) == 1 or _WORKBOOK_PARTS.isdisjoint(entry.filename.lower() for entry in entries):
        return kind
    check_unpacked(sum(entry.file_size for entry in entries), packed_size, limits)
    return None


def _from_gzip(content: bytes, limits: Limits) -> bytes:
    """gzip does not tell its true size, so that is measured first, keeping nothing."""
    size = 0
    try:
        # Python's own reader takes many seconds over a file of countless empty members.
        with pa.CompressedInputStream(pa.BufferReader(content), "gzip") as stream:
            while piece := stream.read(_BYTES_AT_ONCE):
                size += len(piece)
                check_unpacked(size, len(content), limits)
        with pa.CompressedInputStream(pa.BufferReader(content), "gzip") as stream:
            return stream.read(size)
    except (OSError, pa.ArrowException):
        raise Refusal("invalid_data", "The gzip archive is damaged or cut short.") from None


def _from_zip(content: bytes, limits: Limits) -> tuple[bytes, str]:
    with _opened(content) as archive:
        entry = _only_table(archive.infolist())
        if entry.flag_bits & _ENCRYPTED:
            raise Refusal("invalid_data", "The zip archive is protected by a password. Unpack it, and send the table.")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others unpack without bound
            detail = "The zip archive is packed by another method than Deflate. Unpack it, and send the table."
            raise Refusal("invalid_data", detail)
        check_unpacked(entry.file_size, len(content), limits)
        with archive.open(entry) as file:
            # No more is unpacked than is asked for. A file that is longer than it declares fails its checksum.
            return file.read(entry.file_size + 1), entry.filename


def _only_table(entries: list[zipfile.ZipInfo]) -> zipfile.ZipInfo:
    files = [entry for entry in entries if not _SYSTEM_FILES.search(entry.filename.replace("\\", "/"))]
    tables = [entry for entry in files if not _NO_TABLE.search(entry.filename)]
    if not tables:
        raise Refusal("invalid_data", "The zip archive holds no table.")
    if len(tables) > 1:
        detail = (
            f"The zip archive holds several files: {listed([entry.filename for entry in tables])}. "
            "Send one table, with the rows of all the units, failed or not."
        )
        raise Refusal("invalid_data", detail)
    return tables[0]


@contextmanager
def _opened(content: bytes) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            yield archive
    except Refusal:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OverflowError, NotImplementedError):
        detail = "The file cannot be read as a workbook or a zip archive. It is damaged or cut short."
        raise Refusal("invalid_data", detail) from None
