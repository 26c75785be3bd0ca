"""A table in HTML as rows of cells. Nord Pool's files of past years are such, although their names end in `.xls`."""

import html
import re

from sspar.formats.series.cells import Row, trimmed

_START = re.compile(r"\s*<(?:!doctype html|html|head|meta|body|table)\b", re.IGNORECASE)
_TAG = re.compile(r"<(/?)([a-z]*+)([^<>]*+)>", re.IGNORECASE)
_SPAN = re.compile(r"""colspan=["']?(\d\d?)\b""", re.IGNORECASE)


def is_web_page(text: str) -> bool:
    return bool(_START.match(text))


def web_rows(text: str) -> list[Row]:
    """This takes linear time on any text, which `html.parser` does only in its newest releases."""
    rows: list[Row] = []
    pieces: list[str] | None = None
    line, position = 1, 0
    span = 1
    for tag in _TAG.finditer(text):
        is_end, name = bool(tag[1]), tag[2].lower()
        line += text.count("\n", position, tag.end())
        if pieces is not None:
            pieces.append(text[position : tag.start()] + (" " if name == "br" else ""))
            if name in ("td", "th", "tr", "table"):
                rows[-1][1].extend([html.unescape("".join(pieces)).strip(), *[""] * (span - 1)])
                pieces = None
        if name == "tr" and not is_end:
            rows.append((line, []))
        elif name in ("td", "th") and rows and not is_end:
            pieces = []
            span = int(found[1]) if (found := _SPAN.search(tag[3])) else 1
        position = tag.end()
    return [(line, cells) for line, cells in rows if trimmed(cells)]
