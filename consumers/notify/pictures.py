"""An entry or an event as a PNG image of one or two plots. Chats show no SVG."""

import numpy as np

from consumers.notify.wording import News
from streamer.figures import figure_of
from streamer.messages.entries import BandPoints, Entry
from streamer.messages.events import Event
from streamer.method.findings.exhibits import Exhibit, Series


def picture(news: News) -> bytes | None:
    """None for news with no points, such as that of a deleted star."""
    exhibits = exhibits_of(news)
    return figure_of(exhibits, news.object_id[:60]).png() if exhibits else None


def exhibits_of(news: News) -> list[Exhibit]:
    """Drawn from the points that the message itself carries."""
    return [exhibit for exhibit in (_of_event(news) if isinstance(news, Event) else _of_entry(news)) if exhibit.series]


def _of_entry(entry: Entry) -> list[Exhibit]:
    folded = [_series(band, band.phase) for band in entry.bands if band.mag]
    timed = [_series(band, band.time) for band in entry.bands if band.time]
    first = _fold(f"Folded at {entry.period:.7g} d" if entry.period else "As folded", folded)
    if period := entry.suggested_period:
        refolded = [series._replace(x=series.x / period % 1) for series in timed]
        return [first, _fold(f"Folded at the suggested {period:.7g} d", refolded)]
    return [first, Exhibit("mean", "Against time", "time (d)", "magnitude", timed, magnitudes=True)]


def _series(band: BandPoints, x: list[float]) -> Series:
    return Series(band.band, np.array(x), np.array(band.mag), np.array(band.mag_err) if band.mag_err else None)


def _fold(title: str, series: list[Series]) -> Exhibit:
    return Exhibit("fold", title, "phase", "magnitude", series, folded=True, magnitudes=True)


def _of_event(event: Event) -> list[Exhibit]:
    seen, departures = [], []
    for band in sorted({point.band for point in event.points}):
        rows = [(point.time, point.mag, point.predicted, point.sigma) for point in event.points if point.band == band]
        time, mag, predicted, sigma = np.array(sorted(rows)).T
        since, departure = time - event.onset, mag - predicted
        far = [np.abs(departure).argmax()]  # as a series of its own, or the axis would leave it out as a wild point
        seen += [
            Series(band, since[far], mag[far]),
            Series(band, since, mag),
            Series(band, since, predicted, joined=True),
        ]
        departures += [Series(band, since[far], departure[far]), Series(band, since, departure, sigma)]
    days, onset = f"days since the onset at {event.onset:.2f}", ((0.0, ""),)
    return [
        Exhibit("event", "Observed, and predicted (line)", days, "magnitude", seen, magnitudes=True, marks=onset),
        Exhibit("event", "Observed − predicted", days, "magnitude", departures, magnitudes=True, marks=onset),
    ]
