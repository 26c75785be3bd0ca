import numpy as np
import pytest

from sspar import Basis, InputError
from sspar.errors import SsparError

ARRAYS = {
    "first_columns": np.int8([0, 1]),
    "first_rows": np.int8([2]),
    "second_columns": np.int8([[0, 3], [1, 1], [2, 0]]),
    "second_rows": np.int8([[1], [0], [2]]),
}


def test_format_1_loads_and_is_what_is_saved(tmp_path):
    np.savez(tmp_path / "old.npz", format=1, **ARRAYS)
    basis = Basis.load(tmp_path / "old.npz")
    assert (basis.count, basis.part(range(1, 3)).second_rows.tolist()) == (3, [[0], [2]])
    basis.save(tmp_path / "new")
    with np.load(tmp_path / "new") as stored:
        assert {name: stored[name].tolist() for name in stored} == {"format": 1} | {
            name: states.tolist() for name, states in ARRAYS.items()
        }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "has format 2"),
        ({"first_rows": np.int8([4])}, "do not hold states"),
        ({"first_rows": np.array([0.5])}, "do not hold states"),
        ({"second_rows": np.int8([[1]])}, "do not hold states"),
    ],
)
def test_a_foreign_file_is_refused(tmp_path, changes, message):
    np.savez(tmp_path / "basis.npz", **{"format": 1} | ARRAYS | changes)
    with pytest.raises(InputError, match=f"basis.npz: .*{message}"):
        Basis.load(tmp_path / "basis.npz")


def test_a_damaged_file_is_refused(tmp_path):
    path = tmp_path / "basis.npz"
    with pytest.raises(InputError, match="No such file"):
        Basis.load(path)
    np.savez(path, format=1, **ARRAYS)
    content = path.read_bytes()
    for length in range(0, len(content), 37):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match="cannot read the basis"):
            Basis.load(path)


def test_a_failed_write_names_the_file(tmp_path):
    with pytest.raises(SsparError, match=r"cannot write .*missing"):
        Basis(**ARRAYS, scenarios=range(3), count=3).save(tmp_path / "missing" / "basis.npz")


def test_another_ranks_scenarios_are_refused():
    with pytest.raises(InputError, match="another rank's"):
        Basis(**ARRAYS, scenarios=range(3), count=6).part(range(3, 6))
