"""Follows the curves topic, for the labelled stars that a search learns from and for who has overruled its curves."""

import logging
import math
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import msgspec
from kafka import TopicPartition

from consumers.kafka.reading import read_between
from consumers.runtime.processor import Context, Message
from consumers.scorer.inbox import Inbox
from streamer.curve import CurveId, StarId, Subject
from streamer.engine.search.examples import Examples
from streamer.errors import Unusable
from streamer.messages.curves import decode_curve, encode_curve
from streamer.output import replacing

log = logging.getLogger(__name__)

Fate = Literal["found", "given", "deleted"]

_SAVE_EVERY = 300.0  # seconds, at least


class _Saved(msgspec.Struct):
    """All that was learnt from a topic up to the offsets `reached`. Without it, the topic is only read again."""

    topic_id: str
    reached: dict[int, int]
    curves: list[bytes]
    shares: dict[tuple[str, str], float]
    fates: dict[StarId, dict[str, Fate]]


class CurvesFollower:
    """Every worker reads all partitions, outside any group, so all learn from the same sample.

    It keeps what it has learnt in the file `cache`, and at its next start goes on from there.
    """

    def __init__(self, topic: str, examples: Examples, cache: Path) -> None:
        self._topic, self._examples, self._cache = topic, examples, cache
        self._topic_id, self._unsaved, self._saved_at = "", 0, -math.inf
        self._reached: dict[int, int] = {}
        self._fates: dict[StarId, dict[str, Fate]] = {}
        try:
            saved = msgspec.msgpack.decode(cache.read_bytes(), type=_Saved)
            examples.restore(list(map(decode_curve, saved.curves)), saved.shares)
            self._topic_id, self._reached, self._fates = saved.topic_id, saved.reached, saved.fates
        except (OSError, ValueError, Unusable):
            log.info("learning the classes from all of %s, as %s holds no examples yet", topic, cache.parent)

    def fate(self, curve: CurveId) -> Fate | None:
        """What last became of a curve that a search once completed: a catalog or a user may have overruled it."""
        return self._fates.get(curve.star_id, {}).get(curve.band)

    def catch_up(self, context: Context) -> None:
        """Read all that is committed now. The examples outlast a topic that was made anew."""
        clients, _, pause = context
        if (topic := clients.topics[self._topic]).topic_id != self._topic_id:
            self._topic_id, self._reached = topic.topic_id, {}
        ends = clients.ends([TopicPartition(self._topic, number) for number in range(topic.partitions)], pause)
        if any(end > self._reached.get(place.partition, 0) for place, end in ends.items()):
            starts = {p: max(at, self._reached.get(p.partition, 0)) for p, at in clients.oldest(ends, pause).items()}
            for messages, now in read_between(clients.global_reader, starts, ends, clients.patience, pause):
                self._learn(messages)
                self._reached |= {place.partition: offset for place, offset in now.items()}
                self._unsaved += len(messages)
        if time.monotonic() > self._saved_at + _SAVE_EVERY:
            self.save()

    def save(self) -> None:
        """Write the cache, if that is less work than reading again what it lacks."""
        if self._unsaved >= max(len(self._examples), 1):
            curves = list(map(encode_curve, self._examples.curves()))
            saved = _Saved(self._topic_id, self._reached, curves, self._examples.shares, self._fates)
            with replacing(self._cache) as draft:
                draft.write_bytes(msgspec.msgpack.encode(saved))
            self._unsaved, self._saved_at = 0, time.monotonic()

    def _learn(self, messages: Iterable[Message]) -> None:
        for message in messages:  # one at a time, since an inbox puts deletions apart from curves
            inbox = Inbox([message])
            for deletion in inbox.deletions:
                self._forget(deletion.subject)
            for _, _, curve in inbox.deliveries:
                self._examples.offer(curve)
                star = curve.curve_id.star_id
                if curve.period_confidence is not None or curve.class_confidence is not None:
                    self._fates.setdefault(star, {})[curve.band] = "found"
                elif self.fate(curve.curve_id) and not curve.needs_search:
                    self._fates[star][curve.band] = "given"

    def _forget(self, subject: Subject) -> None:
        self._examples.forget(star := StarId(*subject[:2]))
        for band in (fates := self._fates.get(star, {})):
            if subject in (star, CurveId(*star, band)):
                fates[band] = "deleted"
