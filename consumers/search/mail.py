"""Sorts a batch of the search topic, keeping its order, into what a worker stores, forwards and rejects."""

from collections.abc import Iterable

from consumers.runtime.processor import Message
from consumers.scorer.inbox import Deletion, Inbox, Rejection
from streamer.curve import MAX_NAME_LENGTH, subject_in
from streamer.errors import Unusable
from streamer.store.search_store import StoredMessage

_BAD_NAME = f"object_id is empty, or a name is longer than {MAX_NAME_LENGTH} characters or not valid text"


class Mail:
    """`usable` has the curves and the markers of deletions, each with its value. `tombstones` are the producers'."""

    def __init__(self, messages: Iterable[Message]) -> None:
        self.usable: list[tuple[StoredMessage, bytes]] = []
        self.tombstones: list[Deletion] = []
        self.rejects: list[Rejection] = []
        for message in messages:
            self._sort(message, Inbox([message]))

    def _sort(self, message: Message, inbox: Inbox) -> None:
        place, value = (message.partition, message.offset), message.value or b""
        self.rejects += [Rejection.of(*refusal) for refusal in inbox.refused]
        for _, envelope, curve in inbox.deliveries:
            if subject_in(str(curve.curve_id).encode(errors="replace")) == curve.curve_id:
                self.usable.append((StoredMessage(*place, curve.curve_id, False, envelope.arrival.version), value))
            else:
                self.rejects.append(Rejection.of(message, Unusable("bad_field", _BAD_NAME)))
        for deletion in inbox.deletions:
            if deletion.envelope.deletes:
                self.usable.append(
                    (StoredMessage(*place, deletion.subject, True, deletion.envelope.arrival.version), value)
                )
            else:
                self.tombstones.append(deletion)
