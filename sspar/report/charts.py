"""Charts as inline SVG. Colours are the classes of `style.css`, so they follow the reader's light or dark theme."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from markupsafe import Markup, escape

from sspar.report.axes import Axis, linear
from sspar.report.page import NOTHING, number

WIDTH = 530
# A chart in a card that spans the page.
WIDE = 1100
# A line has no more points than this, which is about one to a pixel.
MOST_POINTS = 500

# The margins around a chart's frame, in pixels. The left one depends on the labels.
_TOP = 10
_RIGHT = 22
_BOTTOM = 38
_LETTER_WIDTH = 6.4
_CAPITAL_WIDTH = 9.4
_ROW_HEIGHT = 24
_LONGEST_LABEL = 24


class Curve(NamedTuple):
    name: str
    colour: str
    values: Sequence[float]


class Chart:
    """A frame with two axes, onto which marks are drawn in order. Only numbers and escaped text enter the markup."""

    def __init__(self, x: Axis, y: Axis, x_label: str, height: int = 250, width: int = WIDTH) -> None:
        self._x, self._y = x, y
        self._x_label = x_label
        self._height, self._width = height, width
        self._left = max(14 + max((_text_width(label) for _, label in y.ticks), default=0), 30)
        self._marks: list[str] = []
        self._legend: dict[str, str] = {}

    def _across(self, x: float) -> float:
        return self._left + (self._width - self._left - _RIGHT) * self._x.share(x)

    def _down(self, y: float) -> float:
        return _TOP + (self._height - _TOP - _BOTTOM) * (1 - self._y.share(y))

    def _points(self, xs: Sequence[float], ys: Sequence[float]) -> list[str]:
        shown = [(x, y) for x, y in zip(xs, ys, strict=True) if self._x.shows(x) and self._y.shows(y)]
        thinned = shown[: -1 : len(shown) // MOST_POINTS + 1] + shown[-1:]
        return [f"{self._across(x):.1f},{self._down(y):.1f}" for x, y in thinned]

    def line(self, xs: Sequence[float], series: Curve, dashed: bool = False) -> None:
        points = self._points(xs, series.values)
        if len(points) == 1:
            self.dots(xs, series)
        elif points:
            classes = f"line {series.colour}{' dashed' if dashed else ''}"
            self._add(series, f'<polyline class="{classes}" points="{" ".join(points)}"/>')

    def dots(self, xs: Sequence[float], series: Curve) -> None:
        for point in self._points(xs, series.values):
            x, y = point.split(",")
            self._add(series, f'<circle class="{series.colour}" cx="{x}" cy="{y}" r="4"/>')

    def dot(self, place: tuple[float, float], colour: str, radius: float, tip: str) -> None:
        centre = f'cx="{self._across(place[0]):.1f}" cy="{self._down(place[1]):.1f}"'
        self._marks.append(f'<circle class="{colour}" {centre} r="{radius:.1f}"><title>{escape(tip)}</title></circle>')

    def edge(self, start: tuple[float, float], end: tuple[float, float], colour: str, width: float) -> None:
        points = " ".join(self._points(*zip(start, end, strict=True)))
        self._marks.append(f'<polyline class="edge {colour}" stroke-width="{width:.1f}" points="{points}"/>')

    def band(self, xs: Sequence[float], lows: Sequence[float], highs: Sequence[float], colour: str) -> None:
        outline = " ".join(self._points(xs, lows) + self._points(xs, highs)[::-1])
        self._marks.append(f'<polygon class="band {colour}" points="{outline}"/>')

    def box(
        self, xs: tuple[float, float], ys: tuple[float, float], colour: str, tip: str = "", shade: float = 1
    ) -> None:
        (left, right), (top, bottom) = sorted(map(self._across, xs)), sorted(map(self._down, ys))
        place = f'x="{left:.1f}" y="{top:.1f}" width="{right - left:.1f}" height="{bottom - top:.1f}"'
        opacity = f' opacity="{shade:.2f}"' if shade < 1 else ""
        title = f"<title>{escape(tip)}</title>" if tip else ""
        self._marks.append(f'<rect class="{colour}" {place}{opacity}>{title}</rect>')

    def stack(
        self, places: Sequence[float], layers: Iterable[Curve], unit: str, lying: bool = False, spacing: float = 1
    ) -> None:
        """A bar at each place, of the layers' positive values. Lying bars grow to the right."""
        bases, half = [0.0] * len(places), 0.38 * spacing
        for layer in layers:
            for index, (place, value) in enumerate(zip(places, layer.values, strict=True)):
                if value > 0:
                    breadth, length = (place - half, place + half), (bases[index], bases[index] + value)
                    tip = f"{layer.name}: {number(value)} {unit}"
                    self.box(length if lying else breadth, breadth if lying else length, layer.colour, tip)
                    self._legend[layer.name] = layer.colour
                    bases[index] += value

    def _add(self, series: Curve, mark: str) -> None:
        self._marks.append(mark)
        self._legend[series.name] = series.colour

    def draw(self, description: str, rules: bool = True) -> Markup:
        """Nothing if no mark was made. `description` is for screen readers; `rules` are the horizontal lines."""
        if not self._marks:
            return NOTHING
        left, right = self._left, self._width - _RIGHT
        bottom = self._height - _BOTTOM
        frame = [_text((left + right) / 2, self._height - 4, "middle", self._x_label)]
        for value, label in self._y.ticks:
            y = self._down(value)
            frame.append(_text(left - 7, y + 4, "end", label))
            if rules:
                frame.append(f'<path class="rule" d="M{left:.1f} {y:.1f}H{right}"/>')
        for value, label in self._x.ticks:
            x = self._across(value)
            rule = f'<path class="rule" d="M{x:.1f} {bottom if rules else _TOP}V{bottom + 4}"/>'
            frame += [_text(x, bottom + 17, "middle", label), rule]
        opening = f'<svg viewBox="0 0 {self._width} {self._height}" role="img" aria-label="{escape(description)}">'
        keys = (f'<span><i class="{colour}"></i>{escape(name)}</span>' for name, colour in self._legend.items())
        return Markup("".join([opening, *frame, *self._marks, '</svg><div class="legend">', *keys, "</div>"]))


