"""Sorts a batch of the curves topic into curves, deletions and messages that cannot be used."""

from collections.abc import Iterable
from typing import NamedTuple

from consumers.kafka.transactions import Record
from consumers.runtime.processor import Message
from consumers.scorer.routing import Envelope, Router
from streamer.curve import MAX_NAME_LENGTH, Curve, Subject, subject_in
from streamer.errors import Unusable
from streamer.messages.curves import decode_curve
from streamer.messages.rejects import Origin, encode_reject

_TOO_LARGE_TO_FORWARD = Unusable(
    "too_large", "its copy for the star's home partition is over the topic's max.message.bytes, even when compressed"
)


class Delivery(NamedTuple):
    message: Message
    envelope: Envelope
    curve: Curve

    def is_at_home(self, router: Router) -> bool:
        """A message whose names are too long for a key is at home anywhere, as it will be rejected."""
        overlong = max(map(len, curve_id := self.curve.curve_id)) > MAX_NAME_LENGTH
        return overlong or router.home(curve_id.star_id) == self.message.partition


class Deletion(NamedTuple):
    """A producer's tombstone, or the marker that a worker has made of one."""

    envelope: Envelope
    subject: Subject

    def is_at_home(self, router: Router) -> bool:
        """Only a marker can be."""
        return self.envelope.deletes and router.home(str(self.subject).encode()) == self.envelope.arrival.partition


class Rejection(NamedTuple):
    reason: str
    origin: Origin
    message: bytes

    @classmethod
    def of(cls, message: Message, problem: Unusable) -> "Rejection":
        """It names the message as its producer wrote it, not the copy that was forwarded."""
        envelope = Envelope.of(message)
        origin = Origin(message.topic, *envelope.arrival.version[1:])
        key = message.key.rpartition(b"/")[0] if envelope.copy and message.key else message.key
        return cls(problem.reason, origin, encode_reject(problem, origin, key, message.value))


class Inbox:
    def __init__(self, messages: Iterable[Message]) -> None:
        self.deliveries: list[Delivery] = []
        self.deletions: list[Deletion] = []
        self.refused: list[tuple[Message, Unusable]] = []
        for message in messages:
            envelope = Envelope.of(message)
            deletes = message.value if envelope.deletes else message.key if message.value is None else None
            try:
                if subject := subject_in(deletes):
                    self.deletions.append(Deletion(envelope, subject))
                else:
                    self.deliveries.append(Delivery(message, envelope, decode_curve(message.value)))
            except Unusable as problem:
                self.refused.append((message, problem))

    def send_home(self, router: Router) -> list[Record]:
        """Keep only the deliveries and deletions that are at home, and return the copies that take the rest there."""
        deliveries, deletions, copies = self.deliveries, self.deletions, []
        self.deliveries, self.deletions = [], []
        for deletion in deletions:
            if deletion.is_at_home(router):
                self.deletions.append(deletion)
            else:
                copies.append(
                    router.mark_deleted(deletion.subject, deletion.envelope.arrival, deletion.envelope.judged)
                )
        for each in deliveries:
            if each.is_at_home(router):
                self.deliveries.append(each)
                continue
            forwarded = router.forward(each.message, each.curve.curve_id, each.envelope)
            if each.envelope.copy or router.fits(forwarded):
                copies.append(forwarded)
            else:
                self.refused.append((each.message, _TOO_LARGE_TO_FORWARD))
        return copies
