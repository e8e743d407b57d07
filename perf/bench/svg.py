"""Bar and line charts, as SVG that needs no script and no font but the viewer's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

WIDTH = 820
GRID = "#e3e3e3"
COLOURS = {"ringcache": "#0b6bcb", "memcached": "#e08a1e", "pogocache": "#3f9d6b",
           "null": "#8a8a8a"}
OTHER_COLOUR = "#9a5fb5"


def text(x: float, y: float, words: str, anchor: str = "start", style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" {style}>{escape(words)}</text>'


def line(x1: float, y1: float, x2: float, y2: float, colour: str) -> str:
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="{colour}"/>'


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return (f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
            f'fill="{colour}"/>')


def document(width: int, height: float, title: str, subtitle: str, parts: list[str]) -> str:
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height:.0f}" '
        f'width="{width}" height="{height:.0f}" font-family="sans-serif" font-size="12" '
        'fill="#222">',
        box(0, 0, width, height, "#fff"),
        text(16, 26, title, style='font-size="16" font-weight="bold"'),
        text(16, 45, subtitle, style='fill="#666"'), *parts, "</svg>\n"])


def _colour(series: str) -> str:
    return COLOURS.get(series, OTHER_COLOUR)


def _legend(names: Sequence[str]) -> list[str]:
    return [part for number, name in enumerate(names)
            for part in (box(16 + 120 * number, 58, 12, 12, _colour(name)),
                         text(33 + 120 * number, 68, name))]


def _ticks(low: float, high: float) -> list[float]:
    """Round numbers from `low` to just past `high`."""
    span = max(high - low, 1e-9)
    unit = 10.0 ** math.floor(math.log10(span / 8))
    step = next(unit * factor for factor in (1, 2, 5, 10) if span / (unit * factor) <= 8)
    return [low + step * count for count in range(math.ceil(span / step) + 1)]


@dataclass(frozen=True)
class Bar:
    series: str
    value: float
    label: str
    low: float = 0  # With `high`, the whisker.
    high: float = 0


def bar_chart(title: str, subtitle: str, groups: Sequence[tuple[str, Sequence[Bar]]]) -> str:
    left, right, top, pitch, gap = 250, WIDTH - 120, 88, 15, 10
    bars = [bar for _, group in groups for bar in group]
    # One wild round must not squeeze all the bars: its whisker runs to the edge instead.
    longest = max(bar.value for bar in bars)
    ticks = _ticks(0, min(max(longest, *(bar.high for bar in bars)), longest * 1.25))
    bottom = top + pitch * len(bars) + gap * len(groups)

    def x(value: float) -> float:
        return left + (right - left) * min(value / ticks[-1], 1)

    parts = _legend(list(dict.fromkeys(bar.series for bar in bars)))
    for tick in ticks:
        parts += [line(x(tick), top - 4, x(tick), bottom, GRID),
                  text(x(tick), bottom + 15, f"{tick:g}", "middle")]
    y = top
    for name, group in groups:
        parts.append(text(left - 10, y + pitch * len(group) / 2 + 3, name, "end"))
        for bar in group:
            parts.append(box(left, y, x(bar.value) - left, pitch - 2, _colour(bar.series)))
            if bar.high > bar.low:
                parts.append(line(x(bar.low), y + 6.5, x(bar.high), y + 6.5, "#222"))
            parts.append(text(x(max(bar.value, bar.high)) + 5, y + 11, bar.label,
                              style='font-size="11"'))
            y += pitch
        y += gap
    return document(WIDTH, bottom + 28, title, subtitle, parts)


def line_chart(title: str, subtitle: str, labels: Sequence[str],
               series: dict[str, list[float]], floor: float) -> str:
    left, right, top, bottom = 56, WIDTH - 30, 88, 380
    ticks = _ticks(floor, max(max(values) for values in series.values()))

    def x(position: int) -> float:
        return left + (right - left) * position / max(len(labels) - 1, 1)

    def y(value: float) -> float:
        return bottom - (bottom - top) * (value - floor) / (ticks[-1] - floor)

    parts = _legend(list(series))
    for tick in ticks:
        parts += [line(left, y(tick), right, y(tick), GRID),
                  text(left - 8, y(tick) + 4, f"{tick:g}", "end")]
    parts += [text(x(position), bottom + 18, label, "middle", 'font-size="10"')
              for position, label in enumerate(labels)]
    for name, values in series.items():
        points = [(x(position), y(value)) for position, value in enumerate(values)]
        path = " ".join(f"{across:.1f},{down:.1f}" for across, down in points)
        parts.append(f'<polyline points="{path}" fill="none" stroke="{_colour(name)}" '
                     'stroke-width="2"/>')
        parts += [box(across - 2.5, down - 2.5, 5, 5, _colour(name)) for across, down in points]
    return document(WIDTH, bottom + 34, title, subtitle, parts)
