"""Write the current ranking, oddest first: of all running workers, or with --state of one worker's store."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from consumers.cli.shared_options import TABLES
from consumers.kafka.settings import Cluster, Topics
from consumers.runtime.settings import Consuming
from streamer.errors import FoldwatchError
from streamer.settings import Settings, setting

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True, kw_only=True)
class Options:
    out: Path | None = setting(None, f"write a row a curve here: {TABLES}", metavar="FILE")
    stars_out: Path | None = setting(None, "write a row a star here, likewise", metavar="FILE", aliases=("--stars",))
    state: Path | None = setting(None, "the folder of one worker's store, running or not", metavar="DIR")
    group: str = setting(Consuming().group, "the workers' consumer group")
    cluster: Cluster = setting(Cluster(), "Kafka")
    topics: Topics = setting(Topics(), "topics")

    def __post_init__(self) -> None:
        if self.out == self.stars_out:
            raise FoldwatchError("--out and --stars name one file" if self.out else "--out is required, or --stars")


def main(options: Options) -> None:
    import logging

    from streamer.output import check_table_path, with_provenance, write_table

    wanted = {what: path for what, path in (("ranking", options.out), ("stars", options.stars_out)) if path}
    for path in wanted.values():
        check_table_path(path)
    incomplete = None
    for what, path in wanted.items():
        table, missing = (_of_store(options.state, what), None) if options.state else _of_workers(options, what)
        write_table(with_provenance(table, inputs=[options.state or options.topics.curves_topic]), path)
        rows = "stars" if what == "stars" else "curves"
        logging.getLogger(__name__).info("wrote %d %s to %s", len(table), rows, path)
        incomplete = incomplete or missing
    if incomplete:
        raise FoldwatchError(incomplete)


def _of_workers(options: Options, what: str) -> tuple["pa.Table", str | None]:
    """The table, and what is missing from it."""
    from consumers.scorer.parts import RANKING, STARS, gather, table_in

    cluster, route = options.cluster, STARS if what == "stars" else RANKING
    whole = gather(cluster, options.group, options.topics.curves_topic, route, cluster.broker_timeout)
    return table_in(whole, route), whole.missing


def _of_store(state: Path, what: str) -> "pa.Table":
    import pyarrow.parquet as pq

    from consumers.runtime.mailbox import obtain
    from streamer.engine.star_table import stars_of
    from streamer.engine.table import table_of
    from streamer.store.loading import load

    with obtain(state, what) as source:
        if isinstance(source, Path):
            return pq.read_table(source)
        ranker = load(source, source.settings or Settings())
        ranker.shortlist.examinations.complete()
        return stars_of(ranker) if what == "stars" else table_of(ranker)
