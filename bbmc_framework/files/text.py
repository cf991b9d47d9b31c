"""The one place where input files are opened, unpacked and decoded."""

import codecs
import gzip
import hashlib
import os
import zlib
from pathlib import Path

from ..errors import InputError

MAX_BYTES = 4 * 2**30
MAX_UNPACKED_BYTES = 2**30
_BLOCK = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes. A gzipped file is unpacked, up to 1 GiB."""
    file = Path(path)
    try:
        if file.exists() and not file.is_file():
            raise InputError("it is not a regular file")
        if file.stat().st_size > limit:
            raise InputError(f"the file is larger than the limit of {limit / 2**20:.0f} MiB")
        data = file.read_bytes()
        if data.startswith(b"\x1f\x8b\x08"):
            _check_unpacked_size(file, min(limit, MAX_UNPACKED_BYTES))
            data = gzip.decompress(data)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data is truncated or damaged ({error})") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    if not data or data.isspace():
        raise InputError("the file is empty")
    return data


def _check_unpacked_size(file: Path, limit: int) -> None:
    """Count without keeping anything, so that a huge file costs no memory."""
    size = 0
    with gzip.open(file) as stream:
        while block := stream.read(_BLOCK):
            size += len(block)
            if size > limit:
                raise InputError(f"the file unpacks to more than the limit of {limit / 2**20:.0f} MiB")


def decode_text(data: bytes) -> str:
    """Text with plain newlines, from UTF-8, UTF-16 or UTF-32 with or without a mark, or Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:400]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"it is not text, or is truncated {encoding}") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def printable(text: str) -> str:
    """Users' text with its control characters spelled out, for a terminal, a plot or XML."""
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def file_hash(path: Path) -> str:
    """Empty for a file that cannot be read, which its reader will report."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""
