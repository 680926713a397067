"""`fold --check`: a trial on the first messages of each stream, with a history that is thrown away."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from consumers.fold.examination import examine
from consumers.fold.ingest import Ingester
from consumers.fold.metrics import FoldMetrics, by_label
from consumers.fold.reports import StreamReport, StreamReports
from consumers.fold.seeding import seed
from consumers.fold.service import read_stars
from consumers.fold.settings import FoldSettings
from consumers.fold.stream import SurveyStream
from consumers.runtime.health import Health
from streamer.errors import FoldwatchError
from streamer.readers.alerts.matching import Matcher
from streamer.readers.alerts.packets import AlertDecoder
from streamer.readers.alerts.schemas import Schemas
from streamer.store.history import History
from streamer.store.history_tables import Progress

_MESSAGES, _SECONDS = 1000, 120  # of a stream; whichever comes first

_STAGES = {
    Progress.PUBLISHED: "can be published",
    Progress.TOO_SHORT: "have fewer than --min-points so far",
    Progress.UNCOVERED: "do not yet cover their cycle",
    Progress.UNREFERENCED: "await the reference of their band",
    Progress.INCOMPLETE: "lack a period or a class",
}


def check(settings: FoldSettings) -> Iterator[str]:
    """Yields the lines of the report, and then raises if anything keeps a stream from giving points."""
    matcher, reports = read_stars(settings), list[StreamReport]()
    yield f"The catalog has {len(matcher.catalog):,} stars that can be followed."
    for topic in settings.topic:
        yield from _try_stream(replace(settings, topic=(topic,), share="1/1"), matcher, reports)
    if problems := [report.problem for report in reports if report.problem]:
        raise FoldwatchError("; ".join(problems))
    if not any(report.messages for report in reports):  # one quiet topic among several is usual
        raise FoldwatchError("the topics hold no message to check")
    yield "Nothing stands in the way."


def _try_stream(settings: FoldSettings, matcher: Matcher, done: list[StreamReport]) -> Iterator[str]:
    metrics, schemas = FoldMetrics(Health()), Schemas(settings.schemas)
    reports, decoder = StreamReports(settings, metrics), AlertDecoder(schemas, settings.antares_api)
    (report,) = reports.by_topic.values()
    with ExitStack() as opened:
        history = opened.enter_context(closing(History(Path(opened.enter_context(TemporaryDirectory())))))
        stream = opened.enter_context(closing(SurveyStream(settings, history, schemas, metrics)))
        list(seed(settings, matcher, history, metrics))
        ingester = Ingester(decoder, matcher, history, metrics, settings.keeps_unlisted, reports)
        end = time.monotonic() + _SECONDS
        while report.messages < _MESSAGES and time.monotonic() < end:
            if stream.is_drained() or stream.deferred.problem:
                break
            ingester.take(*stream.poll())
        stages = Counter(dict.fromkeys(_STAGES.values(), 0))
        while examined := [examine(curve, settings, 0, 0)[:2] for curve in history.due(0, 0)]:
            history.settle(examined)
            stages.update(_STAGES[progress] for _, progress in examined)
    reports.conclude()
    yield f"{report.topic}: read {report.messages:,} messages; {report.matched:,} alerts match the catalog."
    counted = {"Messages": reports.forms, "Rejects": by_label(metrics.rejects), "Points": by_label(metrics.points)}
    for title, counts in (counted | {"Curves": +stages}).items():
        if counts:
            commonest = sorted(counts, key=lambda what: (-counts[what], what))
            yield f"  {title}: " + ", ".join(f"{counts[what]:,} {what}" for what in commonest)
    report.problem = stream.why_missing() or stream.deferred.problem or report.problem
    done.append(report)
