"""The one place where users' files become text, and where text is written for them."""

import codecs
import gzip
import logging
import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from io import BufferedIOBase, BufferedReader
from os import PathLike
from pathlib import Path

from sspar.errors import InputError
from sspar.files import replacing, writing
from sspar.formats.limits import MAX_EXPANSION, MAX_LINE_BYTES, MAX_TEXT_BYTES, SMALL_BYTES, require_memory

log = logging.getLogger(__name__)

PIECE_BYTES = 2**22
# The bytes, the text, and what is made of it.
COPIES = 3
_GZIP = b"\x1f\x8b"
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# The first bytes of a zip archive, such as an `.xlsx` workbook, and of an `.xls` workbook.
ZIP = b"PK\x03\x04"
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_NOT_TEXT = {
    ZIP: "a zip archive or a spreadsheet workbook",
    OLD_WORKBOOK: "a spreadsheet workbook",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"MATLAB 5.0": "a binary MATLAB file",
}


def read_text(
    path: str | PathLike[str], comment: str = "#", limit: int = MAX_TEXT_BYTES, longest_line: int = MAX_LINE_BYTES
) -> str:
    """The text of a file, which may be gzipped, with every line ended by `\\n` and no byte-order mark.

    A mark or the pattern of zero bytes selects UTF-16 or UTF-32. Otherwise a line is UTF-8 if it can be, and
    Windows-1252 if not, which gets a warning unless the line starts with `comment`. The limits are in bytes, unpacked.
    """
    return as_text(read_bytes(path, limit, longest_line), path, comment)


def as_text(data: bytearray, path: str | PathLike[str], comment: str = "#") -> str:
    """What `read_text` makes of the bytes of the file `path`."""
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"the file is {kind}: give it as plain or gzipped text", path)
    try:
        text, guessed = _decode(data, "strict")
    except UnicodeDecodeError as error:
        raise InputError(f"the file starts as {error.encoding} but is damaged: {error.reason}", path) from None
    if "\0" in text:
        raise InputError("the file is not text: it holds a zero byte", path, text.count("\n", 0, text.index("\0")) + 1)
    if guessed:
        _warn_of_guess(data, comment, path)
    return text


def read_bytes(path: str | PathLike[str], limit: int = MAX_TEXT_BYTES, longest_line: int = MAX_LINE_BYTES) -> bytearray:
    """The file, unpacked. Each limit is checked as the data arrives, so that what is refused is never held."""
    data, line_start = bytearray(), 0
    with _opened(path) as (file, stream):
        stored = os.fstat(file.fileno()).st_size
        _require_readable(stored if stream is file else 0, 0, limit, path)
        while piece := stream.read(min(PIECE_BYTES, longest_line)):
            start = len(data)
            data += piece
            _require_readable(len(data), len(data), limit, path)
            if stream is not file and stored and len(data) > max(MAX_EXPANSION * file.tell(), SMALL_BYTES):
                cause = f"the gzip data expands more than the limit of {MAX_EXPANSION} times"
                raise InputError(f"{cause}: if it is what you mean, unpack it first", path)
            ends = [at for end in b"\n\r" for at in (data.find(end, start), data.rfind(end, start)) if at >= 0]
            if min(ends, default=len(data)) - line_start > longest_line:
                line = 1 + (data.count(b"\n", 0, line_start) or data.count(b"\r", 0, line_start))
                raise InputError(f"this line is longer than the limit of {_amount(longest_line)}", path, line)
            line_start = max(ends) + 1 if ends else line_start
    return data


def read_lines(path: str | PathLike[str]) -> list[str]:
    """The lines of `read_text`. Line n of an editor is item n − 1."""
    return read_text(path).removesuffix("\n").split("\n")


def read_start(path: str | PathLike[str], size: int = 2**16) -> str:
    """The text of the first `size` bytes, whatever they are, for telling what kind of file this is."""
    with _opened(path) as (_, stream):
        return _decode(stream.read(size), "replace")[0]


def write_text(path: Path, pieces: Iterable[str]) -> None:
    """Write UTF-8, gzipped if the name ends in `.gz`. The file appears whole or not at all."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with (
        replacing(path, "wb") as file,
        gzip.GzipFile(path.name, "wb", 1, file) if path.suffix == ".gz" else file as out,
    ):
        out.writelines(piece.encode() for piece in pieces)


@contextmanager
def _opened(path: str | PathLike[str]) -> Iterator[tuple[BufferedReader, BufferedIOBase]]:
    """The file as it is stored, and unpacked."""
    try:
        with Path(path).open("rb") as file:
            yield file, gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP) else file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged: {error}", path) from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}", path) from None


def _require_readable(size: int, held: int, limit: int, path: str | PathLike[str]) -> None:
    if size > limit:
        raise InputError(f"the file holds more than the limit of {_amount(limit)} of text", path)
    require_memory(COPIES * size - held, "reading the file", path)


def _amount(size: int) -> str:
    return f"{size / 2**30:g} GiB" if size >= 2**30 else f"{size / 2**20:g} MiB"


def _decode(data: bytes | bytearray, errors: str) -> tuple[str, bool]:
    """The text, and whether the encoding of some of it is a guess."""
    wide, guessed = _wide_encoding(data), False
    try:
        text = data.decode(wide, errors) if wide else data.decode()
    except UnicodeDecodeError:
        if wide:
            raise
        text = "".join(map(_decode_line, _narrow_lines(data)))
        guessed = True
    if "\r" in text:
        # Text mode on Windows turns a CRLF that was already there into CR CR LF.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Control-Z ends the files of old DOS programs.
    return text.lstrip("\ufeff").removesuffix("\x1a"), guessed


def _wide_encoding(data: bytes | bytearray) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def _narrow_lines(data: bytes | bytearray) -> list[bytes]:
    return bytes(data).removeprefix(codecs.BOM_UTF8).replace(b"\r\r\n", b"\n").splitlines(keepends=True)


def _decode_line(line: bytes) -> str:
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return line.decode(encoding)
    return line.decode("latin-1")


def _warn_of_guess(data: bytearray, comment: str, path: str | PathLike[str]) -> None:
    """No file says which code page it is in, and a wrong one garbles names. The excerpt lets the user judge."""
    guesses = [
        (number, text)
        for number, line in enumerate(_narrow_lines(data), 1)
        if (text := _decode_line(line)).encode() != line and not text.lstrip().startswith(comment)
    ]
    if guesses:
        number, text = guesses[0]
        start = max(next(at for at, letter in enumerate(text) if not letter.isascii()) - 30, 0)
        which = f"this line and {len(guesses) - 1:,} more are" if guesses[1:] else "this line is"
        finding = f"{which} not UTF-8, and read as Windows-1252: {text[start : start + 70].strip()!r}"
        log.warning("%s:%d: %s. If that is garbled, save the file as UTF-8", path, number, finding)
