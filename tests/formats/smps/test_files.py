import pytest

from sspar import InputError
from sspar.formats.smps import input_files
from tests.formats.smps.triples import CORE, STOCH, TIME, write


def place(folder, **texts):
    for name, text in texts.items():
        (folder / name).write_text(text)


def found(path):
    return [file.name for file in input_files(path)]


@pytest.mark.parametrize(
    "names",
    [
        ("a.cor", "a.tim", "a.sto"),
        ("a.core", "a.time", "a.stoch"),
        ("a.MPS", "A.TIM", "other.st2"),
        ("a.cor.gz", "a.tim.gz", "a-8.sto.gz"),
        ("model.txt", "periods.txt", "random"),
        ("a.sto", "a.cor", "a.tim"),
    ],
)
def test_the_content_says_which_file_is_which(tmp_path, names):
    place(tmp_path, **dict(zip(names, (CORE, TIME, STOCH), strict=True)), README="About this problem")
    (tmp_path / "paper.pdf").write_bytes(b"%PDF\0\xff")
    for target in (tmp_path, *(tmp_path / name for name in names)):
        assert found(target) == list(names)


def test_backups_and_an_extensive_form_are_passed_over(tmp_path):
    place(write(tmp_path), **{"bakery.cor~": CORE, "bakery.sto.bak": STOCH, "bakery.mps": CORE, "._bakery.sto": "x"})
    assert found(tmp_path) == ["bakery.cor", "bakery.tim", "bakery.sto"]


def test_a_file_picks_its_own_triple_among_several(tmp_path):
    for stem in ("p1", "p10"):
        place(tmp_path, **{f"{stem}.cor": CORE, f"{stem}.tim": TIME, f"{stem}.sto": STOCH})
    place(tmp_path, **{"p1-large.sto": STOCH})
    assert found(tmp_path / "p1.cor") == ["p1.cor", "p1.tim", "p1.sto"]
    assert found(tmp_path / "p10.tim") == ["p10.cor", "p10.tim", "p10.sto"]
    assert found(tmp_path / "p1-large.sto") == ["p1.cor", "p1.tim", "p1-large.sto"]
    with pytest.raises(InputError, match=r"3 stoch files .*give the one that you mean"):
        input_files(tmp_path)


def test_a_lone_file_does_not_borrow_from_another_problem(tmp_path):
    place(write(tmp_path), **{"mill.cor": CORE, "mill.tim": TIME})
    with pytest.raises(InputError, match=r"bakery\.sto belongs with bakery\.cor"):
        input_files(tmp_path / "mill.cor")


def test_a_list_in_any_order(tmp_path):
    write(tmp_path / "in here")
    place(tmp_path, **{"a.smps": "* the files\nin here\\bakery.sto\r\n\nin here/BAKERY.COR\n in here/bakery.tim "})
    assert found(tmp_path / "a.smps") == ["bakery.cor", "bakery.tim", "bakery.sto", "a.smps"]


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        ("bakery.cor\nbakery.tim\nmill.sto", "a.smps:3: the listed file 'mill.sto' does not exist"),
        ("bakery.cor\nbakery.cor", "a.smps:2: bakery.cor is a second core file"),
        ("bakery.cor\nbakery.tim", "a.smps: the list names no stoch file"),
    ],
)
def test_a_bad_list(tmp_path, listed, message):
    place(write(tmp_path), **{"a.smps": listed})
    with pytest.raises(InputError, match=message):
        input_files(tmp_path / "a.smps")


def test_missing_files_are_named(tmp_path):
    (write(tmp_path) / "bakery.tim").unlink()
    with pytest.raises(InputError, match="found no time file in this folder"):
        input_files(tmp_path)
    with pytest.raises(InputError, match="absent: no such file"):
        input_files(tmp_path / "absent")
