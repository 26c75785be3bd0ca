"""Write files so that a reader finds the old one or the whole new one, and text stays text."""

import csv
import json
import math
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from sspar.errors import SsparError

TEMPORARY_SUFFIX = ".partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system, such as a full disk, as a failure to write `path`."""
    try:
        yield
    except OSError as error:
        raise SsparError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def replacing(path: Path, mode: str = "w", durable: bool = False) -> Iterator[IO[Any]]:
    """Open a temporary file that takes the name `path` once it is whole. A `durable` one survives a node's crash."""
    temporary = path.with_name(f".{path.name}.{os.uname().nodename}.{os.getpid()}{TEMPORARY_SUFFIX}")
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    try:
        with writing(path):
            with temporary.open(mode, **text) as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            temporary.replace(path)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str, durable: bool = False) -> None:
    with replacing(path, durable=durable) as file:
        file.write(text)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def strict_json(value: Any, indent: int | None = None) -> str:
    """JSON with null in place of NaN and infinity."""
    return json.dumps(_finite(value), indent=indent, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    return [_finite(item) for item in value] if isinstance(value, list | tuple) else value


def write_table(path: Path, table: Mapping[str, Any]) -> None:
    """Write heading → column as CSV."""
    columns = [column.tolist() if hasattr(column, "tolist") else column for column in table.values()]
    with replacing(path) as file:
        write_rows(file, [list(table)])
        write_rows(file, zip(*columns, strict=True))


def write_rows(file: IO[str], rows: Iterable[Sequence[Any]]) -> None:
    csv.writer(file).writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str):
        starts_formula = value.startswith(("\t", "\r")) or value.lstrip("' \n").startswith(("=", "+", "-", "@"))
        return f"'{value}" if starts_formula else value
    return "" if value != value else value
