"""Draws the plots of a whole star: its bands together, what shows why it is listed, and its events."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from streamer.curve import Floats
from streamer.messages.events import Event
from streamer.method.findings.exhibits import Exhibit
from streamer.report.plots import BARE_PHASE, MOST_POINTS, PHASE, SMALL, THUMBNAIL_POINTS, padded, thinned
from streamer.report.svg import Axis, Chart, even_ticks
from streamer.report.views import Plot, Series

_COLOURS = 6  # the classes band0 to band5 of plots.css
_PREDICTED = "predicted"
_BINS, _LEAST_BINNED = 10, 150


class Drawing(NamedTuple):
    """`legend` pairs classes of plots.css with what they stand for."""

    title: str
    svg: Markup
    legend: list[tuple[str, str]]


def draw(plot: Plot, small: bool = False, most_points: int = MOST_POINTS, whole: bool = False) -> Drawing:
    """A phase runs over two cycles. The bands of a fold are shifted, so that each has a strip of its own.

    A line that has the label of some points is their model. Unless the plot is `whole`, wild points go to its edge.
    """
    series = [each for each in plot.series if each.x]
    if not series:
        return Drawing(plot.title, Markup(), [])
    shifts, (low, high) = layout(plot, whole)
    labels = list(shifts) if plot.kind.startswith("class_") else sorted(shifts)  # a band has one colour in all plots
    colours = {label: _colour(number) for number, label in enumerate(labels)}
    x = (BARE_PHASE if small else PHASE) if plot.folded else _along(series, plot.x_label, small)
    y = _axis(low, high, plot.y_label, small)
    chart = Chart(x, y if plot.magnitudes else y._replace(start=high, end=low), *[SMALL] * small)
    points, lines = ([each for each in series if each.joined == joined] for joined in (False, True))
    total, dotted = sum(len(each.x) for each in points), {each.label for each in points}
    for each in sorted(points, key=lambda each: len(each.x) == 1):  # a lone point goes on top
        most, errors = math.ceil(len(each.x) * most_points / total), total <= (60 if small else most_points)
        kind = colours[each.label] + " lone" * (len(each.x) == 1 and not plot.folded)
        _draw_points(chart, each, np.add(each.y, shifts[each.label]), kind, plot.folded, most, errors)
    for each in lines:
        along, level = np.array(each.x), np.add(each.y, shifts[each.label])
        if plot.kind == "periodogram":
            starts = np.arange(0, len(along), math.ceil(len(along) / (THUMBNAIL_POINTS if small else most_points)))
            chart.line(along[starts], np.maximum.reduceat(level, starts), "spectrum")  # no peak is lost
        else:
            chart.line(along, level, "model" if each.label in dotted else f"model {colours[each.label]}", plot.folded)
    _draw_marks(chart, sorted(plot.marks))
    named = [
        ("model " * (label not in dotted) + colours[label], label + signed(shift))
        for label, shift in shifts.items()
        if label or shift
    ]
    if plot.kind == "residual_fold" and total >= _LEAST_BINNED and not lines:
        phases, residuals = (np.concatenate([getattr(each, axis) for each in points]) for axis in "xy")
        chart.line(*_binned(phases, residuals), "model", True)
        named += [("model ink", "medians")] * (not small)
    return Drawing(plot.title, chart.svg(plot.title, _kind(small, total)), named)


def layout(plot: Plot | Exhibit, whole: bool = False) -> tuple[dict[str, float], tuple[float, float]]:
    """By how much the series of each label are shifted, and the range of the axis that then holds them."""
    ranges: dict[str, list[float]] = defaultdict(list)
    for each in plot.series:
        if len(finite := np.array(each.y)[np.isfinite(each.y)]):
            ranges[each.label] += _span(finite, whole or each.joined)
    spans = [(min(ends), max(ends)) for ends in ranges.values()] or [(0.0, 1.0)]
    shifts = _stacked(spans) if plot.kind == "fold" else [0.0] * len(spans)
    low, high = padded(np.add(spans, np.c_[shifts]))
    if plot.marks and not plot.magnitudes:
        low, high = min(low, 0), 1.15 * high  # room for the labels
    return dict(zip(ranges, shifts, strict=False)), (low, high)


def draw_event(event: Event, small: bool = False) -> list[Drawing]:
    """The observed magnitudes beside the predicted ones against phase, and their difference against time."""
    if not event.points:
        return []
    bands = sorted({point.band for point in event.points})
    rows = [np.array([(p.time, p.mag, p.predicted, p.sigma) for p in event.points if p.band == b]).T for b in bands]
    days = [Series("", (time - event.onset).tolist(), [], None, False) for time, *_ in rows]
    x = _along(days, f"days since {event.onset:.2f}", small)
    shifts = _stacked([(row[1:3].min(), row[1:3].max()) for row in rows])
    levels = np.concatenate([row[1:3].ravel() + shift for row, shift in zip(rows, shifts, strict=True)])
    misses = np.concatenate([np.r_[mag - predicted, sigma, -sigma] for _, mag, predicted, sigma in rows])
    beside = Chart(BARE_PHASE if small else PHASE, _axis(*padded(levels), "magnitude", small), *[SMALL] * small)
    apart = Chart(x, _axis(*padded(misses), "observed − predicted (mag)", small), *[SMALL] * small)
    apart.line(np.array([x.start, x.end]), np.zeros(2), "zero")
    for number, ((time, mag, predicted, sigma), shift) in enumerate(zip(rows, shifts, strict=True)):
        since, colour = time - event.onset, _colour(number)
        phase = since / event.period % 1
        beside.whiskers(phase, (mag + predicted) / 2 + shift, np.abs(mag - predicted) / 2, f"errors {colour}", True)
        beside.dots(phase, mag + shift, f"dots {colour}", True)
        beside.dots(phase, predicted + shift, f"dots {_PREDICTED}", True)
        apart.whiskers(since, mag - predicted, sigma, f"errors {colour}")
        apart.dots(since, mag - predicted, f"dots {colour}")
    apart.rule(0, "onset")
    shifted = [(_colour(i), (band or "observed") + signed(shifts[i])) for i, band in enumerate(bands)]
    charts = {
        "Observed and predicted, folded": (beside, [*shifted, (_PREDICTED, "predicted")]),
        "Observed − predicted (mag), by day": (apart, [(_colour(i), band) for i, band in enumerate(bands) if band]),
    }
    return [Drawing(title, chart.svg(title, _kind(small, 0)), legend) for title, (chart, legend) in charts.items()]


def _draw_marks(chart: Chart, marks: Sequence[tuple[float, str]]) -> None:
    """Two labels face away from each other where there is room. Otherwise each has a line of its own."""
    shares = chart.x.share(np.array([at for at, _ in marks]))
    apart = len(marks) == 2 and shares[0] > 0.25 and shares[1] < 0.65
    for number, (at, label) in enumerate(marks):
        chart.rule(at, label, number == 0 if apart else None, 0 if apart else number)


def _binned(phase: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Medians over one cycle, closed at both ends. They show a wave that is weaker than the scatter."""
    parts = np.array_split(np.argsort(phase), _BINS)
    at, level = (np.array([np.median(values[part]) for part in parts]) for values in (phase, y))
    return (closed := np.r_[0, at, 1]), np.interp(closed, at, level, period=1)


