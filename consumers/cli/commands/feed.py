"""Publish the light curves in files and folders to the curves topic."""

import itertools
import math
from dataclasses import dataclass

from consumers.cli.shared_options import Files
from consumers.kafka.settings import Cluster, Topics
from streamer.settings import require, setting


@dataclass(frozen=True, kw_only=True)
class Options(Files):
    rate: float | None = setting(None, "send at most this many curves a second", metavar="R")
    find_periods: bool = setting(False, "send the stars that lack a period or a class to `foldwatch search`")
    cluster: Cluster = setting(Cluster(), "Kafka")
    topics: Topics = setting(Topics(), "topics")

    def __post_init__(self) -> None:
        require(self.rate is None or 0 < self.rate < math.inf, "rate", "above 0", self.rate)


def main(options: Options) -> None:
    from consumers.cli.progress import track
    from consumers.kafka.feeder import feed
    from consumers.runtime.shutdown import stop_on_signals
    from streamer.readers.files import Reading
    from streamer.readers.known import with_known

    reading = Reading(options.paths, options.reading, incomplete=options.find_periods)
    curves = track(with_known(reading, options.known, options.reading), reading.total, "Sending curves")
    # A long table is sorted before its first curve comes. Until then Ctrl-C need wait for nothing.
    first = next(curves)
    with stop_on_signals() as stop:
        every = itertools.chain([first], curves)
        sent = feed(every, options.cluster, options.topics, options.rate, stop, options.find_periods)
    del curves, every  # ends the progress bar and logs the notes, above the last line
    count = f"{sent:,} curve{'' if sent == 1 else 's'} to {options.topics.curves_topic}"
    count += f" and {options.topics.search_topic}" * options.find_periods
    print(f"Stopped after sending {count}" if stop.is_set() else f"Sent {count}")
    if stop.is_set():
        raise KeyboardInterrupt