def _text_width(text: str) -> float:
    return sum(_CAPITAL_WIDTH if letter.isupper() else _LETTER_WIDTH for letter in text)


def _text(x: float, y: float, anchor: str, text: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def row_chart(x: Axis, labels: Sequence[str], x_label: str, row_height: int = 17, width: int = WIDTH) -> Chart:
    """A chart with a labelled row at each of y = 0, −1, −2 and so on."""
    short = (label if len(label) <= _LONGEST_LABEL else f"{label[: _LONGEST_LABEL - 1]}…" for label in labels)
    rows = Axis(0.5 - len(labels), 0.5, [(-row, label) for row, label in enumerate(short)])
    return Chart(x, rows, x_label, _TOP + _BOTTOM + max(row_height * len(labels), 70), width)


def bars(
    rows: Sequence[tuple[str, Mapping[str, float]]], colours: Mapping[str, str], description: str, reach: float = 0
) -> Markup:
    """A lying bar of seconds for each labelled row, in the parts of `colours`. The axis goes at least to `reach`."""
    places = range(0, -len(rows), -1)
    labels = Axis(0.5 - len(rows), 0.5, [(place, label) for place, (label, _) in zip(places, rows, strict=True)])
    seconds = linear([0, reach, *(sum(parts.values()) for _, parts in rows)])
    chart = Chart(seconds, labels, "seconds", height=_TOP + _BOTTOM + max(_ROW_HEIGHT * len(rows), 70))
    layers = (Curve(name, colour, [parts.get(name, 0.0) for _, parts in rows]) for name, colour in colours.items())
    chart.stack(places, layers, "s", lying=True)
    return chart.draw(description, rules=False)
