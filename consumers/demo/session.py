"""The demo proper, once its environment is ready: stream, audit, conclude, and perhaps serve."""

from contextlib import ExitStack, suppress

from consumers.cli.summary import print_oddest, print_shortlist
from consumers.cli.terminal import results
from consumers.demo.environment import Environment
from consumers.demo.narration import Narrator, quiet_service, say
from consumers.demo.nights import NIGHTS, Nights
from consumers.demo.routes import InProcess, ThroughKafka, counts
from consumers.demo.scoreboard import print_planted
from consumers.demo.settings import DemoSettings
from consumers.demo.sources import DemoCurves
from consumers.runtime.shutdown import stop_on_signals
from consumers.scorer.scorer import Scorer
from consumers.scorer.service import open_service
from consumers.scorer.settings import Auditing
from consumers.web.server import LOOPBACK
from streamer.errors import FoldwatchError
from streamer.report.document import write_report
from streamer.text import printable

Route = ThroughKafka | InProcess

_FIRST_ENTRIES, _FIRST_REAL_ENTRIES = 3, 6  # so that all fits one screen


def run_demo(source: DemoCurves, environment: Environment, options: DemoSettings) -> None:
    with ExitStack() as stack:
        stack.enter_context(quiet_service())
        stop = stack.enter_context(stop_on_signals())
        # A passing demo leaves the usual port to a real service.
        http = options.serve_at or (None if options.serve else f"{LOOPBACK}:0")
        scorer, url = stack.enter_context(open_service(environment.folder / "state", options.ranking, Auditing(), http))
        narrator = Narrator()
        broker = environment.broker
        route = ThroughKafka(broker, scorer, narrator, stop) if broker else InProcess(scorer, narrator, stop)
        stack.enter_context(route.opened())
        environment.await_kernels(stop)
        _stream(route, narrator, scorer, source)
        _conclude(scorer, source)
        if source.nights and source.nights.stars and options.ranking.event_false_alarm:
            _observe(route, source.nights, source.rate)
        write_report(scorer.ranker.snapshot(), options.report, f"Foldwatch demo: {source.title}", scorer.store)
        results.print(f"Report: {printable(str(options.report.absolute()))}", soft_wrap=True)
        if options.serve:
            narrator.aloud = True
            _serve(route, environment, url)


def _stream(route: Route, narrator: Narrator, scorer: Scorer, source: DemoCurves) -> None:
    say(f"Streaming {source.title}")
    with narrator.ticking():
        route.stream(source.curves, source.rate)
        route.audit()
    rejects = counts(scorer.metrics.rejects)
    reasons = ", ".join(f"{count:,} as {reason}" for (reason,), count in sorted(rejects.items()))
    if not scorer.ranker.populations.by_curve:
        raise FoldwatchError(f"none of the curves can be used: rejected {reasons or 'as too large'}")
    scored = f"Curves scored: {sum(counts(scorer.metrics.curves).values()):,}"
    say(f"{scored}; rejected {reasons} (`foldwatch scan` gives examples)" if rejects else scored)


def _conclude(scorer: Scorer, source: DemoCurves) -> None:
    snapshot, simulated = scorer.ranker.snapshot(), source.planted is not None
    if snapshot.settings.shortlist:
        print_shortlist(snapshot, _FIRST_ENTRIES if simulated else _FIRST_REAL_ENTRIES, with_reasons=not simulated)
    if source.planted is not None and snapshot.settings.shortlist:
        print_planted(snapshot, source.planted)
    else:
        print_oddest(snapshot, 0 if snapshot.settings.shortlist else _FIRST_REAL_ENTRIES)
    if source.uncatalogued:
        results.print(source.uncatalogued.summary(snapshot), soft_wrap=True)


def _observe(route: Route, nights: Nights, rate: float | None) -> None:
    say(f"{NIGHTS} more nights for {len(nights.stars)} of the stars; eruptions planted: {len(nights.erupting)}")
    route.stream(nights.curves(), rate)


def _serve(route: Route, environment: Environment, url: str) -> None:
    results.print(f"Review page: {url}", soft_wrap=True)
    if environment.broker:
        results.print(f"More curves: foldwatch feed PATH --bootstrap {environment.broker.bootstrap}", soft_wrap=True)
    say("Serving until Ctrl-C" if environment.broker else "Serving until Ctrl-C; without Kafka no more curves can come")
    with suppress(KeyboardInterrupt):
        route.serve()
