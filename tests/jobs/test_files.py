import csv

import numpy as np
import pytest

from sspar.files import replacing, strict_json, write_table


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "+a", "-a", "@a", "\ta", " =a", "'=a", 'a,"b"\nc']
    write_table(tmp_path / "t.csv", {"=name": np.array(names), "value": np.array([-0.1] * 7 + [np.nan])})
    with (tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=name", "value"], *([f"'{name}", "-0.1"] for name in names[:-1]), [names[-1], ""]]


def test_json_has_null_for_what_is_not_finite():
    assert strict_json({"a": [np.float64("nan"), np.inf], "b": np.int64(2)}) == '{"a": [null, null], "b": 2}\n'


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(tmp_path / "a") as file:
        print("new", 1 / file.write(""), file=file)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]
