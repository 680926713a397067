"""The topics that `fold` writes to. One that is deleted is made again, and refilled from the history."""

import logging
from collections.abc import Iterator

from kafka import KafkaAdminClient, TopicPartition
from kafka.admin import OffsetSpec

from consumers.fold.changelog import join_changelog
from consumers.fold.settings import FoldSettings
from consumers.kafka.errors import AccessDenied
from consumers.kafka.topics import TopicInfo, ask_cluster, ensure_topics
from streamer.readers.alerts.matching import Matcher
from streamer.store.history import History

log = logging.getLogger(__name__)


class OwnTopics:
    def __init__(self, settings: FoldSettings, matcher: Matcher, history: History) -> None:
        self._settings, self._matcher, self._history = settings, matcher, history
        self._topics: dict[str, TopicInfo] = {}  # as they were when they last had all that the history says they have
        self.takes_reports = False

    def prepare(self) -> Iterator[None]:
        """Yields after each step, so that the caller can stop."""
        cluster, topics = self._settings.cluster, self._settings.topics
        of_curves = [topics.curves_topic] + [topics.search_topic] * self._settings.find_periods
        found = ensure_topics(cluster, topics, [*of_curves, topics.rejects_topic])
        for topic in of_curves:
            self._refill(topic, found[topic])
        try:
            found |= ensure_topics(cluster, topics, [topics.streams])
        except AccessDenied as error:
            log.warning("%s. Going on without it, so `status` will not show the streams", str(error).rstrip("."))
        self.takes_reports = topics.streams in found
        found |= yield from join_changelog(self._settings, self._matcher, self._history)
        self._topics = found

    def have_changed(self) -> bool:
        described = ask_cluster(
            self._settings.cluster, "look at our topics", lambda client: client.describe_topics(list(self._topics))
        )
        return any(self._topics[topic["name"]].differs_from(topic) for topic in described)

    def _refill(self, topic: str, info: TopicInfo) -> None:
        """A history from before the topic's id was noted can tell only that an empty topic lacks its curves."""

        def is_empty(client: KafkaAdminClient) -> bool:
            ends = {TopicPartition(topic, number): OffsetSpec.LATEST for number in range(info.partitions)}
            return not any(end.offset for end in client.list_partition_offsets(ends).values())

        searched = topic == self._settings.topics.search_topic
        fact, identity = "search written" if searched else "curves written", f"{topic} {info.topic_id}"
        noted = self._history.fact(fact)
        is_new = noted != identity if noted else ask_cluster(self._settings.cluster, f"look at {topic}", is_empty)
        if is_new and (count := self._history.publish_again(searched)):
            log.warning("%s is not the topic that it was; publishing its %s curves again", topic, f"{count:,}")
        self._history.set_fact(fact, identity)
