"""The service: score the curves topic, and publish alerts and rejects.

Workers with the same --group share the stars; each needs its own --state.
"""

import gc
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from consumers.kafka.settings import Cluster, Topics
from consumers.runtime.settings import Consuming
from consumers.scorer.settings import Auditing
from consumers.web.settings import Access
from streamer.settings import Settings, require, setting


@dataclass(frozen=True, kw_only=True)
class Options:
    state: Path = setting(Path(), "the folder of this worker's store", metavar="DIR", required=True)
    http: str | None = setting(
        None, "serve the review page and metrics here (default: 127.0.0.1:8642, or a free port)", metavar="HOST:PORT"
    )
    advertise: str | None = setting(
        None, "where other workers, export and status reach that address (default: the same)", metavar="URL"
    )
    until_idle: bool = setting(False, "drain the topic, audit, and exit")
    access: Access = setting(Access(), "reviewers")
    ranking: Settings = setting(Settings(), "ranking")
    auditing: Auditing = setting(Auditing(), "audits")
    consuming: Consuming = setting(Consuming(), "workers")
    cluster: Cluster = setting(Cluster(), "Kafka")
    topics: Topics = setting(Topics(), "topics")

    def __post_init__(self) -> None:
        url = self.advertise
        require(url is None or url.startswith(("http://", "https://")), "advertise", "an http:// or https:// URL", url)


def main(options: Options) -> None:
    from consumers.runtime.shutdown import stop_on_signals

    with stop_on_signals() as stop, ExitStack() as stack:
        from consumers.runtime.group import Roster
        from consumers.runtime.heap import keep_freed_memory
        from consumers.runtime.processes import second_process
        from consumers.runtime.worker import Worker
        from consumers.scorer.service import open_service
        from consumers.scorer.streaming import ScoringProcessor
        from consumers.web.server import reachable
        from streamer.store.copies import worker_starting

        pool = stack.enter_context(second_process())
        roster = Roster(options.cluster, options.consuming.group, options.topics.curves_topic)
        with worker_starting(options.state, stop) as started:
            if not started:
                return
            opened = open_service(
                options.state, options.ranking, options.auditing, options.http, options.access, roster, pool
            )
            service = stack.enter_context(opened)
        gc.freeze()  # or each full collection would walk every star
        keep_freed_memory()
        processor = ScoringProcessor(service.scorer, options.topics)
        address = roster.address(options.advertise or reachable(service.url))
        Worker(processor, options.cluster, options.topics, options.consuming, address).run(stop, options.until_idle)
