"""Numbers the notices that the engine issues, and holds them until they are published."""

from collections import Counter
from datetime import UTC, datetime

from streamer.messages.alerts import Alert
from streamer.messages.entries import Entry
from streamer.messages.events import Event
from streamer.messages.notices import Notice

NOTICE_TYPES: dict[str, type[Notice]] = {kind.TOPIC: kind for kind in (Event, Entry, Alert)}

_LONGEST_SENTENCE = 4000  # characters. It may name a star's bands, of which there can be hundreds, with long names


class Outbox:
    def __init__(self) -> None:
        self._sequences: Counter[tuple[str, str]] = Counter()
        self._issued: list[Notice] = []

    def next_sequence(self, kind: type[Notice], key: str) -> int:
        return self._sequences[kind.TOPIC, key] + 1

    def issue(self, notice: Event | Entry | Alert) -> None:
        if len(notice.explanation) > _LONGEST_SENTENCE:
            notice.explanation = notice.explanation[: _LONGEST_SENTENCE - 1] + "…"
        self.advance(notice)
        self._issued.append(notice)

    def advance(self, notice: Notice) -> bool:
        """Number on from `notice`, and say whether it is later than all that are known of its subject."""
        subject = notice.TOPIC, notice.key
        if later := notice.sequence > self._sequences.get(subject, 0):
            self._sequences[subject] = notice.sequence
        return later

    def collect(self) -> list[Notice]:
        """The notices issued since the last call, in order."""
        issued, self._issued = self._issued, []
        return issued


def now() -> str:
    """The time in the form of `issued_at`."""
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
