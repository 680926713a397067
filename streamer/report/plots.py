"""The figures, drawn from views. Magnitudes run downward, so that brighter is up."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from streamer.curve import Floats, Ints
from streamer.report.svg import Axis, Chart, decade_ticks, even_ticks
from streamer.report.views import Fold, Histogram, Matrix, Neighbour
from streamer.report.wording import SCORE_NAMES, number

MOST_POINTS = 3000  # in one plot; more would only slow the browser

PHASE = Axis(0, 2, [(turn / 2, f"{turn / 2:g}") for turn in range(5)], "Phase")
BARE_PHASE = Axis(0, 2, [(turn, str(turn)) for turn in range(3)])
SMALL = (480, 280)
THUMBNAIL_POINTS = 400
_COLOURS = np.array([(252, 244, 190), (243, 170, 74), (196, 78, 82), (98, 52, 122), (20, 33, 72)])  # r² from 0 to 1
_PALETTE = np.column_stack(
    [np.interp(np.arange(256), np.linspace(0, 255, len(_COLOURS)), c) for c in _COLOURS.T]
).astype(np.uint8)


def light_curve(fold: Fold, most_points: int = MOST_POINTS, whole: bool = False) -> Markup:
    """The points with their errors over two cycles, under the class average."""
    chart = Chart(PHASE, _magnitudes(fold, 6, "Magnitude", whole))
    _draw_spread(chart, np.array(fold.average), np.array(fold.spread))
    _draw_points(chart, np.array(fold.phase), fold, most_points, repeat=True)
    chart.line(*_cycles(fold.smooth, 1), "own", repeat=True)
    chart.line(*_cycles(fold.average, 1), "average", repeat=True)
    return chart.svg("Magnitude against phase over two cycles, with the class average", _density(fold))


def thumbnail(fold: Fold) -> Markup:
    chart = Chart(BARE_PHASE, _magnitudes(fold, 4), SMALL)
    _draw_points(chart, np.array(fold.phase), fold, THUMBNAIL_POINTS, repeat=True, errors=False)
    chart.line(*_cycles(fold.average, 1, every=4), "average", repeat=True)
    return chart.svg("Folded light curve", f"small {_density(fold)}")


def time_series(time: Sequence[float], fold: Fold, most_points: int = MOST_POINTS, whole: bool = False) -> Markup:
    days = np.array(time) - time[0]
    span = max(days[-1], 1e-6)
    x = Axis(-0.02 * span, 1.02 * span, even_ticks(0, span, 6), f"Days after {time[0]:.10g}")
    chart = Chart(x, _magnitudes(fold, 5, "Magnitude", whole), (1200, 400))
    _draw_points(chart, days, fold, most_points, repeat=False, errors=False)
    return chart.svg("Magnitude against time", _density(fold))


def likeness(neighbour: Neighbour, fold: Fold) -> Markup:
    """A similar curve, smoothed, over this one."""
    own = np.array(fold.smooth) - np.mean(fold.smooth)
    own /= own.std() or 1
    chart = Chart(Axis(0, 2), Axis(*padded(np.r_[own, neighbour.shape])), SMALL)
    chart.line(*_cycles(own, 1, every=2), "ghost", repeat=True)
    chart.line(*_cycles(neighbour.shape, 1, every=2), "own", repeat=True)
    return chart.svg("Its smoothed curve over this star's", "small")


def sparkline(average: Sequence[float], curve: Sequence[float] = ()) -> Markup:
    chart = Chart(Axis(0, 2), Axis(*padded(np.r_[average, curve])), (256, 96))
    for values, kind in ((average, "average"), (curve, "own")):
        if values:
            chart.line(*_cycles(values, 2, every=max(1, len(values) // 64)), kind)
    return chart.svg("The smoothed curve over the class average" if curve else "The class average", "small")


def centroid(average: Sequence[float], spread: Sequence[float]) -> Markup:
    mean, deviation = np.array(average), np.array(spread)
    low, high = padded(np.r_[mean - deviation, mean + deviation])
    chart = Chart(PHASE, Axis(low, high, even_ticks(low, high, 6), "Normalized magnitude"))
    _draw_spread(chart, mean, deviation)
    chart.line(*_cycles(mean, 2), "average")
    return chart.svg("The class average over two cycles, with one standard deviation on each side")


def histogram(scores: Histogram, threshold: float | None, method: str) -> Markup:
    """The counts are on a logarithmic axis, or the few odd curves would not show beside the many."""
    edges = np.log10(scores.edges) if scores.logarithmic else np.array(scores.edges)
    low, high = padded(edges, 0.02)
    ticks = decade_ticks(low, high, 5) if scores.logarithmic else even_ticks(low, high, 6)
    top = max(1.0, np.log10(max(scores.counts))) * 1.15
    chart = Chart(Axis(low, high, ticks, SCORE_NAMES[method]), Axis(top, -0.3, decade_ticks(0, top, 6), "Curves"))
    for counts, kind in ((scores.counts, "bars"), (scores.flagged, "bars odd")):
        chart.bars(edges, np.log10([count or np.nan for count in counts]), kind)
    if threshold is not None:
        at = np.log10(max(threshold, scores.edges[0])) if scores.logarithmic else threshold
        chart.rule(at, f"threshold {number(threshold)}")
    return chart.svg("Histogram of the scores, with the threshold")


def matrix(sample: Matrix) -> Markup:
    size = len(sample.stars)
    ticks = [(value - 0.5, text) for value, text in even_ticks(1, max(size, 6), 5)]
    axis = Axis(0, size, ticks, "Curves, oddest first")
    chart = Chart(axis, axis)
    chart.image(np.rint(255 * np.clip(sample.similarity, 0, 1)).astype(np.int64), _PALETTE)
    for i, star in enumerate(sample.stars):
        chart.strip(i, i + 1, f"{star.object_id}, rank {star.rank:,}")
    return chart.svg(f"The similarity of each pair among {size} curves", "cells")


def colour_bar() -> Markup:
    chart = Chart(Axis(0, 1, [(0, "0"), (0.5, "r² = 0.5"), (1, "1")]), Axis(0, 1))
    chart.image(np.arange(256)[None], _PALETTE)
    return chart.svg("The colours of r², from light at 0 to dark at 1")


def _draw_spread(chart: Chart, average: Floats, spread: Floats) -> None:
    (phase, low), (_, high) = _cycles(average - spread, 2, every=2), _cycles(average + spread, 2, every=2)
    chart.band(phase, low, high, "spread")


def _draw_points(chart: Chart, x: Floats, fold: Fold, most: int, repeat: bool, errors: bool = True) -> None:
    """A point beyond the axis is drawn on its edge, in another colour."""
    shown = thinned(mag := np.array(fold.mag), most)
    x, mag = x[shown], mag[shown]
    inside = (chart.y.start <= mag) & (mag <= chart.y.end)
    if errors and fold.mag_err:
        chart.whiskers(x[inside], mag[inside], np.array(fold.mag_err)[shown][inside], "errors", repeat)
    chart.dots(x[inside], mag[inside], "dots", repeat)
    chart.dots(x[~inside], mag[~inside].clip(chart.y.start, chart.y.end), "dots beyond", repeat)


def thinned(mag: Floats, most: int) -> Ints:
    """The faintest and the brightest few points, among which any eclipses and outbursts are, and others at random,
    since every nth point of a regular cadence may fall at the same few phases."""
    if len(mag) <= most:
        return np.arange(len(mag))
    lots = np.random.default_rng(0).random(len(mag))
    order = np.argsort(mag)
    lots[order[: most // 100]] = lots[order[::-1][: most // 50]] = -1
    return np.sort(np.argsort(lots)[:most])


def _magnitudes(fold: Fold, ticks: int, label: str = "", whole: bool = False) -> Axis:
    """Unless it is `whole`, it leaves out the wild points, which would flatten the rest."""
    mag = np.array(fold.mag)
    low, high = padded(np.r_[np.percentile(mag, [1, 99]), np.percentile(fold.smooth, [2, 98])], 0.6)
    low, high = padded(np.r_[mag[whole | (low <= mag) & (mag <= high)], fold.average])
    return Axis(low, high, even_ticks(low, high, ticks), label)


def padded(values: Floats, margin: float = 0.07) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    room = margin * (high - low) or 0.5
    return low - room, high + room


def _cycles(curve: Sequence[float] | Floats, count: int, every: int = 1) -> tuple[Floats, Floats]:
    """The phases and values of a curve on the grid, closed at the end."""
    values = np.tile(np.asarray(curve)[::every], count)
    return np.linspace(0, count, len(values) + 1), np.append(values, values[0])


def _density(fold: Fold) -> str:
    return "few" if len(fold.mag) < 120 else ""
