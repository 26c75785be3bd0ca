"""A CSV file whose rows are spread over the ranks."""

import io
import shutil
from collections.abc import Sequence
from pathlib import Path

from sspar.arrays import Floats
from sspar.files import TEMPORARY_SUFFIX, remove, replacing, write_rows
from sspar.jobs.store.run_directory import RunDirectory
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together, on_first_rank


def write_by_rank(
    directory: RunDirectory,
    name: str,
    headings: Sequence[str],
    labels: Sequence[int | str],
    values: Floats,
    comm: Communicator,
) -> None:
    """Collective: each rank formats its own rows, and rank 0 joins the pieces. No rank holds all the numbers."""
    pieces = [directory.path / f".{name}.{rank}{TEMPORARY_SUFFIX}" for rank in range(comm.size)]
    try:
        with fail_together(comm), replacing(pieces[comm.rank]) as file:
            if comm.rank == 0:
                write_rows(file, [headings])
            for label, row in zip(labels, values, strict=True):
                file.write(",".join([_as_cell(label), *map(repr, row.tolist())]) + "\r\n")
        on_first_rank(comm, lambda: _join(pieces, directory.declare(name)))
    finally:
        remove(pieces[comm.rank])


def _as_cell(label: int | str) -> str:
    text = io.StringIO()
    write_rows(text, [[label]])
    return text.getvalue().removesuffix("\r\n")


def _join(pieces: Sequence[Path], path: Path) -> None:
    with replacing(path, "wb") as whole:
        for piece in pieces:
            with piece.open("rb") as file:
                shutil.copyfileobj(file, whole)
