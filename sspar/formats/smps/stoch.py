"""Read a stoch file: the independent distributions that it puts on numbers of the core."""

import logging
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from sspar.formats.limits import require_memory
from sspar.formats.mps.model import Entry, MpsModel
from sspar.formats.mps.records import Document, Record, Section, as_number, parse_file, quoted
from sspar.formats.smps.entries import EntryNames
from sspar.problem.sampling import Discrete, Normal, Uniform

log = logging.getLogger(__name__)

# A distribution is held as a table of outcomes by random entries, at eight bytes each.
MAX_TABLE_ENTRIES = 5 * 10**9

_DISTRIBUTIONS = {"INDEP": ("DISCRETE", "NORMAL", "UNIFORM"), "BLOCKS": ("DISCRETE",), "SCENARIOS": ("DISCRETE",)}
_MODES = ("REPLACE", "ADD", "MULTIPLY")
_UNSUPPORTED = {
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    "SIMPLE": "simple-recourse penalties",
    "ROBUST": "quadratic penalties",
    "PLINQUAD": "piecewise linear-quadratic penalties",
    "NODES": "trees given by nodes",
    "DISTRIB": "named distributions",
}
_HEADERS = dict.fromkeys(_DISTRIBUTIONS, 2) | dict.fromkeys(_UNSUPPORTED, 1)

_Outcome = dict[Entry, float]


class OutcomeLine(NamedTuple):
    """What a line says of an outcome: its period, if any, and for a scenario its name and the number of its parent."""

    line: int
    period: str | None
    name: str | None = None
    parent: int | None = None


@dataclass(frozen=True)
class Distribution:
    """Column k of the factor's outcomes is the value of `entries[k]`, which the file first names on `lines[k]`."""

    name: str
    line: int
    entries: list[Entry]
    lines: list[int]
    factor: Discrete | Normal | Uniform
    branches: list[OutcomeLine]


@dataclass
class _Listing:
    """A discrete distribution being read. Outcome k is that of `parents[k]`, or the core, with `outcomes[k]` on top."""

    name: str
    line: int
    lines: dict[Entry, int] = field(default_factory=dict)
    outcomes: list[_Outcome] = field(default_factory=list)
    parents: list[int | None] = field(default_factory=list)
    probabilities: list[float] = field(default_factory=list)
    branches: list[OutcomeLine] = field(default_factory=list)

    def open_outcome(self, probability: float, parent: int | None, branch: OutcomeLine) -> None:
        self.branches.append(branch)
        self.outcomes.append({})
        self.parents.append(parent)
        self.probabilities.append(probability)


def read_stoch(path: Path, model: MpsModel) -> list[Distribution]:
    return parse_file(path, _HEADERS, lambda document: _StochReader(document, model).read()).distributions()


def _branch(line: int, words: list[str]) -> OutcomeLine:
    """A period, if there is one, stands between two other words."""
    return OutcomeLine(line, words[1] if len(words) == 3 else None)


