"""Which numbers of the core a line of a stoch file refers to."""

import logging
import re
from functools import cached_property

from sspar.formats.mps.model import NOWHERE, Entry, Kind, MpsModel
from sspar.formats.mps.reader import BOUND_TYPES, INTEGER_BOUND_TYPES
from sspar.formats.mps.records import Document, Record, as_number, nearest_name, quoted

log = logging.getLogger(__name__)

_USUAL_SET_NAMES: dict[Kind, re.Pattern[str]] = {
    "rhs": re.compile(r".*RHS.*|RIGHT.*|B", re.IGNORECASE),
    "range": re.compile(r"RANGE.*|RNG.*", re.IGNORECASE),
}


class EntryNames:
    def __init__(self, document: Document, model: MpsModel) -> None:
        self._document, self._model = document, model
        self._found: dict[tuple[str, str], Entry] = {}
        self._sets: dict[str, Kind] = {}
        self._folded_sets = {kind: {name.casefold() for name in model.set_names[kind]} for kind in _USUAL_SET_NAMES}

    @cached_property
    def _folded_columns(self) -> set[str]:
        return {column.casefold() for column in self._model.columns}

    def entry(self, name: str, row: str, line: int) -> Entry:
        """The entry in `row` of the column or set `name`. Two columns name an entry of the quadratic cost."""
        if (name, row) not in self._found:
            self._found[name, row] = self._resolve(name, row, line)
        return self._found[name, row]

    def is_bound(self, words: list[str]) -> bool:
        model = self._model
        if words[0].upper() not in BOUND_TYPES or len(words) < 2:
            return False
        return not (words[0] in model.columns and words[1] in model.rows)

    def bound(self, record: Record) -> tuple[dict[Entry, float | None], list[str]]:
        """The entries of a bound line, each with the value that its type implies, and the words after the column."""
        line, (bound_type, *words) = record
        bound_type, model = bound_type.upper(), self._model
        if len(words) > 1 and (
            words[0] in model.set_names["bound"]
            or as_number(words[1]) is None
            or (words[0] not in model.columns and words[1] in model.columns)
        ):
            words = words[1:]
        column = self._document.place("column", words[0], model.columns, line)
        if bound_type in INTEGER_BOUND_TYPES and column not in model.integers:
            cause = f"{bound_type} would make {quoted(words[0])} an integer, but integrality cannot be random"
            raise self._document.error(cause, line)
        return {(kind, (NOWHERE, column)): value for kind, value in BOUND_TYPES[bound_type].items()}, words[1:]

    def _resolve(self, name: str, row_name: str, line: int) -> Entry:
        document, model = self._document, self._model
        column, row = model.columns.get(name), model.rows.get(row_name)
        if row is None and column is not None and row_name in model.columns:
            other = model.columns[row_name]
            return "quadratic", (min(column, other), max(column, other))
        if row is None:
            raise document.unknown("row", row_name, model.rows, line)
        if column is not None:
            if name in model.set_names["rhs"] or name in model.set_names["range"]:
                raise document.error(f"in the core file {quoted(name)} is both a column and a set: rename one", line)
            return "coefficient", (row, column)
        if name not in self._sets:
            self._sets[name] = self._kind_of_set(name, row, line)
        if self._sets[name] == "range" and model.senses[row] == "N":
            raise document.error(f"row {quoted(row_name)} has type N and cannot have a range", line)
        return self._sets[name], (row, NOWHERE)

    def _kind_of_set(self, name: str, row: int, line: int) -> Kind:
        """A stoch file may have its own name for the right-hand side, but a misspelt column must not pass for one."""
        document, model = self._document, self._model
        for kind, names in self._folded_sets.items():
            if name.casefold() in names:
                return kind
        if name.casefold() not in self._folded_columns:
            for kind, usual in _USUAL_SET_NAMES.items():
                if usual.fullmatch(name):
                    return kind
        if row == model.objective or not self._is_only_name(name) or nearest_name(name, model.columns):
            known = [*model.columns, *model.set_names["rhs"], *model.set_names["range"]]
            raise document.unknown("column or right-hand side", name, known, line)
        log.warning("%s:%d: %r is no column, so it is read as the right-hand side", document.path, line, name)
        return "rhs"

    def _is_only_name(self, name: str) -> bool:
        """Whether every line that names a row starts with `name`."""
        lines = (words for section in self._document.sections for _, words in section.records)
        return all(words[0] == name for words in lines if len(words) > 2 and words[1] in self._model.rows)
