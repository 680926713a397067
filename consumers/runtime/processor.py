"""What a `Worker` asks of the program that it runs.

Kafka is the record, and the program's store is a view of it. Each turn's records and the offsets of its input are
committed in one Kafka transaction, and only then are its changes saved. On gaining a partition the worker brings the
store up to the record: it hands over the input that was committed, and then the changelogs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from consumers.kafka.transactions import Record
from consumers.runtime.metrics import WorkerMetrics
from consumers.runtime.worker_clients import Pause, Topology, WorkerClients
from streamer.store.worker_store import Checkpoint, WorkerStore

C = TypeVar("C")


class Message(NamedTuple):
    """The fields of a Kafka record as it is read."""

    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    timestamp: int = 0  # milliseconds
    headers: Sequence[tuple[str, bytes]] = ()


class Context(NamedTuple):
    """What a processor may use for as long as an assignment lasts. Any long work must call `pause` often."""

    clients: WorkerClients
    partitions: frozenset[int]
    pause: Pause


@dataclass(frozen=True, slots=True)
class Turn(Generic[C]):
    """`records` are committed with the input's offsets. `overflow` follows in further transactions, or is lost."""

    changes: C | None = None
    records: Sequence[Record] = ()
    overflow: Sequence[Record] = ()
    timestamps: Sequence[int] = ()  # of the messages whose latency ends with the commit
    metadata: str = ""  # is committed with each offset


class Processor(ABC, Generic[C]):
    """`C` is the type of its changes to the store. `published` and `save` may be called on other threads."""

    activity: str  # for the log, such as "scoring"
    topology: Topology
    store: WorkerStore
    metrics: WorkerMetrics
    busy = False  # whether it has work to do even if no message comes
    held = 0  # curves that the next owner of its partitions would have to replay

    @abstractmethod
    def reload(self) -> None:
        """Go back to what the store holds."""

    @abstractmethod
    def assign(self, context: Context) -> None:
        """Begin an assignment. The restore follows."""

    @abstractmethod
    def replay(self, messages: Sequence[Message]) -> C:
        """Take input whose records were published before."""

    @abstractmethod
    def apply(self, messages: Sequence[Message]) -> C:
        """Take records of the changelogs. Among them are other workers', and some that the store has."""

    @abstractmethod
    def resume(self, restored: bool) -> str:
        """Get ready for new input, and say for the log what is held. `restored`: the store had to catch up."""

    @abstractmethod
    def process(self, messages: Sequence[Message]) -> Turn[C]:
        """Take new input. It is called with none when none came."""

    @abstractmethod
    def save(self, turns: Sequence[C], checkpoint: Checkpoint) -> None:
        """Write the changes of some turns, and the checkpoint after them, in one transaction of the store."""

    def affordable(self, messages: Sequence[Message]) -> int:
        """How many of these messages, and at least one, the next turn may take. The rest are fetched again."""
        return len(messages)

    def stand_by(self) -> Callable[[Sequence[Message]], C] | None:
        """A `replay` for partitions that another worker still owns. `process` must not see them before a `reload`."""
        return None

    def migrate(self) -> Iterator[Turn[C]]:
        """The turns that must be committed after the restore, and before `resume`."""
        return iter(())

    def republish(self, safe_from: Mapping[int, int], clients: WorkerClients) -> Iterator[Sequence[Record]]:
        """Records of the source, a transaction at a time, from which another worker can rebuild what the store holds
        of these partitions. Of each, the topic still gives back the messages from the offset `safe_from` on.
        """
        return iter(())

    def published(self, changes: C) -> None:
        """Kafka has committed the turn that made `changes`."""

    def is_settled(self, ends: object) -> bool:
        """Whether nothing more is to be expected, now that the group has read its input up to `ends`."""
        return True

    def finish(self) -> Turn[C] | None:
        """The last turn on a drained stream."""
        return None

    def hand_over(self) -> Turn[C] | None:
        """The last turn before a rebalance."""
        return None

    def suspend(self) -> bool:
        """End an assignment, with all turns saved. Says whether memory holds changes that the store lacks."""
        return False