class _StochReader:
    def __init__(self, document: Document, model: MpsModel) -> None:
        self.document, self.model = document, model
        self.names = EntryNames(document, model)
        self.listings: dict[object, _Listing] = {}
        self.continuous: list[Distribution] = []
        self.scenario_numbers: dict[str, int] = {}
        self.scenario_bound_line: int | None = None
        self.mode = "REPLACE"

    def read(self) -> Self:
        for section in self.document.sections:
            family, self.mode = self._header(section)
            if section.keyword == "INDEP":
                for record in section.records:
                    self._independent(record, family)
            else:
                self._outcomes(section)
        if not self.document.complete and self._looks_whole():
            doubt = "its scenarios add up to 1, and the last is like the one before: check that nothing is missing"
            log.warning(
                "%s:%d: the file ends without ENDATA, but %s", self.document.path, self.document.last_line, doubt
            )
        else:
            self.document.require_complete()
        if not self.document.sections:
            raise self.document.error("the file has no INDEP, BLOCKS or SCENARIOS section", self.document.last_line)
        if self.scenario_bound_line:
            where = (self.document.path, self.scenario_bound_line)
            log.info("%s:%d: the number after a scenario's period, a hint for Benders' method, is not used", *where)
        return self

    def _looks_whole(self) -> bool:
        """Some published lists of scenarios lack ENDATA. One that was cut short would show it in one of these ways."""
        listing = self.listings.get("scenarios")
        if listing is None or len(self.document.sections) > 1 or len(listing.outcomes) < 2:
            return False
        missing = abs(1 - math.fsum(listing.probabilities))
        is_like_last = listing.outcomes[-1].keys() == listing.outcomes[-2].keys()
        return is_like_last and missing < min(listing.probabilities) / 2 and self.document.sections[0].text[-1] == "\n"

    def distributions(self) -> list[Distribution]:
        found = [*map(self._tabulate, self.listings.values()), *self.continuous]
        found.sort(key=lambda distribution: distribution.line)
        self._require_disjoint(found)
        return found

    def _header(self, section: Section) -> tuple[str, str]:
        keyword = section.keyword
        words = [word.upper() for word in section.arguments]
        if keyword in _UNSUPPORTED:
            raise self.document.error(f"{_UNSUPPORTED[keyword]} ({keyword}) are not supported", section.line)
        mode = words.pop() if words and words[-1] in _MODES else "REPLACE"
        family = " ".join(words) or "DISCRETE"
        if family not in _DISTRIBUTIONS[keyword]:
            supported = f"{', '.join(_DISTRIBUTIONS[keyword])}, then one of {', '.join(_MODES)} if wanted"
            raise self.document.error(f"{keyword} {family} is not supported; {keyword} takes {supported}", section.line)
        return family, mode

    def _independent(self, record: Record, family: str) -> None:
        line, words = record
        entries: dict[Entry, float | None]
        if self.names.is_bound(words):
            entries, rest = self.names.bound(record)
            name = f"the {words[0].upper()} bound of {words[-len(rest) - 1]}"
        elif len(words) in (4, 5):
            entries, rest = {self.names.entry(words[0], words[1], line): None}, words[2:]
            name = f"{words[0]} {words[1]}"
        else:
            rest = []
        if len(rest) not in (2, 3):
            last = {"DISCRETE": "probability", "NORMAL": "variance", "UNIFORM": "second value"}[family]
            raise self.document.malformed(record, f"a column, a row, a value, a period if wanted, and a {last}")
        if family != "DISCRETE":
            self._continuous(name, list(entries), family, rest, line)
            return
        listing = self._listing(tuple(entries), name, line)
        listing.open_outcome(self._probability(rest[-1], line), None, _branch(line, rest))
        self._put_all(listing, entries, rest[0], line)

    def _continuous(self, name: str, entries: list[Entry], family: str, words: list[str], line: int) -> None:
        start, other = self.document.finite(words[0], line), self.document.finite(words[-1], line)
        if other < (0.0 if family == "NORMAL" else start):
            cause = "the variance is negative" if family == "NORMAL" else "the interval ends before it starts"
            raise self.document.error(cause, line)
        location = np.array([self._combined(entry, start, line) for entry in entries])
        scale = np.full(len(entries), math.sqrt(other) if family == "NORMAL" else other - start)
        if self.mode == "MULTIPLY":
            scale *= [self.model.get(entry) for entry in entries]
        factor = Normal(location, scale) if family == "NORMAL" else Uniform(location, scale)
        self.continuous.append(Distribution(name, line, entries, [line] * len(entries), factor, [_branch(line, words)]))

    def _outcomes(self, section: Section) -> None:
        opener, open_outcome = ("BL", self._block) if section.keyword == "BLOCKS" else ("SC", self._scenario)
        listing = None
        for record in section.records:
            line, words = record
            if words[0].upper() == opener and not self._is_coefficient(words):
                listing = open_outcome(record)
            elif listing is None:
                raise self.document.malformed(record, f"a line that starts with {opener}")
            elif self.names.is_bound(words):
                entries, rest = self.names.bound(record)
                if len(rest) > 1 or (not rest and None in entries.values()):
                    raise self.document.malformed(record, "a bound type, a set name, a column and a value")
                self._put_all(listing, entries, rest[0] if rest else "", line)
            elif len(words) in (3, 5):
                for at in range(1, len(words), 2):
                    entry = self.names.entry(words[0], words[at], line)
                    self._put(listing, entry, self._value(entry, words[at + 1], line), line)
            else:
                raise self.document.malformed(record, "a column and one or two pairs of row and value")

    def _is_coefficient(self, words: list[str]) -> bool:
        """A column may be called BL or SC."""
        return len(words) in (3, 5) and words[0] in self.model.columns and words[1] in self.model.rows

    def _block(self, record: Record) -> _Listing:
        line, words = record
        if len(words) not in (3, 4):
            raise self.document.malformed(record, "BL, a block, a period and a probability")
        listing = self._listing(("block", words[1]), f"block {words[1]}", line)
        listing.open_outcome(
            self._probability(words[-1], line), 0 if listing.outcomes else None, _branch(line, words[1:])
        )
        return listing

    def _scenario(self, record: Record) -> _Listing:
        line, words = record
        if not 4 <= len(words) <= 6 or (len(words) == 6 and as_number(words[5]) is None):
            raise self.document.malformed(record, "SC, a scenario, its parent, a probability and a period")
        name, parent = words[1].strip("'\""), words[2].strip("'\"")
        if name in self.scenario_numbers:
            raise self.document.error(f"scenario {quoted(name)} is declared twice", line)
        if parent not in self.scenario_numbers and parent.upper() != "ROOT":
            raise self.document.error(f"the parent {quoted(parent)} is neither ROOT nor an earlier scenario", line)
        if len(words) == 6:
            self.scenario_bound_line = self.scenario_bound_line or line
        listing = self._listing("scenarios", "the scenarios", line)
        branch = OutcomeLine(line, words[4] if len(words) > 4 else None, name, self.scenario_numbers.get(parent))
        listing.open_outcome(self._probability(words[3], line), branch.parent, branch)
        self.scenario_numbers[name] = len(self.scenario_numbers)
        return listing

    def _listing(self, key: object, name: str, line: int) -> _Listing:
        if key not in self.listings:
            self.listings[key] = _Listing(name, line)
        return self.listings[key]

    def _probability(self, word: str, line: int) -> float:
        probability = self.document.finite(word, line)
        if probability < 0:
            raise self.document.error(f"the probability {word} is negative", line)
        return probability

    def _put_all(self, listing: _Listing, entries: dict[Entry, float | None], word: str, line: int) -> None:
        for entry, implied in entries.items():
            self._put(listing, entry, self._value(entry, word, line) if implied is None else implied, line)

    def _put(self, listing: _Listing, entry: Entry, value: float, line: int) -> None:
        if listing.outcomes[-1].setdefault(entry, value) != value:
            raise self.document.error(f"{self.model.describe(entry)} is given two values in one outcome", line)
        listing.lines.setdefault(entry, line)

    def _value(self, entry: Entry, word: str, line: int) -> float:
        return self._combined(entry, self.document.number(word, line), line)

    def _combined(self, entry: Entry, value: float, line: int) -> float:
        if self.mode != "REPLACE":
            core = self.model.get(entry)
            if math.isinf(core):
                raise self.document.error(f"{self.mode} needs {self.model.describe(entry)} in the core file", line)
            value = core + value if self.mode == "ADD" else core * value
        if math.isnan(value) or not self.model.admits(entry, value):
            raise self.document.error(f"{self.model.describe(entry)} cannot be {value:g}", line)
        return value

    def _tabulate(self, listing: _Listing) -> Distribution:
        columns = {entry: column for column, entry in enumerate(listing.lines)}
        size = f"{len(listing.outcomes):,} outcomes of {len(columns):,} random entries"
        if len(listing.outcomes) * len(columns) > MAX_TABLE_ENTRIES:
            raise self.document.error(f"{size} exceed the limit of {MAX_TABLE_ENTRIES:,} values", listing.line)
        require_memory(8 * len(listing.outcomes) * len(columns), size, self.document.path, listing.line)
        core = np.array([self.model.get(entry) for entry in columns])
        table = np.empty((len(listing.outcomes), len(columns)))
        for row, outcome, parent in zip(table, listing.outcomes, listing.parents, strict=True):
            row[:] = core if parent is None else table[parent]
            row[[columns[entry] for entry in outcome]] = list(outcome.values())
        factor = Discrete(table, np.array(listing.probabilities))
        lines = list(listing.lines.values())
        return Distribution(listing.name, listing.line, list(columns), lines, factor, listing.branches)

    def _require_disjoint(self, distributions: list[Distribution]) -> None:
        first_lines: dict[Entry, int] = {}
        for distribution in distributions:
            for entry, line in zip(distribution.entries, distribution.lines, strict=True):
                if first_lines.setdefault(entry, line) != line:
                    cause = f"{self.model.describe(entry)} is given two distributions, here and on line"
                    raise self.document.error(f"{cause} {first_lines[entry]}", line)
