"""Show the service's workers, lag, populations and streams. Exit with status 1 if something needs a person."""

from contextlib import suppress
from dataclasses import dataclass

from consumers.kafka.settings import Cluster, Topics
from consumers.runtime.settings import Consuming
from streamer.settings import require, setting


@dataclass(frozen=True, kw_only=True)
class Options:
    group: str = setting(Consuming().group, "the workers' consumer group")
    max_lag: int = setting(100_000, "a partition with more messages waiting needs a person")
    json: bool = setting(False, "print it all as one JSON object")
    cluster: Cluster = setting(Cluster(), "Kafka")
    topics: Topics = setting(Topics(), "topics")

    def __post_init__(self) -> None:
        require(self.max_lag >= 0, "max_lag", "0 or more", self.max_lag)


def main(options: Options) -> None:
    import msgspec
    from rich import box
    from rich.table import Table

    from consumers.cli.terminal import results
    from consumers.fold.reports import current_reports
    from consumers.kafka.errors import AccessDenied
    from consumers.scorer.inspection import status_of
    from streamer.errors import FoldwatchError
    from streamer.text import printable

    status = status_of(options.cluster, options.topics, options.group, options.max_lag)
    streams = []
    with suppress(AccessDenied):  # a user who may not read them is still shown the rest
        streams = current_reports(options.cluster, options.topics)
    status.problems += [f"the stream {stream.problem}" for stream in streams if stream.problem]
    if options.json:
        print(msgspec.json.encode(msgspec.structs.asdict(status) | {"streams": streams}).decode())
    else:
        brief = [msgspec.structs.replace(stream, problem=stream.problem and "no points") for stream in streams]
        for rows in filter(None, msgspec.to_builtins([status.workers, status.partitions, status.populations, brief])):
            table = Table(*(name.replace("_", " ") for name in rows[0]), box=box.SIMPLE_HEAD, pad_edge=False)
            for row in rows:
                table.add_row(*(printable("" if cell is None else str(cell).strip("[]")) for cell in row.values()))
            results.print(table)
        for problem in status.problems or ["nothing needs attention"]:
            results.print(printable(problem[0].upper() + problem[1:]), soft_wrap=True)
    if count := len(status.problems):
        raise FoldwatchError("1 problem needs attention" if count == 1 else f"{count} problems need attention")
