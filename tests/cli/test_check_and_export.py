import re

import highspy
import pytest

from tests.newsvendor import COST_PER_PRODUCT, contents, result_of, sspar, write_newsvendor


def test_check_shows_sizes_ranges_and_methods(tmp_path):
    write_newsvendor(tmp_path / "news")
    shown = sspar("check", "news", cwd=tmp_path).stdout
    assert re.search(r"extensive form +34 +0 +65 +98\n", shown)
    assert re.search(r"row bounds +1.0e\+01 to 1.0e\+03\n", shown)
    assert re.search(r"ipm +applies; estimated memory per rank \d+ MB", shown)
    assert [path.name for path in tmp_path.iterdir()] == ["news"]


def test_check_refuses_what_solve_would(tmp_path):
    write_newsvendor(tmp_path / "integer", extra="BOUNDS\n UI bnd buy0 100\n")
    assert re.search(r"ipm +does not apply", sspar("check", "integer", "--method", "ipm", cwd=tmp_path, code=2).stdout)
    write_newsvendor(tmp_path / "concave", extra="QUADOBJ\n sell0 sell0 -1\n")
    assert "not convex" in sspar("check", "concave", cwd=tmp_path, code=2).stderr


def test_the_exported_extensive_form_has_the_optimum(tmp_path):
    write_newsvendor(tmp_path / "news")
    sspar("export", "news", "--format", "mps", "--out", "new/all.mps", cwd=tmp_path)
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "new/all.mps"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(2 * COST_PER_PRODUCT)


def test_an_exported_sample_is_the_sample(tmp_path):
    write_newsvendor(tmp_path / "news")
    sample = ["news", "--scenarios", 5, "--seed", 4]
    sspar("export", *sample, "--format", "smps", "--out", "sample", cwd=tmp_path)
    sspar("solve", *sample, "--method", "extensive", "--out", "a", cwd=tmp_path)
    sspar("solve", "sample", "--method", "extensive", "--out", "b", cwd=tmp_path)
    assert result_of(tmp_path / "b")["scenarios"] == 5
    assert result_of(tmp_path / "b")["objective"] == pytest.approx(result_of(tmp_path / "a")["objective"])


@pytest.mark.parametrize(("form", "out"), [("smps", "news"), ("mps", "news/news.cor"), ("mps", "news")])
def test_export_does_not_overwrite_its_input(tmp_path, form, out):
    before = contents(write_newsvendor(tmp_path / "news"))
    sspar("export", "news", "--format", form, "--out", out, cwd=tmp_path, code=2)
    assert contents(tmp_path / "news") == before


def test_init_gives_a_spec_that_runs_and_overwrites_nothing(tmp_path):
    write_newsvendor(tmp_path)
    sspar("init", "smps", "--out", "job.yaml", cwd=tmp_path)
    assert "16 scenarios" in sspar("check", "job.yaml", cwd=tmp_path).stdout
    assert "exists" in sspar("init", "smps", "--out", "job.yaml", cwd=tmp_path, code=2).stderr
