"""Puts a worker together with its store, its HTTP server and its mailbox."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet as pq

from consumers.runtime.group import Roster
from consumers.runtime.health import Health
from consumers.runtime.mailbox import answering
from consumers.scorer.parts import part_routes
from consumers.scorer.scorer import Scorer
from consumers.scorer.settings import Auditing
from consumers.web.access import Gate, is_loopback
from consumers.web.api import api_routes
from consumers.web.pages import Pages
from consumers.web.server import application, serve
from consumers.web.settings import Access
from consumers.web.site import Site
from streamer.engine.star_table import stars_of
from streamer.engine.table import table_of
from streamer.settings import Settings
from streamer.store.copies import back_up
from streamer.store.curve_store import FILE_NAME, CurveStore

USUAL_PORT = 8642


class Service(NamedTuple):
    scorer: Scorer
    url: str


@contextmanager
def open_service(
    state: Path,
    settings: Settings,
    auditing: Auditing,
    http: str | None,
    access: Access | None = None,
    roster: Roster | None = None,
    pool: Executor | None = None,
) -> Iterator[Service]:
    """All of the service but Kafka: a `Worker` drives its scorer. With a `roster`, its pages show the whole group."""
    host = (http or "").rpartition(":")[0]
    on_loopback = not host or any(is_loopback(f"//{h}") for h in (host, f"[{host}]"))
    gate = Gate(access or Access(), on_loopback, state)

    def fellows() -> Roster | None:
        alone = scorer.assignments and len(store.checkpoint().source) == scorer.router.partitions
        return None if alone else roster

    with ExitStack() as stack:
        store = stack.enter_context(closing(CurveStore(state / FILE_NAME)))
        scorer = Scorer(store, settings, auditing, Health(), pool)
        stack.callback(scorer.auditor.abandon)
        stack.callback(scorer.examiner.abandon)
        site = Site(scorer, gate, fellows)
        routes = [*Pages(site).routes(), *api_routes(site), *(part_routes(scorer, site, roster.key) if roster else ())]
        url = stack.enter_context(serve(application(scorer.metrics.registry, scorer.health, routes), http, USUAL_PORT))
        writers = {
            "ranking": lambda path: pq.write_table(table_of(scorer.ranker), path),
            "stars": lambda path: pq.write_table(stars_of(scorer.ranker), path),
            "backup": lambda path: back_up(store, path),
        }
        stack.enter_context(answering(state, writers))
        yield Service(scorer, url)
