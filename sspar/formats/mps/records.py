"""The sections, records and numbers that MPS, time and stoch files share."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import TypeVar

from sspar.errors import InputError
from sspar.formats.text import read_lines

T = TypeVar("T")
Record = tuple[int, list[str]]
"""A line's number and its fields."""

_TITLES = ("NAME", "TIME", "STOCH")
_FORTRAN_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))[dD]([+-]?\d+)")
# The six fields of the fixed format start in columns 2, 5, 15, 25, 40 and 50.
_FIXED_RECORD = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")
_FIXED_WIDTH = 61


@dataclass
class Section:
    keyword: str
    arguments: list[str]
    line: int
    records: list[Record] = field(default_factory=list)


@dataclass(frozen=True)
class Document:
    """A file cut into sections. `last_line` is that of ENDATA, if the file is `complete`."""

    path: Path
    title: str
    sections: list[Section]
    complete: bool
    last_line: int

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(cause, self.path, line)

    def malformed(self, record: Record, expected: str) -> InputError:
        line, words = record
        hint = ", which is no section that sspar knows" if len(words) == 1 else ""
        return self.error(f"expected {expected}, but found {quoted(' '.join(words))}{hint}", line)

    def unknown(self, what: str, name: str, known: Iterable[str], line: int) -> InputError:
        nearest = nearest_name(name, known)
        hint = f"; the nearest is {quoted(nearest)}" if nearest else ""
        return self.error(f"the core file has no {what} {quoted(name)}{hint}", line)

    def number(self, word: str, line: int) -> float:
        """A number that may be infinite."""
        value = as_number(word)
        if value is None:
            raise self.error(f"expected a number, but found {quoted(word)}", line)
        return value

    def finite(self, word: str, line: int) -> float:
        value = as_number(word)
        if value is None or math.isinf(value):
            raise self.error(f"expected a finite number, but found {quoted(word)}", line)
        return value

    def require_complete(self) -> None:
        if not self.complete:
            raise self.error("the file ends without ENDATA: it may have been cut short", self.last_line)


def as_number(word: str) -> float | None:
    try:
        value = float(word)
    except ValueError:
        fortran = _FORTRAN_NUMBER.fullmatch(word)
        return float(f"{fortran[1]}e{fortran[2]}") if fortran else None
    return None if value != value or "_" in word else value


def quoted(text: str, longest: int = 80) -> str:
    return repr(text if len(text) <= longest else text[:longest] + "…")


def nearest_name(name: str, known: Iterable[str]) -> str | None:
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold()[:255], by_folded, n=1, cutoff=0.65)
    return by_folded[close[0]] if close else None


def parse_file(path: Path, headers: Mapping[str, int], parse: Callable[[Document], T]) -> T:
    """Give `parse` a file's sections. `headers` maps each keyword to the most arguments that it takes.

    Fields are separated by white space. Only a file that makes no sense that way is read by the columns of the fixed
    format, in which names may hold blanks. If neither works, the reading that got further names the fault.
    """
    lines = read_lines(path)
    document = _cut(path, lines, headers)
    try:
        return parse(document)
    except InputError as free_error:
        if not _recut_as_fixed(document, lines):
            raise
        try:
            return parse(document)
        except InputError as fixed_error:
            raise max(free_error, fixed_error, key=lambda error: error.line or math.inf) from None


def _cut(path: Path, lines: list[str], headers: Mapping[str, int]) -> Document:
    title: str | None = None
    sections: list[Section] = []
    end = None
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or line[0] == "*":
            continue
        if "$" in words:
            words = words[: words.index("$")]
            if not words:
                continue
        keyword = words[0].upper()
        if end is not None:
            if keyword not in ("ENDATA", "\x1a"):
                raise InputError(f"the file goes on after the ENDATA of line {end}", path, number)
        elif keyword in headers and _is_header(words, headers[keyword], sections):
            sections.append(Section(keyword, words[1:], number))
        elif keyword in ("ENDATA", "ENDDATA") and len(words) <= 2:
            end = number
        elif sections:
            sections[-1].records.append((number, words))
        elif keyword in _TITLES and title is None:
            title = " ".join(words[1:-1] if len(words) > 2 and words[-1].upper() == "FREE" else words[1:])
        else:
            raise InputError(f"expected a section header, but found {quoted(' '.join(words))}", path, number)
    return Document(path, title or "", sections, end is not None, end or len(lines))


def _is_header(words: list[str], most_arguments: int, sections: Collection[Section]) -> bool:
    """Indentation does not tell headers from data, and `RHS` or any other keyword may also be a name."""
    if len(words) > 1 + most_arguments:
        return False
    return not sections or len(words) == 1 or as_number(words[-1]) is None


def _recut_as_fixed(document: Document, lines: list[str]) -> bool:
    """Split the records that fit the fixed format by its columns, and say whether that changed any."""
    changed = False
    for section in document.sections:
        for number, words in section.records:
            match = _FIXED_RECORD.fullmatch(lines[number - 1].ljust(_FIXED_WIDTH))
            if match:
                fields = [text.strip() for text in match.groups() if text.strip()]
                changed |= fields != words
                words[:] = fields
    return changed