def _draw_points(chart: Chart, series: Series, y: Floats, colour: str, repeat: bool, most: int, errors: bool) -> None:
    """A point beyond the axis is drawn on its edge, in another colour."""
    shown, (low, high) = thinned(y, most), sorted(chart.y[:2])
    x, y = np.array(series.x)[shown], y[shown]
    inside = (low <= y) & (y <= high)
    if errors and series.error:
        chart.whiskers(x[inside], y[inside], np.array(series.error)[shown][inside], f"errors {colour}", repeat)
    chart.dots(x[inside], y[inside], f"dots {colour}", repeat)
    chart.dots(x[~inside], y[~inside].clip(low, high), "dots beyond", repeat)


def _span(values: Floats, whole: bool) -> tuple[float, float]:
    """The range of all the values but the wild ones. Three that agree are not wild: they may be an eclipse."""
    ordered = np.sort(values)
    wild = 0 if whole else min(2, len(values) // 20)
    low, high = padded(ordered[[wild, -1 - wild]], 0.3)
    kept = ordered[(low <= ordered) & (ordered <= high)]
    return float(kept[0]), float(kept[-1])


def _stacked(spans: Sequence[tuple[float, float]]) -> list[float]:
    """Round shifts that put each range just below the one before."""
    height = max(high - low for low, high in spans) or 1.0
    step = 10.0 ** math.floor(math.log10(height / 4))
    shifts, floor = [0.0], spans[0][1]
    for low, high in spans[1:]:
        shifts.append(math.ceil((floor - low) / step) * step)
        floor = high + shifts[-1]
    return shifts


def _along(series: Sequence[Series], label: str, small: bool) -> Axis:
    """Julian dates are long, so they get fewer ticks."""
    low, high = padded(np.concatenate([each.x for each in series]), 0.03)
    return Axis(low, high, even_ticks(low, high, 7 - small - 3 * (high > 1e5)), "" if small else _capital(label))


def _axis(low: float, high: float, label: str, small: bool) -> Axis:
    return Axis(low, high, even_ticks(low, high, 5 if small else 6), "" if small else _capital(label))


def _capital(label: str) -> str:
    return label[:1].upper() + label[1:]


def _colour(number: int) -> str:
    return f"band{number % _COLOURS}"


def signed(shift: float) -> str:
    return f" {'−' if shift < 0 else '+'} {abs(shift):.6g}" if shift else ""


def _kind(small: bool, points: int) -> str:
    return " ".join(["small"] * small + ["few"] * (points < 120))
