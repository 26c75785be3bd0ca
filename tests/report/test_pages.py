"""Reports of real runs, as text and in a real browser."""

import html
import json
import re
import shutil
import subprocess

import pytest

from tests.newsvendor import result_of, sspar, write_newsvendor
from tests.support import ROOT, needs_mpi

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
needs_browser = pytest.mark.skipif(BROWSER is None, reason="no browser: install chromium")

MARKUP = "<script>document.title='ran'</script>&amp;\"{0}"

# A report runs no script, so another page frames it and says what the browser made of it.
INSPECTOR = """<iframe src="report.html" style="width:WIDTHpx;height:900px" onload="
const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
const within = (inner, outer) => inner.left >= outer.left - 1 && inner.right <= outer.right + 1
    && inner.top >= outer.top - 1 && inner.bottom <= outer.bottom + 1;
const box = element => element.getBoundingClientRect();
document.body.textContent = JSON.stringify({
    name: all('h1')[0].textContent,
    verdict: all('.badge')[0].textContent,
    answer: all('dd')[0].firstChild.textContent,
    answer_is_on_the_first_screen: box(all('dd')[0]).bottom < 900,
    sections: all('h2').map(heading => heading.textContent),
    charts: all('.card:has(svg)').filter(card => box(card.querySelector('svg')).height > 40)
        .map(card => card.querySelector('h3').textContent),
    astray: all('svg > *').filter(mark => !within(box(mark), box(mark.parentNode))).map(mark => mark.outerHTML),
    foreign: all('script, link, img, [src], [href]').length,
    styled: getComputedStyle(all('.cards')[0]).display == 'grid',
    scrolls_sideways: page.documentElement.scrollWidth > page.documentElement.clientWidth,
})"></iframe>"""


def in_browser(folder, profile, width=1200):
    (folder / "inspector.html").write_text(INSPECTOR.replace("WIDTH", str(width)))
    offline = ["--disable-background-networking", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]
    options = ["--headless", "--no-sandbox", "--allow-file-access-from-files", f"--user-data-dir={profile}", *offline]
    command = [BROWSER, *options, "--dump-dom", (folder / "inspector.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout, re.DOTALL)[1]))
    assert (seen["astray"], seen["foreign"], seen["scrolls_sideways"]) == ([], 0, False)
    assert seen["styled"]
    assert seen["answer_is_on_the_first_screen"]
    return seen


@pytest.fixture(scope="module")
def grid_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    small = ["--set", "problem.case=synthetic:30", "--set", f"name={MARKUP}", "--threads", 1]
    sspar(
        "solve",
        ROOT / "configs" / "uc12.yaml",
        *small,
        "--set",
        "problem.relax_integers=true",
        "--out",
        "run",
        cwd=folder,
    )
    return folder / "run"


@needs_browser
@pytest.mark.parametrize("width", [1200, 380])
def test_a_grid_report_in_a_browser(grid_run, tmp_path, width):
    seen = in_browser(grid_run, tmp_path, width)
    assert (seen["name"], seen["verdict"]) == (MARKUP, "optimal")
    assert float(seen["answer"].replace(",", "")) == pytest.approx(result_of(grid_run)["objective"], rel=1e-9)
    assert seen["charts"] == [
        *("Gap and residuals", "Objective", "By phase", "By rank", "Scenario costs"),
        *("Supply and load", "Prices", "Dispatch", "Reserves", "Congestion by hour", "Commitment"),
    ]


@needs_browser
@needs_mpi
def test_a_scaling_report_in_a_browser(tmp_path):
    write_newsvendor(tmp_path / "news")
    sspar("scale", "news", "--layouts", "1x1,2x1", "--set", "scheduler.kind=local", "--out", "study", cwd=tmp_path)
    seen = in_browser(tmp_path / "study", tmp_path / "profile")
    assert seen["charts"][:4] == ["Speed-up", "Where the time goes", "1x1", "2x1"]
    assert seen["sections"] == ["Measured", "Phases", "Projection: not measured"]


def test_the_histogram_weighs_scenarios_and_names_stay_text(tmp_path):
    news = write_newsvendor(tmp_path / "news", products=1, names=["<b>buy"])
    sspar("solve", news, "--out", "run", cwd=tmp_path)
    text = (tmp_path / "run" / "report.html").read_text()
    assert "<td>&lt;b&gt;buy</td><td>30</td>" in text
    # Of 30 bought, 10, 20, 30 or 30 are sold at 3.
    assert "mean -67.5<" in text
    assert [share for share in re.findall(r": ([\d.]+)%</title>", text) if float(share)] == ["50.0", "25.0", "25.0"]


@pytest.mark.parametrize(
    ("budget", "options", "code", "verdict"),
    [(-1, [], 3, "infeasible"), (1000, ["--set", "solver.max_iterations=1"], 4, "iteration limit")],
)
def test_a_run_without_a_solution_does_not_show_one(tmp_path, budget, options, code, verdict):
    sspar(
        "solve", write_newsvendor(tmp_path / "news", budget=budget), *options, "--out", "run", cwd=tmp_path, code=code
    )
    text = (tmp_path / "run" / "report.html").read_text()
    assert f">{verdict}</span>" in text
    assert "<dt>Objective</dt>" not in text
    assert "The decision to take now" not in text


def test_report_draws_again_and_names_a_damaged_file(grid_run, tmp_path):
    run = shutil.copytree(grid_run, tmp_path / "run")
    (run / "report.html").unlink()
    sspar("report", run, cwd=tmp_path)
    assert (run / "report.html").read_text() == (grid_run / "report.html").read_text()
    (run / "scenarios.csv").write_text("scenario,probability,cost\n0,half,3\n")
    assert "scenarios.csv" in sspar("report", run, cwd=tmp_path, code=2).stderr
    (run / "result.json").unlink()
    assert "no result" in sspar("report", run, cwd=tmp_path, code=2).stderr
