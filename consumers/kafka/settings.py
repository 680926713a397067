"""Where the cluster is, how to get in, and what the topics are called."""

from dataclasses import dataclass

from streamer.settings import setting


@dataclass(frozen=True, kw_only=True)
class Cluster:
    bootstrap: str = setting("127.0.0.1:9092", "brokers, separated by commas", metavar="HOST:PORT")


@dataclass(frozen=True, kw_only=True)
class Topics:
    curves_topic: str = setting("foldwatch.curves", "the topic of curves")
    alerts_topic: str = setting("foldwatch.alerts", "the topic of alerts")
    rejects_topic: str = setting("foldwatch.rejects", "the topic of messages that could not be used")
    partitions: int = setting(6, "partitions of a new topic, and so the most workers that can share it")
