"""Read the tables of a run directory back."""

import csv
from pathlib import Path

import numpy as np

from sspar.arrays import Floats
from sspar.report.page import reading


def read_columns(path: Path, *headings: str) -> list[Floats] | None:
    """The named columns of numbers; None if the file, its rows or one of the headings is absent."""
    if not path.is_file():
        return None
    with reading(path), path.open(encoding="utf-8", newline="") as file:
        present = next(csv.reader([file.readline()]), [])
        rows = file.read()
        if not rows.strip() or not set(headings) <= set(present):
            return None
        # An empty cell is NaN. The second pass catches the second of two in a row.
        lines = rows.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\r", ",nan\r").splitlines()
        wanted = [present.index(heading) for heading in headings]
        return list(np.loadtxt(lines, delimiter=",", quotechar='"', comments=None, usecols=wanted, ndmin=2).T)
