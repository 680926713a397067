"""Which messages a search worker holds of each star, and which of them its last result has not answered.

Nothing else records the work that is left, so a store that is rebuilt from the two topics knows it too.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from streamer.curve import CurveId, StarId, Subject
from streamer.engine.versions import Version
from streamer.messages.periods import SearchResult
from streamer.store.search_store import Held, SearchChanges, SearchStore


@dataclass(slots=True)
class Account:
    """One star's newest curves by band, the deletions that older ones must not undo, and its last result."""

    curves: dict[str, Held] = field(default_factory=dict)
    deletions: dict[Subject, Held] = field(default_factory=dict)
    result: SearchResult | None = None

    @property
    def answered(self) -> dict[str, Version]:
        return {band: Version(*version) for band, version in self.result.bands.items()} if self.result else {}

    @property
    def new_bands(self) -> set[str]:
        answered = self.answered
        return {b for b, held in self.curves.items() if b not in answered or _newer(held.version, answered[b])}

    @property
    def deleted_bands(self) -> set[str]:
        """Those that the last result still has."""
        return {b for b, version in self.answered.items() if b not in self.curves and self.is_deleted(b, version)}

    def is_deleted(self, band: str, version: Version) -> bool:
        deletions = self.deletions.items()
        return any(subject[2:] in ((), (band,)) and _newer(held.version, version) for subject, held in deletions)


class Ledger:
    """Its methods note in `changes` what the store must write. The values of messages stay in memory until it has."""

    def __init__(self, store: SearchStore) -> None:
        self._store = store
        self.accounts: dict[StarId, Account] = {}
        self.waiting: dict[StarId, None] = {}  # the longest first
        self.changes = SearchChanges()
        self._unsaved: dict[Held, bytes] = {}

    def take_changes(self) -> SearchChanges:
        changes, self.changes = self.changes, SearchChanges()
        return changes

    def saved(self, changes: SearchChanges) -> None:
        """May be called on another thread."""
        for message in changes.added:
            self._unsaved.pop(message, None)

    def add(self, message: Held, value: bytes) -> None:
        """Keep a new message, unless a newer one of its subject came before it."""
        if self.enter(message):
            self.changes.added[message] = self._unsaved[message] = value

    def enter(self, message: Held) -> bool:
        """The same for a message that the store has. Says whether it counts."""
        star, subject = StarId(*message.subject[:2]), message.subject
        account = self.accounts.setdefault(star, Account())
        band = subject.band if isinstance(subject, CurveId) else ""
        before = account.deletions.get(subject) if message.deletes else account.curves.get(band)
        if before and not _newer(message.version, before.version):
            return False
        if message.deletes:
            account.deletions[subject] = message
            gone = [name for name, held in account.curves.items() if account.is_deleted(name, held.version)]
            self.changes.dropped += [account.curves.pop(name) for name in gone]
        elif account.is_deleted(band, message.version):
            return False
        else:
            account.curves[band] = message
        self.changes.dropped += [before] if before else []
        self.waiting[star] = None
        return True

    def answer(self, star: StarId, partition: int, result: SearchResult | None) -> None:
        self.accounts.setdefault(star, Account()).result = result
        self.changes.results[star] = partition, result

    def settle(self) -> None:
        """After a restore, let only those stars wait of which something is unanswered."""
        accounts = self.accounts
        self.waiting = {star: None for star in self.waiting if accounts[star].new_bands or accounts[star].deleted_bands}

    def values(self, messages: Iterable[Held]) -> dict[Held, bytes]:
        unsaved = {message: self._unsaved.get(message) for message in messages}
        stored = self._store.values([message for message, value in unsaved.items() if value is None])
        return {message: value or stored[message] for message, value in unsaved.items()}


def _newer(one: Version, other: Version) -> bool:
    return not other.supersedes(one)
