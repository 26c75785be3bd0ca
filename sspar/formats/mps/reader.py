"""Read an MPS file, free or fixed."""

import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from sspar.formats.mps.model import NOWHERE, Entry, Key, Kind, MpsModel
from sspar.formats.mps.records import Document, Record, Section, as_number, parse_file, quoted
from sspar.problem.stage import INFINITE_BOUND

log = logging.getLogger(__name__)

BOUND_TYPES: dict[str, dict[Kind, float | None]] = {
    "LO": {"lower": None},
    "UP": {"upper": None},
    "FX": {"lower": None, "upper": None},
    "FR": {"lower": -math.inf, "upper": math.inf},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "BV": {"lower": 0.0, "upper": 1.0},
    "LI": {"lower": None},
    "UI": {"upper": None},
}
"""The bounds that each type sets. None stands for the value on the line."""
INTEGER_BOUND_TYPES = ("BV", "LI", "UI")
SENSES = {"MAX": True, "MAXIMIZE": True, "MAXIMISE": True, "MIN": False, "MINIMIZE": False, "MINIMISE": False}

_UNSUPPORTED = {
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "SOS": "special ordered sets",
    "SETS": "special ordered sets",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "LAZYCONS": "lazy constraints",
    "USERCUTS": "user cuts",
}
_QUADRATIC = ("QUADOBJ", "QMATRIX", "QSECTION")
_SUPPORTED = ("OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *_QUADRATIC)
_HEADERS = dict.fromkeys((*_SUPPORTED, *_UNSUPPORTED), 1) | {"CSECTION": 3}


def read_mps(path: Path) -> MpsModel:
    return parse_file(path, _HEADERS, lambda document: _MpsReader(document).read())


class _MpsReader:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.model = MpsModel(document.path, document.title)

    def read(self) -> MpsModel:
        document, model = self.document, self.model
        for section in document.sections:
            if section.keyword in _UNSUPPORTED:
                cause = f"{_UNSUPPORTED[section.keyword]} ({section.keyword}) are not supported"
                raise document.error(cause, section.line)
        for record in self._records("ROWS"):
            self._row(record)
        self._objective()
        self._columns()
        self._row_values("rhs", self._records("RHS"))
        self._row_values("range", self._records("RANGES"))
        self._bounds()
        for section in self._sections(*_QUADRATIC):
            self._quadratic(section)
        document.require_complete()
        if not model.columns:
            raise document.error("the file has no columns", document.last_line)
        for kind, keyword in (("rhs", "RHS"), ("range", "RANGES")):
            if len(model.set_names[kind]) > 1:
                names = ", ".join(sorted(model.set_names[kind])[:5])
                log.warning("%s: the %s sets (%s) do not conflict and are all used", model.path, keyword, names)
            model.set_names[kind].update(name for section in self._sections(keyword) for name in section.arguments)
        return model

    def _sections(self, *keywords: str) -> list[Section]:
        return [section for section in self.document.sections if section.keyword in keywords]

    def _records(self, keyword: str) -> Iterator[Record]:
        return (record for section in self._sections(keyword) for record in section.records)

    def _row(self, record: Record) -> None:
        line, words = record
        if len(words) != 2 or words[0].upper() not in ("N", "E", "L", "G"):
            raise self.document.malformed(record, "a row type (N, E, L or G) and a name")
        if words[1] in self.model.rows:
            raise self.document.error(f"row {quoted(words[1])} is declared twice", line)
        self.model.add_row(words[1], words[0].upper())

    def _objective(self) -> None:
        document, model = self.document, self.model
        if "N" not in model.senses:
            rows = self._sections("ROWS")
            raise document.error("the file has no objective: no row has type N", rows[0].line if rows else None)
        model.objective = model.senses.index("N")
        for section in self._sections("OBJSENSE", "OBJSENS", "OBJNAME"):
            word = " ".join([*section.arguments, *(word for _, words in section.records for word in words)])
            if section.keyword == "OBJNAME":
                model.objective = document.place("row", word, model.rows, section.line)
                if model.senses[model.objective] != "N":
                    raise document.error(f"the objective {quoted(word)} is not a row of type N", section.line)
            elif word.upper() in SENSES:
                model.maximize = SENSES[word.upper()]
            else:
                raise document.error(f"OBJSENSE is MIN or MAX, not {quoted(word)}", section.line)

    def _columns(self) -> None:
        document, model = self.document, self.model
        values, lines = model.values["coefficient"], model.lines["coefficient"]
        marked = False
        for record in self._records("COLUMNS"):
            line, words = record
            if len(words) > 1 and words[-2] not in model.rows and words[-2].strip("'\"").upper() == "MARKER":
                marked = self._marker(record)
                continue
            if len(words) not in (3, 5):
                raise document.malformed(record, "a column and one or two pairs of row and value")
            column = model.columns.setdefault(words[0], len(model.columns))
            if marked:
                model.integers.add(column)
                model.marked_without_bounds.setdefault(column, line)
            for at in range(1, len(words), 2):
                key = document.place("row", words[at], model.rows, line), column
                value = document.finite(words[at + 1], line)
                if key in values:
                    cause = f"{model.describe(('coefficient', key))} was already given on line {lines[key]}"
                    raise document.error(cause, line)
                values[key], lines[key] = value, line

    def _marker(self, record: Record) -> bool:
        word = record[1][-1].strip("'\"").upper()
        if word not in ("INTORG", "INTEND"):
            raise self.document.error(f"markers other than INTORG and INTEND are not supported: {word}", record[0])
        return word == "INTORG"

    def _row_values(self, kind: Kind, records: Iterable[Record]) -> None:
        for record in records:
            line, words = record
            if not 2 <= len(words) <= 5:
                raise self.document.malformed(record, "a set name and one or two pairs of row and value")
            named = len(words) % 2
            self.model.set_names[kind].update(words[:named])
            for at in range(named, len(words), 2):
                row = self.document.place("row", words[at], self.model.rows, line)
                if kind == "range" and self.model.senses[row] == "N":
                    raise self.document.error(f"row {quoted(words[at])} has type N and cannot have a range", line)
                self._put_once((kind, (row, NOWHERE)), self.document.number(words[at + 1], line), line)

    def _bounds(self) -> None:
        model = self.model
        owners: dict[Entry, tuple[str, str]] = {}
        for record in self._records("BOUNDS"):
            line = record[0]
            bound_type, set_name, column, given = self._bound(record)
            model.set_names["bound"].add(set_name)
            model.marked_without_bounds.pop(column, None)
            if bound_type in INTEGER_BOUND_TYPES:
                model.integers.add(column)
            for kind, value in BOUND_TYPES[bound_type].items():
                entry: Entry = (kind, (NOWHERE, column))
                # Within a set one type may refine another, as UP does FR. Anything else is a contradiction.
                earlier_set, earlier_type = owners.get(entry, (set_name, bound_type))
                if earlier_set == set_name and earlier_type != bound_type:
                    del model.values[kind][entry[1]]
                self._put_once(entry, given if value is None else value, line)
                owners[entry] = (set_name, bound_type)
        self._open_below_negative_bounds()

    def _bound(self, record: Record) -> tuple[str, str, int, float]:
        """The type, set name, column and value of a line, on which the set name and the value may be absent."""
        line, (bound_type, *words) = record
        bound_type, columns = bound_type.upper(), self.model.columns
        if bound_type in ("SC", "SI"):
            raise self.document.error(f"semi-continuous columns ({bound_type}) are not supported", line)
        valued = None in BOUND_TYPES.get(bound_type, {}).values()
        if bound_type not in BOUND_TYPES or not (2 if valued else 1) <= len(words) <= 3:
            raise self.document.malformed(record, f"a bound type ({', '.join(BOUND_TYPES)}), set, column and value")
        if len(words) == 2 and (valued or words[1] not in columns) and as_number(words[1]) is None:
            if valued and words[1] in columns:
                raise self.document.error(f"the {bound_type} bound of column {quoted(words[1])} has no value", line)
        elif len(words) == 1 or (len(words) == 2 and (valued or words[1] not in columns)):
            words = ["", *words]
        column = self.document.place("column", words[1], self.model.columns, line)
        return bound_type, words[0], column, self.document.number(words[2], line) if len(words) > 2 else math.nan

    def _open_below_negative_bounds(self) -> None:
        model = self.model
        keys = [key for key, value in model.values["upper"].items() if value < 0 and key not in model.values["lower"]]
        for key in keys:
            model.put(("lower", key), -math.inf)
        if keys:
            log.warning(
                "%s:%d: a negative upper bound without a lower bound makes the lower bound minus infinity (%d in all)",
                *(model.path, model.lines["upper"][keys[0]], len(keys)),
            )

    def _quadratic(self, section: Section) -> None:
        document, model = self.document, self.model
        if section.keyword == "QSECTION" and any(model.rows.get(name) != model.objective for name in section.arguments):
            raise document.error("quadratic constraints (QSECTION) are not supported", section.line)
        given: dict[Key, tuple[float, int]] = {}
        for record in section.records:
            line, words = record
            if len(words) not in (3, 5):
                raise document.malformed(record, "two columns and a value")
            one = document.place("column", words[0], model.columns, line)
            for at in range(1, len(words), 2):
                key = one, document.place("column", words[at], model.columns, line)
                if key in given:
                    raise document.error(f"this quadratic entry was already given on line {given[key][1]}", line)
                given[key] = (document.finite(words[at + 1], line), line)
        for (one, other), (value, line) in given.items():
            entry: Entry = ("quadratic", (min(one, other), max(one, other)))
            mirror = given.get((other, one))
            if section.keyword == "QMATRIX" and (mirror[0] if mirror else 0.0) != value:
                raise document.error(f"QMATRIX must give {model.describe(entry)} alike in both triangles", line)
            if section.keyword == "QUADOBJ" and mirror and one != other:
                cause = f"QUADOBJ lists one triangle, but has {model.describe(entry)} in both: name the section QMATRIX"
                raise document.error(cause, max(line, mirror[1]))
            self._put_once(entry, value, line)

    def _put_once(self, entry: Entry, value: float, line: int) -> None:
        model, (kind, key) = self.model, entry
        if model.values[kind].get(key, value) != value:
            cause = f"{model.describe(entry)} was already given another value on line {model.lines[kind][key]}"
            raise self.document.error(cause, line)
        if not model.admits(entry, value):
            cause = f"{model.describe(entry)} cannot be {value:g}: {INFINITE_BOUND:g} and more means infinity"
            raise self.document.error(cause, line)
        model.put(entry, value, line)
