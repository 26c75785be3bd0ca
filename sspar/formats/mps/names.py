"""Names that survive an MPS file."""

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

from sspar.problem.two_stage import TwoStageProblem

log = logging.getLogger(__name__)

RHS_SET = "RHS"
RANGE_SET = "RNG"
BOUND_SET = "BND"

# Some reader takes each of these for a header, a marker or the opening of a record when it stands first on a line.
_RESERVED = re.compile(
    rf"{RHS_SET}|{RANGE_SET}|{BOUND_SET}|NAME|OBJSENSE?|OBJNAME|ROWS|COLUMNS|COLS|RANGES|BOUNDS|ENDD?ATA|MARKER"
    r"|QUADOBJ|QC?MATRIX|[QC]SECTION|SOS|SETS|INDICATORS|GENCONS|PWL(OBJ|NAM|CON)|(DELAYED|LAZY)(ROWS|CONS)"
    r"|(MODEL|USER)CUTS|PERIODS|BL|SC",
    re.IGNORECASE,
)
_UNWRITABLE = re.compile(r"[\s\x00-\x1f\x7f\ud800-\udfff]|^[*$'\"]")


class Names(NamedTuple):
    """Names are distinct over both stages. `rows` and `columns` have those of the first stage first."""

    problem: str
    objective: str
    rows: list[str]
    columns: list[str]


def writable_names(problem: TwoStageProblem, *, disjoint: bool = False) -> Names:
    """The problem's own names wherever the format allows. With `disjoint`, no row has the name of a column."""
    first, second = problem.first, problem.second
    given_columns = [*problem.first_names, *problem.second_names]
    given_rows = [
        *(first.row_names or (f"a{row}" for row in range(first.rows))),
        *(second.row_names or (f"w{row}" for row in range(second.rows))),
    ]
    columns = _distinct(given_columns, set())
    *rows, objective = _distinct([*given_rows, "OBJ"], set(columns) if disjoint else set())
    changed = [(old, new) for old, new in zip(given_columns + given_rows, columns + rows, strict=True) if old != new]
    if changed:
        log.warning("%d names are changed to suit the MPS format, such as %r to %r", len(changed), *changed[0])
    return Names(_writable(problem.name), objective, rows, columns)


def for_scenarios(names: list[str], shared: int, count: int) -> list[str]:
    """The first `shared` names, then the others once for each scenario s, ending in `_s` and its number."""
    tag = "_s"
    while any(re.search(rf"{tag}\d+$", name) for name in names[:shared]):
        tag = f"_{tag}"
    own = names[shared:]
    return names[:shared] + [name + suffix for suffix in (f"{tag}{s}" for s in range(count)) for name in own]


def _writable(name: str) -> str:
    name = _UNWRITABLE.sub("_", str(name))
    return f"{name}_" if not name or _RESERVED.fullmatch(name) else name


def _distinct(given: Sequence[str], taken: set[str]) -> list[str]:
    """A name that is fine as it stands is never the one to give way."""
    fine = {name for name in given if name == _writable(name)}
    names: list[str] = []
    for name in given:
        chosen = _writable(name)
        while chosen in taken or (chosen != name and chosen in fine):
            chosen = f"{chosen}~{len(names)}"
        taken.add(chosen)
        names.append(chosen)
    return names
