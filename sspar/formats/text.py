"""The one place where users' files become text, and where text is written for them."""

import codecs
import gzip
import os
import zlib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from sspar.errors import InputError, SsparError

# A file is held whole, with its words, so this much text already takes tens of gigabytes to parse.
MAX_TEXT_BYTES = 2**31

_GZIP = b"\x1f\x8b"
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a spreadsheet workbook",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"MATLAB 5.0": "a binary MATLAB file",
}


def read_text(path: str | PathLike[str]) -> str:
    """The text of a file, which may be gzipped, with every line ended by `\\n` and no byte-order mark.

    A mark or the pattern of zero bytes selects UTF-16 or UTF-32. Otherwise a line is UTF-8 if it can be, and
    Windows-1252 if not.
    """
    data = _read_bytes(path, MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"the file holds more than the limit of {MAX_TEXT_BYTES / 2**30:g} GiB of text", path)
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"the file is {kind}: give it as plain or gzipped text", path)
    try:
        text = _decode(data, "strict")
    except UnicodeDecodeError as error:
        raise InputError(f"the file starts as {error.encoding} but is damaged: {error.reason}", path) from None
    if "\0" in text:
        raise InputError("the file is not text: it holds a zero byte", path, text.count("\n", 0, text.index("\0")) + 1)
    return text


def read_lines(path: str | PathLike[str]) -> list[str]:
    """The lines of `read_text`. Line n of an editor is item n − 1."""
    return read_text(path).removesuffix("\n").split("\n")


def read_start(path: str | PathLike[str], size: int = 2**16) -> str:
    """The text of the first `size` bytes, whatever they are, for telling what kind of file this is."""
    return _decode(_read_bytes(path, size), "replace")


def write_text(path: Path, pieces: Iterable[str]) -> None:
    """Write UTF-8, gzipped if the name ends in `.gz`. The file appears whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with (
                partial.open("wb") as file,
                gzip.GzipFile(path.name, "wb", 1, file) if path.suffix == ".gz" else file as stream,
            ):
                stream.writelines(piece.encode() for piece in pieces)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise SsparError(f"cannot write {path}: {error.strerror or error}") from None


def _read_bytes(path: str | PathLike[str], limit: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
            pieces = []
            while limit and (piece := stream.read(min(limit, 2**24))):
                pieces.append(piece)
                limit -= len(piece)
            return b"".join(pieces)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged: {error}", path) from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}", path) from None


def _decode(data: bytes, errors: str) -> str:
    wide = _wide_encoding(data)
    text = data.decode(wide, errors) if wide else _decode_narrow(data.removeprefix(codecs.BOM_UTF8))
    if "\r" in text:
        # Text mode on Windows turns a CRLF that was already there into CR CR LF.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Control-Z ends the files of old DOS programs.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def _decode_narrow(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1")
