"""A curve beside its class: folded under the average, and in the plots of the findings that rest on the class."""

import numpy as np

from streamer.curve import Floats, Ints
from streamer.engine.aggregates import lowest
from streamer.engine.batch import profiles_of
from streamer.engine.snapshot import Member, PopulationCopy, Snapshot, StarCopy
from streamer.method.findings.exhibits import Exhibit, Series
from streamer.method.paper.centroid import Shapes, best_correlation, quantize
from streamer.method.paper.smoothing import GRID
from streamer.method.points import Points
from streamer.report.summaries import listed, optional, population_in
from streamer.report.views import Fold

_NEAR_IN_PERIOD, _PEERS = 200, 40
_MOST_SCATTERED = 180  # stars of one class
_AMPLITUDE = "amplitude (mag rms)"


def fold(population: PopulationCopy, points: Points) -> Fold:
    """One curve, shifted in phase to lie on the class average as it did when it was scored."""
    profiles, centroid = profiles_of(points, population.settings), population.centroid
    lag = lag_of(population, quantize(profiles.shape))
    level, scale = profiles.mean_mag[0], profiles.spread[0]
    return Fold(
        period=optional(points.period[0]),
        phase=listed((profiles.phase.astype(np.float64) - lag / GRID).round(5) % 1, 5),
        mag=listed(profiles.mag, 6),
        mag_err=listed(points.err, 6) if points.has_errors[0] else None,
        smooth=listed(level + scale * np.roll(profiles.shape[0], -lag), 6),
        average=listed(level + scale * centroid.mean, 6),
        spread=listed(scale * centroid.spread, 6),
    )


def lag_of(population: PopulationCopy, shape: Shapes) -> int:
    if population.settings.method == "centroid":
        return 0
    return int(population.centroid.align(shape, members=False)[1][0])


def class_plots(snapshot: Snapshot, star: StarCopy) -> list[Exhibit]:
    """What shows that a listed star is a blend, is of another class, or has an odd shape."""
    entry = star.entry
    if entry is None or entry.reason not in ("blend", "wrong_class", "odd_shape"):
        return []
    member, *other_bands = snapshot.members(star)
    points = snapshot.load([member])[0].points
    if entry.reason == "blend":
        peers = _peers(member)
        found = [_unscaled(member, points, peers), _brightness(member, peers)]
        colours = [_band_ratio(member, other, peers) for other in other_bands[:1]]
        by_colour = entry.phenomenon == "odd_band_ratio" or "band_ratio" in entry.evidence
        return colours + found if by_colour else found + colours
    other = population_in(snapshot, member.population.key._replace(var_class=entry.other_class or ""))
    classes = list(dict.fromkeys([member.population, *([other] if other and entry.other_class else [])]))
    return [_under_averages(member, points, classes), *([_periods(member, classes)] if entry.period else [])]


def _peers(member: Member) -> Ints:
    """The curves of its population that are most like it in period, and among those in shape."""
    rows, living = member.population.rows, member.population.living
    others = living[living != member.position] if len(living) > 1 else living
    apart = np.nan_to_num(np.abs(np.log(rows.period[others] / rows.period[member.position])), nan=np.inf)
    near = others[lowest(apart, min(_NEAR_IN_PERIOD, len(others) // 4 + 1))]
    return near[lowest(-best_correlation(rows.shape[near], member.row.shape), _PEERS)]


def _unscaled(member: Member, points: Points, peers: Ints) -> Exhibit:
    """The class average at its peers' own magnitude and amplitude. Scaled to the star's, it would hide a blend."""
    rows, shape = member.population.rows, member.population.centroid.mean
    usual = np.median(rows.mean_mag[peers]) + np.median(rows.spread[peers]) * shape / (shape.std() or 1)
    lines = [_line("usual for its period and shape", usual)]
    return _folded("At its true brightness", member, fold(member.population, points), lines)


def _under_averages(member: Member, points: Points, classes: list[PopulationCopy]) -> Exhibit:
    folds = [fold(population, points) for population in classes]
    lines = [
        _line(population.key.var_class, np.roll(own.average, round(GRID * (folds[0].phase[0] - own.phase[0]))))
        for population, own in zip(classes, folds, strict=True)
    ]
    return _folded("Under the class average" + "s" * (len(lines) > 1), member, folds[0], lines)


def _brightness(member: Member, peers: Ints) -> Exhibit:
    rows = member.population.rows
    groups = {"this star": np.array([member.position]), "of its period and shape": peers}
    series = [Series(name, rows.spread[at], rows.mean_mag[at]) for name, at in groups.items()]
    return Exhibit(
        "class_scatter", "Magnitude against amplitude", _AMPLITUDE, "mean magnitude", series, magnitudes=True
    )


def _band_ratio(member: Member, other: Member, peers: Ints) -> Exhibit:
    rows, theirs, living = member.population.rows, other.population.rows, other.population.living
    x, y = member.curve_id.band, other.curve_id.band
    in_x = {rows.curve_id[at]._replace(band=y): rows.spread[at] for at in peers.tolist()}
    both = living[[curve in in_x for curve in theirs.curve_id[living]]]
    series = [
        Series("this star", member.row.spread, other.row.spread),
        Series(
            "of its period and shape", np.array([in_x[curve] for curve in theirs.curve_id[both]]), theirs.spread[both]
        ),
    ]
    title = f"Amplitude in {y} against that in {x}"
    return Exhibit("class_scatter", title, f"{_AMPLITUDE} in {x}", f"{_AMPLITUDE} in {y}", series)


def _periods(member: Member, classes: list[PopulationCopy]) -> Exhibit:
    series = [Series("this star", np.log10(member.row.period), member.row.spread)]
    for population in classes:
        rows, living = population.rows, population.living
        drawn = living[lowest(rows.sample_key[living], _MOST_SCATTERED)]
        series.append(Series(population.key.var_class, np.log10(rows.period[drawn]), rows.spread[drawn]))
    return Exhibit("class_scatter", "Amplitude against log period", "log period (d)", _AMPLITUDE, series)


def _folded(title: str, member: Member, own: Fold, lines: list[Series]) -> Exhibit:
    points = Series(member.curve_id.band or "this star", np.array(own.phase), np.array(own.mag))
    return Exhibit("class_fold", title, "phase", "magnitude", [points, *lines], folded=True, magnitudes=True)


def _line(label: str, curve: Floats) -> Series:
    return Series(label, np.arange(0, GRID, 2) / GRID, curve[::2], joined=True)
