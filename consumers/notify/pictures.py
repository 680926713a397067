"""An entry or an event as a PNG image of one or two plots. Chats show no SVG."""

import io
from collections.abc import Callable, Sequence
from typing import NamedTuple

from PIL import Image, ImageDraw, ImageFont

from consumers.notify.wording import News
from streamer.messages.entries import Entry
from streamer.messages.events import Event
from streamer.report.svg import even_ticks

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's, for all eyes

_WIDTH, _HEIGHT = 1500, 620  # pixels, of a plot with its labels
_LEFT, _RIGHT, _TOP, _BOTTOM = 130, 40, 70, 100
_FONT_SIZE, _DOT = 26, 5
_INK, _GRID = "#333333", "#e4e4e4"


class Dot(NamedTuple):
    band: str
    x: float
    y: float
    error: float = 0.0
    hollow: bool = False


class Plot(NamedTuple):
    """`y` is in magnitudes, and so is drawn upside down. `mark` is a value of x at which a line stands."""

    title: str
    x_label: str
    dots: Sequence[Dot]
    mark: float | None = None


def plots_of(news: News) -> list[Plot]:
    return [plot for plot in (_of_event(news) if isinstance(news, Event) else _of_entry(news)) if plot.dots]


def picture(news: News) -> bytes | None:
    """None for news with no points, such as that of a deleted star."""
    if not (plots := plots_of(news)):
        return None
    image = Image.new("RGB", (_WIDTH, _HEIGHT * len(plots)), "white")
    for number, plot in enumerate(plots):
        title = f"{news.object_id[:40]}: {plot.title}"
        image.paste(_drawn(plot._replace(title=title)), (0, number * _HEIGHT))
    image.reduce(2).save(file := io.BytesIO(), "PNG")  # drawn at twice its size, to smooth the edges
    return file.getvalue()


def _of_entry(entry: Entry) -> list[Plot]:
    folded, timed = [], []
    for band in entry.bands:
        points = list(zip(band.mag, band.mag_err or [0.0] * len(band.mag), strict=True))
        folded += [Dot(band.band, phase, *point) for phase, point in zip(band.phase, points, strict=True)]
        timed += [Dot(band.band, time, *point) for time, point in zip(band.time or [], points, strict=False)]
    first = _fold(f"folded at {entry.period:.7g} d" if entry.period else "as folded", folded)
    if period := entry.suggested_period:
        refolded = [dot._replace(x=dot.x / period % 1) for dot in timed]
        return [first, _fold(f"folded at the suggested {period:.7g} d", refolded)]
    return [first, Plot("against time", "time (d)", timed)]


def _fold(title: str, dots: Sequence[Dot]) -> Plot:
    return Plot(title, "phase", [dot._replace(x=dot.x + cycle) for cycle in (0, 1) for dot in dots])


def _of_event(event: Event) -> list[Plot]:
    predicted = [Dot(point.band, point.time, point.predicted, hollow=True) for point in event.points]
    seen = [Dot(point.band, point.time, point.mag) for point in event.points]
    departures = [Dot(point.band, point.time, point.mag - point.predicted, point.sigma) for point in event.points]
    return [
        Plot("the points, and what was predicted (rings)", "time (d)", predicted + seen, event.onset),
        Plot("the points less the prediction", "time (d)", departures, event.onset),
    ]


def _drawn(plot: Plot) -> Image.Image:
    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(_FONT_SIZE)
    left, top, right, bottom = _LEFT, _TOP, _WIDTH - _RIGHT, _HEIGHT - _BOTTOM

    def write(x: float, y: float, text: str, anchor: str, colour: str = _INK) -> None:
        pen.text((x, y), "".join(c if " " <= c <= "~" else "?" for c in text), colour, font, anchor)  # all that it has

    across, x_ticks = _axis([dot.x for dot in plot.dots], left, right)
    down, y_ticks = _axis([dot.y for dot in plot.dots], top, bottom)
    for x, label in x_ticks:
        pen.line((x, top, x, bottom), _GRID, 2)
        write(x, bottom + 10, label, "ma")
    for y, label in y_ticks:
        pen.line((left, y, right, y), _GRID, 2)
        write(left - 12, y, label, "rm")
    if plot.mark is not None and left <= (x := across(plot.mark)) <= right:
        pen.line((x, top, x, bottom), _INK, 2)
    bands = sorted({dot.band for dot in plot.dots})
    colours = {band: COLOURS[number % len(COLOURS)] for number, band in enumerate(bands)}
    for dot in plot.dots:
        x, colour = across(dot.x), colours[dot.band]
        pen.line((x, max(down(dot.y - dot.error), top), x, min(down(dot.y + dot.error), bottom)), colour, 1)
        pen.circle((x, down(dot.y)), _DOT + 3 * dot.hollow, None if dot.hollow else colour, colour, 2)
    pen.rectangle((left, top, right, bottom), outline=_INK, width=2)
    write(left, top - 14, plot.title, "ld")
    write(left - 12, top - 14, "mag", "rd")
    write((left + right) / 2, bottom + 48, plot.x_label, "ma")
    for number, band in enumerate(reversed(bands[: len(COLOURS)])):
        write(right - 90 * number, top - 14, band[:5], "rd", colours[band])
    return image


def _axis(values: Sequence[float], start: int, end: int) -> tuple[Callable[[float], float], list[tuple[float, str]]]:
    """What takes a value to its pixel, and the pixels and labels of some round values."""
    margin = 0.04 * (max(values) - min(values)) or 0.5
    low, high = min(values) - margin, max(values) + margin

    def place(value: float) -> float:
        return start + (end - start) * (value - low) / (high - low)

    return place, [(place(tick), label.replace("−", "-")) for tick, label in even_ticks(low, high, 8)]
