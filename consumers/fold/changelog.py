"""The topic that holds a copy of every measurement in the history, so that a lost disk costs none."""

import logging
from collections.abc import Generator, Iterator
from contextlib import closing

from kafka import TopicPartition

from consumers.fold.settings import FoldSettings
from consumers.kafka.clients import AccessDenied, Publisher, consumer
from consumers.kafka.errors import explained
from consumers.kafka.reading import read_between
from consumers.kafka.topics import TopicInfo, ensure_topics
from streamer.errors import Unusable
from streamer.readers.alerts.matching import CatalogStar, Matcher
from streamer.store.curve_updates import CurveUpdate, decode_updates, encode_updates
from streamer.store.history import History
from streamer.store.history_tables import COPIED, RECOVERED

log = logging.getLogger(__name__)


def join_changelog(
    settings: FoldSettings, matcher: Matcher, history: History
) -> Generator[None, None, dict[str, TopicInfo]]:
    """Give the history and the changelog each what only the other has, and keep them in step from then on.

    Yields after each step, so that the caller can stop. Returns the topic by its name, if it is used.
    """
    topic, identity, last_own = settings.topics.changelog, "", history.last_serial()
    if settings.changelog:
        try:
            info = ensure_topics(settings.cluster, settings.topics, [topic])[topic]
            identity = f"{topic} {info.topic_id}"
            if not history.fact(RECOVERED):
                yield from _recover(settings, matcher, history, info.partitions)
                history.set_fact(RECOVERED, "yes")
            if history.fact(COPIED) != identity:
                yield from _write_all(settings, history, last_own)
        except AccessDenied as error:  # a cluster that was set up for version 0.1 has no rule for this topic
            log.warning("%s. Going on with no changelog, so a lost disk would cost points", str(error).rstrip("."))
            identity = ""
    history.set_fact(COPIED, identity)
    history.keeps_changelog = bool(identity)
    return {topic: info} if identity else {}


def _recover(settings: FoldSettings, matcher: Matcher, history: History, partitions: int) -> Iterator[None]:
    """Add the points of the stars that these settings keep. Those that the history has already change nothing."""
    cluster, topic, added = settings.cluster, settings.topics.changelog, 0
    places = [TopicPartition(topic, partition) for partition in range(partitions)]
    with explained(cluster, f"read {topic}"), closing(consumer(cluster, fetch_max_wait_ms=10)) as reader:
        starts, ends = reader.beginning_offsets(places), reader.end_offsets(places)
        for records, _ in read_between(reader, starts, ends, cluster.broker_timeout, lambda: None):
            updates = []
            for record in records:
                try:
                    updates += decode_updates(record.value)
                except Unusable as problem:
                    log.warning("passing over %s/%d/%d: %s", topic, record.partition, record.offset, problem.detail)
            listed = matcher.by_id([update.star.object_id for update in updates])
            added += history.add(
                _as_listed(update, star)
                for update, star in zip(updates, listed, strict=True)
                if star or settings.keeps_unlisted
            )
            yield
    if added:
        log.info("recovered %s points from %s", f"{added:,}", topic)


def _as_listed(update: CurveUpdate, listed: CatalogStar | None) -> CurveUpdate:
    """With the class and the period that the catalog gives today."""
    var_class, period = (listed.var_class, listed.period) if listed else ("", None)
    return update._replace(star=update.star._replace(var_class=var_class, period=period), is_listed=bool(listed))


def _write_all(settings: FoldSettings, history: History, through: int) -> Iterator[None]:
    if not through:
        return
    log.info("copying the history to %s", settings.topics.changelog)
    with Publisher(settings.cluster) as publisher:
        for curves in history.everything(through):
            for entry in encode_updates(curves):
                publisher.send(settings.topics.changelog, None, entry)
            yield
