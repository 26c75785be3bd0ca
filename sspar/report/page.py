"""The parts of a page. Text given to these functions is escaped unless it is `Markup`."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from markupsafe import Markup

from sspar import __version__
from sspar.arrays import Floats
from sspar.errors import InputError

NOTHING = Markup()

_PAGE = Markup("""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name}: {verdict}</title>
<style>
{style}</style>
</head>
<body>
<header><h1>{name}</h1><span class="badge {tone}">{verdict}</span><p>{summary}</p></header>
{body}
<footer>Drawn by sspar {version}. The figures are in the JSON and CSV files beside this one.</footer>
</body>
</html>
""")


def page(name: str, verdict: str, tone: str, summary: str, parts: Iterable[Markup]) -> str:
    """`tone` colours the verdict: `good`, `caution`, `bad`, or none."""
    style = Markup(Path(__file__).with_name("style.css").read_text("utf-8"))
    return _PAGE.format(
        name=name, verdict=verdict, tone=tone, summary=summary, style=style, body=joined(parts), version=__version__
    )


def joined(parts: Iterable[Markup]) -> Markup:
    return Markup("\n").join(filter(None, parts))


def headline_figures(figures: Iterable[tuple[str, str, str]]) -> Markup:
    """Each is a label, a value and a remark."""
    item = Markup("<div><dt>{}</dt><dd>{}<small>{}</small></dd></div>")
    return Markup('<dl class="figures">{}</dl>').format(joined(item.format(*figure) for figure in figures))


def notes(sentences: Iterable[str]) -> Markup:
    text = " ".join(sentences)
    return Markup('<p class="note">{}</p>').format(text) if text else NOTHING


def section(title: str, *cards: Markup) -> Markup:
    """Nothing if every card is empty."""
    template = Markup('<section><h2>{}</h2><div class="cards">\n{}\n</div></section>')
    return template.format(title, joined(cards)) if any(cards) else NOTHING


def card(title: str, caption: str, content: Markup, wide: bool = False) -> Markup:
    """Nothing without content."""
    template = Markup('<div class="card{}"><h3>{}</h3><p>{}</p>\n{}</div>')
    return template.format(" wide" if wide else "", title, caption, content) if content else NOTHING


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> Markup:
    """Nothing without rows."""
    if not rows:
        return NOTHING
    head = Markup("</th><th>").join(headings)
    body = Markup("</td></tr>\n<tr><td>").join(Markup("</td><td>").join(map(str, row)) for row in rows)
    template = Markup('<div class="scroll"><table><tr><th>{}</th></tr>\n<tr><td>{}</td></tr></table></div>')
    return template.format(head, body)


def number(value: float | None, digits: int = 4) -> str:
    """To `digits` significant digits, but with every digit before the point."""
    if value is None or not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report content that is not as sspar wrote it as a fault of `path`."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"cannot draw this, as it is not as sspar wrote it ({error!r})", path) from None


def read_columns(path: Path, *headings: str) -> list[Floats] | None:
    """The named columns of numbers; None if the file, its rows or one of the headings is absent."""
    if not path.is_file():
        return None
    with reading(path), path.open(encoding="utf-8", newline="") as file:
        present = next(csv.reader([file.readline()]), [])
        if not set(headings) <= set(present) or not (rows := file.read()).strip():
            return None
        # An empty cell is NaN. The second pass catches the second of two in a row.
        rows = rows.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\r", ",nan\r")
        # Read as one stream, a name in quotes may hold a line break.
        stream = io.StringIO(rows, newline=None)
        wanted = [present.index(heading) for heading in headings]
        return list(np.loadtxt(stream, delimiter=",", quotechar='"', comments=None, usecols=wanted, ndmin=2).T)
