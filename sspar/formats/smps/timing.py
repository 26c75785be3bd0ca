"""In a file of more than two periods: when each distribution becomes known, and what may be used when."""

from pathlib import Path

import numpy as np

from sspar.arrays import Ints
from sspar.errors import InputError
from sspar.formats.mps.model import NOWHERE, Entry, MpsModel
from sspar.formats.mps.records import quoted
from sspar.formats.smps.periods import Periods
from sspar.formats.smps.stoch import Distribution, OutcomeLine
from sspar.problem.sampling import Discrete
from sspar.problem.tree_sampling import Revealed


def require_causal(model: MpsModel, periods: Periods) -> None:
    """No row may use a column of a later period."""
    keys = np.array([key for key, value in model.values["coefficient"].items() if value], np.int64).reshape(-1, 2)
    is_limit = np.array(model.senses)[keys[:, 0]] != "N"
    for row, column in keys[is_limit & (periods.of_row[keys[:, 0]] < periods.of_column[keys[:, 1]])][:1].tolist():
        raise _ahead(model, periods, (row, column), model.path, model.lines["coefficient"].get((row, column)))


def _ahead(model: MpsModel, periods: Periods, key: tuple[int, int], path: Path, line: int | None) -> InputError:
    row, column = key
    cause = (
        f"row {list(model.rows)[row]} of period {periods.of_row[row] + 1} uses column {list(model.columns)[column]} "
        f"of period {periods.of_column[column] + 1}"
    )
    return InputError(f"{cause}: the time file must put that row in the later period", path, line)


class Timing:
    """Reads the periods on the lines of the stoch file at `path`."""

    def __init__(self, model: MpsModel, periods: Periods, path: Path) -> None:
        self.model, self.periods, self.path = model, periods, path
        self.last = len(periods.names) - 1
        self._numbers = {name.upper(): number for number, name in enumerate(periods.names)}

    def revealed(self, distribution: Distribution) -> Revealed:
        """Without a period, an outcome is known in the first period that has one of its numbers."""
        stages = np.array(list(map(self._stage_of, distribution.entries, distribution.lines)), np.int64)
        if distribution.branches[0].name is not None:
            return Revealed(distribution.factor, 1, self._keys(distribution, stages))
        needed = int(stages.min(initial=self.last))
        given = {self._stage(branch): branch for branch in reversed(distribution.branches) if branch.period}
        if len(given) > 1:
            line = max(branch.line for branch in given.values())
            raise InputError(f"the outcomes of {distribution.name} are given different periods", self.path, line)
        stage, branch = given.popitem() if given else (needed, distribution.branches[0])
        if stage == 0 and len(stages):
            cause = f"{distribution.name} is given the first period, in which nothing is random"
            raise InputError(cause, self.path, branch.line)
        if stage > needed:
            raise self._too_late(distribution.entries[stages.argmin()], needed, branch, distribution.name)
        return Revealed(distribution.factor, stage or self.last)

    def _keys(self, distribution: Distribution, stages: Ints) -> Ints:
        """A scenario shares the nodes of its parent before its period. Those of ROOT have the core's numbers."""
        assert isinstance(distribution.factor, Discrete)
        table, core = distribution.factor.outcomes, np.array(list(map(self.model.get, distribution.entries)))
        keys = np.full((len(table), self.last), -1)
        for number, branch in enumerate(distribution.branches):
            differs = table[number] != (core if branch.parent is None else table[branch.parent])
            needed = int(stages.min(where=differs, initial=self.last))
            stage = max(self._stage(branch), 1) if branch.period else needed
            if stage > needed:
                entry = distribution.entries[np.argmax(differs & (stages == needed))]
                raise self._too_late(entry, needed, branch, f"scenario {quoted(branch.name or '')}")
            if branch.parent is not None:
                keys[number] = keys[branch.parent]
            keys[number, stage - 1 :] = number
        return keys

    def _stage(self, branch: OutcomeLine) -> int:
        name = (branch.period or "").strip("'\"")
        if name in self.periods.names:
            return self.periods.names.index(name)
        if name.upper() not in self._numbers:
            known = ", ".join(filter(None, self.periods.names)) or "none"
            raise InputError(f"the time file has no period {quoted(name)}; it names {known}", self.path, branch.line)
        return self._numbers[name.upper()]

    def _stage_of(self, entry: Entry, line: int) -> int:
        _, (row, column) = entry
        periods = self.periods
        if entry[0] == "quadratic" or row in (NOWHERE, self.model.objective):
            return self.last if column == NOWHERE else int(periods.of_column[column])
        if column != NOWHERE and periods.of_column[column] > periods.of_row[row]:
            raise _ahead(self.model, periods, (row, column), self.path, line)
        return int(periods.of_row[row])

    def _too_late(self, entry: Entry, needed: int, branch: OutcomeLine, subject: str) -> InputError:
        cause = f"{subject} branches in period {branch.period}, but changes {self.model.describe(entry)}"
        return InputError(f"{cause}, which belongs to the earlier {self.periods.names[needed]}", self.path, branch.line)
