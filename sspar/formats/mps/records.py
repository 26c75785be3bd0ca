"""The sections, records and numbers that MPS, time and stoch files share."""

import math
import re
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from itertools import chain
from pathlib import Path
from typing import TypeVar
from unicodedata import normalize

from sspar.errors import InputError
from sspar.formats.limits import MAX_MAGNITUDE
from sspar.formats.text import read_text

T = TypeVar("T")
Record = tuple[int, list[str]]
"""A line's number and its fields."""

_TITLES = ("NAME", "TIME", "STOCH")
_ENDS = ("ENDATA", "ENDDATA")
_FORTRAN_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))[dD]([+-]?\d+)")
# The six fields of the fixed format start in columns 2, 5, 15, 25, 40 and 50.
_FIXED_RECORD = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")
_FIXED_WIDTH = 61
# Text is cut into lines this many characters at a time: as words, a whole file would take ten times its size.
_PIECE = 2**20
# A misspelt name is compared with this many names on either side of it in the alphabet.
_NEIGHBOURS = 5000


@dataclass
class Section:
    """The lines in `text[start:stop]`, which begins with the line end of the header."""

    keyword: str
    arguments: list[str]
    line: int
    text: str = field(repr=False)
    start: int
    stop: int
    fixed: bool = False

    @property
    def records(self) -> Iterator[Record]:
        """With `fixed`, a line that fits the fixed format is split by its columns."""
        number, start = self.line, self.start
        while start < self.stop:
            end = self.text.find("\n", start + _PIECE, self.stop)
            end = self.stop if end < 0 else end
            for line in self.text[start + 1 : end].split("\n"):
                number += 1
                words = _without_remark(line.split()) if "$" in line else line.split()
                if words and line[0] != "*":
                    if self.fixed and (columns := _FIXED_RECORD.fullmatch(line.ljust(_FIXED_WIDTH))):
                        words = [text.strip() for text in columns.groups() if text.strip()]
                    yield number, words
            start = end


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
        if nearest and normalize("NFC", nearest) == normalize("NFC", name):
            hint += ", whose accents are stored in another Unicode form"
        return self.error(f"the core file has no {what} {quoted(name)}{hint}", line)

    def place(self, what: str, name: str, places: Mapping[str, int], line: int) -> int:
        """The number of a row or column of the core."""
        if name not in places:
            raise self.unknown(what, name, places, line)
        return places[name]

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
        if abs(value) > MAX_MAGNITUDE:
            raise self.error(f"{quoted(word)} is beyond the limit of {MAX_MAGNITUDE:g}", line)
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
    ordered, wanted = sorted(by_folded), name.casefold()[:255]
    first = max(min(bisect(ordered, wanted) - _NEIGHBOURS, len(ordered) - 2 * _NEIGHBOURS), 0)
    close = get_close_matches(wanted, ordered[first : first + 2 * _NEIGHBOURS], n=1, cutoff=0.65)
    return by_folded[close[0]] if close else None


def parse_file(path: Path, headers: Mapping[str, int], parse: Callable[[Document], T]) -> T:
    """Give `parse` a file's sections. `headers` maps each keyword to the most arguments that it takes.

    Fields are separated by white space. Only a file that makes no sense that way is read by the columns of the fixed
    format, in which names may hold blanks. If neither works, the reading that got further names the fault.
    """
    document = _cut(path, read_text(path, comment="*"), headers)
    try:
        return parse(document)
    except InputError as free_error:
        fixed = [replace(section, fixed=True) for section in document.sections]
        readings = (chain.from_iterable(part.records for part in parts) for parts in (document.sections, fixed))
        if all(one == other for one, other in zip(*readings, strict=True)):
            raise
        try:
            return parse(replace(document, sections=fixed))
        except InputError as fixed_error:
            raise max(free_error, fixed_error, key=lambda error: error.line or math.inf) from None


def _cut(path: Path, text: str, headers: Mapping[str, int]) -> Document:
    """Only the lines that start with a keyword are looked at: the others wait until their section is read."""
    # Each line now follows a line end, which a search finds far faster than the start of a line.
    text = f"\n{text}"
    keywords = re.compile(rf"\n[^\S\n]*(?:{'|'.join((*headers, *_ENDS))})(?!\S).*", re.IGNORECASE)
    sections = [Section("", [], 0, text, 0, len(text))]
    number = counted = 0
    for found in keywords.finditer(text):
        number = number + text.count("\n", counted, found.end())
        counted = found.end()
        keyword, *arguments = _without_remark(found[0].split())
        keyword = keyword.upper()
        ends = keyword in _ENDS and len(arguments) <= 1
        if ends or (keyword in headers and _is_header(arguments, headers[keyword], is_first=len(sections) == 1)):
            sections[-1].stop = found.start()
            sections.append(Section(keyword, arguments, number, text, found.end(), len(text)))
        if ends:
            break
    title = _title(sections.pop(0), path)
    if not sections or sections[-1].keyword not in _ENDS:
        return Document(path, title, sections, False, max(text.count("\n") - text.endswith("\n"), 1))
    end = sections.pop()
    for number, words in end.records:
        if words[0].upper() not in ("ENDATA", "\x1a"):
            raise InputError(f"the file goes on after the ENDATA of line {end.line}", path, number)
    return Document(path, title, sections, True, end.line)


def _title(preamble: Section, path: Path) -> str:
    title = None
    for number, words in preamble.records:
        if title is not None or words[0].upper() not in _TITLES:
            raise InputError(f"expected a section header, but found {quoted(' '.join(words))}", path, number)
        title = " ".join(words[1:-1] if len(words) > 2 and words[-1].upper() == "FREE" else words[1:])
    return title or ""


def _is_header(arguments: list[str], most: int, is_first: bool) -> bool:
    """Indentation does not tell headers from data, and `RHS` or any other keyword may also be a name."""
    return len(arguments) <= most and (is_first or not arguments or as_number(arguments[-1]) is None)


def _without_remark(words: list[str]) -> list[str]:
    return words[: words.index("$")] if "$" in words else words
