"""sspar installed outside the checkout. The new environment borrows this one's dependencies, so nothing is fetched."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.newsvendor import COST_PER_PRODUCT, result_of, sspar, write_newsvendor
from tests.support import ROOT


def run(*words, cwd):
    done = subprocess.run(list(map(str, words)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def from_wheel(source):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
    return next(source.glob("dist/*.whl"))


def from_git(source):
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], [*author, "commit", "-m", "test"]):
        run("git", *words, cwd=source)
    return f"git+{source.as_uri()}"


def files_of(package):
    return {path.relative_to(package) for path in package.rglob("*.*") if "__pycache__" not in path.parts}


@pytest.mark.parametrize("requirement", [from_wheel, from_git])
def test_an_installed_sspar_solves(tmp_path, requirement):
    source, venv = tmp_path / "source", tmp_path / "venv"
    shutil.copytree(ROOT / "sspar", source / "sspar", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    run(sys.executable, "-m", "venv", "--without-pip", venv, cwd=tmp_path)
    python, packages = venv / "bin/python", next(venv.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    run(python, "-m", "pip", "install", *offline, requirement(source), cwd=tmp_path)

    assert Path(run(python, "-c", "import sspar; print(sspar.__path__[0])", cwd=tmp_path).strip()).parent == packages
    assert files_of(packages / "sspar") == files_of(source / "sspar")
    write_newsvendor(tmp_path / "news")
    # Kernels would be compiled anew for the new location, which takes a minute.
    sspar("solve", "news", "--method", "extensive", "--out", "run", cwd=tmp_path, command=[venv / "bin/sspar"])
    assert result_of(tmp_path / "run")["objective"] == pytest.approx(2 * COST_PER_PRODUCT)
