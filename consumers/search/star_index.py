"""Which messages a search worker holds of each star, and which of them its last result has not answered.

Nothing else records the work that is left, so a store that is rebuilt from the two topics knows it too.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from streamer.curve import CurveId, StarId, Subject
from streamer.engine.versions import Version
from streamer.messages.periods import SearchResult
from streamer.store.search_store import SearchChanges, SearchStore, StoredMessage


@dataclass(slots=True)
class StarState:
    """One star's newest curves by band, the deletions that older ones must not undo, and its last result."""

    curves: dict[str, StoredMessage] = field(default_factory=dict)
    deletions: dict[Subject, StoredMessage] = field(default_factory=dict)
    result: SearchResult | None = None

    @property
    def answered(self) -> dict[str, Version]:
        return {band: Version(*version) for band, version in self.result.bands.items()} if self.result else {}

    @property
    def new_bands(self) -> set[str]:
        """The timestamps count too, since the offsets of a search topic that was made anew begin again."""
        answered = self.answered
        return {
            band
            for band, held in self.curves.items()
            if not (last := answered.get(band)) or _newer(held.version, last) or held.version.timestamp > last.timestamp
        }

    @property
    def deleted_bands(self) -> set[str]:
        """Those that the last result still has."""
        return {b for b, version in self.answered.items() if b not in self.curves and self.is_deleted(b, version)}

    def is_deleted(self, band: str, version: Version) -> bool:
        deletions = self.deletions.items()
        return any(subject[2:] in ((), (band,)) and _newer(held.version, version) for subject, held in deletions)


class StarIndex:
    """Its methods note in `changes` what the store must write. The values of messages stay in memory until it has."""

    def __init__(self, store: SearchStore) -> None:
        self._store = store
        self.stars: dict[StarId, StarState] = {}
        self.waiting: dict[StarId, None] = {}  # the longest first
        self.changes = SearchChanges()
        self._unsaved: dict[StoredMessage, bytes] = {}

    def take_changes(self) -> SearchChanges:
        changes, self.changes = self.changes, SearchChanges()
        return changes

    def saved(self, changes: SearchChanges) -> None:
        """May be called on another thread."""
        for message in changes.added:
            self._unsaved.pop(message, None)

    def add(self, message: StoredMessage, value: bytes) -> None:
        """Keep a new message, unless a newer one of its subject came before it."""
        if self.enter(message):
            self.changes.added[message] = self._unsaved[message] = value

    def enter(self, message: StoredMessage) -> bool:
        """The same for a message that the store has. Says whether it counts."""
        star, subject = StarId(*message.subject[:2]), message.subject
        state = self.stars.setdefault(star, StarState())
        band = subject.band if isinstance(subject, CurveId) else ""
        before = state.deletions.get(subject) if message.deletes else state.curves.get(band)
        if before and not _newer(message.version, before.version):
            return False
        if message.deletes:
            state.deletions[subject] = message
            gone = [name for name, held in state.curves.items() if state.is_deleted(name, held.version)]
            self.changes.dropped += [state.curves.pop(name) for name in gone]
        elif state.is_deleted(band, message.version):
            return False
        else:
            state.curves[band] = message
        self.changes.dropped += [before] if before else []
        self.waiting[star] = None
        return True

    def answer(self, star: StarId, partition: int, result: SearchResult | None) -> None:
        self.stars.setdefault(star, StarState()).result = result
        self.changes.results[star] = partition, result

    def settle(self) -> None:
        """After a restore, let only those stars wait of which something is unanswered."""
        self.waiting = {s: None for s in self.waiting if self.stars[s].new_bands or self.stars[s].deleted_bands}

    def values(self, messages: Iterable[StoredMessage]) -> dict[StoredMessage, bytes]:
        unsaved = {message: self._unsaved.get(message) for message in messages}
        stored = self._store.values([message for message, value in unsaved.items() if value is None])
        return {message: value or stored[message] for message, value in unsaved.items()}


def _newer(one: Version, other: Version) -> bool:
    return not other.supersedes(one)
