"""From the tables of a case file to the system that is in service."""

import logging
from os import PathLike
from pathlib import Path

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.formats.matpower import columns
from sspar.formats.matpower.case import Branches, Buses, Case, CostCurves, DcLines, Generators
from sspar.formats.matpower.costs import cost_curves
from sspar.formats.matpower.script import evaluate
from sspar.formats.matpower.table import CaseTable
from sspar.formats.matpower.values import Assignment
from sspar.formats.text import read_text

log = logging.getLogger(__name__)

_TABLES = {
    "bus": (columns.BUS, "BUS_AREA"),
    "gen": (columns.GEN, "PMIN"),
    "branch": (columns.BRANCH, "BR_STATUS"),
    "gencost": (columns.COST, "NCOST"),
    "dcline": (columns.DCLINE, "LOSS1"),
    "dclinecost": (columns.COST, "NCOST"),
    "storage": (columns.STORAGE, "STATUS"),
    "switch": (columns.SWITCH, "STATUS"),
}
_WITHOUT_EFFECT = {"version", "baseMVA", "areas"}
_UNSUPPORTED = {"A": "extra linear constraints", "N": "extra costs", "if.map": "interface flow limits"}


def read_case(path: str | PathLike[str]) -> Case:
    """Read a MATPOWER case of version 1 or 2."""
    path = Path(path)
    if path.suffix.lower() == ".mat":
        raise InputError("binary cases are not supported: write the case as a .m file with savecase", path)
    return _CaseReader(evaluate(read_text(path, comment="%"), path), path).case()


