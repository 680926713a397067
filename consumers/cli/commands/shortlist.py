"""Subscribe to the shortlist. Each filter may be repeated, or list several values with commas."""

from dataclasses import dataclass

from consumers.cli.shared_options import Filters
from consumers.kafka.settings import Cluster, Topics
from streamer.settings import setting
from streamer.vocabulary import EntryStatus


@dataclass(frozen=True, kw_only=True)
class Options(Filters):
    from_start: bool = setting(False, "begin with the oldest entry that Kafka holds, not the next one")
    until_idle: bool = setting(False, "exit once there is none left to read")
    json: bool = setting(False, "print each entry as published, one a line")
    var_class: tuple[str, ...] = setting((), "only these classes", aliases=("--class",))
    status: tuple[EntryStatus, ...] = setting((), "only these statuses")
    cluster: Cluster = setting(Cluster(), "Kafka")
    topics: Topics = setting(Topics(), "topics")


def main(options: Options) -> None:
    from consumers.cli.terminal import entry_line, results
    from consumers.kafka.subscriber import Subscription
    from consumers.runtime.shutdown import stop_on_signals
    from streamer.messages.entries import Entry

    wanted = {field: getattr(options, field) for field in Entry.HEADERS}
    subscription = Subscription(Entry, options.cluster, options.topics, options.from_start, wanted)
    with stop_on_signals() as stop:
        for entry in subscription.notices(stop, options.until_idle):
            if options.hide_known and entry.known:
                continue
            if options.json:
                print(entry.encode().decode(), flush=True)
            else:
                results.print(entry_line(entry), soft_wrap=True)
