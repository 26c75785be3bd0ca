"""Time zones: the labels that files give them, and the nights on which clocks change."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

# What happens to an hour when clocks go forward, and back.
SKIPPED = 1
DOUBLED = -1

# The labels of a zone's standard and summer time, and the standard time's minutes ahead of UTC.
_LABELS = (
    ("GMT", "BST", 0), ("WET", "WEST", 0), ("CET", "CEST", 60), ("MEZ", "MESZ", 60), ("EET", "EEST", 120),
    ("AST", "ADT", -240), ("EST", "EDT", -300), ("CST", "CDT", -360), ("MST", "MDT", -420), ("PST", "PDT", -480),
    ("ACST", "ACDT", 570), ("AEST", "AEDT", 600), ("NZST", "NZDT", 720),
)  # fmt: skip
STANDARD_OFFSETS = {label.lower(): offset for *labels, offset in _LABELS for label in labels}
SUMMER_LABELS = {summer.lower() for _, summer, _ in _LABELS}

# A place for each rule by which clocks change or did. Places that share a rule differ in their offset or hour.
_PLACES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "Europe/Chisinau", "Europe/Istanbul", "Europe/Moscow"),
    *("America/Halifax", "America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Mexico_City", "America/Havana", "America/Santiago", "America/Sao_Paulo", "America/Asuncion"),
    *("America/Montevideo", "America/Nuuk", "Atlantic/Azores", "Australia/Adelaide", "Australia/Sydney"),
    *("Pacific/Auckland", "Africa/Cairo", "Africa/Casablanca", "Africa/Windhoek", "Asia/Amman", "Asia/Baku"),
    *("Asia/Beirut", "Asia/Damascus", "Asia/Jerusalem", "Asia/Tehran"),
)
_NIGHT_HOURS = (0, 1, 2, 3, 4, 23)
_EPOCH = datetime(1970, 1, 1)


class FileClock(NamedTuple):
    """What a file says of its clock. `zone` is how many minutes its standard time is ahead of UTC."""

    is_utc: bool = False
    zone: int | None = None
    is_off_utc: bool = False

    def contradicts(self, other: "FileClock") -> bool:
        are_other_zones = None not in (self.zone, other.zone) and self.zone != other.zone
        return are_other_zones or (self.is_utc and other.is_off_utc) or (other.is_utc and self.is_off_utc)

    def __str__(self) -> str:
        local = "local time" if self.zone is None else f"local time (UTC{self.zone / 60:+g} in winter)"
        return "UTC" if self.is_utc else local


def changes_on(day: int, kind: int) -> bool:
    """Whether a clock somewhere skips, or doubles, an hour of this day, which is counted from the epoch."""
    return any(change == kind for _, _, _, change in _changes(day))


def clock_changes(oddities: Iterable[tuple[int, int]], zone: int | None, loose: bool) -> set[tuple[int, int]]:
    """Those of the skipped and doubled hours, each as (hour since the epoch, kind), that one place's clock explains.

    It is the place that explains most, of those whose standard time is `zone` minutes ahead of UTC if that is known.
    Hours that are numbered or stamped with their ends are `loose`: they may show a change an hour early, or last in the
    day.
    """
    explained: dict[str, dict[int, tuple[int, int]]] = {}
    for hour, kind in sorted(oddities):
        day, shown = divmod(hour, 24)
        for place, offset, changed, change in _changes(day):
            fits = shown == changed or (loose and shown in (changed - 1, 23))
            if change == kind and fits and zone in (None, offset):
                explained.setdefault(place, {}).setdefault(day, (hour, kind))
    most = max(map(len, explained.values()), default=0)
    best = [set(days.values()) for days in explained.values() if len(days) == most]
    return set.intersection(*best) if best else set()


@lru_cache(maxsize=4096)
def _changes(day: int) -> list[tuple[str, int, int, int]]:
    """The place, its standard offset in minutes, the hour and the kind of each change on a day."""
    if not 0 <= day < 365 * 200:
        return []
    changes = []
    for place in _PLACES:
        zone = _zone(place)
        for hour in _NIGHT_HOURS:
            moment = _EPOCH + timedelta(days=day, hours=hour)
            before, after = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
            if before != after:
                standard = min(before, after) // timedelta(minutes=1)
                changes.append((place, standard, hour, SKIPPED if after > before else DOUBLED))
    return changes


_zone = lru_cache(maxsize=None)(ZoneInfo)