class _CaseReader:
    def __init__(self, fields: dict[str, Assignment], path: Path) -> None:
        self.fields, self.path = fields, path
        self.notes: list[str] = []
        for name in ("baseMVA", "bus", "gen", "branch"):
            if name not in fields:
                raise InputError(f"this is not a MATPOWER case: it does not set {name}", path)
        if "gencost" not in fields:
            raise InputError("the case has no gencost table: it is power flow data, without costs to minimize", path)
        self.bus = self.table("bus")
        kind, numbers = self.bus.integers("BUS_TYPE"), self.bus.integers("BUS_I")
        self.bus.refuse(~np.isin(kind, list(columns.BUS_TYPES.values())), "the bus type is not 1, 2, 3 or 4", kind)
        self.live = kind != columns.BUS_TYPES["NONE"]
        if not self.live.any():
            raise InputError("the case has no bus in service", path, fields["bus"].line)
        self.sorted_numbers, self.order = np.unique(numbers, return_index=True)
        self.bus.refuse(~np.isin(np.arange(len(numbers)), self.order), "an earlier bus has this number", numbers)

    def case(self) -> Case:
        self.check_other_fields()
        base = self.fields["baseMVA"]
        if not (isinstance(base.value, np.ndarray) and base.value.size == 1 and 0 < base.value.item() < np.inf):
            raise InputError("baseMVA is not a positive number", self.path, base.line)
        buses = self.buses()
        units, idle_cost = self.units()
        branches, dc_lines = self.branches(), self.dc_lines()
        name = self.path.name.removesuffix(".gz").removesuffix(".m")
        return Case(name, base.value.item(), buses, units, branches, dc_lines, idle_cost, tuple(self.notes))

    def table(self, name: str) -> CaseTable:
        return CaseTable.of(name, self.fields.get(name, Assignment(np.empty((0, 0)), 1)), *_TABLES[name], self.path)

    def positions(self, table: CaseTable, column: str) -> Ints:
        """Each row's bus, as a position among the buses in service; −1 for an isolated bus."""
        numbers = table.integers(column)
        at = np.searchsorted(self.sorted_numbers, numbers).clip(max=len(self.order) - 1)
        table.refuse(self.sorted_numbers[at] != numbers, "the bus table has no such bus", numbers)
        return np.where(self.live, np.cumsum(self.live) - 1, -1)[self.order[at]]

    def in_service(self, table: CaseTable, status: str, *ends: str) -> CaseTable:
        kept = table.where(table[status] > 0)
        for end in ends:
            kept = kept.where(self.positions(kept, end) >= 0)
        if len(kept) < len(table):
            log.info("%s: %d of the %d rows of %s are out of service", self.path.name, len(table) - len(kept),
                     len(table), table.name)  # fmt: skip
        return kept

    def check_other_fields(self) -> None:
        storage = self.in_service(self.table("storage"), "STATUS", "BUS")
        storage.refuse(np.ones(len(storage), bool), "storage is not supported: set its status to 0 to leave it out")
        switches = self.in_service(self.table("switch"), "STATUS")
        switches.refuse(switches["STATE"] > 0, "closed switches are not supported: write them as branches")
        for name, item in self.fields.items():
            if name in _TABLES or name in _WITHOUT_EFFECT or not isinstance(item.value, np.ndarray):
                continue
            if name in _UNSUPPORTED and item.value.size:
                raise InputError(f"{_UNSUPPORTED[name]} ({name}) are not supported", self.path, item.line)
            if item.value.size > 1:
                log.warning("%s:%d: the table %s is not used", self.path, item.line, name)

    def buses(self) -> Buses:
        bus = self.bus.where(self.live)
        if not self.live.all():
            lost = self.bus.where(~self.live)
            load = lost["PD"].sum()
            self.notes.append(f"Isolated buses (type 4) are left out: {len(lost)}, with {load:g} MW of load.")
        is_reference = bus["BUS_TYPE"] == columns.BUS_TYPES["REF"]
        return Buses(bus.integers("BUS_I"), bus.integers("BUS_AREA"), is_reference, bus["PD"], bus["GS"])

    def cost_rows(self, name: str, owners: CaseTable) -> CaseTable:
        """The real power costs of the rows `owners`. A second block, of reactive costs, has no part in a DC model."""
        costs, count = self.table(name), len(self.table(owners.name))
        if len(costs) not in (count, 2 * count):
            cause = f"{name} has {len(costs)} rows, but {owners.name} has {count}"
            raise InputError(cause, self.path, self.fields[name].line)
        return costs.where(owners.numbers - 1)

    def units(self) -> tuple[Generators, float]:
        gen = self.in_service(self.table("gen"), "GEN_STATUS", "GEN_BUS")
        is_idle = (gen.limit("PMIN") == 0) & (gen.limit("PMAX") == 0)
        idle, gen = gen.where(is_idle), gen.where(~is_idle)
        idle_cost = cost_curves(self.cost_rows("gencost", idle), idle["PMIN"], idle["PMAX"]).constant.sum()
        costs = self.cost_rows("gencost", gen)
        limits = _output_limits(gen)
        bus, ramp = self.positions(gen, "GEN_BUS"), self.ramps(gen)
        startup, shutdown = costs["STARTUP"], costs["SHUTDOWN"]
        units = Generators(gen.numbers, bus, *limits, ramp, startup, shutdown, cost_curves(costs, *limits))
        return units, float(idle_cost)

    def ramps(self, gen: CaseTable) -> Floats:
        """MW per hour, from the longest period that has a figure. In version 1 these columns hold other things."""
        if "version" not in self.fields and gen.values.shape[1] < columns.GEN["APF"]:
            return np.zeros(len(gen))
        minute, ten, thirty = (gen.limit(column) for column in ("RAMP_AGC", "RAMP_10", "RAMP_30"))
        gen.refuse((minute < 0) | (ten < 0) | (thirty < 0), "a ramp rate is negative")
        if minute.any() and (minute == ten).all() and (minute == thirty).all():
            self.notes.append("The case repeats one figure in all its ramp columns: it is read as MW per minute.")
            return 60 * minute
        return np.select([thirty > 0, ten > 0], [2 * thirty, 6 * ten], 60 * minute)

    def branches(self) -> Branches:
        branch = self.in_service(self.table("branch"), "BR_STATUS", "F_BUS", "T_BUS")
        rating, tap = branch.limit("RATE_A"), branch["TAP"]
        branch.refuse(rating < 0, "RATE_A is negative", rating)
        # A solved case of version 1 has its flows where version 2 has angle limits.
        has_angles = "version" in self.fields or branch.values.shape[1] not in (15, 17)
        least, greatest = (branch.limit(end) if has_angles else np.zeros(len(branch)) for end in ("ANGMIN", "ANGMAX"))
        branch.refuse(least > greatest, "ANGMIN exceeds ANGMAX", least)
        return Branches(
            branch.numbers,
            self.positions(branch, "F_BUS"),
            self.positions(branch, "T_BUS"),
            branch["BR_R"],
            branch["BR_X"],
            np.where(rating == 0, np.inf, rating),
            np.where(tap == 0, 1.0, tap),
            branch["SHIFT"],
            least,
            greatest,
        )

    def dc_lines(self) -> DcLines:
        line = self.in_service(self.table("dcline"), "BR_STATUS", "F_BUS", "T_BUS")
        limits = _output_limits(line)
        if len(self.table("dclinecost")):
            costs = cost_curves(self.cost_rows("dclinecost", line), *limits)
        else:
            costs = CostCurves.polynomial(*np.zeros((3, len(line))))
        ends = self.positions(line, "F_BUS"), self.positions(line, "T_BUS")
        return DcLines(line.numbers, *ends, *limits, line["LOSS0"], line["LOSS1"], costs)


def _output_limits(table: CaseTable) -> tuple[Floats, Floats]:
    minimum, maximum = table.limit("PMIN"), table.limit("PMAX")
    table.refuse((minimum > maximum) | (minimum == np.inf) | (maximum == -np.inf), "PMIN exceeds PMAX", minimum)
    return minimum, maximum
